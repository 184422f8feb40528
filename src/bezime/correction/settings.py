"""The options of stage one, and the tables of its methods and of its treatments of zeros."""

import numbers
from dataclasses import dataclass

from bezime.correction.method import Method
from bezime.correction.methods.average import Average, Naive
from bezime.correction.methods.be_zime import BeMe, BeZime
from bezime.correction.methods.pointwise import PLmm, PPmm, PZipmm
from bezime.correction.pooled.method import Pooled, PooledValid
from bezime.correction.zeros import Runs, Valid, Zeros
from bezime.data.grid.bases import BASES, RICH_BASIS, is_supported
from bezime.errors import InputError, require_choice, require_whole

METHODS: dict[str, type[Method]] = {
    "be-zime": BeZime,
    "be-me": BeMe,
    "naive": Naive,
    "average": Average,
    "p-lmm": PLmm,
    "p-pmm": PPmm,
    "p-zipmm": PZipmm,
    "pooled": Pooled,
}
_WITHOUT_ZERO_INFLATION: dict[type[Method], type[Method]] = {BeZime: BeMe, PZipmm: PPmm, Pooled: PooledValid}
ZEROS: dict[str, type[Zeros]] = {"independent": Zeros, "runs": Runs, "valid": Valid}
FAMILIES = ("poisson", "gaussian")
# What those who know R's glm may give as the family.
_OUTCOMES_FAMILIES = ("binomial", "bernoulli", "binary", "logistic", "cox", "survival", "mean", "quantile")
SHRINKAGES = ("scores", "none", "coefficients")


@dataclass(frozen=True)
class Settings:
    """The options of stage one, checked. `bezime.correct` explains each."""

    method: str = "be-zime"
    basis: str = "bspline"
    family: str = "poisson"
    shrinkage: str = "scores"
    tol: float = 1e-3
    max_iter: int = 200
    zeros: str = "independent"

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("basis", self.basis, BASES)
        if self.family in _OUTCOMES_FAMILIES:
            raise InputError(
                f"There is no family {self.family!r}: family is the distribution of the activity, 'poisson' or "
                "'gaussian'. What is modelled is chosen with outcome='quantile', outcome='mean' or, for a logistic "
                "model, outcome='binary'. For a Cox model write the formula as 'Surv(time, event) ~ ...'."
            )
        require_choice("family", self.family, FAMILIES)
        require_choice("shrinkage", self.shrinkage, SHRINKAGES)
        require_choice("zeros", self.zeros, ZEROS)
        if METHODS[self.method].learns_smoothness and self.shrinkage != "scores":
            raise InputError(f"The {self.method} method learns its own shrinkage from the data. Leave out shrinkage=.")
        require_whole("max_iter", self.max_iter, 1)
        if not isinstance(self.tol, numbers.Real) or not self.tol > 0:
            raise InputError(f"tol must be a positive number, such as 1e-3; got {self.tol!r}.")

    @property
    def correction_method(self) -> Method:
        """The `method` of that name, with these options, in the form that the treatment of zeros calls for."""
        kind = METHODS[self.method]
        if not ZEROS[self.zeros].may_be_structural:
            kind = _WITHOUT_ZERO_INFLATION.get(kind, kind)
        return kind(self.family, self.shrinkage, self.max_iter)

    def usual_size(self, times: int, penalty: bool = False) -> int:
        """The number of basis functions if the user gives none. A coarse grid can tell only so many apart."""
        sizes = range(RICH_BASIS if penalty or self.correction_method.learns_smoothness else 6, 4, -1)
        return next((size for size in sizes if size < times and is_supported(self.basis, size, times)), 4)
