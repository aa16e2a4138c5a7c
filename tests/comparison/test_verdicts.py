"""The engines agree on the reference studies, and the check can fail."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from chance import assert_chains_mixed, assert_diagnostics_are_reported, assert_seldom_poor

from goldless import comparison, mcem, models, studies
from goldless.comparison.verdict import judge
from goldless.mcem.mixture.blocks import binary_twin
from goldless.studies.registry import DESIGNS
from goldless.studies.simulators.scenarios import example
from support import (
    REFERENCES,
    SLOW_DESIGNS,
    assert_reaches_reference,
    cases,
    codes,
    compared,
    compared_example,
    compared_expected,
    compared_reference,
    expected_rows,
    named_study,
    simulated,
)

thorough = pytest.mark.thorough
QUICK = ("dentistry", "tests", "hawkins", "urine")
# Its posterior has several modes, so it has a test of its own.
IDENTIFIED = [name for name in REFERENCES if name != "five-classes"]


@pytest.mark.parametrize("name", cases(IDENTIFIED, set(IDENTIFIED) - set(QUICK)))
def test_both_engines_reach_the_reference(name):
    check = compared_reference(name)
    assert check.verdict == "agree"
    assert_reaches_reference(check.mcem, name)
    assert_reaches_reference(check.mode, name)
    if name == "dependent-dentistry":
        assert_diagnostics_are_reported(check.pymc)
    else:
        assert_chains_mixed(check.pymc)


@pytest.mark.parametrize("design", cases(DESIGNS, SLOW_DESIGNS))
def test_each_example_agrees_and_fits(design):
    check = compared_example(design)
    assert check.verdict == "agree"
    assert_chains_mixed(check.pymc)
    assert ("poor-fit" in codes(check)) == (check.fit_check.status == "poor")
    if check.fit_check.status != "untestable":
        assert_seldom_poor(check.fit_check, partial(named_study, example(design)))


def test_an_error_planted_in_mcem_gives_disagree(monkeypatch):
    check, likelihood = compared_example("latent-class"), binary_twin.likelihood

    def without_the_last_row(theta, data):
        return likelihood(theta, data._replace(counts=np.r_[data.counts[:-1], 0]))

    monkeypatch.setattr(binary_twin, "likelihood", without_the_last_row)
    faulty = mcem.fit(check.study, seed=1, interval="none", iterations=30)
    monkeypatch.undo()
    found = comparison.compare(faulty, check.pymc)
    assert found.verdict == "disagree"
    assert "MCEM found the better" in found.explanation


def test_an_error_planted_in_pymc_gives_disagree(monkeypatch):
    from goldless.models.designs.resolver.likelihood import ResolvedTable

    check, tally = compared_example("resolver"), ResolvedTable.tally
    monkeypatch.setattr(
        ResolvedTable, "tally", lambda self, rows, unit: tally(self, rows[::-1], unit)
    )
    assert comparison.compare(check.mcem, check.pymc).verdict == "disagree"


def test_a_search_that_stops_early_gives_disagree():
    check = compared_example("latent-class")
    early = mcem.fit(check.study, seed=1, interval="none", iterations=2, starts=1)
    assert "PyMC found the better" in judge(early, check.mode).explanation


def test_equal_likelihoods_with_other_estimates_are_weakly_identified():
    check = compared_example("latent-class")
    rows = check.mode.estimates
    moved = rows.assign(estimate=rows["estimate"] + 0.1 * check.mcem.estimates["se"])
    assert judge(check.mcem, replace(check.mode, estimates=moved)).verdict == "weakly-identified"


def test_unresolved_cells_do_not_agree():
    study = studies.resolver_tables(
        [60, 20, 10, 30], resolved=[0, 15, 10, 0], positive=[0, 6, 2, 0]
    )
    assert compared(study).verdict == "weakly-identified"


@thorough
def test_two_populations_with_one_prevalence_do_not_agree():
    data = expected_rows(300)
    twice = pd.concat([data.assign(farm="a"), data.assign(farm="b")])
    check = compared(studies.latent_class(twice, tests="t1,t2", prevalence="farm"))
    assert check.verdict == "weakly-identified"
    assert "unidentified" in codes(check)


@pytest.mark.thorough
def test_a_prior_pulls_the_mode_and_leaves_the_verdict():
    mle = compared_expected().mcem
    posterior = models.fit(mle.study, seed=1, priors={"sensitivity[t2]": (400, 400)})
    check = comparison.compare(mle, posterior)
    assert check.verdict == "agree"
    assert check.agreement["prior_pull"]["sensitivity[t2]"] < -2
    assert "distant-posterior" in codes(check) - codes(compared_expected())


def test_fits_of_different_studies_are_refused():
    with pytest.raises(studies.InputError, match="different data"):
        comparison.compare(compared_example("resolver").mcem, compared_reference("hawkins").pymc)


@thorough
def test_rater_and_subject_covariates_agree_with_ratings_missing():
    wide, _ = simulated("ordinal-raters", subjects=60, raters=6, tau=0.5)
    long = wide.reset_index(names="subject").melt("subject", var_name="rater", value_name="rating")
    long = long.sample(frac=0.9, random_state=np.random.default_rng(1))
    long = long.assign(senior=long["rater"] > "rater3", age=long["subject"] % 31)
    columns = {"subject": "subject", "rater": "rater", "rating": "rating"}
    study = studies.ordinal_raters(long, classes=1, covariates="senior + age", **columns)
    check = compared(study, draws=200, chains=2)
    assert check.verdict == "agree"
    assert "Rating probabilities by age" in check.to_html()
