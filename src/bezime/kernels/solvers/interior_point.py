"""Weighted quantile regression under linear inequalities, by the Frisch–Newton interior point method.

This is Mehrotra's predictor–corrector on the linear programme of Portnoy and Koenker (1997), with the constraints of
Koenker and Ng (2005). Weights multiply the barrier as well as the loss, so a weight of 2 follows the very path of a
repeated row. Columns should be of like scale: `whitening` sees to that.

Programmes are solved in stacks, along a first axis, because a small one alone would cost mostly Python's overhead.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from bezime.kernels.solvers.problem import Observations

EXACT_GAP = 1e-12
_BOLD_STEPS = 40
_MOST_STEPS = 300
_TO_BOUNDARY = 0.9995


class Penalty(NamedTuple):
    """Half the quadratic form in the coefficients' distance from the centre."""

    matrix: Float[ndarray, "column column"]
    centre: Float[ndarray, " column"]
    width: float
    """The check loss is averaged over residuals within half of this, which rounds its kink."""


class Programme(NamedTuple):
    """Minimise the weighted check loss of the data, plus any penalty, under the constraints. Weights are positive."""

    data: Observations
    constraints: Observations
    quantile: float
    penalty: Penalty | None = None

    @property
    def width(self) -> float:
        return 0.0 if self.penalty is None else self.penalty.width


class Optimum(NamedTuple):
    coefficients: Float[ndarray, " column"]
    converged: bool


class _Point(NamedTuple):
    """A row for each programme. Each entry of `primal` is complementary to the entry of `dual` in the same place."""

    coefficients: ndarray
    primal: ndarray
    """End to end: the residuals' positive parts, their negative parts, and the constraints' slack."""
    dual: ndarray
    """End to end: one minus the rank scores, the rank scores, and the constraints' multipliers."""


def check_loss(
    residuals: Float[ndarray, "*shape"], quantile: float | Float[ndarray, "..."]
) -> Float[ndarray, "*shape"]:
    return residuals * (quantile - (residuals < 0))


def minimise(programmes: Sequence[Programme], starts: Sequence[ndarray], gap: float = EXACT_GAP) -> list[Optimum]:
    """Each from its own start, to this duality `gap`. A column of zeros keeps its starting coefficient.

    Either all the programmes have constraints or none has, and likewise a penalty.
    """
    coefficients, converged = np.array(starts, float), np.zeros(len(programmes), bool)
    stack, unfinished = _stack(programmes), np.arange(len(programmes))
    point = stack.first_point(coefficients.copy())
    # A step that overflows ends that programme's search, which then reports that it did not converge.
    with np.errstate(all="ignore"):
        for steps in range(_MOST_STEPS):
            point = stack.step(point, bold=steps < _BOLD_STEPS)
            remaining = stack.gap(point)
            sound = np.isfinite(remaining)
            coefficients[unfinished[sound]] = point.coefficients[sound]
            if (remaining < gap).any():
                feasible = np.abs(stack.violation(point)).max(axis=1, initial=0.0) < 1e-10
                converged[unfinished] = (remaining < gap) & feasible
            if not (going := sound & ~converged[unfinished]).any():
                break
            if not going.all():
                unfinished = unfinished[going]
                stack, point = _Stack(*(part[going] for part in stack)), _Point(*(part[going] for part in point))
    return list(map(Optimum, coefficients, converged.tolist()))


class _Stack(NamedTuple):
    """Programmes of one size, and the steps along their central paths. The data's rows come before the constraints'."""

    columns: Float[ndarray, "programme column row"]
    weights: Float[ndarray, "programme row"]
    shares: Float[ndarray, "programme entry"]
    """Of each complementary product in the duality gap."""
    response: Float[ndarray, "programme observation"]
    bounds: Float[ndarray, "programme constraint"]
    quantile: Float[ndarray, "programme 1"]
    width: Float[ndarray, "programme 1"]
    matrix: Float[ndarray, "programme column column"]
    centre: Float[ndarray, "programme column"]
    penalised: Bool[ndarray, "programme 1"]

    def parts(self, entries: ndarray) -> tuple[ndarray, ndarray, ndarray]:
        """The three parts of a `_Point`'s primal or dual, as views."""
        rows = self.response.shape[1]
        return entries[:, :rows], entries[:, rows : 2 * rows], entries[:, 2 * rows :]

    def first_point(self, start: ndarray) -> _Point:
        fitted, constrained = np.hsplit(np.vecmat(start, self.columns), [self.response.shape[1]])
        residuals = self.response - fitted - self.width * (0.5 - self.quantile)
        slack = np.maximum(constrained - self.bounds, 0) + 1.0
        primal = _joined(np.maximum(residuals, 0) + 0.1, np.maximum(-residuals, 0) + 0.1, slack)
        rest = np.broadcast_to(self.quantile, residuals.shape)
        return _Point(start, primal, _joined(rest, 1 - rest, 0.01 / slack))

    def gap(self, point: _Point) -> ndarray:
        return np.vecdot(self.shares, point.primal * point.dual)

    def violation(self, point: _Point) -> ndarray:
        constrained = point.coefficients[:, None] @ self.columns[..., self.response.shape[1] :]
        return constrained[:, 0] - self.bounds - self.parts(point.primal)[2]

    def step(self, point: _Point, bold: bool) -> _Point:
        direction = self.newton(point)
        predictor = direction(-point.primal)
        reaches = _reach(point.primal, predictor.primal), _reach(point.dual, predictor.dual)
        now = self.gap(point)
        centre = now * (self.gap(self.advance(point, predictor, *reaches)) / now) ** 3
        correction = predictor.primal * predictor.dual
        if not bold:
            # Mehrotra's correction can cycle for ever after a predictor that was cut short. Scaled by the steps that
            # were really possible, it cannot outweigh the centring.
            correction *= reaches[0] * reaches[1]
        change = direction((centre[:, None] - correction) / point.dual - point.primal)
        return self.advance(point, change, _reach(point.primal, change.primal), _reach(point.dual, change.dual))

    def newton(self, point: _Point) -> Callable[[ndarray], _Point]:
        """From aims to the Newton step that changes each complementary product by its aim times its dual."""
        rows, ratios, violated = self.response.shape[1], point.primal / point.dual, self.violation(point)
        (above, below, slack), (_, ranks, multipliers) = self.parts(ratios), self.parts(point.dual)
        # How far each row's rank score, and then each constraint's multiplier, moves with its fitted value.
        curvature = 1 / _joined(above + below + self.width, slack)
        scores = _joined(ranks - (1 - self.quantile), multipliers)
        restoring = np.matvec(self.matrix, self.centre - point.coefficients)
        hessian = (self.columns * (self.weights * curvature)[:, None]) @ self.columns.mT + self.matrix
        # Where the optimum is a whole edge the matrix tends to a singular one.
        diagonal = np.einsum("pcc->pc", hessian)
        diagonal += 1e-14 * diagonal + (diagonal == 0)

        def direction(aims: ndarray) -> _Point:
            for_above, for_below, for_slack = self.parts(aims)
            pull = _joined(for_below - for_above, for_slack - violated)
            gradient = (self.columns @ (self.weights * (scores + curvature * pull))[..., None])[..., 0] + restoring
            move = _solve(hessian, gradient)
            fitted = (move[:, None] @ self.columns)[:, 0]
            changes = curvature * (pull - fitted)
            dual = _joined(-changes[:, :rows], changes)
            primal = aims - ratios * dual
            self.parts(primal)[2][:] = fitted[:, rows:] + violated
            return _Point(move, primal, dual)

        return direction

    def advance(self, point: _Point, change: _Point, primal: ndarray, dual: ndarray) -> _Point:
        if self.penalised[0]:
            # The penalty puts the coefficients into the dual equations, which unequal steps would then break.
            primal = dual = np.minimum(primal, dual)
        return _Point(
            point.coefficients + primal * change.coefficients,
            point.primal + primal * change.primal,
            point.dual + dual * change.dual,
        )


def _stack(programmes: Sequence[Programme]) -> _Stack:
    data = _of_one_length([programme.data for programme in programmes])
    constraints = _of_one_length([programme.constraints for programme in programmes])
    columns, weights = _joined(data.design, constraints.design).mT, _joined(data.weights, constraints.weights)
    shares, size = _joined(data.weights, weights), columns.shape[1]
    penalties = [it.penalty or Penalty(np.zeros((size, size)), np.zeros(size), 0.0) for it in programmes]
    matrix, centre, width = map(np.array, zip(*penalties, strict=True))
    return _Stack(
        np.ascontiguousarray(columns),
        weights,
        shares / shares.sum(axis=1, keepdims=True),
        data.response,
        constraints.response,
        np.array([[it.quantile] for it in programmes]),
        width[:, None],
        matrix,
        centre,
        np.array([[it.penalty is not None] for it in programmes]),
    )


def _of_one_length(tables: list[Observations]) -> Observations:
    """Stacked. A shorter table repeats its last row, whose weight is shared among the copies, and so keeps its path."""
    longest, padded = max(len(table.weights) for table in tables), []
    for table in tables:
        if (length := len(table.weights)) < longest:
            table = table.only(np.minimum(np.arange(longest), length - 1))
            table.weights[length - 1 :] /= longest - length + 1
        padded.append(table)
    return Observations(*map(np.array, zip(*padded, strict=True)))


def _joined(*parts: ndarray) -> ndarray:
    return np.concatenate(parts, axis=1)


def _reach(values: ndarray, changes: ndarray) -> Float[ndarray, "programme 1"]:
    """The longest step, up to 1, that keeps `values` positive."""
    return _TO_BOUNDARY / np.maximum(-(changes / values).min(axis=1, keepdims=True), _TO_BOUNDARY)


def _solve(matrices: ndarray, right: ndarray) -> ndarray:
    """NaN where rounding has left a matrix singular."""
    try:
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        if len(right) == 1:
            return np.full_like(right, np.nan)
        return np.concatenate([_solve(matrices[[each]], right[[each]]) for each in range(len(right))])
