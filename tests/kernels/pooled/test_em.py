import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from bezime.kernels.pooled import em
from bezime.kernels.pooled.start import initial_population, initial_state
from bezime.kernels.pooled.state import Bins
from bezime.kernels.pooled.two_level import Variation, coefficients, posterior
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
    between, within = (BASIS @ root @ root.T @ BASIS.T for root in variation[1:3])
    covariance = np.kron(np.ones((3, 3)), between) + linalg.block_diag(*[within] * 3)
    noise = np.diag(np.tile(variation.noise, 3)[seen] / epochs.ravel()[seen])
    return totals.ravel()[seen] / epochs.ravel()[seen], np.tile(BASIS, (3, 1))[seen], covariance[seen][:, seen] + noise


def test_a_subject_is_predicted_as_by_one_large_normal():
    random, (totals, epochs) = np.random.default_rng(0), planted(4)
    variation = Variation(np.array([2.0, 0]), *random.normal(size=(2, 2, 2)), random.uniform(1, 3, 6), np.zeros(2), 1.0)
    belief = run(jax.jit(posterior), totals, epochs, BASIS, variation)
    ours, prior = run(jax.jit(coefficients), belief, variation), variation.between @ variation.between.T
    for subject in range(4):
        means, design, covariance = joint_normal(totals[subject], epochs[subject], variation)
        gain = prior @ np.linalg.solve(covariance, design).T
        assert_allclose(ours[subject], variation.mean + gain @ (means - design @ variation.mean))
        doubt = variation.between @ belief.subject_covariance[..., subject] @ variation.between.T
        assert_allclose(doubt, prior - gain @ design @ prior)


def test_the_loop_ends_at_the_maximum_of_the_likelihood():
    totals, epochs = planted(40)

    @jax.jit
    def fit(bins, basis, constant, ones, tol):
        population = initial_population(bins, constant, ones, False)
        return em.solve(bins, basis, ones, initial_state(bins, population), population, tol, 200)

    solution = run(fit, Bins(totals, epochs, None), BASIS, np.array([1.0, 0]), np.ones(40), 1e-14)
    found = solution.population.variation

    def deviance(change):
        roots = np.array(found[1:3]) + change[3:].reshape(2, 2, 2)
        variation = Variation(found.mean + change[:2], *roots, found.noise * np.exp(change[2]), *found[4:])
        prior = ((variation.mean - found.flat) ** 2).sum() / found.scale / 2
        parts = (joint_normal(*subject, variation) for subject in zip(totals, epochs, strict=True))
        return prior - sum(
            stats.multivariate_normal.logpdf(y, design @ variation.mean, cov) for y, design, cov in parts
        )

    assert solution.converged
    assert np.abs(optimize.approx_fprime(np.zeros(11), deviance, 1e-7)).max() < 1e-3
    assert deviance(np.full(11, 0.1)) > deviance(np.zeros(11)) + 0.1
