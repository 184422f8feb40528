"""`bezime inspect`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import bezime
from bezime.cli.console import tell
from bezime.cli.declaring import Flag, require_effect
from bezime.cli.forms import Place
from bezime.cli.options import ReadingOptions


@dataclass(frozen=True, kw_only=True)
class InspectionEssentials:
    """Start here."""

    paths: Annotated[list[Path], Flag("Files or folders of activity.", positional=True)]
    json: Annotated[bool, Flag("Print the figures as JSON.")] = False
    plot: Annotated[
        Path | None,
        Flag("Draw one subject's days as a heat map that shows non-wear, in a .png, .pdf or .svg file.", form=Place()),
    ] = None
    subject: Annotated[str | None, Flag("Whose days to draw. [default: the first]", "ID", needs=("plot",))] = None


@dataclass(frozen=True, kw_only=True)
class InspectOptions(InspectionEssentials, ReadingOptions):
    """All the options of `bezime inspect`."""


def inspect(options: InspectOptions) -> None:
    """Say what files of activity hold, before any screening.

    Use it to check that a file is read as you expect. bezime fit has the same options for reading.

    \b
    Examples:
      bezime inspect steps.csv
      bezime inspect steps.csv --plot days.png --subject P01
      bezime inspect export.csv --where type=steps --time-zone Europe/Paris
    """
    from bezime.cli.zone_table import with_zones_read
    from bezime.data.activity import screened_days_of

    require_effect(options)
    if options.plot is not None:
        from bezime.report.figures.style import require_format

        require_format(options.plot)
    activity = bezime.read(options.paths, **with_zones_read(options.for_reading()))
    if options.plot is not None:
        from bezime.report.figures.days_plot import save_days

        save_days(screened_days_of(activity), options.subject, options.plot)
        tell("done", f"wrote {options.plot}")
    figures = activity.describe()
    if options.json:
        print(json.dumps(figures))
        return
    print(repr(activity).strip("<>"))
    for name, figure in figures.items():
        shown = f"{figure:,.12g}" if isinstance(figure, int | float) else figure or "no dates"
        print(f"  {name:<14}{shown}")
