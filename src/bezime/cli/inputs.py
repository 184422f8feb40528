"""The activity, the subjects and any saved fits, as the options of a fit ask for them."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import bezime
from bezime.api.raw_days import read_activity, usual_options
from bezime.cli.declaring import given
from bezime.cli.fit_options import AnalyseOptions, FitOptions
from bezime.cli.notations import require_as_meant
from bezime.cli.zone_table import with_zones_read
from bezime.data.activity import Activity, prepared, screened_days_of
from bezime.data.formula import ModelFormula
from bezime.data.screening.preparation import Preparation, RawDays
from bezime.data.screening.splitting import VISIT_GAP_DAYS
from bezime.data.screening.usual import PLAUSIBLE_PER_MINUTE
from bezime.data.subjects.matching import join_further
from bezime.errors import InputError, notify
from bezime.readers.options import Options
from bezime.readers.subjects import read_further_table

# The other options of reading describe the activity's own columns and values.
_FOR_WEAR_FLAGS = ("date_order", "time_zone", "utc", "encoding", "max_gigabytes")
_FOR_TABLES = ("decimal", "encoding", "max_gigabytes")


class Inputs(NamedTuple):
    subjects: pd.DataFrame
    activity: Activity | dict[str, Activity]
    """With --curve there are several, by name."""
    saved_fits: dict[str, "bezime.Fit"]
    raw: list[RawDays]
    """One for each activity."""
    options: FitOptions
    """With whatever `bezime analyse` chose from the data."""

    @property
    def only_activity(self) -> Activity:
        """For the options that are refused beside --curve."""
        assert isinstance(self.activity, Activity)
        return self.activity


def read_inputs(options: FitOptions) -> Inputs:
    """The small files are read first, so that a fault in one shows at once."""
    saved_fits = {name: _load_fit(path) for name, path in (options.compare or {}).items()}
    asked, subjects = _preparation(options), read_table(options)
    flags = _read(options.nonwear, options, *_FOR_WEAR_FLAGS) if isinstance(options.nonwear, Path) else None
    paths = dict.fromkeys([options.activity, *(file for _, file in options.curve or () if file)])
    raw = {path: _read(path, options) for path in paths}
    # Neither limit is of any use at a tenth of the largest plausible value in a minute.
    for flag, limit in (("--cap", options.cap), ("--min-total", options.min_total)):
        require_as_meant(flag, [limit], PLAUSIBLE_PER_MINUTE.get(raw[options.activity].measure, 0) * 2)
    steps = dict.fromkeys(raw, asked)
    if isinstance(options, AnalyseOptions):
        days = {path: screened_days_of(activity) for path, activity in raw.items()}
        steps = {
            path: asked.completed_for(it, flags is not None, options.zeros == "valid") for path, it in days.items()
        }
        own = given(options, "outcome", "quantiles", "joint", "method", "zeros", "family", "subset", "repeatability")
        chosen = usual_options(ModelFormula.parse(options.formula), subjects, days.values(), own) | own
        # What the activities do not share is left for a repeat to choose again.
        for name in ("min_hours", "min_days", "unworn"):
            values = {getattr(it, name) for it in steps.values()}
            if len(values) == 1 and (options.screen or options.nonwear):
                chosen[name] = values.pop()
        options = replace(options, **chosen)

    ready = {path: prepared(raw[path], steps[path], flags) for path in paths}
    worn = None if flags is None else screened_days_of(flags)
    before = {path: RawDays(screened_days_of(raw[path]), steps[path], worn) for path in paths}
    if not options.curve:
        return Inputs(subjects, ready[options.activity], saved_fits, [before[options.activity]], options)
    curves, raw_days = {}, []
    for name, file in _curves(options, raw[options.activity].measure).items():
        curves[name] = ready[file] if file else ready[options.activity].only(name)
        raw_days.append(before[file] if file else before[options.activity]._replace(kind=name))
    return Inputs(subjects, curves, saved_fits, raw_days, options)


def _load_fit(path: Path) -> "bezime.Fit":
    if not isinstance(result := bezime.load(path), bezime.Fit):
        raise InputError(f"{path} holds a posterior, and --compare takes a saved fit. Give the fit.nc beside it.")
    return result


def _curves(options: FitOptions, measure: str) -> dict[str, Path | None]:
    """Each curve's file. Weekdays and weekends have none."""
    wanted = options.curve or []
    # The whole activity is a curve too, unless its weekdays or weekends stand in for it.
    curves: dict[str, Path | None] = {measure: options.activity} if all(file for _, file in wanted) else {}
    for name, file in wanted:
        if name in curves:
            raise InputError(f"Two curves are named {name!r}. Give --curve another name.")
        curves[name] = file
    return curves


def _preparation(options: FitOptions) -> Preparation:
    steps = given(options, *(field.name for field in fields(Preparation)))
    if isinstance(options.nonwear, Path):
        del steps["nonwear"]
    if options.visit:
        steps.setdefault("visit_gap", VISIT_GAP_DAYS)
    if options.nonwear_as_zero and steps.setdefault("unworn", "zero") != "zero":
        raise InputError(f"--nonwear-as-zero contradicts --unworn {options.unworn}. Leave one of them out.")
    if options.screen and not isinstance(options, AnalyseOptions):
        steps = {"min_hours": 10, "min_days": 4} | steps
    return Preparation(**steps)


def _read(path: Path, options: FitOptions, *names: str) -> Activity:
    return read_activity(path, options.visit, **with_zones_read(options.for_reading(*names)))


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
