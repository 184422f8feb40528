"""Tell which layout a table has, and read it. The hourly one has a row for each hour and a column for each minute."""

import numpy as np

from bezime.readers.cells import names
from bezime.readers.cells.keys import read_subjects_of_rows, read_weekdays
from bezime.readers.cells.kinds import read_sources
from bezime.readers.cells.names import HOUR, find_column, plain_name
from bezime.readers.cells.table import Table
from bezime.readers.cells.zones import on_local_clock
from bezime.readers.layouts.headings import Headings, read_headings, read_minute_headings
from bezime.readers.layouts.interval_columns import are_epochs, find_interval_columns
from bezime.readers.layouts.interval_table import spread_table
from bezime.readers.layouts.long import read_long
from bezime.readers.layouts.times import read_when
from bezime.readers.layouts.wide import find_measure, read_block, read_wide
from bezime.readers.rows import Rows, StampedRows, widened


def read_any_layout(table: Table, stem: str, hour_column: int | None = None) -> list[Rows]:
    """Read a table whose rows are hours, days, intervals or epochs, whichever it turns out to be.

    `stem` stands in for an id or a measure that the table does not give. `hour_column` is the column that gives each
    row's hour, if the caller knows it by another name than 'hour'.
    """
    if hour_column is None:
        hour_column = find_column(table, HOUR)
    if hour_column is None:
        hour_column = next((at for at, name in enumerate(table.names) if plain_name(name).endswith("hour")), None)
    if hour_column is not None and (minutes := read_minute_headings(table)) is not None:
        return [read_hours(table, minutes, hour_column, stem)]
    if (times_of_day := read_headings(table)) is not None:
        return list(read_wide(table, times_of_day, stem))
    if (columns := find_interval_columns(table)) is not None and not are_epochs(table, columns):
        return [spread_table(table, stem, columns)]
    return [read_long(table, stem)]


def read_hours(table: Table, headings: Headings, hour_column: int, stem: str) -> StampedRows:
    id_column, date_column = find_column(table, names.ID, "id_column"), find_column(table, names.DATE, "date_column")
    used = {hour_column, date_column, find_column(table, names.WEEKDAY), *headings.family_columns}
    ids, subjects = read_subjects_of_rows(table, id_column, stem, used)
    hours = read_when(table, hour_column, date_column, subjects)
    if (late := hours.seconds % 3600 > 0).any():
        raise table.fault(int(late.argmax()), hour_column, "a row of sixty minutes must begin on the hour. Correct it.")
    hours = on_local_clock(table, hours, ids, subjects)
    measure = find_measure(table, headings, stem, {id_column, *used})
    sources = read_sources(table, {id_column, *used})
    weekdays, place = None if hours.dated else read_weekdays(table), table.place

    blocks, first = [], 0
    for batch in table.batches(headings.columns):
        blocks.append(read_block(table, batch, headings, first, whole=measure in ("steps", "counts")))
        first += batch.num_rows
    kind = np.result_type(*blocks)
    return StampedRows(
        name=table.name,
        place=lambda minute: place(minute // 60),
        ids=ids,
        subjects=np.repeat(subjects, 60),
        values=np.concatenate([widened(block, kind).ravel() for block in blocks]),
        measure=measure,
        dated=hours.dated,
        weekdays=None if weekdays is None else np.repeat(weekdays, 60),
        seconds=(hours.seconds[:, None] + headings.clock.seconds).ravel(),
        offsets=None if hours.offsets is None else np.repeat(hours.offsets, 60),
        sources=None if sources is None else np.repeat(sources, 60),
    )
