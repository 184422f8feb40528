"""Studies whose estimates or bands mislead, although everything has converged."""

import numpy as np
import pandas as pd
from scipy import stats

from bezime.correction.conditioning import Standardiser
from bezime.correction.curves import Correction
from bezime.data.survey import effective_number, robust_deviation
from bezime.errors import caution, counted, listed
from bezime.inference.estimate import Estimate
from bezime.inference.linearisation import Linearised
from bezime.inference.regression import Regression
from bezime.inference.study import Study
from bezime.outcomes.outcome import Fitted
from bezime.terms.curve import Curve
from bezime.terms.term import COVARIATES

# A share of the variance of the curves' level.
_LEAST_EXPLAINED = 0.05
_BY_CHANCE = 0.001
# A term that rests on two subjects or clusters gives each about half of its variance.
_LARGEST_SHARE = 0.4
_FEWEST_PER_COEFFICIENT = 10
_FEWEST_CLUSTERS = 20
_LEAST_RELIABILITY = 0.5
# A variance estimated from so few has as many degrees of freedom, with which a 95% band covers under 90%.
_FEWEST_BEHIND_BETA = 5
_TIMES_CHECKED = 24
# Where people's levels differ by 30%, a standard deviation more activity widens the outcome by about 0.3 times the
# curves' share of its variance. That passes the standard error of such a change, 0.9 / √n, at a share of 3 / √n.
_LEAST_UNKNOWN, _UNKNOWN_TO_MATTER = 0.05, 3.0


def model_notices(estimate: Estimate) -> tuple[str, ...]:
    regression, study, coefficients = estimate.regression, estimate.regression.study, estimate.coefficients_used
    return (
        *_confounding_notices(regression),
        *_uncorrected_notices(regression),
        *_hidden_difference_notices(estimate),
        *study.outcome.size_cautions(study.response, study.survey.weights, coefficients),
        *_small_group_cautions(study, coefficients),
        *_assumption_notices(estimate),
    )


def _small_group_cautions(study: Study, coefficients: float) -> list[str]:
    """Each group has a level, and its share of the coefficients that are not the covariates'."""
    groups, notices = study.each_group(), list[str]()
    for group, members in groups:
        own = 1 + max(coefficients - study.covariates.width, 0) / len(groups)
        notices += study.outcome.size_cautions(study.response, study.survey.weights * members, own, f" with {group}")
    return notices


def _assumption_notices(estimate: Estimate) -> tuple[str, ...]:
    regression, study, design = estimate.regression, estimate.regression.study, estimate.regression.design
    if not study.outcome.has_assumption or not estimate.fits.converged.all():
        return ()
    coefficients, shares = estimate.fits.coefficients[0], study.survey.weights / study.survey.weights.sum()
    parts = design.matrix * np.where(estimate.unbounded, 0.0, coefficients)
    terms = dict(zip(study.covariates.labels, design.part(COVARIATES, parts).T, strict=True))
    for it in regression.each_curve():
        name = f"activity ({it.curve.label})" if it.curve.label else "activity"
        terms[name] = sum(design.part(term.name, parts).sum(axis=1) for term in (it.curve, it.total) if term)
    fitted = Fitted(0, design.matrix @ coefficients, study.response, shares, np.zeros(len(shares)), 0.0)
    varying = pd.DataFrame({name: part for name, part in terms.items() if part.any()})
    return study.outcome.assumption_notices(fitted, varying, study.survey) if varying.size else ()


def _uncorrected_notices(regression: Regression) -> tuple[str, ...]:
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


def _confounding_notices(regression: Regression) -> tuple[str, ...]:
    """Curves that ignore the covariates leave part of their effect to the covariates that go with them."""
    study, correction = regression.study, regression.correction
    weights, varying = study.survey.weights, np.ptp(study.given[study.survey.weights > 0], axis=0) > 0
    if correction.method.uses_covariates or not varying.any():
        return ()
    curve_set = regression.curve_set
    explained, p_value = max(
        _explained(_levels(it)[curve_set.rows], study.given, weights) for it in curve_set.corrections
    )
    if not (explained >= _LEAST_EXPLAINED and p_value < _BY_CHANCE):
        return ()
    return (
        caution(
            f"The covariates explain {explained:.0%} of the differences in activity between subjects, but the method "
            f"{correction.plan.settings.method} corrects the curves without them. Part of activity's effect is then "
            "credited to the covariates, which biases both β and θ. Use method='pooled', which allows for this."
        ),
    )


def _levels(correction: Correction) -> np.ndarray:
    coordinates, expansion = correction.result.subjects.coordinates, correction.expansion
    return coordinates.mean(axis=1) if expansion is None else coordinates @ expansion.mean(axis=0)


def _explained(values: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The adjusted R² of a weighted regression, and the p-value of its F test."""
    standard = Standardiser.learn(columns, weights).apply(columns)
    shares, fitted = weights / weights.sum(), np.count_nonzero(standard.any(axis=0))
    centred, freedom = values - shares @ values, effective_number(weights) - fitted - 1
    if freedom < 1 or (total := shares @ centred**2) <= 1e-20 * (shares @ values**2):
        return 0.0, 1.0
    share = min((((shares * centred) @ standard) ** 2).sum() / total, 1.0)
    return 1 - (1 - share) * (freedom + fitted) / freedom, float(stats.beta.sf(share, fitted / 2, freedom / 2))


def _hidden_difference_notices(estimate: Estimate) -> tuple[str, ...]:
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


def sandwich_cautions(estimate: Estimate, parts: list[Linearised]) -> tuple[str, ...]:
    study, fits = estimate.regression.study, estimate.fits
    notices = [*study.outcome.band_cautions(study.response, study.survey.weights), *lone_term_cautions(study)]
    subjects = effective_number(study.survey.weights)
    coefficients = estimate.coefficients_used
    if subjects < _FEWEST_PER_COEFFICIENT * coefficients:
        notices.append(
            caution(
                f"The sandwich intervals may be too narrow: they assume a large sample, and in effect {subjects:.0f} "
                f"subjects are few for {coefficients:.0f} coefficients. Check them with the bootstrap."
            )
        )
    clusters = len(np.unique(study.survey.clusters[study.survey.weights > 0]))
    if study.survey.columns.clusters and clusters < _FEWEST_CLUSTERS:
        notices.append(
            caution(
                f"With only {counted(clusters, 'cluster')}, the sandwich intervals tend to be too narrow. Check them "
                "with the bootstrap."
            )
        )
    curves = estimate.regression.curves
    known = [np.asarray(it.correction.result.reliability).max() for it in curves if it.correction.knows_variation]
    if known and (best := min(known)) < _LEAST_RELIABILITY:
        notices.append(
            caution(
                f"The days say little about each subject's usual activity: its reliability is at most {best:.2f}. β "
                "then tends to be too close to zero, and its confidence bands do not allow for that. Only more days "
                "for each subject can remedy this."
            )
        )
    if not all(estimate.regression.design.part(curve.name, fits.kept).all() for curve in curves):
        notices.append(
            caution(
                "Part of β could not be estimated, and is held at zero, with no error. Its confidence bands are "
                "therefore too narrow in those hours. Narrow the window, or lower n_basis."
            )
        )
    for curve in curves:
        notices += _thin_hours_cautions(estimate.regression, curve, parts[len(parts) // 2])
    if not (estimate.regression.curve_set.converged and fits.converged.all()):
        notices.append(caution("The fit did not converge, so its sandwich intervals cannot be trusted."))
    return tuple(notices)


def _thin_hours_cautions(regression: Regression, curve: Curve, part: Linearised) -> tuple[str, ...]:
    """Where few people move, as at night, β follows those few so closely that their residuals hide its error."""
    design, clock = regression.design, regression.correction.plan.clock
    step = -(-clock.length // _TIMES_CHECKED)
    middles = np.minimum(np.arange(0, clock.length, step) + step // 2, clock.length - 1)
    to_beta = design.part(curve.name, part.bread) @ curve.basis[middles].T
    matrix, weights = design.matrix, regression.study.survey.weights
    if regression.outcome.is_relative:
        matrix = matrix - np.average(matrix, axis=0, weights=weights)
    # How far each subject's outcome pulls β at each of those times. Its square is their part in β's variance.
    by_time = (weights * (matrix @ column) for column in to_beta.T)
    thin = np.array([pulls.any() and effective_number(pulls**2) < _FEWEST_BEHIND_BETA for pulls in by_time])
    if not thin.any():
        return ()
    hours = listed(clock.spans(thin.repeat(step)[: clock.length]))
    whose = f" for {curve.label}" if curve.label else ""
    return (
        caution(
            f"In {hours}, β{whose} rests on fewer than {_FEWEST_BEHIND_BETA} subjects in effect, so its sandwich "
            "intervals can be far too narrow there. Check them with the bootstrap, or choose a window without those "
            "hours."
        ),
    )


def lone_term_cautions(study: Study) -> tuple[str, ...]:
    """A sum of squared scores cannot see the noise of a subject or a cluster that has a coefficient to itself."""
    if not study.covariates.labels:
        return ()
    root = np.sqrt(study.survey.weights)[:, None]
    design = root * study.covariates.columns
    if study.outcome.is_relative:
        design = np.hstack([design, root])
    variances = study.survey.by_cluster((root * np.linalg.pinv(design / np.linalg.norm(design, axis=0)).T) ** 2)
    lone = (variances.max(axis=0) > _LARGEST_SHARE * variances.sum(axis=0))[: study.covariates.width]
    if not lone.any():
        return ()
    return (
        caution(
            f"The confidence intervals of {listed(np.array(study.covariates.labels)[lone])} rest on one or two "
            f"{'clusters' if study.survey.columns.clusters else 'subjects'}, and are too narrow. Merge rare "
            "categories, or do not report these intervals."
        ),
    )
