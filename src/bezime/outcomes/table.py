"""The table of outcomes, by the names that `outcome=` takes and that saved fits hold."""

from dataclasses import fields
from typing import Any

from bezime.errors import InputError, listed, require_choice
from bezime.outcomes.mean import Mean
from bezime.outcomes.outcome import Outcome
from bezime.outcomes.quantile import Quantile

OUTCOMES: dict[str, type[Outcome]] = {
    "quantile": Quantile,
    "mean": Mean,
}


def make_outcome(name: str, /, **options: Any) -> Outcome:
    """An option of None was not given. One that belongs to another outcome is refused, not ignored."""
    require_choice("outcome", name, OUTCOMES)
    given = {option: value for option, value in options.items() if value is not None}
    own = {field.name for field in fields(OUTCOMES[name])}
    if foreign := [option for option in given if option not in own]:
        raise InputError(
            f"outcome={name!r} has no use for {listed(foreign)}, as it models the {OUTCOMES[name].target} alone. "
            f"Leave {'that' if len(foreign) == 1 else 'those'} out."
        )
    return OUTCOMES[name].from_options(**given)


def name_of(outcome: Outcome) -> str:
    return next(name for name, kind in OUTCOMES.items() if type(outcome) is kind)
