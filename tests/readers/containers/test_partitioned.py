"""Folders that hold one table in parts."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read, read_subjects
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import encode

SPARK = "part-00000-3f2a9c1e-77aa-4b1e-9d55-0c1f2e3d4a5b.c000.snappy.parquet"


def day(steps, container="parquet"):
    times = [f"{8 + minute // 60:02d}:{minute % 60:02d}" for minute in range(len(steps))]
    return encode(pd.DataFrame({"time": times, "steps": steps}), container)


@pytest.fixture
def folder(tmp_path):
    def write(files):
        shutil.rmtree(tmp_path / "steps", ignore_errors=True)
        for name, content in files.items():
            (path := tmp_path / "steps" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        return tmp_path / "steps"

    return write


@pytest.mark.parametrize("container", ["parquet", "csv", "gzip"])
def test_the_folders_names_are_columns(container, folder, tmp_path):
    path = folder(
        {
            f"id=007/date=2024-03-13/{SPARK}": day([1, 2], container),
            f"id=007/date=2024-03-13/.{SPARK}.crc": b"crc",
            "id=007/date=2024-03-13/part-00001.parquet": day([], container),
            f"id=007/date=2024-03-14/{SPARK}": day([3, 0.5], container),
            f"id=A%2F1%20Zo%C3%AB/date=2024-03-13/{SPARK}": day([None, None], container),
            f"id=A%2F1%20Zo%C3%AB/date=2024-03-14/{SPARK}": day([5, 6], container),
            "_SUCCESS": b"",
            "_metadata": b"PAR1",
            "_temporary/0/part-0.parquet": b"PAR1",
        }
    )
    activity = read(path)
    assert (activity.ids.tolist(), activity.notices) == (["007", "A/1 Zoë"], ())
    np.testing.assert_array_equal(activity.counts, [[[1, 2], [3, 0.5]], [[np.nan] * 2, [5, 6]]])
    whole = outcome(path)
    assert outcome(shutil.make_archive(tmp_path / "zipped", "zip", tmp_path, "steps")) == whole
    assert outcome(sorted(path.glob("id=*"))) == outcome(sorted(path.glob("id=*/*/part*"))) == whole
    with in_pieces(1):
        assert outcome(path) == whole
    assert read(path, where={"date": "2024-03-14"}).describe()["total"] == 14.5


def test_files_that_are_named_for_their_subjects(folder):
    activity = read(folder({"day=1/11.csv": day([1, 2], "csv"), "day=1/12.csv": day([3, 4], "csv"), "notes/a": b""}))
    assert activity.ids.tolist() == [11, 12]
    assert "Skipped notes" in activity.notices[0]
    assert "taken for its id" in activity.notices[1]


def test_subjects_in_parts(folder):
    def part(subject):
        return encode(pd.DataFrame({"id": [subject]}), "parquet")

    table = read_subjects(folder({"age=40/data_0.parquet": part(1), "age=__HIVE_DEFAULT_PARTITION__/0.pq": part(2)}))
    np.testing.assert_array_equal(table, [[1, 40], [2, np.nan]])
    table = read_subjects(folder({"_SUCCESS": b"", "part-0.parquet": part(1), "part-1.parquet": part(2)}))
    assert table["id"].tolist() == [1, 2]


def test_columns_may_be_in_the_files_too_and_in_any_order(folder):
    frame = pd.read_parquet(io.BytesIO(day([1, 2]))).assign(id=2, day=1)
    path = folder(
        {
            "id=1/day=1/part-0": day([3, 4]),
            "id=2/day=1/part-0": encode(frame.iloc[:, ::-1].astype({"id": str, "day": str}), "parquet"),
        }
    )
    assert read(path).counts.values.tolist() == [[[3, 4]], [[1, 2]]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("id=__HIVE_DEFAULT_PARTITION__/day=1/part-0", day([1, 2]), r"PARTITION__.day=1.part-0, row 1.*id is empty"),
        ("id=2/day=1/part-0", day([1, np.inf]), r"id=2.day=1.part-0, row 2, column 'steps'"),
        ("id=2/part-0", day([1, 2]), "columns differ in 'day'"),
        ("id=2/day=1/part-0", day(["1", "2"]), "hold 'steps' as int64 and"),
        ("id=2/day=1/part-0", day([1, 2], "excel"), "neither Parquet nor text"),
        ("_delta_log/0.json", b"{}", "Delta table"),
    ],
    ids=range(6),
)
def test_refusals(name, content, message, folder):
    with pytest.raises(InputError, match=message):
        read(folder({"id=1/day=1/part-0": day([1, 2]), name: content}))


def test_the_parts_keep_to_the_limit_together(folder):
    content = encode(pd.DataFrame({"time": "08:00", "steps": np.zeros(100_000, int)}), "parquet")
    path = folder({f"id={subject}/day=1/part-0": content for subject in range(5)})
    for reader in (read, read_subjects):
        with pytest.raises(InputError, match=r"The table in .*steps would take.*--max-gigabytes"):
            reader(path, max_gigabytes=0.005)
