"""Which column is which, and which row holds their names."""

import re
import unicodedata
from collections.abc import Sequence

from bezime.errors import InputError, listed, suggestion
from bezime.readers.cells.table import MISSING_WORDS, Table
from bezime.readers.options import Options, option

# Each role is a list of ranks: a name of an earlier rank wins, and two names of one rank are a question for the user.
Role = tuple[tuple[str, ...], ...]

_PEOPLE = ("subject", "participant", "person", "patient", "user", "respondent", "subj")
ID: Role = (
    ("id",),
    ("seqn", "pid", "eid", "sid", "ptid", "usubjid", *(f"{person}id" for person in _PEOPLE)),
    ("studyid", "recordid", *_PEOPLE, *(person + end for person in _PEOPLE for end in ("no", "number", "code"))),
)
TIME: Role = (
    ("localtime", "localtimestamp", "timestamplocal", "localdatetime", "datetimelocal"),
    ("timestamp", "datetime", "activityminute", "activityhour"),
    ("time", "timeofday", "clocktime", "clock"),
    ("starttime", "start"),
    ("minute", "min", "minuteofday"),
    ("hour",),
)
DATE: Role = (("date", "activitydate", "activityday", "calendardate"), ("day", "daynumber", "dayno", "studyday"))
WEEKDAY: Role = (("dow", "paxday"), ("weekday", "dayofweek"))
HOUR: Role = (("hour",),)
STEPS: Role = (("steps", "step", "stepcount", "stepcounts", "steptotal", "totalsteps", "nsteps", "paxstep"),)
COUNTS: Role = (
    ("axis1", "verticalaxis", "vertical", "paxinten"),
    ("counts", "count", "activitycounts", "activitycount", "cpm", "activity"),
)
_KNOWN = {name for role in (ID, TIME, DATE, WEEKDAY, STEPS, COUNTS) for rank in role for name in rank}
_OTHER_MEASURES = ("wear", "kcal", "calories", "mets", "enmo", "mims")

HEADER_ROWS = 100


def plain_name(name: str) -> str:
    """'Step_Count (n)' as 'stepcount'."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", unicodedata.normalize("NFKC", name[:200]).casefold())


def has_role(name: str, *roles: Role) -> bool:
    return any(plain_name(name) in rank for role in roles for rank in role)


def find_column(table: Table, role: Role, option_name: str | None = None) -> int | None:
    """The column that the option names, or else the one whose name fits the role."""
    given = getattr(table.reading.options, option_name) if option_name else None
    names = [plain_name(name) for name in table.names]
    if given is not None:
        role = {"steps": STEPS, "counts": COUNTS}.get(plain_name(given), ()) if option_name == "value" else ()
    ranks = [[index for index, name in enumerate(names) if name in rank] for rank in role]
    if given is not None:
        exact = [index for index, name in enumerate(table.names) if name == given.strip()]
        ranks = [exact, [index for index, name in enumerate(names) if name and name == plain_name(given)], *ranks]
    for found in filter(None, ranks):
        if len(found) > 1 and option_name:
            rivals = [table.names[index] for index in found]
            remedy = "Rename one" if len(set(rivals)) == 1 else f"Choose with {option(option_name, rivals[0])}"
            raise InputError(f"{table.name} has columns {listed(map(repr, rivals))}; either could be meant. {remedy}.")
        return found[0]
    if given is not None:
        raise InputError(f"{table.name} has no column {given!r}. {suggestion(given, filter(None, table.names))}")
    return None


def measure_named(name: str) -> str | None:
    """'steps' or 'counts' for the names they go by."""
    return "steps" if has_role(name, STEPS) else "counts" if has_role(name, COUNTS) else None


def measure_in_file_name(stem: str) -> str:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem).lower())
    if "step" in words:
        return "steps"
    return next((measure for measure in ("steps", "counts", *_OTHER_MEASURES) if measure in words), "steps")


def known_names(row: Sequence[str], options: Options) -> int:
    given = filter(None, (options.id_column, options.time_column, options.date_column, options.value))
    names = {plain_name(cell) for cell in set(row) if re.search(r"[^\W\d]", cell)}
    return len(names & (_KNOWN | {plain_name(name) for name in given}))


def find_header(rows: Sequence[Sequence[str]], options: Options) -> int:
    """Which of a table's first rows names its columns: titles are narrower, and data have fewer words."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    widest = max(filled)

    def likeness(index: int) -> tuple[int, int]:
        if 2 * filled[index] <= widest:
            return -1, 0
        cells = {cell.strip() for cell in rows[index]}.difference(MISSING_WORDS)
        words = [cell for cell in cells if re.match(r'"?[^\W\d]', cell)]
        known = known_names(words, options) + any(plain_name(word) in ("id", "seqn") for word in words)
        # Unless it is the id's, one name proves little: 'patient' is also a category, and 'Date:' a line of a title.
        return known if known > 1 else 0, len(words) + known

    return max(range(len(rows)), key=likeness)


def tidy_name(name: object) -> str:
    return str(name).replace("\ufeff", "").strip().strip('"').strip()
