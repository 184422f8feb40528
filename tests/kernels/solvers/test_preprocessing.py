import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from bezime.kernels.solvers import preprocessing
from bezime.kernels.solvers.problem import Observations, RegressionProblem, RoughnessPenalty
from bezime.kernels.solvers.qr import qr_triangle
from bezime.kernels.solvers.quantiles import fit_quantiles

QUANTILES, WANTED = np.array([0.05, 0.45, 0.5, 0.9]), np.ones(7, bool)
SCORES = np.arange(7) >= 3


def fit(data, varied, roughness=None, near=None):
    return fit_quantiles([RegressionProblem(data, WANTED, roughness, near)], QUANTILES, varied)[0]


def awkward(seed, rows=6000):
    """Heavy tails that grow with a covariate, a category of three people, and uneven weights, some of them zero."""
    random = np.random.default_rng(seed)
    design = np.c_[np.ones(rows), random.lognormal(size=rows), np.arange(rows) < 3, random.normal(size=(rows, 4))]
    response = design.sum(axis=1) + random.standard_t(2, rows) * design[:, 1]
    return Observations(design, response, random.lognormal(size=rows) * (np.arange(rows) % 5 < 4))


@pytest.fixture
def solved_sizes(monkeypatch):
    sizes, minimise = [], preprocessing.minimise

    def watched(programmes, *arguments):
        sizes.extend(len(programme.data.weights) for programme in programmes)
        return minimise(programmes, *arguments)

    monkeypatch.setattr(preprocessing, "minimise", watched)
    return sizes


@pytest.mark.parametrize("ties", [False, True])
def test_a_large_fit_has_the_loss_of_the_whole_linear_programme(ties, solved_sizes):
    data = awkward(0)
    data = data._replace(response=data.response.round()) if ties else data
    fits = fit(data, None)
    assert fits.converged.all()
    assert max(solved_sizes) < 3000
    for quantile, loss in zip(QUANTILES, fits.loss, strict=True):
        bounds = np.outer(data.weights, [quantile - 1, quantile])
        dual = linprog(-data.response, A_eq=data.design.T, b_eq=np.zeros(7), bounds=bounds)
        assert loss == pytest.approx(-dual.fun / data.weights.sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "roughness", [None, RoughnessPenalty(np.diff(np.eye(7)[3:], axis=0), 2000.0)], ids=["plain", "rough"]
)
def test_setting_rows_and_constraints_aside_changes_no_joint_fit(seed, roughness, monkeypatch):
    data = awkward(seed)
    quick = fit(data, SCORES, roughness)
    separate = fit(data, None, roughness)
    monkeypatch.setattr(preprocessing, "_FEWEST_ROWS", 10**9)
    whole = fit(data, SCORES, roughness)
    assert quick.converged.all()
    assert_allclose(quick.coefficients, whole.coefficients, atol=1e-4)
    assert_allclose(quick.loss, whole.loss, rtol=1e-7)
    counted = data.design[data.weights > 0]
    assert np.diff(counted @ quick.coefficients.T).min() > -1e-8
    assert np.diff(counted @ separate.coefficients.T).min() < -1e-6


def test_a_wild_guess_costs_no_accuracy():
    data = awkward(1)
    fits = fit(data, SCORES)
    misled = fit(data, SCORES, near=np.full((4, 7), -50.0))
    assert misled.converged.all()
    assert_allclose(misled.loss, fits.loss, rtol=1e-9)


def test_the_triangle_of_blocks_is_that_of_the_whole():
    matrix = awkward(2, 20_000).design * 10.0 ** np.arange(7)
    assert_allclose(abs(qr_triangle(matrix)), abs(np.linalg.qr(matrix, mode="r")), rtol=1e-8, atol=1e-9)
