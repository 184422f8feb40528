"""How a command's options are declared: once, as the fields of dataclasses.

Each dataclass is a group, and the first line of its docstring is the group's heading. A command's options are a class
that inherits its groups, in the order in which they are shown. The flags, the help, the keys of a configuration file
and the checksums of inputs all follow from the fields, so a new option is one line:

    labels: Annotated[dict[str, str] | None, Flag("Names and units for the figures.")] = None
"""

import inspect
from dataclasses import KW_ONLY, MISSING, dataclass
from pathlib import Path
from typing import Any, NamedTuple, get_args

from bezime.cli.forms import Form, form_of
from bezime.errors import InputError


@dataclass(frozen=True)
class Flag:
    help: str
    metavar: str | None = None
    _: KW_ONLY
    form: Form | None = None
    """By default, that of the field's type."""
    needs: tuple[str, ...] = ()
    """The option does nothing without one of these."""
    positional: bool = False
    recorded: bool = True
    """Whether it belongs in the file that repeats a run."""


class Option(NamedTuple):
    """A field, with all that was declared of it."""

    name: str
    heading: str
    default: Any
    form: Form
    flag: Flag

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    @property
    def spelling(self) -> str:
        """As on the command line."""
        return self.name.upper() if self.flag.positional else flag_name(self.name)

    def has_effect(self, values: dict[str, Any]) -> bool:
        return not self.flag.needs or any(values.get(name) for name in self.flag.needs)

    def inputs(self, value: Any) -> dict[str, Path]:
        """The files that a value names for reading, by labels such as "subjects" and "join 2"."""
        named = {} if value is None else self.form.inputs(value)
        return {f"{self.name} {label}".strip(): path for label, path in named.items()}


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def options_of(declared: type) -> dict[str, Option]:
    """By name, in the order of the help."""
    options: dict[str, Option] = {}
    for group in declared.__mro__:
        for name, annotation in inspect.get_annotations(group).items():
            kind, flag = get_args(annotation)
            heading = str(group.__doc__).splitlines()[0].removesuffix(".")
            option = Option(name, heading, getattr(group, name, MISSING), flag.form or form_of(kind), flag)
            # A subclass may declare an option again, with its own default and help. It stays in its group.
            options[name] = options.pop(name, option)._replace(heading=heading)
    return options


def require_effect(options: object) -> None:
    """Refuse an option that was given without any of those that it `needs`."""
    values = vars(options)
    for name, option in options_of(type(options)).items():
        if values[name] != option.default and not option.has_effect(values):
            flag = flag_name(f"no_{name}" if values[name] is False else name)
            raise InputError(
                f"{flag} does nothing without {flag_name(option.flag.needs[0])}. Add that, or leave {flag} out."
            )


def given(options: object, *names: str) -> dict[str, Any]:
    """Those of the named options that have a value, as keyword arguments."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}
