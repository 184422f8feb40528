"""A folder that helper processes read is the folder as the caller alone reads it."""

import sys

import pytest

import bezime
from bezime import InputError, processes
from bezime.readers import helpers, several
from bezime.readers.registry import FORMATS


@pytest.fixture
def with_helpers(monkeypatch):
    """Turns them on, and returns a list that gets the files which the caller then reads itself."""

    def turn_on():
        own, read_file = [], several.read_file
        monkeypatch.setattr(helpers, "FEWEST_FILES", 2)
        monkeypatch.setattr(helpers, "_FILES_AT_ONCE", 2)
        monkeypatch.setattr(processes, "cores", lambda: 2)
        monkeypatch.setattr(several, "read_file", lambda file, into: (own.append(file.stem), read_file(file, into)))
        return own

    return turn_on


@pytest.fixture
def folder(tmp_path):
    """Only one file shows that the day comes first, one names a device, and others have something to say."""
    for person in range(40):
        day = 13 if person == 9 else 3
        rows = [f"{day:02}/04/2024 08:0{minute},{-1 if person % 7 == minute else person}" for minute in range(5)]
        lines = ["Exported by the app"] * (person % 5 == 0) + ["time,steps", *rows]
        if person == 20:
            lines = [f"{lines[1]},device", *(f"{row},watch" for row in rows)]
        (tmp_path / f"P{person:02}.csv").write_text("\n".join(lines) + "\n")
    return tmp_path


def assert_same(ours, theirs):
    assert ours.counts.identical(theirs.counts)
    assert ours.notices == theirs.notices


def test_the_counts_and_notices_are_the_same(folder, with_helpers):
    expected, own = bezime.read(folder), with_helpers()
    assert len(expected.notices) > 1
    assert_same(bezime.read(folder), expected)
    assert {"P00", "P20"} <= set(own)
    assert "P39" not in own


@pytest.mark.parametrize("row", ["03/04/2024 08:01,many", "03/04/2024 08:01,7"])
def test_an_error_names_the_same_line(folder, with_helpers, row):
    """The second is found only once all the files have been read."""
    (folder / "P38.csv").write_text((folder / "P38.csv").read_text() + row + "\n")
    with pytest.raises(InputError, match=r"P38.csv, line 7") as alone:
        bezime.read(folder)
    with_helpers()
    with pytest.raises(InputError) as helped:
        bezime.read(folder)
    assert str(helped.value) == str(alone.value)


@pytest.mark.parametrize("trouble", ["no Python", "a helper that dies", "a helper that prints", "a user's format"])
def test_the_caller_reads_what_helpers_cannot(folder, with_helpers, monkeypatch, trouble):
    expected, own = bezime.read(folder), with_helpers()
    if trouble == "no Python":
        monkeypatch.setattr(sys, "executable", str(folder / "python"))
    elif trouble == "a user's format":
        monkeypatch.setattr("bezime.readers.registry.FORMATS", [*FORMATS, (lambda head: False, None)])
    else:
        monkeypatch.setattr(processes, "_PROGRAM", "print('Welcome!')" if "prints" in trouble else "raise SystemExit")
    assert_same(bezime.read(folder), expected)
    assert len(set(own)) == 40
