"""Text in any encoding, as UTF-8."""

import codecs
import re

import numpy as np

from bezime.errors import InputError
from bezime.readers.files import Content, File
from bezime.readers.options import option

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def as_utf8(file: File, content: Content) -> Content:
    """A byte-order mark outranks the option, which outranks a guess."""
    head = content[:4096]
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or file.reading.options.encoding or _unmarked_utf16(head)
    if encoding is None and re.search(rb"[\x00-\x08\x0e-\x19]", head):
        raise InputError(
            f"{file.name} is damaged, or in a format that bezime does not read. Save it as CSV, Parquet or .xlsx."
        )
    if encoding is None and np.frombuffer(content, np.uint8).max() < 128:
        return content
    try:
        text = str(content, encoding or "utf-8")
    except UnicodeError as error:
        if encoding or not isinstance(error, UnicodeDecodeError):
            raise _undecodable(file, encoding, error) from error
        text = _as_western(file, content, error.start)
    return text.lstrip("\ufeff").encode(errors="replace")


def rough_text(head: bytes) -> str:
    """The ASCII in a file's first bytes, in lower case: enough to recognise a format in any of the encodings."""
    return head.replace(b"\0", b"").decode("ascii", "ignore").lower()


def _unmarked_utf16(head: bytes) -> str | None:
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None


def _as_western(file: File, content: Content, position: int) -> str:
    # Partly UTF-8: as Windows-1252 its good accents would turn to rubbish, and one id could become two.
    if not str(content, "utf-8", "ignore").isascii():
        line = len(re.findall(rb"\r\n?|\n", content[:position])) + 1
        raise InputError(
            f"{file.name}, line {line:,}: a character is not UTF-8, though others in the file are. Retype it, or name "
            f"the file's encoding, as in {option('encoding', 'shift_jis')}."
        )
    try:
        text = str(content, "cp1252")
    except UnicodeDecodeError as error:
        raise _undecodable(file, "UTF-8 or Windows-1252", error) from error
    sample = re.split(r"[,;\t\r\n]", text[max(0, position - 15) : position])[-1]
    sample += re.split(r"[,;\t\r\n]", text[position : position + 15])[0]
    file.reading.note(
        f"Not UTF-8, so read as Windows-1252, which gives {sample!r}. "
        f"If that is wrong, name the encoding, as in {option('encoding', 'cp1250')}.",
        file.name,
    )
    return text


def _undecodable(file: File, encoding: str | None, error: UnicodeError) -> InputError:
    where = f" at byte {error.start + 1:,}" if isinstance(error, UnicodeDecodeError) else ""
    return InputError(
        f"{file.name} is not {encoding} text{where}. Name its encoding, as in {option('encoding', 'shift_jis')}, "
        "or export it again if it is damaged."
    )
