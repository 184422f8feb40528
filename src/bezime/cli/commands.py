"""From declared options to a command of Typer's, whose help shows them in groups."""

import inspect
from collections.abc import Callable
from itertools import groupby
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bezime.cli.config import complete
from bezime.cli.declaring import Option, flag_name, options_of


def with_flags(command: Callable[..., None], declared: type) -> Callable[..., None]:
    """A function with a parameter for each option, as Typer wants, which calls `command` with the options as one."""
    options = options_of(declared)

    def run(**typed: Any) -> None:
        values = {
            name: options[name].form.from_flag(value, options[name].spelling)
            for name, value in typed.items()
            if value is not None
        }
        command(complete(declared, values))

    # None stands for a flag that was not given, and so leaves room for a configuration file's value.
    run.__annotations__ = {name: _for_typer(option) for name, option in options.items()}
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in run.__annotations__.items()
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    return run


def _for_typer(option: Option) -> Any:
    kind = option.form.flag_type
    if option.flag.positional:
        return Annotated[kind | None, typer.Argument()]
    # Every switch has an opposite, with which to override a file.
    opposite = f"/{_opposite(option)}" if kind is bool else ""
    return Annotated[kind | None, typer.Option(option.spelling + opposite)]


def grouped_help(declared: type) -> type[TyperCommand]:
    """Typer groups options only in Rich's boxes, which are slow to import and hard to read in a pipe."""
    options = options_of(declared).values()

    class Grouped(TyperCommand):
        def collect_usage_pieces(self, ctx: Any) -> list[str]:
            return [*(usage_of(option) for option in options if option.is_required), "[OPTIONS]"]

        def format_options(self, ctx: Any, formatter: Any) -> None:
            for heading, group in groupby(options, lambda option: option.heading):
                with formatter.section(heading):
                    formatter.write_dl([(usage_of(option), help_of(option)) for option in group], col_max=24)

    return Grouped


def _opposite(option: Option) -> str:
    return flag_name(f"no_{option.name}")


def usage_of(option: Option) -> str:
    if option.flag.positional:
        return option.spelling + ("..." if option.form.flag_type == list[str] else "")
    if option.form.flag_type is bool:
        return option.spelling if option.default is False else f"{option.spelling} / {_opposite(option)}"
    return f"{option.spelling} {option.flag.metavar or option.form.metavar}"


def help_of(option: Option) -> str:
    sentences = [option.flag.help]
    if option.form.flag_type == list[str] and not option.flag.positional:
        sentences.append("May be repeated.")
    if not (option.is_required or option.default is None or option.default is False):
        sentences.append(f"[default: {'on' if option.default is True else option.default}]")
    return " ".join(sentences)
