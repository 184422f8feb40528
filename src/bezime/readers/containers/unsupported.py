"""Kinds of file that are known by their first bytes, but not read."""

import re

from bezime.errors import InputError
from bezime.readers.files import File

_SIGNATURES = {
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog (.sas7bcat)",
    rb"(RD[XA]\d\n)?X\n\x00": "an R data file",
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


def refuse_unsupported(file: File) -> None:
    """Name what the file is, which helps more than the error from reading it as text would."""
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, file.head()):
            raise InputError(f"{file.name} is {kind}, which bezime does not read. Save it as CSV, Parquet or .xlsx.")
