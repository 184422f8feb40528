from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from numpyro.handlers import substitute
from numpyro.infer.util import log_density
from scipy import integrate, stats

import bezime
from bezime.bayes.density.draws import mixture_quantile
from bezime.bayes.density.expansion import QuadraticApproximation, expand
from bezime.bayes.density.likelihood import DensityParameters, Outcomes, Predictors, log_likelihoods, mixture
from bezime.bayes.density.problem import draw_ordered_prior, log_order
from bezime.bayes.density.shape import N_WAVES, arms
from bezime.bayes.models import density_model
from bezime.bayes.priors import Priors
from bezime.bayes.sampling import _before_sampling
from bezime.correction.settings import Settings
from bezime.data.activity import screened_days_of
from bezime.data.formula import ModelFormula
from bezime.data.subjects.survey import SurveyColumns
from bezime.inference.sample import Specification, make_sample
from bezime.inference.sources import FromDays
from bezime.outcomes.quantile import Quantile
from bezime.runtime import computing, run

# An intercept and two coordinates of a curve, which is known to within `COVARIANCE`.
COLUMNS, COVARIANCE = np.array([1, 0.5, -1]), np.array([[0.3, 0.1], [0.1, 0.2]])
PARTS = np.array([[0.2, -1, 0.5], [1, -0.15, 0.05], [1.3, 0.1, 0.2]])
SHAPES = {"normal": np.zeros(N_WAVES), "skewed": np.pad([-0.3, -0.7, 0.3], (0, N_WAVES - 3))}
QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def copies(number, covariance=COVARIANCE):
    columns, triangle = COLUMNS[:, None], covariance[np.triu_indices(2)][:, None]
    return Predictors(np.tile(columns, number), np.tile(triangle, number), np.eye(3)[1:])


def log_densities(values, parameters, covariance=COVARIANCE, blur=0.0):
    outcomes = Outcomes(values, np.full(len(values), blur), np.full(len(values), 1e-300))
    return run(jax.jit(log_likelihoods), copies(len(values), covariance), outcomes, parameters)


def test_with_no_waves_and_one_scale_the_outcome_is_normal():
    parts, values = np.array([PARTS[0], [2, 0, 0], [2, 0, 0]]), np.linspace(-5, 4, 19)
    deviation = np.sqrt(4 + parts[0, 1:] @ COVARIANCE @ parts[0, 1:] + 0.5)
    ours = log_densities(values, DensityParameters(parts, SHAPES["normal"], np.ones(2)), blur=0.5)
    assert_allclose(ours, stats.norm.logpdf(values, parts[0] @ COLUMNS, deviation), atol=0.005)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_mixture_is_the_distribution_of_outcomes_drawn_with_their_curves(shape):
    random, parameters = np.random.default_rng(0), DensityParameters(PARTS, shape, np.ones(2))
    columns = COLUMNS + np.pad(random.multivariate_normal([0, 0], COVARIANCE, 200_000), ((0, 0), (1, 0)))
    median, *scales = PARTS @ columns.T
    drawn = median + (arms(shape, random.normal(size=len(median))).T * scales).sum(axis=0)

    found = run(jax.jit(mixture), copies(1), parameters)
    quantiles = np.concatenate([mixture_quantile(found, quantile) for quantile in QUANTILES])
    assert_allclose(quantiles, np.quantile(drawn, QUANTILES), atol=0.03 * drawn.std())
    grid = np.linspace(-30, 30, 6001)
    below = integrate.cumulative_trapezoid(np.exp(log_densities(grid, parameters)), grid, initial=0)
    assert_allclose(np.interp([*quantiles, 30], grid, below), [*QUANTILES, 1], atol=2e-4)


def test_the_gradient_is_that_of_finite_differences():
    outcomes = Outcomes(np.array([-3, 0.1, 4]), np.array([0, 0.1, 0]), np.full(3, 1e-6))
    with computing():
        function = jax.jit(partial(log_likelihoods, copies(3), outcomes))
        check_grads(function, (DensityParameters(PARTS, SHAPES["skewed"], np.ones(2)),), order=1, modes=["rev"])


@pytest.fixture(scope="module")
def problem():
    study = bezime.simulate(40, n_times=30)
    request = Specification(ModelFormula.parse("y ~ z1"), Quantile((0.5,)), study.subjects, SurveyColumns())
    sample = make_sample(request, {"": FromDays.of(screened_days_of(study.activity), Settings("pooled"), 1, [4])})
    return _before_sampling(sample, 4, "density", Priors(), 0).problem(0)


def test_the_order_costs_a_unit_for_each_hundredth_of_the_scales_that_is_negative():
    parts = np.array([PARTS[0], [1, -1, 0.5], [1, 0.5, 1]])
    random, covariance = np.random.default_rng(0), 3 * COVARIANCE
    columns = COLUMNS + np.pad(random.multivariate_normal([0, 0], covariance, 100_000), ((0, 0), (1, 0)))
    ours = run(
        jax.jit(log_order), copies(2, covariance), np.ones(2), DensityParameters(parts, SHAPES["normal"], np.ones(2))
    )
    assert ours == pytest.approx(-100 * (parts[1:] @ columns.T < 0).mean(), abs=1)


def test_the_priors_chain_agrees_with_weighted_independent_draws(problem):
    random, layout = np.random.default_rng(0), problem.layout
    roughness = np.abs(random.normal(size=(40_000, 2))) * [1, 0.3]
    coefficients = random.normal(layout.prior_means, [layout.scales(each) for each in roughness])
    free = run(jax.jit(jax.vmap(layout.parameters)), coefficients, roughness)
    weights = np.exp(run(jax.jit(jax.vmap(problem.log_order)), free))

    def sizes(draws):
        departures = draws.parts - np.outer([0, 1, 1], layout.constant)
        return np.column_stack([np.linalg.norm(departures, axis=2), draws.roughness, np.abs(draws.shape[:, 1])])

    expected = np.average(sizes(free), axis=0, weights=weights)
    assert_allclose(sizes(draw_ordered_prior(problem, 4000, random)).mean(axis=0), expected, rtol=0.05)
    assert expected[1] < 0.8 * sizes(free)[:, 1].mean()


def test_the_samplers_coordinates_change_no_posterior(problem):
    """Whatever the expansion, the sites' density is the prior times the likelihood times the Jacobian."""
    random, size = np.random.default_rng(0), len(problem.guess)
    layout = problem.layout

    def free_coefficients(whitened, roughness, expansion):
        sites = {"whitened": whitened, "roughness": roughness}
        (median, lower, upper), shape, _ = substitute(density_model, sites)(problem, expansion)
        spread, skew = jnp.stack([upper + lower, upper - lower]) / 2 @ layout.centred
        return jnp.concatenate([median, spread, skew, shape])

    @jax.jit
    def terms(whitened, roughness, expansion):
        coefficients = free_coefficients(whitened, roughness, expansion)
        jacobian = jax.jacfwd(free_coefficients)(whitened, roughness, expansion)
        ours = log_density(density_model, (problem, expansion), {}, {"whitened": whitened, "roughness": roughness})[0]
        return ours, coefficients, jacobian, problem.log_factors(layout.parameters(coefficients, roughness))

    for expansion in (expand(problem), QuadraticApproximation(np.zeros(size), np.zeros((size, size)), np.ones(2))):
        roughness = random.random(2)
        ours, coefficients, jacobian, likelihood = run(
            terms, random.normal(size=len(problem.guess)), roughness, expansion
        )
        prior = stats.norm.logpdf(coefficients, layout.prior_means, layout.scales(roughness)).sum()
        prior += stats.halfnorm.logpdf(roughness, scale=[1, 0.3]).sum()
        assert ours == pytest.approx(prior + likelihood + np.linalg.slogdet(jacobian).logabsdet, abs=1e-6)
