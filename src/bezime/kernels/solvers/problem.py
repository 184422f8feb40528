"""What every solver takes and returns."""

import math
from typing import NamedTuple

from jaxtyping import Bool, Float
from numpy import ndarray


class Observations(NamedTuple):
    """Observations `design @ coefficients ≈ response`, or constraints `design @ coefficients ≥ response`."""

    design: Float[ndarray, "row column"]
    response: Float[ndarray, "row *follow_up"]
    weights: Float[ndarray, " row"]

    def only(self, rows: ndarray) -> "Observations":
        """`rows` are flags, or positions."""
        if rows.dtype != bool:
            return Observations(self.design.take(rows, axis=0), self.response[rows], self.weights[rows])
        return self if rows.all() else self.only(rows.nonzero()[0])


class RoughnessPenalty(NamedTuple):
    """A quadratic penalty on the coefficients, and what is needed to choose its strength."""

    root: Float[ndarray, "bend column"]
    """The sum of squares of this matrix times the coefficients is penalised. Its singular values lie around 1."""
    subjects: float
    """Their effective number, given their weights."""
    strength: Float[ndarray, " fit"] | None = None
    """See `Fits.strength`. By default it is chosen from the data."""
    noise: float | None = None
    """The variance of a subject's response about the fit, where that is known."""
    least_df: float = 0.0
    """A strength that is chosen leaves the penalised directions at least so many effective coefficients."""
    strongest: float = math.inf
    """Nor is it above this."""


class RegressionProblem(NamedTuple):
    """One weighted regression, as a solver takes it."""

    data: Observations
    wanted: Bool[ndarray, " column"]
    """Which columns may have a coefficient other than zero."""
    penalty: RoughnessPenalty | None = None
    near: Float[ndarray, "fit column"] | None = None
    """Coefficients that the fits should lie near, as a replicate's lie near its cohort's. They only save time."""


class Fits(NamedTuple):
    """One or more regressions on the same design, such as one for each quantile."""

    coefficients: Float[ndarray, "fit column"]
    loss: Float[ndarray, " fit"]
    """The weighted mean loss, without any penalty."""
    converged: Bool[ndarray, " fit"]
    kept: Bool[ndarray, " column"]
    """False for a column whose coefficient was set to zero, because it was not wanted or was redundant."""
    effective_df: Float[ndarray, " fit"] | None = None
    """Of a penalised fit: the effective number of coefficients."""
    strength: Float[ndarray, " fit"] | None = None
    """Of a penalised fit: the penalty's factor, where the loss is taken as a mean squared working residual."""
    width: Float[ndarray, " fit"] | None = None
    """Of the kernel that rounded the loss's kink, if one did, in the response's units."""
    unbounded: Bool[ndarray, " column"] | None = None
    """Of a likelihood: the coefficients that it drives towards infinity, as under separation."""
