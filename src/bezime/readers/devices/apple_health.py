"""Apple Health's export.xml: steps as intervals, from a phone, a watch and apps that overlap one another."""

import html
import itertools
import re
from collections.abc import Generator
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bezime.data.ids import id_key
from bezime.data.recordings.values import as_floats
from bezime.errors import InputError
from bezime.progress import progress_bar
from bezime.readers.cells.keys import read_labels
from bezime.readers.cells.moments import Moments
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.stamps import read_moments
from bezime.readers.cells.table import Place, Table
from bezime.readers.cells.where import select_rows
from bezime.readers.containers.encoding import as_utf8, rough_text, utf8_pieces
from bezime.readers.devices.apple_records import STEP_COUNT, HealthRecord, Scanner
from bezime.readers.devices.columns import as_if_given, columns_called, has_columns, require_steps
from bezime.readers.files import File
from bezime.readers.folders.homes import subject_of_export
from bezime.readers.format import Format, TableFormat
from bezime.readers.layouts.interval_checks import checked
from bezime.readers.layouts.intervals import Intervals, between, from_sources, to_minutes, with_zeros
from bezime.readers.layouts.long import read_long_by
from bezime.readers.options import AmbiguousError, option
from bezime.readers.rows import Rows

_OPENING = re.compile(r"\s*(?=<).*?<(!doctype\s+healthdata|healthdata[\s>]|(?P<clinical>clinicaldocument))", re.S)
# The file is named in the phone's language.
_OWN_NAME = re.compile(
    r"(?<![^\W_])((apple[ _-]?)?(health[ _-]?)?(export(ar|ation|ación|ação|er|era)?|eksport|esporta|экспорт|导出|輸出))"
    r"([ _-]\d{4}-\d\d-\d\d)?( ?\(\d+\)| \d)?$",
    re.I,
)
_EXPORT = re.compile(r"export( ?\(\d+\)| \d)?\.xml", re.I)
_MODEL = re.compile(rb"model:([^,&>]*)")
_PIECE_BYTES = 2**22
_RECORDS_AT_ONCE = 2**15


class AppleHealth(Format):
    streams = True
    gives_amounts = True

    def claims(self, file: File) -> bool:
        head = file.head()
        return b"<" in head[:64] and bool(_OPENING.match(rough_text(head)))

    def read(self, file: File) -> list[Rows]:
        require_steps(file, "value", STEP_COUNT)
        if (opening := _OPENING.match(rough_text(file.head()))) and opening["clinical"]:
            raise InputError(f"{file.name} is a clinical document. Give export.xml from the same export instead.")
        table = _read_records(file)
        select_rows(table)
        if not len(table):
            return []
        return with_zeros(to_minutes(checked(_as_intervals(table, _id(file))), "sourceName"), file.reading)


class AppleTable(TableFormat):
    """The same records, once a program has made a table of them."""

    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        if not has_columns(table, "sourcename", "startdate", "enddate", "value"):
            return False
        return len(read_labels(table, columns_called(table, "sourcename")[0])[0]) > 1

    def read(self, table: Table, stem: str) -> list[Rows]:
        source, start, end = (columns_called(table, name)[0] for name in ("sourcename", "startdate", "enddate"))
        # The phone's offset at the time of export is that of every record, so a zone that is given outranks it.
        moved = table.reading.options.time_zone is not None
        others = columns_called(table, "sourceName", "sourceVersion", "device", "creationDate", "endDate")
        value = table.reading.options.value or table.names[columns_called(table, "value")[0]]
        with as_if_given(table.reading, value=value):
            rows, starts = read_long_by(table, stem, start, None, ignored=tuple(others))
        if people := table.reading.likely_ids:
            raise AmbiguousError(
                f"{table.name} may be several people's, whose sources would be taken for one person's. Give "
                f"{option('id_column', people)}, or remove that column.",
                id_column=people,
            )
        both = [starts, read_moments(table, end, rows.subjects)]
        if moved and starts.offsets is not None:
            table.utc, both = True, [Moments(it.seconds - (0 if it.offsets is None else it.offsets)) for it in both]
        intervals = between(table, both[0], both[1], as_floats(rows.values), rows.measure, rows.ids, rows.subjects)
        names, codes = read_labels(table, source)
        intervals = from_sources(intervals, names, codes, [_rank(name) for name in names])
        return with_zeros(to_minutes(checked(intervals), table.names[source]), table.reading)


def _as_intervals(table: Table, subject: str) -> Intervals:
    table.cells = table.cells.rename_columns(table.names)
    names, codes = _labels(table.cells["sourceName"])
    ranks = _ranks(table, names, codes)
    typed_in, amounts = _take_column(table, "typed_in"), _take_column(table, "value")
    starts, ends = _moments(table, "start"), _moments(table, "end")
    if not table.utc:
        table.note(
            "Apple Health writes all times with the phone's offset from UTC at the time of export, and they were taken "
            "as written. Days before a daylight saving change may be an hour out. Give the subject's zone, as in "
            f"{option('time_zone', 'America/New_York')}."
        )
    # The cells can take hundreds of megabytes, and only their places are needed from here on.
    table.cells, table.names = pa.table({}), []
    pa.default_memory_pool().release_unused()
    subjects = np.zeros(len(amounts), np.int32)
    intervals = between(table, starts, ends, amounts, table.reading.options.measure or "steps", [subject], subjects)
    return from_sources(intervals, names, codes, ranks).leave_out(typed_in, "that were entered by hand")


def _read_records(file: File) -> Table:
    """A row for each record of steps. Text becomes numbers a batch at a time, since there may be millions."""
    steps = STEP_COUNT.encode()
    with closing(_pieces(file)) as pieces:
        records = (record for record in Scanner(file.name).records(pieces) if record.attributes.get(b"type") == steps)
        batches = iter(lambda: list(itertools.islice(records, _RECORDS_AT_ONCE)), [])
        parts = [_as_cells(file, batch) for batch in batches]
    if not parts:
        raise InputError(f"{file.name} has no steps (records of type {STEP_COUNT}). Leave it out, or export it again.")
    cells = pa.concat_tables(parts)
    zone_given = file.reading.options.time_zone is not None and file.reading.options.utc is not False
    return Table(
        file.name, cells.column_names, cells, _place(file.name, cells["line"].to_numpy()), file.reading, utc=zone_given
    )


def _pieces(file: File) -> Generator[bytes, None, None]:
    if not file.is_large():
        yield bytes(as_utf8(file, file.content()))
        return
    with progress_bar(file.size() // 10**6, "Reading megabytes", shown=True) as bar:
        yield from utf8_pieces(file, _PIECE_BYTES, lambda position: bar.update(position // 10**6 - bar.n))


def _place(name: str, lines: np.ndarray) -> Place:
    return lambda row: f"{name}, line {lines[row]:,}"


def _as_cells(file: File, records: list[HealthRecord]) -> pa.Table:
    lines = np.array([record.line for record in records], np.int32)
    names = ["startDate", "endDate", "value"]
    texts = pa.table({name: _attribute(records, name).cast(pa.string()) for name in names})
    table = Table(file.name, names, texts, _place(file.name, lines), file.reading, utc=False)
    if texts["value"].null_count:
        raise table.fault(pc.index(texts["value"].is_null(), True).as_py(), 2, "is absent. Export the file again.")
    columns = {
        # Exports from before iOS 9 have `source`.
        "sourceName": _decoded(pc.coalesce(_attribute(records, "sourceName"), _attribute(records, "source"), b"")),
        "device": _decoded(pa.array([_model(record) for record in records])),
        "type": _decoded(_attribute(records, "type")),
        "value": as_floats(column_numbers(table, 2).compacted(file.reading)),
        "typed_in": [record.typed_in for record in records],
        "line": lines,
    }
    for column, side in enumerate(("start", "end")):
        moments = read_moments(table, column, np.zeros(len(records), np.int32))
        if moments.offsets is None:
            row = max(pc.index(pc.match_substring_regex(texts[column], r"[+-]\d\d:?\d\d$|Z$"), False).as_py(), 0)
            raise table.fault(row, column, "has no offset from UTC, as in 2024-03-13 08:00:00 +0100. Export it again.")
        columns |= {side: moments.seconds, f"{side}_offset": moments.offsets}
    # Copied into Arrow's memory, which can be handed back to the system afterwards.
    return pa.table(columns).take(np.arange(len(records)))


def _attribute(records: list[HealthRecord], name: str) -> pa.Array:
    key = name.encode()
    return pa.array([record.attributes.get(key) for record in records], pa.binary())


def _model(record: HealthRecord) -> bytes:
    """'Watch' or 'iPhone', from the description of the device."""
    found = _MODEL.search(record.attributes.get(b"device", b""))
    return found[1] if found else b""


def _decoded(texts: pa.Array) -> pa.Array:
    """As categories. Apple puts a no-break space in 'Apple Watch', which nobody would think to type."""
    encoded = texts.dictionary_encode()
    words = [" ".join(html.unescape(text.decode(errors="replace")).split()) for text in encoded.dictionary.to_pylist()]
    return pa.array(words, pa.string()).dictionary_encode().take(encoded.indices)


def _labels(cells: pa.ChunkedArray) -> tuple[list[str], np.ndarray]:
    """The different words of a column of categories, and which each row has, without a copy of the text for each."""
    merged = cells.unify_dictionaries().combine_chunks()
    return merged.dictionary.to_pylist(), merged.indices.to_numpy()


def _ranks(table: Table, names: list[str], codes: np.ndarray) -> list[int]:
    devices, device_codes = _labels(table.cells["device"])
    words = [name.lower() for name in names]
    for pair in np.unique(codes.astype(np.int64) * len(devices) + device_codes).tolist():
        source, device = divmod(pair, len(devices))
        words[source] += f" {devices[device].lower()}"
    return list(map(_rank, words))


def _rank(source: str) -> int:
    """A watch is worn while a phone lies on the table, and other apps often copy one of them."""
    return 0 if "watch" in source.lower() else 1 if "phone" in source.lower() else 2


def _take_column(table: Table, name: str) -> np.ndarray:
    """Remove a column from the table and return it, so that millions of records are not in memory twice."""
    values = np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in table.cells[name].chunks])
    table.cells = table.cells.drop_columns(name)
    return values


def _moments(table: Table, side: str) -> Moments:
    """In UTC if they are to be moved to a zone, since the offsets are not those of the time and place."""
    seconds, offsets = _take_column(table, side), _take_column(table, f"{side}_offset")
    return Moments(seconds - offsets) if table.utc else Moments(seconds, offsets=offsets)


def _id(file: File) -> str:
    """The subject's id: from the file's name if someone has changed it, else from the folders."""
    own = _OWN_NAME.sub("", file.stem).strip(" _-")
    if file.path.parent.name.lower().startswith("apple_health_export") and not re.search(r"\d", own):
        own = ""
    return id_key(own or subject_of_export(file.path, file.reading, _EXPORT) or file.stem)
