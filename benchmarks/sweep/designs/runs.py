"""Random studies of one test that was run several times, tallied by the number of positives."""

import numpy as np
import pandas as pd

from ..case import Case, pick, tally

SIZES = {50: 1, 300: 3, 2000: 3, 10_000: 1}
RUNS = {(3,): 3, (5,): 2, (1, 3, 6): 2}


def draw(rng: np.random.Generator) -> Case:
    """Three runs identify the two classes, so some subjects have that many."""
    case = Case("latent-class", kinds=["repeats"])
    subjects = case.subjects(SIZES, rng)
    prevalence = 0.03 if case.maybe("rare disease", 0.2, rng) else rng.uniform(0.15, 0.6)
    sensitivity, specificity = rng.uniform((0.7, 0.85), (0.98, 0.999))
    case.truth = {
        "prevalence": prevalence,
        "sensitivity[test]": sensitivity,
        "specificity[test]": specificity,
    }
    choices = pick(RUNS, rng)
    runs = rng.choice(choices, subjects)
    rate = np.where(rng.random(subjects) < prevalence, sensitivity, 1 - specificity)
    case.data = pd.DataFrame({"positives": rng.binomial(runs, rate), "runs": runs})
    case.thin = bool(case.data["positives"].nunique() < 2)
    by_column = len(choices) > 1 or rng.random() < 0.5
    case.keywords = {"positives": "positives", "repeats": "runs" if by_column else choices[0]}
    if case.one_of({"wide": 1, "tallied": 3}, rng) == "tallied":
        tally(case)
    return case
