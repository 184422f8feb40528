"""A fit's notices as a report shows them: the cautions apart from the rest, and nobody named unless that is asked."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from bezime.data.visits import person_of
from bezime.errors import CAUTION, IDS

# A reader's notice can tell whose data it is about by a date, or by the name of a file or a folder. Whatever such a
# name looks like, `Reading.notices` puts a colon and a new sentence after it.
_DATE_OR_FILE = re.compile(
    r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}|\S\.[A-Za-z]\w{1,7}\b|\w[/\\]\w|: [^a-z]|\bSkipped\b"
)


class Notices(NamedTuple):
    cautions: tuple[str, ...]
    """Those that could change the conclusion."""
    others: tuple[str, ...]
    withheld: int = 0
    """How many more there are, which may name a person."""


def sort_notices(notices: Iterable[str], ids: Iterable[object], show_subjects: bool) -> Notices:
    """`ids` are those of everyone who was given, analysed or not."""
    distinct = list(dict.fromkeys(notices))
    cautions = [notice.removeprefix(CAUTION) for notice in distinct if notice.startswith(CAUTION)]
    others = [notice for notice in distinct if not notice.startswith(CAUTION)]
    if show_subjects:
        return Notices(tuple(cautions), tuple(others))
    names = {name for subject in map(str, ids) for name in (subject, person_of(subject)) if name}
    shown = [_without_ids(notice) for notice in others if not _may_name(notice, names)]
    return Notices(tuple(map(_without_ids, cautions)), tuple(shown), len(others) - len(shown))


def _without_ids(notice: str) -> str:
    return notice.partition(IDS)[0]


def _may_name(notice: str, names: set[str]) -> bool:
    """Whether anyone may be named outside the sentence that is meant for ids. In doubt they may."""
    if _DATE_OR_FILE.search(_without_ids(notice)):
        return True
    if IDS in notice:
        return False
    # An id counts only as a whole word, and not as part of a number such as 31,402 or 0.25.
    whole = r"(?<![^\W_])(?<!\d[,.:]){}(?![^\W_]|[,.:]\d|%)"
    return any(re.search(whole.format(re.escape(name)), notice) for name in names if name in notice)
