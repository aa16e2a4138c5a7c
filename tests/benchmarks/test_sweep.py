"""A slice of the sweep, and proof that it sees the faults that it is for."""

import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from goldless import mcem
from goldless.comparison.reporting import methods
from goldless.studies import InputError
from goldless.studies.registry import reader
from sweep import __main__ as command
from sweep import analyses, journey, scorecard, series
from sweep.__main__ import main, run_study
from sweep.journey import Route

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Its time limit needs SIGALRM.")
SEED = 1
QUICK = "resolver-5"
# The first of each simulator, but for a slow one of units; then studies whose turn it is for
# `check`, `compare` or `run`; and then some mixes.
SLICE = [f"{name}-1" for name in series.SIMULATORS if name != "units"]
SLICE += ["categorical-3", "screening-4", "resolver-31"]
SLICE += ["latent-class+pools+rule-3", "latent-class+free-herds+missing-1", "latent-class+sites-1"]


def faults(name):
    return {fault["kind"] for fault in run_study(SEED, name, Route())["faults"]}


@pytest.mark.thorough
@pytest.mark.parametrize("name", SLICE)
def test_a_slice_of_the_sweep_is_clean(name):
    record = run_study(SEED, name, Route())
    assert (record["faults"], "report" in record["seconds"]) == ([], True)


@pytest.mark.parametrize(
    ("error", "kind"), [(KeyError("planted"), "crash"), (InputError("planted"), "false refusal")]
)
def test_a_planted_failure_is_found(error, kind, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(journey.mcem, "fit", fail)
    assert faults(QUICK) == {kind}


def test_planted_intervals_are_found(monkeypatch):
    fit = mcem.fit

    def collapsed(*arguments, **options):
        found = fit(*arguments, **options | {"interval": "louis"})
        estimates = found.estimates.assign(lower=2.0, upper=2.0)
        return replace(found, estimates=estimates, converged=False)

    monkeypatch.setattr(journey.mcem, "fit", collapsed)
    record = run_study(SEED, QUICK, Route(only=("confidence",)))
    assert {fault["kind"] for fault in record["faults"]} == {"no width", "estimate left out"}
    assert scorecard.faults([record])["bad intervals"] == 1
    row = scorecard.outcomes([record])
    assert (row["confidence"], row["MCEM not converged"]) == ("0.000 (0.0) of 1", 1)


def test_a_planted_sentence_is_found(monkeypatch):
    monkeypatch.setitem(methods.METHODS, "profile", "Wilson")
    assert "false sentence" in faults(QUICK)


@pytest.mark.thorough
def test_an_analysis_of_another_study_is_found(tmp_path):
    study = journey.Journey(SEED, QUICK, tmp_path, Route(only=("fit",)))
    study.run()
    case = study.case
    analysis = analyses.described(case, study.path, 1, np.random.default_rng(1))
    analysis = {key: analysis[key] for key in ("design", "data", "seed", "interval", "study")}
    analysis["engine"] = "mcem"
    for rows, found in ((case.data, False), (case.data[1:], True)):
        mle = mcem.fit(reader(case.design)(rows, **case.keywords), seed=1, interval="none")
        assert any(analyses.run_faults(analysis, mle, tmp_path / "out")) == found


def test_one_measure_takes_no_other_step():
    """It would be this study's turn for `compare` and `check`."""
    record = run_study(SEED, "resolver-12", Route(only=("confidence",)))
    assert set(record["seconds"]) == {"read", "mcem"}
    assert ("confidence" in record, "credible" in record) == (True, False)


class Sweeps:
    """The command, on made-up records of a study that covers as it is told to."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.ran, self.commit = folder, [], "abc1234"
        self.coverage, self.extra = 0.95, {}
        monkeypatch.setattr(command, "run_study", self.record)
        monkeypatch.setattr(command, "code_version", lambda: self.commit)

    def record(self, seed, name, route):
        self.ran.append(name)
        record = {"name": name, "design": "resolver", "kinds": ["wide"], "steps": [], "faults": []}
        headline = {"coverage": self.coverage, "length": 0.25}
        return record | {"seconds": {"mcem": 1}, "confidence": {"headline": headline}} | self.extra

    def __call__(self, studies, *flags):
        self.ran = []
        options = ["--series=resolver", "--workers=1", f"--out={self.folder}", "--seed=7"]
        return main([*options, f"--studies={studies}", *flags])

    def written(self, name):
        return self.folder / "seed-7" / name


@pytest.fixture
def sweeps(tmp_path, monkeypatch):
    return Sweeps(tmp_path, monkeypatch)


@pytest.mark.parametrize(("coverage", "status"), [(0.95, 0), (0.7, 1)])
def test_the_exit_status_is_the_gates(sweeps, coverage, status):
    sweeps.coverage = coverage
    assert sweeps(40) == status
    assert pd.read_csv(sweeps.written("gate.csv"))["outside"].any() == status


def test_a_fault_fails_the_sweep_and_says_how_to_repeat_it(sweeps, capsys):
    sweeps.extra = {"faults": [{"kind": "crash", "detail": "planted"}]}
    assert sweeps(1) == 1
    assert "make sweep SEED=7 STUDY=resolver-1" in capsys.readouterr().out


def test_the_scorecard_names_its_commit_and_seed_and_counts_what_became_of_the_studies(sweeps):
    refused = {"size": "Only 12 cases, too few."}
    sweeps.extra = {"verdict": "weakly-identified", "refused": refused}
    sweeps(2)
    sweeps.extra = {"converged": {"pymc": False}, "refused": {"size": "Only 3 cases. Too few."}}
    sweeps(3, f"--scorecard={sweeps.folder / 'page.md'}")
    page = (sweeps.folder / "page.md").read_text("utf-8")
    assert "The seed is 7, and the commit is `abc1234` (3 studies)" in page
    assert "| resolver | 3 | 0 | 0 | 1 | 2 | 0.950 (0.25) of 3 |" in page
    assert "| resolver | size | Only N cases | 3 | resolver-1 |" in page


def test_a_sweep_resumes_and_reruns_a_line_that_was_cut_short(sweeps):
    sweeps(2)
    journal = sweeps.written("studies.jsonl")
    journal.write_text(journal.read_text("utf-8")[:-9], "utf-8")
    sweeps(3)
    assert sweeps.ran == ["resolver-2", "resolver-3"]
    assert json.loads(journal.read_text("utf-8").splitlines()[-1])["name"] == "resolver-3"


def test_the_studies_of_another_commit_are_kept_only_on_request(sweeps):
    sweeps(1)
    sweeps.commit = "def5678"
    sweeps(2, "--any-commit")
    page = sweeps.written("scorecard.md").read_text("utf-8")
    assert (sweeps.ran, "`abc1234`" in page, "`def5678`" in page) == (["resolver-2"], True, True)
    sweeps(2)
    assert sweeps.ran == ["resolver-1"]


def test_a_sweep_that_is_out_of_time_scores_what_it_has(sweeps, capsys):
    assert (sweeps(5, "--minutes=0"), sweeps.ran) == (2, [])
    assert (sweeps(5, "--minutes=1e-9"), sweeps.ran) == (0, ["resolver-1"])
    assert "Only 1 of 5 studies" in capsys.readouterr().err


def test_a_sweep_can_keep_to_some_kinds(sweeps):
    sweeps(3, "--kind=no reference")
    drawn = (f"resolver-{n}" for n in range(1, series.number_of(sweeps.ran[-1]) + 1))
    wanted = [name for name in drawn if "no reference" in series.draw(7, name)[0].kinds]
    assert (sweeps.ran, len(wanted)) == (wanted, 3)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--series=pools", "no series 'pools'"),
        ("--series=continuous+pools", "not legal"),
        ("--study=screening", "ends in its number"),
    ],
)
def test_a_name_that_means_nothing_is_refused(flag, words, capsys):
    with pytest.raises(SystemExit):
        main([flag])
    assert words in capsys.readouterr().err
