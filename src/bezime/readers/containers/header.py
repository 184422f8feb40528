"""Which row of a sheet or a text file holds the column names."""

import re
from collections.abc import Sequence

from bezime.readers.cells.names import COUNTS, DATE, ID, STEPS, TIME, WEEKDAY, has_role, plain_name
from bezime.readers.cells.table import MISSING_WORDS
from bezime.readers.options import Reading

HEADER_ROWS = 100

_BEGINS_WITH_DIGIT = re.compile(r'\s*"?[+-]?\d')
_BEGINS_WITH_LETTER = re.compile(r'"?[^\W\d]')
_DIGITS = re.compile(r"\d+")
_ORDINARY_NAMES = {name for role in (ID, TIME, DATE, WEEKDAY, STEPS, COUNTS) for rank in role for name in rank}


def known_names(row: Sequence[str], reading: Reading) -> int:
    """How many different names in the row are ordinary ones, a device's own, or given in an option."""
    options = reading.options
    given = filter(None, (options.id_column, options.time_column, options.date_column, options.value))
    names = {plain_name(cell) for cell in set(row) if re.search(r"[^\W\d]", cell)}
    return len(names & {*_ORDINARY_NAMES, *reading.synonyms, *map(plain_name, given)})


def find_header(rows: Sequence[Sequence[str]], reading: Reading) -> int:
    """Which of a table's first rows names its columns: titles are narrower, and data have fewer words."""
    filled = [sum(map(bool, map(str.strip, row))) for row in rows]
    widest = max(filled)

    all_words = (
        index
        for index, row in enumerate(rows)
        if filled[index] >= widest - 1 and not any(map(_BEGINS_WITH_DIGIT.match, row))
    )
    first_of_words = next(all_words, len(rows))

    def is_data(index: int) -> bool:
        """Whether a row is data despite words such as 'steps': it has numbers where a neighbouring row has too."""
        if index <= first_of_words:
            return False
        neighbours = (rows[other] for other in (index - 1, index + 1) if first_of_words < other < len(rows))
        return any(any(map(_are_numbered_alike, rows[index], neighbour)) for neighbour in neighbours)

    def likeness(index: int) -> tuple[int, int]:
        """How much a row looks like column names, as a key to sort by."""
        if 2 * filled[index] <= widest:
            return -1, 0
        words = [cell for cell in set(map(str.strip, rows[index])) if _BEGINS_WITH_LETTER.match(cell)]
        words = [word for word in words if word not in MISSING_WORDS]
        if not words:
            return 0, 0
        names_ids = any(_surely_names_ids(word, reading) for word in words)
        if not names_ids and is_data(index):
            return 0, 0
        known = known_names(words, reading) + names_ids
        # Unless it is the id's, one name proves little: 'patient' is also a category, and 'Date:' a line of a title.
        return known if known > 1 else 0, len(words) + known

    return max(range(len(rows)), key=likeness)


def _are_numbered_alike(cell: str, other: str) -> bool:
    """Whether both cells are numbers or dates, or differ only in their digits, as P1 and P2 do."""
    if _BEGINS_WITH_DIGIT.match(cell):
        return bool(_BEGINS_WITH_DIGIT.match(other))
    return cell != other and _DIGITS.sub("0", cell) == _DIGITS.sub("0", other)


def _surely_names_ids(word: str, reading: Reading) -> bool:
    """Whether it is 'id' or a device's own name for ids, neither of which turns up in a title or as a category."""
    name = plain_name(word)
    return name == "id" or (name in reading.synonyms and has_role(word, reading, ID))


def tidy_name(name: object) -> str:
    return str(name).replace("\ufeff", "").strip().strip('"').strip()
