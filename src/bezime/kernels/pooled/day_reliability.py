"""How much each day says of its own random effect v: a matrix Λ for each day, which most days share.

Λ depends only on which epochs were observed. So it is worked out for the days with gaps, and once for all whole days.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.linear import invert_each
from bezime.kernels.pooled.parameters import Gaps, WorkingParameters


class DayReliability(NamedTuple):
    """The identity less v's covariance, given the subject's random effect. It is zero for a day without data."""

    matrices: Float[Array, "own basis basis"]
    """For `Gaps.places`."""
    gaps: Gaps

    @classmethod
    def of(cls, epochs: Float[Array, "row day bin"], gaps: Gaps, working: WorkingParameters) -> "DayReliability":
        own = _by_day(epochs).at[gaps.places].get(mode="fill", fill_value=0)
        identity = jnp.eye(working.functions.shape[1])
        precision = identity[..., None] + (working.products @ own.T).reshape(*identity.shape, -1)
        return cls(identity - invert_each(precision).T, gaps)

    def times(self, vectors: Float[Array, "row day basis"]) -> Float[Array, "row day basis"]:
        """Each day's Λ times its own vector."""
        flat = _by_day(vectors)
        own = (self.matrices * flat[self.gaps.places, None]).sum(axis=2)
        return self._with_own(flat @ self.matrices[-1], own)

    def of_each_day(self, values: Float[Array, "own part"]) -> Float[Array, "row day part"]:
        """From something of each of the `matrices` to that of each day's."""
        return self._with_own(values[-1], values)

    def over_days(self) -> Float[Array, "row basis basis"]:
        """Σ Λ over each row's days."""
        return (self._whole_days[:, None, None] * self.matrices[-1]).at[self._rows].add(self.matrices, mode="drop")

    def around(self, inner: Float[Array, "row basis basis"]) -> Float[Array, "row basis basis"]:
        """Σ Λ M Λ over each row's days, for the row's own symmetric M."""
        shared = self._whole_days[:, None, None] * change_units(inner, self.matrices[-1])
        return shared.at[self._rows].add(self.matrices @ inner[self._rows] @ self.matrices, mode="drop")

    def by_matrix(self, values: Float[Array, "row *part"]) -> Float[Array, "own *part"]:
        """For each of the `matrices`, the sum of their rows' values over the days that have it."""
        return values[self._rows].at[-1].add(jnp.tensordot(self._whole_days, values, 1))

    def _with_own(self, shared: Array, own: Array) -> Array:
        by_day = (self.gaps.whole.reshape(-1, 1) * shared).at[self.gaps.places].set(own, mode="drop")
        return by_day.reshape(*self.gaps.whole.shape, -1)

    @property
    def _rows(self) -> Array:
        return self.gaps.places // self.gaps.whole.shape[1]

    @property
    def _whole_days(self) -> Array:
        return self.gaps.whole.sum(axis=1, dtype=float)


def change_units(
    matrices: Float[Array, "row basis basis"], transform: Float[Array, "basis basis"]
) -> Float[Array, "row basis basis"]:
    """`transform @ matrix @ transform.T`, for each of a stack of symmetric matrices."""
    half = (_by_day(matrices) @ transform.T).reshape(matrices.shape)
    return (_by_day(half.mT) @ transform.T).reshape(matrices.shape)


def _by_day(array: Array) -> Array:
    return array.reshape(-1, array.shape[2])
