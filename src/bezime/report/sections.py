"""Titled lines and tables, shown as text in a terminal and as HTML in a notebook."""

import html
import textwrap
from collections.abc import Iterable
from typing import NamedTuple, Self

import pandas as pd


class Section(NamedTuple):
    title: str
    lines: tuple[str, ...] = ()
    table: pd.DataFrame | None = None

    def text(self) -> str:
        lines = [textwrap.fill(line, 110, subsequent_indent="  ") for line in self.lines]
        if self.table is not None:
            lines.append(self.table.to_string(index=False, float_format=number, na_rep=""))
        return "\n".join([self.title, textwrap.indent("\n".join(lines), "  ")])

    def html(self) -> str:
        """The lines and the table, with everything in them escaped."""
        return "".join(f"<p>{html.escape(line)}</p>" for line in self.lines) + self.table_html()

    def table_html(self) -> str:
        return "" if self.table is None else self.table.to_html(index=False, float_format=number, na_rep="", border=0)


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


class Summary(str):
    """Text that also displays itself, unquoted at a prompt and as tables in a notebook."""

    _sections: tuple[Section, ...] = ()

    @classmethod
    def of(cls, sections: Iterable[Section]) -> Self:
        shown = tuple(sections)
        summary = cls("\n\n".join(section.text() for section in shown))
        summary._sections = shown
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        body = "".join(f"<h4>{html.escape(section.title)}</h4>{section.html()}" for section in self._sections)
        # The classes stop a notebook from typesetting what lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
