"""Finding the files, and getting at their bytes."""

import gzip
import io
import mmap
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from bezime.errors import InputError, listed, suggestion
from bezime.readers.options import Reading, option

PathLike = str | os.PathLike[str]
Content = bytes | mmap.mmap

_MEBIBYTE = 2**20
# A real table of wear flags, nearly all ones, packs 230 to 1; deflate's own ceiling is 1,032.
_SUSPECT_EXPANSION = 500
_NOT_DATA = re.compile(r"(readme|licen[cs]e).*|.*\.(md|pdf|docx?|html?|png|jpe?g|log|py|r|rmd|do|sas|ipynb)", re.I)
_SYSTEM_FILE = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini|__macosx", re.I)
_FITBIT_STEPS = re.compile(r"steps-\d{4}-\d\d-\d\d.*\.json(\.gz)?", re.I)
_FITBIT_OTHER = re.compile(r"(?!.*steps)([a-z_2]+-\d{4}-\d\d-\d\d\.(json|csv)|[a-z_]+(-\d+)?\.json)(\.gz)?")
_ZIPPED_SAS = re.compile(rb"PK\x03\x04.{26}[ -~]{1,200}\.xpt", re.I | re.S)


@dataclass(frozen=True)
class File:
    path: Path
    reading: Reading

    @property
    def name(self) -> str:
        return str(self.path)

    @property
    def stem(self) -> str:
        """The name without its endings: '101' for 101.csv.gz, and 'P1.2' for P1.2.csv."""
        # macOS stores an accent apart from its letter, where a table of subjects has them as one.
        name = unicodedata.normalize("NFC", self.path.name)
        return re.sub(r"(?<=.)(\.[a-z]{2,8})?(\.gz)?$", "", name, count=1, flags=re.I)

    def content(self) -> Content:
        """The bytes, unpacked if they are gzipped."""
        with self._opened() as stream:
            if _is_gzip(stream):
                content: Content = self._unpacked(stream)
            elif os.fstat(stream.fileno()).st_size > 16 * _MEBIBYTE:
                content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            else:
                content = stream.read()
        if not len(content):
            raise InputError(f"{self.name} is empty. Export or copy it again.")
        return content

    def pieces(self, size: int) -> Generator[bytes, None, None]:
        """The bytes a piece at a time, unpacked if they are gzipped or are a SAS transport file in a zip archive."""
        with self._opened() as stream:
            if _is_gzip(stream):
                with gzip.open(stream) as packed:
                    yield from self._within_limit(packed, stream, size)
            elif _ZIPPED_SAS.match(stream.peek(256)):
                with parsing(self.name, "zip"), zipfile.ZipFile(stream) as archive:
                    first, *others = archive.namelist()
                    if any(name.lower().endswith(".xpt") and not name.startswith("__MACOSX") for name in others):
                        raise InputError(f"{self.name} holds several SAS transport files. Unzip it.")
                    with archive.open(first) as member:
                        yield from self._within_limit(member, stream, size)
            else:
                yield from iter(lambda: stream.read(size), b"")

    @contextmanager
    def _opened(self) -> Iterator[io.BufferedReader]:
        try:
            with self.path.open("rb") as stream:
                self.reading.options.require_room(os.fstat(stream.fileno()).st_size, self.name)
                yield stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damage(self.name, "gzip", error) from error
        except OSError as error:
            raise InputError(f"{self.name} cannot be opened: {error.strerror}. Check that you may read it.") from error

    def _unpacked(self, stream: io.BufferedReader) -> bytes:
        unpacked = io.BytesIO()
        with gzip.open(stream) as packed:
            unpacked.writelines(self._within_limit(packed, stream, _MEBIBYTE))
        return unpacked.getvalue()

    def _within_limit(self, packed: IO[bytes] | gzip.GzipFile, stream: io.BufferedReader, step: int) -> Iterator[bytes]:
        limit, size = self.reading.options.max_bytes, 0
        while piece := packed.read(step):
            size += len(piece)
            if size > limit or size > max(limit / 32, _SUSPECT_EXPANSION * stream.tell()):
                raise InputError(
                    f"{self.name} has unpacked to {size / 1e9:.3g} GB, {size // stream.tell():,} times its packed "
                    f"size, which is over the limit. If it really is that large, raise {option('max_gigabytes')}."
                )
            yield piece


def _is_gzip(stream: io.BufferedReader) -> bool:
    return stream.peek(2)[:2] == b"\x1f\x8b"


def damage(name: str, kind: str, error: object) -> InputError:
    cause = "".join(filter(str.isprintable, str(error).partition("\n")[0]))[:120].rstrip(". ")
    return InputError(f"{name} is a damaged or incomplete {kind} file ({cause}). Export or copy it again.")


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Blame the file for whatever another library's parser raises: on damaged bytes that can be any exception."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in a Rust parser is not an Exception.
        raise damage(name, kind, error) from error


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
    return _without_fitbit_extras([entry for entry in entries if is_data[entry]], reading)


def _without_fitbit_extras(paths: list[Path], reading: Reading) -> list[Path]:
    """Fitbit's export keeps sleep, calories and a dozen other kinds of file beside the steps."""
    if not any(_FITBIT_STEPS.fullmatch(path.name) for path in paths):
        return paths
    if extras := [path.name for path in paths if _FITBIT_OTHER.fullmatch(path.name)]:
        reading.note(
            f"Passed over {listed(extras, 3)}: of Fitbit's export only the steps are read.", str(paths[0].parent)
        )
    return [path for path in paths if not _FITBIT_OTHER.fullmatch(path.name)]
