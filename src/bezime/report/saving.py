"""A figure as a PNG, PDF or SVG file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from bezime.errors import InputError, listed, notify
from bezime.storage.atomic import replacing

FORMATS = ("png", "pdf", "svg")
# Journals refuse the Type 3 fonts that Matplotlib would put in a PDF. The salt keeps an SVG's inner ids the same.
EDITABLE_TEXT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "bezime"}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def require_format(path: str | Path) -> Path:
    path = Path(path).expanduser()
    if path.suffix[1:].lower() not in FORMATS:
        endings = listed(f".{it}" for it in FORMATS).replace(" and ", " or ")
        raise InputError(f"The name of a figure's file must end in {endings}, as in beta.pdf; got {path.name!r}.")
    return path


def save_figure(figure: Figure, path: str | Path) -> None:
    """Whole or not at all, and without a date, so that the same figure gives the same file."""
    kind = (path := require_format(path)).suffix[1:].lower()
    with replacing(path) as scratch, matplotlib.rc_context(EDITABLE_TEXT), missing_letters() as missing:
        figure.savefig(scratch, format=kind, dpi=300, metadata=_UNDATED.get(kind))
    if missing and kind != "svg":
        notify(
            f"The font lacks some letters of a label, so {path.name} has boxes in their place. Write the figure as "
            "SVG, or set Matplotlib's font.family to a font that has them."
        )


@contextmanager
def missing_letters() -> Iterator[list[str]]:
    """Collect Matplotlib's warnings about letters that its font lacks. An SVG is drawn with the viewer's fonts."""
    missing: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield missing
    for it in caught:
        if re.match("Glyph .* missing|Matplotlib currently does not support", str(it.message)):
            missing.append(str(it.message))
        else:
            warnings.warn_explicit(it.message, it.category, it.filename, it.lineno)
