"""The files that paths, folders and archives stand for."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from itertools import chain
from pathlib import Path

from bezime.errors import InputError, listed, suggestion
from bezime.readers.archives import EmptyExportError, open_archive
from bezime.readers.containers.encoding import rough_text
from bezime.readers.file_names import are_peoples_folders
from bezime.readers.files import File
from bezime.readers.folders.homes import download_of, home_of, note_shared_folders, one_of_each_folder, settle_namesakes
from bezime.readers.options import Reading
from bezime.readers.partitions import (
    PartitionedFolder,
    folder_of_table,
    has_made_up_name,
    is_partition,
    keys_of,
    names_ids,
)
from bezime.readers.registry import all_formats


class HowFound(Enum):
    ALONE = auto()
    PART_OF_TABLE = auto()
    PICKED_FROM_EXPORT = auto()


PathLike = str | os.PathLike[str]
Found = dict[Path, HowFound]
"""The files to read, and how each was found."""

_NOT_DATA = re.compile(
    r"(readme|licen[cs]e).*|schema.*\.json|.*\.(md|pdf|docx?|html?|png|jpe?g|log|py|r|rmd|do|sas|sas7bcat|sps|ipynb)",
    re.I,
)
# What Spark, Hadoop and Dask leave beside the parts of a table.
_MARKER = r"_SUCCESS|_(common_)?metadata|_(committed|started)_\w+|_temporary|.*\.crc|.*_\$folder\$"
_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".json", ".gz")
_MARKS_OF_A_TABLE = ("_SUCCESS", "_metadata")
_SYSTEM_FILE = re.compile(rf"\..*|~\$.*|thumbs\.db|desktop\.ini|__macosx|{_MARKER}", re.I)
_ROSTER = re.compile(r"participants|subjects|roster|demographics|covariates", re.I)
# A first line with a column of activity, or with a wide table's: 08:00, m1439 or h23.
_NAMES_ACTIVITY = re.compile(r"[^\r\n]*(step|counts?\b|activity|value|axis|\d:\d\d|\d{3}|23)")
# A clock time or a Unix time anywhere, or a first line that names times or has a column for each hour.
_SHOWS_TIMES = re.compile(r"\d:\d\d|\d{10}|\A[^\r\n]*(time|stamp|minute|hour|step)|\A([^\r\n,;\t|]*[,;\t|]){23}")


def find_files(source: PathLike | Iterable[PathLike], reading: Reading) -> list[File]:
    """The files that a path, a folder, a zip archive or a list of those stands for."""
    given = list(source) if isinstance(source, Iterable) and not isinstance(source, str | io.IOBase) else [source]
    found: Found = {}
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
            found |= _in_folder(path, reading) if path.is_dir() else _by_themselves([path], reading)
        except OSError as error:
            raise InputError(f"{str(path)[:200]} cannot be opened: {error.strerror}. Check the path.") from error
    if not found:
        raise InputError("The list of files is empty. Check the pattern that made it.")
    files: list[File] = []
    parts: dict[Path, list[File]] = {}
    for file, how in _picked_again(_opened(found, reading), reading):
        (parts.setdefault(folder_of_table(file.path), []) if how is HowFound.PART_OF_TABLE else files).append(file)
    settle_namesakes((file.path for file in files), reading)
    note_shared_folders((file.path for file in files), reading)
    return files + [PartitionedFolder(folder, its_parts) for folder, its_parts in parts.items()]


def _opened(found: Found, reading: Reading) -> list[tuple[File, HowFound]]:
    """The files, with each archive's members in its place."""
    opened: list[tuple[File, HowFound]] = []
    empty: dict[Path, EmptyExportError] = {}
    for path, how in found.items():
        # Looking inside each of thousands of text files for an archive's mark would take time.
        is_plain = how is HowFound.PART_OF_TABLE or (len(found) > 1 and path.name.endswith(_TEXT_ENDINGS))
        if is_plain or not (archive := open_archive(path, reading)):
            opened.append((File(path, reading), how))
            continue
        try:
            inside = _in_tree(archive.path, archive.paths, reading)
        except EmptyExportError as error:
            empty[path] = error
        else:
            opened += zip(archive.members(list(inside)), inside.values(), strict=True)
    homes = set(map(home_of, one_of_each_folder(file.path for file, _ in opened))) if empty else set()
    for path, fault in empty.items():
        if home_of(path / "file") not in homes:
            raise fault
        reading.note("Skipped this part of an export, which has no steps.", str(path))
    return opened


def _picked_again(opened: list[tuple[File, HowFound]], reading: Reading) -> list[tuple[File, HowFound]]:
    """Drop files that hold the same steps as others in a different form.

    The archives of one export were each searched alone, so such repeats show only once all are open.
    """
    exports: dict[Path, list[Path]] = {}
    downloads: dict[Path, Path] = {}
    for path in (file.path for file, how in opened if how is HowFound.PICKED_FROM_EXPORT):
        if path.parent not in downloads:
            downloads[path.parent] = download_of(path)
        exports.setdefault(downloads[path.parent], []).append(path)
    unwanted: set[Path] = set()
    for paths in exports.values():
        if len({path.parent for path in paths}) > 1:
            unwanted |= set(paths).difference(_pick_from_export(paths, reading) or paths)
    return [(file, how) for file, how in opened if file.path not in unwanted] if unwanted else opened


def _by_themselves(paths: list[Path], reading: Reading) -> Found:
    """Treat each file as a table of its own, except one such as id=11/part-0.parquet, whose name is no id."""
    return {
        path: HowFound.PART_OF_TABLE
        if has_made_up_name(path) and names_ids(keys_of(path.parent), reading)
        else HowFound.ALONE
        for path in paths
    }


def _nearest(path: Path) -> str:
    neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = suggestion(path.name, neighbours)
    return hint if hint.startswith("Did") else "Check the path."


def _in_folder(folder: Path, reading: Reading) -> Found:
    entries = _entries(folder)
    if (folder / "_delta_log").is_dir():
        raise _delta_table_error(folder)
    if paths := [entry for entry in entries if entry.is_file() and _is_data(entry)]:
        if any(entry.is_dir() for entry in entries) and (found := _below_roster(folder, paths, reading)):
            return found
        is_marked = any((folder / marker).exists() for marker in _MARKS_OF_A_TABLE)
        return _choose(paths, entries, folder, reading, is_marked)
    if any(map(is_partition, entries)):
        below = list(_in_partitions(folder))
        if parts := [path for path in below if path.is_file() and _is_data(path)]:
            _note_passed_over(parts, below, folder, reading)
            return dict.fromkeys(parts, HowFound.PART_OF_TABLE)
    return _in_tree(folder, _at_any_depth(folder), reading)


def _below_roster(folder: Path, at_top: list[Path], reading: Reading) -> Found:
    """The files in a folder's subfolders. They are searched only if its own files are all archives or rosters."""
    archives = [path for path in at_top if path.suffix.lower() == ".zip"]
    if not all(path in archives or _is_roster(path, reading) for path in at_top):
        return {}
    trial, everything = reading.trial(), _at_any_depth(folder)
    picked = _pick_from_export(everything, trial)
    if any(path.parent != folder for path in picked):
        reading.adopt(trial)
        return dict.fromkeys(picked, HowFound.PICKED_FROM_EXPORT)
    # Other tables are less surely activity than exports are, so the roster must be one by its name too.
    below = [path for path in everything if path.parent != folder]
    if archives or not all(_ROSTER.fullmatch(path.stem) for path in at_top) or not any(map(_is_data, below)):
        return {}
    reading.note(f"Skipped {listed(path.name for path in at_top)}, as a table of subjects.", str(folder))
    return _in_tree(folder, below, reading)


def _is_roster(path: Path, reading: Reading) -> bool:
    """Whether a file looks like a list of subjects and not like activity."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return bool(_ROSTER.search(path.name))
    head = rough_text(File(path, reading).head())
    # A roster may well have times or zones, so one that is named as such need only have no column of activity.
    if _ROSTER.fullmatch(path.stem) and not _NAMES_ACTIVITY.match(head):
        return True
    return reading.options.time_column is None and not _SHOWS_TIMES.search(head)


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if not _SYSTEM_FILE.fullmatch(entry.name))


def _in_partitions(folder: Path) -> Iterator[Path]:
    """The folder's entries, with each partition's own in its place."""
    for entry in _entries(folder):
        yield from _in_partitions(entry) if is_partition(entry) and entry.is_dir() else [entry]


def _delta_table_error(folder: Path) -> InputError:
    return InputError(
        f"{folder} is a Delta table, whose files may hold rows that were since changed or deleted. "
        "Export it as plain Parquet."
    )


def _at_any_depth(folder: Path) -> list[Path]:
    # A person's folder may be a link. Deeper ones are not followed, since they could lead in a circle.
    links = [
        entry
        for entry in _entries(folder)
        if entry.is_symlink() and entry.is_dir() and not entry.resolve().is_relative_to(folder.resolve())
    ]
    paths = []
    for parent, folders, names in chain.from_iterable(map(os.walk, [folder, *links])):
        folders[:] = [name for name in folders if not _SYSTEM_FILE.fullmatch(name)]
        paths += [Path(parent, name) for name in names if not _SYSTEM_FILE.fullmatch(name)]
    return sorted(paths)


def _in_tree(root: Path, everything: list[Path], reading: Reading) -> Found:
    """Choose among the files in a folder's subfolders, or in the deepest folder that has all of an archive's data."""
    depth = len(root.parts)
    visible = [path for path in everything if not any(map(_SYSTEM_FILE.fullmatch, path.parts[depth:]))]
    if picked := _pick_from_export(visible, reading):
        return dict.fromkeys(picked, HowFound.PICKED_FROM_EXPORT)
    if any(path.parent.name == "_delta_log" for path in visible):
        raise _delta_table_error(root)
    data = [path for path in visible if _is_data(path)]
    if not data:
        kind = "folder" if root.is_dir() else "archive"
        raise InputError(f"The {kind} {root} holds no data files. Check that it is the right one.")
    if all(is_partition(path.parent) for path in data):
        _note_passed_over(data, visible, root, reading)
        return dict.fromkeys(data, HowFound.PART_OF_TABLE)
    top = root if root.is_dir() else Path(os.path.commonpath({path.parent for path in data}))
    if paths := [path for path in data if path.parent == top]:
        is_marked = not {top / marker for marker in _MARKS_OF_A_TABLE}.isdisjoint(everything)
        return _choose(paths, {_entry_of(top, path) for path in visible}, top, reading, is_marked)
    folders: dict[Path, list[File]] = {}
    for path in data:
        folders.setdefault(_entry_of(top, path), []).append(File(path, reading))
    names = listed(folder.name for folder in folders)
    # An archive's folders cannot be listed one by one, so it is read if the files' own names tell them apart.
    if not root.is_dir() and len({path.name for path in data}) == len(data):
        reading.note(f"Read the files in all its folders ({names}).", str(top))
    elif are_peoples_folders(folders):
        reading.people.update(folders)
        reading.note(f"Each of its folders ({names}) was taken as one person's.", str(top))
    else:
        raise InputError(
            f"{top} has its data in folders ({names}), but not one for each person with one kind of file. "
            f"{'List' if root.is_dir() else 'Unzip it, and list'} the files or folders to read."
        )
    return _choose(data, visible, top, reading)


def _entry_of(top: Path, path: Path) -> Path:
    """What a listing of the folder `top` shows of a file below it: the file itself, or a subfolder."""
    return top / path.parts[len(top.parts)] if path.is_relative_to(top) else path


def _is_data(path: Path) -> bool:
    return not _NOT_DATA.fullmatch(path.name)


def _pick_from_export(paths: list[Path], reading: Reading) -> list[Path]:
    return next(filter(None, (format.pick_from_export(paths, reading) for format in all_formats())), [])


def _choose(
    paths: list[Path], entries: Iterable[Path], folder: Path, reading: Reading, is_marked: bool = False
) -> Found:
    """Choose which of `paths`, the data files among a folder's `entries`, to read.

    `is_marked` says that Spark or the like has marked the folder as one table.
    """
    _note_passed_over(paths, entries, folder, reading)
    if is_marked and all(map(has_made_up_name, paths)):
        return dict.fromkeys(paths, HowFound.PART_OF_TABLE)
    for format in all_formats():
        paths = format.choose_files(paths, reading)
    return _by_themselves(paths, reading)


def _note_passed_over(paths: list[Path], entries: Iterable[Path], folder: Path, reading: Reading) -> None:
    if others := [entry.name for entry in sorted(set(entries).difference(paths))]:
        reading.note(f"Skipped {listed(others)}: documents and subfolders are not read.", str(folder))
