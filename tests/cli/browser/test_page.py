"""Whole journeys through the app in Chromium, and what its server refuses."""

import http.client
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from datetime import date
from urllib.parse import urlsplit

import docx
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

from goldless import comparison, studies
from goldless.cli import app
from goldless.cli.browser.guard import LARGEST_UPLOAD
from support import wait_until

A_RUN = 240_000  # Milliseconds, with room for compiling on a busy machine.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MARKUP = "<img src=x onerror=alert(1)>"
CODE = re.compile(r"(?<![\w-])--[a-z]|(sensitivity|specificity|prevalence)\[|[Rr]ename")
expect.set_options(timeout=30_000)
journey = pytest.mark.thorough


@contextmanager
def serving(scratch):
    """The app's address, and its process. Its temporary files go under `scratch`."""
    command = [sys.executable, "-m", "goldless.cli", "app", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.terminate()


@pytest.fixture
def address(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server")) as (found, _):
        yield found


@contextmanager
def visiting(address):
    """A page on which no script fails, no dialog opens, and nothing comes from elsewhere."""
    if not shutil.which("chromium") and not os.environ.get("GOLDLESS_REQUIRE_BROWSER"):
        pytest.skip("Chromium is not installed.")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        faults, fetched = [], []
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(address)
        expect(page.locator("#status")).to_contain_text("Not ready")
        yield page
        assert not faults
        assert not CODE.search(" ".join(page.locator(".notice, .fault, .wanted").all_inner_texts()))
        assert "did not expect" not in page.inner_text("body")
        assert all(url.startswith((address, "data:")) for url in fetched)


@pytest.fixture
def page(address):
    with visiting(address) as opened:
        yield opened


def field(page, name):
    return page.locator(f"[data-field='{name}']")


def tick(page, name, *items, ticked=True):
    for item in items:
        field(page, name).get_by_label(item, exact=True).set_checked(ticked)


def press(page, words, within="main"):
    # A click can miss while the page scrolls past a report's frame.
    page.locator(within).get_by_role("button", name=words, exact=True).press("Enter")


def says(page, region, *texts, timeout=None):
    for text in texts:
        expect(page.locator(f"#{region}")).to_contain_text(text, timeout=timeout)


def upload(page, path, data=None):
    if data is not None:
        data.to_csv(path, index=False)
    page.set_input_files("#file", path)
    says(page, "data", path.name)


def example(page, scenario):
    page.get_by_label("Or a simulated example").select_option(scenario)
    press(page, "Load the example")
    says(page, "status", "The study is identified")


def believe(page, about, likely, limit):
    page.get_by_label("A new belief about").select_option(label=about)
    press(page, "Add the belief")
    card = page.get_by_role("group", name=f"Belief about the {about}")
    card.get_by_label("Most likely value").fill(likely)
    card.get_by_label("This value").fill(limit)
    return card


def run(page, number):
    press(page, "Run")
    says(page, "runs", f"Run {number}")
    expect(page.locator("#progress progress")).to_have_count(1)
    expect(page.locator("#progress progress")).to_have_count(0, timeout=A_RUN)
    says(page, "belonging", f"Run {number} is of the answers on this page")
    return page.frame_locator("#results iframe")


def downloaded(page, words, folder, within="#results"):
    with page.expect_download(timeout=A_RUN) as waiting:
        press(page, words, within)
    path = folder / waiting.value.suggested_filename
    waiting.value.save_as(path)
    return path


def saved_analysis(page, folder):
    return downloaded(page, "Save the answers", folder, "aside").read_text("utf-8")


def tab_to(page, control):
    expect(page.locator("#workbench")).to_have_attribute("aria-busy", "false")
    for _ in range(120):
        if control.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("The keyboard cannot reach it.")


def farms():
    """Two tests in two populations, with a third test and a second grouping that say nothing."""
    data = studies.simulate("hui-walter", seed=1).data.rename(columns={"population": "farm"})
    return data.assign(t3=data["t1"].where(data.index % 7 > 0, 1), sex=data.index // 2 % 2)


@journey
def test_from_a_spreadsheet_to_a_report_that_its_command_and_code_repeat(
    page, tmp_path, monkeypatch
):
    data = studies.simulate("hui-walter", seed=2).data.replace({"p1": "Peñón"})
    file = tmp_path / "resultados (1).xlsx"
    with pd.ExcelWriter(file) as book:
        pd.DataFrame([["Notes"], ["None"]]).to_excel(book, sheet_name="Notas", index=False)
        table = data.set_axis(["ELISA", MARKUP, "finca, lote"], axis=1)
        table.to_excel(book, sheet_name="Datos", index=False, startrow=2)
        book.sheets["Datos"]["A1"], book.sheets["Datos"]["B1"] = "Muestreo", date(2024, 3, 1)
    page.set_input_files("#file", file)
    page.get_by_label("Sheet", exact=True).select_option("Datos")
    expect(page.locator("#data th").nth(2)).to_have_text(MARKUP)
    page.get_by_label("Header row").select_option("1")
    expect(page.locator("#data th").nth(1)).to_have_text("Muestreo")
    page.get_by_label("Header row").select_option("3")
    tick(page, "tests", "ELISA", MARKUP)
    says(page, "status", "not identified", "It needs 2 beliefs", "the specificity of ELISA")
    tick(page, "groups", "finca, lote")
    says(page, "status", "The study is identified")

    page.get_by_text("Names in the report").click()
    page.get_by_label("Name of ELISA in the report").fill("Milk ELISA, bulk")
    card = believe(page, "Sensitivity of ELISA", "0.9", "0.95")
    expect(card).to_contain_text("No Beta prior")
    card.get_by_label("This value").fill("0,8")
    expect(page.get_by_role("img", name="Beta(42.57, 5.619)")).to_be_visible()

    report = run(page, 1)
    expect(report.get_by_text("The engines agree.")).to_be_visible()
    expect(report.locator("table").first).to_contain_text("Milk ELISA, bulk")
    expect(report.locator("aside").first).to_contain_text("“Also refit under other priors”")
    says(page, "latest", "Sensitivity of Milk ELISA, bulk")
    with page.expect_download(timeout=A_RUN) as waiting:
        press(page, "Report for Word")
        expect(page.get_by_role("progressbar", name="Report for Word")).to_be_visible()
    assert docx.Document(waiting.value.path()).tables[0].cell(1, 0).text == "Milk ELISA, bulk"
    assert "<h2>Finding" in downloaded(page, "Report as HTML", tmp_path).read_text("utf-8")
    saved = comparison.load(downloaded(page, "Saved result", tmp_path))
    csv = downloaded(page, "Estimates as CSV", tmp_path)
    assert csv.read_bytes().startswith(b"\xef\xbb\xbf")
    assert "Peñón" in csv.read_text("utf-8")
    estimates = pd.read_csv(csv, index_col=0)["pymc_estimate"].to_dict()
    assert estimates == pytest.approx(saved.pymc.estimates["estimate"].to_dict())

    monkeypatch.chdir(tmp_path)
    page.get_by_text("Repeat this run").click()
    words = shlex.split(page.locator("#command").inner_text())[1:]
    assert file.name in words
    assert CliRunner().invoke(app, [*words, "--save=again"]).exit_code == 0
    script = {}
    exec(page.locator("#python").inner_text(), script)
    from_file = comparison.run(downloaded(page, "Analysis file", tmp_path))
    for again in (comparison.load("again"), script["result"].result, from_file.result):
        assert again.pymc.estimates.equals(saved.pymc.estimates)


@journey
def test_results_belong_to_their_answers_and_outlast_a_reload(page, tmp_path):
    upload(page, tmp_path / "farms.csv", farms())
    tick(page, "tests", "t1", "t2")
    tick(page, "groups", "farm")
    page.get_by_label("Maximum likelihood only").check()
    press(page, "Run")
    press(page, "Run")
    says(page, "note-other", "Run 1 is already under way")
    page.get_by_label("Known specificity of t2").fill("0.9")
    press(page, "Run")
    says(page, "progress", "Run 2: waiting")
    page.reload()
    says(page, "belonging", "Run 2 is of the answers on this page", timeout=A_RUN)
    says(page, "runs", "Known specificity of t2: 0.9 (was none)")

    page.get_by_label("Known specificity of t2").fill("")
    tick(page, "groups", "farm", ticked=False)
    says(page, "status", "not identified")
    says(page, "belonging", "Earlier results, from run 2", "Groups: none (was farm)")
    says(page, "latest", "Run 2, of earlier answers")
    press(page, "Show run 1")
    press(page, "Restore the answers of run 1")
    says(page, "belonging", "Run 1 is of the answers on this page")
    upload(page, tmp_path / "farms.csv", farms().head(900))
    says(page, "belonging", "Earlier results", "Data file: farms.csv (was other contents)")

    for number in (1, 2):
        page.get_by_role("checkbox", name=f"Run {number}").check()
    press(page, "Set side by side")
    says(page, "together", "Manuscript", timeout=A_RUN)
    paper = docx.Document(downloaded(page, "Manuscript", tmp_path, "#together"))
    cells = " ".join(cell.text for table in paper.tables for cell in table.column_cells(0))
    assert re.search("run 1.*run 2", cells, re.S | re.I)

    page.set_input_files("#earlier", downloaded(page, "Saved result", tmp_path))
    says(page, "belonging", "from run 3", "opened from a file", timeout=A_RUN)


@journey
def test_a_result_checks_a_paper_predicts_and_gives_its_script(page, tmp_path):
    example(page, "hui-walter")
    page.get_by_label("Maximum likelihood only").check()
    run(page, 1)
    fit = comparison.load(downloaded(page, "Saved result", tmp_path))
    printed = f"{fit.estimates['estimate']['sensitivity[t1]']:.1%}"
    page.get_by_label("Sensitivity of t1: their estimate").fill(printed)
    press(page, "Check these estimates")
    says(page, "check", "Run 1 check")
    expect(page.locator("#check iframe, #check .bad")).to_be_visible(timeout=A_RUN)
    says(page, "check", "Report for Word")
    check = page.frame_locator("#check iframe").locator("section").first
    expect(check).to_contain_text("eproduced")
    page.get_by_label("Sensitivity of t1: their estimate").fill("0.5")
    says(page, "check", "An earlier check")

    new = pd.DataFrame({"t1": [1, 0], "t2": [1, 0], "población": "ñ"})
    new.to_csv(tmp_path / "new.csv", index=False)
    page.set_input_files("#subjects", tmp_path / "new.csv")
    says(page, "prediction", "depends on 'population'", timeout=A_RUN)
    page.get_by_label("Prevalence among the new subjects").fill("0.05")
    page.get_by_label("Prevalence among the new subjects").blur()
    page.set_input_files("#subjects", tmp_path / "new.csv")
    says(page, "prediction", "Probabilities of being", timeout=A_RUN)
    found = pd.read_csv(downloaded(page, "Predictions as CSV", tmp_path, "#prediction"))
    pd.testing.assert_frame_equal(found, comparison.predict(fit, new, at_prevalence=0.05))
    says(page, "prediction", "for a prevalence of 0.05")
    page.get_by_label("Prevalence among the new subjects").fill("0.2")
    says(page, "prediction", "Earlier predictions")

    for words, name in (("Script for JAGS", "model.jags"), ("Supplement", "analysis.toml")):
        assert name in zipfile.ZipFile(downloaded(page, words, tmp_path)).namelist()


@journey
def test_nothing_that_was_said_is_dropped_in_silence(page, tmp_path):
    upload(page, tmp_path / "farms.csv", farms())
    tick(page, "tests", "t1", "t2", "t3")
    tick(page, "groups", "farm")
    page.get_by_label("Yes, in pairs").check()
    tick(page, "pairs", "t1 and t3", "t2 and t3")
    page.get_by_label("Those pairs err together").select_option(label="In the diseased only")
    believe(page, "Sensitivity of t3", "0.9", "0.7")
    card = believe(page, "Prevalence at farm = p1", "0.2", "")
    says(page, "missing", "Still to answer", "Belief about the prevalence at farm = p1")
    press(page, "Run")
    says(page, "note-other", "Nothing was run")
    typed_in = card.get_by_label("This value").element_handle()
    typed_in.type("0.05", delay=300)  # The page is drawn afresh between some keys.
    says(page, "status", "is identified")
    assert typed_in.evaluate("input => input === document.activeElement && input.value") == "0.05"
    before = saved_analysis(page, tmp_path)
    assert '"prevalence[farm=p1]" = "most likely 0.2, 95% sure it is above 0.05"' in before
    assert 'dependent = ["t1:t3", "t2:t3"]\ndependent_in = "diseased"' in before

    tick(page, "groups", "sex")
    says(page, "set-aside", "Belief about the prevalence at farm = p1: most likely 0.2")
    expect(page.locator("#status .good")).to_have_count(0)
    tick(page, "groups", "sex", ticked=False)
    assert saved_analysis(page, tmp_path) == before

    tick(page, "tests", "t3", ticked=False)
    says(page, "set-aside", "Pairs that err together")
    tick(page, "tests", "t3")
    assert saved_analysis(page, tmp_path) == before

    upload(page, tmp_path / "wrong.csv", pd.DataFrame({"t1": [0, 1], "weight": [3, 4]}))
    says(page, "set-aside", "Result columns: t2, t3")
    upload(page, tmp_path / "farms.csv")
    assert saved_analysis(page, tmp_path) == before

    press(page, "Clear the answers")
    says(page, "data", "Choose a file")
    page.set_input_files("#earlier", tmp_path / "analysis.toml")
    says(page, "data", "This analysis is of farms.csv")
    upload(page, tmp_path / "farms.csv")
    page.reload()
    expect(card.get_by_label("This value")).to_have_value("0.05")
    assert saved_analysis(page, tmp_path) == before
    page.get_by_label("they share a random effect").check()
    expect(field(page, "sharing")).to_contain_text("gives each subject a random effect")


@journey
def test_another_file_never_leaves_the_last_one_to_be_fitted(page, tmp_path):
    with pd.ExcelWriter(tmp_path / "farms.xlsx") as book:
        for name in ("old", "new"):
            farms().to_excel(book, sheet_name=name, index=False)
    page.set_input_files("#file", tmp_path / "farms.xlsx")
    page.get_by_label("Sheet", exact=True).select_option("new")
    tick(page, "tests", "t1", "t2", "t3")
    page.get_by_label("Known specificity of t3").fill("95")
    expect(field(page, "known_specificity").last).to_contain_text("at most 1")
    page.get_by_label("Known specificity of t3").fill("0.95")

    upload(page, tmp_path / "others.csv", farms().head(300))
    says(page, "set-aside", "Sheet: new")
    says(page, "model", "You gave this for another file, farms.xlsx")
    says(page, "status", "Not ready")
    press(page, "It holds for this file too")
    says(page, "status", "300 subjects enter")

    (tmp_path / "empty.csv").write_text(" ")
    upload(page, tmp_path / "empty.csv")
    expect(field(page, "file")).to_contain_text("The file is empty")
    press(page, "Run")
    says(page, "note-other", "Nothing was run")
    with (tmp_path / "large.csv").open("wb") as large:
        large.truncate(LARGEST_UPLOAD + 1)
    page.set_input_files("#file", tmp_path / "large.csv")
    says(page, "step-data", "Use the command for more")

    # Its index is damaged, which the spreadsheet's reader does not expect.
    with zipfile.ZipFile(tmp_path / "broken.xlsx", "w") as broken:
        broken.writestr("xl/workbook.xml", "<")
    upload(page, tmp_path / "broken.xlsx")
    upload(page, tmp_path / "others.csv")
    says(page, "status", "300 subjects enter")

    formula = "I(sex + open('mark', 'w').write('1'))"
    analysis = f'design = "latent-class"\ndata = "{tmp_path.as_posix()}/others.csv"\n'
    (tmp_path / "a.toml").write_text(
        f'{analysis}[study]\ntests = "t1,t2"\nprevalence = "{formula}"'
    )
    page.set_input_files("#earlier", tmp_path / "a.toml")
    expect(field(page, "formula")).to_contain_text("evaluates only arithmetic")
    assert 'data = "others.csv"' in saved_analysis(page, tmp_path)


@journey
def test_the_page_asks_what_would_bias_if_it_were_assumed(page, tmp_path):
    data = farms()[["t1", "t2", "farm"]].replace({0: "NEGATIVO", 1: "POSITIVO"})
    data.loc[:4, "t2"] = "DUDOSO"
    upload(page, tmp_path / "datos.csv", data)
    tick(page, "tests", "t1", "t2")
    tick(page, "groups", "farm")
    expect(field(page, "positive")).to_contain_text("Say what is meant by “DUDOSO”")
    page.get_by_label("“DUDOSO”, 5 times").select_option(label="Positive")
    says(page, "status", "Positive: dudoso, positivo. Negative: negativo.")
    page.get_by_label("“DUDOSO”, 5 times").select_option(label="No result")
    says(page, "status", "Missing: blank, NA, dudoso.")
    page.get_by_label("In pools within herds").check()
    says(page, "missing", "Herd column", "Pool size")

    for scenario, kind, name in (
        ("hawkins", "A perfect test was run", "has_reference"),
        ("witte-constant-moderate-se50-sp90-n1000", "One test was repeated", "has_confirm"),
    ):
        press(page, "Clear the answers")
        upload(page, tmp_path / f"{name}.csv", studies.simulate(scenario, seed=1).data)
        page.get_by_label(kind).check()
        expect(field(page, name)).to_contain_text("Choose one")
        expect(field(page, name).locator(":checked")).to_have_count(0)
        page.get_by_label("There is none").check()
        expect(field(page, name)).not_to_contain_text("Choose one")


@journey
def test_titres_show_their_histogram_and_fit_the_screen(page, tmp_path):
    data = studies.simulate("titres-and-test", seed=1).data
    data["titre"] = pd.to_numeric(data["titre"], errors="coerce").where(lambda x: x > 5, 0)
    upload(page, tmp_path / "titres.csv", data)
    page.get_by_label("A number, such as a titre").check()
    tick(page, "values", "titre")
    tick(page, "tests", "t1")
    says(page, "missing", "Scale of titre")
    expect(page.get_by_role("img", name="Histogram of titre")).to_have_count(2)
    page.get_by_label("Scale of titre").select_option(label="As they are")
    says(page, "study", "titre is clearly skewed")
    page.get_by_label("Scale of titre").select_option(label="Natural logarithm")
    expect(field(page, "values")).to_contain_text("the lower and upper limits")
    page.get_by_label("Lower limit of titre").fill("5")
    says(page, "status", "are censored below a limit")
    believe(page, "Specificity of t1", "0.95", "0.8")

    report = run(page, 1)
    overflow = "box => box.scrollWidth - box.clientWidth"
    for width in (1280, 768):
        page.set_viewport_size({"width": width, "height": 900})
        assert report.locator(".table .scroll").first.evaluate(overflow) <= 0
        assert page.locator("html").evaluate(overflow) <= 0
        assert page.get_by_text("Belief about the specificity of t1").first.evaluate(overflow) <= 0
        page.locator("#step-uses").scroll_into_view_if_needed()
        expect(page.locator("#latest a")).to_be_in_viewport()


@journey
def test_a_keyboard_alone_runs_an_example(page):
    tab_to(page, page.get_by_label("Or a simulated example"))
    for key in ("ArrowDown", "Tab", "Enter"):
        page.keyboard.press(key)
    says(page, "status", "The study is identified")
    tab_to(page, field(page, "groups").get_by_label("population"))
    page.keyboard.press("Space")
    says(page, "status", "not identified")
    page.keyboard.press("Space")
    says(page, "status", "The study is identified")
    tab_to(page, page.get_by_label("Both, and compare them"))
    page.keyboard.press("ArrowRight")
    tab_to(page, page.locator("main").get_by_role("button", name="Run", exact=True))
    page.keyboard.press("Enter")
    says(page, "belonging", "Run 1", timeout=A_RUN)
    tab_to(page, page.get_by_role("button", name="Saved result", exact=True))
    with page.expect_download() as waiting:
        page.keyboard.press("Enter")
    assert waiting.value.suggested_filename == "run-1-result.goldless"


@journey
def test_a_run_can_be_cancelled_and_stopping_is_told_and_leaves_no_file(tmp_path):
    with serving(tmp_path) as (_, earlier):
        earlier.kill()
    assert len(list(tmp_path.iterdir())) == 1
    with serving(tmp_path) as (address, process), visiting(address) as page:
        example(page, "meta-analysis")
        press(page, "Run")
        says(page, "progress", "Run 1: running", "Fitting")
        page.get_by_label("Known sensitivity of t2").fill("2")  # The page is alive meanwhile.
        says(page, "model", "at most 1")
        press(page, "Cancel run 1")
        says(page, "progress", "Run 1 was cancelled")
        page.get_by_label("Known sensitivity of t2").fill("")
        press(page, "Run")
        says(page, "progress", "Run 2: running")
        process.send_signal(signal.SIGINT)
        wait_until(lambda: process.poll() is not None)
        expect(page.get_by_text("The app has stopped")).to_be_visible()
        with page.expect_download() as waiting:
            page.get_by_role("link", name="save your answers").click()
        assert 'site = "site"' in waiting.value.path().read_text("utf-8")
    assert (process.returncode, list(tmp_path.iterdir())) == (0, [])


SOCKET = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
SOCKET["Sec-WebSocket-Key"] = "dGhlIHNhbXBsZSBub25jZQ=="


def test_the_server_answers_only_its_own_page_with_its_token(address):
    parts = urlsplit(address)
    assert parts.hostname == "127.0.0.1"

    def status(path, method="GET", **headers):
        connection = http.client.HTTPConnection(parts.netloc, timeout=60)
        connection.request(method, path, headers=headers)
        found = connection.getresponse().status
        connection.close()
        return found

    own, other = f"http://{parts.netloc}", "http://elsewhere.example"
    assert status(parts.path) == 200
    assert status(f"{parts.path}websocket/", Origin=own, **SOCKET) == 101
    refused = [
        status("/"),
        status(f"{parts.path[:-2]}/"),
        status(parts.path, Host=f"elsewhere.example:{parts.port}"),
        status(parts.path, Origin=other),
        status(parts.path, "POST"),
        status("/websocket/", Origin=own, **SOCKET),
        status(f"{parts.path}websocket/", Origin=other, **SOCKET),
    ]
    assert set(refused) == {403}
