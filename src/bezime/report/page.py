"""Sections and plots as one HTML file that needs nothing else."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import NamedTuple

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bezime.report.sections import Section

# Small enough to be read at a phone's width; a laptop shows two abreast.
_INCHES = (4.8, 3.3)


class Picture(NamedTuple):
    source: str
    caption: str


class Part(NamedTuple):
    section: Section
    pictures: Sequence[Picture] = ()
    is_warning: bool = False


def picture(plot: Callable[[Axes], object], caption: str) -> Picture:
    figure, buffer = Figure(figsize=_INCHES, layout="constrained"), io.BytesIO()
    plot(figure.add_subplot())
    # Text stays text, so that the browser's fonts supply whatever letters Matplotlib's lack.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bezime"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return Picture("data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), caption)


def render(title: str, lead: str, parts: Sequence[Part]) -> str:
    source = files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    return template.render(title=title, lead=lead, parts=parts)
