"""A slice of the sweep, and proof that it sees the faults that it is for."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from goldless import mcem
from goldless.comparison.reporting import methods
from goldless.studies import InputError
from goldless.studies.registry import DESIGNS
from support import ROOT
from sweep import designs, journey
from sweep.__main__ import run_study, sweep
from sweep.scorecard import table

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Its time limit needs SIGALRM.")
SEED = 1


@cache
def first_of(design):
    """The number of the sweep's first study of a design."""
    drawn = ((n, designs.draw(np.random.default_rng([SEED, n]))) for n in range(1, 1000))
    return next(number for number, case in drawn if case.design == design)


def faults(number):
    return {fault["kind"] for fault in run_study(SEED, number)["faults"]}


# The last three are of pools, sites and free herds.
SLICE = {*range(1, 12), 33, 43, 71}


@pytest.mark.thorough
@pytest.mark.parametrize("number", sorted(SLICE - set(map(first_of, DESIGNS))))
def test_a_slice_of_the_sweep_is_clean(number):
    assert run_study(SEED, number)["faults"] == []


@pytest.mark.thorough
@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_is_swept(design):
    record = run_study(SEED, first_of(design))
    assert (record["faults"], "report" in record["seconds"]) == ([], True)


def test_the_simulators_call_neither_engine():
    code = "import sys, numpy, sweep.designs as d; rng = numpy.random.default_rng(1)"
    code += "; [d.draw(rng) for _ in range(100)]; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "benchmarks", capture_output=True)
    assert b"goldless.studies" in run.stdout
    assert not re.search(rb"goldless\.(mcem|models)", run.stdout)


@pytest.mark.parametrize(
    ("error", "kind"), [(KeyError("planted"), "crash"), (InputError("planted"), "false refusal")]
)
def test_a_planted_failure_is_found(error, kind, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(journey.mcem, "fit", fail)
    assert faults(first_of("resolver")) == {kind}


def test_planted_intervals_are_found(monkeypatch):
    fit = mcem.fit

    def collapsed(*arguments, **options):
        found = fit(*arguments, **options | {"interval": "louis"})
        return replace(found, estimates=found.estimates.assign(lower=2.0, upper=2.0))

    monkeypatch.setattr(journey.mcem, "fit", collapsed)
    record = run_study(SEED, first_of("resolver"))
    assert {fault["kind"] for fault in record["faults"]} >= {"no width", "estimate left out"}
    row = table([record], by_design=True, by_kind=False).iloc[0]
    assert (row["bad intervals"], row["confidence"]) == (1, "0.000 (0.00)")


def test_a_planted_sentence_is_found(monkeypatch, tmp_path):
    study = journey.Journey(SEED, first_of("resolver"), tmp_path)
    monkeypatch.setitem(methods.METHODS, "profile", "Wilson")
    assert "false sentence" in {fault["kind"] for fault in study.run()["faults"]}


def test_a_sweep_resumes_and_reruns_a_line_that_was_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.__main__.run_study", lambda seed, number, **_: {"number": number})
    kept = {"number": 1, "kept": True}
    (tmp_path / "studies.jsonl").write_text(json.dumps(kept) + '\n{"number": 2, "ke')
    assert sweep(SEED, 3, tmp_path, 1) == [kept, {"number": 2}, {"number": 3}]


def test_a_sweep_can_keep_to_some_kinds(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.__main__.run_study", lambda seed, number, **_: {"number": number})
    kinds = {n: set(journey.Journey(SEED, n, tmp_path).case.kinds) for n in range(1, 9)}
    kind = min(set.union(*kinds.values()) - set.intersection(*kinds.values()))
    wanted = [number for number in kinds if kind in kinds[number]]
    assert [record["number"] for record in sweep(SEED, 8, tmp_path, 1, kinds=[kind])] == wanted
