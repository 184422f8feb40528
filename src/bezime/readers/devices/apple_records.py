"""The step records in the text of Apple Health's export.xml, found a piece of the text at a time.

This is a scanner and not an XML parser, because real exports are often not well-formed XML: iOS 16 wrote a broken
DTD and repeated attributes, and apps add control characters. It knows no entities, so it expands and fetches none.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bezime.errors import InputError
from bezime.readers.containers.encoding import count_lines
from bezime.readers.files import damage

STEP_COUNT = "HKQuantityTypeIdentifierStepCount"

_ROOT, _END_OF_ROOT = b"<HealthData", b"</HealthData"
# XML forbids < in an attribute, so a tag never reaches past the next one.
_MARK = re.compile(rb"<(?:(?P<steps>Record\s[^<]*TypeIdentifierStepCount\b[^<]*)|!--|!\[CDATA\[|Correlation\s[^<]*)")
_ATTRIBUTE = re.compile(rb"""\s(\w+)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")
_WHOLE_TAG = re.compile(rb"""<Record(?:[^"'=>]*+=\s*+(?:"[^"]*+"|'[^']*+'))++\s*+(?P<empty>/?)>""")
_CHILDREN = re.compile(rb"(?:<MetadataEntry\s[^<]*+|</MetadataEntry>\s*+)*+")
_TYPED_IN = re.compile(rb"""["']HKWasUserEntered["']\s+value\s*=\s*["']1["']""")
# Far more than a record takes with all its metadata.
_LONGEST_RECORD = 2**16


class HealthRecord(NamedTuple):
    line: int
    attributes: dict[bytes, bytes]
    typed_in: bool
    """Whether a person entered it by hand."""


class Scanner:
    def __init__(self, name: str) -> None:
        self._name = name
        self._line = 1
        self._skipping_to: bytes | None = _ROOT
        """What ends the prolog, comment or correlation that the last piece stopped in."""
        self._closed = False

    def records(self, pieces: Iterable[bytes]) -> Iterator[HealthRecord]:
        rest = b""
        for piece in pieces:
            text = rest + piece
            # The last record may go on in the next piece.
            cut = text.rfind(b"<Record", max(len(text) - _LONGEST_RECORD, 0))
            cut = len(text) if cut < 0 else cut
            yield from self._scan(text[:cut])
            rest = text[cut:]
        yield from self._scan(rest)
        if not self._closed:
            raise damage(self._name, "Apple Health", f"it stops at line {self._line:,}, before </HealthData>")

    def _scan(self, text: bytes) -> Iterator[HealthRecord]:
        # Counting line feeds alone is three times as quick.
        lines_in = count_lines if b"\r" in text else lambda part: part.count(b"\n")
        position = counted_to = 0
        while (position := self._skip(text, position)) >= 0 and (mark := _MARK.search(text, position)):
            position = mark.end()
            if mark["steps"]:
                self._line += lines_in(text[counted_to : mark.start()])
                counted_to = mark.start()
                yield self._record(text, mark)
            elif not mark[0].startswith(b"<Correlation"):
                self._skipping_to = b"-->" if mark[0] == b"<!--" else b"]]>"
            elif not mark[0].rstrip().endswith(b"/>"):
                # The records inside a correlation also appear on their own.
                self._skipping_to = b"</Correlation"
        self._line += lines_in(text[counted_to:])
        if text.strip():
            self._closed = self._skipping_to is None and (self._closed or _END_OF_ROOT in text)

    def _skip(self, text: bytes, position: int) -> int:
        """Where to go on scanning, or -1 if the rest of the text is to be skipped."""
        if self._skipping_to is None:
            return position
        found = text.find(self._skipping_to, position)
        if self._skipping_to == _ROOT and b"<!ENTITY" in text[: found if found >= 0 else None]:
            raise InputError(
                f"{self._name} declares XML entities, which bezime does not expand. Apple Health writes none, "
                "so the file has been altered. Export it again."
            )
        if found >= 0:
            self._skipping_to = None
        return found

    def _record(self, text: bytes, mark: re.Match[bytes]) -> HealthRecord:
        tag = _WHOLE_TAG.match(mark[0])
        found = _ATTRIBUTE.findall(mark[0])
        attributes = {name: double or single for name, double, single in found}
        if tag is None or len(attributes) < len(found):
            raise InputError(f"{self._name}, line {self._line:,}: the record is garbled. Export the file again.")
        children = None if tag["empty"] else _CHILDREN.match(text, mark.end())
        typed_in = _TYPED_IN.search(children[0]) if children else None
        return HealthRecord(self._line, attributes, typed_in is not None or attributes.get(b"HKWasUserEntered") == b"1")
