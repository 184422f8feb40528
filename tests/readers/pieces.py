"""Reading small files as large ones are read, to compare the two."""

from contextlib import contextmanager

import numpy as np
import pytest

from bezime import InputError, read
from bezime.data.activity import screened_days_of


@contextmanager
def in_pieces(rows):
    """Pieces, batches and groups of about so many rows, and everything on disk."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bezime.readers.files.LARGE_BYTES", 0)
        patch.setattr("bezime.readers.containers.delimited_body.PIECE_BYTES", 25 * rows)
        patch.setattr("bezime.readers.containers.parquet.PIECE_ROWS", rows)
        patch.setattr("bezime.readers.assembly.gathering.WAITING_BYTES", 1500 + 14 * rows)
        patch.setattr("bezime.readers.assembly.spill.GROUP_ROWS", rows)
        patch.setattr("bezime.data.recordings.mapped.IN_MEMORY", 0)
        yield


def outcome(source, **options):
    """The error's words, or all there is to the activity."""
    try:
        activity = read(source, **options)
    except InputError as error:
        return str(error)
    recording = screened_days_of(activity).recording
    return {
        "notices": sorted(activity.notices),
        "ids": activity.ids.tolist(),
        "kind": (recording.clock, recording.dated, recording.measure, recording.values.dtype),
        "days": (recording.days[:].tolist(), recording.weekdays[:].tolist()),
        "counts": np.nan_to_num(activity.counts.values, nan=-1e9).tobytes(),
    }
