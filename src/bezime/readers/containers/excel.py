"""Workbooks: Excel's .xlsx and .xls, and OpenDocument's .ods."""

import io
import itertools
import re
import zipfile
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from bezime.errors import InputError, counted, listed, suggestion
from bezime.readers.cells.numbers import ERROR_CELLS
from bezime.readers.cells.table import Table
from bezime.readers.containers.apart import Apart
from bezime.readers.containers.frame import cell_text, text_array
from bezime.readers.containers.header import HEADER_ROWS, find_header, known_names, tidy_name
from bezime.readers.containers.parsers import Workbook
from bezime.readers.files import Content, File, damage, parsing
from bezime.readers.format import Container
from bezime.readers.options import option

Ask = Callable[..., Any]
"""Given a method of `Workbook` and its arguments, gives its result for the file at hand."""

# The parser's 32 bytes for each cell of the sheet's rectangle, full or empty, and Python's object for it.
_CELL_BYTES = 64
_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)\d""")
_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d+)""")
_MANIFEST = "META-INF/manifest.xml"
# One stray cell can stretch a small .xls to its full 65,536 rows and 256 columns.
_SPARE_BYTES = 2**27
# An .xls is a run of records, each with its type and length. A password's record follows the opening one.
_XLS_PASSWORD = re.compile(rb"\x09\x08(\x10\x00.{16}|\x08\x00.{8})(\x86\x00\x00\x00)?\x2f\x00", re.S)
# An error as a cell's own value, or as a formula's result. The parser gives both as empty cells.
_ERROR_CODE = rb"[\x00\x07\x0f\x17\x1d\x24\x2a]"
_XLS_ERROR = re.compile(rb"\x05\x02\x08\x00.{6}%b\x01|\x06\x00.{8}\x02\x00%b.{3}\xff\xff" % ((_ERROR_CODE,) * 2), re.S)


class Excel(Container):
    """The workbooks that are zip archives."""

    def claims(self, file: File) -> bool:
        """Any zip archive that was not opened as a folder: `read` tells the user if it is not a workbook."""
        return file.head().startswith(b"PK\x03\x04")

    def read(self, file: File) -> Table:
        content = file.content()
        with parsing(file.name, "Excel"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            file.reading.options.require_room(unpacked, f"{file.name}, unpacked,")
            if "xl/workbook.xml" not in archive.namelist():
                _inspect_open_document(file, archive)
                return _read_apart(file, "OpenDocument", unpacked)
            _inspect_sheets(file, archive)
            workbook = Workbook(bytes(content))
            return _read_sheet(file, lambda method, *arguments: method(workbook, *arguments))


class OldExcel(Container):
    """Microsoft's compound files: .xls, and also any newer workbook that has a password."""

    def claims(self, file: File) -> bool:
        return file.head().startswith(b"\xd0\xcf\x11\xe0")

    def read(self, file: File) -> Table:
        content = file.content()
        if _has_stream(content, "EncryptedPackage") or _XLS_PASSWORD.search(content):
            raise _password_error(file)
        if _has_stream(content, "WordDocument") and not _has_stream(content, "Workbook"):
            raise InputError(f"{file.name} is a Word document, which bezime does not read. Save its table as CSV.")
        if _XLS_ERROR.search(content):
            file.reading.note(ERROR_CELLS, file.name)
        return _read_apart(file, "Excel", len(content))


def _has_stream(content: Content, name: str) -> bool:
    return content.find(f"{name}\0".encode("utf-16-le")) >= 0


def _read_apart(file: File, kind: str, unpacked: int) -> Table:
    """Read in a separate process: these formats hide how much memory they need, and the parser crashes without it."""
    workbook = Apart(file, kind, Workbook)

    def ask(method: Callable[..., Any], *arguments: object) -> Any:
        if method is Workbook.rows:
            height, width = ask(Workbook.reach, *arguments)
            reach = f"{file.name}, with {height:,} rows of {width:,} cells,"
            file.reading.options.require_room(_CELL_BYTES * height * width, reach)
        return workbook.call(method, *arguments, size=_SPARE_BYTES + 8 * unpacked)

    return _read_sheet(file, ask)


def _read_sheet(file: File, ask: Ask) -> Table:
    if not (sheets := ask(Workbook.sheets)):
        raise damage(file.name, "Excel", "it has no sheets")
    sheet = _choose_sheet(file, sheets, ask)
    rows = ask(Workbook.rows, sheet)
    name = file.name if len(sheets) == 1 else f"{file.name}, sheet {sheet!r}"
    top = list(itertools.islice((index for index, row in enumerate(rows) if any(_texts(row))), HEADER_ROWS))
    if not top:
        raise InputError(f"{name} is empty. Export it again, or choose another sheet with {option('sheet')}.")
    above = find_header([_texts(rows[index]) for index in top], file.reading)
    if above:
        file.reading.note(f"Skipped {counted(above, 'row')} above the column names.", name)
    header, decimal = top[above], file.reading.options.decimal or "."
    columns = [text_array(column[1:], decimal) for column in zip(*rows[header:], strict=True)]
    cells = pa.table({str(index): column for index, column in enumerate(columns)})
    table = Table(name, _texts(rows[header]), cells, lambda row: f"{name}, row {header + row + 2:,}", file.reading)
    table.tidy()
    return table


def _texts(row: list) -> list[str]:
    return [tidy_name(cell_text(cell) or "") for cell in row]


def _inspect_open_document(file: File, archive: zipfile.ZipFile) -> None:
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise InputError(f"{file.name} is a binary workbook (.xlsb), which bezime does not read. Save it as .xlsx.")
    if "content.xml" not in names or b"<office:spreadsheet" not in (xml := _unpacked(archive, "content.xml")):
        if b"encryption-data" in (_unpacked(archive, _MANIFEST) if _MANIFEST in names else b""):
            raise _password_error(file)
        raise InputError(
            f"{file.name} is not a workbook. If it is a zip archive inside another, or in a pipe, unzip it first."
        )
    if b'value-type="error"' in xml:
        file.reading.note(ERROR_CELLS, file.name)


def _unpacked(archive: zipfile.ZipFile, member: str | zipfile.ZipInfo) -> bytes:
    """No more than is listed for the member, whatever it holds."""
    entry = archive.getinfo(member) if isinstance(member, str) else member
    with archive.open(entry) as stream:
        return stream.read(entry.file_size)


def _password_error(file: File) -> InputError:
    return InputError(f"{file.name} is a password-protected workbook. Save a copy without the password.")


def _inspect_sheets(file: File, archive: zipfile.ZipFile) -> None:
    """Check sizes and checksums first: the parser takes the whole process down if it runs out of memory."""
    options = file.reading.options
    for member in archive.infolist():
        xml = _unpacked(archive, member)
        if b"sheetData" not in xml:
            continue
        letters = max(set(_COLUMN.findall(xml)), key=lambda found: (len(found), found.upper()), default=b"A")
        width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()[:8])))
        height = max(map(int, set(_ROW.findall(xml))), default=1)
        reach = f"{file.name}, with cells as far as column {letters[:8].decode()} and row {height:,},"
        options.require_room(_CELL_BYTES * width * height, reach)
        if b' t="e"' in xml:
            file.reading.note(ERROR_CELLS, file.name)
        if re.search(rb"</f>(<v ?/>|<v></v>)?</c>", xml):
            file.reading.note("Formulas with no stored result were taken as missing.", file.name)


def _choose_sheet(file: File, sheets: dict[str, bool], ask: Ask) -> str:
    options = file.reading.options
    if options.sheet is not None:
        for name in sheets:
            if name.strip().casefold() == options.sheet.strip().casefold():
                return name
        raise InputError(f"{file.name} has no sheet {options.sheet!r}. {suggestion(options.sheet, sheets)}")
    shown = [name for name, is_shown in sheets.items() if is_shown]
    if len(shown) < 2:
        return (shown or list(sheets))[0]
    known = {}
    for name in shown:
        if rows := [_texts(row) for row in ask(Workbook.top_rows, name, HEADER_ROWS)]:
            known[name] = known_names(rows[find_header(rows, file.reading)], file.reading) > 0
    chosen = max(known, key=known.__getitem__, default=shown[0])
    if others := [repr(name) for name in known if name != chosen]:
        file.reading.note(f"Read sheet {chosen!r}, not {listed(others)}. Choose with {option('sheet')}.", file.name)
    return chosen
