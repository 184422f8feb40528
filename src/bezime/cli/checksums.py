"""SHA-256 checksums of the files and folders that a run reads."""

import hashlib
import os
import unicodedata
from pathlib import Path
from typing import Any

from bezime.cli.declaring import options_of
from bezime.cli.fit_options import FitOptions
from bezime.cli.paths import is_pipe
from bezime.errors import InputError
from bezime.readers.finding import find_files
from bezime.readers.options import Options
from bezime.readers.partitions import PartitionedFolder
from bezime.readers.registry import start_reading

OF_A_PIPE = "none: it came through a pipe"


def inputs_of(options: FitOptions) -> dict[str, Path]:
    """Every file and folder that the options name for reading, by labels such as "subjects" and "join 2"."""
    inputs: dict[str, Path] = {}
    for name, option in options_of(type(options)).items():
        inputs |= option.inputs(getattr(options, name))
    return inputs


def checksums_of(options: FitOptions) -> dict[str, str]:
    """By the labels of `inputs_of`."""
    # Options such as --value decide which of a folder's files are read. The time zone does not.
    of_activity: dict[str, Any] = options.for_reading() | {"time_zone": None}
    checksums = {}
    for label, path in inputs_of(options).items():
        reading = of_activity if label.split()[0] in ("activity", "curve") else {}
        try:
            checksums[label] = checksum(path, Options(**reading))
        except OSError as error:
            raise InputError(f"Cannot read {error.filename or path} for its checksum: {error.strerror}.") from None
    return checksums


def checksum(path: Path, reading: Options) -> str:
    """A file's is what `sha256sum` prints. A folder's is the checksum of such lines, for the files that are read.

    So a folder has one checksum, which shows nobody's name, and which notes or results kept in it do not change.
    """
    if is_pipe(path):
        return OF_A_PIPE
    if not path.is_dir():
        return _of_file(path)
    # macOS and Linux store accented names differently.
    files = {unicodedata.normalize("NFC", it.relative_to(path).as_posix()): it for it in _files_read(path, reading)}
    listing = hashlib.sha256()
    for name in sorted(files):
        listing.update(f"{_of_file(files[name])}  {name}\n".encode(errors="surrogateescape"))
    return listing.hexdigest()


def _of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _files_read(folder: Path, reading: Options) -> set[Path]:
    """The files on disk, so an archive stands for its members."""
    on_disk = set()
    for found in find_files(folder, start_reading(reading)):
        for file in found.parts if isinstance(found, PartitionedFolder) else [found]:
            on_disk.add(next(path for path in (file.path, *file.path.parents) if os.path.isfile(path)))  # noqa: PTH113
    return on_disk
