"""The fit check on simulated studies: how often it rejects a true model, and what it advises.

python benchmarks/misfits.py [sizes] [advice]
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from goldless import studies
from goldless.comparison.additions import any_maximum
from goldless.comparison.fit_checks import check_fit
from goldless.studies.errors import Option
from goldless.studies.progress import unannounced
from goldless.studies.registry import reader

FIRST_SEED = 30_000
FARMS = {"subjects": 800, "prevalence": (0.1, 0.3, 0.5, 0.7)}
THREE = FARMS | {"sensitivity": (0.9, 0.8, 0.85), "specificity": (0.95, 0.9, 0.9)}
# Each true model's design, its scenario, and how many studies are drawn.
TRUE = {
    "censored values": ("continuous", {"subjects": 300, "mean": (0, 4), "limits": (-1, 6)}, 300),
    "two covarying tests on four farms": (
        "latent-class",
        FARMS
        | {
            "sensitivity": (0.85, 0.75),
            "specificity": (0.9, 0.85),
            "covariance": {"t1:t2": (0.02, 0.05)},
        },
        150,
    ),
}
WRONG = 30


def checked(design: str, data: pd.DataFrame, keywords: dict, seed: int):
    return check_fit(any_maximum(reader(design)(data, **keywords), seed), None, seed)


def sizes() -> None:
    """How often a true model is called poor."""
    for name, (design, truth, count) in TRUE.items():
        statuses = Counter()
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            data, keywords, _ = studies.simulate(studies.Scenario(design, truth), seed=seed)
            statuses[checked(design, data, keywords, seed).status] += 1
        print(name, dict(statuses), flush=True)


def copying_test(data: pd.DataFrame, farm: str, rng: np.random.Generator) -> pd.DataFrame:
    """t2 repeats t1 for one subject in three."""
    return data.assign(t2=data["t2"].mask(rng.random(len(data)) < 1 / 3, data["t1"]))


def failing_farm(data: pd.DataFrame, farm: str, rng: np.random.Generator) -> pd.DataFrame:
    """On the third farm, t1 loses half of its positive results."""
    there = data[farm] == sorted(data[farm].unique())[2]
    return data.assign(t1=data["t1"].mask(there & (rng.random(len(data)) < 0.5), 0))


def advice() -> None:
    """What is advised first, where three tests on four farms depart from the model in one way."""
    for departure in (copying_test, failing_farm):
        advised = Counter()
        for seed in range(FIRST_SEED, FIRST_SEED + WRONG):
            data, keywords, _ = studies.simulate(studies.Scenario("latent-class", THREE), seed=seed)
            farm = data.columns.difference(keywords["tests"])[0]
            data = departure(data, farm, np.random.default_rng([seed, 1]))
            check = checked("latent-class", data, keywords, seed)
            options = [part for part in check.remedy if isinstance(part, Option)]
            causes = (each.value for each in options if each.name in ("dependent", "accuracy"))
            advised[next(causes, check.status)] += 1
        print(departure.__name__, dict(advised), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", studies.GoldlessWarning)
    for study in (advice, sizes):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with unannounced():
                study()
