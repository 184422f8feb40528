"""Text in any encoding, as UTF-8, and the JSON that such text may hold."""

import codecs
import itertools
import json
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from bezime.errors import InputError
from bezime.readers.cells.table import quoted
from bezime.readers.files import Content, File, parsing
from bezime.readers.options import option

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Far beyond any real row. It keeps a file without line ends from being gathered up whole.
LONGEST_RECORD = 2**26


def as_utf8(file: File, content: Content) -> Content:
    encoding = _declared_encoding(file, content[:4096])
    if encoding is None and np.frombuffer(content, np.uint8).max() < 128:
        return content
    try:
        text = str(content, encoding or "utf-8")
    except UnicodeError as error:
        if encoding or not isinstance(error, UnicodeDecodeError):
            raise _undecodable(file, encoding, error) from error
        if _has_utf8(content):
            raise _partly_utf8(file, count_lines(content[: error.start]) + 1) from None
        text = _as_western(file, content)
        _note_western(file, text, error.start)
    return text.lstrip("\ufeff").encode(errors="replace")


def utf8_pieces(file: File, size: int, watch: Callable[[int], object] | None = None) -> Generator[bytes, None, None]:
    """As `as_utf8`, for a file that is read a piece at a time. Each piece ends where a line does."""
    encoding = _declared_encoding(file, file.head())
    with closing(file.pieces(size, watch)) as pieces:
        if encoding:
            lines = _whole_lines(file, _decoded(file, pieces, encoding))
            yield re.sub(rb"^(\xef\xbb\xbf)+", b"", next(lines, b""))
            yield from lines
        else:
            yield from _guessed(file, _whole_lines(file, pieces), size)


def count_lines(text: bytes) -> int:
    return text.count(b"\n") + text.count(b"\r") - text.count(b"\r\n")


def _declared_encoding(file: File, head: bytes) -> str | None:
    """A byte-order mark outranks the option, which outranks a guess."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or file.reading.options.encoding or _unmarked_utf16(head)
    if encoding is None and re.search(rb"[\x00-\x08\x0e-\x19]", head):
        raise InputError(
            f"{file.name} is damaged, or in a format that bezime does not read. Save it as CSV, Parquet or .xlsx."
        )
    return encoding


def _whole_lines(file: File, pieces: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for piece in pieces:
        # A return at the very end may be the first half of a line end.
        end = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
        if end:
            yield rest + memoryview(piece)[:end]
        rest = piece[end:] if end else rest + piece
        if len(rest) > LONGEST_RECORD:
            raise InputError(f"{file.name} has a line of over {LONGEST_RECORD / 1e6:.0f} MB. Check its line ends.")
    if rest:
        yield rest


def _decoded(file: File, pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder, read = codecs.getincrementaldecoder(encoding)(), 0
    for piece in itertools.chain(pieces, [b""]):
        read += len(piece)
        try:
            yield decoder.decode(piece, final=not piece).encode(errors="replace")
        except UnicodeError as error:
            # The error counts from the bytes that the decoder had kept back, and those end with this piece.
            raise _undecodable(file, encoding, error, read - len(getattr(error, "object", b""))) from error


def _guessed(file: File, pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    """UTF-8, or else Windows-1252. A file with some of each is refused, so no piece has to be read again."""
    offset, has_utf8, first_western = 0, False, None
    for piece in pieces:
        text = piece
        if not piece.isascii():
            has_utf8 = has_utf8 or _has_utf8(piece)
            try:
                piece.decode()
            except UnicodeDecodeError as error:
                western = "" if has_utf8 else _as_western(file, piece, offset)
                if first_western is None:
                    first_western = offset + error.start
                    if western:
                        _note_western(file, western, error.start)
                text = western.encode()
            if has_utf8 and first_western is not None:
                raise _partly_utf8(file, _line_at(file, first_western, size))
        offset += len(piece)
        yield text


def _line_at(file: File, position: int, size: int) -> int:
    line = 1
    with closing(file.pieces(size)) as pieces:
        for piece in _whole_lines(file, pieces):
            line, position = line + count_lines(piece[:position]), position - len(piece)
            if position <= 0:
                break
    return line


def rough_text(head: bytes) -> str:
    """The ASCII in a file's first bytes, in lower case: enough to recognise a format in any of the encodings."""
    return head.replace(b"\0", b"").decode("ascii", "ignore").lower()


def _unmarked_utf16(head: bytes) -> str | None:
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None


def _has_utf8(content: Content) -> bool:
    return not str(content, "utf-8", "ignore").isascii()


def _partly_utf8(file: File, line: int) -> InputError:
    """As Windows-1252 the file's good accents would turn to rubbish, and one id could become two."""
    return InputError(
        f"{file.name}, line {line:,}: a character is not UTF-8, though others in the file are. Retype it, or name "
        f"the file's encoding, as in {option('encoding', 'shift_jis')}."
    )


def _as_western(file: File, content: Content, offset: int = 0) -> str:
    try:
        return str(content, "cp1252")
    except UnicodeDecodeError as error:
        raise _undecodable(file, "UTF-8 or Windows-1252", error, offset) from error


def _note_western(file: File, text: str, position: int) -> None:
    sample = re.split(r"[,;\t\r\n]", text[max(0, position - 15) : position])[-1]
    sample += re.split(r"[,;\t\r\n]", text[position : position + 15])[0]
    file.reading.note(
        f"The text is not UTF-8, so it was read as Windows-1252, which gives {sample!r}. "
        f"If that is wrong, name the encoding, as in {option('encoding', 'cp1250')}.",
        file.name,
    )


def _undecodable(file: File, encoding: str | None, error: UnicodeError, offset: int = 0) -> InputError:
    where = f" at byte {offset + error.start + 1:,}" if isinstance(error, UnicodeDecodeError) else ""
    return InputError(
        f"{file.name} is not {encoding} text{where}. Name its encoding, as in {option('encoding', 'shift_jis')}, "
        "or export it again if it is damaged."
    )


def parse_json(file: File) -> Any:
    """The document, with its keys in lower case and its numbers left as text, to be read as any table's are."""

    def as_entry(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entry = {key.strip().lower(): value for key, value in pairs}
        if len(entry) < len(pairs):
            raise InputError(f"{file.name}: two entries run together at {quoted(pairs[0][1])}. Export it again.")
        return entry

    text = str(as_utf8(file, file.content()), "utf-8")
    with parsing(file.name, "JSON"):
        return json.loads(text, object_pairs_hook=as_entry, parse_int=str, parse_float=str, parse_constant=str)
