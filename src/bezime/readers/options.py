"""What the caller asked of a reader, and what the reader has to say in return."""

import numbers
import shlex
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

from bezime.data.clock import DAY_SECONDS
from bezime.errors import InputError, listed, require_choice, require_whole

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MAX_GIGABYTES = 8.0
# Real tables of activity pack about 10 to 1, and fill most of their array. Bombs and stray rows give far more.
PLAUSIBLE_GROWTH = 50


def option(name: str, example: object = ...) -> str:
    """An option as both Python and the command line spell it."""
    flag = "--" + name.replace("_", "-")
    if example is ...:
        return f"{name}= ({flag})"
    return f"{name}={example!r} ({flag} {shlex.quote(str(example))})"


@dataclass(frozen=True)
class Options:
    """The options of `read` and `read_subjects`, which document them."""

    value: str | None = None
    id_column: str | None = None
    time_column: str | None = None
    date_column: str | None = None
    measure: str | None = None
    date_order: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    epoch_seconds: int | None = None
    keep_negative: bool = False
    max_gigabytes: float = MAX_GIGABYTES

    def __post_init__(self) -> None:
        for name in ("value", "id_column", "time_column", "date_column", "measure", "time_zone", "encoding", "sheet"):
            if not isinstance(given := getattr(self, name), str | None):
                raise InputError(f"{option(name)} takes a name, not {given!r}.")
        if self.date_order is not None:
            require_choice("date_order", self.date_order, DATE_ORDERS)
        if self.time_zone is not None:
            try:
                zoneinfo.ZoneInfo(self.time_zone)
            except (LookupError, ValueError, OSError):
                raise InputError(
                    f"There is no time zone {self.time_zone!r}. Name a region and its city, as in 'America/New_York'."
                ) from None
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, (".", ","))
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"There is no encoding {self.encoding!r}. Try 'utf-8' or 'cp1252'.") from None
        if self.epoch_seconds is not None:
            epoch = require_whole("epoch_seconds", self.epoch_seconds, 1)
            if DAY_SECONDS % epoch or epoch == DAY_SECONDS:
                raise InputError(f"epoch_seconds must divide the day into equal parts, as 60 does; {epoch} does not.")
        if not isinstance(self.max_gigabytes, numbers.Real) or not self.max_gigabytes > 0:
            raise InputError(f"max_gigabytes must be a positive number, not {self.max_gigabytes!r}.")

    @property
    def max_bytes(self) -> float:
        return self.max_gigabytes * 1e9

    def require_room(self, size: float, what: str, source_size: float = 0) -> None:
        """What is never in memory whole gives its `source_size`, and may outgrow the limit in step with that."""
        if size > max(self.max_bytes, PLAUSIBLE_GROWTH * source_size):
            raise InputError(
                f"{what} would take {size / 1e9:.3g} GB, over the limit of {self.max_gigabytes:g} GB. "
                f"If the data really are that large, raise {option('max_gigabytes')}."
            )


@dataclass
class Reading:
    """The state that the files of one call share."""

    options: Options
    synonyms: Mapping[str, str]
    """From devices' column names to the ordinary names that they stand for, both as `plain_name` spells them."""
    date_orders: set[str] = field(default_factory=set)
    """The orders that files have shown their dates to be in, for a file that cannot show its own."""
    used_time_zone: bool = False
    negative: int = 0
    saturated: int = 0
    notes: dict[str, dict[str, None]] = field(default_factory=dict)
    """The words of each notice, with the files that it is about."""

    def note(self, text: str, where: str | None = None) -> None:
        """Keep a notice. The same words about a thousand files make one notice."""
        places = self.notes.setdefault(text, {})
        if where:
            places[where] = None

    def trial(self) -> "Reading":
        """A state for an attempt that may be given up. It counts for nothing until it is adopted."""
        return Reading(self.options, self.synonyms, set(self.date_orders))

    def adopt(self, trial: "Reading") -> None:
        self.date_orders |= trial.date_orders
        self.used_time_zone |= trial.used_time_zone
        self.negative += trial.negative
        self.saturated += trial.saturated
        for text, places in trial.notes.items():
            self.notes.setdefault(text, {}).update(places)

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(f"{listed(places, 3)}: {text}" if places else text for text, places in self.notes.items())
