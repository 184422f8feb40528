"""Quantiles, as in the paper: a β and a θ for each, by the check loss."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from scipy.special import ndtri

from bezime.data.subjects.survey import effective_size, far_from_the_rest
from bezime.errors import InputError, caution, counted, listed, naming, one_or_several, require_share
from bezime.kernels.solvers.quantiles import fit_quantiles
from bezime.outcomes.mean import Mean
from bezime.outcomes.outcome import Axis, FittedTarget, Outcome, Scores, Solver, Target, Wording
from bezime.terms.design import Design

# With this many residuals near the fit for each coefficient, the subjects' own estimates get half of the weight.
_NEEDED_PER_COEFFICIENT = 10
# In standard deviations of the residuals. It shrinks with the cube root of the sample, as Hall and Sheather's does.
_BANDWIDTH = 2.0


Joint = bool | Literal["gcrq"]

_HOW = {True: "jointly, so that none cross", False: "each alone", "gcrq": "jointly, as gcrq does, so that none cross"}
_FEW_VALUES = 5
_FEWEST_BEYOND = 10
_HEAPED = 0.2
# The solver's tolerance is relative to the mean residual, which a value this far out decides.
_BEYOND_PRECISION = 1e7


@dataclass(frozen=True)
class Quantile(Outcome):
    quantiles: tuple[float, ...] = (0.25, 0.5, 0.75)
    """Distinct, and ascending."""
    joint: Joint = True

    target = "quantile"
    loss_name = "check loss"
    needs_deconvolving = True
    has_kink = True

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        quantiles = tidy_quantiles(options.get("quantiles", cls.quantiles))
        return cls(tuple(quantiles.tolist()), _tidy_joint(options.get("joint", cls.joint)))

    def loss(self, predictor: Any, response: Any) -> Any:
        residuals = response - predictor
        return residuals * (self.axis.values - (residuals < 0))

    def response_notices(self, name: str, response: np.ndarray, ids: np.ndarray) -> tuple[str, ...]:
        if (wild := far_from_the_rest(response, _BEYOND_PRECISION)).any():
            return (
                caution(
                    f"{name} is so far from the rest for {counted(wild.sum(), 'subject')} that rounding error can "
                    f"affect β. If that is a code for a missing value, leave those cells empty.{naming(ids[wild])}"
                ),
            )
        if (distinct := len(np.unique(response))) > _FEW_VALUES:
            return ()
        remedy = "For odds ratios, use outcome='binary'." if distinct == 2 else "Consider outcome='mean'."
        return (
            caution(
                f"{name} takes only {distinct} values. Quantile regression is for a continuous outcome: with so many "
                f"ties, neither β nor its confidence bands can be trusted. {remedy}"
            ),
        )

    def solver(self, design: Design) -> Solver:
        separate = self.joint is False or len(self.quantiles) == 1
        # Crossing is forbidden at each subject's row, and at the `corners` of the `varied` columns. With several curve
        # terms (groups, or a spline) those corners lie where no subject could, so by default only the rows are used.
        has_one_curve = sum(term.from_activity for term in design.terms) == 1
        varied = None if separate else (design.from_activity & has_one_curve) | (self.joint == "gcrq")
        return lambda problems: fit_quantiles(problems, self.axis.values, varied)

    def bic(self, mean_loss: np.ndarray, coefficients: int, subjects: int) -> float:
        """The sum over quantiles of log(mean check loss) + p log(n) / 2n."""
        losses = np.maximum(mean_loss, np.finfo(float).tiny)
        return float(np.sum(np.log(losses) + coefficients * np.log(subjects) / (2 * subjects)))

    def non_convergence(self, converged: np.ndarray) -> str:
        return f"The quantile regression did not converge at {listed(self.axis.values[~converged])}."

    def scores(self, fitted: FittedTarget) -> Scores:
        quantile, residuals = self.quantiles[fitted.target], fitted.response - fitted.predictor
        if fitted.width > 0:
            ranks = np.clip(0.5 + residuals / fitted.width, 0, 1)
            values = ranks - np.average(ranks, weights=fitted.weights)
        else:
            # A subject on the fit, whose residual is rounding error, lies as far above it as below.
            values = np.where(_on_the_fit(residuals), quantile - 0.5, quantile - (residuals < 0))
        return Scores(values, densities(residuals, values, fitted.weights, fitted.leverage, quantile, fitted.width))

    @property
    def follows_spread(self) -> bool:
        return self.quantiles != (0.5,)

    def band_cautions(self, response: np.ndarray, weights: np.ndarray) -> tuple[str, ...]:
        levels, notices = self.axis.values, []
        thin = effective_size(weights) * np.minimum(levels, 1 - levels) < _FEWEST_BEYOND - 1e-9
        if thin.any():
            notices.append(
                caution(
                    f"Fewer than {_FEWEST_BEYOND} subjects lie beyond the quantile at {listed(levels[thin])}, so the "
                    "intervals there can be far too narrow. Use a quantile nearer the median, or the bootstrap."
                )
            )
        values = np.quantile(response, levels, weights=weights, method="inverted_cdf")
        ties = (response == values[:, None]) & (weights > 0)
        heaped = (ties @ weights > _HEAPED * weights.sum()) & (ties.sum(axis=1) >= _FEWEST_BEYOND)
        if heaped.any():
            notices.append(
                caution(
                    f"Over {_HEAPED:.0%} of the subjects share one value of the outcome at the quantile "
                    f"{listed(levels[heaped])}. Its intervals assume a continuous outcome, and can be far too narrow."
                )
            )
        return tuple(notices)

    def under_test(self, at: float | None) -> Outcome:
        """The paper's test is of the mean. A quantile's need not be one that was fitted."""
        return _MeanAsInThePaper() if at is None else Quantile((at,))

    def fit_for_test(self, design: Design, response: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Scores]:
        """The rank scores of Gutenbrunner and Jurečková, with which a test needs no estimate of the density.

        They are τ above the fit and τ - 1 below it; on it, they are whatever balances the design.
        """
        (quantile,), matrix = self.quantiles, design.matrix
        coefficients = self._null_coefficients(design, response, weights)
        residuals = response - matrix @ coefficients
        on_fit = _on_the_fit(residuals)
        ranks = np.where(on_fit, 0.0, quantile - (residuals < 0))
        balancing = np.linalg.lstsq((weights[on_fit, None] * matrix[on_fit]).T, -(weights * ranks) @ matrix)[0]
        ranks[on_fit] = np.clip(balancing, quantile - 1, quantile)
        # On this scale the statistic is about chi-squared, in a simple random sample.
        factor = np.sqrt(np.count_nonzero(weights) / (quantile * (1 - quantile)))
        density = np.average(densities(residuals, ranks, weights, np.zeros(len(ranks)), quantile, 0.0), weights=weights)
        return coefficients, Scores(factor * ranks, np.full(len(ranks), factor * density), are_ranks=True)

    @property
    def targets(self) -> tuple[Target, ...]:
        return tuple(Target(f"the {quantile:g} quantile", f"τ = {quantile:g}") for quantile in self.quantiles)

    @property
    def axis(self) -> Axis:
        return Axis("quantile", np.array(self.quantiles))

    def index(self, at: float) -> int:
        matches = np.flatnonzero(np.isclose(self.quantiles, require_share("A quantile", at, 0.5)))
        if not matches.size:
            raise InputError(f"The quantile {at} was not fitted. Choose from {listed(self.quantiles, 20)}.")
        return int(matches[0])

    @property
    def wording(self) -> Wording:
        numbers = ", ".join(f"{quantile:g}" for quantile in self.quantiles)
        return Wording(
            brief=f"quantiles {self.quantiles}",
            heading=f"Quantiles {numbers}",
            together="the quantiles",
            each="each quantile",
            how=_HOW[self.joint],
            beta="β(t, τ) for",
        )


class _MeanAsInThePaper(Mean):
    tests_size_of_beta = True


def tidy_quantiles(quantiles: float | Iterable[float]) -> np.ndarray:
    """The distinct quantiles, ascending."""
    given = one_or_several(quantiles)
    if not given:
        raise InputError("Give at least one quantile, as in quantiles=(0.25, 0.5, 0.75).")
    return np.unique([require_share("A quantile", quantile, 0.5) for quantile in given])


def _on_the_fit(residuals: np.ndarray) -> np.ndarray:
    """Which residuals are only the solver's rounding error, which grows with their mean size, wild ones and all."""
    sizes = np.abs(residuals)
    return sizes <= max(1e-7 * np.quantile(sizes, 0.9, method="inverted_cdf"), 1e-10 * sizes.mean())


def _tidy_joint(joint: object) -> Joint:
    if isinstance(joint, bool | np.bool_):
        return bool(joint)
    if joint == "gcrq":
        return "gcrq"
    raise InputError(f"joint must be True, False or 'gcrq', not {joint!r}.")


def densities(
    residuals: np.ndarray, scores: np.ndarray, weights: np.ndarray, leverage: np.ndarray, quantile: float, width: float
) -> np.ndarray:
    """Powell's kernel estimate for each subject, drawn towards everyone's mean where few residuals lie near the fit.

    Alone it would be too noisy to invert in a small study, and the mean alone would suppose that all spread alike.
    `width` is that of the kernel that rounded the loss.
    """
    shares, subjects = weights / weights.sum(), effective_size(weights)
    lower, upper = np.quantile(residuals, [0.25, 0.75], weights=shares, method="inverted_cdf")
    # Ties can leave no room between the quartiles. A floor from the mean would follow one wild outcome.
    large = np.quantile(np.abs(residuals), 0.9, weights=shares, method="inverted_cdf")
    spread = max((upper - lower) / 1.349, 0.01 * large, np.finfo(float).tiny ** 0.25)

    # The fit is drawn towards each subject, which crowds the residuals around zero. This takes that pull out again.
    rough_density = _normal_density(ndtri(quantile)) / spread
    held_out = residuals + leverage * scores / rough_density

    bandwidth = max(_BANDWIDTH * spread * subjects ** (-1 / 3), width / np.sqrt(12))
    heights = _normal_density(held_out / bandwidth) / bandwidth
    near = effective_size(weights * heights + np.finfo(float).tiny ** 0.25)
    own = near / (near + _NEEDED_PER_COEFFICIENT * leverage.sum())
    return own * heights + (1 - own) * (shares @ heights)


def _normal_density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
