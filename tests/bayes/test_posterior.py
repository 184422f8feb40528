import arviz
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from bezime import Activity, BezimeWarning, InputError, errors


@pytest.fixture(scope="module")
def sample(study):
    def sampled(subjects=study.subjects, activity=study.activity, quantiles=0.5, **options):
        return bezime.bayes.sample(study.formula, subjects, activity, quantiles, **{"draws": 500} | options)

    return sampled


@pytest.fixture(scope="module")
def posterior(sample):
    return sample(quantiles=(0.5, 0.85))


def test_it_finds_the_truth(study, posterior):
    assert ((posterior.beta - study.beta((0.5, 0.85))) ** 2).mean() < 0.02
    assert_allclose(posterior.theta.loc[["z1", "z2"], 0.5], [0.5, 0.6], atol=0.07)
    assert posterior.diagnostics.divergences.sum() == 0
    assert posterior.diagnostics.ess_bulk.min() > 400
    for draws, truth in (
        (posterior.curve_draws(200), study.curves),
        (posterior.zero_inflation_draws(200), study.zero_inflation[:, :3].values),
    ):
        assert 0.8 < (abs(draws.mean("draw") - truth) < 1.96 * draws.std("draw")).mean() < 0.99
    assert_allclose(posterior.effect_draws().mean(["chain", "draw"]).T.values.ravel(), posterior.effects().estimate)


def test_the_outcomes_units_do_not_matter(study, sample):
    """Rounding sets the chains on different paths, so they are long enough to agree anyway."""
    posterior, other = (
        sample(study.subjects.assign(y=y), draws=3000) for y in (study.subjects.y, 1e4 * study.subjects.y - 3e6)
    )
    bands, expected = other.bands(), posterior.bands()
    assert (abs(other.beta / 1e4 - posterior.beta[:1]) < 0.2 * expected.standard_error[:1]).all()
    assert_allclose(bands.standard_error[0] / 1e4, expected.standard_error[0], rtol=0.15)


def test_a_tight_prior_straightens_beta(sample, posterior):
    straight = sample(priors=bezime.bayes.Priors(roughness=1e-5))
    assert np.abs(np.diff(straight.beta, 2)).max() < 0.01 * np.abs(np.diff(posterior.beta, 2)).max()


def test_copies_in_a_cluster_add_no_confidence(study, sample):
    # Sixty subjects twice over, with gaps and unequal days.
    twice, counts = np.arange(120) // 2, study.activity.counts.values
    counts[:20, 3:], counts[30:, 0, :25] = np.nan, np.nan
    table, activity = study.subjects.iloc[twice].assign(id=range(120), pair=twice), Activity(counts[twice])
    plain, clustered = (sample(table, activity, clusters=name).bands().theta for name in (None, "pair"))
    assert_allclose((clustered.standard_error / plain.standard_error)["z2"], np.sqrt(2), rtol=0.05)


def test_subjects_of_no_weight_have_no_say(study, sample, posterior):
    spoilt = np.arange(120) < 30
    table = study.subjects.assign(y=study.subjects.y + 50 * spoilt, weight=700 * ~spoilt)
    assert_allclose(sample(table, weights="weight").theta[0.5][1:], posterior.theta[0.5][1:], atol=0.06)


def test_it_saves_and_loads(posterior, tmp_path):
    posterior.save(tmp_path / "posterior.nc")
    loaded = bezime.load(tmp_path / "posterior.nc")
    assert loaded.summary() == posterior.summary()
    assert "Activity means the habit of the week" in posterior.summary()
    assert_allclose(loaded.bands().simultaneous_upper, posterior.bands().simultaneous_upper)
    assert_allclose(loaded.curve_draws(3, ids=[7]), posterior.curve_draws(3)[:, 7:8])
    assert (loaded.bands().kind, loaded.bands(calibrated=False).kind) == ("calibrated credible", "raw credible")


def test_the_comparison_holds_both_results(study, fitted, posterior):
    fit = bezime.fit(study.formula, study.subjects, fitted.curves, (0.25, 0.5, 0.85))
    assert_allclose(posterior.compare(fit).query("quantile == 0.85").two_stage_upper, fit.sandwich().upper[2])
    bands, table = fit.bootstrap(40), posterior.compare(fit).query("quantile == 0.85")
    assert_allclose(table.two_stage_upper, bands.upper[2])
    assert_allclose(table.posterior_lower, posterior.bands().lower[1])
    labels = posterior.plot(Figure().subplots(), beside=fit).get_legend_handles_labels()[1]
    assert {"95% bootstrap band", "95% calibrated credible band"} < set(labels)


def test_short_chains_and_crossing_are_pointed_out(sample):
    with pytest.warns(BezimeWarning) as notices:
        sample(quantiles=(0.5, 0.501), draws=20)
    assert all(any(word in str(it.message) for it in notices) for word in ("R-hat", "effective sample", "cross"))


def test_divergences_are_pointed_out(sample):
    with pytest.warns(BezimeWarning, match="divergence.*target_accept"):
        sample(target_accept=0.01, chains=1)


def test_without_the_extra_it_says_what_to_install(sample, monkeypatch):
    monkeypatch.setattr(errors, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pip install .*\[bayes\]"):
        sample()


def test_a_fit_of_the_mean_cannot_stand_beside_it(study, fitted, posterior, tmp_path):
    fit = bezime.fit(study.formula, study.subjects, fitted.curves, outcome="mean")
    with pytest.raises(bezime.InputError, match="Bayesian model is of quantiles"):
        posterior.compare(fit)
    with pytest.raises(bezime.InputError, match="Bayesian model is of quantiles"):
        fit.report(tmp_path / "report.html", posterior=posterior)


def test_it_completes_in_a_notebook():
    assert {"Priors", "sample"} <= set(dir(bezime.bayes))


def test_it_predicts_from_theta_and_beta(study, posterior):
    some = study.subjects[10:30]
    assert_allclose(posterior.predict(some, study.activity), posterior.fitted[10:30], atol=1e-8)
    curves = posterior.curve_draws(4000, ids=some.id).mean("draw")
    from_covariates = some.assign(Intercept=1)[posterior.theta.index] @ posterior.theta
    assert_allclose(posterior.fitted[10:30], (curves * posterior.beta).mean("time") + from_covariates.values, atol=0.01)


def test_effects_can_be_measured_from_another_quantiles(posterior):
    plain = posterior.effects().set_index(["quantile", "hours"]).estimate
    assert_allclose(posterior.effects(baseline=0.5).estimate, plain[0.85] - plain[0.5])
    assert_allclose(posterior.difference(0.85, 0.5).estimate, posterior.beta[1] - posterior.beta[0])
    with pytest.raises(InputError, match=r"0\.3"):
        posterior.effects(baseline=0.3)


def test_new_outcomes_fall_below_the_fitted_quantile_as_often_as_the_likelihood_says(posterior):
    """Each draw's own line has 85% of the outcomes below it. The mean line has fewer, as the lines differ."""
    draws, fitted = posterior._inner, posterior.fitted.sel(quantile=0.85)
    lines = np.concatenate(draws.coefficients)[:, 1] @ draws.design.matrix.T
    scales = draws.units.unit * draws.flat(1).scale[:, None]
    likelihood = stats.laplace_asymmetric(np.sqrt(0.85 / 0.15), lines, scales / np.sqrt(0.85 * 0.15))
    expected = likelihood.cdf(fitted.values).mean()

    below = (posterior.outcome_draws(len(lines), quantile=0.85) <= fitted).values

    standard_error = np.sqrt(expected * (1 - expected) / below.size)
    assert below.mean() == pytest.approx(expected, abs=4 * standard_error)


def test_the_calibration_table_counts_subjects(study, posterior):
    table = posterior.calibration().query("quantile == 0.85").set_index("activity")
    below = study.subjects.y.values <= posterior.fitted.sel(quantile=0.85).values
    most_active = np.argsort(posterior._inner.latent.expected @ posterior._inner.basis.mean(axis=0))[-24:]
    assert_allclose(table.below[["all", "most"]], [below.mean(), below[most_active].mean()])
    assert_allclose(
        table.loc["most", ["lower", "upper"]].astype(float), np.divide(stats.binom.interval(0.95, 24, 0.85), 24)
    )


def test_arviz_gets_names_statistics_and_the_log_likelihood(study, posterior):
    data = posterior.to_arviz()
    assert data.posterior["beta"].dims == ("chain", "draw", "quantile", "time")
    assert data.sample_stats["diverging"].shape == (4, 500)
    assert arviz.rhat(data, var_names=["theta"])["theta"].max() <= posterior.diagnostics.rhat.max()
    draws, at = posterior._inner, {"chain": 2, "draw": 17, "quantile": 0.85}
    one = data.posterior.sel(at)
    fitted = (
        draws.study.covariates.columns @ one["theta"].values
        + draws.latent.expected @ draws.basis.T @ one["beta"].values / 60
    )
    residuals, scale = study.subjects.y - fitted, one["scale"].item()
    expected = np.log(0.85 * 0.15 / scale) - residuals * (0.85 - (residuals < 0)) / scale
    assert_allclose(data.log_likelihood["outcome"].sel(at), expected, atol=1e-7)


def test_loo_asks_for_a_quantile_and_counts_each_subject_once(posterior):
    data = posterior.to_arviz()
    with pytest.raises(TypeError, match=r"quantile_0\.85"):
        arviz.loo(data)
    named, alone = arviz.loo(data, var_name="quantile_0.85"), arviz.loo(posterior.to_arviz(0.85))
    assert named.n_data_points == alone.n_data_points == 120
    assert_allclose(named.se, alone.se, rtol=0.01)
