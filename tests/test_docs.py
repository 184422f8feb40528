import json
import re
from pathlib import Path

import matplotlib
import pytest

import bezime

ROOT = Path(__file__).parent.parent
matplotlib.use("agg")


def run_page(name, **names):
    for code in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL):
        exec(code, names)
    return names


def test_the_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = run_page("README.md")["fit"]
    assert bezime.load("fit.nc").bands.lower.identical(fit.bands.lower)


def test_the_whole_analysis_on_real_steps_and_counts(real_data, monkeypatch, capsys):
    monkeypatch.chdir(real_data / "nhanes600")
    names = run_page("docs/analysis.md")
    deviation = names["comparison"].deviation
    assert (deviation.loc["counts, p-lmm"] == 0).all()
    assert (deviation.loc["steps, be-zime"] > 0).all()
    assert (names["bands"].degrees_of_freedom, names["bands"].failed) == (15, 0)
    assert "10 steps a minute more while moving between 14:00 and 16:00" in capsys.readouterr().out


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_run_and_keep_no_output(path):
    names = {}
    for cell in json.loads(path.read_text())["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(cell["source"]), names)
