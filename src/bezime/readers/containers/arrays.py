"""NumPy's `.npy` files of subjects × days × times, which stay on disk."""

import numpy as np

from bezime.data.activity import Activity
from bezime.errors import InputError, notify
from bezime.readers.cells.kinds import MEASURE_ASSUMED
from bezime.readers.cells.names import measure_in_file_name
from bezime.readers.files import File
from bezime.readers.options import option


def recognises(file: File) -> bool:
    return file.path.suffix.lower() == ".npy"


def read(file: File) -> Activity:
    """The ids are 0 to n - 1, and the first epoch begins at midnight."""
    options = file.reading.options
    if file.is_packed():
        raise InputError(f"{file.name} is compressed or in an archive, but an array is read in place. Unpack it.")
    for name in ("where", "absent", "cumulative", "utc"):
        if getattr(options, name) not in (None, False, "missing"):
            raise InputError(f"{file.name} is an array, which is read as it stands. Leave out {option(name)}.")
    try:
        counts = np.lib.format.open_memmap(file.path, mode="r")
    except Exception as error:  # NumPy parses the header as Python, and lets any kind of error through.
        raise InputError(f"{file.name} is cut short or is not an array of numbers ({error}). Save it again.") from None
    measure = options.measure or measure_in_file_name(file.stem)
    if measure is None:
        notify(f"{file.name}: {MEASURE_ASSUMED}")
    return Activity(
        counts,
        epoch_seconds=options.epoch_seconds or 60,
        measure=measure or "steps",
        keep_negative=options.keep_negative,
    )
