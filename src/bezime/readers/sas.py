"""SAS transport files (.xpt, version 5), as NHANES publishes them."""

import io

import pandas as pd

from bezime.errors import InputError
from bezime.readers.files import Content, File, damage, parsing
from bezime.readers.frame import read_frame
from bezime.readers.options import option
from bezime.readers.table import Table

_CARD = 80
# pandas turns the format's zero into 16 ** -65.
_FALSE_ZERO = 1e-70


def is_sas_transport(head: bytes) -> bool:
    return head.startswith(b"HEADER RECORD*******LIB")


def read_sas_transport(file: File, content: Content) -> Table:
    if content[20:25] == b"LIBV8":
        raise InputError(f"{file.name} is a version 8 transport file. Export it as version 5, or as CSV.")
    if len(content) % _CARD:
        raise damage(file.name, "SAS transport", "it ends in the middle of a record")
    member = b"HEADER RECORD*******MEMBER "
    if content.find(member) != content.rfind(member):
        raise InputError(f"{file.name} holds several SAS data sets. Export the one you need to a file of its own.")
    with (
        parsing(file.name, "SAS transport"),
        pd.read_sas(io.BytesIO(content), format="xport", encoding=None, iterator=True) as reader,
    ):
        # pandas takes any blank text in the last 80 bytes for padding, and can lose the last row by it.
        reader.nobs = _count_rows(file, content[reader.record_start :], reader.record_length)
        frame = reader.read() if reader.nobs else pd.DataFrame(columns=reader.columns, dtype=float)
    for name, column in frame.items():
        frame[name] = column.mask(column.abs() < _FALSE_ZERO, 0) if column.dtype.kind == "f" else _decode(file, column)
    return read_frame(frame, file.reading, file.name)


def _count_rows(file: File, body: bytes, length: int) -> int:
    rows = -(-len(body.rstrip(b" ")) // length)
    if rows * length > len(body):
        raise damage(file.name, "SAS transport", f"it ends in the middle of row {rows:,}")
    return rows


def _decode(file: File, column: pd.Series) -> pd.Series:
    encoding = file.reading.options.encoding
    try:
        return column.str.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{file.name}: {column.name} is not {encoding}. Change {option('encoding')}.") from error
    file.reading.note(f"Not UTF-8, so read as Windows-1252. If that is wrong, give {option('encoding')}.", file.name)
    return column.str.decode("cp1252", errors="replace")
