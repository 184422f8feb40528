"""The notebooks can be read as they are stored. `make notebooks` runs them, and `make stored-notebooks` stores them."""

import base64
import io
import re
import runpy
import warnings
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_output
from tqdm import tqdm

import bezime

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
MOST_BYTES = 250_000
# From the root, the home folder or a drive. The slashes of addresses, of HTML and of "kg/m²" follow other characters.
ABSOLUTE_PATH = re.compile(r"""(?:^|[\s"'(=>`]|file://)(?:~?/[\w.-]+/|[A-Za-z]:[\\/])""")
STORE = runpy.run_path(str(ROOT / "notebooks/store.py"))

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)


def code_cells(path):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]


def outputs(path):
    return [output for cell in code_cells(path) for output in cell.outputs]


def texts(output):
    return [output.get("text", ""), *(it for kind, it in output.get("data", {}).items() if kind.startswith("text/"))]


def test_the_manual_lists_every_notebook():
    listed = re.findall(r"\]\(\.\./notebooks/(\w+\.ipynb)\)", (ROOT / "docs/notebooks.md").read_text("utf-8"))
    assert listed == [path.name for path in NOTEBOOKS] != []


@each_notebook
def test_it_is_valid_and_small(path):
    nbformat.validate(nbformat.read(path, as_version=4))
    assert path.stat().st_size < MOST_BYTES


@each_notebook
def test_it_was_run_once_from_top_to_bottom(path):
    counts = [cell.execution_count for cell in code_cells(path)]
    assert counts == list(range(1, len(counts) + 1))


@each_notebook
def test_it_has_results_and_a_figure(path):
    kinds = {kind for output in outputs(path) for kind in output.get("data", {})}
    assert {"text/plain", "image/png"} <= kinds <= {"text/plain", "text/html", "image/png"}
    for output in outputs(path):
        if picture := output.get("data", {}).get("image/png"):
            assert base64.b64decode(picture).startswith(b"\x89PNG")


@each_notebook
def test_it_has_no_errors_and_no_warnings_but_notices(path):
    for output in outputs(path):
        assert output.output_type != "error"
        if output.get("name") == "stderr":
            assert all(line.startswith("BezimeWarning: ") for line in output.text.splitlines()), output.text


@each_notebook
def test_it_keeps_nothing_of_the_machine_or_the_run(path):
    notebook = nbformat.read(path, as_version=4)
    assert notebook.metadata == STORE["METADATA"]
    assert not any(cell.metadata for cell in notebook.cells)
    for text in (*(cell.source for cell in notebook.cells), *(it for output in outputs(path) for it in texts(output))):
        assert not ABSOLUTE_PATH.search(text), text
        assert not re.search(r"[\r\x1b]| at 0x[0-9a-f]+", text), text


@pytest.mark.parametrize(
    "text", ["/tmp/kernel/1.py:3: Warning", "in '/home/ann/steps.csv'", r"at C:\Users\ann", "~/a/b"]
)
def test_a_path_would_be_noticed(text):
    assert ABSOLUTE_PATH.search(text)


def test_storing_keeps_a_notice_without_its_place_or_the_progress_bars():
    printed = io.StringIO()
    for _ in tqdm(range(2), file=printed, leave=False, mininterval=0):
        list(tqdm(range(2), file=printed, leave=False, mininterval=0))
    printed.write(warnings.formatwarning("Left out 2 subjects.", bezime.BezimeWarning, "/tmp/k/1.py", 3, "fit()"))
    pieces = printed.getvalue()[:30], printed.getvalue()[30:]

    tidied = STORE["tidy_outputs"]([new_output("stream", name="stderr", text=piece) for piece in pieces])

    assert [output.text for output in tidied] == ["BezimeWarning: Left out 2 subjects.\n"]


def test_storing_does_not_hide_other_warnings():
    warning = warnings.formatwarning("overflow", RuntimeWarning, "/tmp/k/1.py", 3, "fit()")
    assert STORE["tidy_messages"](warning) == warning
