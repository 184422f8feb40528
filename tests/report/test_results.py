import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, InputError


def test_an_effect_is_the_change_in_prediction(study):
    counts = study.activity.counts.values
    result = bezime.fit(study.formula, study.subjects, Activity(counts, start="14:00"), method="average", n_basis=5)
    counts[..., 10:30] += 50
    change = result.predict(study.subjects, Activity(counts, start="14:00")) - result.fitted
    effects = result.effects("14:10-14:30")
    assert_allclose(effects.estimate, change[0])
    assert effects.sentence[1].startswith("1,000 more steps between 14:10 and 14:30 go with a difference of")
    with pytest.raises(InputError, match="inside the fit's window"):
        result.effects("14:30-16:00")


def test_an_effect_is_worded_by_what_the_curve_measures(study, fitted):
    assert "10 steps a minute more while the device is worn" in fitted.effects().sentence[0]
    counts = study.activity.counts.values * np.random.default_rng(0).geometric(0.2, study.activity.shape)
    result = bezime.fit(study.formula, study.subjects, Activity(counts, epoch_seconds=30), n_basis=5)
    effect = result.effects("00:00-00:15").iloc[0]
    assert "10 steps a minute more while moving" in effect.sentence
    assert effect.estimate == pytest.approx(5 * result.beta[0, :30].sum().item() / 60)


def test_range_scaling_makes_units_irrelevant(study, fitted):
    def averaged(activity):
        return bezime.fit(study.formula, study.subjects, activity, method="average", n_basis=5)

    steps, energy = averaged(study.activity), averaged(Activity(study.activity.counts / 40 + 1, measure="kcal"))
    comparison = bezime.compare({"steps": steps, "energy": energy, "be-zime": fitted}, reference="energy")
    spread = np.ptp(study.activity.counts.mean(["subject", "day"]).values)
    assert_allclose(comparison.ranges, [spread, spread / 40, spread])
    assert_allclose(comparison.deviation.loc["steps"], 0, atol=1e-7)
    assert_allclose(comparison.deviation.loc["be-zime"], spread * abs(fitted.beta - steps.beta).mean("time"), atol=1e-7)


def test_diagnostics_agree_with_direct_sums_and_find_the_segments():
    counts = bezime.simulate(n_times=120, pattern="case1", zero_inflation=0.7).activity.counts
    counts[0, 1, :40] = np.nan
    diagnostics = bezime.diagnose(Activity(counts, start="07:30"))
    zeros = (counts == 0).where(counts.notnull())
    assert_allclose(diagnostics.subjects.zeros, zeros.mean(["day", "time"]))
    assert_allclose(diagnostics.subjects.variance, counts.var(["day", "time"], ddof=1))
    assert_allclose(diagnostics.zeros_by_hour.sel(hour="08:00-09:00"), zeros[..., 30:90].mean(["day", "time"]))
    assert diagnostics.segments.idxmin() == 2


def test_a_plot_shows_beta_by_clock_time(fitted):
    ax = Figure().subplots()
    assert fitted.plot(ax) is ax
    assert_allclose([line.get_ydata() for line in ax.lines[1:]], fitted.beta)
    assert ax.xaxis.get_major_formatter()(0.5) == "00:30"


def test_long_epochs_and_data_without_zeros_are_not_called_moving(study):
    def sentence(activity):
        return bezime.fit(study.formula, study.subjects, activity, family="gaussian", n_basis=5).effects().sentence[0]

    assert "in the 15-minute epochs with any movement" in sentence(Activity(study.activity.counts, epoch_seconds=900))
    assert sentence(Activity(study.activity.counts + 0.5, measure="kcal")).startswith("100 more kcal between")
