"""Compare β between measures and between methods, as the paper's section 4.2 does."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bezime.api.result import Fit
from bezime.errors import InputError, notify, require_choice
from bezime.regression.estimate import quantile_index
from bezime.report.labelled import labelled
from bezime.report.sections import Section, Summary
from bezime.report.summary import meaning_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison:
    """Several fits' β on a common scale. Made by `compare`.

    Attributes:
        beta: Fits × quantiles × times.
        ranges: For each fit, the range by which its curves were scaled.
        deviation: Fits × quantiles: the mean absolute deviation from the reference's β.
    """

    def __init__(self, fits: Mapping[str, Fit], reference: str, ranges: pd.Series) -> None:
        self._reference, self.ranges = reference, ranges
        self._analysis = fits[reference]._analysis
        like = fits[reference].beta
        scaled = np.stack([fit.beta.to_numpy() * ranges[name] for name, fit in fits.items()])
        self.beta: xr.DataArray = labelled("beta", scaled, fit=list(fits), quantile=like["quantile"], time=like["time"])
        self.deviation = pd.DataFrame(abs(self.beta - self.beta.sel(fit=reference)).mean("time").to_pandas())

    def plot(self, ax: "Axes | None" = None, *, quantile: float | None = None) -> "Axes":
        """Each fit's β at one quantile, by default the middle one, over the reference's band if it has one."""
        from bezime.report.plots import plot_comparison

        quantiles = self._analysis.estimate.quantiles
        index = (len(quantiles) - 1) // 2 if quantile is None else quantile_index(quantiles, quantile)
        return plot_comparison(self.beta, self._analysis, self._reference, self.ranges[self._reference], index, ax)

    def _summary(self) -> Summary:
        table = self.deviation.assign(mean=self.deviation.mean(axis=1)).rename_axis(columns=None).reset_index()
        return Summary.of([Section(f"Mean absolute deviation of β from that of {self._reference}", (), table)])

    def __repr__(self) -> str:
        return self._summary()

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()


def compare(fits: Mapping[str, Fit], reference: str | None = None, *, scale: bool = True) -> Comparison:
    """Put the β of several fits on one scale, and measure how far each lies from a reference.

    Args:
        fits: By name. They must have the same quantiles and times.
        reference: The name of the fit to compare with; by default the first.
        scale: Divide each measure's curves by the range of a mean curve, that of the first fit of that measure, so
            that steps can be compared with another measure. This multiplies β by the range.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("compare takes two or more fits by name, as in {'steps': first, 'counts': second}.")
    reference = next(iter(fits)) if reference is None else reference
    require_choice("fit named", reference, fits)
    by_measure: dict[str, np.ndarray] = {}
    ranges, other = {}, fits[reference]._estimate
    for name, fit in fits.items():
        correction, measure = fit._estimate.correction, fit._estimate.correction.plan.measure
        if fit.quantiles != fits[reference].quantiles or correction.plan.clock != other.correction.plan.clock:
            raise InputError(f"{name!r} and {reference!r} differ in their quantiles, window or epochs. Fit them alike.")
        if fit._estimate.study.model.outcome_name != other.study.model.outcome_name:
            raise InputError(f"{name!r} and {reference!r} have different outcomes. Fit them alike.")
        mean_curve = by_measure.setdefault(measure, correction.mean_curve)
        # Allowing for zeros can multiply a curve severalfold, but hardly by ten.
        if not 0.1 < np.abs(correction.mean_curve).mean() / np.abs(mean_curve).mean() < 10:
            notify(
                f"{name!r} is scaled as {measure}, but its level is far from theirs. Name its measure with measure=."
            )
        if correction.meaning != other.correction.meaning:
            notify(
                f"The curves of {name!r} measure {meaning_in_words(correction)}, and those of {reference!r} "
                f"{meaning_in_words(other.correction)}, so their β answer different questions."
            )
        ranges[name] = np.ptp(mean_curve) if scale else 1.0
    return Comparison(fits, reference, pd.Series(ranges, name="range"))
