"""Laboratory values: the rates of warnings, coverage and speed. All data are simulated.

python benchmarks/values.py [warnings] [shape] [coverage] [speed] [--studies N] [--seed S]
"""

import argparse
import itertools
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

from goldless import mcem, models, studies
from goldless.mcem import fitting
from goldless.mcem.intervals.table import with_intervals
from measuring import timed
from sweep.case import Case
from sweep.designs import continuous as sweep
from sweep.journey import SAMPLER

Study = tuple[pd.DataFrame, dict[str, object]]
Maker = Callable[[np.random.Generator], Study]
CODES = ("outlying-values", "no-second-class", "skewed-class", "skewed-values", "refused")
COVERED = ("stepped values", "censored values", "mixed directions")
# Mild skew: their skewnesses are 0.5, 0.7, 1, 0.67, 0.85, 0.78 and 0.63.
SKEWED = (
    *(stats.gamma(shape) for shape in (16, 8, 4)),
    *(stats.skewnorm(shape) for shape in (3, 5)),
    stats.lognorm(0.25),
    stats.weibull_min(2),
)


def from_sweep(rng: np.random.Generator, most_rows: int, *kinds: str) -> Case:
    """One of the sweep's studies of these kinds. Three values can take minutes, so it has fewer."""
    while True:
        case = sweep.draw(rng)
        small = len(case.data) <= most_rows and len(case.keywords["values"]) < 3
        if small and set(kinds) <= set(case.kinds):
            return case


def clean(rng: np.random.Generator) -> Study:
    """A study whose model is true. A transformation of none goes unstated."""
    case = from_sweep(rng, 1500)
    return case.data, {k: v for k, v in case.keywords.items() if (k, v) != ("transform", "none")}


def one_skewed_class(rng: np.random.Generator) -> Study:
    """Nobody is diseased, and the values lean to one side or the other."""
    values = SKEWED[rng.integers(len(SKEWED))].rvs(rng.choice([200, 500, 1000]), random_state=rng)
    return pd.DataFrame({"v": values * rng.choice([-1, 1], p=(0.25, 0.75))}), {"transform": "none"}


def diseased_values(auc: float, shape: float) -> stats.distributions.rv_frozen:
    """Skew-normal, with an SD of 1.5. They have this AUC if their `shape` is 0."""
    standard = stats.skewnorm(shape)
    scale = 1.5 / standard.std()
    mean = stats.norm.ppf(auc) * np.hypot(1, 1.5)
    return stats.skewnorm(shape, mean - scale * standard.mean(), scale)


def two_classes(auc: float, shape: float = 0, tests: int = 0, subjects: int = 500) -> Maker:
    """The prevalence is 0.3, and the values of the healthy are standard normal."""

    def make(rng: np.random.Generator) -> Study:
        diseased = rng.random(subjects) < 0.3
        if_diseased = diseased_values(auc, shape).rvs(subjects, random_state=rng)
        data = pd.DataFrame({"v": np.where(diseased, if_diseased, rng.normal(size=subjects))})
        names = [f"t{n}" for n in range(tests)]
        for name in names:
            data[name] = 1 * (rng.random(subjects) < np.where(diseased, 0.8, 0.05))
        return data, {"transform": "none", "tests": names}

    return make


def with_a_wild_value(rng: np.random.Generator) -> Study:
    """One value lies 8 to 500 SDs above the diseased."""
    data, keywords = two_classes(0.99, tests=rng.integers(2))(rng)
    data.loc[0, "v"] = 4.2 + 1.5 * np.exp(rng.uniform(np.log(8), np.log(500)))
    return data, keywords


def untransformed(rng: np.random.Generator) -> Study:
    """Two log-normal classes, with log SDs of 0.4 and 0.6 or more, and no --transform."""
    data, _ = two_classes(0.99)(rng)
    return np.exp(rng.uniform(0.4, 1) * data), {}


KINDS = {
    "clean": clean,
    "one skewed class": one_skewed_class,
    "normal classes, AUC 0.99": two_classes(0.99),
    "normal classes, AUC 0.95": two_classes(0.95),
    "a wild value": with_a_wild_value,
    "log-normal, untransformed": untransformed,
}


def codes_of(data: pd.DataFrame, keywords: dict[str, object]) -> set[str]:
    try:
        study = studies.continuous(data, **{"values": "v"} | keywords)
        fit = mcem.fit(study, seed=1, interval="none", e_step="exact")
    except studies.InputError:
        return {"refused"}
    return {notice.code for notice in fit.warnings}


def rates_of_warnings(count: int, seed: int) -> None:
    for place, (name, make) in enumerate(KINDS.items()):
        found = [codes_of(*make(np.random.default_rng([seed, place, n]))) for n in range(count)]
        seen = Counter(code for codes in found for code in codes)
        rates = ", ".join(f"{code} {seen[code] / count:.3f}" for code in CODES)
        warned = np.mean([not codes.isdisjoint(CODES) for codes in found])
        print(f"{name}: {rates}; any of them {warned:.3f}", flush=True)


def headline_fit(study: studies.Study, seed: int) -> studies.Fit:
    """With the default intervals, but for the headline alone."""
    wanted = study._headline_positions
    with patch.object(fitting, "with_intervals", partial(with_intervals, wanted=wanted)):
        return mcem.fit(study, seed=seed, workers=1)


def left_skew(count: int, seed: int) -> None:
    """How often the AUC's interval misses, and how often it does so with no warning."""
    auc = diseased_values(0.97, -8).expect(stats.norm.cdf)
    for subjects, tests in itertools.product((500, 2000), (0, 1, 2)):
        make = two_classes(0.97, -8, tests, subjects)
        records = []
        for n in range(count):
            data, keywords = make(np.random.default_rng([seed, subjects, tests, n]))
            fit = headline_fit(studies.continuous(data, values="v", **keywords), n)
            lower, upper = fit.estimates.loc["auc[v]", ["lower", "upper"]]
            warned = any(notice.code == "skewed-class" for notice in fit.warnings)
            missed = not lower <= auc <= upper
            records.append(
                {"warned": warned, "missed": missed, "in silence": missed and not warned}
            )
        print(f"{subjects} subjects, {tests} tests:", pd.DataFrame(records).mean().to_dict())


def covered(case: Case, seed: int) -> list[dict[str, object]]:
    """The share of the headline's truth that each engine's default interval holds."""
    try:
        study = studies.continuous(case.data, **case.keywords)
        fits = {"confidence": headline_fit(study, seed)}
        fits["credible"] = models.fit(study, seed=seed, draws=500, **SAMPLER)
    except studies.InputError:
        return [{"school": "refused", "held": np.nan}]
    truth = pd.Series(case.truth).filter(study.headline)
    rows = {school: fit.estimates.loc[truth.index] for school, fit in fits.items()}
    return [
        {"school": school, "held": truth.between(own["lower"], own["upper"]).mean()}
        for school, own in rows.items()
    ]


def coverage(count: int, seed: int) -> None:
    """On `count` of the sweep's studies of each kind. The table so far follows each round."""
    records = []
    for n in range(count):
        for place, kind in enumerate(COVERED):
            case = from_sweep(np.random.default_rng([seed, place, n]), 300, kind)
            records += [row | {"kind": kind} for row in covered(case, n)]
        held = pd.DataFrame(records).groupby(["kind", "school"])["held"]
        print(held.agg(["size", "mean", "sem"]), flush=True)


def speed(count: int, seed: int) -> None:
    truth = {"subjects": 100_000, "mean": (2.3, 5.2), "sd": (0.8, 1), "transform": "log"}
    for steps in ("none", "x2", 1):
        scenario = studies.Scenario("continuous", truth | {"steps": steps})
        data, keywords, _ = studies.simulate(scenario, seed=seed)
        reading, study = timed(lambda _, d=data, k=keywords: studies.continuous(d, **k), 3)
        fitting, _ = timed(lambda n, study=study: mcem.fit(study, seed=n, workers=1), 3)
        print(f"--steps {steps}: read in {reading:.2f} s, fitted in {fitting:.2f} s", flush=True)


if __name__ == "__main__":
    parts = {
        "warnings": rates_of_warnings,
        "shape": left_skew,
        "coverage": coverage,
        "speed": speed,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", studies.GoldlessWarning)
    for part in options.parts:
        parts[part](options.studies, options.seed)
