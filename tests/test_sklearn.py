"""The scikit-learn transformer, against `correct` and `Fit.predict`, and inside scikit-learn's own tools."""

import doctest
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import bezime
import bezime.sklearn
from bezime import Activity, BezimeWarning, InputError
from bezime.correction.settings import METHODS
from bezime.sklearn import ActivityCorrector


@pytest.fixture(scope="module")
def counts(study):
    return study.activity.counts.values


@pytest.fixture(scope="module")
def subjects(study):
    """In another order than the activity's, and with a covariate of text."""
    table = study.subjects.assign(site=np.resize(["north", "south", "east"], 120))
    return table.sample(frac=1, random_state=0)


def average(activity=None, **options):
    return ActivityCorrector(activity, "average", n_basis=5, **options)


@pytest.mark.parametrize(
    ("method", "zeros"), [*((method, "independent") for method in METHODS), ("be-zime", "valid"), ("pooled", "runs")]
)
def test_training_rows_get_the_curves_of_correct(study, subjects, method, zeros):
    expected = bezime.correct(study.activity, method, zeros=zeros, n_basis=5)
    corrector = ActivityCorrector(study.activity, method, zeros=zeros, n_basis=5).fit(subjects)
    ids = subjects["id"].to_numpy()
    assert_allclose(corrector.transform(subjects), expected.scores.sel(subject=ids), rtol=1e-8)
    curves = corrector.set_params(output="curves").transform(subjects)
    assert_allclose(curves, expected.values.sel(subject=ids), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"method": "pooled", "covariates": ["z1", "site"]}], ids=["be-zime", "pooled"])
def test_a_linear_model_predicts_new_subjects_as_a_fit_does(study, subjects, options):
    train, test = subjects[:110], subjects[110:]
    settings = {"outcome": "mean", "penalty": False, "n_basis": 5, "method": options.get("method")}
    fit = bezime.fit("y ~ z1 + site", train, study.activity, **settings)

    steps = ("steps", ActivityCorrector(study.activity, n_basis=5, **options), ["id", "z1", "site"])
    columns = ColumnTransformer([steps, ("others", "passthrough", ["z1", "north", "south"])])
    coded = subjects.join(pd.get_dummies(subjects["site"], dtype=float))
    model = make_pipeline(columns, LinearRegression()).fit(coded[:110], train["y"])
    assert_allclose(model.predict(coded[110:]), fit.predict(test, study.activity), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "pooled", "zeros": "runs"}], ids=["be-zime", "pooled"])
def test_nothing_is_learnt_from_held_out_subjects(counts, options):
    changed = counts.copy()
    changed[110:] *= 3
    changed[110:, :, 10:50] = 0
    train, held_out = np.arange(110), np.arange(110, 120)
    before, after = (ActivityCorrector(Activity(it), n_basis=5, **options).fit(train) for it in (counts, changed))
    assert_array_equal(after.transform(train), before.transform(train))
    assert not np.allclose(after.transform(held_out), before.transform(held_out))


def test_cross_validation_corrects_each_fold_with_the_others(counts, study):
    y, folds = study.subjects["y"].to_numpy(), KFold(12)
    model = make_pipeline(ActivityCorrector(n_basis=5), LinearRegression())
    predicted = cross_val_predict(model, counts, y, cv=folds)
    fit = bezime.fit("y ~ 1", study.subjects[10:], study.activity, outcome="mean", n_basis=5)
    assert_allclose(predicted[:10], fit.predict(study.subjects[:10], study.activity), rtol=1e-6)


def test_a_search_in_other_processes_finds_what_one_here_does(study, subjects):
    model = make_pipeline(average(study.activity), LinearRegression())
    grid = {"activitycorrector__n_basis": [4, 5]}
    here, there = (
        GridSearchCV(model, grid, cv=2, n_jobs=jobs, error_score="raise").fit(subjects, subjects["y"])
        for jobs in (1, 2)
    )
    scores = here.cv_results_["mean_test_score"]
    assert scores[0] != scores[1]
    assert_allclose(there.cv_results_["mean_test_score"], scores)


def test_every_form_of_x_gives_the_same(study, counts):
    ids = study.subjects["id"]
    expected = counts.mean(axis=1)
    tables = [
        study.subjects,
        study.subjects.set_index("id"),
        ids,
        list(ids),
        ids.astype(str),
        ids.to_numpy(float)[:, None],
    ]
    for table in tables:
        assert_allclose(average(study.activity, output="curves").fit_transform(table), expected)
    for days in (counts, counts.tolist(), study.activity.counts, study.activity):
        assert_allclose(average(output="curves").fit_transform(days), expected)


def test_screens_and_the_window_carry_over(counts):
    faulty = counts.copy()
    faulty[0, 0, 35] = 5000
    activity = Activity(faulty, start="08:00").cap(1000).between("08:30", "09:00")
    corrector = average(activity, output="curves").set_output(transform="pandas")
    table = pd.DataFrame({"id": [3, 0, 3]}, index=["a", "b", "c"])
    curves = corrector.fit_transform(table)
    assert (list(curves.index), curves.columns[0], curves.shape) == (["a", "b", "c"], "steps_08:30", (3, 30))
    assert curves.loc["b", "steps_08:35"] == pytest.approx(counts[0, 1:, 35].mean())
    assert_allclose(curves.loc[["a", "c"]], counts[[3, 3], :, 30:].mean(axis=1))

    with pytest.warns(BezimeWarning, match="screened differently"):
        others = corrector.transform(Activity(counts[:3], start="08:00"))
    assert_allclose(others, counts[:3, :, 30:].mean(axis=1))
    with pytest.raises(InputError, match="fitted to 30, for 08:30"):
        corrector.set_params(activity=None).transform(counts)


def test_rows_without_a_curve_are_refused_or_nan(counts):
    odd = counts.copy()
    odd[1], odd[2, 0, 0] = 0, 5000
    corrector, ids = average(Activity(odd).cap(1000, drop="subject")), [0, 1, 2, 999, 4]
    with pytest.raises(InputError, match=r"no curve for 3 rows.*handle_missing='nan'.* 1, 2 and 999") as raised:
        corrector.fit(ids)
    for reason in ("no value above zero in 00:00-01:00 (1)", "screens (1)", "not in the activity (1)"):
        assert reason in str(raised.value)

    with pytest.warns(BezimeWarning, match="no curve for 3 rows.*NaN"):
        scores = corrector.set_params(handle_missing="nan").fit_transform(ids)
    assert np.isnan(scores).all(axis=1).tolist() == [False, True, True, True, False]
    assert_allclose(scores[[0, 4]], corrector.transform([0, 4]))
    assert np.isnan(corrector.transform([1])).all()
    with pytest.raises(InputError, match="No row of X has a curve"):
        corrector.fit([1, 999])


def test_covariates_that_are_missing_constant_or_new(study, subjects):
    options = {"covariates": ["z1", "site", "year of study"], "handle_missing": "nan", "n_basis": 5}
    table = subjects.assign(**{"year of study": 2024}).reset_index(drop=True)
    table.loc[0, "z1"], table.loc[1, "site"] = np.nan, " "
    corrector = ActivityCorrector(study.activity, "pooled", **options)
    with pytest.warns(BezimeWarning, match=r"missing z1 \(1\) and missing site \(1\)"):
        scores = corrector.fit_transform(table)
    assert np.isnan(scores[:2]).all()
    complete = clone(corrector).set_params(covariates=["z1", "site"]).fit_transform(table[2:])
    assert_allclose(scores[2:], complete)
    assert_array_equal(pickle.loads(pickle.dumps(corrector)).transform(table), scores)
    with pytest.raises(InputError, match="'west' is not among the levels"):
        corrector.transform(table.assign(site="west"))


def test_a_clone_shares_the_activity_and_forgets_the_fit(study, subjects):
    corrector = average(study.activity).set_output(transform="pandas").fit(subjects)
    copy = clone(make_pipeline(corrector))[0]
    assert copy.activity is corrector.activity is study.activity
    with pytest.raises(NotFittedError):
        copy.transform(subjects)
    assert list(copy.fit_transform(subjects).columns) == [f"steps_score_{number}" for number in range(1, 6)]


def test_a_pickle_without_the_activity_holds_no_subject(counts):
    activity = Activity(counts, ids=[f"person-{number}" for number in range(120)])
    corrector = ActivityCorrector(activity, n_basis=5).fit(activity.ids)
    expected = corrector.transform(activity.ids)
    saved = pickle.dumps(corrector.set_params(activity=None))
    assert b"person-" not in saved
    assert_array_equal(pickle.loads(saved).transform(activity), expected)


def test_mistakes_are_explained(study, subjects, counts):
    mistakes = [
        (average(), subjects, r"ActivityCorrector\(activity=\.\.\.\)"),
        (average(), np.ones((2, 2, 2880)), "epoch_seconds"),
        (average(study.activity), counts, "leave the activity out"),
        (average(study.activity), subjects[["z1"]], "lacks 'id': it has only 'z1'"),
        (average(study.activity), subjects[:0], "no rows"),
        (average(study.activity), ["P0", "P1"], "are 'P0' and 'P1', but the activity's are '0', '1', '2' and 117 more"),
        (average(counts), subjects, "Expected an Activity"),
        (average(study.activity, output="curve"), subjects, "Did you mean 'curves'"),
        (average(study.activity, covariates="z1"), subjects, "average cannot use covariates"),
        (ActivityCorrector(study.activity, "pooled", covariates="age"), subjects, "lacks 'age'"),
        (ActivityCorrector(study.activity, "pooled", covariates=[1]), subjects, "names of columns"),
        (ActivityCorrector(method="pooled", covariates="z1"), counts, "Give that table as X"),
    ]
    for corrector, given, message in mistakes:
        with pytest.raises(InputError, match=message):
            corrector.fit(given)


def test_an_option_that_is_misspelt_after_the_fit_is_refused(study, subjects):
    corrector = average(study.activity).fit(subjects)
    with pytest.raises(InputError, match="Did you mean 'scores'"):
        corrector.set_params(output="score").transform(subjects)


def test_the_example_in_the_docstring_runs():
    failed, attempted = doctest.testmod(bezime.sklearn)
    assert (failed, attempted > 0) == (0, True)


def test_only_this_module_needs_scikit_learn():
    program = "import sys; sys.modules['sklearn'] = None; from bezime import *; print('fine'); import bezime.sklearn"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert result.stdout == "fine\n"
    assert 'pip install ".[sklearn]"' in result.stderr.splitlines()[-1]
