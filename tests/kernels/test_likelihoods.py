import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from bezime.kernels.linear import solve_each
from bezime.kernels.random_intercept import reml, replicates
from bezime.kernels.zero_inflation import CEILING, maximise_poisson
from bezime.runtime import run

REML = jax.jit(lambda values, weights, multiplicity: reml(replicates(values, weights), multiplicity))


def test_zero_inflation_is_the_maximiser_from_any_start():
    random = np.random.default_rng(0)
    curves = random.normal(1, 1, (40, 1, 30)) * 10 ** random.uniform(-1, 3, (40, 1, 1))
    zeros = random.binomial(5, random.random((40, 1, 1)), curves.shape).astype(np.uint8)
    positives = (5 - zeros).sum(axis=2).astype(int)

    def brute_force(subject):
        by_chance = np.exp(-np.maximum(curves[subject, 0], 1e-8))

        def loss(p):
            return -(zeros[subject, 0] @ np.log(p + (1 - p) * by_chance) + positives[subject, 0] * np.log1p(-p))

        return minimize_scalar(loss, bounds=(0, CEILING), options={"xatol": 1e-12}).x

    expected = [brute_force(subject) for subject in range(40)]
    assert min(expected) < 1e-9 < 0.9 < max(expected)
    for start in (0.0, 0.5, CEILING):
        found = run(jax.jit(maximise_poisson), zeros, np.full((40, 1), 150), curves, np.full((40, 1), start))
        assert_allclose(found[:, 0], expected, atol=1e-7)


def test_equal_days_give_the_anova_estimate_cut_off_at_zero():
    random = np.random.default_rng(1)
    values = random.normal(size=(30, 4, 12)) + random.normal(size=(30, 1, 12)) * np.linspace(0, 1, 12) ** 3
    within = values.var(axis=1, ddof=1).mean(axis=0)
    expected = np.maximum(values.mean(axis=1).var(axis=0, ddof=1) / within - 1 / 4, 0)
    result = run(REML, values, np.ones_like(values), np.ones(30))
    assert (expected == 0).any()
    assert_allclose(result.ratio, expected, rtol=1e-10)
    assert result.steps <= 2


def test_a_multiplicity_is_a_repeated_subject():
    random = np.random.default_rng(2)
    values = random.normal(size=(30, 4, 3)) + random.normal(size=(30, 1, 3))
    weights, times = random.random(values.shape) * (random.random(values.shape) > 0.3), random.poisson(1, 30)
    weighted = run(REML, values, weights, times.astype(float))
    repeated = run(REML, values.repeat(times, axis=0), weights.repeat(times, axis=0), np.ones(times.sum()))
    assert_allclose(weighted[:2], repeated[:2], rtol=1e-9)


def test_small_systems_agree_with_lapack():
    random = np.random.default_rng(3)
    matrices, right = random.normal(size=(50, 5, 5)), random.normal(size=(50, 5, 2))
    matrices = matrices @ matrices.mT
    assert_allclose(run(jax.jit(solve_each), matrices, right), np.linalg.solve(matrices, right), rtol=1e-8)


def test_zero_inflation_solves_its_equation_closely_for_each_subject_alone():
    """In a block the slowest subject earns the others further steps, which could hide a loose rule for stopping."""
    random = np.random.default_rng(4)
    curves = np.exp(random.normal(0, 2, (3000, 1, 1, 1)) + random.normal(0, 2, (3000, 1, 1, 20)))
    zeros = random.binomial(7, random.beta(0.5, 0.5, (3000, 1, 1, 1)), curves.shape).astype(np.uint8)
    found = run(
        jax.jit(jax.vmap(maximise_poisson)), zeros, np.full((3000, 1, 1), 140), curves, random.random((3000, 1, 1))
    )
    by_chance, low, high = np.exp(-curves.clip(1e-8, 200)), np.zeros(found.shape), np.full(found.shape, CEILING)
    for _ in range(60):
        middle = (low + high) / 2
        is_low = (zeros / (middle[..., None] + (1 - middle[..., None]) * by_chance)).sum(axis=3) > 140
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    assert_allclose(found, low, rtol=1e-8, atol=1e-10)
