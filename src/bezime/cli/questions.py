"""What `bezime fit` is asked of a fit beyond its coefficients, parsed before any file is read."""

from typing import Any, NamedTuple, Self

from bezime.errors import InputError, require_choice

_CONTRAST = "--contrast takes an amount a day, as in 1000, or by hours, as in 08:00-12:00=1000,16:00-20:00=-1000"


class Questions(NamedTuple):
    contrasts: list[float | dict[str, float]]
    doses: list[float]
    reference: float | None
    hypotheses: list[str]
    describe: bool
    describe_by: str | None

    @classmethod
    def parse(cls, chosen: dict[str, Any]) -> Self:
        from bezime.inference.hypotheses import HYPOTHESES

        hypotheses = [name.strip() for text in chosen["hypothesis"] or () for name in text.split(",")]
        for name in hypotheses:
            require_choice("hypothesis", name, HYPOTHESES)
        contrasts = [_contrast(text) for text in chosen["contrast"] or ()]
        doses = [] if chosen["dose_response"] is None else _doses(chosen["dose_response"])
        describe = chosen["describe"] or chosen["describe_by"] is not None
        return cls(contrasts, doses, chosen["reference"], hypotheses, describe, chosen["describe_by"])


def _contrast(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = [part.split("=") for part in text.split(",")]
        change = {hours.strip(): float(amount) for hours, amount in pairs}
    except ValueError:
        raise InputError(f"{_CONTRAST}; got {text!r}.") from None
    if len(change) < len(pairs):
        raise InputError(f"--contrast {text} names the same hours twice. Give each time of day once.")
    return change


def _doses(text: str) -> list[float]:
    parts = [part.strip() for part in text.split(",")]
    try:
        # 8,000 would be the doses 8 and 0.
        if any(len(part) == 3 and part.startswith("0") and part.isdecimal() for part in parts):
            raise ValueError
        return [float(part) for part in parts]
    except ValueError:
        raise InputError(
            f"--dose-response takes daily totals between commas, with no others, as in 8000,12000; got {text!r}."
        ) from None
