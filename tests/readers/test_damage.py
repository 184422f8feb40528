"""Truncated and garbled files are read or refused, and nothing else. BEZIME_FUZZ_ROUNDS sets how many are tried."""

import os

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read, read_subjects
from tests.readers.writing import encode, minutes

ROUNDS = int(os.environ.get("BEZIME_FUZZ_ROUNDS", "30"))
LONG = pd.DataFrame(
    minutes("A1", "2024-03-13 08:00", range(8)) + minutes("B2", "2024-03-14 08:00", np.arange(8) / 2),
    columns=["id", "timestamp", "steps"],
)
TABLES = {
    "long": LONG,
    "apart": LONG.assign(
        date=LONG["timestamp"].dt.strftime("%d/%m/%y"), timestamp=LONG["timestamp"].dt.strftime("%I:%M %p")
    ),
    "wide": pd.DataFrame(np.arange(24).reshape(4, 6)).add_prefix("m").assign(id=[1, 1, 2, 2], day=[1, 2] * 2, dow=3),
    "subjects": pd.DataFrame({"id": [1, 2, 3], "bmi": [27.5, np.nan, 0], "sex": ["F", "M", "F"]}),
}
CHECKSUMMED = ["gzip", "excel"]
CASES = [
    (table, container) for table in TABLES for container in ["csv", "european", "unicode", "parquet", *CHECKSUMMED]
]
CASES += [("subjects", "stata"), ("subjects", "sas"), ("wide", "stata"), ("wide", "sas")]
INSERTS = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\0",
    b"-",
    b":",
    b".",
    b" ",
    b"e",
    b"9" * 25,
    b"e999",
    b"\xff",
    "٣²".encode(),
]


def garble(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, other = rng.integers(len(content) + 1, size=2)
        match rng.integers(6):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + rng.integers(1, 12)]
            case 2:
                content[at:at] = INSERTS[rng.integers(len(INSERTS))]
            case 3:
                content[at:at] = content[other : other + rng.integers(1, 40)]
            case 4:
                content[at : at + 1] = b"%d" % rng.integers(10)
            case 5:
                content[at : at + 1] = rng.bytes(1)
    return bytes(content)


def outcome(table, path):
    try:
        return read_subjects(path).astype(str).to_json() if table == "subjects" else read(path).describe()
    except InputError as error:
        return error


@pytest.mark.parametrize(("table", "container"), CASES)
def test_garbled_files(table, container, save):
    content = encode(TABLES[table], container)
    intact = outcome(table, save(content))
    assert not isinstance(intact, InputError)
    rng = np.random.default_rng(CASES.index((table, container)))
    for _ in range(ROUNDS):
        path = save(garble(content, rng))
        result = outcome(table, path)
        if isinstance(result, InputError):
            assert path.name in str(result)
        elif container in CHECKSUMMED:
            assert result == intact


@pytest.mark.parametrize("container", ["gzip", "parquet", "excel", "stata", "sas"])
def test_binary_files_cut_short_are_refused(container, save):
    content = encode(TABLES["wide"], container)
    for length in np.linspace(30, len(content) - 1, 15, dtype=int):
        with pytest.raises(InputError, match="damaged or incomplete"):
            read(save(content[:length]))
