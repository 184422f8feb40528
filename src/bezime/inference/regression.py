"""What stage two is asked: an outcome, the subjects, and the design's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from bezime.correction.curves import Correction
from bezime.data.survey import effective_number
from bezime.errors import InputError, require_choice
from bezime.inference.study import Study
from bezime.kernels.solvers.problem import Roughness
from bezime.outcomes.outcome import Outcome
from bezime.terms.curve import Curve
from bezime.terms.curve_set import CurveSet
from bezime.terms.design import Design
from bezime.terms.term import COVARIATES, CURVE, TOTAL
from bezime.terms.total import Spline, Total, learn_spline


class Form(NamedTuple):
    """How the curves enter the regression."""

    penalised: bool = False
    bent: bool = False
    """Whether the daily total has a spline."""
    names: tuple[str, ...] = ("",)
    """The activities': see `CurveSet.names`."""


@dataclass(frozen=True, eq=False)
class Regression:
    """It has a β for each activity and group. What is said of "the curve" is of the one in `focus`."""

    study: Study
    design: Design
    focus: int = 0

    @property
    def outcome(self) -> Outcome:
        return self.study.outcome

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(term for term in self.design.terms if isinstance(term, Curve))

    @property
    def curve_labels(self) -> tuple[str, ...]:
        """Empty if the results have no dimension `curve`."""
        return tuple(curve.label for curve in self.curves if curve.label)

    @property
    def curve_set(self) -> CurveSet:
        return self.curve.curve_set

    @property
    def activity_names(self) -> tuple[str, ...]:
        return self.curve_set.names

    @property
    def splines(self) -> tuple[Spline, ...]:
        """One for each activity, or none."""
        return tuple(term.spline for term in self.design.terms if isinstance(term, Total) and not term.group)

    @property
    def curve(self) -> Curve:
        return self.curves[self.focus]

    @property
    def total(self) -> Total | None:
        """The curve's bend, if it has one."""
        own = self.curve.activity, self.curve.group
        return next((it for it in self.design.terms if isinstance(it, Total) and (it.activity, it.group) == own), None)

    @property
    def correction(self) -> Correction:
        return self.curve.correction

    def each_curve(self) -> list[Self]:
        return [replace(self, focus=index) for index in range(len(self.curves))]

    def named(self, curve: object) -> Self:
        """With this curve in focus."""
        if not self.curve_labels:
            raise InputError("This fit has a single curve. Leave out curve=, or fit with by= or several activities.")
        require_choice("curve", label := str(curve), self.curve_labels)
        return replace(self, focus=self.curve_labels.index(label))

    def roughness(self, strength: np.ndarray | None = None) -> Roughness | None:
        """The design's penalty, if any. Its strength is chosen from the data, unless each target's is given."""
        if (penalty := self.design.penalty) is None:
            return None
        return Roughness(penalty, effective_number(self.study.survey.weights), strength)

    def resample(self, seed: int, replicate: int) -> np.ndarray:
        """How many times a bootstrap replicate counts each subject of the curves' cohort."""
        everyone, others = len(self.correction.cohort.ids), self.curve_set.other_rows
        # A stream for each replicate, so that the batch size cannot matter.
        generator, counts = np.random.default_rng([seed, replicate]), np.zeros(everyone)
        counts[self.curve_set.rows] = self.study.survey.resample(generator)
        # Ready-made curves may have been learnt from subjects who are not in the regression.
        return counts + np.bincount(generator.choice(others, len(others)), minlength=everyone)

    def theta(self, coefficients: np.ndarray) -> np.ndarray:
        """Anything × covariates, from anything × the design's columns."""
        return self.design.part(COVARIATES, coefficients)

    def beta(self, coefficients: np.ndarray) -> np.ndarray:
        """Anything × times, from anything × the design's columns."""
        return self.design.part(self.curve.name, coefficients) @ self.curve.basis.T


def make_regression(study: Study, corrections: Sequence[Correction], form: Form) -> Regression:
    curve_set = curve_set_of(study, corrections, form.names).recalibrated()
    if not form.bent:
        return assemble(study, curve_set, form.penalised, ())
    curve_set = curve_set.refined()
    straight = assemble(study, curve_set, form.penalised, ())
    splines = tuple(learn_spline(curve) for curve in straight.curves if not curve.group)
    return assemble(study, curve_set, form.penalised, splines)


def curve_set_of(study: Study, corrections: Sequence[Correction], names: tuple[str, ...]) -> CurveSet:
    return CurveSet(tuple(corrections), names, study.ids, study.given, study.group_codes, study.survey.weights)


def assemble(study: Study, curve_set: CurveSet, penalised: bool, splines: tuple[Spline, ...]) -> Regression:
    """Put a regression together from curves and splines that have been learnt already."""
    curves, totals = [], []
    pairs = list(product(enumerate(curve_set.names), enumerate(study.groups.labels if study.groups else ("",))))
    for number, ((activity, name), (group, level)) in enumerate(pairs, 1):
        suffix, label = f" {number}" if len(pairs) > 1 else "", ", ".join(filter(None, (name, level)))
        curves.append(Curve(CURVE + suffix, curve_set, activity, group, label, penalised))
        if splines:
            totals.append(Total(TOTAL + suffix, curve_set, activity, group, splines[activity]))
    return Regression(study, Design((study.covariates, *curves, *totals)))
