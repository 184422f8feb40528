"""The kinds of file that hold a table, told apart by their first bytes."""

import re

from bezime.errors import InputError
from bezime.readers.cells.table import Table
from bezime.readers.containers.delimited import read_delimited
from bezime.readers.containers.excel import is_zip, read_excel
from bezime.readers.containers.parquet import is_parquet, read_parquet
from bezime.readers.containers.sas import is_sas_transport, read_sas_transport
from bezime.readers.containers.stata import is_stata, read_stata
from bezime.readers.files import Content, File

HEAD_BYTES = 4096

_CONTAINERS = (
    (is_parquet, read_parquet),
    (is_zip, read_excel),
    (is_stata, read_stata),
    (is_sas_transport, read_sas_transport),
)
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    rb"\$FL[23]": "an SPSS file",
    rb"\x00{12}\xc2\xea\x81\x60": "a SAS data set (.sas7bdat)",
    rb"(RD[XA]\d\n)?X\n\x00": "an R data file",
    rb"SQLite format 3": "an SQLite database",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed with something other than gzip",
    rb"%PDF": "a PDF document",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, as a failed download leaves",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}


def open_table(file: File, content: Content) -> Table:
    head = content[:HEAD_BYTES]
    for recognises, read in _CONTAINERS:
        if recognises(head):
            return read(file, content)
    for pattern, kind in _NOT_READ.items():
        if re.match(pattern, head):
            raise InputError(f"{file.name} is {kind}, which bezime does not read. Save it as CSV, Parquet or .xlsx.")
    return read_delimited(file, content)
