import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, BezimeWarning, InputError
from bezime.data.grid.bases import make_basis


@pytest.fixture
def refit(study, fitted):
    """Stage two alone, on the shared fit's curves."""
    return lambda formula=study.formula, subjects=study.subjects, **options: bezime.fit(
        formula, subjects, fitted.curves, **options
    )


def test_a_planted_model_is_recovered(study, refit, fitted):
    gamma = np.array([1.0, -2, 0.5, 3, 0])
    exact = study.subjects.assign(y=fitted.curves.scores.values @ gamma + 2 - 0.7 * study.subjects.z1)
    result = refit(subjects=exact)
    assert_allclose(result.beta, [make_basis("bspline", 5, 60) @ gamma] * 3, atol=1e-8)
    assert_allclose(result.theta[0.25], [2, -0.7, 0], atol=1e-8)


def test_the_order_of_subjects_and_quantiles_does_not_matter(study, fitted):
    shuffled = study.subjects.sample(frac=1, random_state=0)
    result = bezime.fit(study.formula, shuffled.astype({"id": str}), study.activity, (0.75, 0.25, 0.5), n_basis=5)
    assert_allclose(result.beta, fitted.beta, atol=1e-7)
    assert result.fitted.subject.values.tolist() == shuffled.id.tolist()
    assert_allclose(result.fitted.sortby("subject"), fitted.fitted, atol=1e-7)


@pytest.mark.parametrize("joint", [True, False, "gcrq"])
def test_a_weight_of_two_is_a_repeated_row_and_zero_is_none(study, joint):
    times = np.random.default_rng(0).integers(0, 3, 120)
    # The copies are in stage one both times, so that only stage two differs.
    source = np.r_[np.arange(120), np.flatnonzero(times == 2)]
    curves = bezime.correct(Activity(study.activity.counts.values[source]), n_basis=5)
    everyone = study.subjects.iloc[source].assign(id=np.arange(len(source)))
    weighted = bezime.fit(study.formula, study.subjects.assign(w=times), curves, weights="w", joint=joint)
    repeated = bezime.fit(study.formula, everyone[times[source] > 0], curves, joint=joint)
    assert_allclose(weighted.beta, repeated.beta, atol=1e-6)
    assert_allclose(weighted.theta, repeated.theta, atol=1e-6)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_the_outcome_scales_the_coefficients(study, refit, fitted, factor):
    result = refit(subjects=study.subjects.assign(y=study.subjects.y * factor))
    assert_allclose(result.beta / factor, fitted.beta, atol=1e-7)
    assert_allclose(result.theta / factor, fitted.theta, atol=1e-7)


def test_joint_quantiles_never_cross(study, refit):
    quantiles = np.linspace(0.05, 0.95, 10)
    assert np.diff(refit(quantiles=quantiles, joint=False).fitted).min() < -0.01
    for seed in range(5):
        noisy = study.subjects.assign(y=study.subjects.y + np.random.default_rng(seed).standard_t(2, 120))
        for joint in (True, "gcrq"):
            assert np.diff(refit(subjects=noisy, quantiles=quantiles, joint=joint).fitted).min() > -1e-10


def test_recoding_a_covariate_leaves_the_default_beta_alone(study, refit, fitted):
    recoded = study.subjects.assign(z1=40 - 3 * study.subjects.z1, z2=np.where(study.subjects.z2, "a", "b"))
    assert_allclose(refit(subjects=recoded).beta, fitted.beta, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"shrinkage": "none"}, {"shrinkage": "coefficients", "basis": "fourier"}])
def test_predict_repeats_fitted_for_any_subset(study, options):
    counts = study.activity.counts.values
    counts[::3, 1, 10:30] = np.nan
    subjects = study.subjects.assign(group=list("abc") * 40)
    result = bezime.fit("y ~ scale(z1) * group + bs(z1, df=3):z2", subjects, Activity(counts), n_basis=5, **options)
    assert_allclose(result.predict(subjects, Activity(counts)), result.fitted, atol=1e-9)
    # One level of the category, no outcome, and no gaps among these.
    few = result.predict(subjects.drop(columns="y").iloc[[4, 1]], Activity(counts[[1, 4]], ids=[1, 4]))
    assert_allclose(few, result.fitted[[4, 1]], atol=1e-9)


def test_predict_cuts_the_window_and_refuses_what_it_cannot_encode(study):
    subjects = study.subjects.assign(group=list("abc") * 40)
    result = bezime.fit("y ~ z1 + group", subjects, study.activity.between("00:10", "00:55"), n_basis=5)
    assert_allclose(result.predict(subjects, study.activity), result.fitted, atol=1e-9)
    with pytest.raises(InputError, match="category 'd'"):
        result.predict(subjects.assign(group="d"), study.activity)
    with pytest.raises(InputError, match="same window and epochs"):
        result.predict(subjects, Activity(study.activity.counts, epoch_seconds=30))


def test_bic_is_the_stated_criterion(study):
    result = bezime.fit(study.formula, study.subjects, study.activity)
    assert result.selection.index.tolist() == list(range(4, 11))
    assert result.n_basis == result.selection.bic.idxmin()
    five = bezime.fit(study.formula, study.subjects, study.activity, n_basis=5).fitted
    residuals, quantiles = study.subjects.y.values[:, None] - five.values, five["quantile"].values
    losses = (residuals * (quantiles - (residuals < 0))).mean(axis=0)
    assert result.selection.bic[5] == pytest.approx((np.log(losses) + 8 * np.log(120) / 240).sum(), abs=1e-7)


def test_everyone_left_out_is_accounted_for(study):
    counts, subjects = study.activity.counts.values, study.subjects.copy()
    counts[1], counts[2], counts[6, 1:] = 0, np.nan, np.nan
    subjects.loc[3, "y"] = subjects.loc[4, "z1"] = np.nan
    subjects.loc[5, "id"] = 999
    with pytest.warns(BezimeWarning, match=r"Left out 1 subject \(missing y\)\. Ids: 3"):
        result = bezime.fit(study.formula, subjects, Activity(counts), n_basis=5)
    assert dict(zip(result.exclusions.id, result.exclusions.reason, strict=True)) == {
        1: "no step",
        2: "no data",
        3: "missing y",
        4: "missing z1",
        5: "not in the subjects' table",
        999: "no activity",
    }
    assert len(result.fitted) == 115
    assert "121 subjects given" in result.summary()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z1", {"quantiles": 0}, "between 0 and 1"),
        ("y ~ z1", {"quantiles": (0.5, 1)}, "between 0 and 1"),
        ("y ~ z1", {"quantiles": [50]}, "between 0 and 1"),
        ("y ~ z1 + z2 + twice", {}, "twice is collinear with Intercept and z1"),
        ("y ~ Z1", {}, "Did you mean 'z1'"),
        ("y ~ C(id)", {}, "125 coefficients.*120 subjects"),
        ("y ~ log(z2)", {}, "infinite or undefined"),
        ("word ~ z1", {}, "numbers, but it holds 'a'"),
        ("y ~ word", {}, "same word"),
        ("y + z1 ~ z2", {}, "one outcome"),
        ("y ~ (z1", {}, "Cannot read"),
        ("y ~ z1.abs()", {}, "not allowed"),
        ("y ~ I(z1 * 9**9**9)", {}, "not allowed"),
        ("y ~ z1", {"joint": "yes"}, "joint must be"),
        ("y ~ z1", {"n_basis": 7}, "another n_basis"),
        ("y ~ z1", {"weights": "twice"}, "negative for subject"),
    ],
)
def test_bad_input(study, refit, formula, options, message):
    with pytest.raises(InputError, match=message):
        refit(formula, study.subjects.assign(twice=2 * study.subjects.z1 - 1, word="a"), **options)


def test_bad_ids(study, refit):
    with pytest.raises(InputError, match=r"Ids repeat.*: 0"):
        refit(subjects=pd.concat([study.subjects, study.subjects[:1]]))
    with pytest.raises(InputError, match=r"No id.*'P0'"):
        refit(subjects=study.subjects.assign(id="P" + study.subjects.id.astype(str)))


def test_real_steps_agree_with_an_independent_implementation(golden, nhanes600):
    case, (subjects, steps) = golden("nhanes600"), nhanes600
    result = bezime.fit(
        case["formula"],
        subjects[~subjects.id.isin(case["leave_out_ids"])],
        steps.between(*case["window"].split("-")),
        map(float, case["quantiles"]),
        **{name: case[name] for name in ("n_basis", "segments", "joint", "tol")},
    )
    curves, first = result.curves, case["first_subject"]
    assert_allclose(curves.zero_inflation.mean("subject"), case["mean_zero_inflation"], rtol=1e-4)
    assert_allclose(curves.values.mean(), case["mean_curve_level"], rtol=1e-4)
    assert_allclose(curves.zero_inflation.sel(subject=first["id"]), first["zero_inflation"], rtol=1e-4)
    assert_allclose(curves.scores.sel(subject=first["id"]), first["scores"], rtol=1e-4)
    for (quantile, expected), beta in zip(case["quantiles"].items(), result.beta.values, strict=True):
        gamma = np.linalg.lstsq(make_basis("bspline", 6, 720), beta)[0]
        assert_allclose(gamma, expected["basis_coefficients"], rtol=1e-4)
        assert_allclose(result.theta[float(quantile)], [expected[it] for it in ("intercept", "age", "male")], rtol=1e-4)
        fitted = result.fitted.sel(quantile=float(quantile)).to_pandas()
        residuals = subjects.set_index("id").bmi[fitted.index] - fitted
        loss = (residuals * (float(quantile) - (residuals < 0))).mean()
        assert loss == pytest.approx(expected["mean_check_loss"], rel=1e-4)


def test_zero_reliability_on_real_steps(nhanes):
    subjects, steps = nhanes
    complete = subjects[(subjects.n_minutes == 10080) & (subjects.max_steps <= 300)]
    day = steps.between("08:00", "20:00")
    with pytest.warns(
        BezimeWarning, match=r"reliability is zero in 08:\d\d-11:\d\d \(score 2\) and \S+ \(score 3\):.*non-wear"
    ):
        result = bezime.fit("bmi ~ age + sex", complete, day, n_basis=6)
    assert (result.curves.reliability == 0).values.tolist() == [False, True, True, False, False, False]
    gamma = np.linalg.lstsq(make_basis("bspline", 6, 720), result.beta.values.T)[0]
    assert np.isfinite(gamma).all()
    assert_allclose(gamma[1:3], 0, atol=1e-10)
    assert result.effects(["10:00-12:00", "18:00-20:00"]).estimate.isna().tolist() == [True] * 3 + [False] * 3


def test_flags_add_up_and_a_column_may_share_a_contrasts_name(study, refit):
    subjects = study.subjects.assign(a=study.subjects.z2 > 0, b=study.subjects.z1 > 1, Treatment=list("xyz") * 40)
    written = refit("y ~ I(a + b) + C(Treatment, contr.sum)", subjects)
    computed = refit("y ~ count + Treatment", subjects.assign(count=subjects.a.astype(int) + subjects.b))
    assert_allclose(written.theta.iloc[1], computed.theta.loc["count"], atol=1e-7)
    with pytest.raises(InputError, match="logical or"):
        refit("y ~ I((z1 > 1) + (z2 > 0))")


def test_a_category_of_weightless_subjects_needs_no_coefficient(study, refit):
    subjects = study.subjects.assign(group=list("abc") * 40, w=[0, 1, 1] * 40)
    weighted, subset = refit("y ~ group", subjects, weights="w"), refit("y ~ group", subjects[subjects.w > 0])
    assert weighted.theta.index.tolist() == ["Intercept", "group[T.c]"]
    assert_allclose(weighted.beta, subset.beta, atol=1e-6)
    assert "40 have a weight of zero" in weighted.summary()


def test_blank_text_is_missing(study, refit):
    result = refit("y ~ group", study.subjects.assign(group=[" ", "b", *"ab" * 59]), quantiles=np.array(0.5))
    assert result.exclusions.reason.tolist() == ["missing group"]


def test_what_does_not_belong_to_a_fit_is_refused(study, fitted):
    with pytest.raises(InputError, match="fit is of steps"):
        fitted.predict(study.subjects, Activity(study.activity.counts, measure="counts"))
    with pytest.raises(InputError, match="another method"):
        bezime.fit(
            study.formula, study.subjects, bezime.correct(study.activity, "average", n_basis=5), method="be-zime"
        )
    with pytest.raises(InputError, match="also among the covariates"):
        bezime.fit("y ~ y + z1", study.subjects, fitted.curves)


def test_values_that_were_probably_not_meant_are_pointed_out(refit, study):
    table, first = study.subjects, np.arange(120) < 2
    with pytest.warns(BezimeWarning, match="For 2 subjects, y looks like a code.* Ids: 0 and 1"):
        refit(subjects=table.assign(y=table.y.mask(first, -999)))
    with pytest.warns(BezimeWarning, match="For 2 subjects, z2 looks like a code"):
        refit(subjects=table.assign(z2=table.z2.mask(first, 9999)))
    with pytest.warns(BezimeWarning, match="y takes only 2 values"):
        refit(subjects=table.assign(y=(table.y > table.y.median()) * 1))
    assert not any("like a code" in notice for notice in refit(subjects=table.assign(z1=np.arange(900, 1020))).notices)


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ z1 + steps", "always in the model"), ("y ~ .", "cannot use a dot"), ("Waist (cm) ~ z1", "backticks")],
)
def test_a_formula_written_by_habit_is_explained(study, formula, message):
    with pytest.raises(InputError, match=message):
        bezime.fit(formula, study.subjects, study.activity)


def test_comparing_curves_of_different_meanings_is_pointed_out(study, fitted):
    average = bezime.fit(study.formula, study.subjects, study.activity, method="average", n_basis=5)
    with pytest.warns(BezimeWarning, match="answer different questions"):
        bezime.compare({"be-zime": fitted, "average": average})


def test_quantiles_that_only_print_alike_are_not_compared(refit):
    with pytest.raises(InputError, match="differ in their quantiles"):
        bezime.compare({"third": refit(quantiles=1 / 3), "rounded": refit(quantiles=0.333333)})


@pytest.mark.parametrize("outcome", ["quantile", "mean"])
def test_a_large_penalised_fit_takes_an_outcome_in_any_units(outcome):
    study = bezime.simulate(1200, n_days=2, n_times=24)
    curves, options = bezime.correct(study.activity, "average", n_basis=5), {"outcome": outcome, "penalty": True}
    usual, huge = (
        bezime.fit(study.formula, study.subjects.assign(y=study.subjects.y * unit), curves, **options)
        for unit in (1, 1e160)
    )
    assert huge.converged
    assert_allclose(huge.beta / 1e160, usual.beta, atol=1e-5)


def test_an_outcome_beyond_the_solvers_precision_is_pointed_out(refit, study):
    with pytest.warns(bezime.BezimeWarning, match="rounding error can affect β.* Ids: 3"):
        refit(subjects=study.subjects.assign(y=study.subjects.y.mask(study.subjects.id == 3, 1e12)))
