"""What stage two is asked: an outcome, the subjects, and the design's terms."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from bezime.correction.curves import Correction
from bezime.data.survey import effective_number
from bezime.inference.study import Study
from bezime.kernels.solvers.problem import Roughness
from bezime.outcomes.outcome import Outcome
from bezime.terms.curve import Curve
from bezime.terms.design import Design
from bezime.terms.term import COVARIATES, CURVE


@dataclass(frozen=True, eq=False)
class Regression:
    study: Study
    design: Design

    @property
    def outcome(self) -> Outcome:
        return self.study.outcome

    @property
    def curve(self) -> Curve:
        return cast(Curve, self.design[CURVE])

    @property
    def correction(self) -> Correction:
        return self.curve.correction

    def roughness(self, strength: np.ndarray | None = None) -> Roughness | None:
        """The design's penalty, if any. Its strength is chosen from the data, unless each target's is given."""
        if (penalty := self.design.penalty) is None:
            return None
        return Roughness(penalty, effective_number(self.study.survey.weights), strength)

    def resample(self, seed: int, replicate: int) -> np.ndarray:
        """How many times a bootstrap replicate counts each subject of the curves' cohort."""
        everyone, others = len(self.correction.cohort.ids), self.curve.other_rows
        # A stream for each replicate, so that the batch size cannot matter.
        generator, counts = np.random.default_rng([seed, replicate]), np.zeros(everyone)
        counts[self.curve.rows] = self.study.survey.resample(generator)
        # Ready-made curves may have been learnt from subjects who are not in the regression.
        return counts + np.bincount(generator.choice(others, len(others)), minlength=everyone)

    def theta(self, coefficients: np.ndarray) -> np.ndarray:
        """Anything × covariates, from anything × the design's columns."""
        return self.design.part(COVARIATES, coefficients)

    def beta(self, coefficients: np.ndarray) -> np.ndarray:
        """Anything × times, from anything × the design's columns."""
        return self.design.part(CURVE, coefficients) @ self.curve.basis.T


def make_regression(study: Study, correction: Correction, penalised: bool = False) -> Regression:
    return Regression(study, Design((study.covariates, Curve(correction, study.ids, penalised))))
