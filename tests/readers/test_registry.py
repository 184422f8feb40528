"""A new format is one class and one line in FORMATS."""

import gzip
import json
import os
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bezime
from bezime.readers.containers.frame import read_frame
from bezime.readers.format import Container, Format, TableFormat
from bezime.readers.layouts.any_layout import read_any_layout
from bezime.readers.read import FORMATS
from bezime.readers.rows import StampedRows
from tests.readers.devices import paxraw
from tests.readers.writing import encode, long_text, minutes, sas_transport

LOGGER = "LOGGER A1 2024-03-13T08:00\n15\n0\n7\n"
PEDOMETER = pd.DataFrame({"PedoClock": ["03/04/2024 08:00", "03/04/2024 08:01"], "PedoTally": [4, 0], "Volts": 3})
PEDOMETER_SYNONYMS = {"PedoClock": "timestamp", "PedoTally": "steps"}


@pytest.fixture(autouse=True)
def restored_formats():
    formats = list(FORMATS)
    yield
    FORMATS[:] = formats


def recognises(head):
    return head.startswith(b"LOGGER")


def read(file, content):
    """With `recognises`, the recipe of the first release. Programs are written to it, so it must not be updated."""
    _, subject, start, *counts = bytes(content).decode().split()
    rows = StampedRows(
        name=file.name,
        place=lambda row: f"{file.name}, line {row + 2}",
        ids=[subject],
        subjects=np.zeros(len(counts), np.int32),
        values=np.array(counts, np.int16),
        measure="steps",
        seconds=np.datetime64(start, "s").astype(int) + 60 * np.arange(len(counts)),
    )
    return [rows]


def test_a_pair_of_functions_is_a_format(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FORMATS.insert(0, (recognises, read))

    Path("a1.txt").write_text("LOGGER A1 2024-03-13T08:00\n15\n0\n7\n")
    assert bezime.read("a1.txt").counts.sel(subject="A1", time="08:02") == 7


def test_a_pair_may_come_last_and_sees_the_file_unpacked(save):
    FORMATS.append((recognises, read))
    others = save(long_text(minutes("B2", "2024-03-13 08:00", [1, 2, 3])))
    activity = bezime.read([save(gzip.compress(LOGGER.encode()), "a1.txt.gz"), others])
    assert (activity.ids.tolist(), activity.counts.values[:, 0].tolist()) == (["A1", "B2"], [[15, 0, 7], [1, 2, 3]])


def test_a_format_that_streams_is_asked_before_any_other(save):
    heads = []
    FORMATS.insert(0, (heads.append, read))
    assert bezime.read(save(sas_transport(paxraw({1: [0, 1, 2]})))).describe()["total"] == 3
    assert heads == []


class Logger(Format):
    def claims(self, file):
        return recognises(file.head())

    def read(self, file):
        yield from read(file, file.content())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once_however_many_formats_look_at_it(tmp_path):
    FORMATS.append(Logger())
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[LOGGER], daemon=True).start()
    assert bezime.read(pipe).counts.values.ravel().tolist() == [15, 0, 7]


def test_the_bytes_of_files_already_read_are_let_go(save):
    FORMATS.append(Logger())
    files, size = 20, 1_000_000
    paths = [save(LOGGER.replace("A1", f"A{number}").ljust(size), f"{number}.txt") for number in range(files)]
    tracemalloc.start()
    try:
        subjects, peak = len(bezime.read(paths).ids), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert subjects == files
    assert peak < files * size / 2


class Pedometer(TableFormat):
    """Has its own column names, writes the day first, puts the id in the file's name and leaves a log beside it."""

    synonyms = PEDOMETER_SYNONYMS

    def claims(self, table, stem):
        return "PedoTally" in table.names

    def read(self, table, stem):
        table.usual_date_order = "dmy"
        return read_any_layout(table, stem.removeprefix("pedo_"))

    def choose_files(self, paths, reading):
        return [path for path in paths if path.name != "pedo_log.txt"]


@pytest.mark.parametrize("container", ["csv", "gzip", "european", "parquet", "excel", "stata"])
def test_a_device_that_writes_tables_is_read_from_a_folder_in_any_container(container, save, tmp_path):
    for subject in ("P1", "P2"):
        save(encode(PEDOMETER, container), f"pedo_{subject}.dat")
    save("Battery changed\n", "pedo_log.txt")
    with pytest.raises(bezime.InputError):
        bezime.read(tmp_path)

    FORMATS.append(Pedometer())
    activity = bezime.read(tmp_path)
    assert (activity.ids.tolist(), activity.measure) == (["P1", "P2"], "steps")
    assert activity.counts.values.tolist() == [[[4, 0]], [[4, 0]]]
    assert activity.describe()["first"] == "2024-04-03T08:00:00"


def test_a_device_that_writes_tables_is_read_from_a_frame():
    FORMATS.append(Pedometer())
    assert bezime.read(PEDOMETER).describe()["first"] == "2024-04-03T08:00:00"


def test_a_devices_names_mark_the_header_below_a_title(save):
    FORMATS.append(Pedometer())
    activity = bezime.read(save(b"Walking study,Wave two,North\n" + encode(PEDOMETER, "csv")))
    assert activity.describe()["total"] == 4
    assert "Skipped 1 line above" in activity.notices[0]


def test_a_devices_names_hold_in_tables_that_it_does_not_claim(save):
    table = pd.DataFrame({"SEQN": 7, "day": 1, "time": ["08:00", "08:01"], "PAXINTEN": [50, 0], "StepTotal": [2, 0]})
    assert (bezime.read(table).ids.tolist(), bezime.read(table).describe()["total"]) == ([7], 2)
    assert bezime.read(table, value="counts").describe()["total"] == 50
    assert bezime.read_subjects(save("SEQN,2003,2005\nA,low,high\nB,high,low\n"))["id"].tolist() == ["A", "B"]


class JsonLines(Container):
    def claims(self, file):
        return file.path.suffix == ".jsonl"

    def read(self, file):
        records = [json.loads(line) for line in file.content().splitlines()]
        return read_frame(pd.DataFrame(records), file.reading, file.name)


def test_a_container_holds_subjects_and_any_devices_table(save):
    subjects = save('{"id": "P1", "bmi": 27.5}\n', "subjects.jsonl")
    with pytest.raises(bezime.InputError, match="is JSON"):
        bezime.read_subjects(subjects)

    FORMATS.extend([JsonLines(), Pedometer()])
    assert bezime.read_subjects(subjects).to_dict("list") == {"id": ["P1"], "bmi": [27.5]}
    activity = bezime.read(save(PEDOMETER.to_json(orient="records", lines=True), "pedo_P1.jsonl"))
    assert (activity.ids.tolist(), activity.describe()["total"]) == (["P1"], 4)
