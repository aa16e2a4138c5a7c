"""Reports, exports and plots."""

import base64
import json
import os
import re
import shutil
import subprocess
from html import unescape
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from goldless import comparison, mcem, studies
from goldless.studies.registry import DESIGNS
from support import FIRST_DESIGNS, ROOT, compared_example, simulated

HOSTILE = ["<b>bold</b>", "$x^$ & 5%", "=1+1"]
# Runs inside the page, and leaves what it measured in the title.
PROBE = """<script>onload = () => { document.title = JSON.stringify({
  images: [...document.images].map(image => image.naturalWidth),
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  fetched: performance.getEntriesByType("resource").length,
  finding: document.querySelector("section").innerText,
}) }</script>"""


def saved_comparison(design):
    return comparison.load(ROOT / "tests" / "fixtures" / f"format-1-{design}.goldless")


@pytest.fixture(scope="module")
def hostile_fit():
    data, _ = simulated("latent-class", subjects=300)
    return mcem.fit(studies.latent_class(data.set_axis(HOSTILE, axis=1), tests=HOSTILE), seed=1)


def test_labels_stay_text_in_html_and_plots(hostile_fit):
    page = comparison.report(hostile_fit)
    for html in (page, hostile_fit._repr_html_()):
        assert "<b>bold" not in html
        assert "&lt;b&gt;bold" in html
    forest = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', page)[1]))
    assert {f"sensitivity[{name}]" for name in HOSTILE} <= set(forest.itertext())


def test_exports_keep_labels_as_text_and_every_digit(hostile_fit, tmp_path):
    files = comparison.export(hostile_fit, tmp_path)
    assert {file.suffix for file in files} == {".csv", ".md", ".tex", ".svg", ".pdf", ".png"}
    assert pd.read_csv(tmp_path / "results.csv")["test"].tolist() == [*HOSTILE[:2], "'=1+1"]
    assert r"\$x\textasciicircum{}\$ \& 5\%" in (tmp_path / "results.tex").read_text()
    assert r"\<b\>bold" in (tmp_path / "results.md").read_text()
    exported = pd.read_csv(tmp_path / "headline.csv")["mcem_estimate"][0]
    assert exported == pytest.approx(hostile_fit.estimates["estimate"]["prevalence"], rel=1e-12)
    assert (tmp_path / "forest_1.pdf").read_bytes().startswith(b"%PDF")


def test_plot_draws_each_engine_on_the_given_axes():
    check, ax = saved_comparison("latent-class"), Figure().add_subplot()
    assert comparison.plots.forest(check, ax, names=["prevalence"]) is ax
    drawn = {to_hex(line.get_color()): line.get_xdata()[0] for line in ax.lines}
    estimates = [fit.estimates["estimate"]["prevalence"] for fit in (check.mcem, check.pymc)]
    assert drawn == dict(zip(("#0072b2", "#d55e00"), estimates, strict=True))


@pytest.mark.parametrize("design", DESIGNS)
def test_report_opens_with_the_finding_and_shows_every_warning(design):
    check = saved_comparison(design) if design in FIRST_DESIGNS else compared_example(design)
    page = unescape(check.to_html())
    headings = re.findall(r"<h2>(.*)</h2>", page)
    assert headings[:4] == ["Finding", "Data", "Model", "Priors"]
    opening = page.partition("<h2>Data")[0]
    assert all(text in opening for text in (check.explanation, check.fit_check.explanation))
    assert all(notice.message in opening for notice in check.warnings)
    assert "STARD-BLCM" in page
    assert not re.search(r"\bnan\b", re.sub(r"base64,[^\"]+", "", page), re.IGNORECASE)


def test_report_opens_in_a_browser(tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser and not os.environ.get("GOLDLESS_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not installed.")
    page = saved_comparison("latent-class").to_html()
    # The page forbids scripts, so the probe takes the place of that policy.
    (tmp_path / "report.html").write_text(re.sub("<meta http-equiv[^>]+>", PROBE, page), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --window-size=500,900"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, (tmp_path / "report.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    seen = json.loads(unescape(re.search("<title>(.*)</title>", shown.stdout)[1]))
    assert len(seen["images"]) == page.count("<img") > 3
    assert min(seen["images"]) > 0
    assert seen["overflow"] == seen["fetched"] == 0
    assert "The engines agree" in seen["finding"]
