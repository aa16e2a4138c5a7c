"""How often the fit check calls a true model poor, and how often a wrong one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from goldless import mcem, studies
from goldless.comparison.fit_checks import check_fit
from goldless.comparison.results.fit_check import FitCheck
from goldless.studies.errors import Option
from goldless.studies.registry import reader

from . import Setting, stream

Departure = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
SENSITIVITY, SPECIFICITY = (0.85, 0.8, 0.75, 0.8), (0.93, 0.95, 0.95, 0.94)
FARMS = studies.Scenario(
    "latent-class",
    {"subjects": 800, "prevalence": (0.1, 0.3, 0.5, 0.7)}
    | {"sensitivity": (0.9, 0.8, 0.85), "specificity": (0.95, 0.9, 0.9)},
)


def binary(tests: int, subjects: int, **rule: object) -> studies.Scenario:
    truth = {"sensitivity": SENSITIVITY[:tests], "specificity": SPECIFICITY[:tests]}
    truth |= {"subjects": subjects, "prevalence": 0.2, "rules": [rule]}
    return studies.Scenario("latent-class", truth)


RULES = {
    "positives repeated": binary(3, 600, run="t1", of="t1", repeats=1),
    "positives retested": binary(4, 2000, run="t3,t4", of="t1,t2"),
    "positives verified": binary(2, 2000, run="truth", of="t1", otherwise=0.05),
    "a fourth reader": studies.Scenario(
        "categorical",
        {
            "subjects": 600,
            "accuracy": (0.8, 0.8, 0.8, 0.85),
            "rules": [{"run": "rater4", "when": "disagree", "of": "rater1,rater2"}],
        },
    ),
}


def checked(scenario: studies.Scenario, departure: Departure | None, number: int) -> FitCheck:
    """The fit check of one study, whose data may first be altered."""
    rng = stream(number)
    data, keywords, _ = scenario.simulate(rng)
    study = reader(scenario.design)(departure(data, rng) if departure else data, **keywords)
    return check_fit(mcem.fit(study, seed=number, interval="none", workers=1), None, number)


def copying(source: str, copier: str, share: float) -> Departure:
    """One test or rater repeats another's result for a share of the subjects."""
    return lambda data, rng: data.assign(
        **{copier: data[copier].mask(rng.random(len(data)) < share, data[source])}
    )


def recurring_alarms(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """One false positive in two is followed by another, if the next screen was negative."""
    after = data.groupby("subject")["confirm"].shift().eq(0).fillna(False)
    again = after & (data["screen"] == 0) & (rng.random(len(data)) < 0.5)
    return data.assign(screen=data["screen"].mask(again, 1), confirm=data["confirm"].mask(again, 0))


def failing_farm(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """On the third farm, t1 loses half of its positive results."""
    there = data["population"] == sorted(data["population"].unique())[2]
    return data.assign(t1=data["t1"].mask(there & (rng.random(len(data)) < 0.5), 0))


def judged(
    scenario: studies.Scenario, departure: Departure | None, cause: str, number: int
) -> dict:
    """Whether the fit is called poor, and whether the first advice names the `cause`."""
    check = checked(scenario, departure, number)
    options = (part for part in check.remedy if isinstance(part, Option))
    advised = next((each.value for each in options if each.name in ("dependent", "accuracy")), "")
    named = {"cause advised first": advised == cause} if cause else {}
    return {"called poor": check.status == "poor"} | named


def true(words: str, scenario: studies.Scenario) -> Setting:
    labels = {"setting": words, "departure from the model": "none"}
    return Setting(labels, 200, partial(judged, scenario, None, ""))


def wrong(
    words: str, scenario: studies.Scenario, departure: Departure | None = None, cause: str = ""
) -> Setting:
    """It follows the row of its true model, so it needs no words for the setting."""
    labels = {"setting": "the same", "departure from the model": words}
    return Setting(labels, 50, partial(judged, scenario, departure, cause))


def covarying(rule: str) -> Setting:
    truth = RULES[rule].truth | {"covariance": {"t1:t2": (0.015, 0.05)}}
    scenario = studies.Scenario("latent-class", truth, {"dependence": "none"})
    return wrong(f"two tests covary, with {rule}", scenario)


SCREENED = studies.Scenario("screening", {"subjects": 200})
GRADED = studies.Scenario("ordinal-raters", {"subjects": 80, "raters": 6})
PANEL = studies.Scenario("expert-panel", {"subjects": 100, "raters": 6})
COPIER = copying("rater1", "rater2", 2 / 3)
TRIALS = {
    "fit-checks": [
        true("`latent-class`, 3 tests, 800 subjects on 4 farms", FARMS),
        wrong(
            "a test loses half of its positives on one farm",
            *(FARMS, failing_farm, "sensitivity[t1] ~ population"),
        ),
        wrong("a test copies another for a third", FARMS, copying("t1", "t2", 1 / 3), "t1:t2"),
        true("`screening`, 200 subjects", SCREENED),
        wrong("half of the false positives recur", SCREENED, recurring_alarms),
        true("`ordinal-raters`, 80 subjects, 6 raters", GRADED),
        wrong("a rater copies another's grade for two thirds", GRADED, COPIER),
        true("`expert-panel`, 100 subjects, 6 raters", PANEL),
        wrong("a rater copies another's diagnosis for two thirds", PANEL, COPIER),
    ],
    "testing-rules": [
        true(
            "3 tests, 600 subjects; a positive first test is repeated", RULES["positives repeated"]
        ),
        covarying("positives repeated"),
        true("2 tests, 2,000 subjects; positives get 2 more tests", RULES["positives retested"]),
        covarying("positives retested"),
        true("2 tests, 2,000 subjects; partial verification", RULES["positives verified"]),
        covarying("positives verified"),
        true("3 raters, 600 subjects; a fourth if two disagree", RULES["a fourth reader"]),
        wrong(
            "a rater copies another for two fifths",
            *(RULES["a fourth reader"], copying("rater1", "rater3", 0.4)),
        ),
    ],
}
