"""What the command line does not do unasked: replace someone's data, or take 8,500 for two numbers."""

import os
import subprocess
import sys
import tomllib

import pandas as pd
import pytest

OWN = "id,day,08:00,08:01\n1,1,5,0\n"


@pytest.mark.parametrize("name", ["subjects.csv", "steps.csv"])
def test_simulate_replaces_only_its_own_files(cli, tmp_path, name):
    (tmp_path / name).write_text(OWN)
    refusal = cli("simulate", "--out", tmp_path)
    assert (refusal.exit_code, name in refusal.stderr, [*tmp_path.iterdir()]) == (2, True, [tmp_path / name])
    (tmp_path / name).unlink()
    for people in (5, 7):
        assert cli("simulate", "--out", tmp_path, "--n-subjects", people, "--n-times", 2 * people).exit_code == 0
    assert len(pd.read_csv(tmp_path / "subjects.csv")) == 7
    (tmp_path / name).write_text(OWN)
    assert (cli("simulate", "--out", tmp_path).exit_code, (tmp_path / name).read_text()) == (2, OWN)


@pytest.fixture
def fit(cli, study, tmp_path):
    """The daily totals are about 4,000 steps."""
    counts = (10 * study.activity.counts).astype(int).rename(subject="id").stack(row=("id", "day"))
    pd.DataFrame(counts.T.to_pandas()).reset_index().to_csv(tmp_path / "steps.csv", index=False)
    study.subjects.to_csv(tmp_path / "people.csv", index=False)
    files = tmp_path / "steps.csv", tmp_path / "people.csv"
    usual = "--formula", "y ~ z1", "--method", "average", "--n-basis", 4, "--out", tmp_path
    return lambda *options: cli("fit", *files, *usual, *options)


def test_results_go_beside_a_users_files_of_the_same_name(fit, tmp_path):
    own = {
        "exclusions.csv": "id,why\n3,moved away\n",
        "table1.csv": OWN,
        "report.html": "<p>On bezime",
        "beta.png": "Mine",
    }
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    assert "That result is in exclusions-2.csv" in fit().stderr
    names = sorted(tmp_path.iterdir())
    assert fit("--outcome", "mean", "--describe-by", "activity").exit_code == 0
    assert sorted(tmp_path.iterdir()) == names
    assert {name: (tmp_path / name).read_text() for name in own} == own
    assert "quantile" not in pd.read_csv(tmp_path / "theta.csv").columns
    assert "fourth 1" in pd.read_csv(tmp_path / "table1-2.csv").columns
    pd.read_csv(theta := tmp_path / "theta.csv").assign(checked="yes").to_csv(theta, index=False)
    os.utime(theta, (later := theta.stat().st_mtime + 600, later))
    assert "That result is in theta-2.csv" in fit("--outcome", "mean").stderr


@pytest.mark.parametrize(
    ("flag", "text", "advice"),
    [
        ("--dose-response", "8,500", "write 8500. If not, write '8, 500'"),
        ("--dose-response", "4.000,8.500", "write 4000,8500."),
        ("--contrast", "1.000", "write 1000. If not, write 1."),
        ("--contrast", "00:00-00:30=-1.500", "write -1500."),
        ("--cap", "2.000", "write 2000."),
    ],
)
def test_a_mark_that_may_be_for_thousands_is_asked_about(fit, tmp_path, flag, text, advice):
    result = fit(flag, text)
    assert (result.exit_code, advice in result.stderr, (tmp_path / "fit.nc").exists()) == (2, True, False)


def test_small_numbers_that_are_meant_keep_their_meaning(cli, fit, tmp_path):
    for text, doses in (("300,350", [300, 350]), ("8, 500", [8, 500])):
        assert fit("--outcome", "mean", "--dose-response", text).exit_code == 0
        assert tomllib.loads((tmp_path / "study.toml").read_text())["dose_response"] == doses
    assert cli("fit", "--config", tmp_path / "study.toml", "--out", tmp_path / "again").exit_code == 0
    assert pd.read_csv(tmp_path / "again" / "dose_response.csv").dose.tolist() == [8, 500]


DURING_AN_IMPORT = """
class Interrupting:
    def find_spec(self, name, *_):
        if name == {!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("initialization failed") from error
sys.meta_path.insert(0, Interrupting())
"""
WHILE_PARSING = """
import typer.core
typer.core.TyperGroup.make_context = lambda *_, **__: signal.raise_signal(signal.SIGINT)
"""
IN_A_FINALISER = """
import bezime
class Interrupting:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
bezime.enable_cache = Interrupting
"""
MOMENTS = {module: DURING_AN_IMPORT.format(module) for module in ("typer", "pyarrow.lib", "jaxlib")}
MOMENTS |= {"parsing": WHILE_PARSING, "finaliser": IN_A_FINALISER}


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("moment", MOMENTS)
def test_ctrl_c_at_any_moment_ends_quietly(tmp_path, moment):
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
{MOMENTS[moment]}
from bezime.__main__ import main
main()
"""
    result = subprocess.run([sys.executable, "-c", program, "demo", "--out", tmp_path / "out"], capture_output=True)
    assert (result.returncode, result.stderr.strip()) == (130, b"error: Interrupted; earlier results are unchanged.")
    assert not (tmp_path / "out").exists()
