"""Stage one's part in the sandwich and in tests. An error in the cohort's parameters moves every curve.

If it moves the subjects' predictors by m, the coefficients move by −H⁻¹ D' (w c m), in the symbols of `linearisation`,
and a test's score moves likewise. So each function here takes `sensitivities`: for each target, a matrix S of subjects
× quantities, such that the quantities (coefficients or scores) move by −S' (w m).
"""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bezime import devices
from bezime.data.recordings.mapped import allocate, release
from bezime.errors import caution
from bezime.inference.regression import Regression
from bezime.progress import progress_bar
from bezime.terms.curve import ActivityTerm
from bezime.terms.design import Design

_PERTURBATIONS = 24
# The share of a bootstrap's change in the weights that a perturbation makes, as in Fay's method.
_PERTURBED_BY = 0.5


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


# The refits are nearly all of the work, and the sandwich and every test of one fit need the same ones.
_PERTURBED: WeakKeyDictionary[Design, _Perturbed] = WeakKeyDictionary()


def stage_one_error(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> StageOneError:
    """At these targets × coefficients. It is in the `influences` where there is a formula, and else in the `root`."""
    subjects, shape = len(regression.study.ids), (len(sensitivities), sensitivities[0].shape[1])
    if regression.curve_set.is_conditional:
        return StageOneError(influences_through_curves(regression, coefficients, sensitivities), np.zeros((0, *shape)))
    if not regression.correction.result.population:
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


def perturb_stage_one(
    regression: Regression, coefficients: np.ndarray, sensitivities: Sequence[np.ndarray]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """For any method: a numerical derivative, from stage one alone with the subjects' weights disturbed.

    Given the days, the outcome's errors have a mean of zero, so this part is uncorrelated with the sampling part.
    """
    design, shares = regression.design, regression.study.survey.shares
    if design not in _PERTURBED:
        _PERTURBED[design] = _perturb(regression)
    (changes, unconverged), rows = _PERTURBED[design], []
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
