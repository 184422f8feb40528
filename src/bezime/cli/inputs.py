"""The activity, the subjects and any saved fits, as the options of `bezime fit` ask for them."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import bezime
from bezime.api.result import Fit
from bezime.cli.declaring import given
from bezime.cli.fit_options import FitOptions
from bezime.cli.zone_table import with_zones_read
from bezime.data.activity import Activity
from bezime.data.grid.clock import parse_window
from bezime.data.screening.splitting import READ_AS_ONE_PERIOD
from bezime.data.subjects.matching import join_further
from bezime.errors import BezimeWarning, InputError, notify
from bezime.readers.options import Options
from bezime.readers.subjects import read_further_table

# The other options of reading describe the activity's own columns and values.
_FOR_WEAR_FLAGS = ("date_order", "time_zone", "utc", "encoding", "max_gigabytes")
_FOR_TABLES = ("decimal", "encoding", "max_gigabytes")


class Inputs(NamedTuple):
    subjects: pd.DataFrame
    activity: Activity | dict[str, Activity]
    """With --curve there are several, by name."""
    saved_fits: dict[str, Fit]

    @property
    def only_activity(self) -> Activity:
        """For the options that are refused beside --curve."""
        assert isinstance(self.activity, Activity)
        return self.activity


def read_inputs(options: FitOptions) -> Inputs:
    """The small files are read first, so that a fault in one shows at once."""
    saved_fits = {name: _load_fit(path) for name, path in (options.compare or {}).items()}
    subjects = read_table(options)
    activity = read_activity(options.activity, options)
    return Inputs(subjects, _curves(activity, options) if options.curve else activity, saved_fits)


def _load_fit(path: Path) -> Fit:
    if not isinstance(result := bezime.load(path), Fit):
        raise InputError(f"{path} holds a posterior, and --compare takes a saved fit. Give the fit.nc beside it.")
    return result


def _curves(activity: Activity, options: FitOptions) -> dict[str, Activity]:
    wanted = options.curve or []
    # The whole activity is a curve too, unless its weekdays or weekends stand in for it.
    curves = {activity.measure: activity} if all(file for _, file in wanted) else {}
    for name, file in wanted:
        if name in curves:
            raise InputError(f"Two curves are named {name!r}. Give --curve another name.")
        curves[name] = read_activity(file, options) if file else activity.only(name)
    return curves


def read_activity(path: Path, options: FitOptions) -> Activity:
    """Read and screen it. The window comes last, since wear is judged on the whole day."""
    window = None if options.window is None else parse_window(options.window)
    activity = _read(path, options)
    if options.visit:
        gap = options.visit_gap
        activity = activity.split_visits() if gap is None else activity.split_visits(gap)
    if options.nonwear is not None:
        rule = options.nonwear
        rule_or_flags = _read(rule, options, *_FOR_WEAR_FLAGS) if isinstance(rule, Path) else rule
        activity = activity.mask_nonwear(rule_or_flags, options.nonwear_minutes, flank=options.nonwear_flank)
    if options.cap is not None:
        activity = activity.cap(options.cap, options.cap_drops)
    if options.only is not None:
        activity = activity.only(options.only)
    activity = _keep_valid_days(activity, options)
    if options.nonwear_as_zero:
        activity = activity.nonwear_as_zero()
    if options.sum_epochs is not None:
        activity = activity.sum_epochs(options.sum_epochs)
    return activity if window is None else activity.between(*window)


def _read(path: Path, options: FitOptions, *names: str) -> Activity:
    with warnings.catch_warnings():
        if options.visit:
            # That notice would ask for the option that has been given.
            warnings.filterwarnings("ignore", f".*{re.escape(READ_AS_ONE_PERIOD)}", BezimeWarning)
        return bezime.read(path, **with_zones_read(options.for_reading(*names)))


def _keep_valid_days(activity: Activity, options: FitOptions) -> Activity:
    least = {name.removeprefix("min_"): value for name, value in given(options, "min_hours", "min_days").items()}
    if options.screen:
        return activity.screen(**least)
    return activity.valid_days(**{"hours": 0, "days": 1} | least) if least else activity


def read_table(options: FitOptions) -> pd.DataFrame:
    """The subjects, with the tables of --join."""
    reading: dict[str, Any] = options.for_reading(*_FOR_TABLES) | {"id_column": options.subjects_id_column}
    try:
        table = bezime.read_subjects(options.subjects, visit=options.visit, sheet=options.subjects_sheet, **reading)
    except InputError as error:
        message = str(error).replace("--id-column", "--subjects-id-column").replace("--sheet", "--subjects-sheet")
        raise InputError(message) from None
    for path in options.join or ():
        further = _read_further(path, Options(**reading), options.visit)
        table, notices = join_further(table, further, str(path), options.visit)
        notify(*notices)
    return table


def _read_further(path: Path, reading: Options, visit: str | None) -> pd.DataFrame:
    try:
        return read_further_table(path, reading, visit)
    except InputError as error:
        message = str(error).replace("--id-column", "--subjects-id-column")
        if "--sheet" in message:
            message += " A table for --join has no such option, so save that sheet as a file of its own."
        raise InputError(message) from None
