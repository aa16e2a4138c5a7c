"""An engine that ends on a lower maximum searches for longer, from its own starts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from goldless import mcem, studies
from goldless.comparison.searching import both_maxima
from goldless.comparison.verdict import judge
from goldless.models.inference import modes
from goldless.studies.mixture.thresholds import best_thresholds

# Simulated with a prevalence of 0.02. The highest maximum gives a few odd patterns a class.
RARE = {
    "00000": 27,
    "00001": 7,
    "00010": 5,
    "00100": 1,
    "00110": 1,
    "01000": 7,
    "01001": 1,
    "10001": 1,
}
RESULTS, COUNTS = np.array([list(map(int, key)) for key in RARE]), np.array(list(RARE.values()))
STUDY = studies.latent_class(
    pd.DataFrame(RESULTS, columns=list("abcde")).assign(n=COUNTS), tests="a,b,c,d,e", count="n"
)


@pytest.fixture(scope="module")
def highest():
    """The best of plain EM runs from every way to split the patterns in two."""
    first = (np.arange(1, 2 ** len(RARE))[:, None] >> np.arange(len(RARE)) & 1).clip(0.01, 0.99)
    shares = np.stack([first, 1 - first], axis=1)  # (start, class, pattern)
    for _ in range(500):
        members = shares * COUNTS
        rates = (members @ RESULTS / members.sum(axis=2, keepdims=True))[:, :, None]
        joint = np.where(RESULTS, rates, 1 - rates).prod(axis=3)
        joint *= members.sum(axis=2, keepdims=True) / COUNTS.sum()
        shares = joint / joint.sum(axis=1, keepdims=True)
    return (np.log(joint.sum(axis=1)) @ COUNTS).max()


def test_the_default_search_finds_the_peak_of_a_small_class(highest):
    assert mcem.fit(STUDY, seed=1, interval="none").log_likelihood == pytest.approx(
        highest, abs=1e-3
    )


def short_of(highest, fit):
    """The fit as if it had ended on a lower maximum, whether or not it did."""
    return replace(fit, log_likelihood=min(fit.log_likelihood, highest - 1))


def test_a_mode_that_falls_short_is_sought_again(highest, monkeypatch):
    mle, find_mode = mcem.fit(STUDY, seed=1, interval="none"), modes.find_mode

    def short_at_first(*arguments, aim=None):
        found = find_mode(*arguments, aim=aim)
        return short_of(highest, found) if aim is None else found

    monkeypatch.setattr(modes, "find_mode", short_at_first)
    kept, mode, notices = both_maxima(mle, 1, None)
    assert (kept is mle, notices) == (True, [])
    assert mode.log_likelihood == pytest.approx(highest, abs=1e-3)


def test_an_mle_that_falls_short_is_replaced_unless_its_starts_were_chosen(highest):
    low = short_of(highest, mcem.fit(STUDY, seed=1, interval="louis", starts=1))
    assert judge(*both_maxima(low, 1, 60)[:2]).verdict == "disagree"

    unchosen = replace(low, settings=low.settings | {"given": {"starts": None, "resamples": None}})
    mle, _, notices = both_maxima(unchosen, 1, 60)
    assert mle.log_likelihood == pytest.approx(highest, abs=1e-3)
    assert (mle.settings["interval"], [n.code for n in notices]) == ("louis", ["longer-search"])


def test_each_farms_step_goes_where_it_best_parts_the_classes():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.integers(2, size=(24, 3)), columns=list("abc"))
    data = data.assign(farm=list("xyz") * 8, age=rng.permutation(24))
    study = studies.latent_class(data, tests="a,b,c", prevalence="farm + age")
    pattern, evidence = study.rows["pattern"].to_numpy(), rng.normal(size=24)
    by_age = np.linalg.inv(study.covariates.rotation)[:, -1]
    logits = study.basis @ best_thresholds(study, by_age, evidence, rng)
    for _, farm in data.sort_values("age").groupby("farm"):
        own = pattern[farm.index]
        best = max(evidence[own[first:]].sum() for first in range(9))
        assert evidence[own][logits[own] > 0].sum() == pytest.approx(best)
