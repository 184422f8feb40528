import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.handlers import substitute
from numpyro.infer.util import log_density
from scipy import integrate, stats

import bezime
from bezime.bayes.chains import Run, Tuning, run_chains
from bezime.bayes.coordinates import expected_curve, make_rescaling, standardise
from bezime.bayes.laplace.likelihood import laplace_data
from bezime.bayes.measurement import LatentCurves, latent_curves
from bezime.bayes.models import MODELS
from bezime.bayes.predictive import draw_coefficients
from bezime.bayes.priors import Priors
from bezime.data.formula import ModelFormula
from bezime.data.grid.bases import make_basis
from bezime.data.subjects.survey import SurveyColumns, read_survey
from bezime.inference.regression import FunctionalForm, make_regression
from bezime.inference.study import make_study
from bezime.outcomes.quantile import Quantile
from bezime.runtime import run
from bezime.terms.curve_set import CurveSet
from bezime.terms.design import Design

BASIS = make_basis("bspline", 4, 30)
GRAM = BASIS.T @ BASIS / 30
GAMMA, THETA, SCALE, QUANTILE = np.array([0.5, 3, -2, 1]), np.array([2, -1]), 0.1, 0.8


def laplace(scale):
    return stats.laplace_asymmetric(
        np.sqrt(QUANTILE / (1 - QUANTILE)), scale=scale / np.sqrt(QUANTILE * (1 - QUANTILE))
    )


def planted(subjects):
    """Data from the joint model itself, with its curves' true coefficients."""
    random = np.random.default_rng(0)
    axes = stats.ortho_group.rvs(4, subjects, random)
    precision, hidden = random.uniform(1, 8, (subjects, 4)), random.normal(size=(subjects, 4))
    linear = precision * hidden + np.sqrt(precision) * random.normal(size=hidden.shape)
    angles = random.normal(0.6, np.hypot(0.1, 0.05), (subjects, 1))
    z, factor = random.normal(size=subjects), random.uniform(0.5, 2, subjects)
    means, wider = np.tile(5 + z[:, None], 4), np.sqrt(factor)[:, None]
    latent = LatentCurves(
        means, 4 * np.eye(4), axes, precision, wider * linear, angles, np.full((subjects, 1), 400.0), factor
    )
    coefficients = means + 4 * np.einsum("skl,sl->sk", axes, wider * hidden)
    outcome = coefficients @ GRAM @ GAMMA + THETA[0] + THETA[1] * z + laplace(SCALE).rvs(subjects, random)
    table = pd.DataFrame({"id": range(subjects), "y": outcome, "z": z})
    study = make_study(
        ModelFormula.parse("y ~ z"), Quantile((QUANTILE,)), table, read_survey(table, SurveyColumns()), 4
    )
    design = Design((study.covariates, expected_curve(latent, BASIS)))
    units = make_rescaling(study, design, cyclic=False)
    ready = bezime.correct(bezime.simulate(subjects, n_times=30).activity, "average", n_basis=4)._correction
    regression = make_regression(study, [ready], FunctionalForm())
    problem = laplace_data(standardise(regression, design, latent, units), latent, QUANTILE, Priors())
    return regression, units, problem, coefficients


@pytest.mark.slow
def test_planted_parameters_and_curves_are_recovered():
    regression, units, problem, coefficients = planted(600)
    parameters, statistics = run_chains(
        Run((problem,), np.exp(-2)), Tuning("joint", 150, 0.8), 2, 200, [0], lambda steps: None
    )
    assert not statistics["diverging"].any()
    draws = np.concatenate(
        [
            units.offset + units.unit * parameters.coordinates @ units.transform.T,
            units.unit * parameters.scale[..., None],
            parameters.curve_spread[..., None],
            parameters.angle_mean,
            parameters.angle_spread,
        ],
        axis=2,
    )
    mean, spread, truth = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), np.r_[THETA, GAMMA, SCALE, 1, 0.6, 0.1]
    assert (np.abs(mean - truth) < 3 * spread).all()
    assert (spread < np.abs(truth) / 2).all()

    stacked = jax.tree.map(lambda array: array[None], parameters)
    fields = {"regression": regression, "latent": problem.latent, "priors": Priors(), "seed": 0, "units": units}
    errors = {}
    for model in ("joint", "modular"):
        posterior = MODELS[model].draws(**fields, parameters=stacked)
        shares = draw_coefficients(posterior, 0, 200, np.random.default_rng(1)) @ GRAM @ GAMMA
        errors[model] = shares.mean(axis=0) - coefficients @ GRAM @ GAMMA
        assert np.std(errors[model] / shares.std(axis=0)) == pytest.approx(1, abs=0.12)
    assert errors["joint"].std() < 0.8 * errors["modular"].std()


@pytest.mark.parametrize("model", ["modular", "joint"])
def test_the_log_density_agrees_with_scipy(model):
    regression, units, problem, _ = planted(12)
    study, latent, random = regression.study, problem.latent, np.random.default_rng(1)
    function = MODELS[model].numpyro_model

    @jax.jit
    def ours(sites, problem):
        return log_density(function, (problem,), {}, sites)[0], substitute(function, sites)(problem)

    def direct(values):
        theta, gamma = np.split(units.offset + units.unit * units.transform @ values.coordinates, [2])
        error, slopes = laplace(units.unit * values.scale), GRAM @ gamma
        total = stats.halfnorm.logpdf(values.roughness) + stats.norm.logpdf(values.coordinates[:4], 0, 10).sum()
        total += stats.norm.logpdf(values.coordinates[4:], 0, values.roughness).sum()
        total += stats.norm.logpdf(np.log(values.scale), np.log(problem.scale_guess))
        # The Jacobian of the sampler's coordinates, where it is not constant.
        total -= np.log(problem.information * problem.bends_size + values.roughness**-2).sum() / 2
        for i, residual in enumerate(study.response - study.covariates.columns @ theta):
            prior_mean = latent.mean[i] + 4 * values.curve_shift
            prior = latent.factor[i] * (4 * values.curve_spread) ** 2 * np.eye(4)
            seen = latent.mean[i] + 4 * latent.axes[i] @ (latent.linear[i] / latent.precision[i])
            noise = latent.factor[i] * 16 * latent.axes[i] / latent.precision[i] @ latent.axes[i].T
            gain = prior @ np.linalg.inv(prior + noise)
            location, variance = slopes @ (prior_mean + gain @ (seen - prior_mean)), slopes @ gain @ noise @ slopes
            if model == "modular":
                total += error.logpdf(residual - location)
                continue
            grid = location + np.sqrt(variance) * np.linspace(-10, 10, 100_001)
            density = error.pdf(residual - grid) * stats.norm.pdf(grid, location, np.sqrt(variance))
            total += np.log(integrate.trapezoid(density, grid))
            total += stats.multivariate_normal.logpdf(seen, prior_mean, prior + noise)
            total += stats.norm.logpdf(latent.angle[i], values.angle_mean, np.hypot(values.angle_spread, 0.05)).sum()
        if model == "joint":
            total += stats.norm.logpdf(values.curve_shift, 0, 5).sum() + stats.norm.logpdf(np.log(values.curve_spread))
            total += stats.norm.logpdf(values.angle_mean, np.pi / 4).sum()
            total += stats.norm.logpdf(np.log(values.angle_spread / problem.angle_spread)).sum()
        return total

    shapes = {"plain": 4, "bends": 2, "log_scale": (), "curve_shift": 4, "log_curve_spread": ()}
    shapes |= {"angle_mean": 1, "log_angle_spread": 1}
    pairs = []
    for _ in range(3):
        sites = {name: random.normal(size=shape) for name, shape in shapes.items()} | {"roughness": random.random(())}
        density, values = run(ours, sites, problem)
        pairs.append((density, direct(values)))
    differences = np.diff(pairs, axis=0)
    assert np.abs(differences).min() > 0.1
    assert_allclose(differences[:, 0], differences[:, 1], atol=1e-5)


def test_the_gaussian_summaries_match_the_exact_zero_inflated_posterior():
    """The exact posterior of each curve and its π comes from importance sampling, under the fitted prior."""
    random = np.random.default_rng(2)
    basis, prior = make_basis("bspline", 4, 60), stats.multivariate_normal(np.full(4, 4.0), 0.5 + 0.5 * np.eye(4))
    curves = np.maximum(prior.rvs(120, random) @ basis.T, 0)
    counts = random.poisson(curves[:, None] * (random.random((120, 5, 60)) > 0.4))
    correction = bezime.correct(bezime.Activity(counts), "pooled", n_basis=4, segments=1)._correction
    curves = CurveSet((correction,), ("",), correction.cohort.ids, np.ones((120, 1)), np.zeros(120, int), np.ones(120))
    latent = latent_curves(curves, correction.measurement_model.variance_factors())
    prior = stats.multivariate_normal(latent.mean[0], latent.root @ latent.root)
    angles, angle_precisions, shifts, ratios = latent.angle, latent.angle_precision, [], []
    for i in range(12):
        axes = latent.root @ latent.axes[i]
        mean, covariance = latent.expected[i], axes / (1 + latent.precision[i]) @ axes.T
        mean, covariance = (
            np.r_[mean, angles[i]],
            np.pad(covariance, (0, 1)) + np.diag([0, 0, 0, 0, 1 / angle_precisions[i, 0]]),
        )
        proposal = stats.multivariate_normal(mean, 2 * covariance)
        draws = proposal.rvs(10_000, random)
        rate, inflation = np.maximum(draws[:, :4] @ basis.T, 1e-8), np.sin(draws[:, 4:]) ** 2
        exact = np.log(inflation + (1 - inflation) * np.exp(-rate)) @ (counts[i] == 0).sum(axis=0)
        exact += (np.log1p(-inflation) - rate) @ (counts[i] > 0).sum(axis=0) + np.log(rate) @ counts[i].sum(axis=0)
        logs = exact + prior.logpdf(draws[:, :4]) - proposal.logpdf(draws)
        weights = np.exp(logs - logs.max())
        spread = np.sqrt(np.diag(np.cov(draws.T, aweights=weights)))
        shifts.append((mean - np.average(draws, axis=0, weights=weights)) / spread)
        ratios.append(np.sqrt(np.diag(covariance)) / spread)
    assert np.sqrt(np.mean(np.square(shifts))) < 0.25
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.1)
