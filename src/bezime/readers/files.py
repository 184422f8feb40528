"""A file's bytes, unpacked within the limit on size, and the error for a damaged file."""

import gzip
import io
import math
import mmap
import os
import re
import stat
import unicodedata
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from bezime.errors import InputError
from bezime.readers.options import Reading, option
from bezime.readers.packing import DictionaryTooLargeError, Packing, UnpackingError, packing_of

Content = bytes | mmap.mmap

_HEAD_BYTES = 4096
_MEBIBYTE = 2**20
# A file of more bytes than this, once unpacked, is not loaded until something asks for all of it.
LARGE_BYTES = 2**24
_SIGNATURES = {
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog (.sas7bcat)",
    rb"SQLite format 3": "an SQLite database",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a\x07": "a RAR archive",
    rb"(?s).{257}ustar(\x00|  \x00)": "a tar archive",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "compressed twice",
    rb"%PDF": "a PDF document",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML (perhaps from a failed download)",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}


class File:
    """A file to read. Its bytes are loaded, and decompressed, only when they are asked for."""

    holds_activity = True
    """False for a table of subjects."""

    def __init__(self, path: Path, reading: Reading) -> None:
        # Text takes a fifth of a Path's memory, and a cohort can have a million files.
        self.name = str(path)
        self.reading = reading
        self._content: Content | None = None
        self._head_of_large: bytes | None = None

    @property
    def path(self) -> Path:
        return Path(self.name)

    @property
    def stem(self) -> str:
        """The name without its endings: '101' for 101.csv.gz, and 'P1.2' for P1.2.csv."""
        # macOS stores an accent apart from its letter, where a table of subjects has them as one.
        name = unicodedata.normalize("NFC", os.path.basename(self.name))  # noqa: PTH119
        return re.sub(r"(?<=.)(\.[a-z]{2,8}|\.sas7bdat)??(\.gz|\.bz2|\.xz)?$", "", name, count=1, flags=re.I)

    def size(self) -> int:
        """The number of bytes in `opened`, which is what `pieces` reports its progress against."""
        return self.path.stat().st_size

    def is_pipe(self) -> bool:
        """Whether it can be read only once."""
        return not os.path.isfile(self.name)  # noqa: PTH113  Making a Path for each of a cohort's files takes time.

    def head(self) -> bytes:
        """The first few thousand bytes of the content, by which to tell its format."""
        self._begin()
        return self._head_of_large or self.content()[:_HEAD_BYTES]

    def is_large(self) -> bool:
        """Whether it is better read by `pieces`. Never so for a pipe, which cannot be read again."""
        self._begin()
        return self._head_of_large is not None

    def is_packed(self) -> bool:
        """Whether it is compressed or in an archive, and so can be read only in order. Do not ask this of a pipe."""
        with self.opened() as stream:
            return packing_of(stream) is not None

    def _begin(self) -> None:
        """Load a small file, or the head of a large one."""
        if self._content is not None or self._head_of_large is not None:
            return
        with self.opened() as stream:
            regular_size = self._regular_size(stream)
            size, most = (0, math.inf) if regular_size is None else (regular_size, LARGE_BYTES)
            if packing := packing_of(stream):
                start: Content = self._unpacked(stream, packing, most)
            else:
                start = stream.read(_HEAD_BYTES) if size > most else self._as_stored(stream)
        if max(len(start), size) > most:
            self._head_of_large = start[:_HEAD_BYTES]
        else:
            self._content = self._unless_empty(start)

    def content(self) -> Content:
        """The bytes, unpacked if they are compressed. They are kept, since a pipe can be read only once."""
        if self._content is None:
            self._content = self.load()
        return self._content

    def release(self) -> None:
        """Let go of the content. Rows refer to their file for messages, and must not keep a whole cohort's bytes."""
        self._content = self._head_of_large = None

    def load(self) -> Content:
        """As `content`, but read afresh and not kept."""
        with self.opened() as stream:
            packing = packing_of(stream)
            return self._unless_empty(self._unpacked(stream, packing) if packing else self._as_stored(stream))

    def pieces(self, size: int, watch: Callable[[int], object] | None = None) -> Generator[bytes, None, None]:
        """The bytes, unpacked if need be, a piece at a time. `watch` is told how far into the file they are."""
        with self.opened() as stream:
            packing, as_stored = packing_of(stream), iter(lambda: stream.read(size), b"")
            for piece in self._unpacking(stream, packing, size, kept=False) if packing else as_stored:
                if watch:
                    watch(stream.tell())
                yield piece

    @contextmanager
    def opened(self) -> Iterator[io.BufferedReader]:
        """The bytes as they are on disk. A failure to read them becomes an `InputError`."""
        try:
            with self.path.open("rb") as stream:
                yield stream
        except OSError as error:
            raise InputError(f"{self.name} cannot be opened: {error.strerror}. Check its permissions.") from error

    def _unpacking(self, stream: io.BufferedReader, packing: Packing, step: int, kept: bool) -> Iterator[bytes]:
        """Decompress `stream` a piece at a time, and refuse it once it outgrows the limit on size."""
        options, size = self.reading.options, 0
        counted = _Counted(stream)
        try:
            with packing.open(counted, options) as unpacked:
                while piece := unpacked.read(step):
                    size += len(piece)
                    self._require_plausible(packing, size, counted.count, kept)
                    yield piece
        except (EOFError, zlib.error, gzip.BadGzipFile, UnpackingError) as error:
            raise damage(self.name, packing.name, error) from error
        except DictionaryTooLargeError:
            raise InputError(
                f"{self.name} needs more memory to unpack than the limit of {options.max_gigabytes:g} GB. "
                f"Compress it with a lower xz preset, or raise {option('max_gigabytes')}."
            ) from None

    def _require_plausible(self, packing: Packing, size: int, packed_size: int, kept: bool) -> None:
        packing.require_plausible(self.name, size, packed_size, self.reading.options, kept)

    def _unpacked(self, stream: io.BufferedReader, packing: Packing, most: float = math.inf) -> bytes:
        """Decompress `stream`, stopping early once there are more than `most` bytes."""
        unpacked = io.BytesIO()
        for piece in self._unpacking(stream, packing, _MEBIBYTE, kept=True):
            unpacked.write(piece)
            if unpacked.tell() > most:
                break
        return unpacked.getvalue()

    def _regular_size(self, stream: io.BufferedReader) -> int | None:
        """The file's size in bytes, or None for a pipe."""
        status = os.fstat(stream.fileno())
        return status.st_size if stat.S_ISREG(status.st_mode) else None

    def _as_stored(self, stream: io.BufferedReader) -> Content:
        size = os.fstat(stream.fileno()).st_size
        self.reading.options.require_room(size, self.name)
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) if size > 16 * _MEBIBYTE else stream.read()

    def _unless_empty(self, content: Content) -> Content:
        if not len(content):
            raise InputError(f"{self.name} is empty. Export or copy it again.")
        return content


class _Counted(io.RawIOBase):
    """A stream that knows how much of it has been read, which a pipe cannot tell."""

    def __init__(self, stream: io.BufferedReader) -> None:
        self._stream = stream
        self.count = 0

    def read(self, size: int = -1) -> bytes:
        piece = self._stream.read(size)
        self.count += len(piece)
        return piece


def damage(name: str, kind: str, error: object) -> InputError:
    """The error for a damaged file, with the first line of the parser's own `error`."""
    cause = "".join(filter(str.isprintable, str(error).partition("\n")[0]))[:120].rstrip(". ")
    return InputError(f"{name} is a damaged or incomplete {kind} file ({cause}). Export or copy it again.")


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Blame the file for whatever another library's parser raises: on damaged bytes that can be any exception."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in a Rust parser is not an Exception.
        raise damage(name, kind, error) from error


def refuse_unsupported(file: File) -> None:
    """Name what the file is, which helps more than the error from reading it as text would."""
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, file.head()):
            raise InputError(f"{file.name} is {kind}, which bezime does not read. Save it as CSV, Parquet or .xlsx.")
