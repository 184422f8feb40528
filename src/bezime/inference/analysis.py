"""From a sample to an estimate, with the account of how it was reached and all that has been asked of it since."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import curve_notices
from bezime.data.exclusions import Exclusion
from bezime.errors import notify
from bezime.inference.bootstrap import Bootstrap
from bezime.inference.estimate import Estimate, regress, regression_notices
from bezime.inference.intervals import Spread
from bezime.inference.regression import Regression, make_regression
from bezime.inference.sample import Sample
from bezime.inference.selection import Candidate, search
from bezime.inference.significance import SignFlipTest


@dataclass(frozen=True, eq=False)
class Analysis:
    estimate: Estimate
    candidates: tuple[Candidate, ...]
    """The sizes of basis that were tried, if there was a search."""
    exclusions: tuple[Exclusion, ...]
    notices: tuple[str, ...]
    bootstrap: Bootstrap | None = None
    tests: tuple[SignFlipTest, ...] = ()

    @property
    def regression(self) -> Regression:
        return self.estimate.regression

    @property
    def spread(self) -> Spread:
        """Before any bootstrap it has no draws, and its bands are NaN."""
        if self.bootstrap is not None:
            return self.bootstrap.spread(self.estimate)
        coefficients = self.estimate.fits.coefficients
        return Spread(self.regression, coefficients, np.empty((0, *coefficients.shape)), 0.95, np.inf, "none")

    @property
    def all_notices(self) -> tuple[str, ...]:
        return self.notices + (() if self.bootstrap is None else self.bootstrap.notices)

    def with_test(self, new: SignFlipTest) -> Self:
        """It takes the place of an earlier test of the same thing. The default test comes first."""
        tests = [*(test for test in self.tests if test.at != new.at), new]
        return replace(self, tests=tuple(sorted(tests, key=lambda test: -np.inf if test.at is None else test.at)))


def analyse(sample: Sample, sizes: Sequence[int], penalised: bool) -> Analysis:
    """Both stages, with the best of these numbers of basis functions."""
    if len(sizes) == 1:
        return analyse_curves(sample, estimate(sample.cohort, sizes[0]), penalised)
    correction, candidates = search(sample.study, sample.cohort, sizes)
    return replace(analyse_curves(sample, correction, penalised), candidates=candidates)


def analyse_curves(sample: Sample, correction: Correction, penalised: bool) -> Analysis:
    """Stage two alone."""
    result = regress(make_regression(sample.study, correction, penalised))
    notices = curve_notices(correction) + regression_notices(result)
    notify(*notices)
    return Analysis(result, (), sample.exclusions, sample.notices + notices)
