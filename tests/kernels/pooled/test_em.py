import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from bezime.correction.pooled.blocks import BinnedCohort, gaps_of
from bezime.correction.pooled.rounds import EStep, sum_over_bins
from bezime.data.recordings.ragged import Ragged
from bezime.kernels.pooled import em
from bezime.kernels.pooled.e_step import random_effects
from bezime.kernels.pooled.parameters import PooledParameters, initial_parameters, working_parameters
from bezime.runtime import run

BASIS = np.column_stack([np.ones(6), np.linspace(-1, 1, 6)])


def planted(subjects):
    """Totals and epochs from the two-level model itself, with whole days, gaps and days without data."""
    random = np.random.default_rng(3)
    curves = random.multivariate_normal([3, -1], [[2, 1], [1, 1.5]], (subjects, 1))
    curves = curves + random.multivariate_normal([0, 0], [[1, -0.5], [-0.5, 0.6]], (subjects, 3))
    epochs = random.integers(0, 4, (subjects, 3, 6)).astype(float)
    epochs[::2, :2], epochs[1::4, 1] = 3, 0
    return epochs * (curves @ BASIS.T) + np.sqrt(2 * epochs) * random.normal(size=epochs.shape), epochs


def joint_normal(totals, epochs, parameters):
    """One subject's observed means, their design and their covariance."""
    seen = epochs.ravel() > 0
    between, within = (BASIS @ root @ root.T @ BASIS.T for root in (parameters.between_root, parameters.within_root))
    covariance = np.kron(np.ones((3, 3)), between) + linalg.block_diag(*[within] * 3)
    noise = np.diag(np.tile(parameters.noise, 3)[seen] / epochs.ravel()[seen])
    return totals.ravel()[seen] / epochs.ravel()[seen], np.tile(BASIS, (3, 1))[seen], covariance[seen][:, seen] + noise


def test_a_subject_is_predicted_as_by_one_large_normal():
    random, (totals, epochs) = np.random.default_rng(0), planted(4)
    learnt = np.array([2.0, 0]), *random.normal(size=(3, 2, 2)), random.uniform(1, 3, 6)
    others = np.zeros(2), 1.0, np.full(6, 1 / 6), True, False, np.zeros((2, 2)), np.zeros((7, 2))
    parameters = PooledParameters(*learnt, *others)
    expected = parameters.mean + random.normal(size=(4, 2)) @ parameters.mean_slopes
    model = working_parameters(parameters, BASIS)
    seen = epochs.any(axis=2)
    gaps = gaps_of(seen & (epochs < 3).any(axis=2), seen, 12)
    posterior = run(jax.jit(random_effects), totals, epochs, gaps, expected, model)
    ours, prior = (
        expected + posterior.subject_mean @ parameters.between_root.T,
        parameters.between_root @ parameters.between_root.T,
    )
    for subject in range(4):
        means, design, covariance = joint_normal(totals[subject], epochs[subject], parameters)
        gain = prior @ np.linalg.solve(covariance, design).T
        assert_allclose(ours[subject], expected[subject] + gain @ (means - design @ expected[subject]))
        variance = parameters.between_root @ posterior.subject_covariance[subject] @ parameters.between_root.T
        assert_allclose(variance, prior - gain @ design @ prior)


def solve(totals, epochs, covariates):
    ones, constant = np.ones(len(totals)), np.array([1.0, 0])
    summaries = {"totals": totals, "zeros": np.zeros_like(epochs), "others": epochs}
    summaries |= {"day_numbers": np.tile([1, 2, 3], (len(totals), 1)), "weekdays": np.full(totals.shape[:2], -1)}
    summaries = {name: Ragged.of(it) for name, it in summaries.items()}
    cohort = BinnedCohort(summaries, False, covariates, ones, 18, BASIS, np.eye(2), constant)
    start = initial_parameters(sum_over_bins(cohort, ones), constant, 1, False)
    solution = em.solve(EStep(cohort, ones).expect, start, 1e-14, 200)
    assert solution.converged
    return solution.parameters


def deviance(change, found, totals, epochs, covariates):
    """At the `found` parameters plus a `change`: two for the mean, two for the slope, the noise, and the two roots."""
    between, within = np.array([found.between_root, found.within_root]) + change[5:].reshape(2, 2, 2)
    mean, slopes = found.mean + change[:2], found.mean_slopes + change[2:4]
    parameters = found._replace(between_root=between, within_root=within, noise=found.noise * np.exp(change[4]))
    total = (((mean - found.flat_mean) ** 2).sum() + (slopes**2).sum()) / found.total_variance / 2
    for *subject, expected in zip(totals, epochs, mean + covariates @ slopes, strict=True):
        means, design, covariance = joint_normal(*subject, parameters)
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
    assert_allclose(found.mean_slopes, [[2, -1]], atol=0.6)
