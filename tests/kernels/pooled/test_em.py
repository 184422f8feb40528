import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from bezime.correction.binned import Binned, Rounds
from bezime.kernels.pooled import em
from bezime.kernels.pooled.start import initial_population
from bezime.kernels.pooled.state import Population, Variation, make_model
from bezime.kernels.pooled.two_level import posterior
from bezime.runtime import run

BASIS = np.column_stack([np.ones(6), np.linspace(-1, 1, 6)])


def planted(subjects):
    """Totals and epochs from the two-level model itself, with gaps."""
    random = np.random.default_rng(3)
    curves = random.multivariate_normal([3, -1], [[2, 1], [1, 1.5]], (subjects, 1))
    curves = curves + random.multivariate_normal([0, 0], [[1, -0.5], [-0.5, 0.6]], (subjects, 3))
    epochs = random.integers(0, 4, (subjects, 3, 6)).astype(float)
    return epochs * (curves @ BASIS.T) + np.sqrt(2 * epochs) * random.normal(size=epochs.shape), epochs


def joint_normal(totals, epochs, variation):
    """One subject's observed means, their design and their covariance."""
    seen = epochs.ravel() > 0
    between, within = (BASIS @ root @ root.T @ BASIS.T for root in (variation.between, variation.within))
    covariance = np.kron(np.ones((3, 3)), between) + linalg.block_diag(*[within] * 3)
    noise = np.diag(np.tile(variation.noise, 3)[seen] / epochs.ravel()[seen])
    return totals.ravel()[seen] / epochs.ravel()[seen], np.tile(BASIS, (3, 1))[seen], covariance[seen][:, seen] + noise


def test_a_subject_is_predicted_as_by_one_large_normal():
    random, (totals, epochs) = np.random.default_rng(0), planted(4)
    variation = Variation(np.array([2.0, 0]), *random.normal(size=(3, 2, 2)), random.uniform(1, 3, 6), np.zeros(2), 1.0)
    expected = variation.mean + random.normal(size=(4, 2)) @ variation.slopes
    model = make_model(Population(variation, np.full(6, 1 / 6), True, False), BASIS)
    belief = run(jax.jit(posterior), totals, epochs, expected, model)
    ours, prior = expected + belief.subject_mean @ variation.between.T, variation.between @ variation.between.T
    for subject in range(4):
        means, design, covariance = joint_normal(totals[subject], epochs[subject], variation)
        gain = prior @ np.linalg.solve(covariance, design).T
        assert_allclose(ours[subject], expected[subject] + gain @ (means - design @ expected[subject]))
        doubt = variation.between @ belief.subject_covariance[subject] @ variation.between.T
        assert_allclose(doubt, prior - gain @ design @ prior)


def solve(totals, epochs, covariates):
    ones, constant = np.ones(len(totals)), np.array([1.0, 0])
    summaries = {"totals": totals, "zeros": np.zeros_like(epochs), "others": epochs}
    cohort = Binned(summaries, False, covariates, ones, BASIS, np.eye(2), constant)
    start = initial_population(cohort.sum_bins(ones), constant, 1, False)
    solution = em.solve(Rounds(cohort, ones).expect, start, 1e-14, 200)
    assert solution.converged
    return solution.population.variation


def deviance(change, found, totals, epochs, covariates):
    """At the `found` parameters plus a `change`: two for the mean, two for the slope, the noise, and the two roots."""
    between, within = np.array([found.between, found.within]) + change[5:].reshape(2, 2, 2)
    mean, slopes = found.mean + change[:2], found.slopes + change[2:4]
    variation = found._replace(between=between, within=within, noise=found.noise * np.exp(change[4]))
    total = (((mean - found.flat) ** 2).sum() + (slopes**2).sum()) / found.scale / 2
    for *subject, expected in zip(totals, epochs, mean + covariates @ slopes, strict=True):
        means, design, covariance = joint_normal(*subject, variation)
        total -= stats.multivariate_normal.logpdf(means, design @ expected, covariance)
    return total


def test_the_loop_ends_at_the_maximum_of_the_likelihood():
    data = *planted(40), np.zeros((40, 1))
    found = solve(*data)
    assert np.abs(optimize.approx_fprime(np.zeros(13), deviance, 1e-7, found, *data)).max() < 1e-3
    assert deviance(np.full(13, 0.1), found, *data) > deviance(np.zeros(13), found, *data) + 0.1


def test_the_slopes_on_a_covariate_maximise_it_too():
    (totals, epochs), covariates = planted(40), np.random.default_rng(1).normal(size=(40, 1))
    data = totals + epochs * (covariates * [2.0, -1.0] @ BASIS.T)[:, None], epochs, covariates
    found = solve(*data)
    assert np.abs(optimize.approx_fprime(np.zeros(13), deviance, 1e-7, found, *data)[:5]).max() < 1e-3
    assert_allclose(found.slopes, [[2, -1]], atol=0.6)
