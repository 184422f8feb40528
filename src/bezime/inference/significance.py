"""Tests about β. Each fits its null model, and flips the sign of each cluster's part of the score at random.

If β is zero the response has nothing to do with stage one. Under any other null model it has, so stage one's own
error joins what is flipped.
"""

from typing import NamedTuple

import numpy as np

from bezime.errors import InputError, notify, require_choice
from bezime.inference.hypotheses import HYPOTHESES, PROPORTIONAL, NestedModels, nest
from bezime.inference.regression import Estimate, Regression, for_each_imputation
from bezime.inference.rubin import between_imputations
from bezime.inference.stage_one_error import influences_through_response, stage_one_error
from bezime.inference.study import StudyData
from bezime.kernels.solvers.qr import REDUNDANT, qr_triangle
from bezime.outcomes.outcome import FittedTarget, Outcome, Scores
from bezime.terms.design import Design, FixedColumns
from bezime.threads import in_chunks

_SIGNS_AT_ONCE = 2**21
# With fewer replicates at once, a large cohort's time would go on fetching its scores from memory.
_FEWEST_AT_ONCE = 12


class NullHypothesis(NamedTuple):
    """What is tested: a key of `HYPOTHESES`, at one target and for one curve if those are named."""

    hypothesis: str = "zero"
    at: float | None = None
    """See `Outcome.under_test`."""
    curve: str | None = None
    """By default all."""


class SignFlipTest(NamedTuple):
    """A score test, whose p-value comes from a wild bootstrap with so many `replicates` of random signs."""

    null: NullHypothesis
    statistic: float
    p_value: float
    replicates: int
    seed: int


class _Parts(NamedTuple):
    """The statistic is the squared length of the `score`."""

    score: np.ndarray
    flipped: np.ndarray
    """A row for each independent part of it."""
    allowance: float = 1.0


def significance(estimate: Estimate, null: NullHypothesis, replicates: int, seed: int) -> SignFlipTest:
    regression = estimate.regression
    require_choice("hypothesis", null.hypothesis, [*HYPOTHESES, PROPORTIONAL])
    tested = regression.each_curve()
    if null.curve is not None:
        if null.hypothesis == "curves":
            raise InputError(
                "hypothesis='curves' compares all the curves, so it cannot be limited to one. Leave out curve=."
            )
        tested = [regression.named(null.curve)]
    nested = nest(estimate, null.hypothesis, tested)

    def parts_of(own: Estimate) -> _Parts:
        if null.hypothesis == "quantiles":
            return _between_targets(own.regression, nested, null.at)
        return _score_parts(own.regression, regression.outcome.under_test(null.at), nested, null.hypothesis)

    parts = _by_rubins_rules(for_each_imputation(parts_of, estimate.completed))
    return SignFlipTest(null, *_flip_signs(parts, replicates, seed), replicates, seed)


def _by_rubins_rules(each: list[_Parts]) -> _Parts:
    """The imputations' mean score, with rows whose cross-product is its covariance within and between them."""
    if len(each) == 1:
        return each[0]
    # Each has directions of its own, which are arbitrary up to a rotation. Turn them all to face as the first's do.
    decompositions = (np.linalg.svd(it.flipped.T @ each[0].flipped, full_matrices=False) for it in each)
    turns = [it.U @ it.Vh for it in decompositions]
    scores = np.stack([it.score @ turn for it, turn in zip(each, turns, strict=True)])
    flipped = np.stack([it.flipped @ turn for it, turn in zip(each, turns, strict=True)])
    common = flipped.mean(axis=0)
    rest = qr_triangle((flipped - common).reshape(-1, common.shape[1])) / np.sqrt(len(each))
    return _Parts(scores.mean(axis=0), np.vstack([common, rest, between_imputations(scores)]), each[0].allowance)


def _score_parts(regression: Regression, tested: Outcome, nested: NestedModels, hypothesis: str) -> _Parts:
    study, shares = regression.study, regression.study.survey.shares
    null, added = (regression.design.matrix @ shapes for shapes in nested)
    under_null = Design((FixedColumns("null", null),))
    coefficients, scores = tested.fit_for_test(under_null, study.response, study.survey.weights)
    directions, to_shapes = _beyond(null, added, scores, shares)
    if scores.are_ranks:
        # The statistic is then about chi-squared in a simple random sample, whatever the density.
        directions = directions * np.sqrt(shares @ scores.curvature)
    is_the_papers = hypothesis == "zero" and regression.is_plain and not regression.curve.penalised
    if tested.tests_size_of_beta and is_the_papers:
        # The paper's statistic, ∫ β̂², where β̂ is by least squares and so a sum over subjects too. It gives the
        # noisiest shapes the most weight, and so has far less power than the score statistic.
        functions = regression.beta(nested.added.T).T
        directions = directions @ to_shapes.T @ np.linalg.qr(functions / np.sqrt(len(functions))).R.T

    contributions = shares[:, None] * scores.contributions(directions)
    score, independent = contributions.sum(axis=0), contributions[:0]
    if nested.null[regression.design.from_activity].any():
        error = stage_one_error(regression, (nested.null @ coefficients)[None], [scores.curved(directions)])
        notify(*error.notices)
        contributions += error.influences[:, 0] - np.outer(shares, error.influences[:, 0].sum(axis=0))
        independent = error.root[:, 0]
    allowance = _small_sample_factor(study, null.shape[1]) if scores.are_ranks else 1.0
    return _Parts(score, np.vstack([study.survey.independent_parts(contributions), independent]), allowance)


def _between_targets(regression: Regression, nested: NestedModels, at: float | None) -> _Parts:
    """With a common β taken off the response, each target's score estimates the same error in that β. So they should
    agree. An error of stage one moves all targets alike too, and drops out."""
    study, axis, weights = regression.study, regression.outcome.axis, regression.study.survey.weights
    if axis is None or len(axis.values) == 1:
        raise InputError(
            f"This fit is of {regression.outcome.targets[0].name} alone, so there are no quantiles to compare. "
            "Fit two or more, as in quantiles=(0.1, 0.5, 0.9)."
        )
    if at is not None:
        raise InputError(
            "hypothesis='quantiles' compares all the fitted quantiles, so it cannot be limited to one. Leave the "
            "quantile out."
        )
    shares, each = study.survey.shares, [regression.outcome.under_test(value) for value in axis.values]
    null, added = (regression.design.matrix @ shapes for shapes in nested)
    directions, _ = _beyond(null, added, Scores(np.zeros(len(shares)), np.ones(len(shares))), shares)

    smaller = Design((FixedColumns("null", null),))
    larger = Design((FixedColumns("null", null), FixedColumns("added", directions)))
    # One target's β serves as the common one. With the mean of all, 8% of true hypotheses would be rejected.
    middle = each[np.abs(axis.values - 0.5).argmin()]
    common = larger.part("added", middle.fit(larger, regression.response, weights).coefficients[0])
    response = regression.response - directions @ common
    fits = [it.fit_for_test(smaller, response, weights) for it in each]
    errors = np.column_stack([scores.values / (shares @ scores.curvature) for _, scores in fits])
    to_differences = np.diff(np.eye(len(each)), axis=1) / (np.abs(errors).max() or 1.0)
    _, lengths, axes = np.linalg.svd(np.sqrt(shares)[:, None] * errors @ to_differences, full_matrices=False)
    to_standard = (
        np.sqrt(study.n_weighted) * to_differences @ axes[lengths > REDUNDANT].T / lengths[lengths > REDUNDANT]
    )

    def along_directions(by_target: np.ndarray) -> np.ndarray:
        return ((by_target @ to_standard)[:, :, None] * directions[:, None]).reshape(len(shares), -1)

    contributions = shares[:, None] * along_directions(errors)
    if regression.deconvolved is not None:
        # A rise in a subject's response moves a target's score only if they lie near that target.
        fitted = (FittedTarget(0, null @ coefficients, response, shares, 0 * shares, 0.0) for coefficients, _ in fits)
        densities = np.column_stack([it.scores(own).curvature for it, own in zip(each, fitted, strict=True)])
        sensitivity = along_directions(densities / (shares @ densities))
        contributions += np.reshape(influences_through_response(regression, [sensitivity]), contributions.shape)
    allowance = _small_sample_factor(study, null.shape[1])
    return _Parts(contributions.sum(axis=0), study.survey.independent_parts(contributions), allowance)


def _beyond(null: np.ndarray, added: np.ndarray, scores: Scores, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the `added` columns add to the `null` ones, in directions that are orthonormal under the loss's Hessian.

    Also added columns × directions: how each direction is made of them.
    """
    both = np.hstack([null, added])
    root = scores.hessian_root(both, shares)
    sizes = np.linalg.norm(root, axis=0)
    sizes = np.where(sizes > 0, sizes, np.inf)
    (of_null, of_added), (null, added) = (np.hsplit(it / sizes, [null.shape[1]]) for it in (root, both))
    explained = np.linalg.lstsq(of_null, of_added, rcond=REDUNDANT)[0]
    _, lengths, axes = np.linalg.svd(of_added - of_null @ explained, full_matrices=False)
    if not (lengths > REDUNDANT).any():
        raise InputError(
            "The subjects' curves do not differ in the way that this test needs, so there is no β to test. See the "
            "fit's notices for the likely cause."
        )
    mixing = axes[lengths > REDUNDANT].T / lengths[lengths > REDUNDANT]
    return (added - null @ explained) @ mixing, mixing / sizes[null.shape[1] :, None]


def _small_sample_factor(study: StudyData, fitted: int) -> float:
    """The usual factor by which a clustered variance allows for the coefficients that were fitted."""
    clusters = study.survey.n_clusters
    return clusters / (clusters - 1) * (study.n_weighted - 1) / (study.n_weighted - fitted)


def _flip_signs(parts: _Parts, replicates: int, seed: int) -> tuple[float, float]:
    """The statistic, and its p-value."""
    score, totals, allowance = parts
    observed = score @ score

    def count_as_large(some: slice) -> int:
        # One stream of random numbers, however the replicates are shared among threads.
        signs = np.random.Generator(np.random.PCG64(seed).advance(some.start * len(totals))).random(
            (some.stop - some.start, len(totals))
        )
        # Signs, where the paper writes Bernoulli(0.5): multipliers of 0 and 1 reject a true null far too often.
        np.copysign(1.0, np.subtract(signs, 0.5, out=signs), out=signs)
        return int((allowance * ((signs @ totals) ** 2).sum(axis=1) >= observed * (1 - 1e-10)).sum())

    as_large = sum(in_chunks(count_as_large, replicates, max(_SIGNS_AT_ONCE // len(totals), _FEWEST_AT_ONCE)))
    return float(observed), (1 + as_large) / (1 + replicates)
