"""The one table in a partitioned folder of Parquet or delimited text."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import pyarrow as pa

from bezime.errors import InputError, listed
from bezime.progress import progress_bar
from bezime.readers.cells.keys import drop_totals, no_rows
from bezime.readers.cells.table import Table, plain
from bezime.readers.containers import parquet
from bezime.readers.containers.delimited import delimited_pieces, read_delimited
from bezime.readers.files import File, refuse_unsupported
from bezime.readers.format import Container, Pieces
from bezime.readers.partitions import PartitionedFolder, has_made_up_name, keys_of, names_ids
from bezime.readers.rows import chained_place


class Partitioned(Container):
    def claims(self, file: File) -> bool:
        return isinstance(file, PartitionedFolder)

    def read(self, file: File) -> Table:
        assert isinstance(file, PartitionedFolder)
        if tables := list(_tables(file, kept=True)):
            return _joined(tables, file)
        raise no_rows(file.name)

    def pieces(self, file: File) -> Pieces:
        assert isinstance(file, PartitionedFolder)
        return lambda: _pieces(file)


def _pieces(folder: PartitionedFolder) -> Generator[Table, None, None]:
    """The table in pieces. Small parts are joined, since a piece takes much the same time however few its rows."""
    waiting: list[Table] = []
    rows = 0
    for table in _tables(folder, kept=False):
        if waiting and rows + len(table) > parquet.rows_in_a_piece(len(table.names)):
            yield _joined(waiting, folder)
            waiting, rows = [], 0
        waiting.append(table)
        rows += len(table)
    if waiting:
        yield _joined(waiting, folder)


def _tables(folder: PartitionedFolder, kept: bool) -> Iterator[Table]:
    """Every part's rows, with the columns that its path gives. Rows that are not `kept` may pass the limit."""
    made_up = any(has_made_up_name(part.path) for part in folder.parts)
    named_for_subjects = not made_up and len({part.stem for part in folder.parts}) > 1
    first: Table | None = None
    size = source_size = 0
    with progress_bar(len(folder.parts), "Reading files", shown=True) as bar:
        for part in folder.parts:
            part.holds_activity = folder.holds_activity
            keys = keys_of(part.path.parent)
            source_size += 0 if kept else part.size()
            for table in _read_part(part):
                _add_columns(table, keys)
                size += 4 * len(table) * len(table.names)
                folder.reading.options.require_room(size, f"The table in {folder.name}", source_size)
                if named_for_subjects and not names_ids(table.names, table.reading):
                    _add_columns(table, {"id": part.stem})
                    folder.reading.note(
                        "No id column was found, so each file's name was taken for its id.", folder.name
                    )
                if first is None:
                    first = replace(table, cells=pa.table({}))
                if table.utc != first.utc:
                    raise InputError(
                        f"{table.name} and {first.name} are parts of one table, but only one stores its times as INT96 "
                        "(Spark's type, in UTC). Write them all with one type."
                    )
                # A part with no rows is checked too, since a damaged file can look like a line of names.
                if len(_with_columns_of(first, table)):
                    yield table
            part.release()
            bar.update(1)


def _read_part(part: File) -> Iterator[Table]:
    if parquet.Parquet().claims(part):
        yield from parquet.read_pieces(part)
        return
    refuse_unsupported(part)
    if part.head().startswith((b"PK\x03\x04", b"ORC")):
        raise InputError(
            f"{part.name} is in a partitioned folder, but is neither Parquet nor text. Convert or move it."
        )
    if pieces := delimited_pieces(part):
        yield from pieces()
        return
    if len(table := read_delimited(part)) > 1:
        drop_totals(table)
    yield table


def _add_columns(table: Table, values: dict[str, str | None]) -> None:
    """Add the values from a part's path as text, so that 007 stays 007.

    A column in the file itself takes precedence.
    """
    for name, value in values.items():
        if name not in table.names:
            table.add_column(name, pa.repeat(pa.scalar(value, pa.string()), len(table)))


def _with_columns_of(first: Table, table: Table) -> Table:
    columns = table.cells.columns
    if table.names != first.names:
        if sorted(table.names) != sorted(first.names) or len(set(table.names)) < len(table.names):
            unshared = listed(map(repr, sorted(set(table.names) ^ set(first.names)))) or "their order"
            raise InputError(
                f"{table.name} and {first.name} are parts of one table, but their columns differ in {unshared}. "
                "Write the folder again, or read the two separately."
            )
        columns = [columns[table.names.index(name)] for name in first.names]
    table.names, table.cells = list(first.names), pa.table({str(index): cells for index, cells in enumerate(columns)})
    return table


def _joined(tables: list[Table], folder: File) -> Table:
    """The parts as one table, whose rows can still be traced to their own files."""
    place = chained_place([table.place for table in tables], [len(table) for table in tables])
    columns = {str(index): _joined_column(tables, index, folder) for index in range(len(tables[0].names))}
    return replace(tables[0], name=folder.name, cells=pa.table(columns), place=place)


def _joined_column(tables: list[Table], index: int, folder: File) -> pa.ChunkedArray:
    """One part may have whole numbers where another has fractions, or no type at all where it has no values."""
    parts = [table.column(index) for table in tables]
    if len({cells.type for cells in parts}) > 1:
        parts = [pa.nulls(len(cells)) if cells.null_count == len(cells) else plain(cells) for cells in parts]
    try:
        joined = pa.concat_tables([pa.table({"": cells}) for cells in parts], promote_options="permissive")
        # Later steps take time for each chunk, and there may be thousands.
        return joined.combine_chunks().column(0)
    except pa.ArrowException as error:
        kinds = listed(dict.fromkeys(str(cells.type) for cells in parts))
        raise InputError(
            f"{folder.name}: its files hold {tables[0].names[index]!r} as {kinds}. Write them all with one type."
        ) from error
