"""Results as labelled arrays and tidy tables."""

import numpy as np
import pandas as pd
import xarray as xr

from bezime.correction.curves import Correction
from bezime.correction.variation import Components
from bezime.data.clock import Clock
from bezime.data.segments import segment_labels
from bezime.regression.estimate import Estimate
from bezime.regression.intervals import Band, Spread
from bezime.regression.study import Study


def labelled(name: str, values: np.ndarray, **coordinates: object) -> xr.DataArray:
    """A float64 copy of `values`, whose axes are the `coordinates` in order."""
    return xr.DataArray(np.array(values, np.float64), coords=coordinates, dims=tuple(coordinates), name=name)


def beta_unit(clock: Clock, measure: str) -> str:
    return f"per unit of {measure} {per_epoch(clock)}, with {clock.span()} scaled to [0, 1]"


def per_epoch(clock: Clock) -> str:
    return {60: "a minute", 3600: "an hour"}.get(clock.epoch_seconds, f"per {clock.epoch_seconds} s")


def beta_like(name: str, values: np.ndarray, quantiles: np.ndarray, correction: Correction) -> xr.DataArray:
    clock = correction.plan.clock
    array = labelled(name, values, quantile=quantiles, time=clock.labels)
    return array.assign_attrs(units=beta_unit(clock, correction.plan.measure))


def beta_band(band: Band, quantiles: np.ndarray, correction: Correction) -> xr.Dataset:
    return xr.Dataset({name: beta_like(name, part, quantiles, correction) for name, part in band._asdict().items()})


def beta_table(spread: Spread, quantiles: np.ndarray, correction: Correction) -> pd.DataFrame:
    band = beta_band(spread.beta(), quantiles, correction)
    return tidy(**{name: band[name] for name in (Band._fields if len(spread.errors) else ["estimate"])})


def theta_table(spread: Spread, quantiles: np.ndarray, study: Study) -> pd.DataFrame:
    band, terms = spread.theta()._asdict(), np.array(study.encoding.terms, str)
    names = ["estimate", "lower", "upper", "standard_error"] if len(spread.errors) else ["estimate"]
    return tidy(**{name: labelled(name, band[name].T, term=terms, quantile=quantiles) for name in names})


def theta_like(values: np.ndarray, quantiles: np.ndarray, terms: tuple[str, ...]) -> pd.DataFrame:
    """Terms × quantiles, from an array of quantiles × terms."""
    return pd.DataFrame(values.T, pd.Index(terms, name="term"), pd.Index(quantiles, name="quantile"), copy=True)


def zero_inflation(correction: Correction) -> xr.DataArray | None:
    values, plan = correction.zero_inflation, correction.plan
    if values is None:
        return None
    segments = segment_labels(plan.edges, plan.clock)
    return labelled("zero_inflation", np.asarray(values), subject=correction.cohort.ids, segment=segments)


def components(found: Components, correction: Correction) -> xr.Dataset:
    numbers = np.arange(len(found.variances)) + 1
    return xr.Dataset(
        {
            "function": labelled("function", found.functions, component=numbers, time=correction.plan.clock.labels),
            "variance": labelled("variance", found.variances, component=numbers),
            "share": labelled("share", found.variances / found.variances.sum(), component=numbers),
            "score": labelled("score", found.scores, subject=correction.cohort.ids, component=numbers),
        }
    )


def estimates(estimate: Estimate) -> xr.Dataset:
    """β, θ and the fitted quantiles."""
    quantiles, study = estimate.quantiles, estimate.study
    fitted = estimate.design @ np.asarray(estimate.fits.coefficients).T
    return xr.Dataset(
        {
            "beta": beta_like("beta", estimate.beta, quantiles, estimate.correction),
            "theta": labelled("theta", estimate.theta.T, term=np.array(study.encoding.terms, str), quantile=quantiles),
            "fitted": labelled("fitted", fitted, subject=study.ids, quantile=quantiles),
        },
        attrs={"formula": study.model.text},
    )


def tidy(**columns: xr.DataArray) -> pd.DataFrame:
    """A row for each cell of arrays of one shape: its coordinates, then a column for each array."""
    order = next(iter(columns.values())).dims
    return xr.Dataset(columns).to_dataframe(order).reset_index()
