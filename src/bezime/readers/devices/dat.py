"""The numbers of ActiGraph's .dat: each epoch's channels in turn, running on from line to line."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bezime.errors import InputError, counted, listed
from bezime.readers.cells.table import Table, quoted
from bezime.readers.containers.delimited import note_open_end
from bezime.readers.files import Content, File

POSTURES = ["inclinometer off", "inclinometer standing", "inclinometer sitting", "inclinometer lying"]
_GAPS = bytes.maketrans(b',;|"\x1a', b"     ")
_LINE_END = re.compile(rb"\r{0,2}\n|\r")
_STRAY = re.compile(rb"[^\s\d-]|\S-|-(?!\d)|\d{10}")


class Stream(NamedTuple):
    numbers: np.ndarray
    lines: np.ndarray
    """The number of each line that has any. All but the last are of one width."""
    width: int


def numbers_in(line: bytes) -> list[bytes]:
    return line.translate(_GAPS).split()


def read_stream(file: File, content: Content, start: int) -> Stream:
    """All the numbers below the header, which has `start` bytes."""
    rows: dict[int, list[bytes]] = {}
    for number, line in enumerate(_LINE_END.split(content[start:]), len(_LINE_END.split(content[:start]))):
        row = numbers_in(line)
        if _STRAY.search(b" ".join(row)):
            stray = quoted(next(filter(_STRAY.search, row)).decode(errors="replace"))
            raise InputError(f"{file.name}, line {number:,}: {stray} is not a count. Correct it, or copy it again.")
        if row:
            rows[number] = row
    lines, widths = np.array(list(rows)), np.array([len(row) for row in rows.values()])
    # One number too few would turn all later counts into steps. Only the last line may be short.
    if (uneven := np.append(widths[:-1] != widths[0], widths[-1] > widths[0])).any():
        raise InputError(
            f"{file.name}, line {lines[uneven.argmax()]:,} has {counted(widths[uneven.argmax()], 'number')} where "
            f"line {lines[0]} has {widths[0]}, so the later epochs cannot be told apart. Copy the file again."
        )
    if (np.diff(lines) > 1).any():
        file.reading.note(
            "Skipped empty lines among the epochs. If numbers were lost there, every later epoch is timed too early.",
            file.name,
        )
    note_open_end(file, content)
    return Stream(np.array([int(cell) for row in rows.values() for cell in row]), lines, int(widths[0]))


def as_table(file: File, stream: Stream, channels: list[str]) -> Table:
    """A row for each epoch."""
    epochs, spare = divmod(len(stream.numbers), len(channels))
    if not epochs:
        raise InputError(f"{file.name} has no whole epoch below its header. Export or copy it again.")
    if spare:
        file.reading.note("The last epoch lacks some of its numbers, and was left out.", file.name)
    cells = pa.table(_by_channel(stream.numbers, channels))

    def place(row: int) -> str:
        return f"{file.name}, line {stream.lines[row * len(channels) // stream.width]:,}"

    return Table(file.name, list(channels), cells, place, file.reading)


def find_channels(file: File, stream: Stream, channels: list[str], epoch: int, has_workouts: bool) -> list[str]:
    """The channels that each epoch holds.

    The header's mode gives `channels`, but two things have to be told from the numbers. An ActiTrainer adds the counts
    and steps of workouts. The inclinometer is either one code, or the seconds spent in four postures.
    """
    if "inclinometer" in channels:
        columns = _by_channel(stream.numbers, layout := channels[:-1] + POSTURES)
        if _always(np.sum([columns[posture] for posture in POSTURES], axis=0) == epoch):
            return layout
        if _always(np.isin(_by_channel(stream.numbers, channels)["inclinometer"], range(4))):
            return channels
        raise InputError(
            f"{file.name}: the numbers do not fall into epochs of {listed(channels, 7)}, as the header's mode says. "
            "Convert the file to .agd or CSV in ActiLife."
        )
    if has_workouts:
        totals = [channel for channel in ("axis1", "steps") if channel in channels]
        columns = _by_channel(stream.numbers, layout := channels + [f"workout {total}" for total in totals])
        if all(_always(columns[f"workout {total}"] <= columns[total]) for total in totals):
            file.reading.note(f"Each epoch was taken to hold {listed(layout, 9)}, as an ActiTrainer's do.", file.name)
            return layout
    return channels


def _always(passed: np.ndarray) -> bool:
    return bool(passed.size and passed.all())


def _by_channel(numbers: np.ndarray, channels: list[str]) -> dict[str, np.ndarray]:
    whole = len(numbers) - len(numbers) % len(channels)
    return {channel: numbers[index : whole : len(channels)] for index, channel in enumerate(channels)}
