"""Reading several files, each under the id that its rows, its name or its folder give it."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from bezime.data.activity import Activity
from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.ids import id_key
from bezime.errors import InputError, caution, listed, naming
from bezime.progress import progress_bar
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.cells.dates import UndecidedDatesError
from bezime.readers.dispatch import read_file
from bezime.readers.file_names import NotDatesError, Owner, apparent_people, find_owners, perhaps_parts
from bezime.readers.files import File
from bezime.readers.helpers import KnownAs, ReadAhead, read_ahead
from bezime.readers.options import Reading
from bezime.readers.rows import DayRows, Rows, StampedRows

Gather = Callable[[Callable[[Gathering], None], Reading], Activity]


class _SharedIdsError(Exception):
    """Different people's folders have the same id in their rows, as where an app calls its own user 1."""


class _Plan(NamedTuple):
    """Whose the files are taken to be, by their positions in the list."""

    owners: dict[int, Owner]
    in_own_folder: set[int]
    """The files in folders that were taken as one person's each."""
    folders_outrank_rows: bool


def read_several(files: list[File], reading: Reading, gather: Gather) -> Activity:
    """Dates in files' names are first taken for dates, and ids in their rows for people's. If not, start again."""
    by_folder = {
        position: Owner(folder.name)
        for position, file in enumerate(files if reading.people else ())
        for folder in sorted(reading.people.intersection(file.path.parents))
    }
    by_dates, folders_outrank_rows = True, False
    while True:
        attempt = reading.trial()
        attempt.adopt(reading)
        for file in files:
            file.reading = attempt
        by_name = find_owners(files, by_dates) if len(by_folder) < len(files) else {}
        plan = _Plan(by_name | by_folder, set(by_folder), folders_outrank_rows)
        try:
            return gather(partial(_read_files, files, plan, attempt), attempt)
        except NotDatesError:
            by_dates = False
        except _SharedIdsError:
            folders_outrank_rows = True
            reading.note("Different people's files have the same id in their rows, so the folders' names were used.")


class _Renaming:
    """Gives a file's rows to its owner, if they have no id but the file's name or the owner outranks their id."""

    def __init__(self, stem: str, owner: Owner, in_own_folder: bool, outranks_rows: bool) -> None:
        self.days: list[int] = []
        """The first and last day of each renamed part."""
        self.applied = False
        self._stem, self._owner = id_key(stem), id_key(owner.subject)
        self._in_own_folder, self._outranks_rows = in_own_folder, in_own_folder and outranks_rows

    def __call__(self, rows: Rows) -> Rows:
        if rows.ids != [self._stem] and not self._outranks_rows:
            return rows
        self.applied = True
        if rows.dated and len(rows.subjects):
            assert isinstance(rows, StampedRows | DayRows)
            days = rows.seconds // DAY_SECONDS if isinstance(rows, StampedRows) else rows.days
            self.days += [int(days.min()), int(days.max())]
        return replace(rows, ids=[self._owner])

    def known_as(self, subject: str) -> tuple[str, ...]:
        if subject == self._stem or self._outranks_rows:
            return self._owner, subject
        return (subject, self._owner) if self._in_own_folder else (subject,)


def _read_files(files: list[File], plan: _Plan, reading: Reading, gathering: Gathering) -> None:
    """Add every file's rows to `gathering`."""
    ids_of_file: dict[int, set[str]] = {}
    renamed: set[int] = set()

    def renaming_of(position: int) -> _Renaming | None:
        owner, in_own_folder = plan.owners.get(position), position in plan.in_own_folder
        return _Renaming(files[position].stem, owner, in_own_folder, plan.folders_outrank_rows) if owner else None

    def known_as(position: int) -> KnownAs:
        return renaming.known_as if (renaming := renaming_of(position)) else None

    def read_one(position: int, early: ReadAhead | None = None) -> None:
        file, owner, renaming = files[position], plan.owners.get(position), renaming_of(position)
        reading.known_as = renaming.known_as if renaming else None
        gathering.begin_file(position, renaming)
        if not (early and early.add_to(gathering, file)):
            read_file(file, gathering)
        ids_of_file[position] = gathering.file_ids
        if owner and renaming and renaming.applied:
            # A date in the file's name must agree with the rows' dates. Rows that have only day numbers cannot confirm
            # a month.
            if not (owner.fits(min(renaming.days), max(renaming.days)) if renaming.days else owner.month is None):
                raise NotDatesError
            renamed.add(position)
        bar.update(1)

    with (
        progress_bar(len(files), "Reading files", shown=True) as bar,
        closing(read_ahead(files, reading, known_as)) as ahead,
    ):
        undecided = []
        for position, early in enumerate(ahead):
            try:
                read_one(position, early)
            except UndecidedDatesError:
                undecided.append(position)
        # By now a later file may have shown whether the day or the month comes first.
        for position in undecided:
            read_one(position)

    _require_an_id_for_each_folder(files, plan, ids_of_file)
    if by_name := sorted(renamed - plan.in_own_folder):
        examples = (f"{files[position].name} is subject {plan.owners[position].subject}'s" for position in by_name)
        reading.note(
            "These files have no id column, so ids were made from their names, without dates and words such as "
            f"'steps'. Where that left nothing, the folder's name was used. So {listed(examples, 2)}. "
            "If that is wrong, give the files an id column."
        )
    stems, files_of_id = list[str](), dict[str, list[File]]()
    for position, ids in sorted(ids_of_file.items()):
        if len(ids) != 1 or position in plan.in_own_folder:
            continue
        if position not in renamed and ids == {id_key(files[position].stem)}:
            stems.append(files[position].stem)
        else:
            files_of_id.setdefault(min(ids), []).append(files[position])
    _note_doubtful_names(stems, reading)
    _note_merged_people(list(files_of_id.values()), reading)


def _require_an_id_for_each_folder(files: list[File], plan: _Plan, ids_of_file: dict[int, set[str]]) -> None:
    ids_of_folder: dict[str, set[str]] = {}
    for position in sorted(plan.in_own_folder):
        ids = ids_of_folder.setdefault(plan.owners[position].subject, set())
        ids |= ids_of_file[position]
        if len(ids) > 1:
            raise InputError(
                f"The folder of {files[position].name} has several subjects, so it is not one person's. "
                "List the files or folders to read."
            )
    found = [subject for ids in ids_of_folder.values() for subject in ids]
    if len(set(found)) < len(found) and not plan.folders_outrank_rows:
        raise _SharedIdsError


def _note_merged_people(subjects: list[list[File]], reading: Reading) -> None:
    """`subjects` has the files that gave each id."""
    if merged := sorted({name for files in subjects if len(files) > 1 for name in apparent_people(files)}):
        reading.note(
            caution(
                "Files whose names or folders seem to be different people's have one id, and were taken as one "
                "subject's. To keep them apart, put each person's in a folder named for their id, and read the folder "
                f"that holds those.{naming(merged)}"
            )
        )


def _note_doubtful_names(stems: list[str], reading: Reading) -> None:
    if shared := [repr(stem) for stem, count in Counter(stems).items() if count > 1]:
        reading.note(
            f"Files that share a name ({listed(shared)}) were taken to be of the same subject. "
            "If they are different people's, rename them or give them an id column."
        )
    if parts := perhaps_parts(stems):
        reading.note(
            "Files whose names differ only in a week, a part or a date were each taken to be a subject of its own. If "
            "they are parts of one person's recording, give the files an id column, or name each for the month that "
            f"it covers, as in P01_2024-03.{naming(parts)}"
        )
