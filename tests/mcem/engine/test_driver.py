"""Searches that end, and say how far they are."""

import numpy as np

from goldless import mcem, studies
from goldless.mcem.engine.driver import Run, Schedule, Step, iterate, search_warnings
from support import named_study, simulated


class Swinging:
    schedule = Schedule(16, 256, 4, 0.01, 1e-4)

    def step(self, state, draws, iteration, rng):
        return Step(1 - state, "swing", draws, -10.0 - 9 * state, 1.0, 1.0, 0.0)


def test_a_swinging_run_ends_on_its_better_point_with_a_warning():
    run = iterate(Swinging(), Run(1, 0, 16), 0.01, 1000, np.random.default_rng(1))
    assert len(run.steps) < 30
    assert (run.state, run.log_likelihood, run.converged) == (0, -10, False)
    assert "swung or stalled" in search_warnings(Swinging(), [run])[0].message


def test_a_reversed_rater_does_not_hold_up_the_search():
    data, keywords = simulated("ordinal-raters", subjects=60, raters=5)
    study = studies.ordinal_raters(data.assign(rater1=2 - data["rater1"]), **keywords)
    fit = mcem.fit(study, seed=1, interval="none")
    assert fit.tables["starts"]["iterations"].max() < 200
    assert "rater1" in next(n.message for n in fit.warnings if n.code == "worse-than-chance")


def test_a_long_search_shows_its_progress(monkeypatch, caplog):
    monkeypatch.setattr("goldless.studies.progress.FIRST_WORD", 0)
    monkeypatch.setattr("goldless.studies.progress.LATER_WORDS", 0)
    fit = mcem.fit(named_study("kang-1-n122"), seed=1, interval="none", starts=2)
    assert f"2 of 2 starts done, best log-likelihood {fit.log_likelihood:.3f}" in caplog.text
