"""The `bezime` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import io
import sys
from typing import Annotated

import typer

from bezime._version import __version__
from bezime.cli import fitting, inspecting, simulating
from bezime.cli.console import keep_compilation_cache, reporting

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (simulating.demo, inspecting.inspect, fitting.fit, simulating.simulate, simulating.reproduce):
    app.command()(reporting()(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bezime {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_show_version)] = False,
) -> None:
    """Relate activity at each time of day to an outcome's quantiles or mean, from noisy, zero-inflated step counts."""


def main() -> None:
    keep_compilation_cache()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output on Windows has no Greek letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="bezime")
