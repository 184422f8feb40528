"""A long list of small files, read ahead in helper processes.

What one file shows, such as the order of day and month, can change how later ones are read. So a helper's rows are
taken only if it knew all that is known by that file's turn. The caller reads any other file itself.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from bezime.processes import Helper, can_help
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.dispatch import read_file
from bezime.readers.files import File
from bezime.readers.options import Options, Reading
from bezime.readers.registry import has_only_own_formats
from bezime.readers.rows import Rows
from bezime.threads import MOST_THREADS, cores, in_threads

KnownAs = Callable[[str], tuple[str, ...]] | None
# A helper takes as long to start as a few hundred files take to read.
FEWEST_FILES, _FILES_AT_ONCE = 500, 16
# A helper's files are all in memory at once, so it leaves any that is larger than this.
_MOST_BYTES = 2**22
# In a helper: what all the files share.
_SHARED: list[Reading] = []


class _Knowledge(NamedTuple):
    """What earlier files have shown."""

    date_orders: set[str]
    sources: dict[Any, int]
    namesakes: dict[Path, tuple[str, str]]

    @classmethod
    def of(cls, reading: Reading) -> "_Knowledge":
        return cls(set(reading.date_orders), dict(reading.sources), dict(reading.namesakes))

    def given_to(self, reading: Reading, known_as: KnownAs) -> Reading:
        return replace(reading.trial(), known_as=known_as, **_Knowledge.of(self)._asdict())  # type: ignore[arg-type]


class ReadAhead(NamedTuple):
    """One file, as a helper read it."""

    parts: list[Rows]
    trial: Reading
    knowledge: _Knowledge

    def add_to(self, gathering: Gathering, file: File) -> bool:
        """Unless something has been learnt since."""
        reading = file.reading
        if self.knowledge != _Knowledge(reading.date_orders, reading.sources, reading.namesakes):
            return False
        reading.adopt(self.trial)
        # A place is wanted only for a message, so the file is then read again.
        again = partial(_read_alone, file.name, reading, self.knowledge, reading.known_as)
        gathering.add([replace(part, place=partial(_place, again, it)) for it, part in enumerate(self.parts)])
        return True


def read_ahead(
    files: list[File], reading: Reading, known_as: Callable[[int], KnownAs]
) -> Generator[ReadAhead | None, None, None]:
    """An entry for each file, which is None if the caller has to read it."""
    # A helper knows only the library's own formats, and cannot open an archive's members.
    if sum(type(it) is File for it in files) < FEWEST_FILES or not (has_only_own_formats() and can_help()):
        yield from repeat(None, len(files))
        return

    def ask(batch: tuple[_Knowledge, list[Any]]) -> list[ReadAhead | None]:
        helper = idle.get()
        helper.ask(_read_some, *batch)
        answer = helper.answer()
        idle.put(helper)
        if answer is None or answer[1]:
            return [None] * len(batch[1])
        return [found and ReadAhead(found[0], found[1], batch[0]) for found in answer[0]]

    def batch(first: int) -> tuple[_Knowledge, list[Any]]:
        positions = range(len(files))[first : first + _FILES_AT_ONCE]
        return _Knowledge.of(reading), [type(files[it]) is File and (files[it].name, known_as(it)) for it in positions]

    with ExitStack() as stack:
        idle = SimpleQueue[Helper]()
        answers = stack.enter_context(closing(in_threads(ask, map(batch, range(0, len(files), _FILES_AT_ONCE)))))
        helpers = [stack.enter_context(closing(Helper())) for _ in range(min(cores(), MOST_THREADS))]
        for helper in helpers:
            helper.ask(_remember, reading.trial())
        for helper in helpers:
            helper.answer()
            idle.put(helper)
        yield from chain.from_iterable(answers)


class _Collecting(Gathering):
    def __init__(self) -> None:
        self.parts: list[Rows] = []

    def add(self, parts: list[Rows]) -> None:
        self.parts += parts

    def move_to_disk(self) -> None:
        raise MemoryError("A file that is read in pieces is left to the caller.")


def _read_alone(name: str, shared: Reading, knowledge: _Knowledge, known_as: KnownAs) -> tuple[list[Rows], Reading]:
    file = File(Path(name), knowledge.given_to(shared, known_as))
    read_file(file, found := _Collecting())
    return found.parts, file.reading


def _place(again: Callable[[], tuple[list[Rows], Reading]], part: int, row: int) -> str:
    return again()[0][part].place(row)


def _remember(shared: Reading) -> None:
    _SHARED[:] = [shared]


def _read_some(knowledge: _Knowledge, files: Sequence[Any]) -> list[tuple[list[Rows], Reading] | None]:
    def read(name: str, known_as: KnownAs) -> tuple[list[Rows], Reading] | None:
        try:
            if not Path(name).is_file() or Path(name).stat().st_size > _MOST_BYTES:
                return None
            parts, trial = _read_alone(name, _SHARED[0], knowledge, known_as)
        except Exception:
            return None
        if (trial.sources, trial.namesakes) != knowledge[1:]:
            return None
        # Only what was found goes back.
        found = replace(trial, options=Options(), synonyms={}, sources={}, namesakes={}, people=set(), known_as=None)
        return [replace(part, place=str) for part in parts], found

    return [read(*file) if file else None for file in files]
