"""Both stages in one call."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Literal

import numpy as np
import pandas as pd

from bezime.api.curves import Curves, require_activity
from bezime.api.result import Fit
from bezime.correction.curves import Correction
from bezime.correction.settings import Settings
from bezime.data.activity import Activity
from bezime.data.clock import ClockTime
from bezime.data.segments import segment_edges
from bezime.devices import Device, using
from bezime.errors import InputError, listed, require_whole
from bezime.regression.analysis import Request, analyse, assemble
from bezime.regression.estimate import Joint, tidy_joint, tidy_quantiles
from bezime.regression.selection import SIZES
from bezime.regression.survey import SurveyColumns


def fit(
    formula: str,
    subjects: pd.DataFrame,
    activity: Activity | Curves,
    quantiles: float | Iterable[float] = (0.25, 0.5, 0.75),
    *,
    method: str = "be-zime",
    n_basis: int | Literal["bic"] = "bic",
    segments: int | Iterable[ClockTime] = 3,
    basis: str = "bspline",
    family: str = "poisson",
    shrinkage: str = "scores",
    tol: float = 1e-3,
    max_iter: int = 200,
    joint: Joint = True,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    device: Device = None,
    chunk_size: int | None = None,
) -> Fit:
    """Regress quantiles of an outcome on corrected activity curves and on covariates.

    Args:
        formula: The outcome and covariates, such as "bmi ~ age + sex". The curve is always in the model.
        subjects: A row for each subject, with an `id` column. Those who lack activity or a value that the formula
            needs are left out, with a notice, and listed in `exclusions`.
        activity: The days, or curves that `correct` has made of them.
        quantiles: Each strictly between 0 and 1. Results have them in ascending order.
        n_basis: The number of basis functions, or "bic" to choose among 4 to 10.
        joint: True fits the quantiles outward from the middle so that none cross; "gcrq" does so with the
            constraints of the paper's R package; False fits each alone.
        weights: The name of a column of survey weights. They enter stage two only.
        strata: The name of a column of survey strata.
        clusters: The name of a column of clusters, such as schools or sampling units, nested in the strata.
            Bands, tests and folds then go by cluster.

    The other options are those of `correct`. The fit's own methods run on the same `device`.
    """
    levels, joint = tidy_quantiles(quantiles), tidy_joint(joint)
    source = _source(activity, Settings(method, basis, family, shrinkage, tol, max_iter), segments, n_basis, chunk_size)
    with using(device):
        sample = assemble(formula, subjects, source, SurveyColumns(weights, strata, clusters))
        return Fit(analyse(sample, source, levels, joint), device)


def _source(
    activity: Activity | Curves,
    settings: Settings,
    segments: int | Iterable[ClockTime],
    n_basis: int | str,
    chunk_size: int | None,
) -> Request | Correction:
    if isinstance(n_basis, str) and n_basis != "bic":
        raise InputError(f"n_basis must be a whole number or 'bic', not {n_basis!r}.")
    if isinstance(activity, Curves):
        _require_same_options(activity._correction, settings, segments, n_basis)
        return activity._correction
    require_activity(activity)
    sizes: Sequence[int]
    if n_basis == "bic":
        # Over a coarse grid, such as a few hours, only the smaller bases can be told apart.
        sizes = [size for size in SIZES if size < activity.shape[2]] or SIZES[:1]
    else:
        sizes = [require_whole("n_basis", n_basis, 1)]
    return Request(activity, settings, segments, sizes, chunk_size)


def _require_same_options(
    ready: Correction, settings: Settings, segments: int | Iterable[ClockTime], n_basis: int | str
) -> None:
    defaults, made = asdict(Settings()), asdict(ready.plan.settings)
    changed = [name for name, value in asdict(settings).items() if value not in (defaults[name], made[name])]
    if n_basis not in ("bic", ready.n_basis):
        changed.append("n_basis")
    if segments != 3 and not np.array_equal(segment_edges(segments, ready.plan.clock), ready.plan.edges):
        changed.append("segments")
    if changed:
        raise InputError(f"These curves were made with another {listed(changed)}. Pass the Activity in their place.")
