"""A file's bytes, unpacked within the limit on size, and the error for a damaged file."""

import gzip
import io
import mmap
import os
import re
import unicodedata
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from bezime.errors import InputError
from bezime.readers.options import Reading, option

Content = bytes | mmap.mmap

_HEAD_BYTES = 4096
_MEBIBYTE = 2**20
# A real table of wear flags, nearly all ones, packs 230 to 1; deflate's own ceiling is 1,032.
_SUSPECT_EXPANSION = 500


class File:
    def __init__(self, path: Path, reading: Reading) -> None:
        self.path = path
        self.reading = reading
        self._content: Content | None = None

    @property
    def name(self) -> str:
        return str(self.path)

    @property
    def stem(self) -> str:
        """The name without its endings: '101' for 101.csv.gz, and 'P1.2' for P1.2.csv."""
        # macOS stores an accent apart from its letter, where a table of subjects has them as one.
        name = unicodedata.normalize("NFC", self.path.name)
        return re.sub(r"(?<=.)(\.[a-z]{2,8})?(\.gz)?$", "", name, count=1, flags=re.I)

    def head(self) -> bytes:
        """The first few thousand bytes of the content, by which to tell its format."""
        return self.content()[:_HEAD_BYTES]

    def content(self) -> Content:
        """The bytes, unpacked if they are gzipped. They are kept, since a pipe can be read only once."""
        if self._content is None:
            self._content = self.load()
        return self._content

    def release(self) -> None:
        """Let go of the content. Rows refer to their file for messages, and must not keep a whole cohort's bytes."""
        self._content = None

    def load(self) -> Content:
        """As `content`, but read afresh and not kept."""
        with self.opened() as stream:
            if _is_gzip(stream):
                content: Content = self._unpacked(stream)
            elif os.fstat(stream.fileno()).st_size > 16 * _MEBIBYTE:
                content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            else:
                content = stream.read()
        if not len(content):
            raise InputError(f"{self.name} is empty. Export or copy it again.")
        return content

    def pieces(self, size: int) -> Generator[bytes, None, None]:
        """The bytes a piece at a time, unpacked if they are gzipped."""
        with self.opened() as stream:
            if _is_gzip(stream):
                with gzip.open(stream) as packed:
                    yield from self.within_limit(packed, stream, size)
            else:
                yield from iter(lambda: stream.read(size), b"")

    @contextmanager
    def opened(self) -> Iterator[io.BufferedReader]:
        """The bytes as they are on disk. A failure to read or unpack them becomes an `InputError`."""
        try:
            with self.path.open("rb") as stream:
                self.reading.options.require_room(os.fstat(stream.fileno()).st_size, self.name)
                yield stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damage(self.name, "gzip", error) from error
        except OSError as error:
            raise InputError(f"{self.name} cannot be opened: {error.strerror}. Check that you may read it.") from error

    def within_limit(self, packed: IO[bytes] | gzip.GzipFile, stream: io.BufferedReader, step: int) -> Iterator[bytes]:
        """Pieces of `packed`, which unpacks `stream`, for as long as their total is plausible and allowed."""
        limit, size = self.reading.options.max_bytes, 0
        while piece := packed.read(step):
            size += len(piece)
            if size > limit or size > max(limit / 32, _SUSPECT_EXPANSION * stream.tell()):
                raise InputError(
                    f"{self.name} has unpacked to {size / 1e9:.3g} GB, {size // stream.tell():,} times its packed "
                    f"size, which is over the limit. If it really is that large, raise {option('max_gigabytes')}."
                )
            yield piece

    def _unpacked(self, stream: io.BufferedReader) -> bytes:
        unpacked = io.BytesIO()
        with gzip.open(stream) as packed:
            unpacked.writelines(self.within_limit(packed, stream, _MEBIBYTE))
        return unpacked.getvalue()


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
