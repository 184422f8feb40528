"""The options of stage one, and the tables of its methods and of its treatments of zeros."""

import numbers
from dataclasses import dataclass

from bezime.correction.method import Method
from bezime.correction.methods.average import Average
from bezime.correction.methods.be_me import BeMe
from bezime.correction.methods.be_zime import BeZime
from bezime.correction.methods.naive import Naive
from bezime.correction.methods.p_lmm import PLmm
from bezime.correction.methods.p_pmm import PPmm
from bezime.correction.methods.p_zipmm import PZipmm
from bezime.correction.methods.pooled import Pooled
from bezime.correction.zeros.independent import Independent
from bezime.correction.zeros.runs import Runs
from bezime.correction.zeros.treatment import Zeros
from bezime.correction.zeros.valid import Valid
from bezime.data.bases import BASES, RICH_BASIS, is_supported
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
ZEROS: dict[str, type[Zeros]] = {"independent": Independent, "runs": Runs, "valid": Valid}
FAMILIES = ("poisson", "gaussian")
# What those who know R's glm may give as the family.
_OUTCOMES_FAMILIES = ("binomial", "bernoulli", "binary", "logistic", "cox", "survival", "mean", "quantile")
SHRINKAGES = ("scores", "none", "coefficients")


@dataclass(frozen=True)
class Settings:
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
        if self.method == "pooled" and self.shrinkage != "scores":
            raise InputError("The pooled method learns its own shrinkage from the data. Leave out shrinkage=.")
        require_whole("max_iter", self.max_iter, 1)
        if not isinstance(self.tol, numbers.Real) or not self.tol > 0:
            raise InputError(f"tol must be a positive number, such as 1e-3; got {self.tol!r}.")

    @property
    def steps(self) -> Method:
        kind = ZEROS[self.zeros]().adapt(METHODS[self.method])
        return kind(self.family, self.shrinkage, self.max_iter)

    def usual_size(self, times: int, penalty: bool = False) -> int:
        """The number of basis functions if the user gives none. A coarse grid can tell only so many apart."""
        sizes = range(RICH_BASIS if penalty or self.steps.learns_smoothness else 6, 4, -1)
        return next((size for size in sizes if size < times and is_supported(self.basis, size, times)), 4)
