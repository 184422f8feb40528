"""A posterior as labelled arrays, tables and text."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bezime.bayes.calibration import calibration
from bezime.bayes.draws import Draws
from bezime.errors import InputError, counted
from bezime.inference.analysis import Analysis
from bezime.inference.intervals import Spread
from bezime.outcomes.quantile import Quantile
from bezime.report.coefficients import coefficient_sections, difference_section, hours_section
from bezime.report.effects import Question
from bezime.report.finding import finding_sentences
from bezime.report.labelled import beta_table, labelled, tidy
from bezime.report.labels import NO_LABELS, Labels
from bezime.report.sections import Section
from bezime.report.summary import data_line, subjects_section, survey_lines
from bezime.terms.term import CURVE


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


def posterior_sections(draws: Draws, spread: Spread) -> Iterator[Section]:
    yield sampler_section(draws)
    yield from coefficient_sections(spread)
    if len(draws.quantiles) > 1:
        yield difference_section(spread, NO_LABELS)
    yield subjects_section(draws.regression, draws.exclusions)


def calibration_table(draws: Draws) -> pd.DataFrame:
    found = calibration(draws)
    axes = {"quantile": draws.quantiles, "activity": np.array(found.groups)}
    names = ("below", "lower", "upper")
    return tidy(**{name: labelled(name, getattr(found, name), **axes) for name in names})


def calibration_section(draws: Draws) -> Section:
    found = calibration(draws)
    outside = (found.below < found.lower) | (found.below > found.upper)
    lines = (
        "If the model is right, the share of subjects below a fitted quantile is that quantile, at every level of "
        "activity. The subjects are split into fifths by the level of their curves.",
        f"{outside.sum()} of these {outside.size} shares lie outside the range that chance gives 95% of the time.",
    )
    return Section("Calibration of the quantiles", lines)


def comparison_section(credible: Spread, labels: Labels) -> Section:
    by_hours = hours_section(credible, labels)
    lines = ("These figures are the posterior's.", *finding_sentences(credible, labels), *by_hours.lines)
    return Section("The posterior beside the two-stage estimate", lines, by_hours.table)


def sampler_section(draws: Draws) -> Section:
    chains, number = draws.coefficients.shape[:2]
    each = "for all quantiles" if draws.model == "density" else "a quantile"
    lines = (
        draws.study.model.text,
        data_line(draws.correction),
        f"The {draws.model} model: {counted(chains, 'chain')} of {number:,} draws {each}, seed {draws.seed}.",
        *survey_lines(draws.regression),
    )
    table = mixing_table(draws).reset_index()
    table = table.assign(rhat=table["rhat"].map("{:.3f}".format), ess_bulk=table["ess_bulk"].round())
    return Section("Bayesian model", lines, table.rename(columns={"rhat": "R-hat", "ess_bulk": "effective draws"}))


def comparable_spread(draws: Draws, analysis: Analysis) -> Spread:
    """The posterior's calibrated spread at the level of the fit's bands, if the two can be shown side by side."""
    fit, ours, theirs = analysis.regression, draws.correction, analysis.regression.correction
    if not isinstance(fit.outcome, Quantile):
        raise InputError(
            f"The Bayesian model is of quantiles, and the fit is of {fit.outcome.wording.together}, so their βs mean "
            "different things. Fit with outcome='quantile'."
        )
    if fit.curve_labels or fit.splines:
        raise InputError("The Bayesian model has one curve and a straight line. Fit without by, total or other curves.")
    if analysis.bands is None:
        raise InputError("The fit has no bands to compare. Call its sandwich or its bootstrap first.")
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
    return draws.spread(analysis.bands.level, calibrated=True)


def comparison_table(draws: Draws, analysis: Analysis) -> pd.DataFrame:
    """The two-stage estimate with its band, beside the posterior mean with its credible band."""
    sides = {"two_stage": analysis.spread, "posterior": comparable_spread(draws, analysis)}
    first, second = (
        beta_table(spread).set_index(["quantile", "time"]).add_prefix(f"{name}_") for name, spread in sides.items()
    )
    return first.join(second, how="right").reset_index()
