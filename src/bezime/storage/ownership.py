"""Whether a file that is in the way of a result is an earlier result, of any release, or could be the user's own."""

import csv
import os
from itertools import count
from pathlib import Path

from bezime.errors import notify

# The columns that a table of results has only for some models.
_OPTIONAL_COLUMNS = {"curve", "quantile", "outcome", "fit", "hypothesis", "baseline"}
# What the other kinds of result say of themselves.
_MARKS = {".nc": b"bezime_version", ".html": b"default-src 'none'; img-src data:; style-src 'unsafe-inline'"}
_MARKS |= dict.fromkeys((".png", ".pdf", ".svg"), b"Matplotlib")
# A table that was saved so long after the fit beside it has been worked on since.
_LATER_SECONDS = 60
# HDF5 puts a file's attributes anywhere in it.
_PIECE_BYTES = 2**24


def keep_users_files(new: Path, folder: Path) -> None:
    """Rename each result in `new` that would replace a file of the user's in `folder`, as tests.csv to tests-2.csv."""
    for file in sorted(path for path in new.iterdir() if path.suffix in (".csv", *_MARKS)):
        names = (file.name if number == 1 else f"{file.stem}-{number}{file.suffix}" for number in count(1))
        name = next(name for name in names if not os.path.isfile(folder / name) or is_like(folder / name, file))  # noqa: PTH113
        if name != file.name:
            file.rename(new / name)
            notify(
                f"{folder / file.name} is not a result of bezime's, so it is left as it is. That result is in {name}."
            )


def is_like(old: Path, new: Path) -> bool:
    """Whether the `old` file is of the same kind as the `new` result. Nothing is lost in replacing an empty one."""
    try:
        if not old.stat().st_size:
            return True
        if old.suffix != ".csv":
            return _holds(old, _MARKS[old.suffix])
        theirs, ours = _columns(old), _columns(new)
    except (OSError, csv.Error):
        return False
    # Further columns depend on the groups, the hours or the bands, so beside a saved fit the first ones are enough.
    shared, fit = max(min(len(theirs), len(ours), 3), 2), old.parent / "fit.nc"
    is_of_fit = fit.exists() and old.stat().st_mtime < fit.stat().st_mtime + _LATER_SECONDS
    return theirs == ours or (theirs[:shared] == ours[:shared] and is_of_fit)


def _columns(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return [name for name in next(csv.reader(file), []) if name not in _OPTIONAL_COLUMNS]


def _holds(path: Path, mark: bytes) -> bool:
    with path.open("rb") as file:
        end = b""
        while piece := file.read(_PIECE_BYTES):
            if mark in end + piece:
                return True
            end = piece[-len(mark) :]
    return False
