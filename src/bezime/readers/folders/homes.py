"""The subject that a file's folders name, for files whose own names tell only a measure and a date.

An account's export has a root with a fixed name, such as Takeout. Makers rename the folders below the root, so those
are known by their position, and the subject is the nearest folder or archive above it.
"""

import glob
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from bezime.errors import listed
from bezime.readers.folders.names import (
    OCCASION,
    OCCASION_ABOVE_AN_ID,
    PRODUCT,
    TAKEOUT,
    VISIT,
    is_export_root,
    is_filler,
    is_known,
    is_like_an_id,
    owner_of,
    tells_nobody,
    unzipped,
)
from bezime.readers.options import Reading

# A Takeout has a folder for each product, within it one for each category, and sometimes one for each measure.
_TAKEOUT_DEPTHS = (2, 3)


def one_of_each_folder(paths: Iterable[Path]) -> list[Path]:
    """One file from each folder, for questions that depend only on the folder. There may be a million files."""
    return list({path.parent: path for path in paths}.values())


def subject_of_folders(path: Path) -> str:
    """The nearest folder or archive above the file that the export did not make. Empty if there is none."""
    return home_of(path).name


def home_of(path: Path) -> Path:
    """The subject's folder, as a path whose last part is the subject's id."""
    holder, root = _holder_and_root(path)
    name = unzipped(holder.name)
    if root is not None and (owner := owner_of(root)) and _are_several_peoples(holder, _roots_in(root.parent)):
        # Other folders may hold exports of the same dates.
        name = f"{owner} in {holder.name}"
    return holder.parent / unicodedata.normalize("NFC", name)


def download_of(path: Path) -> Path:
    """A key that is equal for files that may hold the same steps: those of one subject and one visit."""
    home = home_of(path)
    below = Path(os.path.normpath(path.absolute())).parts[len(home.parts) : -1]
    return home.joinpath(*filter(VISIT.fullmatch, map(unzipped, below)))


def subject_of_export(path: Path, reading: Reading, one_to_an_export: re.Pattern[str] | None = None) -> str:
    """The subject of a file in an export, with a notice if other exports share its folder.

    Unlike `subject_of_folders`, it tells apart folders that have the same name. `one_to_an_export` matches the file's
    name in a format whose whole export is one file.
    """
    holder, root = _holder_and_root(path)
    if root is not None:
        _note_neighbours(holder, _roots_in(root.parent), reading)
    if one_to_an_export and len(alike := _entries(path.parent, one_to_an_export.fullmatch)) > 1:
        _note_several(path.parent, [entry.name for entry in alike], reading)
    home = home_of(path)
    if home in reading.namesakes:
        subject, notice = reading.namesakes[home]
        reading.note(notice)
        return subject
    return home.name


def settle_namesakes(paths: Iterable[Path], reading: Reading) -> None:
    """Give ids to subjects whose folders have the same name. `paths` are all the files of a call."""
    homes = sorted(set(map(home_of, one_of_each_folder(paths))))
    ids = told_apart(homes)
    namesakes: dict[str, list[Path]] = {}
    for home in homes:
        namesakes.setdefault(home.name, []).append(home)
    for alike in namesakes.values():
        if len(alike) > 1:
            distinct = dict.fromkeys(ids[home] for home in alike)
            taken = f"subject {ids[alike[0]]}'s" if len(distinct) == 1 else f"those of subjects {listed(distinct, 3)}"
            notice = (
                f"Exports in folders that share a name ({listed(alike, 3)}) were taken as {taken}. "
                "If that is wrong, put each subject's exports in one folder, named for the subject."
            )
            reading.namesakes |= {home: (ids[home], notice) for home in alike}


def note_shared_folders(paths: Iterable[Path], reading: Reading) -> None:
    """Make a notice of exports that share a folder inside an archive, which only all the paths together show."""
    roots: dict[Path, set[Path]] = {}
    for holder, root in map(_holder_and_root, one_of_each_folder(paths)):
        if root is not None:
            roots.setdefault(holder, set()).add(root)
    for holder, inside in roots.items():
        if not holder.is_dir():
            _note_neighbours(holder, sorted(inside), reading)


def _note_neighbours(holder: Path, roots: list[Path], reading: Reading) -> None:
    owners = set(filter(None, map(owner_of, roots)))
    # An archive and the folder that it was unpacked to are one export, and so are a download's numbered parts.
    unowned = [[root for root in roots if not owner_of(root) and _is_zip(root) == packed] for packed in (False, True)]
    if len(owners) > 1 or any(len(alike) > 1 for alike in unowned):
        _note_several(holder, [root.name for root in roots], reading, apart=_are_several_peoples(holder, roots))


def _are_several_peoples(holder: Path, roots: list[Path]) -> bool:
    """Whether exports in one folder are different people's: their dates or accounts differ, and its name is no id."""
    owners = set(filter(None, map(owner_of, roots)))
    return len(owners) > 1 and not is_like_an_id(holder.name) and holder.is_dir()


def _note_several(folder: Path, names: list[str], reading: Reading, apart: bool = False) -> None:
    taken = "each was taken as a subject of its own" if apart else "all that were read were taken as one subject's"
    reading.note(
        f"One folder holds several exports ({listed(names)}), and {taken}. "
        "To say whose each is, put it in a folder of its own, named for its subject.",
        str(folder),
    )


def _holder_and_root(path: Path) -> tuple[Path, Path | None]:
    """The subject's folder, and the outermost of the export's roots inside it."""
    path = Path(os.path.normpath(path.absolute()))
    by_position, root = _takeout_folders(path), None
    for folder in path.parents:
        if is_export_root(folder.name):
            root = folder
        elif not (folder in by_position or is_filler(folder.name) or _is_someones_occasion(folder)):
            break
    return folder, root


def _is_someones_occasion(folder: Path) -> bool:
    """Whether the folder is a visit or a device inside a subject's folder, as in P01/baseline or P01/apple."""
    if not OCCASION.fullmatch(unzipped(folder.name)):
        return False
    above = (unzipped(parent.name) for parent in folder.parents)
    return is_like_an_id(next((name for name in above if not tells_nobody(name)), ""))


def _takeout_folders(path: Path) -> list[Path]:
    """The folders between a Takeout's root and the file, but for any in which a researcher has sorted people."""
    depth = next((depth for depth, folder in enumerate(path.parents) if TAKEOUT.fullmatch(folder.name)), 0)
    below = list(path.parents[:depth]) if depth in _TAKEOUT_DEPTHS else []
    return [folder for folder in below if not is_known(folder.name) and not _names_a_person(folder, path)]


def _names_a_person(folder: Path, path: Path) -> bool:
    """Whether a folder inside a Takeout is a person's, and not one that Google made.

    It is if it has a digit, holds a product's folder, or has a neighbour with the same kind of file.
    """
    *inner, name = path.relative_to(folder).parts
    if re.search(r"\d", folder.name) or any(map(PRODUCT.fullmatch, inner)):
        return True
    alike = "/".join(["*", *map(glob.escape, inner), re.sub(r"\d", "?", glob.escape(name))])
    return any(not other.is_relative_to(folder) for other in folder.parent.glob(alike))


def _roots_in(folder: Path) -> list[Path]:
    return _entries(folder, is_export_root)


def _entries(folder: Path, wanted: Callable[[str], object]) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if wanted(entry.name))
    except OSError:
        # A folder inside an archive cannot be listed.
        return []


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


class _Naming(NamedTuple):
    above: tuple[str, ...]
    """The folders above that could tell one person from another."""
    id: str

    @classmethod
    def of(cls, folders: Iterable[str], name: str) -> "_Naming":
        is_id = is_like_an_id(name)
        telling = (
            folder
            for folder in map(unzipped, folders)
            if not (folder == name or tells_nobody(folder) or (is_id and OCCASION_ABOVE_AN_ID.fullmatch(folder)))
        )
        return cls(tuple(telling), name)


def told_apart(homes: list[Path]) -> dict[Path, str]:
    """An id for each folder. Folders of one name take in the names above them until they differ.

    If those differ only in an occasion, such as wave1 and wave2, the folders are one subject's.
    """
    namings = {home: _Naming.of(home.parts[1:-1], home.name) for home in homes}
    while True:
        places: dict[str, set[tuple[str, ...]]] = {}
        neighbours: dict[tuple[str, ...], set[str]] = {}
        for above, name in namings.values():
            places.setdefault(name, set()).add(above)
            neighbours.setdefault(above, set()).add(name)
        clashing = {home: naming for home, naming in namings.items() if naming.above and len(places[naming.id]) > 1}
        if not clashing:
            return {home: unicodedata.normalize("NFC", naming.id) for home, naming in namings.items()}
        for home, (above, name) in clashing.items():
            # In north/P01 or north/ann beside north/bo, the folder above is not a person's.
            may_be_a_person = is_like_an_id(name) or "/" in name or len(neighbours[above]) > 1
            keeps_name = may_be_a_person and not OCCASION.fullmatch(name)
            namings[home] = _Naming.of(above[:-1], f"{above[-1]}/{name}" if keeps_name else above[-1])
