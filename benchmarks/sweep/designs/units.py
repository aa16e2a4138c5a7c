"""Random latent-class studies of sites, of herds that may be free, and of pools."""

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit

from goldless.studies.study import Array

from ..case import Case, labels, pick, tally

STORIES = {"sites": 4, "free herds": 3, "pools": 2, "a free population": 1}
SITES = {3: 1, 5: 2, 12: 4, 25: 1}
HERDS = {5: 1, 20: 3, 60: 3}


def draw(rng: np.random.Generator) -> Case:
    """One story leads, and may take in another."""
    case = Case("latent-class")
    story = case.one_of(STORIES, rng)
    units = pick({"sites": SITES, "free herds": HERDS}.get(story, {3: 1}), rng)
    subjects = units * max(8, case.subjects({300: 2, 1000: 4, 4000: 2}, rng) // units)
    unit = np.arange(subjects) % units
    case.data = pd.DataFrame({"unit": np.array(labels("u", units))[unit]})
    tests = ["t1", "t2", "t3"][
        : pick({1: 1, 2: 3, 3: 3}, rng) if story != "sites" else rng.integers(2, 4)
    ]
    if story == "pools" and len(tests) == 2:  # Sizes alone would have to identify them.
        tests.append("t3")

    pooled = story == "pools" or (story != "sites" and case.maybe("pools", 0.15, rng))
    size = (
        rng.choice(pick({(5,): 1, (1, 5, 10): 2}, rng), subjects) if pooled else np.ones(subjects)
    )
    if pooled:
        case.data["size"] = size
        case.keywords["pool_size"] = "size"
    centre = rng.uniform(0.2, 0.45) / size.mean()
    risk, average = _prevalence(case, story, unit, centre, rng)
    case.truth["prevalence"] = float(np.average(average, weights=size))
    if "cluster" in case.keywords:
        case.note_clusters(case.data["unit"], risk, size)
    diseased = rng.random(subjects) < 1 - (1 - risk) ** size

    right = _accuracy(case, tests, story, unit, rng)
    correct = rng.random(right[:, 0].shape) < np.where(diseased[:, None], right[:, 1], right[:, 0])
    case.data[tests] = 1 * (correct == diseased[:, None])
    case.thin = bool((case.data[tests].nunique() < 2).any())
    _lay_out(case, tests, rng)
    return case


def _prevalence(
    case: Case, story: str, unit: Array, centre: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each subject's risk in their own unit, and averaged over any herd's effect."""
    units = unit.max() + 1
    if story == "free herds":
        return _herds(case, unit, centre, rng)
    if story == "sites" and units > 3 and case.maybe("clusters", 0.12, rng):
        case.keywords["cluster"] = "unit"
        return _logit_normal(case, unit, centre, rng)
    risk = expit(logit(centre) + rng.permutation(np.linspace(-1.2, 1.2, units)))
    case.keywords["prevalence"] = "unit"
    if story == "a free population":
        risk[0] = 0
        case.keywords["fixed"] = {"prevalence[unit=u1]": 0}
    return risk[unit], risk[unit]


def _logit_normal(
    case: Case, unit: Array, centre: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    case.truth["cluster_sd"] = sd = pick({0.4: 1, 1.0: 2}, rng)
    nodes, weights = hermegauss(41)
    average = expit(logit(centre) + sd * nodes) @ weights / weights.sum()
    return expit(rng.normal(logit(centre), sd, unit.max() + 1))[unit], np.full(len(unit), average)


def _herds(case: Case, unit: Array, centre: float, rng: np.random.Generator) -> tuple[Array, Array]:
    herds = unit.max() + 1
    case.keywords |= {"cluster": "unit", "free_clusters": True}
    if case.maybe("beta clusters", 0.5, rng):
        precision = pick({3.0: 1, 15.0: 2, 200.0: 1}, rng)
        risk = rng.beta(centre * precision, (1 - centre) * precision, herds)[unit]
        average = np.full(len(unit), centre)
        case.keywords["cluster_distribution"] = "beta"
        case.truth["cluster_icc"] = 1 / (1 + precision)
    else:
        risk, average = _logit_normal(case, unit, centre, rng)
    if rng.random() < 0.3:
        case.keywords["design_prevalence"] = 0.02
    share = pick({0.25: 2, 0.6: 3, 1.0: 1}, rng)
    case.truth |= {"infected_clusters": share, "prevalence_in_infected": float(average[0])}
    return risk * (rng.random(herds) < share)[unit], average * share


def _accuracy(
    case: Case, tests: list[str], story: str, unit: Array, rng: np.random.Generator
) -> Array:
    """Each subject's chance of a right result, as (subject, class, test)."""
    accuracy = np.stack([rng.uniform(0.88, 0.99, len(tests)), rng.uniform(0.7, 0.95, len(tests))])
    accuracy = accuracy.round(2)
    perfect = story == "sites" and case.maybe("perfect tests", 0.4, rng)
    if perfect:
        accuracy[:, -1] = 1
    for k, test in enumerate(tests):
        known = {f"specificity[{test}]": accuracy[0, k], f"sensitivity[{test}]": accuracy[1, k]}
        case.truth |= known
        if len(tests) == 1 or (perfect and test == tests[-1]):
            case.keywords["fixed"] = case.keywords.get("fixed", {}) | known
    right = np.tile(accuracy, (len(unit), 1, 1))
    if story != "sites":
        return right
    varying = (
        tests[:2] if len(tests) == 3 and case.maybe("two varying tests", 0.15, rng) else tests[:1]
    )
    case.keywords |= {"site": "unit", "varying": varying}
    correlation = pick({-0.9: 1, -0.4: 2, 0.0: 2}, rng)
    if rng.random() < 0.25:
        case.keywords["site_correlation"] = correlation
    for k, test in enumerate(varying):
        sd = rng.choice([0.0, 0.5, 0.5, 1.0], 2)
        standard = rng.multivariate_normal(
            [0, 0], [[1, correlation], [correlation, 1]], unit.max() + 1
        )
        logits = logit(accuracy[:, k]) + sd * standard[unit]
        right[..., k] = expit(logits)
        for state, name in enumerate((f"specificity[{test}]", f"sensitivity[{test}]")):
            case.truth[f"site_sd[{name}]"] = sd[state]
            case.note_sites(name, case.data["unit"], logits[:, state])
            case.new_site[name] = logit(accuracy[state, k]), sd[state]
    return right


def _lay_out(case: Case, tests: list[str], rng: np.random.Generator) -> None:
    case.keywords["tests"] = tests
    layout = case.one_of({"wide": 1, "tallied": 1, "printed": 2 * (len(tests) < 3)}, rng)
    if layout == "tallied":
        tally(case)
    if layout != "printed":
        return
    others = [name for name in case.data if name not in tests]
    if len(tests) == 1:
        counts = case.data.groupby(others)["t1"].agg(positive="sum", tested="size")
        case.keywords |= {"positives": "positive", "count": "tested"}
    else:
        cell = pd.Categorical.from_codes(3 - 2 * case.data["t1"] - case.data["t2"], list("abcd"))
        counts = pd.get_dummies(cell).groupby([case.data[name] for name in others]).sum()
        counts.columns = list("abcd")
        case.keywords["cells"] = list("abcd")
    case.data = counts.reset_index()
