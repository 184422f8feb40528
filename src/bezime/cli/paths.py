"""Paths as a configuration file holds them: relative to its folder, and the same on every system."""

# Unlike the methods of Path, these functions do not raise on a name that is too long or may not be looked at.
# ruff: noqa: PTH100, PTH110, PTH111, PTH112, PTH113

import os
from contextlib import suppress
from os.path import abspath, commonpath, exists, expanduser, isdir, isfile, normpath, realpath, relpath
from pathlib import Path


def is_pipe(path: Path) -> bool:
    """Whether it is something that can be read only once, such as /dev/stdin."""
    return exists(path) and not (isfile(path) or isdir(path))


def located(text: str, folder: Path) -> Path:
    """The path that `text` stands for in a file that lies in `folder`."""
    path = folder / expanduser(text)
    if not exists(path):
        # It may have been written on Windows.
        path = folder / expanduser(text.replace("\\", "/"))
    # results/../steps.csv is steps.csv, unless results is a link.
    shorter = Path(normpath(path))
    return shorter if realpath(shorter) == realpath(path) else path


def spelt(path: Path, folder: Path) -> str:
    """How a file in `folder` names `path`: relatively, so that the two can move together, if they share a folder."""
    if is_pipe(path):
        return Path(abspath(path)).as_posix()
    # A link to a file keeps its own name, which may give a subject's id or the measure.
    physical = Path(realpath(path)) if isdir(path) else Path(realpath(path.parent), path.name)
    candidates = []
    for target, start in ((abspath(path), abspath(folder)), (str(physical), realpath(folder))):
        # Windows has no path from one drive to another.
        with suppress(ValueError):
            if Path(commonpath([target, start])).name:
                candidates.append(Path(relpath(target, start)))
    leading_there = [it for it in candidates if realpath(folder / it) == realpath(path)]
    return min(leading_there, key=lambda it: it.parts.count(os.pardir), default=physical).as_posix()
