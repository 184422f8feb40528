"""Run notebooks, and store each with its outputs: `python notebooks/store.py [NOTEBOOK ...]`, by default all of them.

What belongs to one run or one machine is left out: progress bars, widgets, timestamps, and the file and line that
Python prints with a notice. So the same results give the same file.
"""

import base64
import io
import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
SECONDS_FOR_A_CELL = 900
# Python prints "file:line: BezimeWarning: message", and under that the line of code.
NOTICE = re.compile(r"^.*?:\d+: (BezimeWarning: .*\n)(?:  .*\n)?", re.MULTILINE)
# A bar redraws itself after a carriage return, and wipes itself at the end. A nested one moves down a line and back.
NESTED_BAR = re.compile(r"\n\r[^\n]*?\x1b\[A")
BAR = re.compile(r"\r[^\n]*\r")
WIDGET = "application/vnd.jupyter.widget-view+json"


def tidy_messages(text):
    """Standard error without progress bars, and without the place of each notice. Other warnings are left whole."""
    return NOTICE.sub(r"\1", BAR.sub("", NESTED_BAR.sub("", text.replace("\r\n", "\n"))))


def smaller_png(encoded):
    """The picture with a palette of 256 colours, which is plenty for a plot and takes under half the space."""
    picture = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(buffer := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def joined_streams(outputs):
    """The kernel cuts printed text into pieces as time passes. Join those that follow one another."""
    joined = []
    for output in outputs:
        if joined and output.output_type == joined[-1].output_type == "stream" and output.name == joined[-1].name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def tidy_outputs(outputs):
    """A cell's notices, in one piece, and then its results."""
    messages = tidy_messages("".join(it.text for it in outputs if it.get("name") == "stderr"))
    results = [it for it in outputs if it.get("name") != "stderr" and WIDGET not in it.get("data", {})]
    for result in results:
        if "image/png" in result.get("data", {}):
            result.data["image/png"] = smaller_png(result.data["image/png"])
    notices = [nbformat.v4.new_output("stream", name="stderr", text=messages)] if messages.strip() else []
    return notices + joined_streams(results)


def store(path):
    """A notebook that fails is left as it was."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=SECONDS_FOR_A_CELL, resources={"metadata": {"path": path.parent}}).execute()
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata = {}
        if cell.cell_type == "code":
            cell.outputs = tidy_outputs(cell.outputs)
    path.write_text(nbformat.writes(notebook) + "\n", "utf-8", newline="\n")


if __name__ == "__main__":
    # The fourth notebook would analyse the real survey. Its text describes the simulated one.
    os.environ.pop("NHANES", None)
    for path in [Path(name) for name in sys.argv[1:]] or sorted(Path(__file__).parent.glob("*.ipynb")):
        store(path)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")
