"""Cautions about a fit whose estimates may mislead. Those about its confidence bands are in `band_cautions`."""

import numpy as np
import pandas as pd
from scipy import stats

from bezime.correction.conditioning import Standardiser
from bezime.data.survey import effective_number, robust_deviation
from bezime.errors import caution, listed
from bezime.inference.estimate import Estimate
from bezime.inference.regression import Regression
from bezime.inference.study import Study
from bezime.outcomes.outcome import Fitted
from bezime.terms.term import COVARIATES

# A share of the variance of the curves' level.
_LEAST_EXPLAINED = 0.05
_BY_CHANCE = 0.001
# Where people's levels differ by 30%, a standard deviation more activity widens the outcome by about 0.3 times the
# curves' share of its variance. That passes the standard error of such a change, 0.9 / √n, at a share of 3 / √n.
_LEAST_UNKNOWN, _UNKNOWN_TO_MATTER = 0.05, 3.0


def estimate_cautions(estimate: Estimate) -> tuple[str, ...]:
    regression, study, coefficients = estimate.regression, estimate.regression.study, estimate.coefficients_used
    return (
        *_solver_cautions(estimate),
        *_confounding_cautions(regression),
        *_uncorrected_cautions(regression),
        *_hidden_difference_cautions(estimate),
        *study.outcome.size_cautions(study.response, study.survey.weights, coefficients),
        *_small_group_cautions(study, coefficients),
        *_assumption_cautions(estimate),
    )


def _solver_cautions(estimate: Estimate) -> tuple[str, ...]:
    """Non-convergence, separation, and coefficients that could not be estimated."""
    regression, fits, notices = estimate.regression, estimate.fits, []
    if not fits.converged.all():
        notices.append(
            caution(
                f"{regression.outcome.non_convergence(fits.converged)} "
                "Look for extreme values in the outcome, the covariates and the weights."
            )
        )
    if estimate.unbounded.any():
        notices.append(_separation(estimate))
    for curve in regression.curves:
        redundant = np.flatnonzero(curve.correction.usable & ~regression.design.part(curve.name, fits.kept))
        if redundant.size:
            whose = f" for {curve.label}" if curve.label else ""
            notices.append(
                caution(
                    f"Part of β{whose} cannot be estimated and is set to zero: the activity under basis function "
                    f"{listed(redundant + 1, 12)} is the same for everyone, or collinear with other terms. Narrow the "
                    "window to hours in which subjects differ, or lower n_basis."
                )
            )
    for total in filter(None, (it.total for it in regression.each_curve())):
        if not regression.design.part(total.name, fits.kept).all():
            notices.append(
                caution(
                    "One group's daily totals cover too narrow a range to estimate its whole dose-response, so part "
                    "of the spline is set to zero. Use total='linear', or merge groups."
                )
            )
    return tuple(dict.fromkeys(notices))


def _separation(estimate: Estimate) -> str:
    regression, unbounded = estimate.regression, estimate.unbounded
    names = np.array(regression.study.covariates.labels, object)[regression.design.part(COVARIATES, unbounded)].tolist()
    if unbounded[regression.design.from_activity].any():
        names = ["activity", *names]
        remedy = f"Use fewer terms{'' if regression.curve.penalised else ', a lower n_basis, or penalty=True'}."
    else:
        remedy = (
            "The other terms are still valid. Merge the category in which all or none have the event, or drop the term."
        )
    return caution(
        f"There is separation: {listed(names, 8)} can predict some subjects' outcomes perfectly. Those coefficients "
        f"have no finite estimate and no confidence interval. {remedy}"
    )


def _small_group_cautions(study: Study, coefficients: float) -> list[str]:
    """Each group has a level, and its share of the coefficients that are not the covariates'."""
    groups, notices = study.each_group(), list[str]()
    for group, members in groups:
        own = 1 + max(coefficients - study.covariates.width, 0) / len(groups)
        notices += study.outcome.size_cautions(study.response, study.survey.weights * members, own, f" with {group}")
    return notices


def _assumption_cautions(estimate: Estimate) -> tuple[str, ...]:
    regression, study, design = estimate.regression, estimate.regression.study, estimate.regression.design
    if not study.outcome.has_assumption or not estimate.fits.converged.all():
        return ()
    coefficients, shares = estimate.fits.coefficients[0], study.survey.shares
    parts = design.matrix * np.where(estimate.unbounded, 0.0, coefficients)
    terms = dict(zip(study.covariates.labels, design.part(COVARIATES, parts).T, strict=True))
    for it in regression.each_curve():
        name = f"activity ({it.curve.label})" if it.curve.label else "activity"
        terms[name] = sum(design.part(term.name, parts).sum(axis=1) for term in (it.curve, it.total) if term)
    fitted = Fitted(0, design.matrix @ coefficients, study.response, shares, np.zeros(len(shares)), 0.0)
    varying = pd.DataFrame({name: part for name, part in terms.items() if part.any()})
    return study.outcome.assumption_notices(fitted, varying, study.survey) if varying.size else ()


def _uncorrected_cautions(regression: Regression) -> tuple[str, ...]:
    """Only a method that knows how its curves vary can correct one given another, or a bent function of one."""
    correction, notices = regression.correction, []
    method = correction.plan.settings.method
    if regression.splines and (paces := [it for it in regression.curves if it.correction.meaning != "amount"]):
        notices.append(
            caution(
                f"The curves of {listed(dict.fromkeys(it.correction.plan.measure for it in paces))} are a pace while "
                "moving, not an amount, so the dose-response is for the mean pace and not for a daily total. To model "
                "the amount, use zeros='valid'."
            )
        )
    if not all(it.model.converged for it in regression.curve_set.refinements):
        notices.append(
            caution(
                "The estimated distribution of true daily totals did not converge, so the dose-response is only "
                "roughly corrected for measurement error. Faulty monitors are a common cause; activity.screen() or "
                "--screen removes them."
            )
        )
    if correction.knows_variation or not correction.method.needs_replicates:
        return tuple(notices)
    if len(regression.curve_set.corrections) > 1:
        notices.append(
            caution(
                f"The method {method} corrects each curve separately. A person's curves are correlated, so each β is "
                "partly confounded by the other curves. Use method='pooled', which corrects them together."
            )
        )
    if regression.splines:
        notices.append(
            caution(
                f"The method {method} ignores the measurement error left in each subject's daily total, so the "
                "dose-response can look straighter than it is. Use method='pooled', which allows for that error."
            )
        )
    return tuple(notices)


def _confounding_cautions(regression: Regression) -> tuple[str, ...]:
    """Curves that ignore the covariates leave part of their effect to the covariates that go with them."""
    study, correction = regression.study, regression.correction
    weights, varying = study.survey.weights, np.ptp(study.given[study.survey.weights > 0], axis=0) > 0
    if correction.method.uses_covariates or not varying.any():
        return ()
    curve_set = regression.curve_set
    explained, p_value = max(
        _explained(it.levels[curve_set.rows], study.given, weights) for it in curve_set.corrections
    )
    if not (explained >= _LEAST_EXPLAINED and p_value < _BY_CHANCE):
        return ()
    return (
        caution(
            f"The covariates explain {explained:.0%} of the differences in activity between subjects, but the method "
            f"{correction.plan.settings.method} estimates the curves without them. Part of activity's effect is then "
            "credited to the covariates, which biases both β and θ. Use method='pooled', which allows for this."
        ),
    )


def _explained(values: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The adjusted R² of a weighted regression, and the p-value of its F test."""
    standard = Standardiser.learn(columns, weights).apply(columns)
    shares, fitted = weights / weights.sum(), np.count_nonzero(standard.any(axis=0))
    centred, freedom = values - shares @ values, effective_number(weights) - fitted - 1
    if freedom < 1 or (total := shares @ centred**2) <= 1e-20 * (shares @ values**2):
        return 0.0, 1.0
    share = min((((shares * centred) @ standard) ** 2).sum() / total, 1.0)
    return 1 - (1 - share) * (freedom + fitted) / freedom, float(stats.beta.sf(share, fitted / 2, freedom / 2))


def _hidden_difference_cautions(estimate: Estimate) -> tuple[str, ...]:
    """What is unknown of a curve joins the outcome's error. It grows with activity, and passes for a wider spread."""
    regression, middle = estimate.regression, len(estimate.fits.coefficients) // 2
    study, coefficients = regression.study, estimate.fits.coefficients[middle]
    if not study.outcome.follows_spread:
        return ()
    residuals, weights = study.response - regression.design.matrix @ coefficients, study.survey.weights
    deviation = robust_deviation(residuals, weights)
    if not deviation > 0:
        return ()
    unknown = 0.0
    for curve in regression.curves:
        # Scaled before anything is squared, which in the outcome's own units could overflow.
        slopes, correction = regression.design.part(curve.name, coefficients) / deviation, curve.correction
        own = correction.method.unknown_variance(
            correction.cohort.summaries, correction.layout, correction.result, slopes
        )
        if own is None:
            return ()
        unknown += own * np.average(curve.members, weights=weights)
    share = min(unknown, 1.0)
    if not share >= max(_LEAST_UNKNOWN, _UNKNOWN_TO_MATTER / np.sqrt(effective_number(weights))):
        return ()
    return (
        caution(
            f"Measurement error left in the curves makes up about {share:.0%} of the residual variance of "
            f"{study.model.outcome_name}. That can hide, or even reverse, how β differs between quantiles. To compare "
            "quantiles, use bezime.bayes.sample with model='density', or --bayes --model density."
        ),
    )
