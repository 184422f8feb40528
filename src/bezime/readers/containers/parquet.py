"""Parquet, read a column or a batch at a time."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet

from bezime.errors import InputError
from bezime.readers.cells.table import BATCH_CELLS, Table
from bezime.readers.containers.header import tidy_name
from bezime.readers.files import File, damage, parsing
from bezime.readers.format import Container


class _ParquetTable(Table):
    def __init__(self, file: File, parquet: pyarrow.parquet.ParquetFile) -> None:
        self._parquet = parquet
        self._fields = parquet.schema_arrow.names
        name, names = file.name, [tidy_name(field) for field in self._fields]
        super().__init__(name, names, pa.table({}), lambda row: f"{name}, row {row + 1:,}", file.reading)

    def __len__(self) -> int:
        return self._parquet.metadata.num_rows

    def column(self, index: int) -> pa.ChunkedArray:
        with parsing(self.name, "Parquet"):
            cells = self._parquet.read([self._fields[index]]).column(0)
            cells.validate(full=True)
        self._require_all_rows(len(cells))
        return cells

    def batches(self, indices: Sequence[int]) -> Iterator[pa.Table]:
        fields, rows = [self._fields[index] for index in indices], 0
        with parsing(self.name, "Parquet"):
            for batch in self._parquet.iter_batches(max(1, BATCH_CELLS // len(fields)), columns=fields):
                batch.validate(full=True)
                rows += batch.num_rows
                if rows > len(self):
                    break
                yield pa.Table.from_batches([batch]).select(fields)
        self._require_all_rows(rows)

    def _require_all_rows(self, rows: int) -> None:
        if rows != len(self):
            raise damage(self.name, "Parquet", f"it lists {len(self):,} rows and holds {rows:,}")


class Parquet(Container):
    def claims(self, file: File) -> bool:
        return file.head().startswith(b"PAR1")

    def read(self, file: File) -> Table:
        source = pa.BufferReader(pa.py_buffer(file.content()))
        with parsing(file.name, "Parquet"):
            parquet = pyarrow.parquet.ParquetFile(source, page_checksum_verification=True)
            metadata, table = parquet.metadata, _ParquetTable(file, parquet)
            unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        if metadata.num_rows < 0:
            raise damage(file.name, "Parquet", "it lists a negative number of rows")
        if len(set(table.names)) < len(table.names):
            raise InputError(f"{file.name} has two columns of the same name. Rename one.")
        # A run of equal values takes next to no room even in an unpacked page, so the cells are counted too.
        size = max(unpacked, 4 * metadata.num_rows * metadata.num_columns)
        file.reading.options.require_room(size, f"{file.name}, with {metadata.num_rows:,} rows,")
        return table
