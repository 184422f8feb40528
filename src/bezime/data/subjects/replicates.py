"""Replicate weights, which a survey gives in place of its strata and clusters."""

import math
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from numbers import Real
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bezime.data.formula import require_columns
from bezime.errors import InputError, caution, listed, one_or_several, require_choice

# The factor on the sum of squares of so many replicates' estimates, as in R's `svrepdesign`.
SCALES: dict[str, Callable[[int], float]] = {
    "bootstrap": lambda replicates: 1 / (replicates - 1),
    "brr": lambda replicates: 1 / replicates,
    "jackknife": lambda replicates: (replicates - 1) / replicates,
}
_FEWEST = 6
# With the right scale, the variance of a typical subject's weight, over its square, is near one in any design.
_PLAUSIBLE_VARIANCE = 0.6, 1.6


class ReplicateWeights(NamedTuple):
    name: str
    """The columns, in words."""
    kind: str
    factors: np.ndarray
    """Replicates × subjects: each replicate's weights over the sample's own."""
    scales: np.ndarray
    """For each replicate, the factor on its squared deviation."""
    degrees_of_freedom: int
    """One less than the number of replicates that are linearly independent."""

    def only(self, rows: np.ndarray) -> Self:
        return self._replace(factors=self.factors[:, rows], degrees_of_freedom=_rank(self.factors[:, rows]) - 1)

    def deviations(self, estimates: np.ndarray) -> np.ndarray:
        """From a row of estimates for each replicate, rows whose cross-product is their covariance."""
        return np.sqrt(self.scales)[:, None] * (estimates - estimates.mean(axis=0))

    @property
    def notices(self) -> tuple[str, ...]:
        variances = (self.deviations(self.factors) ** 2).sum(axis=0)[self.factors.any(axis=0)]
        low, high = _PLAUSIBLE_VARIANCE
        if low < (typical := float(np.median(variances))) < high:
            return ()
        return (
            caution(
                f"The replicate weights do not vary as {self.kind} weights usually do, so the standard errors may be "
                f"{math.sqrt(typical):.2g} times what they should be. Check replicate_type against the survey's "
                "manual. Fay's method, a stratified jackknife and a mean bootstrap need its replicate_scale."
            ),
        )


class Replication(NamedTuple):
    """The options that name replicate weights, checked: `bezime.fit` explains them."""

    columns: tuple[str, ...]
    """Names, or patterns such as "bsw*"."""
    kind: str
    scale: tuple[float, ...]

    @classmethod
    def of(
        cls, columns: str | Iterable[str] | None, kind: str | None, scale: float | Iterable[float] | None
    ) -> Self | None:
        if columns is None:
            if kind is not None or scale is not None:
                option = "replicate_scale" if kind is None else "replicate_type"
                raise InputError(f"{option} does nothing without replicate_weights. Add that, or leave {option} out.")
            return None
        names, scales = one_or_several(columns), [] if scale is None else one_or_several(scale)
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(
                "replicate_weights names columns of the subjects' table: a list, or a pattern as in 'bsw*'."
            )
        require_choice("replicate_type", kind := str(kind or "bootstrap").lower(), SCALES)
        if not all(isinstance(it, Real) and 0 < float(it) < math.inf for it in scales):
            raise InputError(f"replicate_scale must be a positive number, or one for each replicate; got {scale!r}.")
        return cls(tuple(names), kind, tuple(map(float, scales)))

    def read(self, table: pd.DataFrame, own: str, weights: np.ndarray) -> ReplicateWeights:
        """For the subjects in `table`, who have these `weights` in the column `own`."""
        names = [name for name in dict.fromkeys(self._names_in(table)) if name != own]
        if len(names) < _FEWEST:
            raise InputError(
                f"replicate_weights names only {listed(names) or 'the weights themselves'}, and confidence intervals "
                f"need at least {_FEWEST} replicates. Name them all, as in 'bsw*'."
            )
        if len(self.scale) not in (0, 1, len(names)):
            raise InputError(
                f"replicate_scale has {len(self.scale)} numbers for {len(names)} replicates. Give one each."
            )
        values = np.stack([pd.to_numeric(table[it], errors="coerce").to_numpy(float, na_value=np.nan) for it in names])
        for fault, wrong in (
            ("missing or not a number", ~np.isfinite(values) & (weights > 0)),
            ("negative", values < 0),
            (f"above zero, though {own!r} is zero,", (values > 0) & (weights == 0)),
        ):
            for index in np.flatnonzero(wrong.any(axis=1))[:1]:
                raise InputError(
                    f"The replicate weight {names[index]!r} is {fault} for subject "
                    f"{listed(table['id'][wrong[index]])}. Correct those values."
                )
        factors = np.divide(values, weights, out=np.zeros_like(values), where=weights > 0)
        if not 0.5 < (level := float(np.mean(factors @ weights) / weights.sum())) < 2:
            raise InputError(
                f"The replicate weights average {level:.2g} times {own!r}, and should be about as large. Name the "
                "weights that they replicate. If they are only factors, multiply them by those weights."
            )
        scales = np.broadcast_to(self.scale or SCALES[self.kind](len(names)), len(names)).astype(float)
        found = ReplicateWeights(f"{names[0]} to {names[-1]}", self.kind, factors, scales, _rank(factors) - 1)
        if found.degrees_of_freedom < _FEWEST - 1:
            raise InputError(
                "The replicate weights hardly differ among the subjects who are analysed, so they give no confidence "
                "intervals. Check the columns, or analyse a larger group."
            )
        return found

    def _names_in(self, table: pd.DataFrame) -> list[str]:
        names: list[str] = []
        for given in self.columns:
            matches = [it for it in table.columns if isinstance(it, str) and fnmatchcase(it, given)]
            names += (own := [given] if given in table.columns or not matches else matches)
            require_columns(table, own)
        return names


def _rank(factors: np.ndarray) -> int:
    variances = np.linalg.eigvalsh(factors @ factors.T)
    return int((variances > 1e-10 * variances[-1]).sum())
