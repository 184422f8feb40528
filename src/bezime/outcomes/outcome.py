"""What an outcome must provide, and all that follows from its loss unless it says otherwise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from bezime.data.formula import ModelFormula
from bezime.data.subjects.survey import effective_size
from bezime.devices import one_blas_thread
from bezime.errors import InputError, caution, notify
from bezime.kernels.solvers.newton import LossDerivatives, minimise_loss
from bezime.kernels.solvers.problem import Fits, Observations, RegressionProblem, RoughnessPenalty
from bezime.kernels.solvers.qr import qr_triangle
from bezime.outcomes.scales import DIFFERENCE, Scale
from bezime.runtime import pad, padded_size, run, take
from bezime.terms.covariates import Covariates
from bezime.terms.design import Design

Solver = Callable[[Sequence[RegressionProblem]], list[Fits]]
"""It takes several problems with the same columns, as small ones may be quicker to solve together."""


@dataclass(frozen=True, eq=False)
class Scores:
    """Each subject's likelihood score at one target, and its slope: all that bands and tests know of an outcome.

    These are not a curve's scores, its columns of the design. The methods suppose that a subject's loss depends on
    their own predictor alone. Their matrices have a row for each subject, before that subject's weight.
    """

    values: np.ndarray
    """Minus the slope of the loss in the linear predictor. They are orthogonal to an unpenalised design."""
    curvature: np.ndarray
    """The loss's second derivative, or if it has a kink, an estimate of that derivative's expectation."""
    are_ranks: bool = False
    """Fitted ranks vary less than true ones, which a test must allow for."""

    def only(self, counted: np.ndarray) -> Self:
        """With zeros for the others, who may be far enough out to have an infinite loss."""
        values, curvature = (np.where(counted, part, 0.0) for part in (self.values, self.curvature))
        return replace(self, values=values, curvature=curvature)

    def contributions(self, matrix: np.ndarray) -> np.ndarray:
        """Each subject's part in the score along these columns."""
        return self.values[:, None] * matrix

    def curved(self, matrix: np.ndarray) -> np.ndarray:
        """By how much each subject's score falls when the predictors rise by each of these columns."""
        return self.curvature[:, None] * matrix

    def hessian_root(self, matrix: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Rows whose cross-product is the mean loss's Hessian along these columns."""
        return qr_triangle(np.sqrt(shares * self.curvature)[:, None] * matrix)


class Target(NamedTuple):
    """One thing about the response that is modelled, with a β and a θ of its own."""

    name: str
    """As in a sentence: "the 0.25 quantile", or "the mean"."""
    label: str
    """As over a column, or in a legend: "τ = 0.25", or "estimate"."""


class Axis(NamedTuple):
    """The dimension of the results along which an outcome's targets lie."""

    name: str
    values: np.ndarray


class Wording(NamedTuple):
    """An outcome's part in the sentences of the summary and the report."""

    brief: str
    """In a repr: "mean", or "quantiles (0.25, 0.5)"."""
    heading: str
    """In the summary: "The mean", or "Quantiles 0.25, 0.5"."""
    together: str
    """All the targets at once: "the mean", or "the quantiles"."""
    each: str
    """What "of bmi" follows: "the mean", or "each quantile"."""
    how: str
    """What follows "fitted": "by least squares"."""
    beta: str
    """What "bmi" follows on a plot's axis: "β(t) for the mean of"."""


class FittedTarget(NamedTuple):
    """One target's fit, as `Outcome.scores` needs it. The arrays have an entry for each subject."""

    target: int
    predictor: np.ndarray
    response: np.ndarray
    weights: np.ndarray
    leverage: np.ndarray
    """The share of the subject's own response in their predictor, were the fit by least squares."""
    width: float
    """See `Fits.width`. Zero if the loss was not rounded."""


@dataclass(frozen=True)
class Outcome:
    """A kind of regression, such as quantile or logistic: its response, its loss, its solver and its words.

    A new one needs a `target` and a `loss`. Its fields, if any, are its options. They are saved, and each needs an
    argument of `bezime.fit` and a flag.
    """

    target: ClassVar[str]
    """What is modelled, in a word or two: "mean", as in "the mean of bmi"."""
    scale: ClassVar[Scale] = DIFFERENCE
    loss_name: ClassVar[str] = "deviance"
    fitted_by: ClassVar[str] = "maximum likelihood"
    tests_size_of_beta: ClassVar[bool] = False
    """Whether the test of an unpenalised β is of ∫ β², as in the paper, rather than a score test."""
    is_relative: ClassVar[bool] = False
    """Whether only differences between subjects' predictors mean anything. Predictions are then against the mean."""
    needs_deconvolving: ClassVar[bool] = False
    """Whether noise in the response would bias it, and not only make it less precise."""
    has_kink: ClassVar[bool] = False
    """Whether the loss has one, so that a jackknife's refits cannot give the variance."""

    def loss(self, predictor: Any, response: Any) -> Any:
        """Each subject's loss, element by element, in `jax.numpy`.

        For the defaults below it must be smooth and strictly convex in the linear predictor, and be a deviance:
        twice the amount by which the log-likelihood falls short of a perfect fit's. A `Likelihood` gives its
        `deviances` instead, since in a Cox model one subject's loss depends on the others' predictors.
        """
        raise NotImplementedError(f"{type(self).__name__} must define its loss.")

    # The data

    def response(self, model: ModelFormula, table: pd.DataFrame) -> np.ndarray:
        """The formula's left-hand side. An outcome that cannot take every number refuses the others here."""
        return model.response(table)

    def require_information(self, response: np.ndarray, weights: np.ndarray, covariates: Covariates) -> None:
        """Refuse a response that cannot be fitted, or a covariate whose coefficient it cannot show."""
        if np.ptp(response[weights > 0]) == 0:
            raise InputError(
                f"Every subject has the same {covariates.model.outcome_name}. Choose an outcome that varies."
            )
        covariates.require_independent(weights > 0)

    def require_in_group(self, response: np.ndarray, group: str) -> None:
        """Refuse a group whose response can say nothing of a β of its own."""
        if np.ptp(response) == 0:
            raise InputError(
                f"Every subject with {group} has the same outcome, so that group's β cannot be estimated. Merge the "
                "group with another, or leave it out."
            )

    def response_notices(self, name: str, response: np.ndarray, ids: np.ndarray) -> tuple[str, ...]:
        """Point out a response that can be fitted, but perhaps should not be. These subjects carry weight."""
        return ()

    def predictors_of_covariates(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Subjects × columns: the response, as a model that imputes covariates should hold it."""
        return response[:, None]

    # Fitting

    def solver(self, design: Design) -> Solver:
        return lambda problems: [minimise_loss(self.expansion, problem) for problem in problems]

    def expansion(self, predictor: np.ndarray, response: np.ndarray) -> LossDerivatives:
        """The loss and its derivatives, in NumPy."""
        subjects = len(response)
        return take(run(_expand, self, *pad((predictor, response), padded_size(subjects))), slice(subjects))

    @one_blas_thread()
    def fit(
        self,
        design: Design,
        response: np.ndarray,
        weights: np.ndarray,
        penalty: RoughnessPenalty | None = None,
        wanted: np.ndarray | None = None,
    ) -> Fits:
        """The solver's fits, one for each target. By default the design says which columns are `wanted`."""
        data = Observations(design.matrix, response, weights)
        return self.solver(design)([RegressionProblem(data, design.wanted if wanted is None else wanted, penalty)])[0]

    def losses(self, predictor: np.ndarray, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Subjects × targets, in NumPy, from a predictor of that shape."""
        return run(self.loss, predictor, response[:, None])

    def prediction(self, predictor: np.ndarray) -> np.ndarray:
        """From the linear predictor to the targets themselves."""
        return self.scale.from_linear(predictor)

    def bic(self, mean_loss: np.ndarray, coefficients: int, subjects: int) -> float:
        """Schwarz's criterion, over the number of subjects, from each target's mean loss."""
        return float(np.sum(mean_loss + coefficients * np.log(subjects) / subjects))

    def non_convergence(self, converged: np.ndarray) -> str:
        """The start of a notice."""
        return "The regression did not converge."

    def limiting_size(self, response: np.ndarray, weights: np.ndarray) -> float:
        """Harrell's limiting sample size: the effective number of subjects, or of events if those are what count."""
        return effective_size(weights)

    def size_cautions(
        self, response: np.ndarray, weights: np.ndarray, coefficients: float, whose: str = ""
    ) -> tuple[str, ...]:
        """Whether the response says too little for so many coefficients. `whose` is as in " with sex = Male"."""
        return ()

    def events(self, response: np.ndarray) -> np.ndarray | None:
        """Which subjects had the event. None if the outcome is not one."""
        return None

    def ranking(self, response: np.ndarray) -> np.ndarray:
        """As a follow-up, in which those who should have the higher predictor have an event before the others."""
        return np.column_stack(np.broadcast_arrays(-np.inf, -response, 1.0, 0.0))

    def risk_ratio(self, ratio: np.ndarray) -> np.ndarray:
        """The risk ratio that such an effect amounts to, roughly, if the event is common."""
        return ratio

    # Bands and tests

    def scores(self, fitted: FittedTarget) -> Scores:
        """All that the sandwich needs of an outcome."""
        _, slope, curvature = self.expansion(fitted.predictor, fitted.response)
        return Scores(-slope, curvature)

    @property
    def follows_spread(self) -> bool:
        """Whether any target moves when the response's spread alone does."""
        return False

    def band_cautions(self, response: np.ndarray, weights: np.ndarray) -> tuple[str, ...]:
        """Why bands that rest on a large sample cannot be trusted for this response, if they cannot."""
        return ()

    def under_test(self, at: float | None) -> "Outcome":
        """The outcome of one target that a test is about: at this place on the axis, or by default."""
        if at is not None:
            raise self._no_axis()
        return self

    def fit_for_test(self, design: Design, response: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Scores]:
        """The coefficients and the scores, up to a factor, of a null model. For an outcome of one target."""
        coefficients = self._null_coefficients(design, response, weights)
        fitted = FittedTarget(0, design.matrix @ coefficients, response, weights, np.zeros(len(weights)), 0.0)
        return coefficients, self.scores(fitted).only(weights > 0)

    def _null_coefficients(self, design: Design, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not design.width:
            return np.zeros(0)
        fits = self.fit(design, response, weights)
        if not fits.converged.all():
            notify(
                caution(
                    f"The model under the null hypothesis did not converge for {self.targets[0].name}, so the p-value "
                    "is approximate."
                )
            )
        return fits.coefficients[0]

    # Labels and words

    @property
    def targets(self) -> tuple[Target, ...]:
        return (Target(f"the {self.target}", "estimate"),)

    @property
    def axis(self) -> Axis | None:
        """None if there is only ever one target. The results then lack this dimension."""
        return None

    def index(self, at: float) -> int:
        """Which target lies at this place on the axis."""
        raise self._no_axis()

    @property
    def wording(self) -> Wording:
        name = self.targets[0].name
        return Wording(
            brief=self.target,
            heading=f"The {self.target}",
            together=name,
            each=name,
            how=f"by {self.fitted_by}",
            beta=f"β(t) for {name} of",
        )

    def effect_on(self, model: ModelFormula, index: int | None = None) -> str:
        """What follows an effect's size, as "in the mean of bmi" does: for one target, or by default for each."""
        return f"in {self.wording.each if index is None else self.targets[index].name} of {model.outcome_name}"

    def response_lines(self, model: ModelFormula, response: np.ndarray) -> tuple[str, ...]:
        """What a summary says of the response of the subjects who carry weight."""
        return ()

    def described(self, model: ModelFormula, response: np.ndarray) -> dict[str, np.ndarray]:
        """The response's variables in Table 1."""
        return {model.outcome_name: response}

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """From the options as a user or a saved file gives them. An outcome that has options checks them here."""
        return cls(**options)

    def _no_axis(self) -> InputError:
        return InputError(
            f"This fit is of {self.targets[0].name}, which has no quantiles. "
            "Leave the quantile out, or fit with outcome='quantile'."
        )


@partial(jax.jit, static_argnums=0)
def _expand(outcome: Outcome, predictor: Array, response: Array) -> LossDerivatives:
    gradient = jax.grad(lambda at: outcome.loss(at, response).sum())
    slope, curvature = jax.jvp(gradient, (predictor,), (jnp.ones_like(predictor),))
    return LossDerivatives(outcome.loss(predictor, response), slope, curvature)
