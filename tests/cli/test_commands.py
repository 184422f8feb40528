import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.cli.declaring import options_of
from bezime.cli.options import ReadingOptions

INPUTS = Path(__file__).parent.parent / "inputs"


def test_help_imports_nothing_heavy():
    program = (
        "import sys; from bezime.cli.main import app; app(['fit', '--help'], standalone_mode=False);"
        "print({'jax', 'pandas', 'numpy'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert shown.endswith("\nset()\n")


def test_help_begins_with_an_example_and_the_few_flags_that_a_newcomer_needs(cli):
    opening, first_group = cli("fit", "--help").stdout.split("Start here:\n")
    assert "\n    bezime fit steps.csv subjects.csv --formula" in opening
    first = re.findall(r"(?m)^  (\S+)", first_group.split("\n\n")[0])
    assert first == ["ACTIVITY", "SUBJECTS", "--formula", "--out", "--screen", "--window", "--outcome", "--config"]


def test_output_without_greek_letters_is_no_obstacle():
    command = [sys.executable, "-c", "from bezime.cli.main import main; main()", "simulate", "--help"]
    result = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (result.returncode, result.stderr) == (0, b"")
    assert b"The shape of beta:" in result.stdout


@pytest.mark.rendered
def test_inspect_draws_a_subjects_days(cli, tmp_path):
    rows = [f"{name},2024-03-13 08:0{minute},{minute}" for name in ("007", "P2") for minute in range(5)]
    (file := tmp_path / "steps.csv").write_text("\n".join(["id,time,steps", *rows]))
    result = cli("inspect", file, "--plot", tmp_path / "days.svg", "--subject", "P2", "--json")
    assert json.loads(result.stdout)["subjects"] == 2
    for text in ("Subject P2", "Wed 2024-03-13"):
        assert text in (tmp_path / "days.svg").read_text("utf-8")
    refusals = {
        "--subject does nothing without --plot": ("--subject", "P2"),
        "must end in .png": ("--plot", tmp_path / "days.gif"),
        "no subject 'P3'": ("--plot", tmp_path / "none.png", "--subject", "P3"),
    }
    for message, flags in refusals.items():
        assert message in cli("inspect", file, *flags).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["days.svg", "steps.csv"]


def test_inspect_prints_only_json_on_standard_output(cli):
    result = cli("inspect", INPUTS / "sentinels.csv", "--json")
    expected = json.loads((INPUTS / "expected.json").read_text())["sentinels.csv"]
    assert json.loads(result.stdout) | {"why": expected["why"]} == expected
    assert "notice:" in result.stderr


@pytest.mark.rendered
def test_the_demo_finds_the_simulated_effect(cli, tmp_path):
    assert cli("demo", "--out", tmp_path).exit_code == 0
    median, day = pd.read_csv(tmp_path / "contrast.csv").iloc[1], np.sin(np.pi * np.linspace(0, 1, 720))
    assert 0 < median.lower < np.average(0.5 * day, weights=0.7 + 0.47 * day) * 1000 / 720 < median.upper


def test_fit_on_real_steps(cli, real_data, tmp_path):
    files = real_data / "nhanes600" / "steps.csv.gz", real_data / "nhanes600" / "subjects.csv"
    options = "--window", "08:00-20:00", "--quantiles", "0.25,0.5,0.85", "--out", tmp_path
    result = cli("fit", *files, "--formula", "bmi ~ age + sex", *options)
    assert result.exit_code == 0
    assert "600 analysed" in result.stdout
    assert "pace while moving" in result.stderr
    assert "bezime analyse" in result.stderr
    beta = pd.read_csv(tmp_path / "beta.csv")
    assert beta.columns[:5].tolist() == ["quantile", "time", "estimate", "lower", "upper"]
    saved = bezime.load(tmp_path / "fit.nc")
    assert_allclose(beta.estimate, saved.beta.values.ravel())
    assert_allclose(beta.upper, saved.sandwich().upper.values.ravel())
    assert len(pd.read_csv(tmp_path / "zero_inflation.csv")) == 1800
    assert pd.read_csv(tmp_path / "exclusions.csv").empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--formula", "bmj ~ 1"], "Did you mean 'bmi'"),
        (["--formula", "bmi ~ 1", "--window", "morning"], "window takes"),
        (["--formula", "bmi ~ 1", "--quantiles", "25,50"], "between 0 and 1"),
        (["--formula", "bmi ~ 1", "--cap-drops", "day"], "nothing without --cap"),
        (["--formula", "bmi ~ 1", "--no-shortcut"], "nothing without --bootstrap"),
        (["--formula", "bmi ~ 1", "--bayes", "--model", "jiont"], "Did you mean 'joint'"),
        (
            ["--formula", "bmi ~ 1", "--outcome", "mean", "--quantiles", "0.5"],
            "--outcome mean has no use for quantiles",
        ),
        (["--formula", "bmi ~ 1", "--outcome", "mean", "--bayes"], "Bayesian model is of quantiles"),
        (["--formula", "bmi ~ 1", "--outcome", "means"], "Did you mean 'mean'"),
        (["--formula", "bmi ~ 1"], "lower --n-basis"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, options, message):
    (tmp_path / "subjects.csv").write_text("id,bmi\nA1,20\nB2,25\n")
    result = cli("fit", INPUTS / "clean.csv", tmp_path / "subjects.csv", "--out", tmp_path / "out", *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.rendered
def test_simulated_files_run_through_the_whole_analysis(cli, study, tmp_path):
    assert (
        cli(
            "simulate",
            "--out",
            tmp_path,
            *["--n-subjects", "120", "--n-days", "5", "--n-times", "60", "--spread", "0.2", "--seed", "1"],
        ).exit_code
        == 0
    )
    assert bezime.read(tmp_path / "steps.csv").counts.equals(study.activity.counts)
    common = "fit", tmp_path / "steps.csv", tmp_path / "subjects.csv", "--formula", study.formula, "--n-basis", 5
    assert cli(*common, "--method", "average", "--out", tmp_path / "average").exit_code == 0
    options = "--bootstrap", 100, "--seed", 3, "--bayes", "--chains", 2, "--diagnose", "--cross-validate", 3
    result = cli(*common, *options, "--compare", tmp_path / "average" / "fit.nc", "--out", tmp_path)
    assert result.exit_code == 0

    expected = bezime.fit(study.formula, study.subjects, study.activity, n_basis=5).bootstrap(100, seed=3)
    beta = pd.read_csv(tmp_path / "beta.csv")
    assert beta.columns[:5].tolist() == ["quantile", "time", "estimate", "lower", "upper"]
    assert_allclose(beta.simultaneous_upper, expected.simultaneous_upper.values.ravel(), atol=1e-6)
    assert pd.read_csv(tmp_path / "tests.csv")["quantile"].tolist() == ["mean", "0.25", "0.5", "0.75"]
    comparison = pd.read_csv(tmp_path / "bayes_comparison.csv")
    assert_allclose(comparison.posterior_estimate, bezime.load(tmp_path / "posterior.nc").beta.values.ravel())
    assert "The posterior beside the two-stage estimate" in (tmp_path / "report.html").read_text("utf-8")
    assert {"bayes_comparison", "beta", "comparison", "zeros"} == {path.stem for path in tmp_path.glob("*.png")}


def test_the_density_model_writes_its_differences_and_calibration(cli, study, tmp_path):
    np.save(tmp_path / "steps.npy", study.activity.counts.values.astype(np.int16))
    study.subjects.to_csv(tmp_path / "subjects.csv", index=False)
    common = "fit", tmp_path / "steps.npy", tmp_path / "subjects.csv", "--formula", study.formula, "--bootstrap", 20
    options = "--method", "pooled", "--n-basis", 6, "--bayes", "--model", "density", "--chains", 2, "--draws", 400
    assert cli(*common, *options, "--out", tmp_path).exit_code == 0

    posterior = bezime.load(tmp_path / "posterior.nc")
    assert posterior.model == "density"
    differences = pd.read_csv(tmp_path / "bayes_differences.csv").query("quantile == 0.75 and baseline == 0.25")
    assert_allclose(differences.upper, posterior.difference(0.75, 0.25).upper)
    assert_allclose(pd.read_csv(tmp_path / "bayes_calibration.csv").below, posterior.calibration().below)


def test_the_mean_runs_through_the_whole_analysis(cli, study, tmp_path):
    np.save(tmp_path / "steps.npy", study.activity.counts.values.astype(np.int16))
    study.subjects.to_csv(tmp_path / "subjects.csv", index=False)
    common = "fit", tmp_path / "steps.npy", tmp_path / "subjects.csv", "--formula", study.formula, "--n-basis", 5
    assert cli(*common, "--outcome", "mean", "--method", "average", "--out", tmp_path / "average").exit_code == 0
    options = "--bootstrap", 100, "--cross-validate", 3, "--compare", tmp_path / "average" / "fit.nc"
    result = cli(*common, "--outcome", "mean", *options, "--out", tmp_path / "out")
    assert result.exit_code == 0
    assert "Held-out squared error" in result.stdout

    tables = {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}
    expected = bezime.fit(study.formula, study.subjects, study.activity, outcome="mean", n_basis=5).bootstrap(100)
    assert_allclose(tables["beta"].upper, expected.upper, atol=1e-8)
    assert_allclose(tables["theta"].set_index("term"), expected.theta, atol=1e-8)
    assert (len(tables["tests"]), len(tables["cross_validation"]), len(tables["deviation"])) == (1, 1, 2)
    assert "differences" not in tables
    assert not any("quantile" in table for table in tables.values())


def test_the_pooled_method_and_runs_reach_the_fit(cli, tmp_path):
    assert cli("simulate", "--design", "realistic", "--n-subjects", 60, "--out", tmp_path).exit_code == 0
    files, options = (tmp_path / "steps.csv", tmp_path / "subjects.csv"), ("--method", "pooled", "--zeros", "runs")
    assert cli("fit", *files, "--formula", "y ~ z1 + z2", *options, "--out", tmp_path).exit_code == 0
    study = bezime.simulate(60, design="realistic")
    expected = bezime.fit(study.formula, study.subjects, study.activity, method="pooled", zeros="runs")
    assert_allclose(pd.read_csv(tmp_path / "beta.csv").estimate, expected.beta.values.ravel(), atol=1e-7)


@pytest.mark.parametrize("outcome", ["quantile", "mean"])
@pytest.mark.slow
def test_the_raw_national_cohort_is_screened_in_one_command(cli, real_data, tmp_path, outcome):
    files = real_data / "nhanes" / "steps.parquet", real_data / "nhanes" / "subjects.csv"
    screens = ["--nonwear", "zeros", "--cap", 300, "--cap-drops", "subject", "--min-hours", 10, "--min-days", 4]
    result = cli(
        "fit",
        *files,
        "--formula",
        "bmi ~ age + sex",
        *screens,
        "--window",
        "08:00-20:00",
        "--outcome",
        outcome,
        "--out",
        tmp_path,
    )
    assert result.exit_code == 0
    assert f"go with a lower {'mean' if outcome == 'mean' else 'median'} bmi" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "reliability" not in result.stderr
    left_out = pd.read_csv(tmp_path / "exclusions.csv").query("day.isna()").id
    analysed = bezime.load(tmp_path / "fit.nc").curves.ids
    assert sorted([*left_out, *analysed]) == sorted(pd.read_csv(files[1]).id)


def test_every_option_of_read_is_a_flag(cli):
    for command in ("inspect", "fit"):
        shown = cli(command, "--help").stdout
        for name in list(inspect.signature(bezime.read).parameters)[1:]:
            assert f"--{name.replace('_', '-')}" in shown
            assert name in options_of(ReadingOptions)


def test_a_fit_with_nothing_to_test_still_writes_its_report_and_names_stale_files(cli, study, tmp_path):
    # Everyone has the same days, so no score differs between subjects.
    np.save(tmp_path / "steps.npy", study.activity.counts.values[[0] * 120].astype(np.int16))
    study.subjects.to_csv(tmp_path / "subjects.csv", index=False)
    (tmp_path / "tests.csv").write_text("of another fit")
    options = "--formula", study.formula, "--n-basis", 5, "--bootstrap", 10, "--out", tmp_path
    result = cli("fit", tmp_path / "steps.npy", tmp_path / "subjects.csv", *options)
    assert result.exit_code == 0
    assert "no β to test" in result.stderr
    assert "An earlier run left tests.csv" in result.stderr
    assert (tmp_path / "report.html").exists()


def test_screen_is_the_usual_screen_and_other_flags_change_its_steps(cli, nhanes600, real_data, tmp_path):
    files = real_data / "nhanes600" / "steps.csv.gz", real_data / "nhanes600" / "subjects.csv"
    options = "--formula", "bmi ~ age", "--window", "08:00-20:00", "--method", "average", "--n-basis", 4, "--screen"
    for flags, expected in (
        ((), nhanes600[1].screen()),
        (("--cap", 150, "--min-days", 6), nhanes600[1].cap(150).screen(days=6)),
    ):
        result = cli("fit", *files, *options, *flags, "--out", tmp_path)
        assert result.exit_code == 0
        assert "10 hours of wear" in result.stdout
        direct = bezime.fit("bmi ~ age", nhanes600[0], expected.between("08:00-20:00"), method="average", n_basis=4)
        assert_allclose(pd.read_csv(tmp_path / "beta.csv").estimate, direct.beta.values.ravel(), atol=1e-8)
