"""Categories, risks, models, sensitivity analyses, imputation and replicate weights, as a user asks for them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bezime
from bezime import BezimeWarning, InputError
from bezime.api.result import analysis_of
from bezime.kernels.concordance import concordance

OPTIONS = {"method": "pooled", "zeros": "valid", "n_basis": 5}
COX = "Surv(months, died) ~ age + sex + income"
LIMITS = ["estimate", "lower", "upper"]
SIZE = 600


@pytest.fixture(scope="module")
def cohort():
    """The table, and three noisy days of an hour each. The true totals have a reliability of about 0.6."""
    random = np.random.default_rng(0)
    total, age = random.gamma(9, 600 / 9, SIZE), random.normal(60, 8, SIZE)
    days = total[:, None] * random.gamma(5, 1 / 5, (SIZE, 3))
    counts = random.poisson(days[..., None] / 60, (SIZE, 3, 60))
    income = (total - 600) / 300 + random.normal(size=SIZE)
    predictor = -(total - 600) / 300 + (age - 60) / 20 - income / 2
    death, other = random.exponential(100 * np.exp(-predictor)), random.exponential(150, SIZE)
    table = pd.DataFrame({"id": range(SIZE), "age": age, "income": income, "total": total}).assign(
        sex=random.choice(["Female", "Male"], SIZE),
        smoking=random.choice(["never", "former", "current"], SIZE),
        y=np.log(total) + income / 5 + random.normal(0, 0.1, SIZE),
        months=np.ceil(np.minimum(death, 100)),
        died=(death < 100).astype(int),
        first=np.ceil(np.minimum(np.minimum(death, other), 100)),
        cause=np.argmin([np.full(SIZE, 100), death, other], axis=0),
        weight=random.uniform(1, 3, SIZE),
        school=np.arange(SIZE) % 40,
    )
    return table, bezime.Activity(counts, start="08:00")


@pytest.fixture(scope="module")
def fit_to(cohort):
    def fit(formula=COX, table=cohort[0], **options):
        outcome = "mean" if formula.startswith("y") and "quantiles" not in options else None
        return bezime.fit(formula, table, cohort[1], **OPTIONS | {"outcome": outcome} | options)

    return fit


@pytest.fixture(scope="module")
def cox(fit_to):
    return fit_to()


@pytest.fixture(scope="module")
def gappy(cohort):
    """Income is mostly missing where the outcome is low, and smoking at random."""
    table, random = cohort[0], np.random.default_rng(1)
    lacks_income = random.random(SIZE) < np.where(table.y < table.y.median(), 0.5, 0.05)
    return table.assign(
        income=table.income.mask(lacks_income), smoking=table.smoking.mask(random.random(SIZE) < 0.1, " ")
    )


@pytest.fixture(scope="module")
def imputed(fit_to, gappy):
    return fit_to(f"{COX} + smoking", gappy, impute=4, weights="weight", clusters="school")


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    return bezime.load(folder / "fit.nc")


# Categories


def test_categories_are_of_the_true_total_whose_shape_a_straight_fit_does_not_impose(cohort, fit_to):
    table = cohort[0]
    found, quartile = fit_to("y ~ income").categories(4), pd.qcut(table.total, 4, labels=False)
    truth = np.log(table.total).groupby(quartile).mean()
    assert ((found.lower <= truth - truth[0]) & (truth - truth[0] <= found.upper)).all()
    assert_allclose(found["to"][:3], table.total.quantile([0.25, 0.5, 0.75]), rtol=0.05)
    assert found.people.tolist() == [150] * 4
    assert_frame_equal(found, fit_to("y ~ income", total="spline").categories(4))


def test_the_counts_of_categories_add_up_and_without_a_correction_are_those_of_the_plain_totals(cohort, cox, fit_to):
    table, found = cohort[0], cox.categories([500, 700])
    assert found.category.tolist() == ["under 500", "500 to under 700", "700 or more"]
    assert_allclose(found[["people", "events", "person_time"]].sum(), [SIZE, table.died.sum(), table.months.sum()])
    assert found.loc[0, LIMITS].tolist() == [1, 1, 1]
    plain = table.groupby(np.searchsorted([500.1, 700.1], cohort[1].counts.sum("time").mean("day")))
    counts = fit_to(method="average").categories([500.1, 700.1])[["people", "events", "person_time"]]
    assert_allclose(counts, plain.agg({"id": "size", "died": "sum", "months": "sum"}))


def test_the_trend_of_two_categories_is_the_test_of_their_difference(fit_to):
    fit = fit_to("y ~ total + income", total="spline")
    p_value = fit.categories(2).p_trend[0]
    fit.sandwich(1 - p_value)
    assert fit.categories(2).loc[1, ["lower", "upper"]].abs().min() == pytest.approx(0, abs=1e-6)


def test_groups_share_their_categories_at_each_quantile(fit_to):
    found = fit_to("y ~ income", by="sex", quantiles=(0.25, 0.75)).categories(3)
    assert found.groupby("category")["median"].nunique().tolist() == [1, 1, 1]
    assert found[found["quantile"] == 0.25].people.sum() == SIZE
    assert found.groupby(["curve", "quantile"]).p_trend.nunique().tolist() == [1] * 4


# Risks


def test_a_risk_is_that_at_a_true_total(cohort, cox):
    table, found = cohort[0], cox.risk([400, 800], at=[30, 60])
    rest = ((table.age - 60) / 20 - table.income / 2).to_numpy()
    truth = [-np.expm1(-row.time / 100 * np.exp(rest - (row.dose - 600) / 300)).mean() for row in found.itertuples()]
    assert ((found.lower < truth) & (truth < found.upper)).all()
    assert "within 5 years" in found.sentence[3]


def test_the_causes_incidences_add_up_to_the_risk_of_any(fit_to):
    def risks(**options):
        fits = (fit_to(f"Surv(first, cause == {it}) ~ 1", method="average", **options) for it in (1, 2))
        return np.array([it.risk(600, at=60).estimate[0] for it in fits])

    with pytest.warns(BezimeWarning, match="are taken to compete"):
        competing = risks()
    assert competing.sum() == pytest.approx(1 - np.prod(1 - risks(competing=False)))


def test_competing_events_can_be_in_another_column_of_a_saved_fit(cohort, fit_to, tmp_path):
    table = cohort[0].assign(own=cohort[0].cause == 1, any=np.where(cohort[0].cause > 0, "dead", "alive"))
    stated = reloaded(fit_to("Surv(first, own) ~ age", table, competing="any == 'dead'"), tmp_path)
    assert_allclose(*(it.risk(600, at=60)[LIMITS] for it in (stated, fit_to("Surv(first, cause == 1) ~ age"))))


def test_causes_without_a_code_for_censoring_are_not_guessed(cohort, fit_to):
    fit = fit_to("Surv(first, cause == 2) ~ age", cohort[0].assign(cause=cohort[0].cause + 1))
    with pytest.raises(InputError, match="which of these are competing"):
        fit.risk(600, at=60)


def test_other_events_are_not_censored_in_silence(fit_to):
    with pytest.warns(BezimeWarning, match="counts as censored"):
        fit_to("Surv(first, died == 1 & cause == 1) ~ 1", method="average").risk(600, at=60)


def test_risks_are_from_each_subjects_own_entry(cohort, fit_to):
    later = cohort[0].assign(start=50.0)
    shifted = fit_to("Surv(start, start + first, cause == 1) ~ age", later).risk(600, at=60)
    assert_allclose(shifted[LIMITS], fit_to("Surv(first, cause == 1) ~ age").risk(600, at=60)[LIMITS], rtol=1e-5)


def test_a_stratum_that_ends_too_soon_is_pointed_out(cohort, fit_to):
    table = cohort[0].assign(months=cohort[0].months.where(cohort[0].sex == "Male", cohort[0].months.clip(upper=40)))
    with pytest.warns(BezimeWarning, match="beyond the last follow-up"):
        fit_to("Surv(months, died) ~ strata(sex)", table).risk(600, at=60)


# Models and sensitivity analyses


def test_each_model_is_the_fit_that_it_would_be_alone(cox, fit_to):
    found = cox.models({"Model 1": "1", "Model 2": "age + strata(sex)"}, 100)
    assert found.model.tolist() == ["Model 1", "Model 2", "Model 3"]
    alone = [fit_to(f"Surv(months, died) ~ {it}") for it in ("1", "age + strata(sex)")]
    assert_allclose(found[LIMITS], pd.concat([it.contrast(100) for it in (*alone, cox)])[LIMITS], rtol=1e-6)


def test_all_models_lose_the_people_whom_one_lacks(fit_to, gappy):
    fit = fit_to("y ~ age", gappy)
    with pytest.warns(BezimeWarning, match="left out of every one"):
        found = fit.models({"With income": "age + income"}, 100)
    assert found.subjects.tolist() == [gappy.income.count()] * 2
    assert_allclose(found.loc[1:, LIMITS], fit_to("y ~ age", gappy.dropna()).contrast(100)[LIMITS], rtol=1e-6)


@pytest.fixture(scope="module")
def raw():
    study = bezime.simulate(150, design="realistic", zero_inflation=0.2)
    counts, random = study.activity.counts.values.clip(0, 300).astype(float), np.random.default_rng(0)
    counts[:30, 2:] = np.nan
    months = np.ceil(random.exponential(60, 150))
    return study.subjects.assign(months=months.clip(0, 90), died=months < 90), bezime.Activity(counts, start="08:00")


def test_each_usual_check_is_the_analysis_that_it_names(raw, tmp_path):
    table, activity = raw
    formula = "Surv(months, died) ~ z1"
    fit = bezime.analyse(formula, table, activity)
    found = fit.sensitivity({"Mornings": {"window": "08:00-14:00"}, "Given": fit})
    changes = [{}, {"method": "average", "penalty": True}, {"subset": "months > 24"}, {"min_days": 4}]
    changes += [{"unworn": "hybrid"}, {"repeatability": 0.7}, {"window": "08:00-14:00"}, {}]
    alone = [bezime.analyse(formula, table, activity, **it) for it in changes]
    expected = pd.concat([it.contrast(1000) for it in alone], ignore_index=True)
    # The row without correction keeps the fit's own smoothing, which that method alone does not have.
    assert_allclose(found[LIMITS].drop(1), expected[LIMITS].drop(1), rtol=1e-6)
    assert_allclose(found.estimate[1], expected.estimate[1], rtol=0.03)
    assert found.subjects.tolist() == [len(it.fitted) for it in alone]

    saved = reloaded(fit, tmp_path)
    with pytest.warns(BezimeWarning, match="was not run"):
        without_minutes = saved.sensitivity()
    assert without_minutes.note.str.contains("needs the minutes").tolist() == [False, True, False, False, True, False]
    assert_allclose(without_minutes[LIMITS].dropna(), found.loc[[0, 2, 3, 5], LIMITS], rtol=1e-6)
    assert_allclose(saved.sensitivity(activity=activity)[LIMITS], found[LIMITS][:6], rtol=1e-6)


def test_a_check_that_imputes_brings_back_the_incomplete(fit_to, gappy, tmp_path):
    fit, check = fit_to("y ~ income", gappy), {"Imputed": {"impute": 2}}
    expected = fit_to("y ~ income", gappy, impute=2).contrast(100)
    assert_allclose(fit.sensitivity(check, 100)[LIMITS][-1:], expected[LIMITS], rtol=1e-6)
    assert "does not hold the incomplete" in reloaded(fit, tmp_path).sensitivity(check, 100).note.iloc[-1]


def test_a_model_with_a_new_term_is_imputed_again(fit_to, gappy):
    found = fit_to("y ~ income", gappy, impute=2, method="average").models({"More": "income + total"}, 100)
    expected = fit_to("y ~ income + total", gappy, impute=2, method="average").contrast(100)
    assert_allclose(found[LIMITS][:1], expected[LIMITS], rtol=1e-6)


def test_a_check_has_the_tables_level_and_says_if_its_amounts_differ(cox, fit_to):
    (other := fit_to()).sandwich(0.5)
    found = cox.sensitivity({"Same": other, "Shorter": {"window": "08:00-08:30"}}, 100).set_index("analysis")
    assert_allclose(*found.loc[["Same", "Main analysis"], LIMITS].to_numpy(float))
    assert found.note["Shorter"].startswith("Its amounts are steps a day between 08:00 and 08:30.")


def test_a_check_is_not_run_on_days_that_are_screened_otherwise(cohort, cox, tmp_path):
    found = reloaded(cox, tmp_path).sensitivity(activity=cohort[1].cap(20))
    assert "not screened as the fit's was" in found.note[1]


def test_a_landmark_on_the_scale_of_age_moves_each_entry(cohort, fit_to):
    found = fit_to("Surv(age, age + months / 12, died) ~ sex").sensitivity(change=100).set_index("analysis")
    later = fit_to("Surv(age + 2, age + months / 12, died) ~ sex", subset="months > 24").contrast(100)
    assert_allclose(found.loc[["First two years of follow-up left out"], LIMITS], later[LIMITS], rtol=1e-6)


@pytest.mark.parametrize("time", ["first", "fu_5yr", "age_exit", "months * 2"])
def test_a_follow_up_of_unknown_unit_is_not_guessed(cohort, fit_to, time):
    table = cohort[0].assign(fu_5yr=cohort[0].months, age_exit=cohort[0].months)
    found = (
        fit_to(f"Surv({time}, died) ~ sex", table, method="average")
        .sensitivity({"Later": {"landmark": 24}})
        .set_index("analysis")
    )
    assert f"unit of {time} is not known" in found.note["First two years of follow-up left out"]
    assert 0 < found.subjects["Later"] < SIZE


@pytest.mark.parametrize(
    ("formula", "to_risk_ratio"),
    [
        ("I(months < 4) ~ 1", lambda it: it),
        ("died ~ 1", np.sqrt),
        ("Surv(months, died) ~ 1", lambda it: (1 - 0.5 ** np.sqrt(it)) / (1 - 0.5 ** np.sqrt(1 / it))),
    ],
)
def test_a_confounder_as_strong_as_the_e_value_would_explain_the_ratio(fit_to, formula, to_risk_ratio):
    row = (
        fit_to(formula, outcome=None if "Surv" in formula else "binary", method="average")
        .sensitivity(None, 100)
        .iloc[0]
    )
    strengths = row[["e_value", "e_value_limit"]].to_numpy(float)
    assert_allclose(strengths**2 / (2 * strengths - 1), 1 / to_risk_ratio(np.array([row.estimate, row.upper])))


# Imputation


def test_imputation_mends_what_complete_cases_get_wrong(fit_to, gappy):
    with pytest.warns(BezimeWarning, match=r"\(2\d%\) lack a covariate.*impute=20"):
        complete = fit_to("y ~ income", gappy)
    whole, filled = fit_to("y ~ income"), fit_to("y ~ income", gappy, impute=10)
    errors = [abs(it.contrast(100).estimate[0] / whole.contrast(100).estimate[0] - 1) for it in (complete, filled)]
    assert errors[1] < 0.04 < errors[0]
    assert filled.theta.estimate["income"] == pytest.approx(whole.theta.estimate["income"], rel=0.06)
    assert filled.sandwich().theta.standard_error["income"] > whole.sandwich().theta.standard_error["income"]


def test_each_imputation_has_the_correction_that_its_table_would_get_alone(fit_to, gappy):
    analysis = analysis_of(fit_to("y ~ income", gappy, impute=3, tol=1e-8))
    for index, coefficients in enumerate(analysis.estimate.by_imputation):
        alone = fit_to("y ~ income", analysis.regression.study.imputations.completed(gappy, index), tol=1e-8)
        assert_allclose(analysis.regression.beta(coefficients)[0].mean(), alone.beta.mean(), rtol=2e-3)


def test_imputations_follow_the_seed_and_not_the_order_of_the_table(fit_to, gappy):
    usual, shuffled, other = (
        fit_to("y ~ income + smoking", table, impute=2, seed=seed, method="average").theta
        for table, seed in ((gappy, 0), (gappy.sample(frac=1, random_state=0), 0), (gappy, 1))
    )
    assert_allclose(shuffled, usual, rtol=1e-6)
    assert not np.allclose(other, usual, rtol=1e-3)


def test_without_gaps_imputation_changes_nothing(cox, fit_to):
    assert_frame_equal(fit_to(impute=5).contrast(100), cox.contrast(100))


def test_an_imputed_fit_gives_the_same_answers_once_saved(imputed, tmp_path):
    saved = reloaded(imputed, tmp_path)
    for ask in (
        lambda it: it.contrast(100),
        lambda it: it.risk(600, at=60),
        lambda it: it.categories(2),
        lambda it: it.models({"Fewer": "income"}, 100),
        lambda it: it.concordance(),
        lambda it: it.test(hypothesis="proportional"),
        lambda it: it.describe(),
    ):
        assert_frame_equal(ask(saved), ask(imputed), rtol=1e-5)
    assert saved.test(hypothesis="flat") == pytest.approx(imputed.test(hypothesis="flat"))


def test_table_one_describes_what_was_recorded(imputed, gappy):
    overall, known = imputed.describe()["overall"], gappy.dropna()
    assert overall["income", "mean"] == pytest.approx(np.average(known.income, weights=known.weight))
    assert overall["income missing", "n"] == gappy.income.isna().sum()
    assert overall["smoking missing", "n"] == (gappy.smoking == " ").sum()


def test_the_bootstrap_of_an_imputed_fit_holds_the_error_between_imputations(fit_to, gappy):
    fit = fit_to("y ~ income", gappy.assign(income=gappy.income.mask(gappy.id % 3 > 0)), impute=8, method="average")
    expected = fit.sandwich().theta.standard_error["income"]
    between = analysis_of(fit).estimate.between[:, 0, 1]
    assert between @ between > 0.25 * expected**2
    assert fit.bootstrap(801, refit_curves=False).theta.standard_error["income"] == pytest.approx(expected, rel=0.08)
    assert fit.bands.replicates == 801


def test_a_test_of_an_imputed_fit_is_weaker_than_if_the_values_were_known(cohort, fit_to):
    """A covariate that takes the whole effect of activity is mostly missing, so one table would speak too surely."""
    table = cohort[0].assign(total=cohort[0].total.mask(cohort[0].id % 3 > 0))
    fit = fit_to("y ~ log(total) + income", table, impute=20, method="average")
    row, p_value = fit.contrast(100).iloc[0], fit.test(hypothesis="zero").p_value
    assert row.lower < 0 < row.upper
    assert p_value > 0.05
    assert any("Most values of total" in it for it in fit.notices)


# Replicate weights, and the checks of the model


@pytest.fixture(scope="module")
def replicated(cohort):
    """The jackknife of the schools."""
    table = cohort[0]
    return table.assign(**{f"jk{it}": table.weight * (table.school != it) * 40 / 39 for it in range(40)})


@pytest.mark.parametrize("options", [{}, {"formula": "y ~ income", "quantiles": 0.5}])
def test_replicate_weights_give_what_their_clusters_do(fit_to, replicated, options, tmp_path):
    jackknife = {"replicate_weights": "jk*", "replicate_type": "jackknife"}
    ours = reloaded(fit_to(table=replicated, weights="weight", **jackknife, **options), tmp_path)
    theirs = fit_to(weights="weight", clusters="school", **options)
    questions = [lambda it: it.contrast(100), lambda it: it.curves.distribution(500), lambda it: it.concordance()]
    questions += [lambda it: it.models({"Crude": "1"}, 100)] + [lambda it: it.risk(600, at=60)] * (not options)
    for ask in questions:
        assert_allclose(*(ask(it).upper - ask(it).lower for it in (ours, theirs)), rtol=0.08)
    assert ours.test(hypothesis="flat").p_value == pytest.approx(theirs.test(hypothesis="flat").p_value, abs=0.07)
    with pytest.raises(InputError, match="already give the intervals"):
        ours.bootstrap(10)


def test_replicate_weights_give_no_error_for_other_weights(fit_to, replicated):
    fit = fit_to("y ~ 1", replicated, weights="weight", replicate_weights="jk*", method="average")
    assert fit.sensitivity({"Unweighted": {"weights": False}}, 100).estimate.isna().tolist() == [False, True]


def test_replicate_weights_of_another_type_are_pointed_out(fit_to, replicated):
    with pytest.warns(BezimeWarning, match="do not vary as bootstrap weights.* 0.16 times"):
        fit_to(table=replicated, weights="weight", replicate_weights="jk*")


def test_concordance_is_the_share_of_pairs_in_order():
    random = np.random.default_rng(0)
    entry = random.integers(0, 4, 60)
    follow_up = np.column_stack([entry, entry + random.integers(1, 6, 60), random.random((60, 2)) < 0.6]).astype(float)
    predictor, weights = random.integers(0, 11, 60).astype(float), random.gamma(2, size=60)
    entries, exits, events, strata = (it[:, None] for it in follow_up.T)
    outlasts = (exits < exits.T) | (exits == exits.T) & (events.T == 0)
    pairs = (events > 0) & outlasts & (exits > entries.T) & (strata == strata.T)

    def by_brute_force(weights):
        return np.average((1 + np.sign(predictor[:, None] - predictor)) / 2, weights=pairs * np.outer(weights, weights))

    found = concordance(follow_up, predictor, weights)
    assert found.estimate == pytest.approx(by_brute_force(weights))
    slopes = [
        (by_brute_force(weights * (1 + it)) - by_brute_force(weights * (1 - it))) / 2e-5 for it in 1e-5 * np.eye(60)
    ]
    assert_allclose(found.influences, slopes, atol=1e-9)


def test_only_the_term_whose_effect_fades_fails_the_test_of_proportional_hazards(cohort, fit_to):
    table, random = cohort[0], np.random.default_rng(2)
    early = (table.sex == "Male") & (random.random(SIZE) < 0.4)
    table = table.assign(months=table.months.mask(early, random.integers(1, 4, SIZE)), died=table.died | early)
    found = fit_to(table=table).test(hypothesis="proportional")
    assert found.index.tolist() == ["age", "sex[T.Male]", "income", "activity", "all terms"]
    assert found.p_value.idxmin() == "sex[T.Male]"
    assert found.statistic["sex[T.Male]"] < -4
    assert found.p_value["all terms"] == pytest.approx(4 * found.p_value.min())


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda it: it.categories(4000), "list of distinct cut points"),
        (lambda it: it.categories([500, 9000]), "would hold nobody"),
        (lambda it: it.risk(600), "Give that as at="),
        (lambda it: it.risk(600, at=500), "longest follow-up is 100"),
        (lambda it: it.risk(600, at=0.5), "the first was at 1"),
        (lambda it: it.models(["age"]), "given by name"),
        (lambda it: it.models({"A": "y ~ age"}), "covariates alone"),
        (lambda it: it.models({"A": "age"}, 100, categories=4), "one question"),
        (lambda it: it.sensitivity({"A": {"subest": "age > 50"}}), "Did you mean 'subset'"),
        (lambda it: it.sensitivity({"A": "age > 50"}), "given by name"),
        (lambda it: it.sensitivity({"A": {"landmark": -1}}), "positive time"),
        (lambda it: it.figure(kind="risk", at=60, amount=5), "takes no amount"),
        (lambda it: it.test(hypothesis="proportional", curve="a"), "every term"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(cox, ask, message):
    with pytest.raises(InputError, match=message):
        ask(cox)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"impute": True}, "number of imputations"),
        ({"impute": 1}, "at least 2"),
        ({"replicate_weights": "jk*"}, "Name that column"),
        ({"replicate_weights": "jk*", "weights": "weight", "clusters": "school"}, "not both"),
        ({"replicate_weights": "bsw*", "weights": "weight"}, "no column 'bsw"),
        ({"replicate_weights": ["jk1", "jk2"], "weights": "weight"}, "at least 6"),
        ({"replicate_weights": "jk*", "weights": "age"}, "should be about as large"),
        ({"replicate_weights": "jk*", "weights": "weight", "replicate_scale": [1, 2]}, "2 numbers for 40"),
        ({"replicate_type": "brr"}, "does nothing without"),
        ({"competing": "cause == 7"}, "Nobody without the event"),
        ({"formula": "y ~ age", "competing": "cause == 2"}, "only an outcome with Surv"),
    ],
)
def test_options_that_make_no_sense_are_refused(fit_to, replicated, options, message):
    with pytest.raises(InputError, match=message):
        fit_to(table=replicated, **options)


def test_the_mean_has_no_risk_and_no_hazards(fit_to):
    fit = fit_to("y ~ age")
    with pytest.raises(InputError, match="needs a yes-or-no outcome"):
        fit.risk(600)
    with pytest.raises(InputError, match="only a Cox model"):
        fit.test(hypothesis="proportional")
    assert "e_value" not in fit.sensitivity(None, 100)
