import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, BezimeWarning, InputError


@pytest.fixture(scope="module")
def curves(study):
    return bezime.correct(study.activity, "pooled")


def test_it_beats_be_zime_and_knows_how_far_off_it_is(study, curves):
    errors = curves.values - study.curves
    assert (errors**2).mean() < 0.85 * ((bezime.correct(study.activity, n_basis=5).values - study.curves) ** 2).mean()
    assert (errors / curves.standard_errors).std().item() == pytest.approx(1, abs=0.15)
    assert abs(curves.zero_inflation - study.zero_inflation[:, 0]).mean() < 0.05


def test_those_with_little_data_borrow_the_most(study):
    counts = study.activity.counts.values
    counts[:30, 1:] = np.nan
    curves = bezime.correct(Activity(counts), "pooled")
    errors, values = curves.standard_errors.values, curves.values.values
    assert errors[:30].mean(axis=1).min() > errors[30:].mean(axis=1).max()
    assert np.std((values - study.curves.values)[:30] / errors[:30]) == pytest.approx(1, abs=0.2)


def test_the_components_are_those_of_the_design(curves):
    """The design has a level of variance 1, and then cosines of variance 1/4, 1/9 and so on."""
    found = curves.principal_components
    assert_allclose(found.variance[:2], [1, 1 / 4], rtol=0.35)
    assert found.function[0].mean() > 0.97
    assert abs(found.function[1] * np.sqrt(2) * np.cos(np.linspace(0, np.pi, 60))).mean() > 0.9
    assert_allclose(found.function.values @ found.function.values.T / 60, np.eye(12), atol=1e-9)
    mean = (curves.values - found.score.values @ found.function.values).values
    assert_allclose(mean, np.broadcast_to(mean[0], mean.shape), atol=1e-9)


def test_overdispersed_zeros_are_not_all_taken_for_structural(study):
    random, truth = np.random.default_rng(0), study.curves.values[:, None].repeat(5, axis=1)
    # Four times a Poisson's variance, which gives 10% zeros by chance where a Poisson gives 1%.
    counts = random.negative_binomial(truth / 3, 1 / 4) * (random.random(truth.shape) > 0.3)
    curves = bezime.correct(Activity(counts), "pooled")
    assert curves.zero_inflation.mean().item() == pytest.approx(0.3, abs=0.02)
    assert curves.values.mean().item() == pytest.approx(truth.mean(), rel=0.03)


def test_the_order_of_subjects_and_days_changes_nothing(study, curves):
    order = np.random.default_rng(0).permutation(120)
    shuffled = bezime.correct(Activity(study.activity.counts.values[order, ::-1]), "pooled", chunk_size=7)
    assert_allclose(shuffled.values, curves.values[order], atol=1e-8)


def test_hours_that_nobody_observed_stay_finite(study):
    counts = study.activity.counts.values
    counts[..., :25] = np.nan
    with pytest.warns(BezimeWarning, match="Nobody was observed"):
        curves = bezime.correct(Activity(counts), "pooled")
    assert curves.converged
    assert abs(curves.values - 5).max() < 10
    assert curves.standard_errors[:, 5].min() > curves.standard_errors[:, 40].max()


def test_other_methods_have_no_standard_errors_and_pooled_no_shrinkage_option(study, fitted):
    assert (fitted.curves.standard_errors, fitted.curves.principal_components) == (None, None)
    with pytest.raises(InputError, match="learns its own shrinkage"):
        bezime.correct(study.activity, "pooled", shrinkage="none")


def test_real_steps_give_the_flags_non_wear_and_predict_later_days(nhanes600, real_data):
    steps = nhanes600[1]
    worn = steps.mask_nonwear(bezime.read(real_data / "nhanes600" / "wear.csv.gz")).between("08:00", "20:00").counts
    curves = bezime.correct(steps.between("08:00", "20:00"), "pooled", zeros="runs")
    assert curves.zero_inflation.mean().item() == pytest.approx(0.157, abs=0.03)
    assert curves.values.mean().item() == pytest.approx(11.4, rel=0.05)

    counts = steps.counts
    counts[:, 4:] = np.nan
    early = bezime.correct(Activity(counts).between("08:00", "20:00"), "pooled", zeros="runs").values
    later, mean_curve = worn[:, 4:].sel(subject=early.subject), worn[:, :4].mean(["subject", "day"])
    assert ((later - early) ** 2).mean() < 0.955 * ((later - mean_curve) ** 2).mean()


def test_standard_errors_cover_in_every_fifth_of_activity():
    inside = []
    for seed in range(8):
        study = bezime.simulate(design="realistic", seed=seed)
        curves = bezime.correct(study.activity, "pooled", zeros="runs")
        covered = (abs(curves.values - study.curves) < 1.96 * curves.standard_errors).mean("time").values
        inside.append(covered[np.argsort(study.curves.mean("time").values)].reshape(5, -1).mean(axis=1))
    assert_allclose(np.mean(inside, axis=0), 0.95, atol=0.04)
