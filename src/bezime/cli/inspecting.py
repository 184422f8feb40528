"""`bezime inspect`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import bezime
from bezime.cli.declaring import Flag
from bezime.cli.options import ReadingOptions


@dataclass(frozen=True, kw_only=True)
class Essentials:
    """Start here."""

    paths: Annotated[list[Path], Flag("Files or folders of activity.", positional=True)]
    json: Annotated[bool, Flag("Print the figures as JSON.")] = False


@dataclass(frozen=True, kw_only=True)
class InspectOptions(Essentials, ReadingOptions):
    """All the options of `bezime inspect`."""


def inspect(options: InspectOptions) -> None:
    """Say what files of activity hold, before any screening.

    Use it to check that a file is read as you expect. bezime fit has the same options for reading.

    \b
    Examples:
      bezime inspect steps.csv
      bezime inspect export.csv --where type=steps --time-zone Europe/Paris
    """
    from bezime.cli.zone_table import with_zones_read

    activity = bezime.read(options.paths, **with_zones_read(options.for_reading()))
    figures = activity.describe()
    if options.json:
        print(json.dumps(figures))
        return
    print(repr(activity).strip("<>"))
    for name, figure in figures.items():
        shown = f"{figure:,.12g}" if isinstance(figure, int | float) else figure or "no dates"
        print(f"  {name:<14}{shown}")
