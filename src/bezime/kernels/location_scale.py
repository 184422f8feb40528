"""Take out of an outcome the spread that it has only because each subject's true total is not known. In NumPy.

Regression calibration is right for a mean. But what is unknown of a total joins the outcome's error, and widens it most
for the active, so a quantile away from the median gets the wrong slope. A working model says by how much:

    outcome = location + slope × d + scale(d) × ε,

where d is the error of the total, which takes some equally likely values; the location and the log scale are linear in
the regressors; and ε has Jones and Pewsey's sinh-arcsinh distribution, with any skew and tails. It is fitted by maximum
likelihood. Each outcome is then moved to the same quantile of the distribution that it would have were d known to be
zero. Whatever the working model lacks stays in the outcomes, for the quantile regression to find, and where d hardly
matters they hardly move.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri_exp

from bezime.threads import in_chunks

# The scale stays above this share of the deviation that d brings, or the likelihood would have a spike at each value.
_LEAST_SCALE = 0.3
_STEP, _SUBJECTS_AT_ONCE, _POLISHING_ROUNDS = 3e-4, 4096, 50
# A cohort of over twice this many subjects is searched on a sample, and only the last steps see everyone.
_SAMPLE = 2**15


class Regressors(NamedTuple):
    """Columns that are orthonormal under the subjects' shares, and their derivatives in the total."""

    columns: Float[ndarray, "subject column"]
    slopes: Float[ndarray, "subject column"]


class Deconvolved(NamedTuple):
    """The outcomes, and how their error follows from that of the working model's parameters."""

    response: Float[ndarray, " subject"]
    gradient: Float[ndarray, "subject parameter"]
    influence: Float[ndarray, "subject parameter"]
    """The parameters' error is the mean of these rows, under the subjects' shares."""

    def reweighted(self, change_in_shares: Float[ndarray, " subject"]) -> Float[ndarray, " subject"]:
        """The outcomes of a bootstrap replicate, to first order."""
        return self.response + self.gradient @ (change_in_shares @ self.influence)


class _Subjects(NamedTuple):
    """With the subjects innermost, so that NumPy's loops are long."""

    response: Float[ndarray, " subject"]
    errors: Float[ndarray, "value subject"]
    least_variance: Float[ndarray, " subject"]


def deconvolve(
    response: Float[ndarray, " subject"],
    errors: Float[ndarray, "subject value"],
    location: Regressors,
    scale: Regressors,
    shares: Float[ndarray, " subject"],
) -> Deconvolved | None:
    """None if the working model cannot be fitted."""
    size = 1 / (shares @ shares)
    low, high = np.quantile(response, [0.1, 0.9], weights=shares, method="inverted_cdf")
    # A wild outcome is moved as one at this distance would be, and has no more say in the model.
    tamed = (np.clip(response, low - 3 * (high - low), high + 3 * (high - low)) - low) / (high - low)
    start = (shares * tamed) @ location.columns
    if size < 2 * len(start) or not (deviation := np.sqrt(shares @ (tamed - location.columns @ start) ** 2)) > 1e-9:
        return None
    # The residuals of a fit hold only this share of any error's variance.
    errors = errors * np.sqrt(1 - len(start) / size)
    least = _LEAST_SCALE**2 * errors.var(axis=1) * (location.slopes @ start / deviation) ** 2 + 1e-3
    subjects, ones = _Subjects(tamed / deviation, errors.T, least), np.ones((len(response), 1))

    # The parameters reach each subject through six numbers: see `_log_likelihood`.
    edges = np.cumsum([0, len(start), scale.columns.shape[1], 1, 1])
    places = [slice(edges[it], edges[it + 1]) for it in (0, 0, 1, 1, 2, 3)]
    blocks = list(zip([*location, *scale, ones, ones], places, strict=True))
    # Weak normal priors, on all but the location.
    precision = np.where(np.arange(edges[-1]) < len(start), 1e-6, 2.0) / size

    steps = _STEP / np.where(np.isin(np.arange(6), (1, 3)), np.ptp(errors), 1)

    def by_chunk(work: Callable[..., Any], parameters: ndarray, sample: ndarray | None = None) -> Iterator[Any]:
        """`work` on a few subjects at a time, of all or of a `sample`: on their rows, data and six numbers."""

        def of_chunk(places: slice) -> Any:
            rows = places if sample is None else sample[places]
            some = _Subjects(*(np.ascontiguousarray(part[..., rows]) for part in subjects))
            # A trial step can be far enough out to overflow. The search then takes a shorter one.
            with np.errstate(all="ignore"):
                return work(rows, some, np.stack([block[rows] @ parameters[place] for block, place in blocks]))

        return in_chunks(of_chunk, len(response if sample is None else sample), _SUBJECTS_AT_ONCE)

    def total(work: Callable[..., ndarray], parameters: ndarray, sample: ndarray | None) -> ndarray:
        return np.sum([*by_chunk(work, parameters, sample)], axis=0) / (1 if sample is None else shares[sample].sum())

    def by_parameter(rows: slice | ndarray, derivatives: ndarray) -> Float[ndarray, "subject parameter"]:
        found = np.zeros((derivatives.shape[1], edges[-1]))
        for (block, place), derivative in zip(blocks, derivatives, strict=True):
            found[:, place] += derivative[:, None] * block[rows]
        return found

    def slopes(function: Callable[..., ndarray], at: ndarray, some: _Subjects) -> tuple[ndarray, list[ndarray]]:
        """A function of the six numbers, and its derivative in each."""
        centre = function(at, some)
        return centre, [(function(at + it[:, None], some) - centre) / it.sum() for it in np.diag(steps)]

    def loss(parameters: ndarray, sample: ndarray | None = None) -> tuple[float, ndarray]:
        def work(rows: slice | ndarray, some: _Subjects, at: ndarray) -> ndarray:
            value, *derivatives = _log_likelihood(at, some) * shares[rows]
            gradient = np.zeros(edges[-1])
            for (block, place), derivative in zip(blocks, derivatives, strict=True):
                gradient[place] += derivative @ block[rows]
            return np.append(value.sum(), gradient)

        found, penalty = total(work, parameters, sample), precision * parameters
        return parameters @ penalty / 2 - found[0], penalty - found[1:]

    def hessian_at(parameters: ndarray, sample: ndarray | None = None) -> ndarray:
        def work(rows: slice | ndarray, some: _Subjects, at: ndarray) -> ndarray:
            found = np.zeros((edges[-1], edges[-1]))
            for (block, place), nudged in zip(blocks, slopes(_log_likelihood, at, some)[1], strict=True):
                found[place] += (block[rows].T * shares[rows]) @ by_parameter(rows, nudged[1:])
            return found

        hessian = np.diag(precision) - total(work, parameters, sample)
        return (hessian + hessian.T) / 2

    def maximum(sample: ndarray | None) -> ndarray | None:
        parameters = np.append(start / deviation, np.zeros(edges[-1] - len(start)))
        parameters = minimize(loss, parameters, (sample,), "BFGS", jac=True, options={"gtol": 1e-5, "maxiter": 500}).x
        if not (np.isfinite(hessian := hessian_at(parameters, sample)).all() and np.linalg.eigvalsh(hessian)[0] > 0):
            return None
        return _polished(lambda it: loss(it)[1], parameters, hessian)

    # The sample decides only where the last steps begin.
    counted, parameters = np.flatnonzero(shares), None
    if len(counted) > 2 * _SAMPLE:
        parameters = maximum(np.sort(np.random.default_rng(0).choice(counted, _SAMPLE, replace=False)))
    if parameters is None and (parameters := maximum(None)) is None:
        return None

    inverse, unit = np.linalg.inv(hessian_at(parameters)), deviation * (high - low)
    result = Deconvolved(response.astype(float), *np.empty((2, len(response), edges[-1])))

    def fill(rows: slice, some: _Subjects, at: ndarray) -> None:
        moves, derivatives = slopes(_moves, at, some)
        result.response[rows] += unit * moves
        result.gradient[rows] = unit * by_parameter(rows, np.stack(derivatives))
        result.influence[rows] = by_parameter(rows, _log_likelihood(at, some)[1:]) @ inverse

    list(by_chunk(fill, parameters))
    result.influence[:] -= shares @ result.influence
    return result


def _polished(gradient_at: Callable[[ndarray], ndarray], parameters: ndarray, hessian: ndarray) -> ndarray | None:
    """The gradient's root, by whole BFGS steps, so that the result does not depend on where a search stopped."""
    gradient = gradient_at(parameters)
    for _ in range(_POLISHING_ROUNDS):
        parameters = parameters + (step := -np.linalg.solve(hessian, gradient))
        if not (length := np.abs(step).max()) >= 1e-10:
            return parameters if np.isfinite(length) else None
        last, gradient = gradient, gradient_at(parameters)
        if (curvature := (change := gradient - last) @ step) > 0:
            hessian = hessian + np.outer(change, change) / curvature + np.outer(last, last) / (last @ step)
    return None


def _standardised(numbers: ndarray, subjects: _Subjects) -> tuple[ndarray, ...]:
    """For each value of d: the scale; the residual r, in units of scale × tail weight; √(1 + (r + skew)²); and asinh
    of the normal score."""
    location, slope, log_scale, growth, skew, log_tails = numbers
    scale = np.sqrt(np.exp(2 * log_scale + 2 * growth * subjects.errors) + subjects.least_variance)
    tails = np.exp(log_tails)
    residual = ((subjects.response - location) / tails - slope / tails * subjects.errors) / scale
    shifted = residual + skew
    stretch = np.sqrt(1 + shifted * shifted)
    # NumPy's own inverse and hyperbolic sines take several times as long as its logarithm and exponential.
    angle = tails * (np.copysign(np.log(np.abs(shifted) + stretch), shifted) - np.arcsinh(skew))
    return scale, residual, stretch, angle.clip(-50, 50)


def _log_likelihood(numbers: Float[ndarray, "6 subject"], subjects: _Subjects) -> Float[ndarray, "7 subject"]:
    """And its derivatives in the six numbers: location, its slope in d, log scale, its slope, skew, log tail weight."""
    scale, residual, stretch, angle = _standardised(numbers, subjects)
    skew, tails, errors = numbers[4], np.exp(numbers[5]), subjects.errors
    half = np.exp(angle) / 2
    sinh = half - 0.25 / half
    cosh, squared = 2 * half - sinh, sinh * sinh
    least = squared.min(axis=0)
    densities = np.exp((least - squared) / 2) * cosh / (stretch * scale)
    total = densities.sum(axis=0)

    # Each derivative is weighted by the densities.
    of_angle = -densities * sinh * squared / cosh
    of_residual = (of_angle * tails - densities * (residual + skew) / stretch) / stretch
    of_location, along = of_residual / scale, of_residual * residual
    of_scale = (densities + along) * (subjects.least_variance / (scale * scale) - 1)
    sums = (
        -of_location.sum(axis=0) / tails,
        -np.einsum("vs,vs->s", of_location, errors) / tails,
        of_scale.sum(axis=0),
        np.einsum("vs,vs->s", of_scale, errors),
        of_residual.sum(axis=0) - of_angle.sum(axis=0) * tails / np.sqrt(1 + skew**2),
        np.einsum("vs,vs->s", of_angle, angle) - along.sum(axis=0),
    )
    return np.stack([np.log(total) - least / 2, *(it / total for it in sums)])


def _moves(numbers: Float[ndarray, "6 subject"], subjects: _Subjects) -> Float[ndarray, " subject"]:
    half = np.exp(_standardised(numbers, subjects)[3]) / 2
    scores = half - 0.25 / half
    # From the nearer tail, where the probability does not round to one.
    side = np.where(scores.mean(axis=0) > 0, -1.0, 1.0)
    logs = log_ndtr(side * scores)
    score = side * ndtri_exp((largest := logs.max(axis=0)) + np.log(np.exp(logs - largest).mean(axis=0)))
    location, _, log_scale, _, skew, log_tails = numbers
    scale, tails = np.sqrt(np.exp(2 * log_scale) + subjects.least_variance), np.exp(log_tails)
    error = tails * (np.sinh(np.arcsinh(score) / tails + np.arcsinh(skew)) - skew)
    return location + scale * error - subjects.response
