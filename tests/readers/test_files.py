"""Folders, lists of files, and the limit on unpacking."""

import gzip
import lzma
import zlib

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import PACK, encode, long_text, minutes


def own_file(values, day="2024-03-13", measure="steps"):
    return long_text([row[1:] for row in minutes(None, day, values)], f"time,{measure}")


def test_a_folder_has_a_file_for_each_subject(save, tmp_path):
    save(own_file([1, 2]), "20.csv")
    save(gzip.compress(own_file([3, 0.5]).encode()), "3.csv.gz")
    save(long_text(minutes(7, "2024-03-13", [5, 6])), "export.txt")
    save(encode(pd.DataFrame({"date": ["2024-03-13"], "steps 00:00": [7], "steps 00:01": [8]}), "parquet"), "9.parquet")
    save("About this study", "README.txt")
    save(b"\0\0", ".DS_Store")
    activity = read(tmp_path)
    assert activity.ids.tolist() == [3, 7, 9, 20]
    assert activity.counts.values[:, 0].tolist() == [[3, 0.5], [5, 6], [7, 8], [1, 2]]
    assert ["Skipped README.txt" in notice for notice in activity.notices] == [True]


def test_one_subject_in_several_files(save):
    first, second = save(own_file([1, 2]), "one/5.csv"), save(own_file([3, 4], "2024-03-14"), "two/5.csv")
    activity = read([second, first])
    assert activity.counts.values.tolist() == [[[1, 2], [3, 4]]]
    assert "share a name" in activity.notices[0]
    with pytest.raises(InputError, match=r"one.5\.csv, line 3\) and 9 \(.*three.5\.csv, line 3\)"):
        read([first, save(own_file([1, 9]), "three/5.csv")])


def test_an_unknown_id_column_is_pointed_out(save):
    path = save(
        long_text(minutes("a", "2024-03-13", [0, 1]) + minutes("b", "2024-03-14", [0, 1]), "Proband,time,steps")
    )
    assert "'Proband', give id_column=" in read(path).notices[0]
    assert read(path, id_column="proband").ids.tolist() == ["a", "b"]


def test_files_must_hold_the_same_measure(save):
    with pytest.raises(InputError, match=r"a\.csv holds steps and .*b\.csv holds counts"):
        read([save(own_file([1, 2]), "a.csv"), save(own_file([1, 2], measure="axis1"), "b.csv")])


def test_sources_that_are_not_there(save, tmp_path):
    for source, message in [
        (tmp_path, "no data files"),
        ([], "list of files is empty"),
        (np.ones(3), "bezime.Activity"),
    ]:
        with pytest.raises(InputError, match=message):
            read(source)
    with pytest.raises(InputError, match=r"Did you mean 'steps\.csv'"):
        read(save("", "steps.csv").with_name("step.csv"))
    with pytest.raises(InputError, match="no rows"):
        read(pd.DataFrame())


def test_a_small_gzip_cannot_expand_without_bound(save):
    with pytest.raises(InputError, match=r"unpacked to 0\.0\d+ GB.*--max-gigabytes"):
        read(save(gzip.compress(b"0" * 100_000_000)), max_gigabytes=0.1)


@pytest.mark.parametrize("packing", ["bzip2", "xz"])
def test_other_packings_cannot_expand_without_bound(packing, save):
    path = save(PACK[packing](b"0" * 8_000_000))
    # Under the limit, but packed as no real data are.
    with pytest.raises(InputError, match=r"unpacked to 0\.00\d+ GB.*--max-gigabytes"):
        read(path, max_gigabytes=0.1)
    with pytest.raises(InputError, match=r"unpacked to.*--max-gigabytes"):
        read(save(PACK[packing](own_file(range(900)).encode())), max_gigabytes=1e-5)


@pytest.mark.parametrize(("packing", "ending"), [("gzip", "gz"), ("bzip2", "bz2"), ("xz", "XZ")])
def test_a_packed_file_reads_as_a_plain_one(packing, ending, save):
    text = own_file(range(200)).encode()
    plain = outcome(save(text, "P1.2.csv"))
    # Parallel compressors write several streams.
    path = save(PACK[packing](text[:999]) + PACK[packing](text[999:]) + bytes(4), f"P1.2.csv.{ending}")
    assert outcome(path) == plain
    with in_pieces(30):
        assert outcome(path) == plain


@pytest.mark.parametrize("packing", PACK)
def test_a_damaged_later_stream_is_not_taken_for_the_end(packing, save):
    first, second = PACK[packing](own_file([1, 2]).encode()), PACK[packing](b"2024-03-13 00:02:00,3\n")
    with pytest.raises(InputError, match=f"damaged or incomplete {packing} file"):
        read(save(first + b"?" + second[1:]))


def test_an_xz_dictionary_keeps_to_the_limit(save):
    content = bytearray(lzma.compress(own_file([1, 2]).encode()))
    # The block's header has the dictionary's size, here made 1 GiB, and then its own checksum.
    content[16] = 36
    content[20:24] = zlib.crc32(content[12:20]).to_bytes(4, "little")
    with pytest.raises(InputError, match=r"more memory to unpack.*--max-gigabytes"):
        read(save(content), max_gigabytes=0.5)
    assert read(save(content)).counts.values.tolist() == [[[1, 2]]]
