import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.cli.answers import uncorrected_fit

COX = "Surv(months, died) ~ z1 + sex"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two visits of a week each, a year apart."""
    folder, study = tmp_path_factory.mktemp("asked"), bezime.simulate(200, n_times=30, zero_inflation=0)
    random, row = np.random.default_rng(0), np.arange(1400)
    days = pd.DataFrame(study.activity.counts.values.reshape(1400, -1).astype(int), columns=study.curves.time.values)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(row % 7 + 364 * (row // 7 % 2), "D")
    days.assign(id=row // 7, date=dates).to_csv(folder / "steps.csv", index=False)
    days.assign(id=row // 14, date=dates).to_csv(folder / "visits.csv", index=False)
    table = study.subjects.assign(sex=np.where(study.subjects.z2, "m", "f"))
    table.to_csv(folder / "subjects.csv", index=False)
    table.assign(id=table.id // 2, wave=table.id % 2 + 1).to_csv(folder / "waves.csv", index=False)
    deaths = pd.DataFrame({"id": table.id, "months": random.integers(1, 99, 200), "died": random.integers(0, 2, 200)})
    deaths[::-1].to_csv(folder / "deaths.csv", index=False)
    return folder, table.merge(deaths), bezime.read(folder / "steps.csv")


@pytest.fixture
def run(cli, files, tmp_path):
    def call(*flags, formula=COX, inputs=("steps.csv", "subjects.csv")):
        usual = ("--join", files[0] / "deaths.csv", "--n-basis", 4, "--out", tmp_path)
        return cli("fit", *(files[0] / name for name in inputs), "--formula", formula, *usual, *flags)

    return call


@pytest.mark.rendered
def test_the_files_hold_what_python_gives(run, files, tmp_path):
    result = run(
        *("--method", "pooled", "--zeros", "valid", "--by", "sex", "--total", "spline", "--subset", "z1 > 0"),
        *("--contrast", 10, "--contrast", "00:00-00:10=5,00:20-00:30=-5", "--dose-response", "150,160"),
        *("--reference", 140, "--uncorrected", "--hypothesis", "flat,curves", "--describe-by", "activity"),
        *("--baseline", "f"),
    )
    assert result.exit_code == 0, result.stderr
    options = {"zeros": "valid", "by": "sex", "total": "spline", "subset": "z1 > 0", "n_basis": 4, "penalty": True}
    pooled = bezime.fit(COX, *files[1:], method="pooled", **options)
    average = uncorrected_fit(pooled, 0.95)
    # The plain averages, under the same penalty as the corrected curves.
    assert_allclose(average.curves.values, bezime.fit(COX, *files[1:], method="average", **options).curves.values)
    assert average.effective_parameters == pytest.approx(pooled.effective_parameters, abs=0.5)
    doses = pd.concat([it.dose_response([150, 160], 140) for it in (pooled, average)])
    written = {name: pd.read_csv(tmp_path / f"{name}.csv") for name in ("dose_response", "contrast", "tests", "table1")}
    assert written["dose_response"].fit.tolist() == ["corrected"] * 4 + ["uncorrected"] * 4
    assert_allclose(written["dose_response"].upper, doses.upper)
    assert_allclose(written["contrast"].upper[2:4], pooled.contrast({"00:00-00:10": 5, "00:20-00:30": -5}).upper)
    assert_allclose(written["tests"].p_value, [pooled.test(hypothesis=it).p_value for it in ("flat", "curves")])
    assert_allclose(written["table1"]["fourth 1"], pooled.describe("activity")["fourth 1"])
    assert doses.sentence.iloc[-1] in " ".join(result.stdout.split())
    assert (tmp_path / "dose_response.png").exists()
    against = pd.read_csv(tmp_path / "against_baseline.csv")
    assert_allclose(against.upper[[0, 2]], [it.contrast(10, baseline="f").upper[0] for it in (pooled, average)])
    assert f"differs between f and m (p = {written['tests'].p_value[1]:.3f})" in " ".join(result.stdout.split())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "For f, 10 more steps a day between 00:00 and 00:30" in page
    assert "against 140 steps a day" in page


def test_several_curves(run, files, tmp_path):
    flags = ("--method", "average", "--outcome", "binary")
    assert run(*flags, "--curve", "weekdays", "--curve", "weekends", formula="died ~ z1").exit_code == 0
    activities = {kind: files[2].only(kind) for kind in ("weekdays", "weekends")}
    expected = bezime.fit("died ~ z1", files[1], activities, outcome="binary", method="average", n_basis=4)
    assert_allclose(pd.read_csv(tmp_path / "beta.csv").estimate, expected.beta.values.ravel())
    assert run(*flags, "--curve", f"again={files[0] / 'steps.csv'}", formula="died ~ z1").exit_code == 0
    assert pd.read_csv(tmp_path / "beta.csv").curve.unique().tolist() == ["steps", "again"]


def test_visits(cli, files, tmp_path):
    flags = ("--formula", "y ~ z1", "--outcome", "mean", "--method", "average", "--n-basis", 4, "--out", tmp_path)
    result = cli("fit", files[0] / "visits.csv", files[0] / "waves.csv", "--visit", "wave", *flags)
    assert "with 99 degrees of freedom" in " ".join(result.stdout.split())
    assert "200 visits of 100 people" in (tmp_path / "report.html").read_text("utf-8")
    expected = bezime.fit("y ~ z1", *files[1:], outcome="mean", method="average", n_basis=4)
    assert_allclose(pd.read_csv(tmp_path / "beta.csv").estimate, expected.beta)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--reference", 4000), "--reference does nothing without --dose-response"),
        (("--method", "average", "--baseline", "f"), "quantile"),
        (("--dose-response", "8,000"), "daily totals between commas"),
        (("--contrast", "1,000"), "--contrast takes an amount"),
        (("--hypothesis", "curves"), "needs --by or --curve"),
        (("--curve", "mondays"), "--curve takes weekdays"),
        (("--figure-format", "tiff"), "'pdf'"),
        (("--labels", "z1="), "--labels has no text"),
        (("--bayes",), "cannot take Surv"),
        (("--bayes", "--by", "sex"), "cannot take --by"),
        (("--outcome", "binary"), "is a time to an event"),
        (("--contrast", 1000), "are a pace"),
    ],
)
def test_what_cannot_be_answered_is_refused(run, flags, message, tmp_path):
    result = run(*flags)
    assert result.exit_code != 0
    assert message in " ".join(result.stderr.split())
    assert not (tmp_path / "fit.nc").exists()


def test_analyse_is_pythons_and_either_command_repeats_it(cli, files, tmp_path):
    inputs, formula = (files[0] / "steps.csv", files[0] / "subjects.csv"), "died ~ z1"
    result = cli("analyse", *inputs, "--join", files[0] / "deaths.csv", "--formula", formula, "--out", tmp_path / "a")
    assert "fitted by logistic regression" in result.stderr
    expected = bezime.analyse(formula, inputs[1], inputs[0], join=[files[0] / "deaths.csv"])
    assert_allclose(pd.read_csv(tmp_path / "a" / "contrast.csv").upper, expected.contrast().upper)
    assert bezime.load(tmp_path / "a" / "fit.nc").notices == expected.notices
    study = (tmp_path / "a" / "study.toml").read_text("utf-8")
    assert all(it in study for it in ("bezime analyse --config", 'outcome = "binary"', 'unworn = "zero"'))
    for command in ("analyse", "fit"):
        assert cli(command, "--config", tmp_path / "a" / "study.toml", "--out", tmp_path / command).exit_code == 0
        assert (tmp_path / command / "beta.csv").read_bytes() == (tmp_path / "a" / "beta.csv").read_bytes()
    unscreened = cli("analyse", "--config", tmp_path / "a" / "study.toml", "--no-screen", "--out", tmp_path / "b")
    assert (unscreened.exit_code, "is not used without --screen" in unscreened.stderr) == (0, True)
    for flags, message in (
        (["--bayes"], "is of quantiles"),
        (["--unworn", "hybrid", "--nonwear-as-zero"], "contradicts"),
    ):
        assert message in cli("analyse", "--config", tmp_path / "a" / "study.toml", *flags).stderr


def test_usual_totals_a_repeatability_and_knots_are_pythons_and_are_repeated(run, cli, files, tmp_path):
    result = run(
        *("--method", "pooled", "--zeros", "valid", "--repeatability", 0.5, "--repeatability-se", 0.05),
        *("--total", "spline", "--knots", "140,160", "--distribution", "140,160", "--totals", "--reliability-by-days"),
    )
    assert result.exit_code == 0, result.stderr
    assert all(it in result.stdout for it in ("covariates, and never as an outcome", "so many days in a row"))
    options = {"repeatability": 0.5, "repeatability_se": 0.05, "total": "spline", "knots": [140, 160], "n_basis": 4}
    fit = bezime.fit(COX, *files[1:], method="pooled", zeros="valid", **options)
    again = cli("fit", "--config", tmp_path / "study.toml", "--out", tmp_path / "again")
    assert again.exit_code == 0, again.stderr
    tables = fit.curves.totals, fit.curves.distribution([140, 160]), fit.curves.reliability_by_days()
    for folder in (tmp_path, tmp_path / "again"):
        assert_allclose(bezime.load(folder / "fit.nc").bands.upper, fit.sandwich().upper)
        for name, table in zip(("totals", "distribution", "reliability_by_days"), tables, strict=True):
            assert_allclose(pd.read_csv(folder / f"{name}.csv"), table.reset_index())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--repeatability", "0.7"), "no model of how weeks differ"),
        (("--method", "pooled", "--repeatability", "0,7"), "between 0 and 1"),
        (("--knots", "140"), "nothing without --total spline"),
        (("--distribution", "140"), "Only --method pooled"),
    ],
)
def test_flags_for_habits_and_totals_are_refused_where_they_cannot_work(run, flags, message):
    result = run(*flags)
    assert result.exit_code
    assert message in " ".join(result.stderr.split())


@pytest.mark.rendered
def test_a_papers_tables_are_those_of_python_and_of_its_own_record(run, cli, files, tmp_path):
    table = files[1].assign(income=files[1].y.mask(files[1].id % 7 == 0), cause=files[1].died * (1 + files[1].id % 2))
    table[["id", "income", "cause"]].to_csv(more := files[0] / "more.csv", index=False)
    formula, adjust = "Surv(months, cause == 1) ~ z1 + income", {"Model 1": "z1"}
    flags = ["--join", more, "--method", "pooled", "--zeros", "valid", "--impute", 2, "--seed", 3, "--categories", 3]
    flags += [
        "--risk",
        "120,160",
        "--at",
        60,
        "--adjust",
        "Model 1=z1",
        "--concordance",
        "--hypothesis",
        "proportional",
    ]
    flags += ["--check", "Men: subset=sex == 'm'", "--check", "Men: landmark=6", "--contrast", 10]
    result = run(*flags, formula=formula)
    assert result.exit_code == 0, result.stderr

    fit = bezime.fit(formula, table, files[2], method="pooled", zeros="valid", n_basis=4, impute=2, seed=3)
    expected = {
        "categories": fit.categories(3),
        "risk": fit.risk([120, 160], at=60),
        "models": pd.concat([fit.models(adjust, 10), fit.models(adjust, categories=3)]),
        "sensitivity": fit.sensitivity({"Men": {"subset": "sex == 'm'", "landmark": 6}}, 10),
        "concordance": fit.concordance(),
    }
    for name, own in expected.items():
        assert_allclose(pd.read_csv(tmp_path / f"{name}.csv")[["estimate", "upper"]], own[["estimate", "upper"]], 1e-5)
    assert_allclose(
        pd.read_csv(tmp_path / "proportional_hazards.csv").p_value, fit.test(hypothesis="proportional").p_value, 1e-5
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in (
        "Tertile 3",
        "cumulative incidence of “cause == 1” within 5 years",
        "Model 2",
        "Men",
        "E-value",
        "Concordance",
    ):
        assert words in page
        assert words in " ".join(result.stdout.split())
    assert all((tmp_path / f"{name}.png").stat().st_size > 5000 for name in ("risk", "risk_by_time", "models"))

    assert cli("fit", "--config", tmp_path / "study.toml", "--out", tmp_path / "again").exit_code == 0
    for name in expected:
        assert (tmp_path / "again" / f"{name}.csv").read_bytes() == (tmp_path / f"{name}.csv").read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--risk", "120"], "Give that as --at"),
        (["--categories", "1"], "from 2 to 10"),
        (["--check", "subset=z1 > 0"], "takes a name, an option and its value"),
        (["--check", "A: subest=z1 > 0"], "Did you mean 'subset'"),
        (["--adjust", "A=y ~ z1"], "covariates alone"),
        (["--replicate-type", "brr"], "does nothing without --replicate-weights"),
        (["--replicate-weights", "w*", "--bootstrap", "50"], "Leave out --bootstrap"),
        (["--impute", "5", "--bayes"], "cannot take --impute"),
    ],
)
def test_a_papers_flags_are_checked(run, flags, message):
    result = run("--method", "average", "--zeros", "valid", *flags)
    assert result.exit_code == 2
    assert message in result.stderr
