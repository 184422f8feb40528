"""Several files read in turn, each under the id of the person whose it is."""

from collections import Counter
from dataclasses import replace

from bezime.data.clock import DAY_SECONDS
from bezime.data.ids import id_key
from bezime.errors import listed, naming
from bezime.progress import progress_bar
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.cells.dates import UndecidedDatesError
from bezime.readers.dispatch import read_file
from bezime.readers.file_names import NotDatesError, Owner, perhaps_parts
from bezime.readers.files import File
from bezime.readers.options import Reading
from bezime.readers.rows import DayRows, Rows, StampedRows


class _Renaming:
    """Gives a file's rows to its owner, if they have no id but the file's name."""

    def __init__(self, stem: str, owner: Owner) -> None:
        self.days: list[int] = []
        """The first and last day of each renamed part."""
        self.applied = False
        self._stem, self._ids = [id_key(stem)], [id_key(owner.subject)]

    def __call__(self, rows: Rows) -> Rows:
        if rows.ids != self._stem:
            return rows
        self.applied = True
        if rows.dated and len(rows.subjects):
            assert isinstance(rows, StampedRows | DayRows)
            days = rows.seconds // DAY_SECONDS if isinstance(rows, StampedRows) else rows.days
            self.days += [int(days.min()), int(days.max())]
        return replace(rows, ids=self._ids)


def read_files(files: list[File], owners: dict[int, Owner], gathering: Gathering, reading: Reading) -> None:
    """Add every file's rows to `gathering`, under its owner's id where `owners` has one."""
    named_for_subject: set[int] = set()
    renamed: set[int] = set()

    def read_one(position: int) -> None:
        file, owner = files[position], owners.get(position)
        renaming = _Renaming(file.stem, owner) if owner else None
        gathering.begin_file(position, renaming)
        read_file(file, gathering)
        if owner and renaming and renaming.applied:
            # A date in the file's name must agree with the rows' dates. Rows that have only day numbers cannot confirm
            # a month.
            if not (owner.fits(min(renaming.days), max(renaming.days)) if renaming.days else owner.month is None):
                raise NotDatesError
            renamed.add(position)
        elif gathering.file_ids == {id_key(file.stem)}:
            named_for_subject.add(position)
        bar.update(1)

    with progress_bar(len(files), "Reading files", shown=True) as bar:
        undecided = []
        for position in range(len(files)):
            try:
                read_one(position)
            except UndecidedDatesError:
                undecided.append(position)
        # By now a later file may have shown whether the day or the month comes first.
        for position in undecided:
            read_one(position)
    if renamed:
        examples = (f"{files[position].name} is subject {owners[position].subject}'s" for position in sorted(renamed))
        reading.note(
            "These files have no id column, so ids were made from their names, without dates and words such as "
            f"'steps'. Where that left nothing, the folder's name was used. So {listed(examples, 2)}. "
            "If that is wrong, give the files an id column."
        )
    _note_doubtful_names([files[position].stem for position in sorted(named_for_subject)], reading)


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
