"""Every new kind of model goes through every step, with every method and outcome."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, InputError
from bezime.correction.settings import METHODS

ORDER = np.arange(240)
SURVEY = {"weights": "weight", "strata": "stratum", "clusters": "unit"}
MODELS = {
    "quantile": ("y ~ z1 + sex", {"quantiles": (0.25, 0.75)}),
    "mean": ("y ~ z1 + sex", {"outcome": "mean"}),
    "binary": ("case ~ z1 + sex", {"outcome": "binary"}),
    "survival": ("Surv(entry, entry + years, died) ~ z1 + strata(sex)", {}),
}


@pytest.fixture(scope="module")
def cohort():
    study, random = bezime.simulate(240, n_days=6, n_times=30, zero_inflation=0, seed=2), np.random.default_rng(0)
    table = study.subjects.assign(
        sex=np.where(study.subjects.z2, "<b>m", "f"),
        case=random.random(240) < 0.4,
        entry=random.integers(0, 3, 240),
        years=random.integers(1, 9, 240),
        died=random.random(240) < 0.6,
        stratum=ORDER // 20,
        unit=ORDER // 10 % 2,
        weight=(ORDER % 7 > 0) * random.uniform(1, 3, 240),
    )
    counts = study.activity.counts.values
    # Subject 5 lacks the second activity, and subject 6 has no step in the first.
    first = np.where(ORDER[:, None, None] == 6, 0, counts[:, :3])
    return table, {"early": Activity(first), "late": Activity(np.delete(counts[:, 3:], 5, 0), np.delete(ORDER, 5))}


CASES = [("pooled", outcome) for outcome in MODELS]
CASES += [(method, list(MODELS)[index % 4]) for index, method in enumerate(METHODS) if method != "pooled"]


@pytest.mark.parametrize(("method", "outcome"), CASES)
def test_groups_curves_and_a_spline_together(cohort, method, outcome, tmp_path):
    (table, activities), (formula, options) = cohort, MODELS[outcome]
    options = options | SURVEY | {"method": method, "zeros": "valid", "n_basis": 4}
    fit = bezime.fit(formula, table, activities, by="sex", total="spline", **options)
    labels = ["early, <b>m", "early, f", "late, <b>m", "late, f"]
    assert fit.beta.dims == ("curve", *["quantile"] * (outcome == "quantile"), "time")
    assert fit.beta.curve.values.tolist() == labels
    assert dict(fit.exclusions[["id", "reason"]].values) == {5: "late: no activity"}
    assert_allclose(fit.predict(table[::-2], activities), fit.fitted.sel(subject=[it for it in ORDER[::-2] if it != 5]))

    for make in (fit.sandwich, lambda: fit.bootstrap(8)):
        bands = make()
        assert (bands.lower < fit.beta).all()
        assert (bands.simultaneous_upper >= bands.upper).all()
        for answer in (fit.contrast(5), fit.dose_response([140, 160], 150), fit.effects(amount=5)):
            assert answer.curve.unique().tolist() == labels
            assert ((answer.lower < answer.estimate) & (answer.estimate < answer.upper)).all()
    hypotheses = ["zero", "flat", "linear", "curves", *["quantiles"] * (outcome == "quantile")]
    for hypothesis in hypotheses:
        assert 0 < fit.test(50, hypothesis=hypothesis).p_value <= 1
    assert fit.tests.hypothesis.tolist() == hypotheses
    assert np.isfinite(fit.cross_validate(3)).all(axis=None)

    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert loaded.summary() == fit.summary()
    assert_allclose(loaded.predict(table, activities), fit.fitted)
    for answer in (lambda it: it.describe(), lambda it: it.dose_response(), lambda it: it.tests):
        pd.testing.assert_frame_equal(answer(loaded), answer(fit))
    if method == "pooled":
        assert_allclose(loaded.sandwich().upper, fit.sandwich().upper)
    if outcome == "survival":
        page = loaded.report(tmp_path / "report.html", activity=activities).read_text("utf-8")
        assert "sex = &lt;b&gt;m" in page
        assert "<b>m" not in page
        assert len(fit.plot(Figure().add_subplot(), curve="late, f").get_legend().get_texts()) == 3


@pytest.mark.parametrize("options", [{"method": "be-me"}, {"method": "pooled", "zeros": "valid", "penalty": False}])
def test_the_number_of_basis_functions_is_chosen_for_all_curves(cohort, options):
    fit = bezime.fit("y ~ z1 + sex", *cohort, outcome="mean", by="sex", total="spline", **options)
    assert fit.n_basis == fit.selection.bic.idxmin()
    again = bezime.fit("y ~ z1 + sex", cohort[0], fit.curves, outcome="mean", by="sex", total="spline", **options)
    assert_allclose(again.beta, fit.beta, atol=1e-8)


def test_a_subset_is_the_fit_to_those_rows(cohort):
    table, activity = cohort[0].assign(y=cohort[0].y.mask(cohort[0].z1 <= 0.5)), cohort[1]["late"]
    fit = bezime.fit("y ~ z1", table, activity, subset="z1 > 0.5 & id != 7", method="average", n_basis=4)
    rows = table[(table.z1 > 0.5) & (table.id != 7)]
    assert_allclose(fit.beta, bezime.fit("y ~ z1", rows, activity, method="average", n_basis=4).beta)
    assert set(fit.exclusions.reason) == {"not z1 > 0.5 & id != 7"}
    assert "Only subjects with z1 > 0.5 and id ≠ 7" in fit.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "z1"}, "at most 12 groups"),
        ({"by": "sxe"}, "Did you mean 'sex'"),
        ({"by": ["sex", "case"]}, "one column"),
        ({"by": "sex", "subset": "sex == 'f'"}, "there are no groups"),
        ({"by": "sex", "subset": "sex == 'f' | id < 4"}, "has only"),
        ({"by": "entry"}, r"Write C\(entry\)"),
        ({"total": "bent"}, "no total 'bent'"),
        ({"subset": "z1 > 99"}, "No subject with activity meets"),
    ],
)
def test_options_that_cannot_work_are_refused(cohort, options, message):
    with pytest.raises(InputError, match=message):
        bezime.fit("y ~ z1 + entry", cohort[0], cohort[1]["late"], method="average", n_basis=4, **options)


def test_several_curves_must_be_alike(cohort):
    table, (early, late) = cohort[0], cohort[1].values()
    for activities, message in (
        ({"a": early, "b": late.between("00:00-00:20")}, "share one axis of time"),
        ({"a": early, "b": bezime.correct(late, "average")}, "ready curves for all"),
        ({"a": bezime.correct(early, "naive"), "b": bezime.correct(late, "average")}, "differ in their method"),
        ({1: early}, "given by name"),
    ):
        with pytest.raises(InputError, match=message):
            bezime.fit("y ~ z1", table, activities)
    fit = bezime.fit("y ~ z1", *cohort, method="average", n_basis=4)
    with pytest.raises(InputError, match="each of 'early' and 'late'"):
        fit.predict(table, early)
    with pytest.raises(InputError, match="compare takes one from each fit"):
        bezime.compare({"one": fit, "other": fit})


def test_visits_are_subjects_and_people_are_clusters(cohort, tmp_path):
    table, counts = cohort[0].assign(id=ORDER // 2, wave=ORDER % 2 + 1), cohort[1]["early"].counts.values
    days = pd.DataFrame(counts.reshape(720, -1), columns=[f"00:{minute:02d}" for minute in range(30)])
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(720) % 3 + 365 * (np.arange(720) // 3 % 2), "D")
    visits = bezime.read(days.assign(id=np.arange(720) // 6, date=dates)).split_visits()
    options = {"outcome": "mean", "method": "average", "n_basis": 4}
    fit = bezime.fit("y ~ z1 + C(wave)", table, visits, visit="wave", **options)
    by_hand = table.assign(id=ORDER, person=ORDER // 2)
    expected = bezime.fit("y ~ z1 + C(wave)", by_hand, cohort[1]["early"], clusters="person", **options)
    assert_allclose(*(it.sandwich(refit_curves=False).upper for it in (fit, expected)))
    assert fit.bands.degrees_of_freedom == 119
    fit.save(tmp_path / "fit.nc")
    predicted = bezime.load(tmp_path / "fit.nc").predict(table, visits)
    assert predicted.subject.values[:3].tolist() == ["0/1", "0/2", "1/1"]
    assert_allclose(predicted, expected.fitted)
    without_first = bezime.read(days.assign(id=np.arange(720) // 6, date=dates)[3:]).split_visits()
    with pytest.raises(InputError, match="0/1 is at another time"):
        bezime.fit("y ~ z1", table, {"a": visits, "b": without_first}, visit="wave", **options)
    with pytest.raises(InputError, match="name its column of visit numbers"):
        bezime.fit("y ~ z1", table[::2], visits, **options)
    with pytest.raises(InputError, match="'wave' differs between the visits"):
        bezime.fit("y ~ z1", table, visits, visit="wave", strata="wave", **options)


def test_table_one_is_by_fourth_of_activity_or_by_group(cohort):
    table, activity = cohort[0].drop(5), cohort[1]["late"]
    fit = bezime.fit(
        "case ~ z1 + sex + C(entry)", table, activity, outcome="binary", method="average", weights="weight"
    )
    totals, described = activity.counts.mean("day").sum("time").values, fit.describe()
    assert described.columns.tolist() == ["overall", "fourth 1", "fourth 2", "fourth 3", "fourth 4"]
    assert_allclose(
        described.loc[(steps := "steps a day, 00:00-00:30", "mean"), "overall"],
        np.average(totals, weights=table.weight),
    )
    assert described.loc[(steps, "mean")][1:].is_monotonic_increasing
    women = table[table.sex == "f"]
    by_sex = fit.describe("sex")["f"]
    assert_allclose(by_sex["z1", "mean"], np.average(women.z1, weights=women.weight))
    assert_allclose(by_sex["entry = 2", "percent"], 100 * np.average(women.entry == 2, weights=women.weight))
    assert fit.describe("case").columns.tolist() == ["overall", "case = 0", "case = 1"]
    with pytest.raises(InputError, match="cannot be described by 'z1'"):
        fit.describe("z1")


@pytest.mark.parametrize("options", [{"by": "sex"}, {"total": "spline"}, {"outcome": "binary"}, {"visit": "wave"}, {}])
def test_the_bayesian_models_refuse_the_rest(cohort, options):
    table, activities = cohort
    with pytest.raises(InputError, match=f"cannot take {next(iter(options), 'several curves')}"):
        bezime.bayes.sample("y ~ z1", table, activities["late"] if options else activities, **options)
    with pytest.raises(InputError, match="cannot take Surv"):
        bezime.bayes.sample("Surv(years, died) ~ z1", table, activities["late"])
