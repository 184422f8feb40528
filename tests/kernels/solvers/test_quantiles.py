import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import linprog

from bezime.data.grid.bases import make_basis
from bezime.kernels.solvers.interior_point import Penalty, Programme, minimise
from bezime.kernels.solvers.problem import Observations, RegressionProblem
from bezime.kernels.solvers.quantiles import fit_quantiles
from bezime.simulation.designs import ActivityDesign, OutcomeDesign
from bezime.simulation.runs import draw_run


def fit(design, y, quantiles, weights=None, varied=None):
    design = np.array(design, float)
    rows = Observations(design, np.array(y, float), np.ones(len(y)) if weights is None else np.array(weights, float))
    return fit_quantiles([RegressionProblem(rows, np.ones(design.shape[1], bool))], np.array(quantiles), varied)[0]


@pytest.mark.parametrize("name", ["heavy_tails", "weighted", "badly_scaled", "ties"])
def test_check_loss_agrees_with_quantreg(golden, name):
    case = golden("quantile")[name]
    result = fit(case["design"], case["y"], case["quantiles"], case["weights"])
    residuals = case["y"] - result.coefficients @ np.array(case["design"]).T
    loss = (residuals * (np.array(case["quantiles"])[:, None] - (residuals < 0))) @ case["weights"]
    assert result.converged.all()
    assert_allclose(loss, case["check_loss"], rtol=1e-8)
    assert_allclose(result.loss * sum(case["weights"]), case["check_loss"], rtol=1e-8)


@pytest.mark.parametrize("name", ["corners_are_enough", "corners_still_cross"])
def test_joint_fits_agree_with_highs_and_gcrq(golden, name):
    case = golden("joint")[name]
    arguments = case["design"], case["y"], case["quantiles"]
    default = fit(*arguments, varied=np.isin(np.arange(7), case["score_columns"]))
    gcrq = fit(*arguments, varied=np.ones(7, bool))
    assert_allclose(default.coefficients, case["coefficients"], atol=1e-5)
    assert_allclose(gcrq.coefficients, case["gcrq_coefficients"], atol=1e-5)
    assert_allclose(gcrq.coefficients[:, 1:], case["r_slopes"], atol=0.01)


def test_stacked_constrained_fits_of_unequal_length_agree_with_highs():
    random = np.random.default_rng(0)
    design, y, weights = random.normal(size=(20, 40, 4)), random.standard_t(2, (20, 40)), random.poisson(2, (20, 40))
    bounds = random.normal(size=(20, 6, 4))
    floors = np.einsum("bck,bk->bc", bounds, random.normal(size=(20, 4))) - random.random((20, 6))
    quantiles = random.uniform(0.05, 0.95, 20)
    data = [Observations(*case).only(case[2] > 0) for case in zip(design, y, weights / 80, strict=True)]
    constraints = map(Observations, bounds, floors, np.full((20, 6), 0.1))
    results = minimise(list(map(Programme, data, constraints, quantiles)), list(np.zeros((20, 4))))
    for case, (quantile, result) in enumerate(zip(quantiles, results, strict=True)):
        assert result.converged
        exact = linprog(
            np.r_[np.zeros(4), quantile * weights[case], (1 - quantile) * weights[case]],
            A_ub=np.c_[-bounds[case], np.zeros((6, 80))],
            b_ub=-floors[case],
            A_eq=np.c_[design[case], np.eye(40), -np.eye(40)],
            b_eq=y[case],
            bounds=[(None, None)] * 4 + [(0, None)] * 80,
        )
        assert_allclose(result.coefficients, exact.x[:4], atol=1e-6)


@pytest.mark.parametrize(("quantiles", "free"), [((0.45, 0.55), 0), ((0.1, 0.2, 0.45), 2), ((0.7, 0.75, 0.9), 0)])
def test_the_quantile_nearest_the_median_is_free(golden, quantiles, free):
    case = golden("joint")["corners_still_cross"]
    joint = fit(case["design"], case["y"], quantiles, varied=np.ones(7, bool)).coefficients
    separate = fit(case["design"], case["y"], quantiles).coefficients
    assert np.abs(joint - separate).max() > 1e-3
    assert_allclose(joint[free], separate[free], atol=1e-7)


def test_a_redundant_column_gets_zero_and_an_exact_fit_is_found():
    x = np.random.default_rng(1).normal(size=30)
    result = fit(np.c_[np.ones(30), x, 2 * x + 1], 3 - x, [0.2, 0.5], varied=np.ones(3, bool))
    assert result.kept.tolist() == [True, True, False]
    assert_allclose(result.coefficients, [[3, -1, 0]] * 2, atol=1e-10)


def test_a_problem_on_which_mehrotras_steps_cycle():
    counts, person = draw_run(ActivityDesign(spread=0.2), 0, 135)
    design = np.c_[np.ones(100), person.covariates, counts.mean(axis=1) @ make_basis("bspline", 4, 100) / 100]
    y = OutcomeDesign().outcome(person)
    result = fit(design, y, [0.25, 0.5, 0.75])
    assert result.converged.all()
    for quantile, loss in zip([0.25, 0.5, 0.75], result.loss, strict=True):
        dual = linprog(-y, A_eq=design.T, b_eq=np.zeros(7), bounds=(quantile - 1, quantile))
        assert loss == pytest.approx(-dual.fun / 100, rel=1e-8)


def test_the_penalised_smoothed_solver_agrees_with_scipy():
    random, quantile, width = np.random.default_rng(0), 0.8, 0.7
    design, target, weights = random.normal(size=(50, 4)), random.normal(size=50), random.dirichlet(np.ones(50))
    penalty = Penalty(np.diag([0, 0.1, 1, 5]), random.normal(size=4), width)
    constraints = Observations(np.eye(4)[:2], np.array([0.9, -5]), np.full(2, 0.1))

    def objective(coefficients):
        residuals, away = target - design @ coefficients, coefficients - penalty.centre
        sizes = np.where(np.abs(residuals) < width / 2, residuals**2 / width + width / 4, np.abs(residuals))
        return weights @ (sizes / 2 + (quantile - 0.5) * residuals) + away @ penalty.matrix @ away / 2

    bounds = [(0.9, None), (-5, None), (None, None), (None, None)]
    expected = optimize.minimize(objective, np.ones(4), method="SLSQP", bounds=bounds, tol=1e-15).x
    (ours,) = minimise(
        [Programme(Observations(design, target, weights), constraints, quantile, penalty)], [np.zeros(4)]
    )
    assert ours.converged
    assert_allclose(ours.coefficients, expected, atol=1e-6)
    assert expected[0] == pytest.approx(0.9)
