"""UK Biobank's time series of mean acceleration. The first column's name gives the start, the end and the epoch."""

import re

from bezime.data.grid.clock import DAY_SECONDS
from bezime.errors import InputError
from bezime.readers.cells import names
from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.names import columns_with_role
from bezime.readers.containers.delimited import read_below
from bezime.readers.containers.encoding import as_utf8, count_lines, rough_text
from bezime.readers.devices.columns import as_if_given, value_options
from bezime.readers.devices.table import BIOBANK_FILE
from bezime.readers.files import File
from bezime.readers.format import Format
from bezime.readers.layouts.long import read_long
from bezime.readers.layouts.series import PADDING, HeaderValue, read_series, read_start
from bezime.readers.rows import Rows

_LABEL = r"acceleration\s*\(mg\)\s*-\s*\d"
_MOMENT = r"(\d[\d/.-]+)[ T]+(\d[\d:]+)\S*"
_FIRST_NAME = re.compile(
    rf"acceleration\s*\(mg\)\s*-\s*{_MOMENT}\s+-\s+{_MOMENT}\s+-\s+sampleRate\s*=\s*(\d{{1,5}})(?:\.0)?\s*seconds?",
    re.I,
)


class BiobankSeries(Format):
    """It is not a `TableFormat`, since a row with no value still takes up time."""

    gives_amounts = True

    def claims(self, file: File) -> bool:
        return bool(re.search(_LABEL, rough_text(file.head())))

    def read(self, file: File) -> list[Rows]:
        content = as_utf8(file, file.content())
        label = re.search(_LABEL.encode(), content, re.I)
        names_line = count_lines(content[: label.start()]) if label else 0
        table = read_below(file, content, names_line, named=True)
        require_rows(table)
        place = f"{file.name}, line {names_line + 1}"
        found = ((index, match) for index, name in enumerate(table.names) if (match := _FIRST_NAME.fullmatch(name)))
        column, heading = next(found, (0, None))
        if heading is None or not 0 < (epoch := int(heading[5])) < DAY_SECONDS or DAY_SECONDS % epoch:
            raise InputError(
                f"{place}: the name of the column of acceleration does not give the start, the end and an epoch that "
                "divides the day, as in 'acceleration (mg) - 2014-12-08 10:00:00 - 2014-12-15 09:59:55 - "
                "sampleRate = 5 seconds'. Restore it."
            )
        table.names[column] = "acc"
        with as_if_given(table.reading, **value_options(table, column, "milligravity")):
            if columns_with_role(table, names.TIME):
                return [read_long(table, _subject_in_name(file.stem), ids_unlikely=True)]
            start, end = (
                read_start(file, HeaderValue(heading[at], place), HeaderValue(heading[at + 1], place)) for at in (1, 3)
            )
            body = content[label.start() if label else 0 :].rstrip(PADDING.encode("ascii", "ignore"))
            lines = count_lines(body.replace(b"\r\r\n", b"\n"))
            if len(table) != (end - start) // epoch + 1:
                table.note(
                    "The number of rows does not match the start and end in the first column's name, so the file may "
                    "have been cut short or edited. The rows were timed from that start."
                )
            return read_series(table, _subject_in_name(file.stem), start, epoch, lines)


def _subject_in_name(stem: str) -> str:
    named = re.fullmatch(BIOBANK_FILE, stem)
    return named["subject"] if named else stem
