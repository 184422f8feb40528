"""A run repeated from the study.toml that it wrote."""

import hashlib
import os
import shlex
import shutil
import threading
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import jax
import numpy as np
import pandas as pd
import pytest

import bezime

QUICK = "--formula 'y ~ z1' --outcome mean --method average --n-basis 5"


@pytest.fixture(autouse=True)
def project(study, tmp_path, monkeypatch):
    (data := tmp_path / "project" / "data").mkdir(parents=True)
    monkeypatch.chdir(data.parent)
    random, counts = np.random.default_rng(0), study.activity.counts.values.astype(np.int16)
    np.save(data / "steps.npy", counts)
    np.save(data / "other.npy", counts[::-1])
    design = {"weight": random.uniform(1, 3, 120), "stratum": np.arange(120) // 40, "unit": np.arange(120) // 5}
    study.subjects.assign(**design).to_csv(data / "subjects.csv", index=False)
    deaths = {"id": study.subjects.id, "months": random.integers(1, 99, 120), "died": random.integers(0, 2, 120)}
    pd.DataFrame(deaths)[3:].to_csv(data / "deaths.csv", index=False)
    return data.parent


@pytest.fixture
def fit(cli):
    def run(flags):
        result = cli("fit", *shlex.split(flags))
        assert result.exit_code == 0, result.stderr
        return result.stderr

    return run


def results(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.suffix in (".csv", ".toml")}


def record(folder):
    return tomllib.loads(Path(folder, "study.toml").read_text("utf-8"))["record"]


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def test_a_survey_of_survival_is_repeated_after_a_move(fit, project, monkeypatch):
    fit(
        "data/steps.npy data/subjects.csv --join data/deaths.csv --curve other=data/other.npy --n-basis 5 "
        "--formula 'Surv(months, died) ~ z1' --weights weight --strata stratum --clusters unit --zeros valid "
        "--bootstrap 20 --seed 3 --contrast 00:00-00:10=5,00:20-00:30=-5 --hypothesis curves --out results"
    )
    first = results("results")
    assert {"beta.csv", "contrast.csv", "tests.csv", "exclusions.csv", "study.toml"} <= set(first)
    files = {"activity": "steps.npy", "subjects": "subjects.csv", "join 1": "deaths.csv", "curve other": "other.npy"}
    assert record("results")["sha256"] == {label: sha256(f"data/{name}") for label, name in files.items()}
    versions = {"bezime": bezime.__version__, "jax": jax.__version__, "numpy": np.__version__}
    assert versions.items() <= record("results")["versions"].items()

    monkeypatch.chdir(project.parent)
    shutil.move(project, "moved")
    assert "study.toml" not in fit("--config moved/results/study.toml --out moved/again").split("done:")[0]
    assert results("moved/again") == first


def test_a_repeat_in_place_keeps_the_names_of_compared_fits(fit, monkeypatch):
    files = "data/steps.npy data/subjects.csv --formula 'y ~ z1 + z2' --n-basis 5"
    fit(f"{files} --method average --out plain")
    fit(f"{files} --compare plain/fit.nc --cross-validate 3 --out results")
    first = results("results")
    assert b"plain/fit.nc" in first["deviation.csv"]
    assert record("results")["sha256"]["compare plain/fit.nc"] == sha256("plain/fit.nc")
    monkeypatch.chdir("results")
    Path("beta.csv").unlink()
    fit("--config study.toml")
    assert results(".") == first


def test_changes_are_noticed_and_a_file_of_the_users_is_kept(fit):
    fit(f"data/steps.npy data/subjects.csv {QUICK} --out results")
    mine = Path("results/study.toml")
    text = "# My notes\n" + mine.read_text("utf-8").replace(f'numpy = "{np.__version__}"', 'numpy = "1.0"')
    mine.write_text(text, "utf-8")
    pd.read_csv("data/subjects.csv")[1:].to_csv("data/subjects.csv", index=False)
    printed = fit("--config results/study.toml")
    assert "caution: data/subjects.csv (subjects) differs" in printed
    assert "(activity)" not in printed
    assert f"numbers: numpy {np.__version__} (then 1.0).\n" in printed
    assert mine.read_text("utf-8") == text
    assert sha256("data/subjects.csv") in Path("results/study-2.toml").read_text("utf-8")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_has_no_checksum(fit):
    os.mkfifo("pipe")
    threading.Thread(
        target=Path("pipe").write_bytes, args=[Path("data/subjects.csv").read_bytes()], daemon=True
    ).start()
    assert "pipe (subjects) is a pipe" in fit(f"data/steps.npy pipe {QUICK} --out results")
    printed = fit("data/steps.npy data/subjects.csv --config results/study.toml --out again")
    assert "(subjects) cannot be checked" in printed
    assert results("again")["beta.csv"] == results("results")["beta.csv"]


def test_only_a_clusters_first_task_writes_and_one_machine_can_repeat_it(fit, monkeypatch):
    flags = f"data/steps.npy data/subjects.csv {QUICK} --distributed --out results"
    monkeypatch.setattr("bezime.cli.analysing.join_job", lambda: False)
    assert (fit(flags), Path("results").exists()) == ("", False)
    monkeypatch.setattr("bezime.cli.analysing.join_job", lambda: True)
    fit(flags)
    assert ", distributed)" in fit("--config results/study.toml --out again")
    assert results("again")["beta.csv"] == results("results")["beta.csv"]


@pytest.mark.rendered
def test_labels_and_figures_for_print_are_repeated(fit):
    label = 'Cost "$" (€=\\)'
    presentation = f"--labels {shlex.quote(f'y={label}')} --figure-format pdf,SVG --show-subjects"
    fit(f"data/steps.npy data/subjects.csv {QUICK} --total spline {presentation} --out results")
    assert label in " ".join("".join(ElementTree.parse("results/dose_response.svg").getroot().itertext()).split())
    assert "the recorded days" in Path("results/report.html").read_text("utf-8")
    first = {name: Path("results", name).read_bytes() for name in ("beta.png", "beta.pdf", "report.html")}
    printed = fit("--config results/study.toml --figure-format pdf")
    assert "An earlier run left beta.svg and dose_response.svg in" in printed
    assert {name: Path("results", name).read_bytes() for name in first} == first
