"""The ways in which a single file is compressed: gzip, bzip2 and xz."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from dataclasses import dataclass

from bezime.errors import InputError
from bezime.readers.options import PLAUSIBLE_GROWTH, Options, option

_STEP_BYTES = 2**16
# What xz's highest preset needs, and is always allowed. A file's header may ask for up to 4 GB.
_USUAL_XZ_MEMORY = 65 * 2**20
# A real table of wear flags, nearly all ones, gzips 230 to 1; deflate's own ceiling is 1,032.
_SUSPECT_EXPANSION = 500

_Decompressor = bz2.BZ2Decompressor | lzma.LZMADecompressor


class UnpackingError(Exception):
    """The packed bytes are damaged."""


class DictionaryTooLargeError(Exception):
    """An xz file asks for more memory than is allowed."""


class _Streams(io.RawIOBase):
    """Packed streams, one after another, as parallel compressors write them.

    The standard library's readers take a later stream with a damaged start for the end of the file, and say nothing.
    """

    def __init__(self, packed: io.RawIOBase, begin: Callable[[], _Decompressor]) -> None:
        self._packed, self._begin, self._stream = packed, begin, begin()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while (more := self._next_input()) is not None:
            try:
                piece = self._stream.decompress(more, len(buffer))
            except (OSError, lzma.LZMAError) as error:
                if "memory usage" in str(error).lower():
                    raise DictionaryTooLargeError from error
                raise UnpackingError(error) from error
            if piece:
                buffer[: len(piece)] = piece
                return len(piece)
        return 0

    def _next_input(self) -> bytes | None:
        """None at the end of the last stream. Zeros may pad the streams."""
        if self._stream.eof:
            more = self._stream.unused_data
            while not (more := more.lstrip(b"\0")):
                if not (more := self._packed.read(_STEP_BYTES)):
                    return None
            self._stream = self._begin()
            return more
        if not self._stream.needs_input:
            return b""
        if more := self._packed.read(_STEP_BYTES):
            return more
        raise UnpackingError("its end is missing")


def _open_gzip(packed: io.RawIOBase, options: Options) -> io.BufferedIOBase:
    return gzip.GzipFile(fileobj=packed, mode="rb")


def _open_bzip2(packed: io.RawIOBase, options: Options) -> io.BufferedIOBase:
    return io.BufferedReader(_Streams(packed, bz2.BZ2Decompressor))


def _open_xz(packed: io.RawIOBase, options: Options) -> io.BufferedIOBase:
    memory = int(min(max(options.max_bytes, _USUAL_XZ_MEMORY), 2**40))
    return io.BufferedReader(_Streams(packed, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, memory)))


@dataclass(frozen=True)
class Packing:
    name: str
    signature: re.Pattern[bytes]
    open: Callable[[io.RawIOBase, Options], io.BufferedIOBase]
    tightness: int
    """How many times smaller than gzip it can make real activity. The plausible ratios are gzip's, times this."""

    def require_plausible(self, name: str, size: int, packed_size: float, options: Options, kept: bool) -> None:
        """Refuse a file that unpacks to more than the limit, or so steeply that it looks like a decompression bomb.

        `packed_size` bytes have given `size` so far. Bytes that are not `kept` take no memory, so they may exceed the
        limit if their compression ratio is that of real data.
        """
        limit, ratio = options.max_bytes, size / max(packed_size, 1)
        too_large = size > limit and (kept or ratio > PLAUSIBLE_GROWTH * self.tightness)
        if too_large or (size > limit / 32 and ratio > _SUSPECT_EXPANSION * self.tightness):
            raise InputError(
                f"{name} has unpacked to {size / 1e9:.3g} GB, {int(ratio):,} times its compressed size, "
                f"which is over the limit on memory. If it really is that large, raise {option('max_gigabytes')}."
            )


GZIP = Packing("gzip", re.compile(rb"\x1f\x8b"), _open_gzip, 1)
# A long table of steps that are nearly all zero packs 14 to 1 in gzip, 35 to 1 in bzip2 and 92 to 1 in xz.
_PACKINGS = (
    GZIP,
    Packing("bzip2", re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"), _open_bzip2, 3),
    Packing("xz", re.compile(rb"\xfd7zXZ\x00"), _open_xz, 6),
)


def packing_of(stream: io.BufferedReader) -> Packing | None:
    """How a stream that is still at its start is packed, if it is."""
    start = stream.peek(10)
    return next((packing for packing in _PACKINGS if packing.signature.match(start)), None)
