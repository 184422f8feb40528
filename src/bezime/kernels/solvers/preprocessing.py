"""A large quantile regression as a small one, by Portnoy and Koenker's (1997) preprocessing.

Only the rows near the fit decide it; of the others it matters only on which side they lie. So from a guess, those far
above are pooled into one row and those far below into another, and the constraints that are far from binding are set
aside. If the solution leaves every pooled row on its side and breaks no constraint, it solves the whole problem.
Otherwise the rows and constraints at fault are put back. A poor guess therefore costs time, and never accuracy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.solvers.interior_point import EXACT_GAP, Optimum, Programme, minimise
from bezime.kernels.solvers.problem import Observations

# With fewer rows the time goes on overheads, which a smaller problem would not save.
_FEWEST_ROWS = 1000
_ROUGH_GAP = 1e-4
# The rows that stay separate lie within about so many standard errors of the guess.
_MARGIN = 2.5
_CONSTRAINTS_PER_COLUMN = 4


class Guess(NamedTuple):
    fitted: Float[ndarray, " row"]
    subjects: float
    """It is about as far from the solution as a fit to so many subjects is from the truth."""


def minimise_all(
    programmes: Sequence[Programme], starts: Sequence[ndarray], guesses: Sequence[Guess | None]
) -> list[Optimum]:
    """As `minimise`, for whitened designs: small programmes all at once, and large ones each by way of a small one."""
    if all(len(programme.data.weights) <= _FEWEST_ROWS for programme in programmes):
        return minimise(programmes, starts)
    return list(map(_minimise_large, programmes, starts, guesses))


def _minimise_large(
    programme: Programme, start: Float[ndarray, " column"], guess: Guess | None = None, gap: float = EXACT_GAP
) -> Optimum:
    """Without a `guess`, a fit to a sample of the rows gives one."""
    data, constraints = programme.data, programme.constraints
    rows, columns = data.design.shape
    sample_size = int((rows * columns) ** (2 / 3) / 2)
    if rows <= _FEWEST_ROWS or (guess is None and 3 * sample_size > rows):
        return minimise([programme], [start], gap)[0]

    # In a whitened design a fitted value's standard error is in proportion to the length of its row.
    lengths = _lengths(data.design)
    if guess is None:
        sampled = programme._replace(data=_sample(data, lengths, sample_size))
        guess = Guess(data.design @ _minimise_large(sampled, start, gap=_ROUGH_GAP).coefficients, sample_size)
    residuals = data.response - guess.fitted
    distances = (np.abs(residuals) - programme.width / 2) / lengths
    # Keep separate the rows inside the rounded kink, those that the guess's error could put on the wrong side, and
    # some more for each column. A fitted quantile's rank has the standard error `spread`, as a share of the rows.
    spread = np.sqrt(programme.quantile * (1 - programme.quantile) * columns / guess.subjects)
    size = int(np.count_nonzero(distances <= 0) + 2 * _MARGIN * spread * rows + 10 * columns)

    start = start + (data.weights * (guess.fitted - data.design @ start)) @ data.design / data.weights.sum()
    reach, batch = _lengths(constraints.design), _CONSTRAINTS_PER_COLUMN * columns
    separate = _smallest(distances, size)
    imposed = _smallest((constraints.design @ start - constraints.response) / reach, batch)
    while not (separate.all() and imposed.all()):
        above, below = ~separate & (residuals > 0), ~separate & (residuals <= 0)
        reduced = programme._replace(data=_pooled(data, separate, above, below), constraints=constraints.only(imposed))
        if not (optimum := minimise([reduced], [start], gap)[0]).converged:
            break

        left = data.response - data.design @ optimum.coefficients
        edge = programme.width / 2 - gap
        misplaced = (above & (left < edge)) | (below & (left > -edge))
        slack = np.where(imposed, np.inf, constraints.design @ optimum.coefficients - constraints.response)
        if not misplaced.any() and (slack >= 0).all():
            return optimum

        if (slack < 0).any():
            imposed, batch = imposed | _smallest(slack / reach, batch), 2 * batch
        # Many rows on the wrong side show that the band was too narrow, and say little about which rows matter.
        if 4 * np.count_nonzero(misplaced) < size:
            separate |= misplaced
        else:
            size *= 2
            separate |= _smallest(distances, size)
    return minimise([programme], [start], gap)[0]


def _lengths(design: ndarray) -> ndarray:
    return np.sqrt(np.einsum("rc,rc->r", design, design)) + 1e-300


def _smallest(values: ndarray, number: int) -> ndarray:
    """Flags for so many of the smallest values, and for any that tie with the last of them."""
    if number >= len(values):
        return np.ones(len(values), bool)
    return values <= np.partition(values, number)[number]


def _sample(data: Observations, lengths: ndarray, size: int) -> Observations:
    """About `size` rows, drawn by their weight and leverage, so that no rare category is missed."""
    importance = data.weights * lengths
    chances = np.minimum(size * importance / importance.sum(), 1)
    # The draw changes only the guess, so its seed is no part of the result.
    drawn = np.random.default_rng(0).random(len(chances)) < chances
    return data._replace(weights=data.weights / chances).only(drawn)


def _pooled(data: Observations, separate: ndarray, above: ndarray, below: ndarray) -> Observations:
    """The `separate` rows, then the mean row of those `above` and of those `below`, each with their total weight."""
    sides = np.array([data.weights * side for side in (above, below) if side.any()]).reshape(-1, len(separate))
    totals = sides.sum(axis=1)
    means = Observations(sides @ data.design / totals[:, None], sides @ data.response / totals, totals)
    return Observations(*map(np.concatenate, zip(data.only(separate), means, strict=True)))
