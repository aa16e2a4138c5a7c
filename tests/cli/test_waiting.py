"""What a user sees and keeps while a command works, and what it starts on their machine."""

import json
import logging
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits
from typer.testing import CliRunner

from goldless import comparison, mcem, models
from goldless.cli import app
from goldless.comparison import comparing, fit_checks, searching
from goldless.mcem import finishing
from goldless.mcem.engine.parallel import Pool
from goldless.mcem.intervals import sharing
from goldless.studies import progress
from support import expected_rows, named_study, wait_until

STUDY = ["latent-class", "data.csv", "--tests=t1,t2,t3,t4", "--seed=1"]
QUICK = ["--draws=100", "--tune=100", "--chains=2"]


@pytest.fixture(autouse=True)
def data_in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    accuracy = (0.85, 0.7, 0.9, 0.8), (0.9, 0.93, 0.85, 0.9)
    expected_rows(600, 0.3, *accuracy).to_csv("data.csv", index=False)


def goldless(*words, status=0):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_the_estimates_are_shown_while_their_intervals_are_awaited(monkeypatch, caplog):
    monkeypatch.setattr(progress, "FIRST_WORD", 0)
    with_intervals = finishing.with_intervals

    def slowly(*arguments, **keywords):
        wait_until(lambda: "Provisional point estimates" in caplog.text)
        return with_intervals(*arguments, **keywords)

    monkeypatch.setattr(finishing, "with_intervals", slowly)
    fit = mcem.fit(named_study("kang-1-n500"), seed=1)
    shown = re.search(r"^prevalence +(\S+)$", caplog.text, re.M)[1]
    assert float(shown) == pytest.approx(fit.estimates["estimate"]["prevalence"], abs=1e-4)


def test_a_quick_fit_shows_nothing_provisional(monkeypatch, caplog):
    monkeypatch.setattr(progress, "FIRST_WORD", 1e6)
    mcem.fit(named_study("kang-1-n500"), seed=1)
    assert "Provisional" not in caplog.text


def test_the_time_left_follows_the_pace_after_the_first_unit(monkeypatch, caplog):
    clock = iter([0, 100, 110])  # The first unit compiles, and the second takes ten seconds.
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock, 110))
    with caplog.at_level(logging.WARNING, "goldless"):
        lines = progress.Progress("Work", "units", 20)
        lines.tick(finished=1)
        lines.tick(finished=1)
    assert caplog.messages == [
        "Work: 1 of 20 units done",
        "Work: 2 of 20 units done, about 3 min left",
    ]


def test_ctrl_c_keeps_the_finished_fits_and_replaces_no_file(monkeypatch):
    for name in ("a.goldless", "a-pymc.goldless"):
        Path(name).write_text("earlier")
    with monkeypatch.context() as patch:
        patch.setattr(comparing, "both_maxima", interrupt)
        stopped = goldless("compare", *STUDY, *QUICK, "--save=a.goldless", status=130)
    assert "a-mcem.goldless" in stopped.stderr
    assert {Path(name).read_text() for name in ("a.goldless", "a-pymc.goldless")} == {"earlier"}
    fits = map(comparison.load, ("a-mcem.goldless", "a-pymc-2.goldless"))
    assert comparison.compare(*fits, fit_check=False).verdict == "agree"


def test_ctrl_c_in_the_sampler_keeps_each_maximum_of_a_choice(monkeypatch):
    monkeypatch.setattr(models, "fit", interrupt)
    goldless("choose", *STUDY, status=130)
    assert not list(Path().glob("*.goldless"))
    goldless("choose", *STUDY, "--save=a.goldless", status=130)
    saved = [comparison.load(path) for path in Path().glob("a-*-mcem.goldless")]
    chosen = json.loads(goldless("choose", *STUDY, "--no-loo", "--json").stdout)
    expected = sorted(row["log_likelihood"] for row in chosen["criteria"])
    assert sorted(fit.log_likelihood for fit in saved) == pytest.approx(expected)


def test_no_fit_check_simulates_nothing_and_claims_nothing(monkeypatch):
    monkeypatch.setattr(fit_checks, "simulate_like", pytest.fail)
    flags = "--no-fit-check", "--json", "--out=report.html"
    result = json.loads(goldless("compare", *STUDY, *QUICK, *flags).stdout)
    assert (result["verdict"], result["fit_check"]["status"]) == ("agree", "skipped")
    page = Path("report.html").read_text("utf-8")
    assert "Goodness of fit was not checked." in page
    assert "--no-fit-check" in page
    assert not re.search("lack of fit|Fit was assessed", page)


def test_one_worker_means_no_other_process(monkeypatch):
    """Every route to a pool is taken: slow profiles, a longer search and a coverage study."""
    monkeypatch.setattr(sharing, "SECONDS_WORTH_WORKERS", 0)
    monkeypatch.setattr(Pool, "_on_processes", lambda *_: pytest.fail("A worker was started."))
    both_maxima = searching.both_maxima

    def as_if_short(mle, *arguments):
        return both_maxima(replace(mle, log_likelihood=mle.log_likelihood - 1), *arguments)

    monkeypatch.setattr(comparing, "both_maxima", as_if_short)
    result = goldless("compare", *STUDY, *QUICK, "--workers=1", "--coverage=2", "--no-fit-check")
    assert "[longer-search]" in result.stderr


def test_a_fit_uses_one_blas_thread_and_then_restores_the_setting():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    study = named_study("kang-1-n122")
    mcem.fit(study, seed=1, starts=1, interval="none")  # It loads every BLAS.
    seen = set()
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        mcem.fit(study, seed=1, starts=1, callback=lambda _: seen.update(threads()))
        assert (seen, threads()) == ({1}, before)


@pytest.mark.thorough
@pytest.mark.skipif(os.name == "nt", reason="It sends SIGINT.")
def test_python_outlives_ctrl_c_in_the_sampler():
    """As a notebook's kernel must. The chains' memory is freed and reused before the next fit."""
    program = """
import gc, numpy, signal
from goldless import models, studies
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
study = studies.latent_class("data.csv", tests="t1,t2,t3,t4")
models.fit(study, seed=1, draws=50, tune=50)
try:
    print("sampling", flush=True)
    models.fit(study, seed=1, draws=50, tune=1_000_000)
except KeyboardInterrupt:
    print("interrupted")
gc.collect()
reused = [numpy.full(size, numpy.nan) for size in range(1, 3000)]
print(models.fit(study, seed=1, draws=50, tune=50).engine)
"""
    command = [sys.executable, "-W", "ignore", "-c", program]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout.readline() == "sampling\n"
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        assert child.stdout.read().split() == ["interrupted", "pymc"]
    assert child.returncode == 0
