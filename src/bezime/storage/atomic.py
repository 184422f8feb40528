"""Writing files, which either finishes or leaves what was there before, and never throws finished results away."""

import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import pandas as pd

from bezime.errors import InputError, listed, notify

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# The scratch folder that `staged` has handed out, if any.
_SCRATCH: ContextVar[Path | None] = ContextVar("scratch", default=None)
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files replace those of `folder`, once every one of them is whole and on disk.

    If one cannot be replaced then none is. The new files are kept in a subfolder, which the error names.
    """
    label = f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"
    with _writing_in(folder, scratch := folder / f".bezime-{label}"):
        yield scratch
        for file in scratch.iterdir():
            _flush(file)
        swap = Swap(folder, new=scratch, earlier=folder / f"earlier-results-{label}")
    try:
        swap.carry_out()
        _remove(swap.earlier, scratch)
    except OSError as error:
        raise _refusal(swap.at, error, _recover(swap, label)) from None
    except BaseException as interruption:
        interruption.add_note(_recover(swap, label))
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that replaces `path` once it is whole."""
    if path.parent == _SCRATCH.get():
        # It is one of several files, which are put in place together.
        yield path
        return
    if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where it may not look.
        raise InputError(f"{path} is a folder. Give the name of a file.")
    with staged(path.parent) as scratch:
        yield scratch / path.name


def write_text(text: str, path: str | Path) -> Path:
    """As UTF-8. Returns the path that was written."""
    with replacing(path := Path(path).expanduser()) as scratch:
        scratch.write_text(text, "utf-8")
    return path


@contextmanager
def _writing_in(folder: Path, scratch: Path) -> Iterator[None]:
    """Make both folders. If the work fails, its files are unfinished, and nothing of it is left."""
    created, token = not os.path.lexists(folder), _SCRATCH.set(scratch)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not by `tempfile`: on Windows, files made in its folders stay closed to other users after they are moved.
        scratch.mkdir()
        yield
    except BaseException as error:
        shutil.rmtree(scratch, ignore_errors=True)
        if created:
            with suppress(OSError):
                folder.rmdir()
        if not isinstance(error, OSError):
            raise
        cause = error.strerror or str(error)
        if error.errno in _NO_ROOM:
            raise OSError(
                error.errno, f"No room to write in {folder} ({cause}). Earlier files are unchanged."
            ) from None
        raise InputError(f"Cannot write in {folder}: {cause}. Choose another place.") from None
    finally:
        _SCRATCH.reset(token)


def _flush(file: Path) -> None:
    # A virus scanner may already hold a file that was just written, which is no reason to give it up.
    with suppress(PermissionError), file.open("rb+") as handle:
        os.fsync(handle.fileno())


def _remove(*folders: Path) -> None:
    """The results are safe by now, so a failure is only worth a notice."""
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
        if os.path.lexists(folder):
            notify(f"Could not remove {folder}, which is no longer needed. Delete it when no program is using it.")


class Swap:
    """An exchange of a folder's files for new ones of the same names, which can be undone.

    Windows will not rename or replace a file that another program has open. So every earlier file is moved aside before
    the first new one is moved in: a refusal then comes early, and old and new never stand together, even after a crash.
    How far it has got is read from the disk, since Ctrl-C can come between a move and any record of it.
    """

    def __init__(self, folder: Path, new: Path, earlier: Path) -> None:
        """`new` holds the new files. `earlier` is made when it is needed, for the files that they displace."""
        self.folder, self.new, self.earlier = folder, new, earlier
        self.names = sorted(file.name for file in new.iterdir())
        self.at = folder
        """The file that was last to be moved, and so the one to blame for a failure."""
        self.strays: list[str] = []
        """New files that `undo` has not taken out of the folder."""

    def carry_out(self) -> None:
        for name in self.names:
            self.at = self.folder / name
            if self.at.is_dir():
                raise IsADirectoryError(errno.EISDIR, "it is a folder")
            # A lone file is replaced in one step, so that it is never absent.
            if len(self.names) > 1 and os.path.lexists(self.at):
                self.earlier.mkdir(exist_ok=True)
                self.at.replace(self.earlier / name)
        for name in self.names:
            self.at = self.folder / name
            (self.new / name).replace(self.at)

    def moved_in(self) -> list[str]:
        return [name for name in self.names if not (self.new / name).exists()]

    def undo(self) -> bool:
        """Move every file back to where it was, and say whether the folder is now as before."""
        self.strays = self.moved_in()
        for name in self.moved_in():
            with suppress(OSError):
                _move_or_copy(self.folder / name, self.new / name)
                if (self.folder / name).exists():
                    (self.folder / name).unlink()
                self.strays.remove(name)
        if self.strays:
            # The earlier files stay aside, together, rather than return to stand beside a new one.
            return False
        is_restored = True
        for name in self.names:
            if os.path.lexists(self.earlier / name):
                try:
                    _move_or_copy(self.earlier / name, self.folder / name)
                except OSError:
                    is_restored = False
        return is_restored


def _move_or_copy(source: Path, target: Path) -> None:
    """To a name that is free. A file that is held open, as by a virus scanner, can usually still be read."""
    try:
        source.replace(target)
    except OSError:
        try:
            shutil.copy2(source, target, follow_symlinks=False)
        except BaseException:
            target.unlink(missing_ok=True)
            raise


def _recover(swap: Swap, label: str) -> str:
    """Make the folder whole after a swap that stopped, and say where the earlier and the new results are."""
    if swap.moved_in() == swap.names:
        _remove(swap.earlier, swap.new)
        return f"The new results were all written in {swap.folder}."
    try:
        is_restored = swap.undo()
    except KeyboardInterrupt:
        is_restored = False

    kept = swap.new
    with suppress(OSError):
        kept = kept.rename(swap.folder / f"new-results-{label}")
    if is_restored:
        _remove(swap.earlier)
        return f"Earlier results are unchanged, and the new ones are in {kept}."
    sentences = [f"{swap.folder} could not be put back as it was, and is incomplete."]
    if swap.earlier.exists():
        sentences.append(f"The earlier files that it lacks are in {swap.earlier}.")
    strays = f", but for {listed(swap.strays, 30)} in {swap.folder}" if swap.strays else ""
    return " ".join([*sentences, f"The new results are in {kept}{strays}."])


def _refusal(file: Path, error: OSError, whereabouts: str) -> Exception:
    message = f"Cannot replace {file}: {(error.strerror or str(error)).rstrip('.')}. {whereabouts}"
    if error.errno in _NO_ROOM:
        return OSError(error.errno, message)
    advice = " If a program such as Excel has the file open, close it and copy the new results over."
    return InputError(message + advice if isinstance(error, PermissionError) else message)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front, which marks it as text."""
    safe = table.rename(columns=_as_text)
    for name in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[name]):
            safe[name] = safe[name].astype(object).map(_as_text)
    safe.to_csv(path, index=False, lineterminator="\n")


def _as_text(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
