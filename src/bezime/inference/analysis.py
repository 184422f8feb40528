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
from bezime.inference.cautions import confounding_notices, hidden_difference_notices
from bezime.inference.estimate import Estimate, regress, regression_notices
from bezime.inference.intervals import Spread
from bezime.inference.regression import Regression, make_regression
from bezime.inference.sample import Sample
from bezime.inference.sandwich import Sandwich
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
    sandwich: Sandwich | None = None
    """If there is a bootstrap too, this came after it, and gives the bands."""
    tests: tuple[SignFlipTest, ...] = ()

    @property
    def regression(self) -> Regression:
        return self.estimate.regression

    @property
    def bands(self) -> Bootstrap | Sandwich | None:
        """The last that were made."""
        return self.bootstrap if self.sandwich is None else self.sandwich

    @property
    def is_undersmoothed(self) -> bool:
        """Whether the bands are those of a less penalised fit, as in a file of format 1."""
        return isinstance(self.bands, Bootstrap) and self.regression.curve.penalised and self.bands.bias is None

    @property
    def spread(self) -> Spread:
        """Before any `bands` it has no draws, and its own are NaN."""
        if self.bands is not None:
            return self.bands.spread(self.estimate)
        coefficients = self.estimate.fits.coefficients
        return Spread(self.regression, coefficients, np.empty((0, *coefficients.shape)), 0.95, np.inf, "none")

    @property
    def all_notices(self) -> tuple[str, ...]:
        return self.notices + (() if self.bands is None else self.bands.notices)

    def with_test(self, new: SignFlipTest) -> Self:
        """It takes the place of an earlier test of the same thing. The default test comes first."""
        tests = [*(test for test in self.tests if test.at != new.at), new]
        return replace(self, tests=tuple(sorted(tests, key=lambda test: -np.inf if test.at is None else test.at)))


def analyse(sample: Sample, sizes: Sequence[int], penalised: bool) -> Analysis:
    """Both stages, with the best of these numbers of basis functions."""
    if len(sizes) == 1:
        return _stage_two(sample, estimate(sample.cohort, sizes[0]), penalised)
    correction, candidates = search(sample.study, sample.cohort, sizes)
    return replace(_stage_two(sample, correction, penalised), candidates=candidates)


def analyse_curves(sample: Sample, correction: Correction, penalised: bool) -> Analysis:
    """From ready curves. A method that uses covariates estimates them again, unless it was given these very ones."""
    ours, theirs = sample.cohort.summaries, correction.cohort.summaries
    if correction.method.uses_covariates:
        same = np.array_equal(sample.cohort.ids, correction.cohort.ids) and all(
            np.array_equal(ours[name], theirs.get(name, ())) for name in ("covariates", "weights")
        )
        correction = replace(correction, cohort=sample.cohort) if same else estimate(sample.cohort, correction.n_basis)
    return _stage_two(sample, correction, penalised)


def _stage_two(sample: Sample, correction: Correction, penalised: bool) -> Analysis:
    result = regress(make_regression(sample.study, correction, penalised))
    notices = curve_notices(correction) + regression_notices(result) + confounding_notices(result.regression)
    notices += hidden_difference_notices(result)
    notify(*notices)
    return Analysis(result, (), sample.exclusions, sample.notices + notices)
