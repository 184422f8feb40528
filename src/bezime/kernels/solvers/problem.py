"""What every solver takes and returns."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float


class Rows(NamedTuple):
    """Observations `design @ coefficients ≈ response`, or constraints `design @ coefficients ≥ response`."""

    design: Float[Array, "row column"]
    response: Float[Array, " row"]
    weights: Float[Array, " row"]


class Roughness(NamedTuple):
    differences: Float[Array, "bend column"]
    """The sum of squares of this matrix times the coefficients is penalised. Its singular values lie around 1."""
    subjects: Float[Array, ""]
    """Their effective number, given their weights."""
    strength: Float[Array, " fit"] | None = None
    """See `Fits.strength`. By default it is chosen from the data."""


class Fits(NamedTuple):
    """One or more regressions on the same design, such as one for each quantile."""

    coefficients: Float[Array, "fit column"]
    loss: Float[Array, " fit"]
    """The weighted mean loss, without any penalty."""
    converged: Bool[Array, " fit"]
    kept: Bool[Array, " column"]
    """False for a column whose coefficient was set to zero, because it was not wanted or was redundant."""
    freedom: Float[Array, " fit"] | None = None
    """Of a penalised fit: the effective number of coefficients."""
    strength: Float[Array, " fit"] | None = None
    """Of a penalised fit: the penalty's factor, where the loss is taken as a mean squared working residual."""
    width: Float[Array, " fit"] | None = None
    """Of the kernel that rounded the loss's kink, if one did, in the response's units."""
