"""List every command and flag on the page of the command line, from the program's own declarations."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any, NamedTuple, get_args

# The help's own wording is used, so that the page says what `--help` does.
from bezime.cli.commands import help_of, usage_of
from bezime.cli.declaring import flag_name, options_of
from bezime.cli.forms import form_of
from bezime.cli.main import COMMANDS

PLACEHOLDER = "<!-- commands -->"

# Click's mark for a paragraph that it must not rewrap, and the heading that follows it.
EXAMPLES = "\b\nExamples:\n"


class Entry(NamedTuple):
    heading: str
    """Empty in a command whose options have no groups."""
    usage: str
    help: str
    is_required: bool


def declared_entries(declared: type) -> Iterator[Entry]:
    for option in options_of(declared).values():
        needs = " or ".join(map(flag_name, option.flag.needs))
        text = f"{help_of(option)} Only with {needs}." if needs else help_of(option)
        yield Entry(option.heading, usage_of(option), text, option.is_required)


def plain_entries(command: Callable[..., None]) -> Iterator[Entry]:
    """Those of a command with so few options that they are its function's parameters."""
    for name, parameter in inspect.signature(command).parameters.items():
        kind, option = get_args(parameter.annotation)
        is_required = parameter.default is parameter.empty
        default = "" if is_required or parameter.default is None else f" [default: {parameter.default}]"
        yield Entry("", f"{flag_name(name)} {option.metavar or metavar_of(kind)}", option.help + default, is_required)


def metavar_of(kind: Any) -> str:
    """The word for one value of a type such as `list[int] | None`."""
    return metavar_of(get_args(kind)[0]) if get_args(kind) else form_of(kind).metavar


def to_markdown(text: str) -> str:
    """Set flags and quoted text as code, and make a sentence of "[default: ...]"."""
    text = re.sub(r"\[default: (.*?)\]", r"*Default:* \1.", text)
    return re.sub(r'--[a-z][\w-]*|".*?"', r"`\g<0>`", text)


def section(name: str, docstring: str, entries: list[Entry]) -> Iterator[str]:
    """The paragraphs about one command."""
    description, _, examples = docstring.partition(EXAMPLES)
    required = [entry.usage for entry in entries if entry.is_required]
    yield f"## bezime {name}"
    yield f"```text\n{' '.join(['bezime', name, *required, '[OPTIONS]'])}\n```"
    yield to_markdown(description.strip())
    if examples:
        yield f"```sh\n{textwrap.dedent(examples)}\n```"
    for heading, group in groupby(entries, lambda entry: entry.heading):
        if heading:
            # A remark in brackets would crowd the table of contents.
            title, _, remark = heading.removesuffix(")").partition(" (")
            yield f"### {title}"
            if remark:
                yield to_markdown(f"({remark}.)")
        for entry in group:
            yield f"`{entry.usage}`\n:   {to_markdown(entry.help)}{' *Required.*' if entry.is_required else ''}"


def commands() -> str:
    paragraphs: list[str] = []
    for function, declared in COMMANDS.items():
        entries = declared_entries(declared) if declared else plain_entries(function)
        paragraphs += section(function.__name__, inspect.getdoc(function), list(entries))
    return "\n\n".join(paragraphs)


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace(PLACEHOLDER, commands()) if PLACEHOLDER in markdown else markdown
