"""Stage one's part in the sandwich and in tests. An error in the cohort's parameters moves every curve.

If it moves the subjects' predictors by m, the coefficients move by −H⁻¹ D' (w c m), in the symbols of `linearisation`,
and a test's score moves likewise. So each function here takes `sensitivities`: for each target, a matrix S of subjects
× quantities, such that the quantities (coefficients or scores) move by −S' (w m).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bezime import devices
from bezime.correction.curves import measurement_model_of
from bezime.correction.measurement_model import Linearised, ParameterError
from bezime.correction.recalibration import least_squares_root
from bezime.data.recordings.mapped import allocate, release
from bezime.errors import caution
from bezime.inference.regression import Regression
from bezime.progress import progress_bar
from bezime.terms.curve import ActivityTerm
from bezime.terms.curve_set import CurveSet
from bezime.terms.design import Design

_PERTURBATIONS = 24
# The share of a bootstrap's change in the weights that a perturbation makes, as in Fay's method.
_PERTURBED_BY = 0.5
# In standard errors, for a derivative. A smaller one would let rounding error into the bands.
_NUDGE = 2e-2


class StageOneError(NamedTuple):
    influences: np.ndarray
    """Subjects × targets × quantities, to add to the subjects' own."""
    root: np.ndarray
    """Rows × targets × quantities, whose cross-product is a further, independent part of the covariance."""
    notices: tuple[str, ...] = ()


class _Perturbed(NamedTuple):
    changes: np.ndarray
    """Perturbations × subjects × the design's columns from activity: how far each entry moved."""
    unconverged: int


# The refits are nearly all of the work, and the sandwich, the tests and the imputations of one fit need the same ones.
_PERTURBED: WeakKeyDictionary[CurveSet, _Perturbed] = WeakKeyDictionary()


def stage_one_error(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> StageOneError:
    """At these targets × coefficients. It is in the `influences` where there is a formula, and else in the `root`."""
    subjects, shape = len(regression.study.ids), (len(sensitivities), sensitivities[0].shape[1])
    if regression.curve_set.is_conditional:
        influences = influences_through_curves(regression, coefficients, sensitivities)
        for error, effects in _effects_of_parameters(regression, coefficients, sensitivities):
            influences += np.tensordot(regression.study.survey.shares[:, None] * error.influence, effects, 1)
        return StageOneError(influences, _of_stated_values(regression, coefficients, sensitivities))
    if not any(it.method.depends_on_cohort(it.cohort.summaries, it.result) for it in regression.curve_set.corrections):
        return StageOneError(np.zeros((subjects, *shape)), np.zeros((0, *shape)))
    return StageOneError(np.zeros((subjects, *shape)), *perturb_stage_one(regression, coefficients, sensitivities))


def influences_through_curves(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> np.ndarray:
    """Subjects × targets × quantities, by stacking the estimating equations of the two stages.

    Subject i's term tᵢ of the equation in `correction.recalibration` moves their group's predictors by m = D G⁻¹ tᵢ wᵢ,
    where D has that equation's regressors and G is their Gram matrix. So their influence is −wᵢ tᵢ' G⁻¹ D' diag(w) S.
    """
    design, calibration = regression.design, regression.curve_set.calibration()
    shares = calibration.shares
    influences = np.zeros((len(shares), len(sensitivities), sensitivities[0].shape[1]))
    for activity in range(len(calibration.models)):
        terms = [term for term in design.terms if isinstance(term, ActivityTerm) and term.activity == activity]
        found = [term.gradient(design.part(term.name, coefficients)) for term in terms]
        # One pass over the days serves all the activity's terms and targets.
        along_row, offset = calibration.terms(activity, np.vstack([it.direction for it in found]))
        for row, (index, target) in enumerate(np.ndindex(len(terms), len(sensitivities))):
            root, counted = calibration.roots[terms[index].group], shares * found[index].factor[target]
            per_term = root @ (root.T @ (calibration.regressors.T * counted @ sensitivities[target]))  # G⁻¹ D' w S
            own = calibration.by_subject(along_row[:, row], offset[:, row]) @ per_term
            influences[:, target] -= (shares * terms[index].members)[:, None] * own
    return influences


def influences_through_response(regression: Regression, sensitivities: Sequence[np.ndarray]) -> np.ndarray | float:
    """Subjects × targets × quantities, through the working model by which the response was deconvolved."""
    if (found := regression.deconvolved) is None:
        return 0.0
    shares = regression.study.survey.shares
    effects = np.stack([found.gradient.T * shares @ it for it in sensitivities], axis=1)
    return np.tensordot(shares[:, None] * found.influence, effects, 1)


def beyond_resampling(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> np.ndarray:
    """A root of the errors that a bootstrap replicate does not repeat."""
    parts = (_of_stated_values, distribution_error)
    return np.concatenate([part(regression, coefficients, sensitivities) for part in parts])


def distribution_error(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> np.ndarray:
    """A root of what a spline owes to the estimated distribution of true totals.

    That is learnt from the days, given which the outcome's errors have a mean of zero. So this part is independent.
    """
    curve_set, survey, rows = regression.curve_set, regression.study.survey, []
    distributions = [it.distribution for it in curve_set.total_posteriors] if regression.splines else []
    for activity, distribution in enumerate(distributions):
        error = measurement_model_of(curve_set.corrections[activity]).distribution_error(distribution)
        for change in () if error is None else error.root(survey):
            others = [it.moved(_NUDGE * change) if it is distribution else it for it in distributions]
            moved = curve_set.with_total_posteriors(others)
            terms = (
                replace(it, curve_set=moved) if isinstance(it, ActivityTerm) else it for it in regression.design.terms
            )
            moves = coefficients @ (Design(tuple(terms)).matrix - regression.design.matrix).T / _NUDGE
            rows.append([(survey.shares * move) @ it for move, it in zip(moves, sensitivities, strict=True)])
    return np.reshape(rows, (-1, len(sensitivities), sensitivities[0].shape[1]))


def passing_error(regression: Regression, coefficients: np.ndarray) -> np.ndarray:
    """A root of what any fit's coefficients owe to the error in how much of a recording is taken to last.

    That moves the predictors along the design's own columns, so least squares tells what it does under any loss.
    """
    matrix, survey = regression.design.matrix, regression.study.survey
    root = least_squares_root(matrix, survey.shares)
    effects = _effects_of_parameters(regression, coefficients, [matrix @ root @ root.T] * len(coefficients))
    rows = [np.tensordot(Linearised(coefficients, *error[2:]).root(survey), effect, 1) for error, effect in effects]
    return np.concatenate([np.zeros((0, *coefficients.shape)), *rows])


def _of_stated_values(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> np.ndarray:
    """One row, since a repeatability that is stated for several activities errs alike for all."""
    root = np.zeros((1, len(sensitivities), sensitivities[0].shape[1]))
    if not (regression.curve_set.is_conditional and regression.correction.plan.settings.repeatability_se):
        return root[:0]
    for error, effects in _effects_of_parameters(regression, coefficients, sensitivities):
        root += np.tensordot(error.outside, effects, 1)
    return root


def _effects_of_parameters(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> Iterator[tuple[ParameterError, np.ndarray]]:
    """For each activity, parameters × targets × quantities: what a unit more of each shared parameter does."""
    design, shares = regression.design, regression.study.survey.shares
    for activity, error in enumerate(regression.curve_set.parameter_errors):
        if error is None:
            continue
        moves = np.zeros((len(error.moves), *coefficients.shape[:1], len(shares)))
        for term in design.terms:
            if isinstance(term, ActivityTerm) and term.activity == activity:
                direction, factor = term.gradient(design.part(term.name, coefficients))
                moves += (error.departures @ (error.moves @ direction.T)).mT * factor
        yield error, -np.einsum("pts,tsq->ptq", moves * shares, sensitivities)


def perturb_stage_one(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """For any method: a numerical derivative, from stage one alone with the subjects' weights disturbed.

    Given the days, the outcome's errors have a mean of zero, so this part is uncorrelated with the sampling part.
    """
    design, shares = regression.design, regression.study.survey.shares
    if regression.curve_set not in _PERTURBED:
        _PERTURBED[regression.curve_set] = _perturb(regression)
    (changes, unconverged), rows = _PERTURBED[regression.curve_set], []
    for change in changes:
        moves = coefficients[:, design.from_activity] @ change.T
        rows.append([(shares * move) @ sensitivity for move, sensitivity in zip(moves, sensitivities, strict=True)])
        release(change)

    notice = caution(
        f"The sandwich intervals are approximate: the measurement-error correction did not converge in {unconverged} "
        f"of the {_PERTURBATIONS} refits that estimate its uncertainty. Raise max_iter."
    )
    return np.array(rows) / (_PERTURBED_BY * np.sqrt(_PERTURBATIONS)), (notice,) if unconverged else ()


def _perturb(regression: Regression) -> _Perturbed:
    design, moving = regression.design, regression.design.from_activity
    before, unconverged = design.matrix[:, moving], 0
    changes = allocate((_PERTURBATIONS, *before.shape), before.dtype)
    multiplicities = (1 + _PERTURBED_BY * (regression.resample(0, it) - 1) for it in range(_PERTURBATIONS))
    with progress_bar(_PERTURBATIONS, "Sandwich", True) as bar, devices.alone():
        replicates = regression.curve_set.resampled(multiplicities, near_one=True)
        for change, replicate in zip(changes, replicates, strict=True):
            change[:] = design.rebuilt(replicate, design.wanted).columns[:, moving] - before
            release(change)
            unconverged += not replicate.converged
            bar.update()
    return _Perturbed(changes, unconverged)
