"""The options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bezime.cli.declaring import Flag, given, options_of
from bezime.cli.notations import Where, WordOrFile, is_time_zone

OUT = "The folder for the results."
SEED = "The seed of the random numbers. The same seed gives the same results."
DEVICE = "Where to compute: cpu, gpu, or all for every device."


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Reading the activity: which columns and rows (most files need none)."""

    value: Annotated[
        str | None, Flag("The column of activity. [default: steps, else the vertical axis's counts]", "COLUMN")
    ] = None
    id_column: Annotated[str | None, Flag("The column of subjects' ids.", "COLUMN")] = None
    time_column: Annotated[str | None, Flag("The column of time stamps, or of clock times.", "COLUMN")] = None
    date_column: Annotated[str | None, Flag("The column of dates or day numbers.", "COLUMN")] = None
    where: Annotated[
        dict[str, list[str]] | None, Flag("Read only the rows with this value, as in type=steps.", form=Where())
    ] = None
    sheet: Annotated[str | None, Flag("The Excel sheet to read.", "NAME")] = None


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """Reading the activity: what its times and values mean."""

    measure: Annotated[str | None, Flag("What the values are, such as steps, counts or kcal.", "NAME")] = None
    epoch_seconds: Annotated[
        int | None, Flag("How long each value's interval (its epoch) is, if the file does not show it.", "SECONDS")
    ] = None
    date_order: Annotated[str | None, Flag("How to read a date such as 03/04/2024: dmy, mdy or ymd.", "ORDER")] = None
    time_zone: Annotated[
        str | Path | None,
        Flag(
            "Turn time stamps in UTC into local time. Give a zone such as Europe/Paris, or a table with the columns "
            "id and time_zone.",
            "ZONE|FILE",
            form=WordOrFile(is_time_zone),
        ),
    ] = None
    utc: Annotated[bool | None, Flag("Whether the time stamps are in UTC. [default: as the file marks them]")] = None
    absent: Annotated[
        str | None, Flag("What an epoch that has no row is: zero, if the export leaves zeros out, or missing.", "WORD")
    ] = None
    cumulative: Annotated[bool | None, Flag("Whether the values are a running total.")] = None
    keep_negative: Annotated[bool, Flag("Take negative values as measurements, not as error codes.")] = False
    decimal: Annotated[str | None, Flag("The decimal mark, which settles what 1,234 means.", "MARK")] = None
    encoding: Annotated[str | None, Flag("The encoding of text that is not UTF-8, such as cp1252.", "NAME")] = None
    max_gigabytes: Annotated[float | None, Flag("The most that a file may unpack to. [default: 8]")] = None


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Columns, Meaning):
    """The options of `bezime.read`."""

    def for_reading(self, *names: str) -> dict[str, Any]:
        """As keyword arguments: those that are named, or else all."""
        return given(self, *(names or options_of(ReadingOptions)))
