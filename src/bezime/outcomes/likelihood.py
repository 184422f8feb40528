"""What the outcomes that count events share: their solver, and the caution that events are few."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bezime.data.subjects.survey import effective_size
from bezime.errors import InputError, caution
from bezime.kernels.solvers.newton import Quadratic, maximise_likelihood
from bezime.kernels.solvers.problem import Fits, RegressionProblem
from bezime.outcomes.outcome import FittedTarget, Outcome, Scores, Solver
from bezime.terms.design import Design

# Peduzzi's rule. With fewer, ratios come out too far from 1 and their intervals too narrow.
_FEWEST_PER_COEFFICIENT = 10

Deviances = Callable[[np.ndarray], tuple[np.ndarray, Scores]]
"""From a linear predictor to each subject's deviance, and the scores."""


class Likelihood(Outcome, ABC):
    """An outcome of events, fitted by maximum likelihood. It is all in NumPy, so that nothing is compiled."""

    @abstractmethod
    def deviances(self, response: np.ndarray, weights: np.ndarray) -> Deviances:
        """A function that gives these subjects' deviances and scores at any predictor."""

    @abstractmethod
    def scarce(self, response: np.ndarray) -> tuple[np.ndarray, str]:
        """Which subjects have the outcome whose number limits the fit, and a plural name for those."""

    def solver(self, design: Design) -> Solver:
        return lambda problems: list(map(self._solve, problems))

    def _solve(self, problem: RegressionProblem) -> Fits:
        matrix, response, weights = problem.data.only(problem.data.weights > 0)
        if not self.scarce(response)[0].any():
            # A replicate or a fold can be left without an event.
            return Fits(np.zeros((1, matrix.shape[1])), np.array([np.nan]), np.array([False]), problem.wanted)
        shares, at = weights / weights.sum(), self.deviances(response, weights)

        def expand(coefficients: np.ndarray) -> Quadratic:
            _, scores = at(matrix @ coefficients)
            curvature = max(shares @ scores.curvature, 1e-100)
            return Quadratic(scores.hessian_root(matrix, shares), (shares * scores.values) @ matrix, curvature)

        return maximise_likelihood(lambda coefficients: shares @ at(matrix @ coefficients)[0], expand, problem)

    def losses(self, predictor: np.ndarray, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.deviances(response, weights)(predictor[:, 0])[0][:, None]

    def scores(self, fitted: FittedTarget) -> Scores:
        return self.deviances(fitted.response, fitted.weights)(fitted.predictor)[1]

    def require_in_group(self, response: np.ndarray, group: str) -> None:
        flags, name = self.scarce(response)
        if not flags.any():
            raise InputError(
                f"There are no {name} with {group}, so that group's β cannot be estimated. Merge the group with "
                "another, or leave it out."
            )

    def limiting_size(self, response: np.ndarray, weights: np.ndarray) -> float:
        return effective_size(weights[weights > 0][self.scarce(response[weights > 0])[0]])

    def size_cautions(
        self, response: np.ndarray, weights: np.ndarray, coefficients: float, whose: str = ""
    ) -> tuple[str, ...]:
        flags, name = self.scarce(response[weights > 0])
        number, in_effect = np.count_nonzero(flags), self.limiting_size(response, weights)
        if in_effect >= _FEWEST_PER_COEFFICIENT * coefficients:
            return ()
        weighted = f" ({in_effect:.0f} in effect, given their weights)" if round(in_effect) < number else ""
        return (
            caution(
                f"There are too few {name}{whose}, {number:,}{weighted}, for {coefficients:.0f} coefficients; the "
                f"usual minimum is {_FEWEST_PER_COEFFICIENT} for each. The {self.scale.noun}s may be too far from 1, "
                "and their intervals too narrow. Use fewer covariates or groups, or a lower n_basis."
            ),
        )
