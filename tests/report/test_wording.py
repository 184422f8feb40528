"""What the report says, and how it prints numbers."""

import html
import re
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.errors import caution, naming
from bezime.report.document import contents
from bezime.report.document.diagnostics import sort_notices
from bezime.report.wording.code import CODE, condition_in_words
from bezime.report.wording.numbers import column_format, interval_format, p_value
from bezime.terms.dose_response import SplineOptions


@pytest.fixture
def text_of(tmp_path):
    def call(fit, **options):
        page = fit.report(tmp_path / "report.html", **options).read_text("utf-8").partition("<body>")[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).replace("−", "-").split())

    return call


def test_a_column_has_the_same_decimals():
    values = [12.3456, 0.5, -0.0004, 1234.5]
    assert list(map(column_format(values), values)) == ["12.35", "0.50", "0.00", "1,234.50"]
    assert list(map(column_format([3, 40]), [3, 40])) == ["3", "40"]
    printed = interval_format([1.0, 0.5], [0.2, 0.48], [1.8, 0.52])
    assert (printed(1.0), printed(0.48)) == ("1.000", "0.480")


@pytest.mark.parametrize(
    ("value", "replicates", "text"),
    [(1 / 1001, 1000, "< 0.001"), (2 / 1001, 1000, "0.002"), (1 / 201, 200, "≤ 0.005"), (0.5, 1000, "0.500")],
)
def test_a_p_value_at_its_floor_is_a_bound(value, replicates, text):
    assert p_value(value, replicates) == text


@pytest.mark.parametrize(
    ("slope", "morning", "finding", "verdict"),
    [
        (-1, 0, "go with a lower mean", "no clear evidence that timing"),
        (1, 3, "go with a higher mean", "Timing matters beyond the daily total (p < 0.001)"),
        (0, 0, "go with no clear difference", "no clear evidence that timing matters"),
    ],
)
def test_the_finding_is_what_was_planted(study, text_of, slope, morning, finding, verdict):
    days = study.activity.counts.values.mean(axis=1)
    # The noise is orthogonal to the days, so that a verdict cannot be a matter of chance.
    columns, noise = np.column_stack([np.ones(120), days]), np.random.default_rng(0).normal(size=120)
    noise -= columns @ np.linalg.lstsq(columns, noise)[0]
    table = study.subjects.assign(y=noise + slope * days.sum(axis=1) + morning * days[:, :30].sum(axis=1))
    text = text_of(bezime.fit("y ~ 1", table, study.activity, outcome="mean", method="average", n_basis=5))
    assert finding in text
    assert verdict in text


def test_the_uncorrected_estimate_is_that_of_the_plain_average(study, text_of):
    options = {"outcome": "mean", "zeros": "valid", "n_basis": 5, "penalty": False}
    fit, plain = (
        bezime.fit(study.formula, study.subjects, study.activity, method=method, **options)
        for method in ("pooled", "average")
    )
    figures = re.search(r"uncorrected (\S+) \((\S+) to (\S+)\)", text_of(fit)).groups()
    expected = plain.contrast(1000).loc[0, ["estimate", "lower", "upper"]]
    decimals = len(figures[0].partition(".")[2])
    assert figures == tuple(f"{it:,.{decimals}f}" for it in expected)
    assert (fit.bands, len(fit.tests)) == (None, 0)


def test_the_methods_credit_the_paper_with_its_own_alone(study, fitted, text_of):
    pooled = bezime.fit(study.formula, study.subjects, study.activity, method="pooled", n_basis=5)
    papers, ours = text_of(fitted), text_of(pooled)
    assert "BE-ZIME, the method of Qin" in papers
    assert "bezime's own" not in papers
    assert "BE-ZIME" not in ours
    assert "not part of the method" in ours
    assert "roughness penalty of bezime's own" in ours


def test_the_methods_say_that_a_corrected_line_for_the_hazard_is_approximate(study, text_of):
    table = study.subjects.assign(months=np.arange(1, 121), died=np.arange(120) % 2)
    corrected, plain = (
        text_of(bezime.fit("Surv(months, died) ~ 1", table, study.activity, method=method, n_basis=5))
        for method in ("pooled", "average")
    )
    assert "this correction is approximate" in corrected
    assert "this correction is approximate" not in plain


def test_only_cautions_come_first_and_nobody_is_named():
    notices = [caution(f"Two have wild values.{naming(['P7', 'P8'])}"), "P8 has a gap.", "a/P9.csv is empty.", "Fine."]
    assert sort_notices(notices, ["P7", "P8"], [""], False) == (("Two have wild values.",), ("Fine.",), 2, ())
    shown = sort_notices(notices, ["P7", "P8"], [""], True)
    assert "P7" in shown.cautions[0]
    assert shown.others == tuple(notices[1:])


@pytest.mark.parametrize(
    "notice", ["Jane Doe (1).csv: The last line is cut.", "Jane Doe: Skipped 0117.", "Jo: 3 rows."]
)
def test_a_notice_about_a_file_or_a_folder_is_withheld(notice):
    assert sort_notices([notice], [117], [""], False) == ((), (), 1, ())


def test_a_contrast_that_was_asked_for_leads_and_the_doses_are_those_asked_for(study, text_of):
    fit = bezime.fit("y ~ z1", study.subjects, study.activity, outcome="mean", method="average", n_basis=5)
    moved = {"00:00-00:10": 10, "00:30-00:40": -10}
    text = text_of(fit, contrast=moved, dose_response=[310, 290], reference=300)
    opening = text.partition("Who was analysed")[0]
    assert re.search("causes. 10 more steps a day between 00:00 and 00:10 and 10 fewer between [^.]* go with", opening)
    shown = re.findall(r"(-?[\d.]+) \((-?[\d.]+) to (-?[\d.]+)\)", opening)
    expected = [fit.contrast(it).loc[0, ["estimate", "lower", "upper"]] for it in (moved, 1000)]
    assert_allclose(np.array(shown, float), np.array(expected, float), atol=0.005)
    estimate = re.search(r"against 300 steps a day.*? Difference \(95% CI\) 310 (\S+)", text)[1]
    assert estimate == f"{fit.dose_response(310, 300).estimate[0]:.{len(estimate.partition('.')[2])}f}"


def test_the_reports_figure_of_timing_has_a_line_at_the_overall_effect(study, tmp_path):
    fit = bezime.fit(study.formula, study.subjects, study.activity, method="average", n_basis=5)
    with patch.object(contents, "chart_picture", wraps=contents.chart_picture) as drawn:
        fit.report(tmp_path / "report.html")
    levels = [[panel.series[0].level for panel in call.args[0].panels] for call in drawn.call_args_list]
    assert_allclose(levels[-1], fit.contrast().estimate)


def test_a_caution_is_given_once_and_its_code_apart():
    notice = "Two are wild. They were kept; activity.screen() or --screen removes them. Or do not."
    notices = sort_notices([caution(f"{name}: {notice}") for name in "ab"], [], ["a", "b"], False)
    assert notices.cautions == ("a and b: Two are wild. They were kept.",)
    assert notices.remedies == ("Caution 1: activity.screen() or --screen removes them. Or do not.",)
    assert condition_in_words("age>=40 & !(site %in% c('A&B', 'C'))") == "age ≥ 40 and not (site among (A&B, C))"


def test_the_prose_holds_no_code(nhanes600, text_of):
    fit = bezime.fit("bmi ~ ns(age, 2) + sex", *nhanes600, 0.5, subset="age >= 30 & sex != 'X'", n_basis=4)
    prose, _, diagnostics = text_of(fit).rpartition("Diagnostics How to answer the cautions")
    assert "pace while moving" in prose
    assert not CODE.search(prose)
    assert not re.search("~|>=|!=", prose)
    assert "bezime.analyse" in diagnostics


def test_a_spline_leads_with_its_doses_and_the_uncorrected_fit_answers_the_same(study, text_of):
    options = {"outcome": "mean", "zeros": "valid", "total": "spline", "n_basis": 5, "penalty": False}
    fit = bezime.fit(study.formula, study.subjects, study.activity, method="pooled", **options)
    with patch("bezime.api.fitting.SplineOptions", return_value=SplineOptions(steep_start=True)):
        plain = bezime.fit(study.formula, study.subjects, study.activity, method="average", **options)
    doses, text = fit.dose_response(), text_of(fit)
    opening = text.partition("Who was analysed")[0]
    shown = re.findall(r"(\d+) steps a day[^.]*, against (\d+), go with [^:]*: a difference of (\S+)", opening)
    assert_allclose(np.array(shown, float), doses.iloc[[0, -1]][["dose", "reference", "estimate"]], atol=0.005)
    assert "more steps a day" not in opening
    uncorrected = np.array(re.findall(r"\d+, uncorrected (\S+)", text), float)
    assert_allclose(uncorrected, plain.dose_response(doses.dose, doses.reference[0]).estimate, atol=0.005)
    assert "causes. 10 more steps a day" in text_of(fit, contrast=10)
    rug = fit.figure(kind="dose_response").axes[0].collections[0].get_segments()
    assert np.median([mark[0, 0] for mark in rug]) == pytest.approx(doses.reference[0], rel=0.02)


def test_a_subset_by_id_names_nobody_and_weights_of_zero_are_counted(study, text_of):
    ids = [f"P{it}" for it in study.subjects.id]
    table = study.subjects.assign(id=ids, weight=(study.subjects.id >= 20).astype(float))
    options = {"outcome": "mean", "method": "average", "n_basis": 5, "weights": "weight", "subset": "id != 'P77'"}
    fit = bezime.fit("y ~ z1", table, bezime.Activity(study.activity.counts, ids), **options)
    text = text_of(fit)
    assert "P77" not in text
    assert "99 carry weight, and 20 have a weight of zero" in text
    assert "id ≠ P77" in text_of(fit, show_subjects=True)


def test_days_that_were_screened_otherwise_are_not_compared(study, text_of):
    fit = bezime.fit("y ~ z1", study.subjects, study.activity.cap(12), outcome="mean", n_basis=5)
    text = text_of(fit, activity=study.activity)
    assert "not screened as" in text
    assert "uncorrected" not in text


def test_under_separation_no_huge_ratio_is_printed(study, text_of):
    table = study.subjects.assign(high=study.subjects.z1 > study.subjects.z1.median())
    text = text_of(bezime.fit("high ~ z1", table, study.activity, outcome="binary", method="average", n_basis=5))
    assert "z1 no finite estimate" in text
    assert "could not be tested" in text
    assert not re.search(r"e\+\d|\binf\b", text)


def test_the_papers_test_is_not_credited_with_clusters(study, text_of):
    table = study.subjects.assign(school=study.subjects.id // 4)
    fit = bezime.fit("y ~ z1", table, study.activity, 0.5, method="average", n_basis=5, clusters="school")
    fit.test(200)
    assert "our extension to weights and clusters" in text_of(fit)
