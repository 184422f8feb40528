import base64
import os
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bezime

pytestmark = pytest.mark.rendered

MARKUP = "<img src=x onerror=alert(1)>"
OUTCOME, PRICE = "<b>cost $_ $</b>", "$5 to $^10"
LABELS = {OUTCOME: "<i>Cost $^ $</i> (<b>$</b>)", "z1": "</td><script>$_$", PRICE: "_<b>$^$"}


@pytest.fixture(scope="module")
def awkward(study):
    """A fit whose ids, columns, categories and measure all look like markup or mathematics."""
    ids = [f"{MARKUP}$\\{index}$" for index in range(120)]
    subjects = study.subjects.assign(id=ids, group=np.where(study.subjects.z2, "<script>", PRICE))
    subjects.loc[0, "y"] = np.nan
    activity = bezime.Activity(study.activity.counts, ids, measure="<i>$k_$")
    table = subjects.rename(columns={"y": OUTCOME})
    fit = bezime.fit(f"`{OUTCOME}` ~ z1 + C(group, contr.treatment(base='<script>'))", table, activity, n_basis=5)
    fit.bootstrap(100)
    fit.test()
    return fit


@pytest.fixture(scope="module")
def page_file(awkward, tmp_path_factory):
    return awkward.report(tmp_path_factory.mktemp("report") / "report.html", labels=LABELS, show_subjects=True)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def words_in(svg):
    return "\n".join(ElementTree.fromstring(svg).itertext())


def words_in_pictures(page):
    return "\n".join(words_in(base64.b64decode(it)) for it in re.findall(r'base64,([^"]+)', page))


@pytest.mark.parametrize(("width", "media"), [(1280, "screen"), (375, "screen"), (673, "print")])
def test_the_report_opens_offline_with_every_figure_drawn(browser, page_file, width, media):
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}, offline=True), [], []
    page.emulate_media(media=media)
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(page_file.as_uri())
    assert not complaints
    assert [url for url in requests if not url.startswith("data:")] == [page_file.as_uri()]
    inked = page.evaluate("""[...document.images].map(image => {
        const pen = new OffscreenCanvas(200, 140).getContext("2d");
        pen.drawImage(image, 0, 0, 200, 140);
        return pen.getImageData(40, 20, 150, 90).data.filter((level, at) => at % 4 == 0 && level < 230 && level).length;
    })""")
    assert len(inked) == 9
    assert min(inked) > 100
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    # A phone gets the three quantiles one above the other.
    beta = page.locator("#beta img").bounding_box()
    assert (beta["height"] > beta["width"]) == (width == 375)

    # The first table's last column is not hidden behind a scroll bar.
    assert page.evaluate("(it => it.scrollWidth - it.clientWidth)(document.querySelector('.table'))") == 0

    assert page.locator("script, b, i").count() == 0
    assert "<i>Cost $^ $</i>" in page.inner_text("#finding")
    assert "missing <i>Cost $^ $</i>: 1 subject, with 5 days" in page.inner_text(".flow")
    for text in (OUTCOME, LABELS["z1"], "_<b>$^$ (against <script>)", "doi:10.1002/sim.70598", "100 bootstrap rep"):
        assert text in page.inner_text("body")


def test_on_nhanes_the_answer_is_on_the_first_screen(browser, nhanes, tmp_path):
    subjects, steps = nhanes
    fit = bezime.fit("bmi ~ age + sex", subjects, steps.screen(), method="pooled", zeros="valid")
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.goto(fit.report(tmp_path / "report.html").as_uri())
    for part in ("#finding", "#verdicts", "#beta"):
        box = page.locator(part).bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] < 900
    shown = re.findall(r"−\d\.\d+", page.inner_text("#finding"))
    median = fit.contrast(1000).iloc[1]
    assert shown == [f"−{-median[name]:.3f}" for name in ("estimate", "lower", "upper")]
    assert page.locator("h2").all_inner_texts() == [
        *("Who was analysed", "Table 1: the subjects", "Effect by time of day", "The covariates (θ)"),
        *("How much the correction changed", "Methods", "Diagnostics"),
    ]
    assert not set(map(str, steps.ids)) & set(re.findall(r"\b\d{5}\b", page.inner_text("body")))


def test_markup_and_dollars_are_plain_text_in_the_plots_and_in_a_notebook(awkward, page_file, tmp_path):
    words = words_in_pictures(page_file.read_text("utf-8"))
    for text in ("<i>Cost $^ $</i>", "(<b>$</b>)", f"Subject {MARKUP}$\\", "<i>$k_$ a minute"):
        assert text in " ".join(words.split())
    awkward.figure(tmp_path / "beta.svg")
    assert OUTCOME in " ".join(words_in((tmp_path / "beta.svg").read_bytes()).split())
    for result in (awkward, awkward.curves, awkward.bands):
        assert not re.search("<(img|b|i|script)[ >]", result._repr_html_())


def test_nobody_is_shown_unless_that_is_asked(awkward, page_file, tmp_path):
    private, asked = awkward.report(tmp_path / "report.html").read_text("utf-8"), page_file.read_text("utf-8")
    assert "onerror" not in private + words_in_pictures(private)
    assert "the recorded days" not in private
    assert "the recorded days" in asked


def test_a_loaded_fit_shows_raw_days_only_if_given_them(study, fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    bare, whole = (loaded.report(tmp_path / "a.html", activity=it).read_text("utf-8") for it in (None, study.activity))
    assert "does not hold the raw days" in bare
    assert "from a sandwich estimate" in bare
    assert whole == fitted.report(tmp_path / "b.html").read_text("utf-8")


def test_plots_draw_their_results_on_the_axes_given(study, fitted, awkward):
    ax = Figure().subplots()
    assert fitted.curves.plot(ax, subject=7) is ax
    *days, curve = (line.get_ydata() for line in ax.lines)
    assert_allclose(days, study.activity.counts.values[7].reshape(5, 30, 2).mean(axis=2))
    assert_allclose(curve, fitted.curves.values[7])
    difference = awkward.bands.plot(Figure().subplots(), quantile=0.75, baseline=0.25).lines[1].get_ydata()
    assert_allclose(difference, awkward.beta[2] - awkward.beta[0], atol=1e-12)


def test_a_table_is_copied_with_its_headings_and_one_value_in_each_cell(browser, study, tmp_path):
    fit = bezime.fit(
        "I(y > 2.4) ~ z1", study.subjects, study.activity, outcome="binary", method="average", n_basis=5, zeros="valid"
    )
    page = browser.new_page()
    page.goto(fit.report(tmp_path / "report.html", risk=[250, 300], adjust={"Crude": "1"}).as_uri())
    copied = page.evaluate("""() => {
        getSelection().selectAllChildren([...document.querySelectorAll("section")].find(
            it => it.firstElementChild.textContent == "Absolute risk").querySelector(".table"));
        return getSelection().toString();
    }""")
    headings, *rows = (line.split("\t") for line in copied.strip().splitlines())
    assert headings[1:] == ["Risk, % (95% CI)", "Difference, percentage points (95% CI)"]
    assert [row[0] for row in rows] == ["250", "300"]
    assert rows[1][1].strip() == "{:.1f} ({:.1f} to {:.1f})".format(
        *100 * fit.risk(300).loc[0, ["estimate", "lower", "upper"]]
    )
