"""β in the outcome's own units: the effect of a given amount of activity at each time of day."""

import numpy as np

from bezime.inference.contrasts import blind_times
from bezime.inference.intervals import Band, Spread


def effect_by_time(spread: Spread, amount: float) -> Band:
    """Targets × times, on the outcome's scale: the effect of adding `amount` to one epoch of the curve in focus.

    That is β(t) × amount / epochs, plus under a spline the mean bend that so much more in the total brings. It is NaN
    at times of which the fit can say nothing.
    """
    regression, curve = spread.regression, spread.regression.curve
    rows = regression.design.embed(curve.name, curve.basis * amount / len(curve.basis))
    if (total := regression.total) is not None:
        rows += regression.design.embed(total.name, total.mean_change(amount)[None])
    blind = blind_times(regression, spread.estimate)
    band = Band(*(np.where(blind, np.nan, part) for part in spread.combinations(rows)))
    on_scale = Band(*map(regression.outcome.scale.from_linear, band))
    return on_scale._replace(standard_error=band.standard_error)
