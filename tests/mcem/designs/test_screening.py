import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

from goldless import comparison, mcem, studies
from goldless.mcem.designs.screening.model import model_of
from support import codes, simulated, simulated_study

KNOWN = {"sensitivity": 0.5, "specificity": 0.9}


def test_likelihood_and_optimality_by_enumerating_onset_times():
    data, _ = simulated("screening", subjects=80)
    fit = mcem.fit(studies.screening(data, **KNOWN), seed=1, interval="none")
    curve = fit.tables["incidence"]
    onsets, mass = np.r_[curve["time"], np.inf], np.diff(np.r_[0, curve["estimate"], 1])
    diseased = onsets <= data[["time"]].to_numpy()
    confirm = data[["confirm"]].to_numpy(float, na_value=np.nan)
    chance = np.select(
        [confirm == 1, confirm == 0],
        [0.5 * diseased, 0.1 * ~diseased],
        np.where(diseased, 0.5, 0.9),
    )
    given_onset = pd.DataFrame(chance).groupby(data["subject"]).prod().to_numpy()
    each = given_onset @ mass
    assert fit.log_likelihood == pytest.approx(np.log(each).sum())
    assert (given_onset / each[:, None]).sum(axis=0).max() - len(each) < 1e-6
    assert list(fit.tables["trace"]["step"].unique()) == ["multinomial", "exact Newton"]


def test_one_perfect_screen_each_is_isotonic_regression():
    rng = np.random.default_rng(1)
    time = np.arange(1.0, 151)
    event = rng.exponential(80, len(time)) < time
    data = pd.DataFrame(
        {"subject": time, "time": time, "screen": event, "confirm": np.where(event, 1, np.nan)}
    )
    fit = mcem.fit(studies.screening(data, sensitivity=1, specificity=1), seed=1, interval="none")
    np.testing.assert_allclose(
        fit.tables["incidence"]["estimate"], isotonic_regression(event).x, atol=1e-5
    )


def test_estimated_sensitivity_tops_its_grid():
    study = simulated_study("screening", subjects=400)
    fit = mcem.fit(study, seed=1, interval="none")
    grid = comparison.vary_assumption(study, seed=1)
    assert fit.log_likelihood >= grid["log_likelihood"].max() - 1e-6
    nearest = grid["assumed"][grid["log_likelihood"].idxmax()]
    assert fit.estimates["estimate"]["sensitivity"] == pytest.approx(nearest, abs=0.1)


def test_few_events_warn_about_sensitivity():
    study = simulated_study("screening", subjects=40)
    assert "weak-sensitivity" in codes(mcem.fit(study, seed=1, interval="louis", resamples=10))


def test_naive_curve_lags_and_bands_hold_the_estimate():
    fit = mcem.fit(simulated_study("screening", model=KNOWN), seed=1, resamples=50)
    curve = fit.tables["incidence"]
    assert (curve["naive"] < curve["estimate"])[:-2].all()
    assert ((curve["lower"] <= curve["estimate"]) & (curve["estimate"] <= curve["upper"])).all()


def test_both_e_steps_reach_one_maximum():
    study = simulated_study("screening", model=KNOWN, subjects=200)
    drawn, exact = (
        mcem.fit(study, seed=1, e_step=e, interval="none") for e in ("multinomial", "exact")
    )
    assert drawn.log_likelihood == pytest.approx(exact.log_likelihood, abs=2e-6)


def test_a_curve_that_rises_to_one_gets_there_in_a_few_newton_steps():
    # One onset before time 1 and three before time 2, so the masses are 1/4 and 3/4.
    rows = [(0, 1, 1)] + [row for n in (1, 2, 3) for row in ((n, 1, 0), (n, 2, 1))]
    data = pd.DataFrame(rows, columns=["subject", "time", "screen"])
    data["confirm"] = data["screen"].where(data["screen"] == 1)
    model = model_of(studies.screening(data, sensitivity=1, specificity=1))
    # Plain Newton steps would add 1 to the last jump each, and need over 20.
    found = model.maximise(model.start(np.zeros(2)), 1e-9, steps=10)
    assert found.converged
    assert found.log_likelihood == pytest.approx(np.log(1 / 4) + 3 * np.log(3 / 4), abs=1e-6)
