"""The files that paths and folders stand for."""

import io
import os
import re
from collections.abc import Iterable
from pathlib import Path

from bezime.errors import InputError, listed, suggestion
from bezime.readers.files import File
from bezime.readers.options import Reading
from bezime.readers.registry import all_formats

PathLike = str | os.PathLike[str]

_NOT_DATA = re.compile(r"(readme|licen[cs]e).*|.*\.(md|pdf|docx?|html?|png|jpe?g|log|py|r|rmd|do|sas|ipynb)", re.I)
_SYSTEM_FILE = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini|__macosx", re.I)


def find_files(source: PathLike | Iterable[PathLike], reading: Reading) -> list[File]:
    """The files that a path, a folder or a list of either stands for."""
    given = list(source) if isinstance(source, Iterable) and not isinstance(source, str | io.IOBase) else [source]
    paths = []
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise InputError(
                f"Give a path, a list of paths or a DataFrame, not {type(source).__name__}. "
                "For an array, use bezime.Activity."
            )
        path = Path(os.path.expanduser(item))  # noqa: PTH111  Path.expanduser raises on Excel's ~$ files.
        try:
            if not path.exists():
                raise InputError(f"There is no file or folder {path}. {_nearest(path)}")
            paths += _in_folder(path, reading) if path.is_dir() else [path]
        except OSError as error:
            raise InputError(f"{str(path)[:200]} cannot be opened: {error.strerror}. Check the path.") from error
    if not paths:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    return [File(path, reading) for path in dict.fromkeys(paths)]


def _nearest(path: Path) -> str:
    neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = suggestion(path.name, neighbours)
    return hint if hint.startswith("Did") else "Check the path."


def _in_folder(folder: Path, reading: Reading) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not _SYSTEM_FILE.fullmatch(entry.name))
    is_data = {entry: entry.is_file() and not _NOT_DATA.fullmatch(entry.name) for entry in entries}
    if not any(is_data.values()):
        raise InputError(f"The folder {folder} holds no data files. Subfolders are not searched: list them instead.")
    if others := [entry.name for entry in entries if not is_data[entry]]:
        reading.note(f"Passed over {listed(others)}: documents and subfolders are not read.", str(folder))
    paths = [entry for entry in entries if is_data[entry]]
    for format in all_formats():
        paths = format.choose_files(paths, reading)
    return paths
