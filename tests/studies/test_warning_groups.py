"""Warnings are shown by what to do about them, and those of one cause as one message."""

import pandas as pd

from goldless import mcem, studies
from goldless.cli.printing import warn
from goldless.comparison.reporting.advice import warnings
from goldless.studies.errors import Notice, Option, in_terminal
from goldless.studies.results.display import Summary
from goldless.studies.results.ranking import ACTION_OF, CAUSES, merged, warning_lines

MORE_DRAWS = ("Try more ", Option("draws"), ".")
SAMPLER = [
    Notice("low-ess", "Few draws.", MORE_DRAWS),
    Notice("divergences", "Some diverged.", ("Try ", Option("target_accept", 0.99), ".")),
    Notice("high-rhat", "Chains differ.", ("Try more ", Option("draws"), " or priors.")),
]


def lines(notices):
    return list(warning_lines(notices, in_terminal))


def test_one_cause_gives_one_line_with_every_code_and_finding_and_one_remedy(capsys):
    warn([Notice("boundary", "At 1."), *SAMPLER, Notice("missing-code", "99.")])
    printed = capsys.readouterr().err.splitlines()
    assert printed[::2] == [f"{ACTION_OF[c]}:" for c in ("missing-code", "low-ess", "boundary")]
    assert printed[3].startswith(
        "Warning [high-rhat] [divergences] [low-ess]: Chains differ. Some diverged. Few draws. "
    )
    assert [printed[3].count(flag) for flag in ("--draws", "--target-accept")] == [1, 1]
    in_python = Summary("", pd.DataFrame(), warnings=tuple(SAMPLER)).lines
    assert len(in_python) == 2
    assert "target_accept=0.99" in in_python[1]


def test_a_remedy_that_offers_something_else_survives_the_merge():
    crowd = Notice("low-ess", "Pooling is slow.", ("Try another ", Option("seed"), "."))
    assert lines([*SAMPLER, crowd])[1].endswith(" Try another --seed.")
    skewed = [
        Notice("skewed-values", f"{name} is skewed.", ("Give ", Option("transform", name), "."))
        for name in "ab"
    ]
    reversal = Notice("risk-reversal", "Wide.", ("Try another ", Option("transform"), "."))
    assert lines([reversal, *skewed])[1].endswith("Wide. Give --transform a. Give --transform b.")


def test_another_programs_chains_get_no_remedy_of_ours():
    theirs = [Notice("high-rhat", "Theirs differ."), Notice("low-ess", "Theirs are few.")]
    assert lines(theirs)[1].endswith("Theirs differ. Theirs are few.")


def test_the_warnings_of_different_models_stay_apart():
    notices = [notice._of_model(model) for model in "AB" for notice in SAMPLER]
    assert [one.notice.message for one in merged(notices)] == [
        f"{model}: Chains differ. Some diverged. Few draws." for model in "AB"
    ]


def test_a_report_numbers_causes_and_folds_the_least_serious():
    others = [Notice("boundary", "At 1.", "Report the interval."), Notice("na-label", "NA.")]
    _, sampler, folded, advice = warnings([*SAMPLER, *others])
    assert sampler.lead == f"{ACTION_OF['high-rhat']}."
    assert sampler.text == (
        "(2) Chains differ. Some diverged. Few draws. [high-rhat] [divergences] [low-ess]"
    )
    assert folded.items == [f"{ACTION_OF['boundary']}. (3) At 1. [boundary]"]
    assert [step[0] for step in advice.steps] == ["On warning 2: ", "On warning 3: "]


def test_a_code_has_at_most_one_cause_and_an_unknown_one_is_still_shown():
    codes = [code for cause in CAUSES for code in cause]
    assert len(codes) == len(set(codes) & set(ACTION_OF))
    assert lines([Notice("from-a-later-release", "New.")])[1].endswith("New.")


def test_a_covariance_that_a_perfect_test_holds_at_zero_is_zero():
    data = studies.simulate("dependent-tests", seed=1).data[560:630]
    study = studies.latent_class(data, tests=list(data), dependence="covariance", dependent="t1:t3")
    estimates = mcem.fit(study, seed=1, interval="none").estimates["estimate"]
    assert estimates["specificity[t3]"] == 1
    assert estimates["covariance[t1:t3|0]"] == 0
    assert estimates["covariance[t1:t3|1]"] > 0.01
