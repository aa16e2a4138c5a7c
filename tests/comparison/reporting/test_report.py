"""Reports, exports and plots."""

import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import docx
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from goldless import comparison, mcem, models, studies
from goldless.comparison.reporting.advice import apart
from goldless.comparison.reporting.checklist import checklist
from goldless.comparison.reporting.contents import contents
from goldless.comparison.reporting.intervals import as_in_a_journal
from goldless.comparison.reporting.view import View
from goldless.comparison.results.analysis import as_analysis
from goldless.comparison.results.words import prose
from goldless.studies.registry import DESIGNS
from support import (
    FIRST_DESIGNS,
    ROOT,
    SLOW_DESIGNS,
    cases,
    compared_example,
    simulated,
    simulated_study,
)

HOSTILE = ["<b>bold</b>", "$x^$ & 5%", "=1+1"]
# Runs inside the page, and leaves what it measured in the title.
PROBE = """<script>onload = () => { document.title = JSON.stringify({
  images: [...document.images].map(image => image.naturalWidth),
  overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  fetched: performance.getEntriesByType("resource").length,
  finding: document.querySelector("section").innerText,
}) }</script>"""


def example_comparison(design):
    if design not in FIRST_DESIGNS:
        return compared_example(design)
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
    assert f"For {HOSTILE[0]}, {HOSTILE[1]} and {HOSTILE[2]}, each result" in unescape(page)
    forest = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', page)[1]))
    assert {f"Sensitivity of {name}" for name in HOSTILE} <= set(forest.itertext())


def test_exports_keep_labels_as_text_and_every_digit(hostile_fit, tmp_path):
    files = comparison.export(hostile_fit, tmp_path)
    assert {file.suffix for file in files} == {".csv", ".md", ".tex", ".svg", ".pdf", ".png"}
    assert pd.read_csv(tmp_path / "results.csv")["test"].tolist() == [*HOSTILE[:2], "'=1+1"]
    assert r"\$x\textasciicircum{}\$ \& 5\%" in (tmp_path / "results.tex").read_text()
    assert r"\<b\>bold" in (tmp_path / "results.md").read_text()
    exported = pd.read_csv(tmp_path / "headline.csv")["mcem_estimate"][0]
    assert exported == pytest.approx(hostile_fit.estimates["estimate"]["prevalence"], rel=1e-12)
    assert (tmp_path / "forest_1.pdf").read_bytes().startswith(b"%PDF")


def test_word_file_holds_the_methods_tables_and_figures_as_text(tmp_path):
    names = ["<w:p/> & {DATE}", "bell\x07", "=1+1"]
    data, _ = simulated("latent-class", subjects=300)
    fit = mcem.fit(studies.latent_class(data.set_axis(names, axis=1), tests=names), seed=1)
    (path,) = comparison.export(fit, tmp_path, formats="docx")
    file = docx.Document(path)
    rows = [[cell.text for cell in row.cells] for row in file.tables[0].rows]
    assert [row[0] for row in rows] == ["Test", names[0], "bell\ufffd", names[2]]
    estimate, lower, upper = fit.estimates.loc["sensitivity[=1+1]", ["estimate", "lower", "upper"]]
    assert rows[3][1] == f"{estimate:.3f} ({lower:.3f} to {upper:.3f})"
    assert any("found by Monte Carlo EM" in paragraph.text for paragraph in file.paragraphs)
    assert any(p.text.startswith(f"For {names[0]}, bell") for p in file.paragraphs)
    assert len(file.inline_shapes) == comparison.report(fit).count("<img") > 0


@pytest.mark.parametrize(
    ("values", "printed"),
    [
        ((0.8412, 0.7681, 0.9149), "0.841 (0.768 to 0.915)"),
        ((0.9947, 0.9900, 0.9974), "0.995 (0.990 to 0.997)"),
        ((0.0168, 0, 0.0304), "0.0168 (0.000 to 0.0304)"),
        ((1, 0.9312, 1), "1.000 (0.931 to 1.000)"),
        ((2.01e-5, 3.342e-6, 1.207e-4), "2.01e-05 (3.34e-06 to 0.000121)"),
        ((0.999983, 0.99991, 0.999999), "0.999983 (0.999910 to 0.9999990)"),
        ((1.0002e-9, 1.0000e-9, 1.0005e-9), "1.0002e-09 (1.0000e-09 to 1.0005e-09)"),
        ((2.5e7, 2.4999e7, 2.5001e7), "25,000,000 (24,999,000 to 25,001,000)"),
    ],
)
def test_an_estimate_keeps_its_digits_and_its_limits_stay_apart(values, printed):
    assert as_in_a_journal(pd.Series(values, ["estimate", "lower", "upper"])) == printed


def test_keys_become_words_except_where_they_are_typed():
    text = "ppv[t1] and coefficient[I(age**2)|sensitivity[t1]]. Give --fixed 'specificity[t2]=1'."
    assert prose(text) == (
        "Positive predictive value of t1 and coefficient of age² for sensitivity of t1. "
        "Give --fixed 'specificity[t2]=1'."
    )


def test_methods_name_the_model_and_its_priors():
    four = {"sensitivity": [0.8] * 4, "specificity": [0.9] * 4, "covariance": {"t1:t2": (0, 0.02)}}
    study = simulated_study("latent-class", subjects=200, clusters=8, cluster_sd=1, **four)
    priors = {"sensitivity[t3]": (9, 2), "covariance": "positive"}
    fit = models.fit(study, seed=1, priors=priors, draws=50, tune=50, chains=2)
    methods, _, rest = comparison.report(fit).partition("<h2>Methods")[2].partition("<h2>")
    for words in ("between t1 and t2", "8 clusters", "sensitivity of t3, Beta(9, 2)", "Vacek 1985"):
        assert words in methods
    assert "Vacek PM" in rest.partition("References</h2>")[2]


def test_a_prior_stands_beside_its_belief_with_the_digits_to_repeat_it():
    fit = example_comparison("latent-class").pymc
    name, belief = fit.study.accuracy_names[0], "most likely 0.9, 95% sure it is above 0.8"
    prior = models.Beta.from_belief(0.9, above=0.8)
    priors = fit.settings["priors"] | {name: [prior.alpha, prior.beta]}
    fit = replace(fit, settings=fit.settings | {"priors": priors, "beliefs": {name: belief}})
    sections = dict(contents(fit).sections)
    # The methods round it for a paper, to four digits.
    listed, told = " ".join(sections["Priors"][0].items), sections["Methods"][1].text
    for text, error in ((listed, 1e-6), (told, 5e-4)):
        (shown,) = re.findall(rf"Beta\(([\d.]+), ([\d.]+)\), from the belief “{belief}”", text)
        assert [*map(float, shown)] == pytest.approx(priors[name], rel=error)


def test_plot_draws_each_engine_on_the_given_axes():
    check, ax = example_comparison("latent-class"), Figure().add_subplot()
    assert comparison.plots.forest(check, ax, names=["prevalence"]) is ax
    drawn = {to_hex(line.get_color()): line.get_xdata()[0] for line in ax.lines}
    estimates = [fit.estimates["estimate"]["prevalence"] for fit in (check.mcem, check.pymc)]
    assert drawn == dict(zip(("#0072b2", "#d55e00"), estimates, strict=True))


@pytest.mark.parametrize("design", cases(DESIGNS, SLOW_DESIGNS))
def test_report_opens_with_the_finding_and_shows_every_warning(design):
    check = example_comparison(design)
    page = unescape(check.to_html())
    headings = re.findall(r"<h2>(.*)</h2>", page)
    assert headings[:4] == ["Finding", "Methods", "Results", "Data"]
    opening = page.partition("<h2>Methods")[0]
    found = [check.explanation, check.fit_check.explanation, *(n.message for n in check.warnings)]
    said = [prose(apart(text)[0], check.study) for text in found]
    assert [text for text in said if text not in opening] == []
    boxes, _, rest = opening.partition("</h2>")[2].partition('<figure class="table')
    assert (boxes.count("<p "), boxes.count('class="warning"')) == (3, 0)
    assert rest.count('class="warning"') <= 2
    assert all(words in page for words in ("Rank plots", "Posterior predictive check"))
    assert not re.findall(r"[a-z]_[a-z]\w*|[a-z]\[|\(e?s\)", shown_text(page))
    assert "STARD-BLCM" in page
    assert not re.search(r"\bnan\b", re.sub(r"base64,[^\"]+", "", page), re.IGNORECASE)


@pytest.mark.parametrize(
    ("design", "width"),
    [
        pytest.param(design, width, marks=() if n + (width > 500) == 0 else pytest.mark.thorough)
        for n, design in enumerate(DESIGNS)
        for width in (500, 1200)
    ],
)
def test_report_opens_in_a_browser(tmp_path, design, width):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser and not os.environ.get("GOLDLESS_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not installed.")
    page = example_comparison(design).to_html()
    # The page forbids scripts, so the probe takes the place of that policy.
    (tmp_path / "report.html").write_text(re.sub("<meta http-equiv[^>]+>", PROBE, page), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += f" --window-size={width},900"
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


def shown_text(page):
    """A report's words and those of its figures, without what is there to be typed."""
    images = [base64.b64decode(image) for image in re.findall(r'base64,([^"]+)', page)]
    typed = r'<p class="(?:code|verbatim)">.*?</p>|<(pre|aside)\b.*?</\1>'
    text = re.sub(rf"<style>.*?</style>|{typed}|<[^>]+>", " ", page, flags=re.S)
    return unescape(text) + " ".join(" ".join(ElementTree.fromstring(i).itertext()) for i in images)


def test_labels_name_tests_and_groups_throughout(tmp_path):
    data, keywords = simulated("latent-class", prevalence=(0.2, 0.5), subjects=400)
    labels = {
        "t1": "Stool microscopy",
        "t2": "Nested t3, twice",
        "p1": "Upland",
        "population=p2": "Coast",
    }
    options = {"combine": "t1 or t2", "reference": "t1", "fixed": "specificity[t2]=0.93"}
    fit = mcem.fit(
        studies.latent_class(data, labels=labels, **keywords, **options), seed=1, interval="louis"
    )
    assert "sensitivity[t1]" in fit.estimates.index
    fit.save(tmp_path / "saved")
    text = shown_text(comparison.report(comparison.load(tmp_path / "saved"), labels="t3=Culture"))
    assert all(label in text for label in (*labels.values(), "Culture"))
    assert not re.findall(r".{0,30}\b(?:t1|t2|p1|p2|Nested Culture)\b", text)


@pytest.mark.parametrize(
    ("design", "name"), [("expert-panel", "rater1"), ("ordinal-raters", "rater2")]
)
def test_a_saved_result_takes_labels(design, name):
    fit = example_comparison(design).mcem
    text = shown_text(comparison.report(fit, labels={name: "Reader A"}))
    assert "Reader A" in text
    assert not re.findall(rf"\b{name}\b", text)


def test_a_forest_plot_keeps_each_scale_to_its_own_axis():
    names = ["coefficient[age]", "prevalence", "lr_positive[t1]", "sensitivity[t1]"]
    figure = Figure()
    comparison.plots.forest(example_comparison("latent-class"), figure.add_subplot(), names=names)
    assert [len(ax.get_yticks()) for ax in figure.axes] == [2, 1, 1]


def test_an_infinite_coefficient_is_shown_as_no_number_and_its_interval_runs_to_the_edge():
    table = pd.DataFrame({"farm": ["a", "b"], "x": [12, 0], "n": 40})
    perfect = "sensitivity[test]=1,specificity[test]=1"
    study = studies.latent_class(table, positives="x", count="n", prevalence="farm", fixed=perfect)
    fit = mcem.fit(study, seed=1)
    name = "coefficient[farm[T.b]]"
    estimate, upper = fit.estimates.loc[name, ["estimate", "upper"]]
    assert estimate == -float("inf")
    assert fit.to_dict()["estimates"][name]["estimate"] is None
    assert "-∞ (-∞ to " in comparison.report(fit)
    ax = comparison.plots.forest(fit, Figure().add_subplot(), names=[name])
    left, right = ax.get_xlim()
    assert estimate < left < upper < right
    assert ax.collections[-1].get_segments()[0][:, 0].tolist() == [left, upper]


@pytest.mark.thorough
def test_a_word_file_has_styles_and_fits_its_page(tmp_path):
    comparison.report(example_comparison("latent-class"), tmp_path / "report.docx")
    file = docx.Document(tmp_path / "report.docx")
    by_style = {
        style: [p.text for p in file.paragraphs if p.style.name == style]
        for style in ("Heading 1", "Caption", "List Number")
    }
    assert by_style["Heading 1"][-2:] == ["References", "Appendix: the script"]
    equations = len(file.element.xpath("//w:tbl[.//m:oMathPara]"))
    assert len(by_style["Caption"]) == len(file.tables) - equations + len(file.inline_shapes)
    assert any("Trace plots" in caption for caption in by_style["Caption"])
    assert any(reference.startswith("Kang") for reference in by_style["List Number"])
    (page,) = file.sections
    room = page.page_width - page.left_margin - page.right_margin
    assert all(
        sum(column.width for column in table.columns) < 1.005 * room for table in file.tables
    )
    for shape in file.inline_shapes:
        image = file.part.related_parts[
            shape._inline.graphic.graphicData.pic.blipFill.blip.embed
        ].image
        assert image.px_width / shape.width.inches >= 300


def test_the_checklist_says_what_this_run_answers():
    check = example_comparison("latent-class")
    both, alone = (
        checklist(View(as_analysis(each)))[1].frame.set_index("item")["supplied by"]
        for each in (check, check.mcem)
    )
    assert len(both) == 31
    assert (both["14b"], alone["14b"], both["23"], both["30"]) == (
        "Both",
        "Does not apply",
        "This run",
        "The author",
    )
