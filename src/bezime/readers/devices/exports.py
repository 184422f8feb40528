"""Which of the hundreds of files in an account's export hold its steps.

One class picks for all makers, since a study's folder may hold several makers' exports, and one export may hold the
same steps in several forms.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bezime.errors import InputError, listed
from bezime.readers.archives import EmptyExportError, files_at, open_archive
from bezime.readers.containers.encoding import rough_text
from bezime.readers.devices.google_fit import MERGED_STREAMS, stream_of
from bezime.readers.files import File
from bezime.readers.folders.homes import download_of, note_shared_folders, one_of_each_folder, subject_of_folders
from bezime.readers.folders.names import is_export_root
from bezime.readers.format import BaseFormat
from bezime.readers.options import Reading


class _Export(NamedTuple):
    words: str
    steps: str
    """The end of the path of a file of steps."""
    others: str
    """The names of the files that the export puts in the same folder."""

    def holds_steps(self, path: Path) -> bool:
        return bool(re.search(rf"(?i)/({self.steps}){_PACKED}$", "/" + "/".join(path.parts[-2:])))

    def is_other(self, path: Path) -> bool:
        return not self.holds_steps(path) and bool(re.fullmatch(rf"(?i)({self.others}){_PACKED}", path.name))


_PACKED = r"(\.gz|\.bz2|\.xz)?"
_LIKELY = re.compile(r"step|\.xml|^\d{4}-\d\d-", re.I)
_PACKED_TAKEOUT = re.compile(r"(.*\.zip)/Takeout/", re.I)
_DATE = r"\d{4}-\d\d-\d\d( ?\(\d+\))?"
_FIT_STREAMS = _Export(
    "Google Fit's streams", r"derived_com\.google\.step_count\.delta[^/]*\.json", r"(derived|raw)_com\.[^/]*\.json"
)
_HEALTH_TABLES = _Export(
    "Google Health's tables",
    rf"steps_{_DATE}\.csv",
    r".*readme\.txt|(?!.*steps_\d)[a-z][a-z_2]+([_-]\d{4}-\d\d(-\d\d)?)?\.csv",
)
_RENAMED_APPLE = _Export(
    "a renamed export of Apple Health", r"(?![^/]*cda\.xml)([^/]+[ _-]export[^/]*|export[ _(-][^/]*)\.xml", ""
)
_HEALTH_COLUMN = re.compile(r"data.?source")
_NAMES_ACTIVITY = re.compile(r"[^\r\n]*(step|count)")
# In order of preference: if a subject has several of these kinds, only the first is read.
_KINDS = (
    # FitbitJson passes over its own neighbours.
    _Export("Fitbit's JSON", rf"steps-{_DATE}\.json", ""),
    _HEALTH_TABLES,
    _Export(
        "Google Fit's days",
        rf"daily (activity metrics|aggregations)/{_DATE}\.csv",
        r"daily (activity metrics|summaries)\.csv",
    ),
    _FIT_STREAMS,
    _Export(
        "Apple Health", r"export\.xml|apple_health_export[^/]*/(?![^/]*cda\.xml)[^/]+\.xml", r".*_cda\.xml|.*\.gpx"
    ),
    _RENAMED_APPLE,
    _Export(
        "Samsung Health",
        r"com\.samsung\.(shealth\.tracker\.pedometer_|health\.)step_count\.[^/]*csv",
        r"com\.samsung\..*",
    ),
)


class Exports(BaseFormat):
    def choose_files(self, paths: list[Path], reading: Reading) -> list[Path]:
        kinds = _by_kind(paths, reading)
        # Among loose files, a renamed export may be another person's, so it is not taken for part of this one.
        kinds.pop(_RENAMED_APPLE, None)
        if not kinds:
            return paths
        all_steps = {path for files in kinds.values() for path in files}
        strangers = [path for path in paths if path not in all_steps and not any(kind.is_other(path) for kind in kinds)]
        if _HEALTH_TABLES in kinds:
            strangers += _own_tables([path for path in paths if _HEALTH_TABLES.is_other(path)], reading)
        chosen = sorted({*_first_kind(kinds, reading), *strangers})
        if others := sorted(set(paths).difference(chosen, all_steps)):
            reading.note(
                f"Skipped {listed((path.name for path in others), 3)}: only the steps of an export are read.",
                str(paths[0].parent),
            )
        return chosen

    def pick_from_export(self, paths: list[Path], reading: Reading) -> list[Path]:
        found: dict[Path, dict[_Export, list[Path]]] = {}
        for kind, files in _by_kind(paths, reading).items():
            for path in files:
                found.setdefault(download_of(path), {}).setdefault(kind, []).append(path)
        picked = [path for kinds in found.values() for path in _first_kind(kinds, reading)]
        # An archive comes back here once it is opened. One that lies beside its unpacked files is not needed.
        archives = (path for path in paths if path.suffix.lower() == ".zip" and path.is_file())
        unopened = (
            path for path in archives if found.keys().isdisjoint([download_of(path / "file"), download_of(path)])
        )
        picked += [path for path in unopened if is_export_root(path.name) or _holds_export(path, reading)]
        if picked:
            note_shared_folders(picked, reading)
            note_the_rest(paths, picked, reading)
        elif paths and (takeout := _PACKED_TAKEOUT.match(paths[0].as_posix())):
            raise EmptyExportError(
                f"{takeout[1]} is a Takeout with no steps from Fitbit, Google Health or Google Fit. "
                "If it is one part of several, give the others too."
            )
        return sorted(picked)


def _by_kind(paths: list[Path], reading: Reading) -> dict[_Export, list[Path]]:
    """The files of steps, with the kinds in order of preference."""
    # One quick test rules out the files of an ordinary folder, which may have a million.
    likely = [path for path in paths if _LIKELY.search(path.name)]
    kinds = {kind: list(filter(kind.holds_steps, likely)) for kind in _KINDS}
    kinds[_HEALTH_TABLES] = _from_google_health(kinds[_HEALTH_TABLES], reading)
    return {kind: files for kind, files in kinds.items() if files}


def _from_google_health(paths: list[Path], reading: Reading) -> list[Path]:
    """The files that really are Google Health's, since anyone may name a table steps_2024-03-13.csv.

    Outside an export, one file of each folder is opened to check.
    """
    samples = [path for path in one_of_each_folder(paths) if not _is_in_export(path)]
    others = {file.path.parent for file in files_at(samples, reading) if not _HEALTH_COLUMN.search(_top(file))}
    return [path for path in paths if path.parent not in others]


def _own_tables(paths: list[Path], reading: Reading) -> list[Path]:
    """The files that are named as Google Health's other tables are, but hold someone's own steps or counts."""
    loose = [path for path in paths if ".csv" in path.name.lower() and not _is_in_export(path)]
    tops = ((file.path, _top(file)) for file in files_at(loose, reading) if file.size())
    return [path for path, top in tops if _NAMES_ACTIVITY.match(top) and not _HEALTH_COLUMN.search(top)]


def _top(file: File) -> str:
    head = file.head()
    file.release()
    return rough_text(head)


def _is_in_export(path: Path) -> bool:
    return any(is_export_root(name) or name.lower().endswith("_googledata") for name in path.absolute().parts)


def _holds_export(path: Path, reading: Reading) -> bool:
    """Whether an archive that someone has renamed, such as P03.zip, holds an export."""
    # One that cannot be opened is named among those that gave nothing.
    with suppress(InputError):
        archive = open_archive(path, reading)
        return archive is not None and bool(_by_kind(archive.paths, reading))
    return False


def _first_kind(kinds: dict[_Export, list[Path]], reading: Reading) -> list[Path]:
    """The files of the most preferred kind, with a notice of the other kinds."""
    first, *others = kinds
    if others:
        reading.note(
            f"Read {first.words}, and not also {listed(kind.words for kind in others)}, which may hold the same steps. "
            "To read another instead, give its files.",
            subject_of_folders(kinds[first][0]),
        )
    return _merged_stream(kinds[first], reading) if first is _FIT_STREAMS else kinds[first]


def _merged_stream(paths: list[Path], reading: Reading) -> list[Path]:
    """Google Fit keeps each device's steps, and two mergers of them, in files whose names are cut short alike."""
    streams = [stream_of(file) for file in files_at(paths, reading)]
    best = next((stream for stream in MERGED_STREAMS if stream in streams), None)
    if best is None:
        # No merged stream: keep all the files, and let the reader report what the first one holds.
        return paths
    if len(set(streams)) > 1:
        reading.note(f"Of Google Fit's streams of steps, only {best} was read.", str(paths[0].parent))
    return [path for path, stream in zip(paths, streams, strict=True) if stream == best]


def note_the_rest(paths: list[Path], picked: list[Path], reading: Reading) -> None:
    """Say how few files were read, and name the folders that gave none, since each may be a subject's."""
    if len(picked) < len(paths):
        top = Path(os.path.commonpath(paths))
        read = {path.relative_to(top).parts[0] for path in picked}
        unread = sorted({path.relative_to(top).parts[0] for path in paths} - read)
        among = f", and nothing from {listed(unread)}" if unread else ""
        reading.note(f"Read only the steps of the export ({len(picked):,} of {len(paths):,} files){among}.", str(top))
