"""Long reads and screens show a bar where someone is watching, and it runs to its end."""

import sys

import pytest
import tqdm.auto

from bezime import read
from tests.readers.pieces import in_pieces
from tests.readers.writing import encode, long_frame, long_text, minutes


@pytest.fixture
def bars(monkeypatch):
    """For each bar that was shown, its last count and its total."""
    ends = {}

    class Watched(tqdm.tqdm):
        def close(self):
            if not self.disable:
                ends[self.desc] = self.n, self.total
            super().close()

    monkeypatch.setattr(tqdm.auto, "tqdm", Watched)
    monkeypatch.setattr("bezime.progress._DELAY_SECONDS", 0)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    return ends


def test_a_folder_and_its_screens(bars, save, tmp_path):
    for subject in range(3):
        save(long_text(minutes(subject, "2024-03-13", range(20))), f"{subject}.csv")
    with in_pieces(7):
        activity = read(tmp_path)
    activity.screen(hours=0.1, days=1).sum_epochs(300).wear_flags().describe()
    steps = ["Reading files", "Sorting by subject", "Arranging days", "Screening", "Summing epochs", "Finding non-wear"]
    assert [bars[step] for step in [*steps, "Counting"]] == [(3, 3)] * 7


def test_large_tables(bars, save):
    table = long_frame(minutes(1, "2024-03-13", range(3000))).assign(remark="x" * 700)
    with in_pieces(1000):
        read(save(encode(table, "csv")))
        read(save(encode(table, "parquet")))
    assert (bars["Reading megabytes"], bars["Reading rows"]) == ((2, 2), (3000, 3000))
