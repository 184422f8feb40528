"""The forms that an option's value takes: as a flag's text, in a TOML file, and in the program.

Most options get their form from their type, by `form_of`. A few have a notation of their own, in `notations.py`.
"""

import datetime
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args

from bezime.cli.paths import located, spelt
from bezime.errors import InputError

Value = TypeVar("Value")


class WrongValueError(Exception):
    """A value in a TOML file does not have its option's form. It may carry a sentence of advice."""


class Form:
    """Text, which is the same everywhere. The other forms override what differs."""

    flag_type: Any = str
    """What Typer makes of the flag. A list means that the flag may be repeated."""
    metavar = "TEXT"
    expected = "text in quotes"
    """What a TOML file must hold, in the words of an error."""

    def from_flag(self, given: Any, flag: str) -> Any:
        return given

    def from_toml(self, value: Any, folder: Path) -> Any:
        """`folder` is where the file lies."""
        return require(value, str)

    def to_toml(self, value: Any, folder: Path) -> Any:
        return value

    def inputs(self, value: Any) -> dict[str, Path]:
        """The files that the value names for reading, by a label that tells them apart."""
        return {}


class Switch(Form):
    flag_type, metavar, expected = bool, "", "true or false, without quotes"

    def from_toml(self, value: Any, folder: Path) -> bool:
        return require(value, bool)


class Whole(Form):
    flag_type, metavar, expected = int, "N", "a whole number, without quotes"

    def from_toml(self, value: Any, folder: Path) -> int:
        return require(value, int)


class Number(Form):
    flag_type: Any = float
    metavar, expected = "NUMBER", "a number, without quotes"

    def from_toml(self, value: Any, folder: Path) -> float:
        return number(value)


class NumberList(Form):
    metavar, expected = "A,B,...", "a list of numbers, such as [0.25, 0.5]"

    def from_flag(self, given: str, flag: str) -> list[float]:
        try:
            return [float(part) for part in given.split(",")]
        except ValueError:
            raise InputError(f"{flag} takes numbers between commas, as in 0.25,0.5,0.85; got {given!r}.") from None

    def from_toml(self, value: Any, folder: Path) -> list[float]:
        return [number(item) for item in as_list(value)]


class Place(Form):
    """A path that is not one of the data, and so has no checksum."""

    metavar, expected = "FILE", 'a path in quotes, such as "data/steps.csv"'

    def from_flag(self, given: str, flag: str) -> Any:
        return Path(given)

    def from_toml(self, value: Any, folder: Path) -> Any:
        if not require(value, str):
            raise WrongValueError
        if any(character < " " for character in value):
            raise WrongValueError("Between double quotes, \\t is a tab and \\n a new line. Write / in place of \\.")
        return located(value, folder)

    def to_toml(self, value: Any, folder: Path) -> str:
        return spelt(value, folder)


class DataFile(Place):
    """A file or folder of data."""

    def from_flag(self, given: str, flag: str) -> Any:
        # The readers expand ~, where a shell has not.
        return located(given, Path()) if given.startswith("~") else Path(given)

    def inputs(self, value: Any) -> dict[str, Path]:
        return {"": value}


FILE = DataFile()


class Files(Form):
    flag_type, metavar, expected = list[str], "FILE", 'a list of paths, such as ["deaths.csv"]'

    def from_flag(self, given: list[str], flag: str) -> list[Path]:
        return [FILE.from_flag(text, flag) for text in given]

    def from_toml(self, value: Any, folder: Path) -> list[Path]:
        return [FILE.from_toml(item, folder) for item in as_list(value)]

    def to_toml(self, value: list[Path], folder: Path) -> list[str]:
        return [spelt(path, folder) for path in value]

    def inputs(self, value: list[Path]) -> dict[str, Path]:
        return {str(place): path for place, path in enumerate(value, 1)}


class Texts(Form):
    flag_type, expected = list[str], "a list of texts in quotes"

    def from_toml(self, value: Any, folder: Path) -> list[str]:
        return [require(item, str) for item in as_list(value)]


class NamedValues(Form):
    """NAME=VALUE, repeated: a value for each name."""

    flag_type, metavar, expected = list[str], "NAME=TEXT", 'a table, such as { name = "text" }'

    def from_flag(self, given: list[str], flag: str) -> dict[str, str]:
        table: dict[str, str] = {}
        for text in given:
            name, equals, value = text.partition("=")
            if not (name.strip() and equals):
                raise InputError(f"{flag} takes a name and its value, as in NAME=TEXT; got {text!r}.")
            if name.strip() in table:
                raise InputError(f"{flag} is given twice for {name.strip()!r}. Keep one.")
            table[name.strip()] = value
        return table

    def from_toml(self, value: Any, folder: Path) -> dict[str, str]:
        return {name: as_text(item) for name, item in require(value, dict).items()}


_BY_TYPE: dict[Any, Form] = {
    str: Form(),
    bool: Switch(),
    int: Whole(),
    float: Number(),
    Path: FILE,
    list[float]: NumberList(),
    list[Path]: Files(),
    list[str]: Texts(),
    dict[str, str]: NamedValues(),
}


def form_of(annotation: Any) -> Form:
    """The form of an option of this type, which may also allow None."""
    if isinstance(annotation, UnionType):
        (annotation,) = set(get_args(annotation)) - {NoneType}
    return _BY_TYPE[annotation]


def require(value: Any, kind: type[Value]) -> Value:
    # Not isinstance, for which true would be a whole number.
    if type(value) is not kind:
        raise WrongValueError
    return value


def number(value: Any) -> float:
    if type(value) not in (int, float):
        raise WrongValueError
    # By way of text, so that a whole number too large for a float is infinite, as it is in a flag.
    return float(str(value))


def as_list(value: Any) -> list[Any]:
    """A single value may stand for a list of one."""
    return value if isinstance(value, list) else [value]


def as_text(value: Any) -> str:
    """A single value, as it would be typed after a flag."""
    if isinstance(value, list | dict):
        raise WrongValueError
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).lower() if isinstance(value, bool) else str(value)
