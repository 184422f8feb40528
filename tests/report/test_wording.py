"""What the report says, and how it prints numbers."""

import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import bezime
from bezime.errors import caution, naming
from bezime.report.notices import sort_notices
from bezime.report.numbers import column_format, interval_format, p_value


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    # Rendering takes most of a report's time, and only its words matter here.
    monkeypatch.setattr(Figure, "savefig", staticmethod(Figure(figsize=(1, 1)).savefig))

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
        (-1, 0, "go with a lower mean", "no clear evidence that timing matters beyond the daily total"),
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
    assert "by BE-ZIME, the method of Qin and others" in papers
    assert "bezime's own" not in papers
    assert "BE-ZIME" not in ours
    assert "which is not part of the method of Qin and others" in ours
    assert "roughness penalty of bezime's own" in ours


def test_only_cautions_come_first_and_nobody_is_named():
    notices = [caution(f"Two have wild values.{naming(['P7', 'P8'])}"), "P8 has a gap.", "a/P9.csv is empty.", "Fine."]
    assert sort_notices(notices, ["P7", "P8"], False) == (("Two have wild values.",), ("Fine.",), 2)
    shown = sort_notices(notices, ["P7", "P8"], True)
    assert "P7" in shown.cautions[0]
    assert shown.others == tuple(notices[1:])
