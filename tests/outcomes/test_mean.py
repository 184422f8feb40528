import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, InputError
from bezime.api.result import analysis_of
from bezime.correction.settings import METHODS
from bezime.data.grid.bases import make_basis
from bezime.inference.refits import refit
from bezime.inference.validation import assign_folds

ORDER = np.arange(120)
SURVEY = {"weights": "weight", "strata": "stratum", "clusters": "unit"}


@pytest.fixture(scope="module")
def subjects(study):
    return study.subjects.assign(stratum=ORDER // 10, unit=ORDER // 5 % 2, weight=ORDER % 4 * 1000.0)


@pytest.fixture
def mean_fit(study, subjects, fitted):
    """Stage two alone, on the shared fit's curves."""
    return lambda formula=study.formula, table=subjects, curves=fitted.curves, **options: bezime.fit(
        formula, table, curves, outcome="mean", **options
    )


def design_of(fit, subjects):
    return np.column_stack([np.ones(len(subjects)), subjects.z1, subjects.z2, fit.curves.scores])


def least_squares(design, response, weights):
    root = np.sqrt(np.asarray(weights, float))
    return np.linalg.lstsq(root[:, None] * design, root * np.asarray(response))[0]


@pytest.mark.parametrize("method", list(METHODS))
@pytest.mark.parametrize("weights", [None, "weight"])
def test_it_is_weighted_least_squares_on_the_same_scores(study, subjects, method, weights):
    options = {"method": method, "n_basis": 5, "penalty": False, "weights": weights}
    fit = bezime.fit(study.formula, subjects, study.activity, outcome="mean", **options)
    design = design_of(fit, subjects)
    expected = least_squares(design, subjects.y, subjects[weights] if weights else np.ones(120))
    assert fit.converged
    assert_allclose(fit.theta["estimate"], expected[:3], rtol=0, atol=1e-8)
    assert_allclose(fit.beta, make_basis("bspline", 5, 60) @ expected[3:], rtol=0, atol=1e-8)
    assert_allclose(fit.fitted, design @ expected, rtol=0, atol=1e-8)
    assert_allclose(fit.predict(subjects, study.activity), fit.fitted, rtol=0, atol=1e-8)


def test_the_penalised_fit_is_the_mixed_model_worked_out_directly(study, subjects, mean_fit):
    fit = mean_fit(curves=bezime.correct(study.activity, "pooled"), weights="weight")
    design, weights, response = design_of(fit, subjects), subjects.weight.to_numpy(), subjects.y.to_numpy()
    bends = analysis_of(fit).regression.design.penalty_root
    shares, number = weights / weights.sum(), weights.sum() ** 2 / (weights @ weights)
    gram, products = (design.T * shares) @ design, (shares * response) @ design

    def at(log_strength):
        """The coefficients, their effective number, and the restricted log-likelihood."""
        system = gram + np.exp(log_strength) * bends.T @ bends
        coefficients = np.linalg.solve(system, products)
        determinant = np.linalg.slogdet(system)[1] - len(bends) * log_strength
        squares = shares @ response**2 - products @ coefficients
        return (
            coefficients,
            np.trace(np.linalg.solve(system, gram)),
            -((number - 4) * np.log(squares) + determinant) / 2,
        )

    grid = np.linspace(-32, 10, 4201)
    coefficients, freedom, likelihood = map(np.array, zip(*map(at, grid), strict=True))
    # The prior is flat in the effective number of coefficients.
    posterior = np.exp(likelihood - likelihood.max()) * -np.gradient(freedom)
    regression = analysis_of(fit).regression
    unlimited = regression.penalty()._replace(least_df=0, strongest=np.inf)
    chosen = regression.outcome.fit(regression.design, response, weights, unlimited).effective_df[0]
    assert chosen == pytest.approx(posterior @ freedom / posterior.sum(), abs=0.01)
    assert chosen - 3 < fit.effective_parameters == pytest.approx(4)
    nearest = coefficients[np.abs(freedom - 3 - fit.effective_parameters).argmin()]
    assert_allclose(fit.beta, make_basis("bspline", 12, 60) @ nearest[3:], atol=2e-3)
    assert ((fit.beta - study.beta(0.5)[0]) ** 2).mean() < 0.02


@pytest.mark.parametrize("penalty", [False, True])
def test_units_and_a_large_offset_do_not_matter(subjects, mean_fit, penalty):
    fit = mean_fit(penalty=penalty)
    for factor, offset in ((1e-9, 0), (1e6, 0), (1, 1e7)):
        other = mean_fit(table=subjects.assign(y=factor * subjects.y + offset), penalty=penalty)
        assert other.converged
        assert_allclose(other.beta / factor, fit.beta, atol=1e-5)


@pytest.mark.parametrize("penalty", [False, True])
def test_an_exact_fit_is_found(subjects, fitted, mean_fit, penalty):
    fit = mean_fit(table=subjects.assign(y=2 * fitted.curves.values.mean("time").values - subjects.z1), penalty=penalty)
    assert fit.converged
    assert_allclose(fit.beta, 2, atol=1e-6)


def test_a_replicate_is_least_squares_on_the_resampled_subjects(study, subjects, mean_fit):
    times = np.random.default_rng(0).multinomial(120, np.full(120, 1 / 120))
    drawn = ORDER.repeat(times)
    estimate = analysis_of(mean_fit(weights="weight")).estimate
    (replicate,) = refit(estimate, [times], estimate.regression.curve_set.resampled)
    scores = bezime.correct(Activity(study.activity.counts.values[drawn]), n_basis=5).scores
    table = subjects.iloc[drawn]
    design = np.column_stack([np.ones(120), table.z1, table.z2, scores])
    assert_allclose(replicate.coefficients[0], least_squares(design, table.y, table.weight), atol=1e-7)


def test_standard_errors_under_a_survey_design_are_those_of_linearisation(subjects, mean_fit):
    table = subjects.assign(stratum=ORDER // 30, unit=ORDER // 2, weight=1 + ORDER % 2)
    fit = mean_fit(table=table, **SURVEY)
    design, weights = design_of(fit, table), table.weight.to_numpy()
    influence = (weights * (table.y - fit.fitted.values)).to_numpy()[:, None] * design
    totals = (influence @ np.linalg.inv((design.T * weights) @ design)).reshape(4, 15, 2, -1).sum(axis=2)
    expected = np.sqrt(15 * totals.var(axis=1, ddof=1).sum(axis=0))
    bands = fit.bootstrap(1000, refit_curves=False)
    assert bands.degrees_of_freedom == 56
    # With eight coefficients on sixty clusters, resampling gives somewhat more than its linear approximation.
    assert_allclose(bands.theta.standard_error, expected[:3], rtol=0.15)


def test_the_test_is_a_wild_bootstrap_of_the_explained_sum_of_squares(subjects, mean_fit):
    response, weights = np.random.default_rng(1).normal(size=120), subjects.weight.to_numpy()
    fit = mean_fit(table=subjects.assign(y=response), weights="weight")
    design, root = design_of(fit, subjects), np.sqrt(weights / weights.sum())
    residuals = response - design[:, :3] @ least_squares(design[:, :3], response, weights)
    full, reduced = (np.linalg.qr(root[:, None] * columns).Q for columns in (design, design[:, :3]))

    def explained(values):
        return (((root * values) @ full) ** 2).sum(axis=-1) - (((root * values) @ reduced) ** 2).sum(axis=-1)

    simulated = explained(np.random.default_rng(2).choice([-1, 1], (20_000, 120)) * residuals)
    test = fit.test(20_000)
    assert test.statistic == pytest.approx(explained(residuals))
    assert test.p_value == pytest.approx((simulated > test.statistic).mean(), abs=0.015)
    assert fit.tests.columns.tolist() == ["statistic", "p_value", "replicates", "seed"]


def test_a_wild_or_two_valued_outcome_is_pointed_out(subjects, mean_fit):
    wild = subjects.assign(y=subjects.y.mask(ORDER == 4, 1e6))
    with pytest.warns(bezime.BezimeWarning, match="y is far from.* 1 subject.* Ids: 4"):
        mean_fit(table=wild)
    with pytest.warns(bezime.BezimeWarning, match="linear probability model"):
        mean_fit(table=subjects.assign(y=1 * (subjects.y > subjects.y.median())))
    # That subject has no weight.
    assert mean_fit(table=wild, weights="weight").notices == mean_fit().notices


def test_bic_is_schwarzs(study, subjects, mean_fit):
    chosen = mean_fit(curves=study.activity)
    assert chosen.n_basis == chosen.selection.bic.idxmin()
    squared_error = ((subjects.y - mean_fit().fitted.values) ** 2).mean()
    assert chosen.selection.bic[5] == pytest.approx(np.log(squared_error) + 8 * np.log(120) / 120, abs=1e-8)


def test_cross_validation_is_fit_then_predict(study, subjects, mean_fit):
    fit = mean_fit(**SURVEY)
    folds, with_curve, without = assign_folds(analysis_of(fit).regression.study.survey, 3, 0), 0, 0
    for fold in range(3):
        train, held = subjects[folds != fold], subjects[folds == fold]
        model = mean_fit(table=train, curves=study.activity, n_basis=5, weights="weight")
        with_curve += held.weight @ (held.y - model.predict(held, study.activity).values) ** 2
        covariates = design_of(fit, subjects)[:, :3]
        theta = least_squares(covariates[folds != fold], train.y, train.weight)
        without += held.weight @ (held.y - covariates[folds == fold] @ theta) ** 2
    table = fit.cross_validate(3)
    assert_allclose(table.loc["mean"][:2], np.array([with_curve, without]) / subjects.weight.sum(), rtol=1e-6)


def test_an_effect_is_the_change_in_prediction(study, subjects, mean_fit):
    counts = study.activity.counts.values
    fit = mean_fit(curves=Activity(counts), method="average", n_basis=5)
    counts[..., 10:30] += 50
    effect = fit.effects("00:10-00:30")
    assert effect.columns.tolist() == ["hours", "estimate", "lower", "upper", "change", "sentence"]
    assert_allclose(fit.predict(subjects, Activity(counts)) - fit.fitted, effect.estimate[0])
    assert effect.sentence[0].endswith(" in the mean of y.")


@pytest.mark.parametrize("method", ["be-zime", "pooled"])
def test_results_have_no_quantiles_and_survive_saving(study, subjects, mean_fit, method, tmp_path):
    fit = mean_fit(curves=study.activity, method=method, n_basis=5, penalty=method == "pooled", **SURVEY)
    bands, test = fit.bootstrap(100), fit.test()
    assert (fit.outcome, fit.quantiles, fit.theta.columns.tolist()) == ("mean", (), ["estimate"])
    assert (fit.beta.dims, bands.upper.dims, fit.fitted.dims) == (("time",), ("time",), ("subject",))
    assert bands.theta.index.tolist() == ["Intercept", "z1", "z2"]
    assert ((bands.lower < study.beta(0.5)[0]) & (study.beta(0.5)[0] < bands.upper)).mean() > 0.8
    assert (bands.failed, test.p_value < 0.05) == (0, True)
    assert_allclose(fit.plot(Figure().subplots()).lines[1].get_ydata(), fit.beta)

    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert (loaded.summary(), repr(loaded)) == (fit.summary(), repr(fit))
    assert loaded.bands.simultaneous_upper.identical(bands.simultaneous_upper)
    assert loaded.tests.p_value.tolist() == [test.p_value]
    assert xr.load_dataset(tmp_path / "fit.nc")["upper"].dims == ("time",)
    page = loaded.report(tmp_path / "report.html", activity=study.activity).read_text("utf-8")
    assert "by linear regression" in page
    # The paper's title has the word, and is cited.
    assert not any(word in page.replace("scalar-on-function quantile", "") for word in ("quantile", "τ", "check loss"))


def test_fits_of_the_mean_can_be_compared(study, mean_fit):
    fits = {"be-zime": mean_fit(), "average": mean_fit(curves=study.activity, method="average", n_basis=5)}
    comparison = bezime.compare(fits, scale=False)
    assert comparison.beta.dims == ("fit", "time")
    expected = abs(fits["average"].beta - fits["be-zime"].beta).mean().item()
    assert_allclose(comparison.deviation["deviation"], [0, expected])
    assert_allclose(comparison.plot(Figure().subplots()).lines[2].get_ydata(), fits["average"].beta)


def test_what_needs_quantiles_is_refused(fitted, mean_fit):
    fit = mean_fit()
    bands = fit.bootstrap(20)
    for call, message in (
        (lambda: mean_fit(quantiles=0.5), "no use for quantiles"),
        (lambda: mean_fit(joint=False), "no use for joint"),
        (lambda: fit.test(quantile=0.5), "has no quantiles"),
        (lambda: fit.plot(quantile=0.5), "has no quantiles"),
        (lambda: bands.difference(0.75, 0.25), "has no quantiles"),
        (lambda: bands.plot(baseline=0.25), "has no quantiles"),
        (lambda: bezime.compare({"a": fitted, "b": fit}), "'b' .* the mean.* 'a' .* the quantiles"),
        (lambda: bezime.fit("y ~ 1", pd.DataFrame(), fitted.curves, outcome="maen"), "Did you mean 'mean'"),
        (lambda: bezime.correct(bezime.simulate(5).activity, family="binomial"), "chosen with outcome="),
    ):
        with pytest.raises(InputError, match=message):
            call()
