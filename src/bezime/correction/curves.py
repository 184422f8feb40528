"""Run stage one on a summarised cohort, and hold its result."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from bezime import devices
from bezime.correction.cohort import Cohort, Plan, summarise
from bezime.correction.conditioning import covariates_and_weights
from bezime.correction.day_scores import gram
from bezime.correction.method import Layout, Method, StageOne, scores_of
from bezime.correction.methods.pooled import Pooled, Uncertainty
from bezime.correction.running import run_estimate, run_predict, run_re_estimates
from bezime.data.ids import find_ids
from bezime.data.selection import Selection
from bezime.data.windows import align
from bezime.errors import InputError
from bezime.kernels.pooled.influence import Influence, unshrinking
from bezime.runtime import take

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Correction:
    """One curve for each subject of a cohort. Arrays are NumPy."""

    cohort: Cohort
    n_basis: int
    result: StageOne
    width: int = 0
    """During a search, the common number of columns to which every basis is padded."""

    @property
    def plan(self) -> Plan:
        return self.cohort.plan

    @property
    def method(self) -> Method:
        return self.plan.settings.steps

    @property
    def layout(self) -> Layout:
        return self.plan.layout(self.n_basis, self.width)

    @cached_property
    def expansion(self) -> np.ndarray | None:
        return self.method.expansion(self.layout)

    @cached_property
    def scores(self) -> np.ndarray:
        return scores_of(self.result.subjects.coordinates, self.expansion, self.layout.basis)

    @property
    def usable(self) -> np.ndarray:
        return np.asarray(self.method.usable(self.result, self.layout))

    @property
    def zero_inflation(self) -> np.ndarray | None:
        """Subjects × segments. Under zeros="runs" it is the share of the recorded time that was not worn."""
        return self.plan.zeros.zero_inflation(self.cohort.summaries, self.result)

    @property
    def meaning(self) -> str:
        """What the curves measure: the "amount" recorded, the pace while "worn", or the pace while "moving"."""
        return self.plan.zeros.meaning(self.method, self.result, self.cohort.dispersion)

    @property
    def mean_curve(self) -> np.ndarray:
        mean = self.result.subjects.coordinates.mean(axis=0)
        return mean if self.expansion is None else self.expansion @ mean

    @property
    def levels(self) -> np.ndarray:
        """Each subject's level: the mean of their curve over the window."""
        coordinates = self.result.subjects.coordinates
        return coordinates.mean(axis=1) if self.expansion is None else coordinates @ self.expansion.mean(axis=0)

    @property
    def knows_variation(self) -> bool:
        """Whether the method learnt the curves' covariance, and so has standard errors and principal components."""
        return isinstance(self.method, Pooled)

    @property
    def given_covariates(self) -> bool:
        return self.plan.standardiser is not None and bool(self.plan.standardiser.transform.any())

    @property
    def is_from_format_1(self) -> bool:
        """Whether these are pooled curves from a file of format 1, which keep that release's numbers."""
        return self.knows_variation and not len(self.result.population["slopes"])

    @property
    def never_negative(self) -> bool:
        """Whether the method kept the curves from dipping below zero."""
        return self.knows_variation and bool(self.result.population["amounts"])

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """What the standard errors of the pooled method's curves are made from."""
        return self._pooled_pass(Pooled.uncertainty)

    @property
    def prior_means(self) -> np.ndarray:
        """Under the pooled method, the coefficients of the curve that each subject's covariates alone would suggest."""
        population = self.result.population
        covariates, _ = covariates_and_weights(self.cohort.summaries, len(self.cohort.ids))
        return population["mean"] + covariates[:, : len(population["slopes"])] @ population["slopes"]

    @property
    def has_influence(self) -> bool:
        """Whether the curves were estimated given a regression's covariates, as the formula of `influence` supposes."""
        return self.plan.standardiser is not None

    def influence(self, slopes: np.ndarray) -> Influence:
        """Each subject's influence, through stage one, on a regression with these `slopes` (targets × scores)."""
        return self._pooled_pass(Pooled.influence, slopes)

    @cached_property
    def day_errors(self) -> np.ndarray:
        """Subjects × days × scores: under the pooled method, each day's share of the noise in the scores."""
        return self._pooled_pass(Pooled.day_errors)

    @property
    def unshrinking(self) -> np.ndarray:
        """Under the pooled method, the matrix that turns a departure in the scores into an unbiased estimate."""
        to_scores = self.result.population["between"].T @ gram(self.layout.basis)
        return np.linalg.solve(to_scores, unshrinking(self.result.population["reliability"]) @ to_scores)

    def re_estimated(self, multiplicities: Iterable[np.ndarray], batch_size: int | None = None) -> Iterator[Self]:
        """Everyone's curves, had the cohort held each subject some other number of times."""
        summaries = self.cohort.summaries
        for result in run_re_estimates(self.method, summaries, self.layout, self.result, multiplicities, batch_size):
            yield replace(self, result=result)

    def only(self, rows: np.ndarray) -> Self:
        """The curves of these subjects, as they are."""
        subjects = take(self.result.subjects, rows)
        return replace(self, cohort=self.cohort.only(rows), result=self.result._replace(subjects=subjects))

    def with_scores(self, scores: np.ndarray) -> Self:
        """Curves on the basis that have these scores, and are otherwise described as these are."""
        subjects = self.result.subjects._replace(coordinates=np.linalg.solve(gram(self.layout.basis), scores.T).T)
        return replace(self, result=self.result._replace(subjects=subjects))

    def values(self, rows: slice | Sequence[int] | np.ndarray) -> np.ndarray:
        coordinates = self.result.subjects.coordinates[rows]
        return np.asarray(coordinates if self.expansion is None else coordinates @ self.expansion.T)

    def value_blocks(self, size: int = 16) -> Iterator[np.ndarray]:
        """The curves' values, a few subjects at a time."""
        return (self.values(slice(first, first + size)) for first in range(0, len(self.cohort.ids), size))

    def locate(self, selection: Selection) -> tuple[Selection, np.ndarray]:
        """The activity that these curves were made from, on their clock, and where each subject is in it."""
        rows = find_ids(self.cohort.ids, selection.ids)
        if (rows < 0).any() or selection.measure != self.plan.measure:
            raise InputError(
                "This activity lacks some of the subjects that the curves are for, or is of another measure. Give the "
                "activity from which the curves were estimated."
            )
        return align(selection, self.plan.clock), rows

    def resized(self, n_basis: int, width: int = 0) -> "Correction":
        """The same cohort with another number of basis functions."""
        if self.method.uses_basis:
            return estimate(self.cohort, n_basis, width)
        return replace(self, n_basis=n_basis, width=width)

    def summarise_others(self, selection: Selection, rows: np.ndarray) -> Cohort:
        """Other subjects, summarised as this cohort was."""
        if selection.measure != self.plan.measure:
            raise InputError(
                f"The fit is of {self.plan.measure}, but the new activity is of {selection.measure}. Give activity of "
                "the same measure. If only its name differs, set that with measure=."
            )
        return summarise(align(selection, self.plan.clock), rows, self.plan, self.n_basis, fitting=False)

    def predict(self, cohort: Cohort, covariates: np.ndarray) -> Self:
        """The curves of other subjects, who have these `covariates` of the fit's, under this cohort's parameters."""
        if (standardiser := self.plan.standardiser) is not None:
            given = standardiser.summaries(covariates, np.ones(len(covariates)))
            cohort = replace(cohort, summaries=cohort.summaries | given)
        subjects = run_predict(self.method, cohort.summaries, self.layout, self.result.population, len(cohort.ids))
        return replace(self, cohort=cohort, result=self.result._replace(subjects=subjects))

    def _pooled_pass(self, step: Callable[..., _Result], *arguments: np.ndarray) -> _Result:
        """Run one of the pooled method's passes over the subjects' days, at the fitted parameters."""
        with devices.alone():
            prepared = self.method.prepare(self.cohort.summaries, self.layout)
            return step(self.method, prepared, self.layout, self.result.population, *arguments)


def estimate(cohort: Cohort, n_basis: int, width: int = 0) -> Correction:
    plan = cohort.plan
    result = run_estimate(plan.settings.steps, cohort.summaries, plan.layout(n_basis, width), len(cohort.ids))
    if not np.isfinite(result.subjects.coordinates).all():
        raise InputError(
            f"Too little of {cohort.plan.clock.span()} was observed to fit {n_basis} basis functions. "
            "Narrow the window to the hours with data, or lower n_basis."
        )
    return Correction(cohort, n_basis, result, width)
