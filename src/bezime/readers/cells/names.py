"""Which column is which, going by ordinary names. A device adds its own with `synonyms`, in its file."""

import functools
import re
import unicodedata

from bezime.errors import InputError, listed, suggestion
from bezime.readers.cells.table import Table
from bezime.readers.options import Reading, option

# Each role is a list of ranks: a name of an earlier rank wins, and two names of one rank are a question for the user.
Role = tuple[tuple[str, ...], ...]

_PEOPLE = ("subject", "participant", "person", "patient", "user", "respondent", "subj")
ID: Role = (
    ("id",),
    ("pid", "eid", "sid", "ptid", "usubjid", *(f"{person}id" for person in _PEOPLE)),
    ("studyid", "recordid", *_PEOPLE, *(person + end for person in _PEOPLE for end in ("no", "number", "code"))),
)
TIME: Role = (
    ("localtime", "localtimestamp", "timestamplocal", "localdatetime", "datetimelocal"),
    ("timestamp", "datetime"),
    ("time", "timeofday", "clocktime", "clock"),
    ("starttime", "start"),
    ("minute", "min", "minuteofday"),
    ("hour",),
)
DATE: Role = (("date", "calendardate"), ("day", "daynumber", "dayno", "studyday"))
WEEKDAY: Role = (("dow",), ("weekday", "dayofweek"))
HOUR: Role = (("hour",),)
STEPS: Role = (("steps", "step", "stepcount", "stepcounts", "totalsteps", "nsteps"),)
COUNTS: Role = (
    ("verticalaxis", "vertical"),
    ("counts", "count", "activitycounts", "activitycount", "cpm", "activity"),
)
_OTHER_MEASURES = ("wear", "kcal", "calories", "mets", "enmo", "mims")


# The same names come again in each piece of a table and each file of a folder.
@functools.lru_cache(maxsize=2**13)
def plain_name(name: str) -> str:
    """'Step_Count (n)' as 'stepcount'."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", unicodedata.normalize("NFKC", name[:200]).casefold())


def ordinary_name(name: str, reading: Reading) -> str:
    """The plain name, or if that is a device's own, the ordinary name that it stands for."""
    plain = plain_name(name)
    return reading.synonyms.get(plain, plain)


def has_role(name: str, reading: Reading, *roles: Role) -> bool:
    ordinary = ordinary_name(name, reading)
    return any(ordinary in rank for role in roles for rank in role)


def columns_with_role(table: Table, *roles: Role) -> list[int]:
    return [index for index, name in enumerate(table.names) if has_role(name, table.reading, *roles)]


def find_column(table: Table, role: Role, option_name: str | None = None) -> int | None:
    """The column that the option names, or else the one whose name fits the role."""
    given = getattr(table.reading.options, option_name) if option_name else None
    names = [plain_name(name) for name in table.names]
    if given is not None:
        role = {"steps": STEPS, "counts": COUNTS}.get(plain_name(given), ()) if option_name == "value" else ()
    ordinary = [table.reading.synonyms.get(name, name) for name in names]
    ranks = [[index for index, name in enumerate(ordinary) if name in rank] for rank in role]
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


def measure_named(name: str, reading: Reading) -> str | None:
    """'steps' or 'counts' for the names they go by."""
    return "steps" if has_role(name, reading, STEPS) else "counts" if has_role(name, reading, COUNTS) else None


def measure_in_file_name(stem: str) -> str:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem).lower())
    if "step" in words:
        return "steps"
    return next((measure for measure in ("steps", "counts", *_OTHER_MEASURES) if measure in words), "steps")
