"""Ids for folders that share a name, as ann/backup and bo/backup do, or wave1/P01 and wave2/P01."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from bezime.readers.folders.names import OCCASION, OCCASION_ABOVE_AN_ID, is_like_an_id, tells_nobody, unzipped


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
