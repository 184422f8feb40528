"""The absolute risk at a daily total, standardised over the cohort's covariates (the g-formula).

Every subject is given the cohort's usual day, scaled to the dose, and keeps their covariates. The error comes from the
coefficients of both stages, from any baseline hazard, and from which subjects were sampled.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bezime.errors import InputError, caution
from bezime.inference.competing import competing_events
from bezime.inference.contrasts import columns_at, possible_departures, possible_totals
from bezime.inference.regression import Estimate, Regression, for_each_imputation, regress
from bezime.inference.rubin import Pooled, rubins_rules
from bezime.inference.sandwich import errors_of
from bezime.inference.study import StudyData
from bezime.kernels.incidence import Incidence, Probability
from bezime.kernels.risk_sets import Hazards, RiskSets
from bezime.outcomes.survival import time_at_risk, with_events

# With fewer than this share of the subjects still followed, a risk rests on the few events that they have.
_FEW_FOLLOWED = 0.1
_FARTHEST_SHIFT = 5.0

Shifts = dict[tuple[int, float | None], np.ndarray]
"""By curve and time, an entry for each cause."""


class RiskQuestion(NamedTuple):
    curve: int
    """See `Regression.focus`. A group's risks are standardised over its own subjects."""
    dose: float
    time: float | None


class _Risk(NamedTuple):
    estimate: float
    influences: np.ndarray
    """Each subject's, while the model stays as it is."""
    gradients: list[np.ndarray]
    baseline_slopes: list[np.ndarray]
    """These two have an entry for each cause."""


def standardised_risks(estimate: Estimate, asked: Sequence[RiskQuestion], combinations: np.ndarray) -> Pooled:
    """Of `combinations` of the risks that are `asked` for, such as each alone and their differences."""
    regression, each, competing = estimate.regression, estimate.completed, competing_events(estimate.regression.study)
    if estimate.unbounded[regression.design.from_activity].any():
        raise InputError("Activity's effect has no finite estimate, because of separation, and so neither has a risk.")

    def causes(own: Estimate) -> list[Estimate]:
        return [own] if competing is None else [own, _of_other_cause(own.regression, competing.events)]

    first = causes(each[0])
    # These depend on the imputation too little to be worth repeating for each.
    shifts = _shifts(first, asked)

    def of(own: Estimate) -> tuple[np.ndarray, np.ndarray]:
        fits = first if own is each[0] else causes(own)
        risks = _risks(fits, asked, shifts)
        variances = _variances(fits, risks, combinations, np.sqrt(len(each)) * (own is each[0]))
        return combinations @ [it.estimate for it in risks], variances

    estimates, variances = np.stack(for_each_imputation(of, each), axis=1)
    return rubins_rules(estimates, variances, regression.study.survey.degrees_of_freedom)


def _variances(
    fits: Sequence[Estimate], risks: Sequence[_Risk], combinations: np.ndarray, distribution_weight: float
) -> np.ndarray:
    """The causes' models are of the same subjects and curves, so their errors are added before they are squared."""
    survey, matrix, hazards = fits[0].regression.study.survey, fits[0].regression.design.matrix, _hazards(fits)
    influences, errors = np.column_stack([it.influences for it in risks]) @ combinations.T, []
    for cause, fit in enumerate(fits):
        gradient, direct = combinations @ [it.gradients[cause] for it in risks], np.zeros_like(influences)
        if hazards:
            slopes = combinations @ [it.baseline_slopes[cause] for it in risks]
            of_weights, direct = hazards[cause].baseline_effects(slopes.T)
            influences += survey.shares[:, None] * of_weights
            gradient -= direct.T * survey.shares @ matrix
        errors.append(errors_of(fit, gradient, direct, distribution_weight))
    sampling = survey.centred_totals(influences + sum(it.influences[:, 0] for it in errors))
    rows = [sampling, sum(it.stage_one[:, 0] for it in errors), *(it.bias[:, 0] for it in errors)]
    return (np.vstack(rows) ** 2).sum(axis=0)


def _of_other_cause(regression: Regression, events: np.ndarray) -> Estimate:
    study = replace(regression.study, response=with_events(regression.study.response, events))
    fit = regress(replace(regression, study=study))
    if not fit.fits.converged.all() or fit.unbounded[regression.design.from_activity].any():
        raise InputError(
            f"The model of the {events.sum():,} competing events did not converge, as when they are too few for its "
            "terms. Use fewer covariates, or count those events as censoring with competing=False."
        )
    return fit


def _hazards(fits: Sequence[Estimate]) -> list[Hazards]:
    """Empty for a logistic model."""
    studies = [(it.regression.study, _predictor(it)) for it in fits if it.regression.study.model.is_survival]
    return [Hazards(RiskSets(study.response, study.survey.shares), predictor) for study, predictor in studies]


def _predictor(fit: Estimate) -> np.ndarray:
    return fit.regression.design.matrix @ fit.fits.coefficients[0]


def _shares(view: Regression) -> np.ndarray:
    weights = view.study.survey.weights * view.curve.members
    return weights / weights.sum()


def _each_model(
    fits: Sequence[Estimate], asked: Sequence[RiskQuestion]
) -> Iterator[tuple[Regression, float | None, Incidence | Probability]]:
    """For each curve and time that is asked about."""
    regression, hazards = fits[0].regression, _hazards(fits)
    for curve, time in dict.fromkeys((it.curve, it.time) for it in asked):
        model = Probability() if time is None else Incidence(hazards, regression.study.response[:, 0], time)
        yield replace(regression, focus=curve), time, model


def _risks(fits: Sequence[Estimate], asked: Sequence[RiskQuestion], shifts: Shifts) -> list[_Risk]:
    design, found = fits[0].regression.design, {}
    matrix, coefficients = design.matrix, np.vstack([it.fits.coefficients for it in fits])
    for view, time, model in _each_model(fits, asked):
        own, shares = [it for it in asked if (it.curve, it.time) == (view.focus, time)], _shares(view)
        # A subject outside the group has no weight, so what their predictor comes to does not matter.
        others = matrix * (1 - sum(design.embed(it.name, np.ones(it.width)) for it in view.activity_terms))
        rest = coefficients @ others.T + shifts[view.focus, time][:, None]
        for question, row in zip(own, columns_at(view, np.array([it.dose for it in own])), strict=True):
            risks, slopes, baseline_slopes = model.at(list(rest + (coefficients @ row)[:, None]), shares)
            gradients = [(shares * it) @ others + shares @ it * row for it in slopes]
            found[question] = _Risk(shares @ risks, shares * (risks - shares @ risks), gradients, baseline_slopes)
    return [found[it] for it in asked]


def _shifts(fits: Sequence[Estimate], asked: Sequence[RiskQuestion]) -> Shifts:
    """What to add to the predictor of someone whose true total is known, as it is at a stated dose.

    The fit is of estimated totals. A risk is bent in the predictor, so its mean over what a subject's true total may be
    is not the risk at their estimate, and the fitted level takes up the difference. This takes it out again.
    """
    views, shifts = fits[0].regression.each_curve(), {}
    totals = {curve: possible_totals(views[curve]) for curve in {it.curve for it in asked}}
    departures = {curve: [possible_departures(views[curve], it, own) for it in fits] for curve, own in totals.items()}
    for view, time, model in _each_model(fits, asked):
        each = enumerate(zip(fits, departures[view.focus], strict=True))
        shifts[view.focus, time] = np.array(
            [_shift(partial(model.alone, cause), _predictor(fit), own, _shares(view)) for cause, (fit, own) in each]
        )
    return shifts


def _shift(
    risk: Callable[[np.ndarray], np.ndarray], predictor: np.ndarray, departures: np.ndarray, shares: np.ndarray
) -> float:
    def excess(shift: float) -> float:
        return float(shares @ risk(predictor[:, None] + departures + shift).mean(axis=1)) - fitted

    fitted = float(shares @ risk(predictor[:, None])[:, 0])
    if not (departures.any() and excess(-_FARTHEST_SHIFT) < 0 < excess(_FARTHEST_SHIFT)):
        return 0.0
    return brentq(excess, -_FARTHEST_SHIFT, _FARTHEST_SHIFT, xtol=1e-6)


def follow_up_cautions(study: StudyData, time: float) -> tuple[str, ...]:
    """Refuse a time for which nobody was followed, or in which nothing happened: its hazard would pass for zero."""
    assert study.model.survival is not None
    counted = study.survey.weights > 0
    response, name = study.response[counted], study.model.survival.exit.text
    followed, (_, exits, _, strata) = time_at_risk(response), response.T
    if time > followed.max() * (1 + 1e-9):
        raise InputError(
            f"Nobody was followed for as long as {time:g}: the longest follow-up is {followed.max():.4g}, in the units "
            f"of {name}. Give a shorter time as at=."
        )
    if time < (first := followed[response[:, 2] > 0].min()):
        raise InputError(
            f"Nobody had the event within {time:g}: the first was at {first:.4g}. Give a longer time as at=."
        )
    last = np.full(int(strata.max()) + 1, -np.inf)
    np.maximum.at(last, strata.astype(int), exits)
    beyond = np.mean(exits - followed + time > last[strata.astype(int)] * (1 + 1e-9))
    if beyond > 0.01:
        return (
            caution(
                f"For {beyond:.0%} of the subjects, a time of {time:g} after entry lies beyond the last follow-up in "
                "their stratum. The hazard there counts as zero, so the risks are too low. Choose a shorter time."
            ),
        )
    if (share := np.mean(followed >= time * (1 - 1e-9))) < _FEW_FOLLOWED:
        return (caution(f"Only {share:.0%} of the subjects were followed for {time:g}, so those risks rest on few."),)
    return ()
