"""A testing rule is learnt from the data, can be declared, and is followed by every simulator."""

import numpy as np
import pandas as pd
import pytest

from goldless import studies
from goldless.studies import InputError
from goldless.studies.registry import reader
from goldless.studies.study import MISSING
from support import numbered, simulated, simulated_study

FOUR = {"sensitivity": (0.85, 0.8, 0.75, 0.8), "specificity": (0.93, 0.95, 0.95, 0.94)}
ADJUDICATOR = {"run": "rater4", "when": "disagree", "of": "rater1,rater2"}


def with_rule(**rule):
    return simulated("latent-class", subjects=1500, rules=[rule], **FOUR)


@pytest.mark.parametrize(
    ("when", "holds", "words"),
    [
        ("any", lambda a, b: a | b, "t1 or t2 was positive"),
        ("all", lambda a, b: a & b, "none of t1 and t2 was negative"),
        ("disagree", lambda a, b: a != b, "t1 and t2 differed"),
        ("agree", lambda a, b: a == b, "t1 and t2 did not differ"),
    ],
)
def test_a_declared_rule_is_obeyed_and_then_learnt(when, holds, words):
    data, keywords = with_rule(run="t4", when=when, of="t1,t2")
    assert (data["t4"].notna() == holds(data["t1"] == 1, data["t2"] == 1)).all()
    stated = studies.latent_class(data, **keywords)._rule_in_words()
    assert "t4 was recorded for all subjects for whom" in stated
    assert words in stated


def test_a_sample_of_the_negatives_is_learnt_as_its_share():
    data, keywords = with_rule(run="truth", of="t1", otherwise=0.1)
    share = data["state"][data["t1"] == 0].notna().mean()
    assert f"{100 * share:.3g}% of" in studies.latent_class(data, **keywords)._rule_in_words()


def test_gaps_by_chance_are_not_taken_for_a_rule():
    found = [simulated_study("latent-class", seed, missing=0.2, **FOUR)._rule for seed in range(20)]
    assert sum(map(bool, found)) <= 1  # Two or more has a chance of 0.005, at a rate of 0.005.


def test_a_scenario_file_declares_a_rule(tmp_path):
    path = tmp_path / "reflex.toml"
    path.write_text(
        'design = "latent-class"\n[truth]\nsubjects = 200\n'
        '[[truth.rules]]\nrun = "t1"\nof = "t1"\nrepeats = 2\n'
    )
    data = studies.simulate(path, seed=1)[0]
    results = data[data["test"] == "t1"].groupby("id")["result"]
    assert (results.size() == 1 + 2 * results.first()).all()


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"run": "t9", "of": "t1"}, "t9"),
        ({"run": "t4"}, 'needs "run"'),
        ({"run": "t4", "of": "t1", "if": "any"}, "key in a rule"),
        ({"run": "t4", "of": "t1", "chance": 2}, "between 0 and 1"),
        ({"run": "t4", "of": "t1", "when": "disagree"}, "two tests or more"),
        ({"run": "t1", "of": "t1"}, "repeats = 1"),
        ({"run": "t4", "of": "truth"}, "cannot look at it"),
    ],
)
def test_a_mistaken_rule_is_refused_by_name(rule, cause):
    with pytest.raises(InputError, match=cause):
        with_rule(**rule)


def test_a_rule_that_leaves_too_few_patterns_is_refused():
    data, _ = with_rule(run="t3", when="disagree", of="t1,t2")
    refusal = studies.latent_class(data, tests="t1,t2,t3").refusal()
    assert "7 parameters" in refusal
    assert "5 degrees of freedom" in refusal
    assert studies.latent_class(data, tests=numbered("t", 4)).refusal() is None


def ratings(study):
    """A row for each subject and a column for each rater, with MISSING for a gap."""
    if study.design == "latent-class":
        return study.results.repeat(study.counts.astype(int), axis=0)
    return study._rating_table.record.outcomes.repeat(study.counts.astype(int), axis=0)


def adjudicated(design):
    if design == "latent-class":
        return simulated_study(
            design, rules=[{"run": "t4", "when": "disagree", "of": "t1,t2"}], **FOUR
        )
    raters = {"accuracy": (0.8,) * 4} if design == "categorical" else {"raters": 4}
    return simulated_study(design, subjects=200, rules=[ADJUDICATOR], **raters)


@pytest.mark.parametrize(
    "design", ["latent-class", "categorical", "ordinal-raters", "expert-panel"]
)
def test_studies_simulated_from_a_fit_follow_its_rule(design):
    from goldless import mcem
    from goldless.studies.simulators.scenarios import FittedScenario

    study = adjudicated(design)
    scenario = FittedScenario.of(mcem.fit(study, seed=1, interval="none", starts=1))
    for own in (scenario, scenario.resized(700, np.random.default_rng(1))):
        drawn = ratings(own.draw(np.random.default_rng(1))[0])
        assert not np.array_equal(drawn, ratings(study))
        assert ((drawn[:, 3] != MISSING) == (drawn[:, 0] != drawn[:, 1])).all()


@pytest.mark.parametrize(
    "design", ["latent-class", "categorical", "ordinal-raters", "expert-panel"]
)
@pytest.mark.thorough
def test_posterior_predictions_follow_the_rule(design):
    from goldless import models

    draws = models.fit(adjudicated(design), seed=1, draws=50, tune=50, chains=2, cores=1).draws
    ((name, seen),) = draws["observed_data"].data_vars.items()
    drawn = draws["posterior_predictive"][name].to_numpy().reshape(-1, seen.shape[1])
    assert ((drawn[:, 3] != MISSING) == (drawn[:, 0] != drawn[:, 1])).all()
    assert len(set((drawn[:, 3] != MISSING).reshape(-1, len(seen)).sum(axis=1))) > 1


def test_experts_who_see_only_the_disputed_subjects():
    rule = {"run": "experts", "when": "disagree", "of": "rater1,rater2"}
    data, keywords = simulated("expert-panel", subjects=200, raters=4, rules=[rule])
    pd.testing.assert_series_equal(
        data["expert1"].notna(), data["rater1"] != data["rater2"], check_names=False
    )
    assert "rater1 and rater2 differed" in reader("expert-panel")(data, **keywords)._rule_in_words()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_rule_on_a_covariate_is_learnt_in_any_unit(unit):
    data, keywords = simulated("latent-class", subjects=400)
    data["dose"] = unit * (np.arange(400) % 100 + 0.5)
    data["t3"] = data["t3"].mask((np.arange(400) % 100 < 50) & (data["t1"] == 0))
    words = studies.latent_class(data, **keywords, prevalence="dose")._rule_in_words()
    assert f"dose was above {49.5 * unit:g}" in words.replace("at most", "above")
