"""Writing that either finishes or leaves what was there before."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bezime.errors import InputError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files replace those of `folder`, once every one of them is whole and on disk."""
    created = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".bezime-", dir=folder) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            for file in files:
                if (folder / file.name).is_dir():
                    raise IsADirectoryError(errno.EISDIR, f"{file.name} is a folder")
                with file.open("rb+") as handle:
                    os.fsync(handle.fileno())
            for file in files:
                file.replace(folder / file.name)
    except OSError as error:
        cause = error.strerror or str(error)
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(
                error.errno, f"No room to write in {folder} ({cause}). Earlier files are unchanged."
            ) from None
        raise InputError(f"Cannot write in {folder}: {cause}. Choose another place.") from None
    finally:
        if created and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that replaces `path` once it is whole."""
    with staged(path.parent) as scratch:
        yield scratch / path.name


def write_text(text: str, path: str | Path) -> Path:
    """As UTF-8. Returns the path that was written."""
    with replacing(path := Path(path).expanduser()) as scratch:
        scratch.write_text(text, "utf-8")
    return path
