"""The manual's figures: how they are recorded, and how they are written into a page."""

import subprocess
from types import SimpleNamespace

import figures
import pytest
import records
import run
import slow
from records import Figures, add, markdown
from trials import Setting
from trials import __main__ as trials

from goldless.studies import InputError
from measuring import AbsentError, Row, within
from sweep import manual

PAGE = """Before.
<!-- figures: one -->
old
<!-- end -->
Between.
<!-- figures: two -->
kept
<!-- end -->
"""
FIGURES = {"one": Figures(r"new \1", [{"commit": "abc"}] * 2), "two": Figures("", [])}


def written(results, name):
    return dict(figures.every_figure(results))[name].text


def test_a_block_is_replaced_only_if_it_has_a_record():
    page, left = figures.with_figures(PAGE, FIGURES)
    assert page == PAGE.replace("old", "\nnew \\1\n\nMeasured at commit `abc`.\n")
    assert left == ["two"]
    assert figures.with_figures(page, FIGURES)[0] == page


@pytest.mark.parametrize(
    ("page", "words"),
    [(PAGE.replace("<!-- end -->\n", "", 1), "no <!-- end"), (PAGE.replace("two", "six"), "six")],
)
def test_a_faulty_block_is_refused(page, words):
    with pytest.raises(ValueError, match=words):
        figures.with_figures(page, FIGURES)


def test_every_commit_and_machine_is_named():
    used = [{"commit": "abc"}, {"commit": "def", "machine": "2 cores"}]
    assert figures.source(used) == "Measured at commits `abc` and `def`. Times are on 2 cores."


def test_a_table_has_the_columns_that_some_row_fills():
    rows = [{"a": "x|y", "b": ""}, {"c": 0}]
    assert markdown(rows) == "| a | c |\n| --- | --- |\n| x\\|y |  |\n|  | 0 |"


def test_each_figure_stands_once_in_the_manual(tmp_path):
    pages = (path.read_text("utf-8") for path in figures.PAGES)
    marked = [name for page in pages for name in figures.BLOCK.findall(page)]
    assert sorted(marked) == sorted(name for name, _ in figures.every_figure(tmp_path))


def test_without_records_a_page_is_left_and_its_blocks_are_named(tmp_path, capsys):
    page, text = tmp_path / "page.md", "<!-- figures: kang -->\nold\n<!-- end -->\n"
    page.write_text(text, "utf-8")
    figures.main([str(page), f"--results={tmp_path}"])
    assert page.read_text("utf-8") == text
    assert "no record: kang" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["README.md", "docs/app.png", "results/studies.jsonl"])
def test_writing_the_manual_or_a_record_does_not_change_the_commit(tmp_path, monkeypatch, name):
    def git(*words):
        identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        subprocess.run(["git", *identity, *words], cwd=tmp_path, check=True, capture_output=True)

    code, page = tmp_path / "studies" / "__init__.py", tmp_path / name
    code.parent.mkdir()
    page.parent.mkdir(exist_ok=True)
    monkeypatch.setattr(records, "find_spec", lambda _: SimpleNamespace(origin=code))
    git("init")
    versions = []
    for path in (code, page):
        path.write_text("one")
        git("add", ".")
        git("commit", "-m", "Add a file")
        versions.append(records.code_version())
    for path in (page, code):
        path.write_text("two")
        versions.append(records.code_version())
    assert versions[:3] == [versions[0]] * 3
    assert versions[3].startswith(versions[0] + "+")


class Trials:
    """The command, on a made-up trial in which the even studies succeed."""

    def __init__(self, results, monkeypatch):
        self.results, self.commit, self.ran, self.errors = results, "abc", [], {}
        settings = [Setting({"size": str(count)}, count, self.study) for count in (2, 4)]
        monkeypatch.setattr(trials, "TRIALS", {"made-up": settings})
        monkeypatch.setattr(trials, "code_version", lambda: self.commit)

    def study(self, number):
        self.ran.append(number)
        if number in self.errors:
            raise self.errors[number]
        return {"even": number % 2 == 0}

    def __call__(self, *flags):
        self.ran = []
        status = trials.main(["--workers=1", f"--results={self.results}", *flags])
        return status, trials.table(self.results, "made-up").text.splitlines()[2:]


@pytest.fixture
def made_up(tmp_path, monkeypatch):
    return Trials(tmp_path, monkeypatch)


def test_a_trial_stops_in_time_and_resumes_with_its_settings_in_turn(made_up):
    assert made_up("--minutes=1e-9")[1] == ["| 2 | 1 | 0.000 |", "| 4 | Not yet measured. |  |"]
    assert made_up() == (0, ["| 2 | 2 | 0.500 |", "| 4 | 4 | 0.500 |"])
    assert made_up.ran == [1, 2, 2, 3, 4]


def test_a_row_never_mixes_the_studies_of_two_commits(made_up):
    made_up()
    made_up.commit = "def"
    assert made_up("--minutes=1e-9")[1] == ["| 2 | 1 | 0.000 |", "| 4 | 4 | 0.500 |"]


@pytest.mark.parametrize(("error", "status"), [(InputError("planted"), 0), (KeyError(), 1)])
def test_a_study_with_no_result_is_counted(made_up, error, status):
    made_up.errors = {3: error}
    assert made_up() == (status, ["| 2 | 2 | 0.500 |", "| 4 | 3 (and 1 with no result) | 0.667 |"])


def test_no_two_settings_share_their_records():
    for settings in trials.TRIALS.values():
        assert len({setting.name for setting in settings}) == len(settings)


def test_a_real_trial_reaches_its_table(tmp_path):
    assert trials.main(["recovery", "--studies=1", "--workers=1", f"--results={tmp_path}"]) == 0
    assert "| 300 | 1 |" in written(tmp_path, "recovery")


def test_missed_targets_and_skipped_benchmarks_are_shown(tmp_path):
    def herds():
        yield from (within("quick", 1, 2), within("slow", 3, 2), Row("no target", "4 s"))
        raise AbsentError("a peer")

    add(tmp_path / run.JOURNAL, run.measured(herds))
    table = written(tmp_path, "large-studies")
    assert "| slow | 3.0 s | 2 s | **no** |" in table
    assert "a peer is missing" in table
    assert "| `cohort` | Not yet measured. |" in table
    assert written(tmp_path, "missed").endswith("1 were met. These were missed:\n\n- slow")


def test_the_slow_tests_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(slow, "RESULTS", tmp_path)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    for case, outcome, printed in (("a", "passed", "a [0.5  0.25]"), ("b", "failed", "")):
        name = f"test_file.py::{slow.CALIBRATION}{case}]"
        report = SimpleNamespace(nodeid=name, when="call", outcome=outcome, capstdout=printed)
        slow.pytest_runtest_logreport(report)
    assert "| 2 | 1 | 0 | b | 0.250, among 2 quantities |" in written(tmp_path, "calibration")


def test_the_largest_sweep_lists_the_kinds_outside_their_range(tmp_path):
    for seed, count in ((7, 60), (8, 2)):
        for number in range(1, count + 1):
            score = {"coverage": 0.95 if number % 2 else 0.5, "length": 0.2}
            record = {"name": f"resolver-{number}", "design": "resolver", "commit": "abc"}
            record |= {"kinds": ["odd" if number % 2 else "even"], "seconds": {}, "faults": []}
            journal = tmp_path / "sweep" / f"seed-{seed}" / "studies.jsonl"
            add(journal, record | {"confidence": {"headline": score}})
    outside = written(tmp_path, "sweep-outside")
    assert "| confidence | below 0.93 | resolver | **all**: 0.725 of 60; **even**: 0.500" in outside
    assert "odd" not in outside
    assert outside.endswith(f"From 60 of the {manual.WHOLE:,} studies of the sweep with seed 7.")
    headline = figures.headline(tmp_path, None)
    assert "coverage of 0.725" in headline.text
    assert not headline.records  # Or else the README would lose its other figures.
