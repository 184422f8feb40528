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
from typing import IO

from bezime.errors import InputError
from bezime.readers.options import PLAUSIBLE_GROWTH, Reading, option

Content = bytes | mmap.mmap

_HEAD_BYTES = 4096
_MEBIBYTE = 2**20
# A file of more bytes than this, once unpacked, is not loaded until something asks for all of it.
LARGE_BYTES = 2**24
# A real table of wear flags, nearly all ones, packs 230 to 1; deflate's own ceiling is 1,032.
_SUSPECT_EXPANSION = 500


class File:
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
        return re.sub(r"(?<=.)(\.[a-z]{2,8})?(\.gz)?$", "", name, count=1, flags=re.I)

    def head(self) -> bytes:
        """The first few thousand bytes of the content, by which to tell its format."""
        self._begin()
        return self._head_of_large or self.content()[:_HEAD_BYTES]

    def is_large(self) -> bool:
        """Whether it is better read by `pieces`. Never so for a pipe, which cannot be read again."""
        self._begin()
        return self._head_of_large is not None

    def is_packed(self) -> bool:
        """Whether it is gzipped. It opens the file again: no pipes."""
        with self.opened() as stream:
            return _is_gzip(stream)

    def _begin(self) -> None:
        """Load a small file, or the head of a large one."""
        if self._content is not None or self._head_of_large is not None:
            return
        with self.opened() as stream:
            status = os.fstat(stream.fileno())
            most = LARGE_BYTES if stat.S_ISREG(status.st_mode) else math.inf
            if _is_gzip(stream):
                start: Content = self._unpacked(stream, most)
            else:
                start = stream.read(_HEAD_BYTES) if status.st_size > most else self._as_stored(stream)
        if max(len(start), status.st_size) > most:
            self._head_of_large = start[:_HEAD_BYTES]
        else:
            self._content = self._unless_empty(start)

    def content(self) -> Content:
        """The bytes, unpacked if they are gzipped. They are kept, since a pipe can be read only once."""
        if self._content is None:
            self._content = self.load()
        return self._content

    def release(self) -> None:
        """Let go of the content. Rows refer to their file for messages, and must not keep a whole cohort's bytes."""
        self._content = self._head_of_large = None

    def load(self) -> Content:
        """As `content`, but read afresh and not kept."""
        with self.opened() as stream:
            return self._unless_empty(self._unpacked(stream) if _is_gzip(stream) else self._as_stored(stream))

    def pieces(self, size: int, watch: Callable[[int], object] | None = None) -> Generator[bytes, None, None]:
        """The bytes a piece at a time, unpacked if they are gzipped. `watch` is told how far into the file they are."""
        with self.opened() as stream, gzip.open(stream) as packed:
            pieces = iter(lambda: stream.read(size), b"")
            for piece in self.within_limit(packed, stream, size, kept=False) if _is_gzip(stream) else pieces:
                if watch:
                    watch(stream.tell())
                yield piece

    @contextmanager
    def opened(self) -> Iterator[io.BufferedReader]:
        """The bytes as they are on disk. A failure to read or unpack them becomes an `InputError`."""
        try:
            with self.path.open("rb") as stream:
                yield stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damage(self.name, "gzip", error) from error
        except OSError as error:
            raise InputError(f"{self.name} cannot be opened: {error.strerror}. Check that you may read it.") from error

    def within_limit(
        self, packed: IO[bytes] | gzip.GzipFile, stream: io.BufferedReader, step: int, kept: bool = True
    ) -> Iterator[bytes]:
        """Pieces of `packed`, which unpacks `stream`, for as long as their total is plausible and allowed.

        Pieces that are not `kept` take no memory, so they may pass the limit if they are packed as real data are.
        """
        limit, size = self.reading.options.max_bytes, 0
        while piece := packed.read(step):
            size += len(piece)
            too_large = size > limit and (kept or size > PLAUSIBLE_GROWTH * stream.tell())
            if too_large or (size > limit / 32 and size > _SUSPECT_EXPANSION * stream.tell()):
                raise InputError(
                    f"{self.name} has unpacked to {size / 1e9:.3g} GB, {size // stream.tell():,} times its packed "
                    f"size, which is over the limit. If it really is that large, raise {option('max_gigabytes')}."
                )
            yield piece

    def _unpacked(self, stream: io.BufferedReader, most: float = math.inf) -> bytes:
        """It stops once it has more than `most` bytes."""
        unpacked = io.BytesIO()
        with gzip.open(stream) as packed:
            for piece in self.within_limit(packed, stream, _MEBIBYTE):
                unpacked.write(piece)
                if unpacked.tell() > most:
                    break
        return unpacked.getvalue()

    def _as_stored(self, stream: io.BufferedReader) -> Content:
        size = os.fstat(stream.fileno()).st_size
        self.reading.options.require_room(size, self.name)
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) if size > 16 * _MEBIBYTE else stream.read()

    def _unless_empty(self, content: Content) -> Content:
        if not len(content):
            raise InputError(f"{self.name} is empty. Export or copy it again.")
        return content


def _is_gzip(stream: io.BufferedReader) -> bool:
    return stream.peek(2)[:2] == b"\x1f\x8b"


def damage(name: str, kind: str, error: object) -> InputError:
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
