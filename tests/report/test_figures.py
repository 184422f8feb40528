import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import bezime

pytestmark = pytest.mark.rendered


@pytest.fixture(scope="module")
def subjects(study):
    table = study.subjects
    return table.assign(sex=np.where(table.z2, "m", "f"), high=(table.y > table.y.median()).astype(int))


@pytest.fixture(scope="module")
def fit_of(study, subjects):
    def call(formula="y ~ z1", activity=study.activity, **options):
        return bezime.fit(formula, subjects, activity, method="average", n_basis=5, **options)

    return call


def estimate_in(panel):
    """The first line marks no effect."""
    return panel.lines[1].get_xdata(), panel.lines[1].get_ydata()


def test_beta_is_drawn_as_the_effect_of_more_steps_at_each_time(fit_of):
    fit = fit_of()
    panels = fit.figure(labels={"y": "BMI (kg/m²)"}).axes
    assert [it.get_title("left") for it in panels] == ["(A) 25th percentile", "(B) Median", "(C) 75th percentile"]
    assert len({it.get_ylim() for it in panels}) == len({it.get_subplotspec().rowspan for it in panels}) == 1
    assert " ".join(panels[0].get_ylabel().split()) == "Difference in BMI (kg/m²) with 1,000 more steps"
    expected = fit.contrast({"00:10-00:11": 1000})
    for panel, row in zip(panels, expected.itertuples(), strict=True):
        hours, effects = estimate_in(panel)
        assert_allclose([hours[10], effects[10]], [10.5 / 60, row.estimate])
        corners = panel.collections[0].get_paths()[0].vertices
        assert_allclose(np.unique(corners[corners[:, 0] == hours[10], 1]), [row.lower, row.upper])


def test_odds_are_drawn_as_ratios_with_a_panel_for_each_group(fit_of):
    fit = fit_of("high ~ z1 + sex", outcome="binary", by="sex")
    panels = fit.figure(amount=10, labels={"f": "Women", "sex[m]": "Men"}).axes
    assert [(it.get_title("left"), it.get_yscale()) for it in panels] == [("(A) Women", "log"), ("(B) Men", "log")]
    assert_allclose([estimate_in(it)[1][30] for it in panels], fit.contrast({"00:30-00:31": 10}).estimate)


def test_the_dose_response_is_that_of_the_table(fit_of):
    fit = fit_of(outcome="mean", total="spline")
    doses, effects = estimate_in(*fit.figure(kind="dose_response").axes)
    assert_allclose(effects, fit.dose_response(doses).estimate, atol=1e-10)
    (panel,) = fit.figure(kind="dose_response", reference=doses[20].round()).axes
    totals, effects = estimate_in(panel)
    assert_allclose(effects, fit.dose_response(totals, doses[20].round()).estimate, atol=1e-10)
    assert f"against {doses[20]:.0f} steps" in panel.get_ylabel()
    assert_allclose(estimate_in(*fit.figure(amount=5).axes)[1][3], fit.contrast({"00:03-00:04": 5}).estimate)


def test_hours_in_which_nobody_moves_are_left_blank(study, fit_of):
    counts = study.activity.counts.values.copy()
    counts[..., :32] = 0
    with pytest.warns(bezime.BezimeWarning):
        fit = fit_of(activity=bezime.Activity(counts), outcome="mean")
    effects = estimate_in(*fit.figure().axes)[1]
    assert np.isnan(effects[0])
    assert np.isfinite(effects[40:]).all()


@pytest.mark.parametrize(("ending", "mark"), [("pdf", b"/FontFile2"), ("svg", b">Time of day<"), ("PNG", b"IHDR")])
def test_a_file_keeps_its_text_and_is_the_same_each_time(fit_of, tmp_path, ending, mark):
    fit, paths = fit_of(outcome="mean"), [tmp_path / f"{name}.{ending}" for name in "ab"]
    for path in paths:
        fit.figure(path)
    assert mark in paths[0].read_bytes()
    assert paths[0].read_bytes() == paths[1].read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "beta.docx"}, "must end in .png, .pdf or .svg"),
        ({"kind": "dose"}, "dose_response"),
        ({"kind": "dose_response", "amount": 5}, "takes no amount"),
        ({"reference": 300}, "Add kind='dose_response'"),
        ({"kind": "dose_response", "reference": -1}, "cannot be negative"),
        ({"labels": ["BMI"]}, "labels gives text for names"),
        ({"labels": {"y": " "}}, "labels gives text for names"),
        ({"curve": "m"}, "single curve"),
    ],
)
def test_a_mistake_is_explained(fit_of, options, message):
    with pytest.raises(bezime.InputError, match=re.escape(message)):
        fit_of(outcome="mean").figure(**options)


def test_a_misspelt_label_gets_a_notice(fit_of):
    with pytest.warns(bezime.BezimeWarning, match="nothing named 'z11'.*'z1'"):
        fit_of(outcome="mean").figure(labels={"z11": "Age"})


def test_the_heat_map_shows_what_was_read_and_what_was_not_worn():
    counts = np.ones((2, 3, 1440))
    counts[1, 0, 100:300], counts[1, 1, 600:630], counts[1, 2, :720] = 0, 0, np.nan
    activity = bezime.Activity(counts, ["a", "$b_$"])
    not_worn = np.zeros((3, 1440), bool)
    not_worn[0, 100:300] = True
    for shown in (activity, activity.mask_nonwear("zeros").between("08:00", "20:00")):
        ax = shown.plot(Figure().subplots(), subject="$b_$")
        ax.figure.draw_without_rendering()
        values, marked = (image.get_array() for image in ax.images)
        assert_array_equal(~marked.mask, not_worn)
        assert_array_equal(values.filled(np.nan), np.where(not_worn, np.nan, counts[1]))
        assert [it.get_text().split(", ")[1] for it in ax.get_yticklabels()] == ["20.7 h", "24.0 h", "12.0 h"]
    with pytest.raises(bezime.InputError, match="no subject 'c'"):
        activity.plot(subject="c")


def test_letters_that_the_font_lacks_get_one_notice_except_in_svg(fit_of, tmp_path):
    fit = fit_of(outcome="mean")
    for name, notices in (("beta.png", 1), ("beta.svg", 0)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit.figure(tmp_path / name, labels={"y": "体重"})
        assert ["boxes in their place" in str(it.message) for it in caught] == [True] * notices
