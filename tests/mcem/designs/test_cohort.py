"""Screening with risk factors, disease at entry and unconfirmed results."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from goldless import mcem, studies
from goldless.studies import InputError
from support import compared, reference, simulated, simulated_study

TIMES = (1, 2, 4, 7)
SMALL = {"subjects": 250, "times": TIMES, "at": (2, 4), "sensitivity": 0.8, "hazard_ratio": 2}


def by_enumeration(data, hazard, log_ratio, prevalence, sensitivity, specificity):
    """Onset is at entry, in one of the four intervals, or after them."""
    diseased = np.r_[0, TIMES, np.inf] <= data[["time"]].to_numpy()
    rate = np.where(diseased, sensitivity, 1 - specificity)
    chance = np.where(data[["screen"]] == 1, rate, 1 - rate)
    if "confirm" in data:
        confirm = data[["confirm"]].to_numpy(float, na_value=np.nan)
        chance *= np.isnan(confirm) | (confirm == diseased)
    given_onset = pd.DataFrame(chance).groupby(data["subject"]).prod().to_numpy()
    risk = np.exp(log_ratio * data.groupby("subject")[["exposed"]].first().to_numpy())
    healthy = (1 - prevalence) * np.exp(-risk * np.r_[0, np.cumsum(hazard)])
    return np.log((given_onset * -np.diff(healthy, prepend=1, append=0)).sum(axis=1)).sum()


@pytest.mark.thorough
@pytest.mark.parametrize("unconfirmed", [False, True])
def test_maximum_and_profile_limit_by_enumerating_onsets(unconfirmed):
    data, keywords = simulated("screening", **SMALL, prevalence=0.15, unconfirmed=unconfirmed)
    fit = mcem.fit(studies.screening(data, **keywords, sensitivity=0.8), seed=1, resamples=10)

    def highest(log_ratio=None):
        def fall(x):
            slope = x[4] if log_ratio is None else log_ratio
            return -by_enumeration(data, np.exp(x[:4]), slope, expit(x[5]), 0.8, expit(x[6]))

        return minimize(fall, [-2, -2, -2, -2, 0, -2, 2])

    best, ratio = highest(), fit.estimates.loc["hazard_ratio[exposed]"]
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert ratio["estimate"] == pytest.approx(np.exp(best.x[4]), abs=1e-3)
    assert fit.estimates["estimate"]["prevalence"] == pytest.approx(expit(best.x[5]), abs=1e-3)
    assert 2 * (highest(np.log(ratio["upper"])).fun - best.fun) == pytest.approx(3.841, abs=0.02)
    groups = fit.estimates["estimate"][[f"incidence[2;exposed={x}]" for x in (0, 1)]]
    assert fit.estimates["estimate"]["incidence[2]"] == pytest.approx(groups.mean())


def test_one_perfect_visit_gives_the_closed_form_hazard_ratio():
    event = np.r_[np.arange(100) < 20, np.arange(100) < 45]
    data = pd.DataFrame({"subject": range(200), "time": 1, "screen": event, "confirm": event})
    data = data.assign(confirm=data["confirm"].where(event), arm=np.repeat(["a", "b"], 100))
    fit = mcem.fit(studies.screening(data, sensitivity=1, specificity=1, covariates="arm"), seed=1)
    ratio = fit.estimates["estimate"][fit.study.ratio_names[0]]
    assert ratio == pytest.approx(np.log(0.55) / np.log(0.8), abs=1e-3)


@pytest.mark.parametrize("name", ["cosmesis", "visits-free-specificity"])
def test_no_covariate_is_the_plain_model(name):
    assert reference(name, covariates="1").plain


def test_nobody_diseased_at_entry_is_the_plain_model():
    perfect = {"sensitivity": 1, "specificity": 1}
    data, keywords = simulated("screening", subjects=200, prevalence=0, **perfect)
    entry = mcem.fit(studies.screening(data, **keywords, **perfect), seed=1, resamples=10)
    later = studies.screening(data[data["time"] > 0], at=keywords["at"], **perfect)
    plain = mcem.fit(later, seed=1, resamples=10)
    assert entry.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
    rows = entry.estimates.loc[later.incidence_names, ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(rows, plain.estimates.loc[rows.index, rows.columns], atol=2e-3)
    limits = entry.estimates.loc["prevalence", ["estimate", "upper"]].tolist()
    assert limits == pytest.approx([0, 1 - np.exp(-3.841 / 400)], abs=1e-4)


def test_a_covariates_units_and_origin_change_only_its_ratio():
    data, keywords = simulated("screening", **SMALL, jitter=0.3)
    data["exposed"] += np.sin(data["subject"])
    first, second = (
        mcem.fit(studies.screening(d, **keywords), seed=1, resamples=10).estimates
        for d in (data, data.assign(exposed=1000 + 50 * data["exposed"])[::-1])
    )
    second.loc["hazard_ratio[exposed]", ["estimate", "lower", "upper"]] **= 50
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(first[columns], second[columns], rtol=3e-3)


def test_plain_em_reaches_the_same_maximum():
    study = simulated_study("screening", model={"sensitivity": 0.8}, **SMALL, prevalence=0.1)
    fast, slow = (
        mcem.fit(study, seed=1, interval="none", accelerate=accelerate, starts=1)
        for accelerate in (True, False)
    )
    assert slow.converged
    assert slow.log_likelihood == pytest.approx(fast.log_likelihood, abs=1e-3)


def test_a_group_with_no_events_has_a_ratio_that_reaches_zero():
    data, keywords = simulated("screening", **SMALL | {"hazard_ratio": 1e-9})
    fit = mcem.fit(studies.screening(data, **keywords, sensitivity=0.8), seed=1, resamples=10)
    row = fit.estimates.loc["hazard_ratio[exposed]"]
    assert row["lower"] < 1e-6 < 0.005 < row["upper"] < 0.2
    assert any("hazard_ratio[exposed]" in notice.message for notice in fit.warnings)


def test_refusals_name_the_cause_and_the_cure():
    data, keywords = simulated("screening", **SMALL, prevalence=0.1)
    changing = data.assign(exposed=data["exposed"].mask(data.index == 1, 5))
    with pytest.raises(InputError, match=r"(?i)subject 1\b.*row"):
        studies.screening(changing, **keywords)
    with pytest.raises(InputError, match="give --prevalent"):
        studies.screening(data)
    with pytest.raises(InputError, match="needs visits at time 0"):
        studies.screening(data[data["time"] > 0], prevalent=True)
    with pytest.raises(InputError, match="give --unconfirmed"):
        studies.screening(data.drop(columns="confirm"), prevalent=True)
    data, keywords = simulated("screening", **SMALL, unconfirmed=True)
    stopped = data[data.groupby("subject")["screen"].cumsum() == data["screen"]]
    with pytest.raises(InputError, match=r"cannot be estimated.*--sensitivity and --specificity"):
        mcem.fit(studies.screening(stopped, **keywords))


@pytest.mark.thorough
def test_the_engines_agree_with_every_option():
    study = simulated_study("screening", **SMALL, prevalence=0.15, unconfirmed=True)
    check = compared(study)
    assert check.verdict == "agree"
    assert "Cumulative incidence by group" in check.to_html()
