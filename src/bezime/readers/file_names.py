"""Which subject a file belongs to, when its name holds a date or a measure, as P01/steps_2024-03.csv does.

A file without an id column usually takes its name for its id. That rule would make two people of one person's monthly
files, and one person of everybody's steps.csv. So all the names are compared before any file is read.
"""

import os
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bezime.data.grid.written import MONTHS, name_number
from bezime.readers.files import File
from bezime.readers.folders.homes import home_of, one_of_each_folder, subject_of_folders
from bezime.readers.folders.names import (
    NUMBERED_VISIT,
    OCCASION,
    OCCASION_ABOVE_AN_ID,
    SURELY_A_VISIT,
    is_like_an_id,
    tells_nobody,
)

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", "(?:0?[1-9]|1[0-2])", r"(?:[012]?\d|3[01])"
_MONTH_NAME = "(?:" + "|".join(f"{name[:3]}(?:{name[3:]})?" for name in MONTHS) + "|sept)"
_TIME = r"(?:[T_ -]\d\d[-_.]?\d\d[-_.]?\d\dZ?)?"
# The first pattern that matches is used. A full date may be that of the download, so only its year is checked against
# the rows. A month is checked too, since it may be an id: 2024-03 can be the third person of 2024, and May is a name.
_DATES = [
    re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.I)
    for pattern in (
        rf"(?P<year>{_YEAR})(?P<mark>[-_.]){_MONTH}(?P=mark){_DAY}{_TIME}",
        rf"{_DAY}(?P<mark>[-_.]){_DAY}(?P=mark)(?P<year>{_YEAR}){_TIME}",
        rf"(?P<year>{_YEAR})(?P<month>0[1-9]|1[0-2])(?:[0-3]\d{_TIME})?",
        rf"{_DAY}(?P<name>{_MONTH_NAME})(?:{_YEAR}|\d\d)",
        rf"(?:{_YEAR}[-_ ]?(?=[a-z]+$))?(?P<name>{_MONTH_NAME})(?:[-_ ]?{_YEAR})?",
        rf"(?P<year>{_YEAR})[-_.](?P<month>{_MONTH})",
        rf"(?P<month>{_MONTH})[-_.](?P<year>{_YEAR})",
    )
]
_COMMON_WORD = (
    "steps?|counts?|activity|data|export|minutes?|hourly|intraday|narrow|wide|raw|to|fitbit|garmin|apple|health"
)
_COMMON_WORDS = re.compile(rf"(?<![^\W_])({_COMMON_WORD})+(?![^\W_])| ?\(\d+\)$", re.I)
_PART = re.compile(rf"(.+?)[-_ ]+(?:{NUMBERED_VISIT}|part[-_ ]?\d+)", re.I)
# What tells apart the files of one recording, besides a date: a week, a part, a copy, the last day or the hour.
_PIECE = re.compile(
    rf"{NUMBERED_VISIT}|part[-_ ]?\d+| ?\(\d+\)$"
    rf"|(?<=-\d\d-\d\d)-{_YEAR}-\d\d-\d\d|(?<=\d{{8}})[t_ -]\d{{4}}(?![-_.]?\d)"
)
_VISIT_FOLDER = re.compile(rf"{SURELY_A_VISIT}|part[-_ ]?\d+|{_YEAR}[-_.]{_MONTH}|{_MONTH_NAME} {_YEAR}", re.I)
# A month's file may begin on the last evening of the month before, or be named for the day after its last.
_MARGIN_DAYS = 2
_DOWNLOAD_MARGIN_DAYS = 366


class Owner(NamedTuple):
    """The subject whom a file's name and folders point to."""

    subject: str
    month: int | None = None
    year: int | None = None
    """The month and year that the name gives. If the rows are from another time, they were part of an id."""

    @property
    def is_dated(self) -> bool:
        return self.month is not None or self.year is not None

    def fits(self, first_day: int, last_day: int) -> bool:
        """Whether rows from `first_day` to `last_day`, in days since 1970, agree with the name's month and year."""
        margin = _MARGIN_DAYS if self.month else _DOWNLOAD_MARGIN_DAYS
        first, last = np.array([first_day - margin, last_day + margin], "datetime64[D]").astype("datetime64[M]")
        years, months = np.divmod(np.arange(first, last + 1).astype(np.int64), 12)
        return any(
            self.month in (None, month + 1) and self.year in (None, year + 1970)
            for year, month in zip(years.tolist(), months.tolist(), strict=True)
        )


class NotDatesError(Exception):
    """What looked like a date in a file's name is not when its rows were recorded, so it is part of an id."""


def find_owners(files: list[File], by_dates: bool = True) -> dict[int, Owner]:
    """The owner of each file whose name is more than an id, by the file's position in the list.

    The result is empty if every file is a different person anyway. Without `by_dates`, names with dates are ids.
    """
    found = {position: _owner(file.stem) for position, file in enumerate(files)}
    owners = {position: owner for position, owner in found.items() if owner and (by_dates or not owner.is_dated)}
    if not owners and _share_a_devices_name(files):
        owners = dict.fromkeys(range(len(files)), Owner(""))
    parents = {position: files[position].path.parent for position in owners}
    subjects = {owner.subject for owner in owners.values()}
    if len(subjects) == 1 and len(set(parents.values())) > 1 and not re.search(r"\d", min(subjects)):
        # A word that every folder's files have is a device's or a study's.
        owners = {position: owner._replace(subject="") for position, owner in owners.items()}
    nameless = [position for position, owner in owners.items() if not owner.subject]
    folders = _subjects_of_folders({parents[position] for position in nameless})
    for position in nameless:
        if owners[position].is_dated or len(folders) > 1:
            owners[position] = owners[position]._replace(subject=folders[parents[position]])
        else:
            del owners[position]
    files_of_subject = Counter(owner.subject for owner in owners.values())
    return owners if len(folders) > 1 or max(files_of_subject.values(), default=0) > 1 else {}


def _share_a_devices_name(files: list[File]) -> bool:
    """Whether all have one name, such as Results.xlsx, in folders that are named as people's are."""
    if len({file.stem for file in files}) > 1 or re.search(r"\d", files[0].stem):
        return False
    folders = {file.path.parent.name for file in files}
    return len(folders) > 1 and all(map(is_like_an_id, folders)) and not all(map(_is_occasion, folders))


def _owner(stem: str) -> Owner | None:
    """What a name says of its owner. None if it is just an id; no subject if it is only dates and common words."""
    if stem.isdecimal():
        return None
    date = next(filter(None, (pattern.search(stem) for pattern in _DATES)), None)
    subject = _COMMON_WORDS.sub("", date.re.sub("", stem) if date else stem).strip(" _-.()")
    if date is None:
        return None if subject else Owner("")
    if subject.lower() in ("id", "subject", "participant"):
        return None
    parts = date.groupdict()
    month = name_number(parts["name"], MONTHS) if "name" in parts else int(parts.get("month", 0)) - 1
    return Owner(subject, None if month in (None, -1) else (month or 0) + 1, int(parts.get("year", 0)) or None)


def _subjects_of_folders(folders: set[Path]) -> dict[Path, str]:
    """The subject of each folder: the nearest name, going up, that tells people apart.

    So the last level is skipped in P01/baseline and P01/followup, and in P01/phone and P02/phone.
    """
    above = {folder: Path(os.path.normpath(folder.absolute())) for folder in folders}
    while True:
        names = Counter(path.name for path in set(above.values()))
        higher = {
            folder: path.parent
            if _VISIT_FOLDER.fullmatch(path.name) or (names[path.name] > 1 and not _names_someone(path, len(names)))
            else path
            for folder, path in above.items()
        }
        if higher == above:
            return {folder: subject_of_folders(path / "file") or "0" for folder, path in above.items()}
        above = higher


def _names_someone(folder: Path, different_names: int) -> bool:
    """Whether a folder whose name recurs is still a person's, as P01 is in wave1/P01 and wave2/P01."""
    return bool(_VISIT_FOLDER.fullmatch(folder.parent.name) or (different_names > 1 and re.search(r"\d", folder.name)))


def are_peoples_folders(folders: dict[Path, list[File]]) -> bool:
    """Whether each folder surely holds one person's files of one kind, so that its name can be the id.

    Nobody has listed these folders, and they might as well be sites, visits, measures or copies.
    """
    names = [folder.name for folder in folders]
    is_numbered = {bool(re.search(r"\d", name)) for name in names}
    if len(is_numbered) > 1 or any(map(tells_nobody, names)) or all(map(_is_occasion, names)):
        return False
    kinds = {folder: set(map(_kind_of_file, files)) for folder, files in folders.items()}
    inner = {part for top, files in folders.items() for file in files for part in file.path.relative_to(top).parts[:-1]}
    if all(map(is_like_an_id, names)):
        has_people_inside = any(is_like_an_id(name) and not _is_occasion(name) for name in inner.difference(names))
        return all(len(kind) == 1 for kind in kinds.values()) and not has_people_inside
    everyones = set().union(*kinds.values())
    return len(everyones) == 1 and not is_like_an_id(min(everyones)) and not inner


def _kind_of_file(file: File) -> str:
    """The name without its dates and its week's or part's number, so that one recording's files have the same."""
    name = file.stem.casefold()
    for pattern in (_PIECE, *_DATES):
        name = pattern.sub("", name)
    return name.strip(" _-.")


def _is_occasion(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_VISIT_FOLDER, OCCASION, OCCASION_ABOVE_AN_ID, *_DATES))


def apparent_people(files: list[File]) -> set[str]:
    """The people whom the files' names, or else their folders, seem to tell apart. Empty if they seem one person's."""
    namesakes = files[0].reading.namesakes
    homes = map(home_of, one_of_each_folder(file.path for file in files))
    by_folder = {namesakes[home][0] if home in namesakes else home.name for home in homes}
    numbered = {kind: file.stem for file in files if re.search(r"\d", kind := _kind_of_file(file))}
    if len(numbered) > 1 and not all(map(_is_occasion, numbered)):
        return set(numbered.values())
    are_occasions = all(_is_occasion(name.split("/")[0]) for name in by_folder)
    return by_folder if len(by_folder) > 1 and not are_occasions else set()


def perhaps_parts(stems: list[str]) -> list[str]:
    """Names such as P01_week1 and P01_week2, which may be one person's, or visits that are meant to stay apart."""
    people = {stem: match[1] for stem in stems if (match := _PART.fullmatch(stem))}
    people |= {stem: owner.subject for stem in stems if (owner := _owner(stem)) and owner.is_dated}
    files_of_person = Counter(people.values())
    return [stem for stem, person in people.items() if files_of_person[person] > 1]
