"""A posterior as labelled arrays and tables, and as the groups that ArviZ knows."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from bezime.bayes.draws import Draws
from bezime.bayes.predictive import calibration, draw_outcomes
from bezime.errors import InputError
from bezime.inference.analysis import Analysis
from bezime.inference.intervals import SamplingDistribution
from bezime.outcomes.quantile import Quantile
from bezime.report.tables.effects import Question, ask
from bezime.report.tables.labelled import beta_table, labelled, tidy
from bezime.terms.design import CURVE

_PRIOR_DRAWS = 500


def draw_axes(draws: Draws) -> dict[str, np.ndarray]:
    chains, number = draws.coefficients.shape[:2]
    return {"chain": np.arange(chains), "draw": np.arange(number), "quantile": draws.quantiles}


def theta_draws(draws: Draws) -> xr.DataArray:
    terms = np.array(draws.study.covariates.labels, str)
    return labelled("theta", draws.regression.theta(draws.coefficients), **draw_axes(draws), term=terms)


def beta_draws(draws: Draws) -> xr.DataArray:
    times = draws.correction.plan.clock.labels
    return labelled("beta", draws.regression.beta(draws.coefficients), **draw_axes(draws), time=times)


def effect_draws(draws: Draws, question: Question) -> xr.DataArray:
    values = draws.design.part(CURVE, draws.coefficients) @ (question.changes @ draws.basis).T
    return labelled("effect", values, **draw_axes(draws), hours=question.windows).assign_attrs(of=question.phrase)


def mixing_table(draws: Draws) -> pd.DataFrame:
    return pd.DataFrame(draws.mixing, index=pd.Index(draws.quantiles, name="quantile"), copy=True)


def calibration_table(draws: Draws) -> pd.DataFrame:
    found = calibration(draws)
    axes = {"quantile": draws.quantiles, "activity": np.array(found.groups)}
    names = ("below", "lower", "upper")
    return tidy(**{name: labelled(name, getattr(found, name), **axes) for name in names})


def comparable_distribution(draws: Draws, analysis: Analysis) -> SamplingDistribution:
    """The posterior's calibrated spread at the level of the fit's bands, if the two can be shown side by side."""
    fit, ours, theirs = analysis.regression, draws.correction, analysis.regression.correction
    if not isinstance(fit.outcome, Quantile):
        raise InputError(
            f"The Bayesian model is of quantiles, and the fit is of {fit.outcome.wording.together}, so their βs mean "
            "different things. Fit with outcome='quantile'."
        )
    if fit.curve_labels or not fit.is_plain:
        raise InputError("The Bayesian model has one curve and a straight line. Fit without by, total or other curves.")
    if not np.isin(draws.quantiles, fit.outcome.quantiles).all() or theirs.plan.clock != ours.plan.clock:
        raise InputError("The fit lacks one of the posterior's quantiles, or has another window. Fit them alike.")
    if fit.study.model.outcome_name != draws.study.model.outcome_name or theirs.plan.measure != ours.plan.measure:
        raise InputError("The fit and the posterior differ in their outcome or their measure. Fit them alike.")
    both_amounts_or_neither = (theirs.meaning == "amount") == (ours.meaning == "amount")
    if not both_amounts_or_neither or (theirs.plan.runs is None) != (ours.plan.runs is None):
        raise InputError(
            "The fit and the posterior treat zeros differently, so their βs mean different things. "
            "Sample with the fit's method and zeros."
        )
    assert analysis.bands is not None
    return draws.distribution(analysis.bands.level, calibrated=True)


def comparison_table(draws: Draws, analysis: Analysis) -> pd.DataFrame:
    """The two-stage estimate with its band, beside the posterior mean with its credible band."""
    sides = {"two_stage": analysis.distribution, "posterior": comparable_distribution(draws, analysis)}
    first, second = (
        beta_table(distribution).set_index(["quantile", "time"]).add_prefix(f"{name}_")
        for name, distribution in sides.items()
    )
    return first.join(second, how="right").reset_index()


def arviz_groups(
    draws: Draws, index: int | None, brief: bool, sample_prior: Callable[[int, np.random.Generator], Draws] | None
) -> dict[str, xr.Dataset]:
    """For every quantile, or the one with this `index`. Predictive groups need a single run, and `sample_prior`."""
    runs = list(range(draws.n_runs)) if index is None else [int(draws.runs[index])]
    groups = {
        "posterior": _parameters(draws, brief),
        "sample_stats": _statistics(draws, runs),
        "log_likelihood": _log_likelihood(draws, runs, by_quantile=index is None and draws.has_run_per_quantile),
        "observed_data": labelled("outcome", draws.study.response, subject=draws.study.ids).to_dataset(),
    }
    if sample_prior is not None and len(runs) == 1:
        generator = np.random.default_rng(draws.seed)
        prior = sample_prior(_PRIOR_DRAWS, generator)
        groups["prior"] = _parameters(prior, brief)
        for name, source in (("prior_predictive", prior), ("posterior_predictive", draws)):
            outcomes = draw_outcomes(source, runs[0], source.flat(runs[0]), generator)
            groups[name] = _by_subject(source, outcomes).to_dataset(name="outcome")
    if index is None:
        return groups
    return {name: group.isel(quantile=index, drop=True, missing_dims="ignore") for name, group in groups.items()}


def _parameters(draws: Draws, brief: bool) -> xr.Dataset:
    axes = {name: draw_axes(draws)[name] for name in ("chain", "draw")}
    variables = {"beta": _beta_by_hours(draws) if brief else beta_draws(draws), "theta": theta_draws(draws)}
    own = {name: labelled(name, values, **axes, **last) for name, (values, last) in draws.hyperparameters().items()}
    return xr.Dataset(variables | own)


def _beta_by_hours(draws: Draws) -> xr.DataArray:
    question = ask(draws.correction, None, None)
    averages = question._replace(changes=question.changes / question.changes.sum(axis=1, keepdims=True))
    return effect_draws(draws, averages).drop_attrs(deep=False)


def _statistics(draws: Draws, runs: list[int]) -> xr.Dataset:
    statistics = xr.Dataset(
        {name: _by_quantile(draws, values[draws.runs]) for name, values in draws.statistics.items()}
    )
    if not draws.has_run_per_quantile:
        return statistics.isel(quantile=0, drop=True)
    # ArviZ expects one value for each chain and draw, so the quantiles' separate chains are taken as one.
    chosen = statistics.isel(quantile=runs)
    together = chosen.sum("quantile").assign(
        diverging=chosen["diverging"].any("quantile"),
        acceptance_rate=chosen["acceptance_rate"].mean("quantile"),
        step_size=chosen["step_size"].mean("quantile"),
    )
    return together.merge(statistics.rename({name: f"{name}_by_quantile" for name in draws.statistics}))


def _log_likelihood(draws: Draws, runs: list[int], by_quantile: bool) -> xr.Dataset:
    pointwise = [np.concatenate([part for part, _ in draws.log_likelihoods(run)]) for run in runs]
    arrays = [_by_subject(draws, values - np.log(draws.units.unit)) for values in pointwise]
    if not by_quantile:
        return arrays[0].to_dataset(name="outcome")
    outcome = xr.concat(arrays, "quantile").assign_coords(quantile=draws.quantiles)
    outcome = outcome.transpose("chain", "draw", "quantile", "subject")
    # ArviZ would count each subject once for each quantile. Given several variables, it asks which one is meant.
    each = {f"quantile_{level:g}": outcome.isel(quantile=run, drop=True) for run, level in enumerate(draws.quantiles)}
    return xr.Dataset((each if len(runs) > 1 else {}) | {"outcome": outcome})


def _by_quantile(draws: Draws, values: np.ndarray) -> xr.DataArray:
    """From quantiles × chains × draws."""
    axes = draw_axes(draws)
    return xr.DataArray(np.moveaxis(values, 0, 2).copy(), coords=axes, dims=tuple(axes))


def _by_subject(draws: Draws, values: np.ndarray) -> xr.DataArray:
    """From flat draws × subjects, without a copy."""
    axes = {name: draw_axes(draws)[name] for name in ("chain", "draw")} | {"subject": draws.study.ids}
    return xr.DataArray(values.reshape([len(axis) for axis in axes.values()]), coords=axes, dims=tuple(axes))
