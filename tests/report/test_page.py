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

MARKUP = "<img src=x onerror=alert(1)>"
OUTCOME, PRICE = "<b>cost $_ $</b>", "$5 to $^10"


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
    return awkward.report(tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_opens_offline_with_every_figure_drawn(browser, page_file, width):
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}, offline=True), [], []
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
    assert len(inked) == 10
    assert min(inked) > 100
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("script, b, i").count() == 0
    for text in (OUTCOME, PRICE, "missing <b>", "doi:10.1002/sim.70598", "100 bootstrap replicates", "p_value"):
        assert text in page.inner_text("body")


def test_markup_and_dollars_are_plain_text_in_the_plots_and_in_a_notebook(awkward, page_file):
    drawings = re.findall(r'base64,([^"]+)', page_file.read_text("utf-8"))
    words = "\n".join(text for it in drawings for text in ElementTree.fromstring(base64.b64decode(it)).itertext())
    for text in (f"β(t, τ) for {OUTCOME}", f"Subject {MARKUP}$\\", "<i>$k_$ a minute"):
        assert text in words
    for result in (awkward, awkward.curves, awkward.bands):
        assert not re.search("<(img|b|i|script)[ >]", result._repr_html_())


def test_a_loaded_fit_shows_raw_days_only_if_given_them(study, fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    bare, whole = (loaded.report(tmp_path / "a.html", activity=it).read_text("utf-8") for it in (None, study.activity))
    assert "does not hold the raw days" in bare
    assert "The 95% bands are from a sandwich estimate" in bare
    assert whole == fitted.report(tmp_path / "b.html").read_text("utf-8")


def test_plots_draw_their_results_on_the_axes_given(study, fitted, awkward):
    ax = Figure().subplots()
    assert fitted.curves.plot(ax, subject=7) is ax
    *days, curve = (line.get_ydata() for line in ax.lines)
    assert_allclose(days, study.activity.counts.values[7].reshape(5, 30, 2).mean(axis=2))
    assert_allclose(curve, fitted.curves.values[7])
    difference = awkward.bands.plot(Figure().subplots(), quantile=0.75, baseline=0.25).lines[1].get_ydata()
    assert_allclose(difference, awkward.beta[2] - awkward.beta[0], atol=1e-12)
