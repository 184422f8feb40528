"""Keeping code out of a report's prose: its readers are not all the person who ran the analysis."""

import re

CODE = re.compile(
    r"^[^~]+ ~ .+$"
    r"|(?<![\w-])--[a-z][a-z-]+"
    r"|\b(?:bezime|activity|fit)\.[a-z_.]*[a-z](?:\(\))?"
    r"|\b\w+(?:\((?:\w+=)?\)|=(?!=)(?:'[\w-]+'|\w+)?)"
    r"|\b(?:n_basis|max_iter|mask_nonwear|nonwear_as_zero|sum_epochs|target_accept)\b"
)
"""A formula on a line of its own, a flag, a call, or an option."""

_QUOTED = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)""")
_OPERATORS = {
    r"\s*>=\s*": " ≥ ",
    r"\s*<=\s*": " ≤ ",
    r"\s*==\s*": " = ",
    r"\s*!=\s*": " ≠ ",
    r"\s*&&?\s*": " and ",
    r"\s*\|\|?\s*": " or ",
    r"\s*%in%\s*c?": " among ",
    r"[!~]\s*": "not ",
}


def split_remedy(notice: str) -> tuple[str, str]:
    """What is wrong, and the rest from the first later clause that has code in it."""
    clauses = re.split(r"(?<=[.;]) ", notice)
    first = next((index for index, it in enumerate(clauses) if index and CODE.search(it)), len(clauses))
    problem, remedy = " ".join(clauses[:first]), " ".join(clauses[first:])
    return (f"{problem[:-1]}." if problem.endswith(";") else problem), remedy


def condition_in_words(condition: str) -> str:
    """Such as "age ≥ 40 and sex = Female"."""
    pieces = _QUOTED.split(condition)
    for pattern, words in _OPERATORS.items():
        pieces[::2] = [re.sub(pattern, words, piece) for piece in pieces[::2]]
    pieces[1::2] = [piece[1:-1] for piece in pieces[1::2]]
    return "".join(pieces)
