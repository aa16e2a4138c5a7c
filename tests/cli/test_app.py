"""Whole journeys through the app in Chromium, and what its server refuses."""

import http.client
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import docx
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

from goldless import comparison, studies
from goldless.cli import app
from goldless.cli.browser.examples import EXAMPLES, write_example
from goldless.cli.browser.guard import LARGEST_UPLOAD
from goldless.cli.browser.questions import FIRST
from goldless.cli.browser.request import Fault, Request
from support import wait_until

A_RUN = 600_000  # Milliseconds, with room for compiling on a busy machine.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MARKUP = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=30_000)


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


@pytest.fixture(scope="module")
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
        page = browser.new_page(viewport={"width": 1100, "height": 900})
        faults, fetched = [], []
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(address)
        expect(page.locator("#status")).to_contain_text("Not ready")
        yield page
        assert not faults
        assert not page.locator(".shiny-output-error").count()
        assert all(url.startswith((address, "data:")) for url in fetched)


@pytest.fixture
def page(address):
    with visiting(address) as opened:
        yield opened


def field(page, name):
    return page.locator(f"[data-field='{name}']")


def upload(page, path):
    page.set_input_files("#file", path)
    expect(page.locator("#rows")).to_contain_text(path.name)


def downloaded(page, words, folder):
    link = page.get_by_role("link", name=words)
    expect(link).to_have_attribute("href", re.compile("download"))
    with page.expect_download(timeout=A_RUN / 5) as waiting:
        link.press("Enter")  # A click can miss while the page scrolls past the report's frame.
    path = folder / waiting.value.suggested_filename
    waiting.value.save_as(path)
    return path


def tab_to(page, control):
    for _ in range(80):
        if control.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("The keyboard cannot reach it.")


@pytest.mark.thorough
def test_from_a_spreadsheet_to_a_report_that_its_command_and_code_repeat(
    page, tmp_path, monkeypatch
):
    data = studies.simulate("hui-walter", seed=2).data
    data.set_axis(["ELISA", MARKUP, "farm name"], axis=1).to_excel(
        tmp_path / "herds.xlsx", index=False
    )
    upload(page, tmp_path / "herds.xlsx")
    expect(page.locator("#rows th").nth(2)).to_have_text(MARKUP)
    for name in ("ELISA", MARKUP):
        field(page, "tests").get_by_label(name).check()
    expect(page.locator("#status")).to_contain_text("The study is not identified")
    field(page, "groups").get_by_label("farm name").check()
    expect(page.locator("#status")).to_contain_text("The study is identified")

    page.get_by_label("Call ELISA in the report").fill("Milk ELISA, bulk")
    page.get_by_label("A belief about").select_option("sensitivity[ELISA]")
    page.get_by_label("Most likely value").fill("0.9")
    page.get_by_label("This value").fill("0.95")
    expect(field(page, "limit_0")).to_contain_text("No Beta prior")
    page.get_by_label("This value").fill("0.8")
    expect(page.get_by_role("img", name="Beta(42.57, 5.619)")).to_be_visible()

    page.get_by_role("button", name="Run").click()
    expect(page.locator("#progress")).to_contain_text("Running")
    report = page.frame_locator("iframe")
    expect(report.get_by_text("The engines agree.")).to_be_visible(timeout=A_RUN)
    expect(report.locator("table").first).to_contain_text("Milk ELISA, bulk")
    word = docx.Document(downloaded(page, "Report for Word", tmp_path))
    assert word.tables[0].cell(1, 0).text == "Milk ELISA, bulk"
    assert "<h2>Finding" in downloaded(page, "Report as HTML", tmp_path).read_text("utf-8")
    saved = comparison.load(downloaded(page, "Saved result", tmp_path))
    table = pd.read_csv(downloaded(page, "Estimates as CSV", tmp_path), index_col=0)
    assert table["pymc_estimate"].to_dict() == pytest.approx(
        saved.pymc.estimates["estimate"].to_dict()
    )

    monkeypatch.chdir(tmp_path)
    words = shlex.split(page.locator("#command").inner_text())[1:]
    assert CliRunner().invoke(app, [*words, "--save=again"]).exit_code == 0
    script = {}
    exec(page.locator("#python").inner_text(), script)
    for again in (comparison.load("again"), script["result"]):
        assert again.pymc.estimates.equals(saved.pymc.estimates)


@pytest.mark.thorough
def test_a_keyboard_alone_runs_an_example(page):
    tab_to(page, page.get_by_label("Or a simulated example"))
    page.keyboard.press("ArrowDown")
    expect(page.locator("#status")).to_contain_text("The study is identified")
    tab_to(page, field(page, "groups").get_by_label("population"))
    page.keyboard.press("Space")
    expect(page.locator("#status")).to_contain_text("not identified")
    page.keyboard.press("Space")
    expect(page.locator("#status")).to_contain_text("The study is identified")
    tab_to(page, page.get_by_label("Both, and compare them"))
    page.keyboard.press("ArrowRight")
    tab_to(page, page.get_by_role("button", name="Run"))
    page.keyboard.press("Enter")
    expect(page.frame_locator("iframe").get_by_text("No checks were run.")).to_be_visible(
        timeout=A_RUN
    )
    tab_to(page, page.get_by_role("link", name="Saved result"))
    with page.expect_download() as waiting:
        page.keyboard.press("Enter")
    assert waiting.value.suggested_filename == "result.goldless"


@pytest.mark.thorough
def test_bad_input_is_told_beside_its_field_and_loses_nothing(page, tmp_path):
    data = studies.simulate("kang-1-n122", seed=1).data.astype(object)
    data.loc[3, "t2"] = "unclear"
    data.to_csv(tmp_path / "tests.csv", index=False)
    upload(page, tmp_path / "tests.csv")
    for name in ("t1", "t2", "t3"):
        field(page, "tests").get_by_label(name).check()
    expect(field(page, "tests")).to_contain_text("Row 5, column 't2': 'unclear'")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#progress")).to_contain_text("Nothing was run")
    page.get_by_text("More options").first.click()
    page.get_by_label("Codes that mean no result").fill("unclear")
    expect(page.locator("#status")).to_contain_text("The study is identified")
    page.get_by_label("Known specificity of t3").fill("95")
    expect(field(page, "specificity_2")).to_contain_text("at most 1")

    (tmp_path / "empty.csv").write_text(" ")
    page.set_input_files("#file", tmp_path / "empty.csv")
    expect(field(page, "file")).to_contain_text("The file is empty")
    with (tmp_path / "large.csv").open("wb") as large:
        large.truncate(LARGEST_UPLOAD + 1)
    page.set_input_files("#file", tmp_path / "large.csv")
    expect(field(page, "file")).to_contain_text("Use the command for more")
    page.get_by_label("A number, such as a titre").check()
    expect(field(page, "values")).to_be_visible()
    page.get_by_label("Positive or negative", exact=True).check()
    upload(page, shutil.copy(tmp_path / "tests.csv", tmp_path / "mended.csv"))
    expect(field(page, "tests").get_by_label("t2")).to_be_checked()
    expect(page.get_by_label("Codes that mean no result")).to_have_value("unclear")
    expect(page.get_by_label("Known specificity of t3")).to_have_value("95")


@pytest.mark.thorough
def test_what_is_typed_stays_with_its_test_and_its_belief_while_the_study_changes(page, tmp_path):
    studies.simulate("hui-walter", seed=1).data.assign(t3=lambda d: d["t1"][::-1].values).to_csv(
        tmp_path / "tests.csv", index=False
    )
    upload(page, tmp_path / "tests.csv")
    for name in ("t2", "t3"):
        field(page, "tests").get_by_label(name).check()
    page.get_by_label("Known specificity of t3").fill("1")
    typed_in = page.get_by_label("Most likely value").element_handle()
    field(page, "tests").get_by_label("t1").check()
    expect(page.get_by_label("Known specificity of t1")).to_have_value("")
    expect(page.get_by_label("Known specificity of t2")).to_have_value("")
    expect(page.get_by_label("Known specificity of t3")).to_have_value("1")
    subjects = page.get_by_label("A belief about")
    expect(subjects).to_contain_text("specificity[t1]")
    expect(subjects).to_contain_text("specificity[t2]")
    expect(subjects).not_to_contain_text("specificity[t3]")
    page.get_by_role("button", name="Add a belief").click()
    expect(subjects).to_have_count(2)
    assert typed_in.evaluate("input => input.isConnected")  # Drawn afresh, it would lose keys.


@pytest.mark.thorough
def test_a_run_can_be_cancelled_and_stopping_leaves_no_file(tmp_path):
    with serving(tmp_path) as (address, process), visiting(address) as page:
        page.get_by_label("Or a simulated example").select_option("meta-analysis")
        expect(page.locator("#status")).to_contain_text("The study is identified")
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#progress")).to_contain_text("Fitting by MCEM")
        page.get_by_label("Known sensitivity of t2").fill("2")  # The page is alive meanwhile.
        expect(field(page, "sensitivity_1")).to_contain_text("at most 1")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#progress")).to_contain_text("Cancelled")
        page.get_by_label("Known sensitivity of t2").fill("")
        expect(page.locator("#status")).to_contain_text("The study is identified")
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#progress")).to_contain_text("Running")
        assert list(tmp_path.rglob("*.csv"))
        process.send_signal(signal.SIGINT)
        wait_until(lambda: process.poll() is not None)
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


def request_for(way, path):
    form = FIRST
    for answer in way:
        form = form.answers[answer][1]
    return Request(form, path, list(studies.read_table(path)), {})


@pytest.mark.parametrize("scenario", EXAMPLES)
def test_each_example_is_identified_as_it_is_filled_in(scenario, tmp_path):
    _, way, fields = EXAMPLES[scenario]
    assert request_for(way, write_example(scenario, tmp_path)).study(fields).refusal() is None


@pytest.mark.parametrize(
    ("values", "at_fault"),
    [
        ({"groups": ["same"], "positive": "1"}, "groups"),
        ({"count": "age", "groups": ["herd"]}, "count"),
        ({"free_clusters": True, "amounts": ["age"]}, "free_clusters"),
        ({"site": "herd", "missing": "9"}, "varying"),
        ({"design_prevalence": 0.02, "missing": "9"}, "design_prevalence"),
    ],
)
def test_the_field_at_fault_is_found(values, at_fault, tmp_path):
    data = studies.simulate("kang-1-n122", seed=1).data.assign(same="x", herd=lambda d: d.index % 5)
    data.to_csv(tmp_path / "data.csv", index=False)
    request = request_for(("binary", "tests", "wide"), tmp_path / "data.csv")
    with pytest.raises(Fault) as raised:
        request.study({"tests": ["t1", "t2", "t3"], **values})
    assert raised.value.field == at_fault
