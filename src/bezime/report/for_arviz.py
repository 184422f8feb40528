"""A posterior as the groups that ArviZ knows."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bezime.bayes.draws import Draws
from bezime.bayes.subjects import draw_outcomes
from bezime.report.effects import ask
from bezime.report.labelled import labelled
from bezime.report.posterior import beta_draws, draw_axes, effect_draws, theta_draws

_PRIOR_DRAWS = 500


def arviz_groups(
    draws: Draws, index: int | None, brief: bool, sample_prior: Callable[[int, np.random.Generator], Draws] | None
) -> dict[str, xr.Dataset]:
    """For every quantile, or the one with this `index`. Predictive groups need a single run, and `sample_prior`."""
    runs = list(range(draws.n_runs)) if index is None else [int(draws.runs[index])]
    groups = {
        "posterior": _parameters(draws, brief),
        "sample_stats": _statistics(draws, runs),
        "log_likelihood": _log_likelihood(draws, runs, by_quantile=index is None and draws.model != "density"),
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
    axes, parameters = draw_axes(draws), draws.parameters
    variables = {"beta": _beta_by_hours(draws) if brief else beta_draws(draws), "theta": theta_draws(draws)}
    if draws.model == "density":
        del axes["quantile"]
        variables["roughness"] = labelled("roughness", parameters.roughness[0], **axes, of=["median", "spread"])
    else:
        variables["scale"] = _by_quantile(draws, draws.units.unit * parameters.scale)
        variables["roughness"] = _by_quantile(draws, parameters.roughness)
    return xr.Dataset(variables)


def _beta_by_hours(draws: Draws) -> xr.DataArray:
    question = ask(draws.correction, None, None)
    averages = question._replace(changes=question.changes / question.changes.sum(axis=1, keepdims=True))
    return effect_draws(draws, averages).drop_attrs(deep=False)


def _statistics(draws: Draws, runs: list[int]) -> xr.Dataset:
    statistics = xr.Dataset(
        {name: _by_quantile(draws, values[draws.runs]) for name, values in draws.statistics.items()}
    )
    if draws.model == "density":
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
