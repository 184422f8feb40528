"""Multiple imputation by chained equations (van Buuren), in NumPy.

Each incomplete variable is regressed in turn on all the others, with coefficients drawn from their posterior. A missing
value is then taken from a *donor*, a subject who has one, so that it is always a value that can occur.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import log_softmax

_SWEEPS = 5
_DONORS = 5
# The precision of a normal prior on each standardised slope. It keeps a rare category or collinear columns in bounds.
_RIDGE = 1.0
_MOST_STEPS = 30
# Of the log-likelihood. A step that promises less ends well within a standard error of the mode.
_LEAST_GAIN = 0.5


class Incomplete(NamedTuple):
    values: Float[ndarray, " subject"]
    """Numbers, or the codes of categories from 0. Those that are not known may be anything."""
    known: Bool[ndarray, " subject"]
    categories: int
    """Zero for numbers."""
    predictors: Float[ndarray, "subject predictor"]
    """Those that serve this variable alone."""

    def columns(self, donors: ndarray | slice = slice(None)) -> Float[ndarray, "subject column"]:
        """As a predictor of the others."""
        values = self.values[donors]
        return np.eye(self.categories)[values.astype(int), 1:] if self.categories else values[:, None]


def impute(
    variables: Sequence[Incomplete], complete: Float[ndarray, "subject column"], imputations: int, seed: int
) -> list[ndarray]:
    """For each variable, imputations × subjects: whose value each subject takes. A known value is their own."""
    fixed = np.column_stack([np.ones(len(complete)), _standardised(complete)])
    own = [np.hstack([fixed, _standardised(it.predictors)]) for it in variables]
    models = [_Multinomial() if it.categories else _match_means for it in variables]
    found = [np.tile(np.arange(len(complete)), (imputations, 1)) for _ in variables]
    for imputation in range(imputations):
        generator, donors = np.random.default_rng([seed, imputation]), [it[imputation] for it in found]
        for variable, rows in zip(variables, donors, strict=True):
            rows[~variable.known] = generator.choice(np.flatnonzero(variable.known), np.count_nonzero(~variable.known))
        for _ in range(_SWEEPS if len(variables) > 1 else 1):
            for variable, rows, first, model in zip(variables, donors, own, models, strict=True):
                others = (it.columns(taken) for it, taken in zip(variables, donors, strict=True) if it is not variable)
                matrix = np.hstack([first, *map(_standardised, others)])
                rows[~variable.known] = np.flatnonzero(variable.known)[model(variable, matrix, generator)]
    return found


def _standardised(columns: ndarray) -> ndarray:
    centred = columns - columns.mean(axis=0)
    return centred / np.where(np.ptp(columns, axis=0) > 0, centred.std(axis=0), np.inf)


def _match_means(variable: Incomplete, matrix: ndarray, generator: np.random.Generator) -> ndarray:
    """Predictive mean matching: for each subject who lacks the value, one of the nearest among those who have it."""
    seen, values = matrix[variable.known], variable.values[variable.known]
    values = _standardised(values[:, None])[:, 0]
    factor = cho_factor(seen.T @ seen + _RIDGE * np.eye(seen.shape[1]))
    fitted = seen @ (coefficients := cho_solve(factor, values @ seen))
    variance = ((values - fitted) ** 2).sum() / generator.chisquare(max(len(seen) - seen.shape[1], 1))
    drawn = coefficients + np.sqrt(variance) * solve_triangular(factor[0], generator.standard_normal(seen.shape[1]))
    wanted = matrix[~variable.known] @ drawn

    # Shuffled first, so that subjects who are alike in every predictor are equally likely to be taken.
    shuffled = generator.permutation(len(fitted))
    order = shuffled[np.argsort(fitted[shuffled], kind="stable")]
    ascending, width = fitted[order], min(2 * _DONORS, len(order))
    first = np.clip(np.searchsorted(ascending, wanted) - _DONORS, 0, len(order) - width)
    near = first[:, None] + np.arange(width)
    ranked = np.take_along_axis(near, np.argsort(np.abs(ascending[near] - wanted[:, None]), axis=1), axis=1)
    chosen = ascending[ranked[np.arange(len(wanted)), generator.integers(min(_DONORS, width), size=len(wanted))]]
    return order[generator.integers(np.searchsorted(ascending, chosen), np.searchsorted(ascending, chosen, "right"))]


class _Multinomial:
    """Logistic regression for two categories or more. It starts from its last mode, and so mostly takes one step."""

    def __init__(self) -> None:
        self._mode: ndarray | None = None

    def __call__(self, variable: Incomplete, matrix: ndarray, generator: np.random.Generator) -> ndarray:
        codes = variable.values[variable.known].astype(int)
        mode, root = self._fit(matrix[variable.known], np.eye(variable.categories)[codes])
        drawn = mode + solve_triangular(root, generator.standard_normal(mode.size)).reshape(mode.shape)
        log_chances = _log_chances(matrix[~variable.known], drawn)
        return np.unique(codes, return_index=True)[1][
            (log_chances + generator.gumbel(size=log_chances.shape)).argmax(1)
        ]

    def _fit(self, matrix: ndarray, outcomes: ndarray) -> tuple[ndarray, ndarray]:
        """Categories after the first × columns, by Newton's method, and the upper root of their precision."""
        ridge = np.tile(np.where(np.arange(matrix.shape[1]) > 0, _RIDGE, 1e-6), (outcomes.shape[1] - 1, 1))
        if (mode := self._mode) is None:
            mode, sizes = np.zeros_like(ridge), outcomes.sum(axis=0)
            mode[:, 0] = np.log(sizes[1:] / sizes[0])

        def loss(at: ndarray) -> float:
            return (ridge * at**2).sum() / 2 - (outcomes * _log_chances(matrix, at)).sum()

        for _ in range(_MOST_STEPS):
            chances = np.exp(_log_chances(matrix, mode))[:, 1:]
            weighted = (chances[:, :, None] * matrix[:, None]).reshape(len(matrix), -1)
            hessian = np.diag(ridge.ravel()) - weighted.T @ weighted
            for index, block in enumerate(np.split(weighted.T @ matrix, len(mode))):
                own = slice(index * len(block), (index + 1) * len(block))
                hessian[own, own] += block
            gradient, factor = (outcomes[:, 1:] - chances).T @ matrix - ridge * mode, cho_factor(hessian)
            step, now = cho_solve(factor, gradient.ravel()).reshape(mode.shape), loss(mode)
            gain = (step * gradient).sum() / 2
            while gain > _LEAST_GAIN and loss(mode + step) > now:
                step /= 2
            mode = mode + step
            if gain <= _LEAST_GAIN * np.sqrt(mode.size):
                break
        self._mode = mode
        return mode, factor[0]


def _log_chances(matrix: ndarray, coefficients: ndarray) -> ndarray:
    return log_softmax(np.column_stack([np.zeros(len(matrix)), matrix @ coefficients.T]), axis=1)
