"""Testing rules and herds: error rates and coverage. All data are simulated.

python benchmarks/selection.py [rules] [herds] [--studies N]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from goldless import mcem, studies
from goldless.comparison.fit_checks import check_fit
from goldless.mcem.engine.parallel import Pool
from goldless.studies.registry import reader

SENSITIVITY, SPECIFICITY = (0.85, 0.8, 0.75, 0.8), (0.93, 0.95, 0.95, 0.94)
DEPARTURES = 50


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


def fit_checked(scenario: studies.Scenario, dependent: bool, seed: int) -> tuple[bool, float]:
    """Whether the fit is called poor, and the p-value of G²."""
    if dependent and scenario.design == "latent-class":
        truth = scenario.truth | {"covariance": {"t1:t2": (0.015, 0.05)}}
        scenario = studies.Scenario(scenario.design, truth, {"dependence": "none"})
    data, keywords, _ = studies.simulate(scenario, seed=seed)
    if dependent and scenario.design == "categorical":
        copied = np.random.default_rng(seed).random(len(data)) < 0.4
        data["rater3"] = data["rater3"].mask(copied, data["rater1"])
    mle = mcem.fit(reader(scenario.design)(data, **keywords), seed=seed, interval="none")
    check = check_fit(mle, None, seed)
    return check.status == "poor", check.p_value


def herds_covered(spread: float, seed: int) -> pd.DataFrame:
    """Ten herds of 20, with three tests."""
    rng = np.random.default_rng(seed)
    truth = special.expit(special.logit(0.3) + rng.normal(0, spread, 10))
    diseased = rng.random((200, 1)) < truth.repeat(20)[:, None]
    positive = np.where(diseased, SENSITIVITY[:3], 1 - np.array(SPECIFICITY[:3]))
    data = pd.DataFrame(1 * (rng.random((200, 3)) < positive), columns=["t1", "t2", "t3"])
    study = studies.latent_class(
        data.assign(herd=np.arange(200) // 20), tests="t1,t2,t3", cluster="herd"
    )
    fit = mcem.fit(study, seed=seed, interval="none")
    at_zero = fit.estimates["estimate"]["cluster_sd"] < 0.05
    return fit.tables["clusters"].assign(truth=truth, at_zero=at_zero)


def quietly(work: Callable[[int], object], seed: int) -> object:
    with warnings.catch_warnings(action="ignore", category=studies.GoldlessWarning):
        return work(seed)


def repeated(work: Callable[[int], object], count: int) -> list:
    return [found for _, found in Pool().run(partial(quietly, work), range(count))]


def coverage(table: pd.DataFrame) -> str:
    held = (table["lower"] <= table["truth"]) & (table["truth"] <= table["upper"])
    return f"{held.mean():.3f} ({(table['upper'] - table['lower']).mean():.2f})"


def rules(count: int) -> None:
    for name, scenario in RULES.items():
        poor, p_values = np.transpose(repeated(partial(fit_checked, scenario, False), count))
        power = np.mean(repeated(partial(fit_checked, scenario, True), DEPARTURES), axis=0)[0]
        uniform = stats.kstest(p_values, "uniform").pvalue
        print(f"{name}: poor {poor.mean():.3f}, KS p {uniform:.2f}, power {power:.2f}", flush=True)


def herds(count: int) -> None:
    for spread in (0.0, 0.5, 1.0):
        table = pd.concat(repeated(partial(herds_covered, spread), count))
        zero = table[table["at_zero"]]
        print(f"SD {spread}: {coverage(table)}; in {len(zero) // 10} at 0: {coverage(zero)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rules", "herds"])
    parser.add_argument("--studies", type=int, default=200)
    options = parser.parse_args()
    for part in (rules, herds):
        if part.__name__ in options.parts:
            part(options.studies)
