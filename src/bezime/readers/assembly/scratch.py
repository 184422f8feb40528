"""A file of the temporary folder in which arrays wait. It is not mapped, so it takes none of the process's memory."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np

from bezime.data.recordings.mapped import no_room, take_rows
from bezime.readers.rows import DayRows


class Stored(NamedTuple):
    file: IO[bytes]
    offset: int
    kind: np.dtype
    shape: tuple[int, ...]

    def read(self, first: int = 0, last: int | None = None) -> np.ndarray:
        """The array's rows from `first` up to `last`."""
        rows = np.empty(((self.shape[0] if last is None else last) - first, *self.shape[1:]), self.kind)
        self.file.seek(self.offset + first * rows[:1].nbytes)
        self.file.readinto(rows.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return rows


class Scratch:
    """A temporary file of arrays. It is created when the first is stored."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._size = 0

    def store(self, array: np.ndarray) -> Stored:
        offset, self._size = self._size, self._size + array.nbytes
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115  It lasts until `close`.
            self._file.seek(offset)
            self._file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise no_room(error, self._size) from None
        return Stored(self._file, offset, array.dtype, array.shape)

    def close(self) -> None:
        if self._file is not None:
            # Closing the buffer would try again to write what a full disk has refused.
            getattr(self._file, "raw", self._file).close()


class HeldDays(NamedTuple):
    """Days whose values may be on disk."""

    rows: DayRows
    """Its `values` have no rows, and show only the type."""
    values: Callable[[], np.ndarray]


def hold(part: DayRows, scratch: Scratch | None) -> HeldDays:
    """Keep days for later. Their values go to `scratch`, if there is one and they are not on disk already."""
    values = part.values
    rows = replace(part, values=np.empty((0, values.shape[1]), values.dtype))
    if isinstance(values, np.memmap):
        return HeldDays(rows, lambda: take_rows(values, np.arange(len(values))))
    return HeldDays(rows, (lambda: values) if scratch is None else scratch.store(values).read)
