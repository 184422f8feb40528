"""The manual's examples run as they stand, on simulated files with the names that they use."""

import json
import re
import shlex
import textwrap
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bezime
from bezime.cli.main import app
from bezime.correction.settings import METHODS
from bezime.outcomes.table import OUTCOMES
from bezime.readers.read import FORMATS
from tests.readers.devices import agd, paxraw, zipped
from tests.readers.writing import sas_transport

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
matplotlib.use("agg")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def run_commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        if line.startswith(("bezime ", "srun bezime ")):
            words = shlex.split(line.removeprefix("srun "), comments=True)[1:]
            # Those that take half an hour, or need a cluster, are only parsed.
            if words[0] == "reproduce" or line.startswith("srun"):
                words.append("--help")
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.exit_code == 0, result.stderr


def run_page(page):
    """Its `python` blocks, and the `bezime` commands of its `sh` blocks, in the order in which a reader meets them."""
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(textwrap.dedent(code), names)
        else:
            run_commands(textwrap.dedent(code))
    return names


def subjects_table(study):
    """With a follow-up and a survey's design of 10 strata, which have nothing to do with the steps."""
    table, random = study.subjects.rename(columns={"y": "bmi", "z1": "age", "z2": "sex"}), np.random.default_rng(0)
    return table.assign(
        sex=table.sex.map({0: "Female", 1: "Male"}),
        months=table.id % 24 + 1,
        died=(table.id % 3 > 0).astype(int),
        weight=random.uniform(1, 3, len(table)),
        stratum=table.id // 6,
        psu=table.id % 2 + 1,
    )


def write_exports(counts, folder):
    """An ActiGraph file for each person. The days run from 08:00 to 20:00, so the monitor lies still overnight."""
    folder.mkdir()
    for person, days in enumerate(counts):
        minutes = np.pad(days, ((0, 0), (0, 720))).ravel()[:-720]
        (folder / f"{person}.agd").write_bytes(agd(minutes.tolist(), start="2024-03-10 08:00"))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Every activity that is fitted has seven days from 08:00 to 20:00, so that one compilation serves all pages."""
    folder, study = tmp_path_factory.mktemp("manual"), bezime.simulate(60, design="realistic", zero_inflation=0.05)
    counts, rows = study.activity.counts.values.astype(int), np.arange(420)
    days = pd.DataFrame(counts.reshape(420, -1), columns=study.curves.time.values)
    days = days.join(pd.DataFrame({"id": rows // 7, "day": rows % 7 + 1, "dow": rows % 7 + 1}))
    for name in ("steps.csv", "counts.csv"):
        days.to_csv(folder / name, index=False)
    days.clip(upper=300).to_parquet(folder / "steps.parquet")
    write_exports(counts, folder / "exports")
    subjects = subjects_table(study)
    subjects.to_csv(folder / "subjects.csv", index=False)
    subjects.to_excel(folder / "subjects.xlsx", index=False)
    for number, name in enumerate(("PAXRAW_C.zip", "PAXRAW_D.zip")):
        (folder / name).write_bytes(zipped(sas_transport(paxraw({number: [0, 1, 2]}))))
    (export := folder / "study/A1/Takeout/Fitbit/Global Export Data").mkdir(parents=True)
    minutes = [{"dateTime": f"03/13/24 14:0{minute}:00", "value": "5"} for minute in range(3)]
    (export / "steps-2024-03-13.json").write_text(json.dumps(minutes))
    return folder


@pytest.fixture
def among_files(files, monkeypatch):
    """The page on the architecture adds an outcome, a method and a format, which must not outlast it."""
    monkeypatch.chdir(files)
    formats = list(FORMATS)
    yield
    OUTCOMES.pop("count", None)
    METHODS.pop("median", None)
    FORMATS[:] = formats


@pytest.mark.usefixtures("among_files")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(it, marks=[pytest.mark.rendered] * (it.name in ("README.md", "figures.md")), id=it.name)
        for it in PAGES
        if it.name != "analysis.md"
    ],
)
def test_the_examples_run(page, monkeypatch):
    # The tests of the Bayesian models check their draws. Here only the calls matter, so the chains can be short.
    for name, value in {"chains": 2, "warmup": 50, "draws": 100}.items():
        monkeypatch.setitem(bezime.bayes.sample.__kwdefaults__, name, value)
    run_page(page)


def test_the_whole_analysis_on_real_steps_and_counts(real_data, monkeypatch, capsys):
    monkeypatch.chdir(real_data / "nhanes600")
    names = run_page(ROOT / "docs" / "analysis.md")
    deviation = names["comparison"].deviation
    assert (deviation.loc["counts, p-lmm"] == 0).all()
    assert (deviation.loc["steps, be-zime"] > 0).all()
    assert (names["bands"].degrees_of_freedom, names["bands"].failed) == (15, 0)
    assert "10 steps a minute more while moving between 14:00 and 16:00" in capsys.readouterr().out


def test_links_lead_somewhere():
    for page in (*PAGES, *(ROOT / "docs/reference").glob("*.md"), *(ROOT / "notebooks").glob("*.ipynb")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
                assert anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in headings], (
                    page,
                    anchor,
                )


@pytest.mark.slow
def test_the_file_of_a_mortality_paper_gives_the_table_beside_it(real_data, tmp_path):
    page = ROOT / "docs" / "paper.md"
    (tmp_path / "study.toml").write_text(blocks(page, "toml")[0], "utf-8")
    for name in ("steps.parquet", "subjects.csv", "mortality.csv"):
        (tmp_path / name).symlink_to(real_data / "nhanes" / name)
    run_commands(f"bezime analyse --config {shlex.quote(str(tmp_path / 'study.toml'))}")
    categories, risks, checks = (
        pd.read_csv(tmp_path / f"results/{it}.csv") for it in ("categories", "risk", "sensitivity")
    )
    text = page.read_text("utf-8")
    for row in categories[1:].itertuples():
        assert f"| {row.people} | {row.events} |" in text
        assert f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f}) |" in text
    assert "{:.1%}, {:.1%} and {:.1%}".format(*risks.estimate) in text
    assert (checks.analysis.nunique(), checks.estimate.isna().sum()) == (8, 0)
