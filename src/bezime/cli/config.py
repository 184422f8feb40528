"""Reading `--config`: a TOML file whose keys are the names of the flags."""

import codecs
import os
import re
import tomllib
from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bezime.cli.console import VerbatimError
from bezime.cli.declaring import Option, flag_name, options_of
from bezime.cli.forms import WrongValueError, as_text
from bezime.errors import InputError, listed, notify

Declared = TypeVar("Declared")

RECORD = "record"
"""The table in which a run notes its versions and checksums. It holds no options."""
_RECORD_PARTS = ("versions", "sha256")
_MOST_BYTES = 2**20
_NO_HEADINGS = "Options are not grouped in tables: remove the line [{}]."


class Config(NamedTuple):
    """A file that has been read."""

    path: Path
    values: dict[str, Any]
    versions: dict[str, str]
    checksums: dict[str, str]
    """These two are of the run that wrote the file. In one written by hand they are empty."""


def complete(declared: type[Declared], flags: dict[str, Any]) -> Declared:
    """A command's options: the flags that were given, then the values in any `--config`, then the defaults."""
    options, values = options_of(declared), flags
    if "config" in flags:
        config = read_config(flags["config"], options)
        values = _not_overridden(config, flags, options) | flags | {"config": config}
    if missing := [option for name, option in options.items() if option.is_required and name not in values]:
        remedy = "--help has an example."
        if "config" in flags:
            keys = listed(option.name for option in missing)
            remedy = f"Add {keys} to {flags['config']}, above any [table], or to the command line."
        raise VerbatimError(f"Missing {listed(option.spelling for option in missing)}. {remedy}")
    return declared(**values)


def read_config(path: Path, options: dict[str, Option]) -> Config:
    table = _parse(_text_of(path), path)
    versions, checksums = _record_in(table.pop(RECORD, {}), path, options)
    # A file that comes through a pipe lies in no folder.
    folder = path.parent if path.is_file() and path.parent != Path("/dev") else Path()
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in options or name == "config":
            raise VerbatimError(f"{path} has an unknown key, {key!r}. {_advice_on_key(name, value, options)}")
        if name in values:
            raise VerbatimError(f"{path} gives {name} twice, with - and with _. Keep one.")
        try:
            values[name] = options[name].form.from_toml(value, folder)
        except WrongValueError as error:
            advice = _NO_HEADINGS.format(key) if _is_heading(value, options) else error
            expected = options[name].form.expected
            raise VerbatimError(f"{path}: {key} must be {expected}; got {_shown(value)}. {advice}".strip()) from None
    return Config(path, values, versions, checksums)


def _not_overridden(config: Config, flags: dict[str, Any], options: dict[str, Option]) -> dict[str, Any]:
    kept, merged = {}, config.values | flags
    for name, value in config.values.items():
        option = options[name]
        if name in flags:
            continue
        if option.has_effect(config.values) and not option.has_effect(merged):
            # A flag such as --no-bayes takes with it the options that served only that.
            if value != option.default:
                notify(f"{name} in {config.path} is not used without {flag_name(option.flag.needs[0])}.")
            continue
        for file in option.inputs(value).values():
            if not os.path.exists(file):  # noqa: PTH110  Path.exists raises on a name that is too long.
                raise VerbatimError(
                    f"{config.path}: {name} leads to {file}, which does not exist. Paths start from the folder that "
                    f"holds {config.path.name}. Correct it there, or give {option.spelling} on the command line."
                )
        kept[name] = value
    return kept


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where it may not look.
            raise InputError(f"--config takes a file, such as {path / 'study.toml'}; {path} is a folder.") from None
        raise InputError(f"Cannot read --config {path}: {error.strerror}. Check the path.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path} is too large to be a file of options. --config takes one such as study.toml.")
    # Notepad may begin UTF-8 with a byte-order mark, and PowerShell's > writes UTF-16.
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text in UTF-8. Save it again with that encoding.") from None


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} has too many lists or tables inside one another. Check its brackets.") from None
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]).strip()
        raise VerbatimError(
            f"{path} is not valid TOML: {error}.\n  {line[:200]}\n{_advice_on_line(line, str(error))}"
        ) from None


def _advice_on_line(line: str, complaint: str) -> str:
    if re.search("overwrite|twice", complaint):
        return "A key may stand only once. For several values write a list, as in join = ['a.csv', 'b.csv']."
    if "\\" in line:
        return "Between double quotes, \\ begins an escape. In a path write / in its place, or use single quotes."
    if re.search("[“”‘’]", line):
        return 'Replace the curly quotes with straight ones (").'
    return 'Write key = value, with text in quotes and lists in brackets: by = "sex", screen = true, quantiles = [0.5].'


def _advice_on_key(name: str, value: Any, known: Collection[str]) -> str:
    if name == "config":
        return "One file cannot include another: copy that file's options into it."
    if _is_heading(value, known):
        return _NO_HEADINGS.format(name)
    if name.startswith("no_") and name[3:] in known:
        return f"Write {name[3:]} = false."
    if nearest := get_close_matches(name.lower(), known, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return "The keys are the flags that --help lists, without the leading dashes."


def _is_heading(value: Any, known: Collection[str]) -> bool:
    """Whether it is a table of options, as under a line such as [model]."""
    return isinstance(value, dict) and bool(value) and all(key.replace("-", "_") in known for key in value)


def _shown(value: Any) -> str:
    return (repr(value) if isinstance(value, str | list | dict) else as_text(value))[:200]


def _record_in(record: Any, path: Path, options: Collection[str]) -> list[dict[str, str]]:
    """The versions and the checksums. An option added at the end of the file lands here, and must not go unnoticed."""
    remedy = f"restore the [{RECORD}] tables or delete them: they serve only to check a repeat."
    if not isinstance(record, dict) or not all(isinstance(record.get(part, {}), dict) for part in _RECORD_PARTS):
        raise VerbatimError(f"{path}: {RECORD} is not as bezime wrote it. Please {remedy}")
    parts = [record.get(part, {}) for part in _RECORD_PARTS]
    strays = [key for key in record if key not in _RECORD_PARTS]
    strays += [key for key, text in parts[0].items() if key.replace("-", "_") in options or not isinstance(text, str)]
    strays += [key for key, text in parts[1].items() if not re.fullmatch("[0-9a-f]{64}|none: .*", str(text))]
    if strays:
        raise VerbatimError(
            f"{path}: {strays[0]} stands in the [{RECORD}] tables, but is no version or checksum. If it is an option, "
            f"move it to the top of the file. Otherwise {remedy}"
        )
    return parts
