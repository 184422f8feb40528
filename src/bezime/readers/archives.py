"""Zip archives, whose members are read as files without being unpacked to disk."""

import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bezime.errors import InputError
from bezime.readers.files import Content, File, damage, parsing
from bezime.readers.options import Reading
from bezime.readers.packing import GZIP, Packing

_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
# These are zip archives too, but each is one document.
_WHOLE_ENDINGS = (".xlsx", ".xlsm", ".xlsb", ".ods", ".gt3x")
_WHOLE_MEMBERS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# zipfile can unpack bzip2 and LZMA, but puts no bound on what one step of them gives.
_METHODS_READ = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_OTHER_METHODS = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "Zstandard", 95: "xz", 98: "PPMd"}
_ENCRYPTED, _NAME_IN_UTF8 = 0x1, 0x800


class EmptyExportError(InputError):
    """An archive is an account's export, or a part of one, and holds no activity."""


def files_at(paths: list[Path], reading: Reading) -> list[File]:
    """Open these paths as files, whether they lie on disk or inside archives."""
    by_holder: dict[Path, list[Path]] = {}
    for path in paths:
        by_holder.setdefault(next(folder for folder in path.parents if folder.exists()), []).append(path)
    files: dict[Path, File] = {}
    for holder, inside in by_holder.items():
        archive = open_archive(holder, reading)
        opened = archive.members(inside) if archive else [File(path, reading) for path in inside]
        files.update(zip(inside, opened, strict=True))
    return [files[path] for path in paths]


def open_archive(path: Path, reading: Reading) -> "Archive | None":
    """Open a zip archive of other files. Return None for anything else, such as a workbook or a pipe."""
    if path.name.lower().endswith(_WHOLE_ENDINGS) or not path.is_file():
        return None
    with File(path, reading).opened() as stream:
        if not stream.read(4).startswith(_SIGNATURES):
            return None
    with parsing(str(path), "zip"):
        directory = zipfile.ZipFile(_Reopened(path))
    return Archive(path, directory, reading) if _WHOLE_MEMBERS.isdisjoint(directory.namelist()) else None


class Archive:
    """An archive's directory, which is read once for all its members."""

    def __init__(self, path: Path, directory: zipfile.ZipFile, reading: Reading) -> None:
        self.path, self.directory, self.reading = path, directory, reading
        self._entries: dict[Path, list[zipfile.ZipInfo]] = {}
        for entry in directory.infolist():
            if parts := _parts(entry):
                self._entries.setdefault(path.joinpath(*parts), []).append(entry)
        self._packed_size = path.stat().st_size
        self._unpacked_size = 0

    @property
    def paths(self) -> list[Path]:
        """The paths of all its files, as if the archive were a folder."""
        return sorted(self._entries)

    def members(self, paths: list[Path]) -> list[File]:
        """Open these members. Only they have to be readable, and together to stay within the limit on size."""
        members: list[File] = [Member(path, self, self._readable_entry(path)) for path in paths]
        self.count_unpacked(sum(member.size() for member in members))
        return members

    def count_unpacked(self, more: int, packing: Packing = GZIP) -> None:
        """Add to the bytes unpacked so far, and refuse a total that is over the limit.

        The directory's sizes can be trusted, since zipfile gives no more of a member than is listed for it.
        """
        self._unpacked_size += more
        options = self.reading.options
        packing.require_plausible(str(self.path), self._unpacked_size, self._packed_size, options, kept=True)

    def _readable_entry(self, path: Path) -> zipfile.ZipInfo:
        entry, *namesakes = self._entries[path]
        if namesakes:
            raise InputError(f"{path} is in the archive more than once. Unzip it, and keep the right one.")
        if entry.flag_bits & _ENCRYPTED:
            raise InputError(f"{path} is encrypted. Unzip the archive with its password first.")
        if entry.compress_type not in _METHODS_READ:
            method = _OTHER_METHODS.get(entry.compress_type, f"method {entry.compress_type}")
            raise InputError(f"{path} is compressed with {method}, which bezime cannot unpack. Unzip it first.")
        return entry


def _parts(entry: zipfile.ZipInfo) -> list[str]:
    """A file's folders and name, none of which leads out of the archive. Empty for a folder."""
    name = entry.filename
    if not entry.flag_bits & _NAME_IN_UTF8:
        # macOS and Linux write UTF-8 without saying so.
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    # Windows PowerShell separates folders with backslashes. A colon could name a drive.
    parts = name.replace("\\", "/").replace(":", "_" if os.name == "nt" else ":").split("/")
    return [part for part in parts if part not in ("", ".", "..")] if parts[-1] else []


class Member(File):
    """A file in an archive, named as in study.zip/steps/101.csv."""

    def __init__(self, path: Path, archive: Archive, entry: zipfile.ZipInfo) -> None:
        super().__init__(path, archive.reading)
        self._archive, self._entry = archive, entry
        self._counted_size = entry.file_size

    def is_pipe(self) -> bool:
        return False

    def size(self) -> int:
        return self._entry.file_size

    def is_packed(self) -> bool:
        return True

    @contextmanager
    def opened(self) -> Iterator[io.BufferedReader]:
        with parsing(self.name, "zip"):
            member: Any = self._archive.directory.open(self._entry)
        try:
            with io.BufferedReader(member) as stream:
                yield stream
        except (EOFError, OSError, zlib.error, zipfile.BadZipFile) as error:
            raise damage(self.name, "zip", str(error) or "its end is missing") from error

    def _regular_size(self, stream: io.BufferedReader) -> int:
        return self.size()

    def _as_stored(self, stream: io.BufferedReader) -> Content:
        # With no size given, zipfile would unpack all that there is before it cut that to the listed size.
        return stream.read(self.size() + 1)

    def _require_plausible(self, packing: Packing, size: int, packed_size: int, kept: bool) -> None:
        """A member that is compressed in its own right counts towards the archive's total as it is unpacked."""
        super()._require_plausible(packing, size, packed_size, kept)
        if size > self._counted_size:
            more, self._counted_size = size - self._counted_size, size
            self._archive.count_unpacked(more, packing)


class _Reopened(io.RawIOBase):
    """A file that is open only during each read: a folder may hold more archives than can be open at once."""

    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = self._path.stat().st_size if whence == os.SEEK_END else self._position if whence == os.SEEK_CUR else 0
        if origin + offset < 0:
            raise OSError("it points to before its own start")
        self._position = origin + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        with self._path.open("rb") as stream:
            # A damaged directory can ask for more than there is, and Python would set that much memory aside.
            left = max(os.fstat(stream.fileno()).st_size - self._position, 0)
            stream.seek(self._position if left else 0)
            piece = stream.read(min(size, left) if size >= 0 else left)
        self._position += len(piece)
        return piece
