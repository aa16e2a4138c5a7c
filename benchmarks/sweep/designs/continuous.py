"""Random studies of continuous results."""

from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from ..case import Case, labels, pick, spell, tally

SIZES = {30: 6, 80: 14, 300: 45, 1500: 32, 20_001: 3}
TRANSFORMS = {"none": 35, "log": 30, "log10": 12, "log1p": 8, "box-cox": 15}
INVERSES = {"none": np.positive, "log10": lambda t: 10**t, "log1p": np.expm1}
# The steps that suit each transformation, where a class's SD is 0.4 to 0.9.
STEPS = {"none": ("0.25", "0.5"), "log10": ("x2", "x4"), "log1p": ("1",), "log": ("x2",)}


def draw(rng: np.random.Generator) -> Case:
    """A study with few subjects in a class, or much overlap, may have no interior maximum."""
    case = Case("continuous")
    subjects = case.subjects(SIZES, rng)
    count = pick({1: 78, 2: 18, 3: 4}, rng) if 80 < subjects < 10_000 else 1
    values = labels("v", count)
    case.kinds += ["several values"] * (count > 1)
    transform = pick(TRANSFORMS, rng)
    case.kinds += ["Box-Cox"] * (transform == "box-cox")
    case.keywords |= {"values": values, "transform": transform}

    risk = _risk(case, subjects, rng)
    state = 1 * (rng.random(subjects) < risk)
    score = add_values(case, state, rng)
    _add_tests(case, state, score, rng)
    if case.one_of({"wide": 4, "tallied": 1}, rng) == "tallied":
        tally(case)
    return case


def add_values(case: Case, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the values that the keywords name, and return a score that is higher in the diseased."""
    values, transform = case.keywords["values"], case.keywords["transform"]
    subjects, count = len(state), len(values)
    sd = rng.uniform(0.4, 0.9, (2, count))
    correlation = rng.uniform(0, 0.6, 2)
    if case.maybe("equal variances", 0.3, rng):
        case.keywords["variances"] = "equal"
        sd[1], correlation[1] = sd[0], correlation[0]
    overlap = case.maybe("overlapping classes", 0.15, rng)
    auc = rng.uniform(0.85, 0.93, count) if overlap else ndtr(rng.uniform(1.7, 3.2, count))
    lower = np.full(count, rng.random() < 0.2)
    if count > 1 and case.maybe("mixed directions", 0.4, rng):
        lower = np.arange(count) == rng.integers(count)
        case.keywords["lower"] = list(compress(values, lower))
    else:
        case.keywords["lower_is_positive"] = bool(lower[0])
    signs = np.where(lower, -1, 1)
    gap = signs * ndtri(auc) * np.hypot(*sd)
    mean = 3 + np.array([-gap / 2, gap / 2])
    own, common = rng.normal(size=(subjects, count)), rng.normal(size=(subjects, 1))
    shared = correlation[state, None]
    drawn = mean[state] + sd[state] * (np.sqrt(1 - shared) * own + np.sqrt(shared) * common)
    transforms = [transform] * count
    if count > 1 and transform != "none" and case.maybe("mixed transformations", 0.4, rng):
        transforms[0] = "none"
        case.keywords["transform"] = dict(zip(values, transforms, strict=True))
    columns = [INVERSES.get(each, np.exp)(x) for each, x in zip(transforms, drawn.T, strict=True)]
    measured = np.column_stack(columns)
    case.data[values] = measured
    case.truth |= {f"auc[{name}]": float(area) for name, area in zip(values, auc, strict=True)}
    case.thin = subjects < 100 or np.bincount(state, minlength=2).min() < 30 or overlap

    stepped = case.maybe("stepped values", 0.3, rng)
    if stepped:
        _record_in_steps(case, dict(zip(values[:2], transforms, strict=False)), rng)
    if case.maybe("missing by chance", 0.15, rng):
        case.data[values] = case.data[values].mask(rng.random(drawn.shape) < 0.08)
    if case.maybe("censored values", 0.4, rng):
        _censor(case, values, lower, rng)
    elif subjects >= 300 and not stepped and case.maybe("rounded values", 0.2, rng):
        case.data[values] = case.data[values].map(lambda value: float(f"{value:.3g}"))
    if rng.random() < 0.3:
        case.keywords["cutoffs"] = {values[-1]: float(f"{np.median(measured[:, -1]):.3g}")}
        case.keywords["at_specificity"] = 0.95
    return drawn[:, 0] * signs[0]


def _risk(case: Case, subjects: int, rng: np.random.Generator) -> np.ndarray:
    rare = subjects > 1000 and case.maybe("rare disease", 0.25, rng)
    log_odds = np.full(subjects, rng.uniform(-4, -3) if rare else rng.uniform(-1.5, 1.5))
    case.data = pd.DataFrame(index=range(subjects))
    kind = case.one_of({"": 6, "2 to 12 groups": 2, "continuous covariate": 2}, rng)
    if kind == "continuous covariate":
        case.data["age"] = rng.uniform(20, 70, subjects).round(1)
        log_odds += 0.03 * (case.data["age"].to_numpy() - 45)
        case.keywords["prevalence"] = "age"
    elif kind:
        groups = labels("g", min(pick({2: 2, 3: 2, 8: 1}, rng), subjects // 10))
        group = np.arange(subjects) % len(groups)
        case.data["site"] = np.array(groups)[group]
        log_odds += rng.normal(0, 0.7, len(groups))[group]
        case.keywords["prevalence"] = "site"
    case.truth["prevalence"] = float(expit(log_odds).mean())
    return expit(log_odds)


def _record_in_steps(case: Case, transforms: dict[str, str], rng: np.random.Generator) -> None:
    """As dilutions or rounded. Half the time, the reader is left to recognise a coarse step."""
    steps = {name: str(rng.choice(STEPS.get(each, ("x2",)))) for name, each in transforms.items()}
    for name, step in steps.items():
        size, true = float(step.lstrip("x")), case.data[name]
        if step.startswith("x"):
            case.data[name] = 10 * size ** np.floor(np.log(true / 10) / np.log(size))
        else:
            case.data[name] = size * (true / size).round()
    distinct = case.data[list(steps)].nunique()
    case.thin |= bool(distinct.min() < 8)
    if rng.random() < 0.5 or distinct.max() > 30:
        case.keywords["steps"] = steps


def _censor(case: Case, values: list[str], downwards: np.ndarray, rng: np.random.Generator) -> None:
    """By --limits, perhaps with a word for no signal, or as a laboratory writes it."""
    shares = rng.uniform(0.03, 0.15), rng.uniform(0.9, 0.98)
    limits = {
        name: [float(f"{q:.3g}") for q in case.data[name].quantile(shares)] for name in values
    }
    if rng.random() < 0.5:
        case.keywords["limits"] = limits
        if case.maybe("undetected values", 0.4, rng):
            for (name, (lower, upper)), down in zip(limits.items(), downwards, strict=True):
                column = case.data[name]
                silent = column > upper if down else column < lower
                case.data[name] = column.astype(object).mask(silent, "Undetermined")
        return
    for name, (lower, upper) in limits.items():
        column = case.data[name]
        written = column.astype(object).mask(column < lower, f"<{lower}")
        case.data[name] = written.mask(column > upper, f">{upper}")


def _add_tests(case: Case, state: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> None:
    tests = labels("t", pick({0: 6, 1: 3, 2: 1}, rng))
    sensitivity, specificity = rng.uniform(0.65, 0.97, (2, len(tests)))
    if tests:
        case.kinds.append("values with tests")
        case.keywords["tests"] = tests
        if case.maybe("perfect tests", 0.25, rng):
            specificity[0] = 1
            case.keywords["fixed"] = {"specificity[t1]": 1}
    for test, se, sp in zip(tests, sensitivity, specificity, strict=True):
        case.data[test] = 1.0 * (rng.random(len(state)) < np.where(state, se, 1 - sp))
        case.truth |= {f"sensitivity[{test}]": float(se), f"specificity[{test}]": float(sp)}
    if case.maybe("known states", 0.15, rng):  # Those with high values are verified more often.
        verified = rng.random(len(state)) < np.where(score > np.median(score), 0.4, 0.1)
        case.data["state"] = np.where(verified, state, np.nan)
        case.keywords["truth"] = "state"
        tests = [*tests, "state"]
    if tests:
        spell(case, tests, rng)
