"""Titled lines and tables, shown as text in a terminal and as HTML in a notebook."""

import html
import textwrap
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bezime.report.wording.numbers import column_format


class Section(NamedTuple):
    title: str
    lines: tuple[str, ...] = ()
    table: pd.DataFrame | None = None

    def titled(self, name: str) -> Self:
        """With the name of a group or a curve after its title, unless that is empty."""
        return self._replace(title=f"{self.title}: {name}") if name else self

    def text(self) -> str:
        lines = [textwrap.fill(line, 110, subsequent_indent="  ") for line in self.lines]
        if self.table is not None:
            lines.append(as_text(self.table).to_string(index=False))
        return "\n".join([self.title, textwrap.indent("\n".join(lines), "  ")])

    def html(self) -> str:
        """The lines and the table, with everything in them escaped."""
        table = "" if self.table is None else as_text(self.table).to_html(index=False, border=0)
        return "".join(f"<p>{html.escape(line)}</p>" for line in self.lines) + table


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Every cell as it is printed. The numbers of a column have the same decimals, and a missing one is empty."""

    def cells(column: pd.Series) -> pd.Series:
        if column.dtype.kind not in "iuf":
            return column.map(str, na_action="ignore").fillna("")
        printed = column_format(column)
        return column.map(lambda value: "" if np.isnan(value) else printed(value))

    return pd.concat([cells(column) for _, column in table.items()], axis=1)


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
