"""Zip archives."""

import gzip
import os
import zipfile

import pandas as pd
import pytest

from bezime import InputError, read, read_subjects
from bezime.readers.finding import find_files
from bezime.readers.format import Container
from bezime.readers.options import Options
from bezime.readers.registry import FORMATS, start_reading
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import archive, encode, long_frame, long_text, minutes


def own_file(values):
    return long_text([row[1:] for row in minutes(None, "2024-03-13", values)], "time,steps").encode()


def with_field(content, local, central, value):
    """An archive of one member, with two bytes changed at these offsets in its two headers."""
    content = bytearray(content)
    for at in (local, content.rindex(b"PK\x01\x02") + central):
        content[at : at + 2] = value.to_bytes(2, "little")
    return content


@pytest.mark.parametrize("top", ["", "study/", "a/b/", "study\\", "../"])
def test_an_archive_is_read_as_a_folder(top, save):
    members = {
        "20.csv": own_file([1, 2]),
        "3.csv.gz": gzip.compress(own_file([3, 4])),
        "export.xlsx": encode(long_frame(minutes(7, "2024-03-13", [5, 6])), "excel"),
        "README.txt": "About this study",
        "old/20.csv": own_file([9, 9]),
        ".DS_Store": b"\0",
    }
    content = archive({top + name: text for name, text in members.items()} | {"__MACOSX/study/20.csv": b"\0"})
    activity = read(save(content, "study.zip"))
    assert activity.ids.tolist() == [3, 7, 20]
    assert activity.counts.values[:, 0].tolist() == [[3, 4], [5, 6], [1, 2]]
    assert ["Skipped README.txt and old:" in notice for notice in activity.notices] == [True]


def test_the_subjects_may_be_zipped(save):
    content = archive({"subjects.dta": encode(pd.DataFrame({"id": [1], "bmi": [27.5]}), "stata")})
    assert read_subjects(save(content)).to_dict("list") == {"id": [1], "bmi": [27.5]}


def test_several_folders_are_read_unless_names_repeat(save):
    activity = read(save(archive({"north/1.csv": own_file([1, 2]), "south/2.csv": own_file([3, 4])})))
    assert activity.ids.tolist() == [1, 2]
    assert "all its folders (north and south)" in activity.notices[0]
    both = read(save(archive({"1/steps.csv": own_file([1, 2]), "2/steps.csv": own_file([3, 4])})))
    assert (both.ids.tolist(), both.counts.values.tolist()) == ([1, 2], [[[1, 2]], [[3, 4]]])
    with pytest.raises(InputError, match=r"not one for each person .* Unzip it"):
        read(save(archive({"north/1.csv": own_file([1, 2]), "south/1.csv": own_file([1, 2])})))


@pytest.mark.parametrize("container", ["csv", "xz", "parquet"])
def test_a_large_member_is_read_in_pieces(container, save):
    content = encode(long_frame(minutes(1, "2024-03-13", range(300))), container)
    whole = outcome(save(content))
    with in_pieces(40):
        assert outcome(save(archive({"steps": content}))) == whole


def test_a_fault_is_placed_in_its_member(save):
    path = save(archive({"in/1.csv": own_file([*range(200), "many"])}), "study.zip")
    with in_pieces(40), pytest.raises(InputError, match=r"study\.zip.in.1\.csv, line 202"):
        read(path)


def test_a_name_in_utf8_need_not_be_marked(save):
    assert read(save(with_field(archive({"Zoë.csv": own_file([1, 2])}), 6, 8, 0))).ids.tolist() == ["Zoë"]


def test_refusals(save):
    one = {"1.csv": own_file([1, 2])}
    for content, message in [
        (archive({}), "holds no data files"),
        (with_field(archive(one), 6, 8, 1), r"1\.csv is encrypted"),
        (with_field(archive(one), 8, 10, 9), r"1\.csv is compressed with Deflate64"),
        (archive(one, zipfile.ZIP_BZIP2), "compressed with bzip2"),
        (archive(one | {"./1.csv": own_file([3, 4])}), "more than once"),
        (archive({"inner.zip": archive(one)}), "inside another"),
        (archive({"counts.npy": b"\x93NUMPY"}), "read in place"),
    ]:
        with pytest.raises(InputError, match=message):
            read(save(content))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_members_keep_to_the_limit_together(pack, save):
    path = save(archive({f"{subject}.csv": pack(own_file(range(500))) for subject in range(10)}), "study.zip")
    assert len(read(path, max_gigabytes=2e-4).ids) == 10
    with pytest.raises(InputError, match=r"study\.zip has unpacked to.*--max-gigabytes"):
        read(path, max_gigabytes=1e-4)


def test_the_directory_is_read_once(save, monkeypatch):
    path = save(archive({f"{subject}.csv": own_file([1, 2]) for subject in range(20)}))
    opened, begin = [], zipfile.ZipFile.__init__
    monkeypatch.setattr(zipfile.ZipFile, "__init__", lambda *given: opened.append(begin(*given)))
    assert (len(read(path).ids), len(opened)) == (20, 1)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="Open files cannot be counted.")  # noqa: PTH112
def test_a_folder_of_archives_does_not_keep_them_open(save, tmp_path):
    for subject in range(20):
        save(archive({f"{subject}.csv": own_file([1, 2])}), f"{subject}.zip")
    before = len(os.listdir("/dev/fd"))  # noqa: PTH208
    files = find_files(tmp_path, start_reading(Options()))
    assert [file.head()[:4] for file in files] == [b"time"] * 20
    assert len(os.listdir("/dev/fd")) <= before  # noqa: PTH208


class Export(Container):
    def claims(self, file):
        return False

    def read(self, file):
        raise NotImplementedError

    def pick_from_export(self, paths, reading):
        return [path for path in paths if path.parent.name == "walks"]


def test_a_format_picks_its_files_out_of_an_export(save, tmp_path, monkeypatch):
    monkeypatch.setattr("bezime.readers.registry.FORMATS", [Export(), *FORMATS])
    path = save(archive({"account/walks/5.csv": own_file([1, 2]), "account/sleep/5.csv": "other"}))
    zipfile.ZipFile(path).extractall(tmp_path / "unzipped")
    assert read(path).ids.tolist() == read(tmp_path / "unzipped").ids.tolist() == [5]
