"""Several quantiles on one design: each alone, or outward from the middle so that none cross."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from bezime.kernels.solvers.interior_point import Penalty, Programme, check_loss
from bezime.kernels.solvers.preprocessing import Guess, minimise_all
from bezime.kernels.solvers.problem import Fits, Observations, RegressionProblem
from bezime.kernels.solvers.qr import whiten
from bezime.kernels.solvers.smoothing import choose_smoothing

# `Guess.subjects`, over the rows' effective number: for the working regression that chooses the smoothing, and for the
# cohort's fit as a guess at a replicate's.
_WORKING_FIT, _COHORTS_FIT = 4, 2


def corners(
    design: Float[ndarray, "row column"], shares: Float[ndarray, " row"], varied: Bool[ndarray, " column"]
) -> Float[ndarray, "corner column"]:
    """The `varied` columns all at their minima, then each alone at its maximum; the others stay at their means."""
    low, high = design.min(axis=0), design.max(axis=0)
    base = np.where(varied, low, shares @ design)
    return np.concatenate([base[None], base + np.diag(high - low)[varied]])


def fit_quantiles(
    problems: Sequence[RegressionProblem],
    quantiles: Float[ndarray, " quantile"],
    varied: Bool[ndarray, " column"] | None,
) -> list[Fits]:
    """Fit ascending `quantiles`: jointly, with corners in the `varied` columns, or each alone if that is None."""
    standardised = [_Standardised(problem, quantiles, varied) for problem in problems]
    solved = np.zeros((len(problems), len(quantiles), len(problems[0].wanted)))
    converged = np.zeros(solved.shape[:2], bool)

    # Of two quantiles equally near the median the lower is free; the rounding stops 0.3 and 0.7 from differing.
    middle = int(np.argmin(np.round(np.abs(quantiles - 0.5), 12)))
    for index in sorted(range(len(quantiles)), key=lambda index: abs(index - middle)):
        side = int(np.sign(index - middle))
        neighbours = list(solved[:, index - side])
        programmes = [it.programme(index, side, start) for it, start in zip(standardised, neighbours, strict=True)]
        optima = minimise_all(programmes, neighbours, [it.guess(index) for it in standardised])
        solved[:, index], converged[:, index] = zip(*optima, strict=True)
    return list(map(_Standardised.fits, standardised, solved, converged))


class _Standardised:
    """A problem as the solver sees it: whitened columns, and least-squares residuals of unit size as the response.

    The solver's tolerances are therefore relative.
    """

    def __init__(self, problem: RegressionProblem, quantiles: ndarray, varied: ndarray | None) -> None:
        self.data, self.near, self.quantiles = problem.data.only(problem.data.weights > 0), problem.near, quantiles
        (original, response, weights), penalty = self.data, problem.penalty
        shares = weights / weights.sum()
        self.whitened = whitened = whiten(original, shares, problem.wanted, penalty)

        self.least_squares = (shares * response) @ whitened.design
        self.baseline = whitened.design @ self.least_squares
        self.scale = float(shares @ np.abs(response - self.baseline))
        self.rows = Observations(whitened.design, self._scaled(response - self.baseline), shares)
        self.smoothing = [] if penalty is None else choose_smoothing(whitened, response, shares, penalty, quantiles)

        # The points at which a joint fit's quantiles may not cross: every subject, and the corners.
        self.points, self.importance = whitened.design[:0], shares[:0]
        if varied is not None:
            extremes = corners(original, shares, varied & whitened.kept) @ whitened.transform
            self.points = np.concatenate([whitened.design, extremes])
            self.importance = np.concatenate([shares, np.full(len(extremes), 0.01)])

    def programme(self, index: int, side: int, neighbour: ndarray) -> Programme:
        """The fit must lie above its `neighbour` if `side` is 1 and below it if -1. If it is 0 the fit is free."""
        imposed = slice(None if side else 0)
        points = side * self.points[imposed]
        constraints = Observations(points, points @ neighbour, self.importance[imposed])
        if not self.smoothing:
            return Programme(self.rows, constraints, self.quantiles[index])
        chosen = self.smoothing[index]
        penalty = Penalty(self.scale * chosen.penalty, -self._scaled(self.least_squares), self._scaled(chosen.width))
        return Programme(self.rows, constraints, chosen.level, penalty)

    def guess(self, index: int) -> Guess | None:
        subjects = 1 / (self.rows.weights @ self.rows.weights)
        if self.smoothing:
            return Guess(self._scaled(self.smoothing[index].fitted - self.baseline), _WORKING_FIT * subjects)
        if self.near is not None:
            return Guess(self._scaled(self.data.design @ self.near[index] - self.baseline), _COHORTS_FIT * subjects)
        return None

    def fits(self, solved: ndarray, converged: ndarray) -> Fits:
        design, response, shares = self.rows
        loss = self.scale * check_loss(response - solved @ design.T, self.quantiles[:, None]) @ shares
        coefficients = (self.least_squares + self.scale * solved) @ self.whitened.transform.T
        fits = Fits(coefficients, loss, converged, self.whitened.kept)
        if not self.smoothing:
            return fits
        effective_df, strength, width = np.array([(it.effective_df, it.strength, it.width) for it in self.smoothing]).T
        return fits._replace(effective_df=effective_df, strength=strength, width=width)

    def _scaled(self, values: Any) -> Any:
        """A fit by least squares that is exact leaves nothing to solve."""
        return values / self.scale if self.scale else values * 0.0
