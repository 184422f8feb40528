"""From a sample to an estimate, with the account of how it was reached and all that has been asked of it since."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bezime.correction.notices import curve_notices
from bezime.data.exclusions import Exclusion
from bezime.errors import notify
from bezime.inference.bootstrap import Bootstrap
from bezime.inference.cautions import estimate_cautions
from bezime.inference.estimate import Estimate, regress
from bezime.inference.hypotheses import HYPOTHESES
from bezime.inference.intervals import Spread
from bezime.inference.regression import Form, Regression, make_regression
from bezime.inference.sample import Request, about, make_sample
from bezime.inference.sandwich import Sandwich
from bezime.inference.selection import Candidate, search
from bezime.inference.significance import SignFlipTest
from bezime.inference.sources import Source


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
        """The bands that were made last."""
        return self.bootstrap if self.sandwich is None else self.sandwich

    @property
    def is_undersmoothed(self) -> bool:
        """Whether the bands are those of a less penalised fit, as in a file of format 1."""
        return isinstance(self.bands, Bootstrap) and self.regression.curve.penalised and self.bands.bias is None

    @property
    def spread(self) -> Spread:
        """The draws from which bands are made. Before there are any `bands` it is empty, and gives bands of NaN."""
        if self.bands is not None:
            return self.bands.spread(self.estimate)
        coefficients = self.estimate.fits.coefficients
        return Spread(self.regression, coefficients, np.empty((0, *coefficients.shape)), 0.95, np.inf, "none")

    @property
    def all_notices(self) -> tuple[str, ...]:
        return self.notices + (() if self.bands is None else self.bands.notices)

    def with_test(self, new: SignFlipTest) -> Self:
        """Add a test, in place of any earlier one of the same claim. The default test stays first."""
        tests = [*(test for test in self.tests if test.claim != new.claim), new]
        return replace(self, tests=tuple(sorted(tests, key=_order)))


def _order(test: SignFlipTest) -> tuple[int, str, float]:
    hypothesis, at, curve = test.claim
    return list(HYPOTHESES).index(hypothesis), curve or "", -np.inf if at is None else at


def analyse(request: Request, sources: Mapping[str, Source], penalised: bool, bent: bool) -> Analysis:
    """Both stages, with the best of the sources' numbers of basis functions."""
    sample, form = make_sample(request, sources), Form(penalised, bent, tuple(sources))
    if len(sizes := next(iter(sources.values())).sizes) > 1:
        corrections, candidates = search(sample, sizes, form)
    else:
        pairs = zip(sources.values(), sample.cohorts, strict=True)
        corrections, candidates = [source.curves(cohort) for source, cohort in pairs], ()

    result = regress(make_regression(sample.study, corrections, form))
    notices = tuple(it for pair in zip(sources, map(curve_notices, corrections), strict=True) for it in about(*pair))
    notices += estimate_cautions(result)
    notify(*notices)
    return Analysis(result, candidates, sample.exclusions, sample.notices + notices)
