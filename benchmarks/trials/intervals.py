"""The default confidence interval on each side of the sizes at which its method changes."""

from collections.abc import Callable, Iterable
from functools import partial
from statistics import mode

import numpy as np
import pandas as pd
from records import Cells
from scipy.special import expit

from goldless import studies
from goldless.mcem.designs.categorical.pooled_draws import pooled_draws
from goldless.mcem.intervals.table import with_intervals
from goldless.mcem.maximum import find_maximum, make_estimator

from . import Setting, coverage, scored, stream

# A study, and the truth of a few of its quantities, by the column that judges them.
Drawn = tuple[studies.Study, dict[str, dict[str, float]]]
Draw = Callable[[np.random.Generator], Drawn]


def crowd(
    rng: np.random.Generator, subjects: int, each: int, shares: np.ndarray, right: np.ndarray
) -> studies.Study:
    """Raters r0 onwards, who are `right` so often and otherwise err evenly."""
    classes = len(shares)
    state = rng.choice(classes, subjects, p=shares).repeat(each)
    rater = rng.random((subjects, len(right))).argsort(axis=1)[:, :each].ravel()
    slip = rng.integers(1, classes, len(rater)) * (rng.random(len(rater)) > right[rater])
    data = {"item": np.arange(subjects).repeat(each), "rater": [f"r{j}" for j in rater]}
    table = pd.DataFrame(data).assign(rating=(state + slip) % classes)
    return studies.categorical(table, subject="item", rater="rater", rating="rating")


def rated(rng: np.random.Generator, subjects: int, each: int, raters: int, classes: int) -> Drawn:
    """The first class is commoner than the others."""
    first = rng.uniform(0.7, 0.9) if classes == 2 else 0.4
    shares = np.r_[first, np.full(classes - 1, (1 - first) / (classes - 1))]
    right = rng.uniform(0.6, 0.75) + rng.uniform(0, 0.2, raters)
    study = crowd(rng, subjects, each, shares, right)
    accuracy = {f"accuracy[r{j}]": right[j] for j in range(4)}
    return study, {"prevalence": {"prevalence[0]": first}, "accuracy": accuracy}


def tested(rng: np.random.Generator, design: str, subjects: int, tests: int, groups: int) -> Drawn:
    """Binary tests, in groups whose prevalences differ."""
    risk = expit(rng.normal(-1, 0.7, groups))
    group = np.arange(subjects) % groups
    diseased = rng.random((subjects, 1)) < risk[group, None]
    right = np.stack([rng.uniform(0.85, 0.99, tests), rng.uniform(0.65, 0.95, tests)])
    correct = rng.random((subjects, tests)) < np.where(diseased, right[1], right[0])
    names = [f"t{k}" for k in range(tests)]
    data = pd.DataFrame(1 * (correct == diseased), columns=names)
    data["farm"] = [f"f{g}" for g in group]
    formula = {"prevalence": "farm"} if groups > 1 else {}
    study = getattr(studies, design)(data, tests=names, **formula)
    if design == "categorical":
        prevalence = {f"prevalence[1;farm=f{g}]": risk[g] for g in range(4)}
        accuracy = {f"p_result[t{k}={d}|{d}]": right[d, k] for k in range(2) for d in range(2)}
    else:
        prevalence = {f"prevalence[farm=f{g}]": risk[g] for g in range(4 * (groups > 1))}
        accuracy = {f"specificity[t{k}]": right[0, k] for k in range(2)}
        accuracy |= {f"sensitivity[t{k}]": right[1, k] for k in range(2)}
    return study, {"prevalence": prevalence or {"prevalence": risk[0]}, "accuracy": accuracy}


def default_limits(
    study: studies.Study, names: list[str], rng: np.random.Generator
) -> pd.DataFrame:
    """Those of some quantities. A pooled interval needs no search for the maximum."""
    estimator = make_estimator(study)
    kind = estimator.intervals[0]
    wanted = np.array([list(study.quantities).index(name) for name in names])
    if kind == "pooled":
        values = study.estimands(pooled_draws(study, rng).parameters)[:, wanted]
        limits = np.quantile(values, [0.025, 0.5, 0.975], axis=0).T
        return pd.DataFrame(limits, names, ["lower", "estimate", "upper"]).assign(interval=kind)
    limits = find_maximum(estimator, rng).limits(0.95)
    return with_intervals(limits, kind, wanted=wanted).loc[names]


def judged(draw: Draw, number: int) -> dict:
    """One study's score in each column, and the method of its first prevalence's interval."""
    rng = stream(number)
    study, columns = draw(rng)
    limits = default_limits(study, [name for truth in columns.values() for name in truth], rng)
    scores = {column: scored(limits, truth) for column, truth in columns.items()}
    return scores | {"interval": limits["interval"].iloc[0]}


def summary(results: list[dict]) -> Iterable[Cells]:
    row = {"interval": f"`{mode(result['interval'] for result in results)}`"}
    yield row | {name: coverage(r[name] for r in results) for name in ("prevalence", "accuracy")}


def of_raters(subjects: int, each: int, raters: int, classes: int = 2) -> Setting:
    words = f"{subjects:,} subjects in {classes} classes, each rated by {each} of {raters}"
    draw = partial(rated, subjects=subjects, each=each, raters=raters, classes=classes)
    return Setting({"setting": words}, 80, partial(judged, draw), summary)


def of_tests(design: str, subjects: int, tests: int, groups: int = 1) -> Setting:
    words = f"`{design}`, {subjects:,} subjects, {tests} tests" + f", {groups} groups" * (
        groups > 1
    )
    sizes = {"subjects": subjects, "tests": tests, "groups": groups}
    draw = partial(tested, design=design.replace("-", "_"), **sizes)
    return Setting({"setting": words}, 240 if groups > 1 else 100, partial(judged, draw), summary)


TRIALS = {
    "crowds": [
        of_raters(150, 3, 7),
        of_raters(150, 3, 8),
        of_raters(150, 5, 8),
        of_raters(853, 3, 8),
        of_raters(854, 3, 8),
        of_raters(100, 6, 40),
    ],
    "thresholds": [
        of_tests("latent-class", 100, 40),
        of_tests("latent-class", 100, 41),
        of_tests("latent-class", 840, 4, 20),
        of_tests("latent-class", 840, 4, 21),
        of_tests("categorical", 468, 4, 12),
        of_tests("categorical", 468, 4, 13),
        of_raters(100, 12, 12, 4),
        of_raters(100, 13, 13, 4),
        of_raters(100, 59, 59, 5),
        of_raters(100, 60, 60, 5),
    ],
}
