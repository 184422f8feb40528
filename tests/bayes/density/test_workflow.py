import arviz
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from bezime import Activity, InputError

QUANTILES = (0.1, 0.5, 0.9)


@pytest.fixture(scope="module")
def sample(study):
    def sampled(subjects=study.subjects, activity=study.activity, formula=study.formula, **options):
        options = {"model": "density", "quantiles": QUANTILES, "chains": 2, "n_basis": 6} | options
        return bezime.bayes.sample(formula, subjects, activity, **options)

    return sampled


@pytest.fixture(scope="module")
def posterior(sample):
    return sample()


def test_it_finds_the_truth(study, posterior):
    assert ((posterior.beta - study.beta(QUANTILES)) ** 2).mean() < 0.02
    assert_allclose(posterior.theta.loc[["z1", "z2"], 0.5], [0.5, 0.6], atol=0.07)
    assert posterior.diagnostics.divergences.sum() == 0
    assert posterior.diagnostics.ess_bulk.min() > 400


def test_one_run_serves_any_quantiles(sample, posterior):
    assert_allclose(sample(quantiles=(0.5, 0.7)).beta[0], posterior.beta[1], atol=1e-10)


def test_predictions_are_the_quantiles_of_new_outcomes_and_never_cross(study, posterior):
    some = study.subjects[10:30]
    assert_allclose(posterior.predict(some, study.activity), posterior.fitted[10:30], atol=1e-8)
    assert (posterior.predict(some.assign(z1=np.linspace(-500, 500, 20)), study.activity).diff("quantile") > 0).all()
    # New outcomes also carry the uncertainty of the parameters, which is not small with 120 subjects.
    assert_allclose((posterior.outcome_draws(300) <= posterior.fitted).mean(["draw", "subject"]), QUANTILES, atol=0.03)


def test_the_prior_has_not_seen_the_outcomes(study, posterior):
    def agreement(draws):
        return np.mean([stats.pearsonr(draw, study.subjects.y).statistic for draw in draws.values])

    assert abs(agreement(posterior.outcome_draws(200, prior=True))) < 0.15
    assert agreement(posterior.outcome_draws(20)) > 0.8


def test_copies_in_a_cluster_add_no_confidence(study, sample):
    twice = np.arange(120) // 2
    table = study.subjects.iloc[twice].assign(id=range(120), pair=twice)
    activity = Activity(study.activity.counts.values[twice])
    plain, clustered = (sample(table, activity, clusters=name).bands().theta for name in (None, "pair"))
    assert_allclose((clustered.standard_error / plain.standard_error)["z2"], np.sqrt(2), rtol=0.05)


@pytest.mark.slow
def test_subjects_of_no_weight_have_no_say(study, sample):
    spoilt = np.arange(120) < 30
    table = study.subjects.assign(y=study.subjects.y + spoilt, weight=700 * ~spoilt)
    weighted, without = sample(table, weights="weight").bands().theta, sample(table[~spoilt]).bands().theta
    assert (abs(weighted.estimate - without.estimate) < 0.5 * without.standard_error).all()


def test_a_wild_outcome_moves_nothing(study, sample, posterior):
    wild = sample(study.subjects.assign(y=study.subjects.y.mask(np.arange(120) == 7, 60)))
    assert_allclose(wild.theta[0.5][1:], posterior.theta[0.5][1:], atol=0.02)


@pytest.mark.parametrize(
    "change", [lambda y: np.round(4 * y) / 4, lambda y: np.maximum(y, y.quantile(0.2))], ids=["rounded", "floor"]
)
def test_tied_outcomes_do_not_collapse_the_density(study, sample, change):
    tied = sample(study.subjects.assign(y=change(study.subjects.y)))
    assert tied.diagnostics.ess_bulk.min() > 200
    assert tied.theta.loc["z2", 0.9] == pytest.approx(0.6, abs=0.25)


@pytest.mark.slow
def test_heavy_tails_are_sampled_again_with_nuts(study, sample):
    noise = np.random.default_rng(0).standard_cauchy(120)
    heavy = sample(study.subjects.assign(y=study.subjects.y + noise))
    steps = heavy.to_arviz(predictive=False).sample_stats["n_steps"]
    assert np.isin(steps, 2 ** np.arange(1, 11) - 1).mean() > 0.8
    assert heavy.diagnostics.ess_bulk.min() > 200


def test_what_it_cannot_describe_is_refused(study, sample):
    with pytest.raises(InputError, match=r"y is 0 for 75% of the subjects.*modular"):
        sample(study.subjects.assign(y=1.0 * (np.arange(120) < 30)))
    with pytest.raises(InputError, match="needs an intercept"):
        sample(formula="y ~ 0 + z1")


def test_arviz_counts_each_subject_once_and_has_a_short_way(study, posterior):
    data = posterior.to_arviz(brief=True)
    assert arviz.loo(data).n_data_points == 120
    assert len(arviz.summary(data, var_names="beta")) <= 3 * 6
    assert_allclose(data.posterior["beta"].mean(["chain", "draw", "hours"]), posterior.beta.mean("time"))
    assert data.posterior_predictive["outcome"].shape == (2, 1000, 120)
    assert data.prior_predictive["outcome"].std() > 3 * study.subjects.y.std()
    assert data.prior["beta"].dims == data.posterior["beta"].dims


def test_the_outcome_may_be_in_any_units(study, sample, posterior):
    huge = sample(study.subjects.assign(y=study.subjects.y * 1e160))
    # Rounding can send the chains along other paths, so this allows for their Monte Carlo error.
    assert_allclose(huge.beta / 1e160, posterior.beta, atol=0.02)


def test_the_log_likelihood_is_a_density_in_the_outcomes_units(study, sample, posterior):
    larger = sample(study.subjects.assign(y=1000 * study.subjects.y - 5))
    ours, theirs = (it.to_arviz(predictive=False).log_likelihood["outcome"].mean() for it in (posterior, larger))
    residuals = study.subjects.y - posterior.fitted.sel(quantile=0.5).values
    assert ours == pytest.approx(stats.norm.logpdf(residuals, scale=residuals.std()).mean(), abs=0.15)
    assert ours - theirs == pytest.approx(np.log(1000), abs=0.02)


def test_it_saves_and_loads(study, posterior, tmp_path):
    posterior.save(tmp_path / "posterior.nc")
    loaded = bezime.load(tmp_path / "posterior.nc")
    assert loaded.summary() == posterior.summary()
    assert_allclose(loaded.predict(study.subjects, study.activity), posterior.fitted, atol=1e-8)
    assert_allclose(loaded.curve_draws(3), posterior.curve_draws(3))
    assert_allclose(loaded.outcome_draws(3, prior=True), posterior.outcome_draws(3, prior=True))


def test_the_plots_show_the_tables(posterior):
    lines = {line.get_label(): line.get_ydata() for line in posterior.plot_calibration(Figure().subplots()).lines}
    assert_allclose(lines["τ = 0.9"], posterior.calibration().query("quantile == 0.9").below[:5])
    drawn = posterior.plot(Figure().subplots(), quantile=0.9, baseline=0.1).lines
    line = next(line for line in drawn if line.get_label() == "τ = 0.9 less τ = 0.1")
    assert_allclose(line.get_ydata(), posterior.beta[2] - posterior.beta[0])


def test_the_report_has_the_differences_and_keeps_text_as_text(study, sample, tmp_path):
    table = study.subjects.assign(z2=np.where(study.subjects.z2 > 0, "<script>a</script>", "0"))
    page = sample(table).report(tmp_path / "report.html").read_text("utf-8")
    assert "Differences between quantiles" in page
    assert "&lt;script&gt;a" in page
    assert "<script>a" not in page
