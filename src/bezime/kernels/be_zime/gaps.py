"""Days that were only partly observed, which the paper does not have.

A gap is filled from the subject's own curve, fitted to all that was observed and shrunk towards the cohort's. The day
then counts in each score by the share of that score that it observed.

The fill is shrunk evenly, by one `fill_ratio`. Shrinking each score by its own ratio, as the final BLUP does, makes the
subject's system unsymmetric, and for some patterns of gaps singular.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bezime.kernels.arithmetic import divide
from bezime.kernels.be_zime.problem import DayData, DayScores
from bezime.kernels.blocks import map_blocks
from bezime.kernels.linear import solve_each, solve_padded
from bezime.kernels.random_intercept import VarianceComponents

# A day that barely touches a score would add a degree of freedom and almost no spread, as real minutes are
# correlated, and so flatter the reliability. Under this fraction of the usual share it is left out of the variances.
_SLIVER = 0.25
_FIRST_FILL_RATIO = 0.5
_LARGEST_FILL_RATIO = 1e4
# A roughness penalty on the cohort's curve. It is too slight to matter where there are data, but carries the curve
# level through hours that have none.
_STIFFNESS = 1e-6


class DayWeights(NamedTuple):
    """How much each subject and each day counts. It is the same in every round."""

    multiplicity: Float[Array, " subject"]
    day_weights: Float[Array, "subject day basis"]
    """In the variances: 1 for a whole day, and 0 for one that is absent or a sliver."""
    number_of_days: Float[Array, "subject basis"]
    """A partial day counts by its share."""
    observers: Float[Array, " basis"]
    """How many subjects observed any of each score."""
    missing: Float[Array, " basis"]
    """The share of each score that gaps took from the days with data."""
    coverage: Float[Array, "subject basis basis"] | None
    """`DayScores.coverage`, summed over days."""


class CompletedDays(NamedTuple):
    """Each subject's days, as if they were whole."""

    scores: Float[Array, "subject day basis"]
    number: Float[Array, "subject basis"]
    """J in the paper. A partial day counts by its share."""
    weighted_mean: Float[Array, "subject basis"]
    """The mean of the scores over days, each by its share."""
    plain_mean: Float[Array, "subject basis"]
    """The mean of the days with their gaps filled, each alike. Without gaps the two means are equal."""
    cohort_curve: Float[Array, " basis"] | None
    """The scores towards which the fills were shrunk. None if nothing was filled."""


def weigh_days(days: DayScores, multiplicity: Float[Array, " subject"]) -> DayWeights:
    number_of_days = days.share.sum(axis=1)
    usual_share = divide(multiplicity @ (days.share**2).sum(axis=1), multiplicity @ number_of_days)
    return DayWeights(
        multiplicity,
        day_weights=jnp.where(days.share >= _SLIVER * usual_share, days.share, 0.0),
        number_of_days=number_of_days,
        observers=multiplicity @ (number_of_days > 0),
        missing=1 - multiplicity @ number_of_days / (multiplicity @ _days_with_data(days)),
        coverage=None if days.coverage is None else days.coverage.sum(axis=1),
    )


def complete_days(
    problem: DayData,
    observed_scores: Float[Array, "subject day basis"],
    cohort: DayWeights,
    fill_ratio: Float[Array, ""],
) -> CompletedDays:
    """Fill the gaps of a cohort, around the cohort's curve at which the subjects' residuals add up to zero."""
    if cohort.coverage is None:
        return _whole_days(problem.days, observed_scores)
    systems = _solve_subjects(problem, observed_scores, cohort.coverage, fill_ratio)
    total = jnp.tensordot(cohort.multiplicity, systems, 1)
    equations = problem.gram @ total * (1 + fill_ratio) / cohort.multiplicity.sum()
    cohort_curve = solve_padded(equations[:, :-1] + _STIFFNESS * problem.roughness, equations[:, -1])
    return _filled_days(problem.days, observed_scores, systems, cohort_curve, fill_ratio)


def complete_new_days(
    problem: DayData,
    observed_scores: Float[Array, "subject day basis"],
    cohort_curve: Float[Array, " basis"],
    fill_ratio: Float[Array, ""],
) -> CompletedDays:
    """Fill the gaps of new subjects, around the curve of a cohort that has been fitted."""
    if problem.days.coverage is None:
        return _whole_days(problem.days, observed_scores)
    systems = _solve_subjects(problem, observed_scores, problem.days.coverage.sum(axis=1), fill_ratio)
    return _filled_days(problem.days, observed_scores, systems, cohort_curve, fill_ratio)


def with_joint_mean(models: VarianceComponents, days: CompletedDays) -> VarianceComponents:
    """Gaps couple the scores, so intercepts fitted one at a time need not make a sensible curve. The fill's do."""
    return models if days.cohort_curve is None else models._replace(mean=days.cohort_curve)


def choose_fill_ratio(
    last_ratios: Float[Array, " basis"], cohort: DayWeights, first_round: Bool[Array, ""]
) -> Float[Array, ""]:
    """The mean of the last round's variance ratios."""
    mean_ratio = last_ratios.sum() / (cohort.observers > 0).sum()
    return jnp.where(first_round, _FIRST_FILL_RATIO, jnp.minimum(mean_ratio, _LARGEST_FILL_RATIO))


def change_in_fill(
    days: DayScores, cohort: DayWeights, change_in_reliability: Float[Array, " basis"], first_round: Bool[Array, ""]
) -> Float[Array, ""]:
    """The fill depends on the last round's variances, so they must settle too, as far as there are gaps."""
    if days.coverage is None:
        return jnp.array(0.0)
    return jnp.where(first_round, jnp.inf, cohort.missing * jnp.abs(change_in_reliability)).max()


def _whole_days(days: DayScores, scores: Float[Array, "subject day basis"]) -> CompletedDays:
    number = days.share.sum(axis=1)
    mean = divide(scores.sum(axis=1), number)
    return CompletedDays(scores, number, weighted_mean=mean, plain_mean=mean, cohort_curve=None)


def _solve_subjects(
    problem: DayData, observed_scores: Array, coverage: Array, fill_ratio: Array
) -> Float[Array, "subject basis column"]:
    """For each subject, (I + fill_ratio C)⁻¹ times [C, total], where C is the coverage and total the summed scores."""
    totals = observed_scores.sum(axis=1)
    # Multiplied by the Gram matrix, the system is positive definite.
    right = jnp.einsum("kl,slc->skc", problem.gram, jnp.concatenate([coverage, totals[..., None]], axis=2))
    return map_blocks(solve_each, problem.gram + fill_ratio * right[..., :-1], right)


def _filled_days(
    days: DayScores, observed_scores: Array, systems: Array, cohort_curve: Array, fill_ratio: Array
) -> CompletedDays:
    fill = cohort_curve + fill_ratio * (systems[..., -1] - systems[..., :-1] @ cohort_curve)
    # How each day differs from the fill, over the part that was observed.
    departures = observed_scores - (days.coverage * fill[:, None, None, :]).sum(axis=3)
    number, total_departure = days.share.sum(axis=1), departures.sum(axis=1)
    return CompletedDays(
        # A partial day's departure, scaled up, stands for the whole day's, and is that much noisier.
        scores=fill[:, None] + divide(departures, days.share),
        number=number,
        weighted_mean=fill + divide(total_departure, number),
        plain_mean=fill + divide(total_departure, _days_with_data(days)[:, None]),
        cohort_curve=cohort_curve,
    )


def _days_with_data(days: DayScores) -> Array:
    return (days.share > 0).any(axis=2).sum(axis=1)
