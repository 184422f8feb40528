"""The option `where`, which keeps the rows that have certain values."""

import numpy as np

from bezime.errors import InputError, counted, listed, suggestion
from bezime.readers.cells.keys import read_labels
from bezime.readers.cells.names import column_named
from bezime.readers.cells.table import Table
from bezime.readers.options import Reading, option

# Enough to suggest a spelling from, in a column that may have a different value in every row.
_VALUES_REMEMBERED = 50


def select_rows(table: Table) -> None:
    """Keep the rows that `where` asks for, which may be none. Letter case does not matter."""
    wanted, tally = table.reading.options.wanted, table.reading.where_tally
    if not wanted or not len(table):
        return
    kept = np.ones(len(table), bool)
    for name, values in wanted.items():
        labels, codes = read_labels(table, column_named(table, name))
        folded = {value.casefold() for value in values}
        matches = np.array([label.casefold() in folded for label in labels])
        rows = np.bincount(codes, minlength=len(labels))
        for index in {*np.flatnonzero(matches).tolist(), *range(min(len(labels), _VALUES_REMEMBERED))}:
            tally.cells[name, labels[index]] += int(rows[index])
        kept &= matches[codes]
    tally.rows += len(kept)
    tally.kept += int(kept.sum())
    if not kept.all():
        table.keep(np.flatnonzero(kept))


def report_where(reading: Reading) -> None:
    """Once all files are read, refuse a value that no row has, and say how many rows were kept."""
    wanted, tally = reading.options.wanted, reading.where_tally
    for name, values in wanted.items():
        seen = sorted(label for column, label in tally.cells if column == name)
        for value in values:
            if value.casefold() not in map(str.casefold, seen):
                raise InputError(f"{option('where')}: no row has {value!r} in {name!r}. {suggestion(value, seen)}")
    if wanted and not tally.kept:
        raise InputError(
            f"{option('where')}: no row has the values asked of {listed(map(repr, wanted))} all at once. "
            "Remove one of the conditions."
        )
    if tally.kept < tally.rows:
        reading.note(f"{option('where')} kept {tally.kept:,} of {counted(tally.rows, 'row')}.")
