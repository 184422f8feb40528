"""The activity of a fit as the user gives it: one, or several by name."""

from collections.abc import Mapping
from typing import Any

from bezime.data.activity import selection_of
from bezime.data.selection import Selection
from bezime.errors import InputError, listed

_EXAMPLE = "{'weekdays': activity.only('weekdays'), 'weekends': activity.only('weekends')}"


def by_name(given: object) -> dict[str, Any]:
    """One that is given alone has an empty name."""
    if not isinstance(given, Mapping):
        return {"": given}
    if not given or not all(isinstance(name, str) and name.strip() for name in given):
        raise InputError(f"Several curves are given by name, as in {_EXAMPLE}.")
    return dict(given)


def selections_for(names: tuple[str, ...], given: object, complaint: str | None = None) -> tuple[Selection, ...]:
    """In the order of a fit's activities, which have these `names`."""
    named = by_name(given)
    if len(names) == len(named) == 1 and "" in named:
        return (selection_of(given, complaint),)
    if set(named) != set(names):
        expected = f"a dict with an Activity for each of {listed(map(repr, names))}" if any(names) else "one Activity"
        raise InputError(f"This fit takes {expected}, as it was given.")
    return tuple(selection_of(named[name], complaint) for name in names)
