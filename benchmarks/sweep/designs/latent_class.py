"""Random latent-class studies."""

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit, ndtr, ndtri

from goldless.studies.study import Array

from ..case import Case, labels, lengthen, pick, spell, tally

SIZES = {20: 8, 50: 14, 150: 30, 500: 30, 2000: 17, 20_001: 1}
# Around the thresholds of 8 tests for G², 12 groups for a figure, and 40 tests for profiles.
TESTS = {3: 36, 4: 28, 5: 20, 6: 7, 8: 3, 9: 4, 40: 0.5, 41: 1.5}
GROUPS = {2: 10, 3: 6, 12: 3, 13: 3, 30: 1, 100: 0.3}
HERDS = {3: 2, 4: 1, 10: 4, 13: 2, 40: 3}
# What identifies the model. All but the first serve one test or two.
SOURCES = {"": 74, "two tests": 9, "survey": 10, "repeats": 4, "priors alone": 3}
PANEL = 40


def draw(rng: np.random.Generator) -> Case:
    """Options are drawn first, and then enough tests to identify them."""
    case = Case("latent-class")
    subjects = case.subjects(SIZES, rng)
    source = case.one_of(SOURCES, rng)
    dependence = ""
    if not source:
        dependence = case.one_of({"": 83, "covariance": 12, "random effect": 5}, rng)
    missing = case.one_of({"": 6, "missing by chance": 2, "missing by rule": 2 * (not source)}, rng)
    tests = [f"t{k + 1}" for k in range(_test_count(source, dependence, missing, rng))]
    if subjects > 2000:  # Large and wide at once is a matter for the benchmarks.
        tests = tests[:6]
    if len(tests) > 8:
        case.kinds.append("over 8 tests")
    if source == "priors alone":
        case.identified = False

    diseased, risk = _draw_states(case, subjects, source, rng)
    accuracy = _draw_accuracy(case, tests, source, rng)
    outside = _add_validation(case, source, rng)
    diseased = np.r_[diseased, np.arange(outside.sum()) % 2 == 1]
    by_hours = 3 <= len(tests) <= 9 and case.maybe("covariate on accuracy", 0.08, rng)
    right = _vary_accuracy(case, tests, accuracy, risk, by_hours, rng)
    correct = np.where(diseased[:, None], right[:, 1], right[:, 0])
    results = _draw_results(case, tests, correct, diseased, dependence, rng)
    columns = tests
    if source == "repeats":
        columns = [*tests, *(f"{test}#{turn}" for turn in (2, 3) for test in tests)]
        again = rng.random((len(correct), 2 * len(tests))) < np.tile(correct, 2)
        results = np.c_[results, again == diseased[:, None]]
    _leave_out(results, missing, rng)
    case.data[columns] = results
    _verify(case, diseased, outside, results, rng)

    if "hours" in case.data:  # It is recorded only where its test was run.
        case.data["hours"] = case.data["hours"].mask(case.data[tests[-1]].isna())
    if len(tests) > 1 and rng.random() < 0.1:
        case.keywords["differences"] = tests[:2]
    if source != "survey" or "fixed" not in case.keywords:
        case.thin |= bool((case.data[columns].nunique() < 2).any())
    case.thin |= source == "two tests" and "prevalence" not in case.keywords
    _lay_out(case, tests, columns, rng)
    return case


def _test_count(source: str, dependence: str, missing: str, rng: np.random.Generator) -> int:
    """Three independent views identify two classes (Kruskal 1977), and five an effect too."""
    if source:
        return 2 if source in ("two tests", "priors alone") else pick({1: 3, 2: 1}, rng)
    fewest = {"": 3, "covariance": 4, "random effect": 5}[dependence]
    fewest += missing == "missing by rule"  # The last test then adds to a design that is whole.
    most = {"": max(TESTS), "covariance": 9, "random effect": 6}[dependence]
    return int(np.clip(pick(TESTS, rng), fewest, most))


def _draw_states(
    case: Case, subjects: int, source: str, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each subject's state, and their risk averaged over any herd effect."""
    case.data = pd.DataFrame(index=range(subjects))
    rare = case.maybe("rare disease", 0.15, rng)
    log_odds = np.full(subjects, logit(0.02 if rare else rng.uniform(0.15, 0.6)))
    formulas = {"": 0 if source == "two tests" else 12, "farm": 5, "age": 2, "farm + age": 1}
    formula = "" if source == "priors alone" else pick(formulas, rng)
    if "farm" in formula:
        groups = min(pick(GROUPS, rng), subjects // 5)
        case.kinds.append("2 to 12 groups" if groups <= 12 else "over 12 groups")
        farm = np.arange(subjects) % groups
        shift = rng.permutation(np.linspace(-1.2, 1.2, groups))
        if groups > 2 and case.maybe("a group with no cases", 0.3, rng):
            shift[0] = -np.inf
        log_odds += shift[farm]
        case.data["farm"] = np.array(labels("f", groups))[farm]
    if "age" in formula:
        case.kinds.append("continuous covariate")
        case.data["age"] = rng.integers(20, 71, subjects)
        log_odds += 0.06 * (case.data["age"].to_numpy() - 45)
    if formula:
        case.keywords["prevalence"] = formula

    risk = expit(log_odds)
    if source != "priors alone" and case.maybe("clusters", 0.08, rng):
        herds, spread = min(pick(HERDS, rng), subjects // 5), pick({0.0: 1, 0.5: 2, 1.0: 2}, rng)
        herd = np.arange(subjects) * herds // subjects
        nodes, weights = hermegauss(41)
        risk = expit(log_odds[:, None] + spread * nodes) @ weights / weights.sum()
        log_odds = log_odds + rng.normal(0, spread, herds)[herd]
        nested = rng.random() < 0.3
        case.data["region"] = np.array(["north", "south"])[herd % 2]
        case.data["herd"] = 1 + (herd // 2 if nested else herd)
        case.keywords["cluster"] = "region:herd" if nested else "herd"
        case.truth["cluster_sd"] = spread
        names = case.data["herd"].astype(str)
        case.note_clusters(case.data["region"] + ":" + names if nested else names, expit(log_odds))
    case.truth["prevalence"] = float(risk.mean())
    return rng.random(subjects) < expit(log_odds), risk


def _draw_accuracy(case: Case, tests: list[str], source: str, rng: np.random.Generator) -> Array:
    """The specificities and then the sensitivities, with shape (class, test)."""
    accuracy = np.stack([rng.uniform(0.8, 0.99, len(tests)), rng.uniform(0.65, 0.95, len(tests))])
    accuracy = accuracy.round(2)
    if source == "priors alone":
        for kind, value in zip(("specificity", "sensitivity"), accuracy[:, 0], strict=True):
            case.priors[f"{kind}[t1]"] = f"beta({1 + 60 * value:.1f},{1 + 60 * (1 - value):.1f})"
    elif case.maybe("perfect tests", 0.2, rng):
        accuracy[0, 0] = 1
        if rng.random() < 0.4 and source != "repeats":
            accuracy[1, 0] = 1
        if source != "survey" and case.maybe("fixed accuracy", 0.5, rng):
            case.keywords["fixed"] = {"specificity[t1]": 1}
    elif rng.random() < 0.08:
        case.kinds.append("informative priors")
        case.priors["specificity"] = pick({"beta(9,1)": 2, "uniform(0.7,1)": 1}, rng)
    if source == "survey" and case.maybe("fixed accuracy", 0.6, rng):
        known = {"specificity[t1]": accuracy[0, 0], "sensitivity[t1]": accuracy[1, 0]}
        case.keywords["fixed"] = {name: float(value) for name, value in known.items()}
        case.priors.clear()
    return accuracy


def _add_validation(case: Case, source: str, rng: np.random.Generator) -> Array:
    """Add any stored samples of known state, and return a mask of their rows."""
    subjects = len(case.data)
    needed = source == "survey" and "fixed" not in case.keywords
    if source != "priors alone" and case.maybe("validation panel", 1 if needed else 0.05, rng):
        case.data = case.data.reindex(range(subjects + 2 * PANEL))
        case.data["stored"] = np.where(case.data.index >= subjects, "yes", "no")
        case.keywords["validation"] = "stored"
    return np.asarray(case.data.index >= subjects)


def _vary_accuracy(
    case: Case,
    tests: list[str],
    accuracy: Array,
    risk: Array,
    by_hours: bool,
    rng: np.random.Generator,
) -> Array:
    """Each row's chance of a right result, with shape (row, class, test)."""
    right = np.tile(accuracy, (len(case.data), 1, 1))
    if by_hours:
        name = f"sensitivity[{tests[-1]}]"
        hours = rng.integers(0, pick({2: 1, 13: 1, 48: 2}, rng), len(case.data))
        slope = -1.5 / hours.max()
        right[:, 1, -1] = expit(logit(accuracy[1, -1]) + slope * (hours - hours.mean()))
        case.data["hours"] = hours
        case.keywords["accuracy"] = f"{name} ~ hours"
        case.truth[f"coefficient[hours|{name}]"] = slope
    for k, test in enumerate(tests):
        inside = right[: len(risk), :, k]
        case.truth[f"sensitivity[{test}]"] = float(np.average(inside[:, 1], weights=risk))
        case.truth[f"specificity[{test}]"] = float(accuracy[0, k])
    return right


def _draw_results(
    case: Case,
    tests: list[str],
    correct: Array,
    diseased: Array,
    dependence: str,
    rng: np.random.Generator,
) -> Array:
    """Results (row, test) from each row's chance of being `correct`."""
    luck = rng.random(correct.shape)
    if dependence == "random effect":
        loadings = pick({"class": 2, "common": 2, "test": 1}, rng)
        sigma = np.full(correct.shape, 0.7)
        if loadings == "class":
            sigma[diseased] = 1.0
        if loadings == "test":
            sigma[:] = rng.uniform(0.4, 1.0, len(tests))
        case.keywords |= {"dependence": "random-effect", "loadings": loadings}
        if rng.random() < 0.3:
            sigma[:, 3:] = 0
            case.keywords["dependent"] = "t1:t2:t3"
        shared = sigma * rng.normal(size=(len(correct), 1))
        luck = ndtr((ndtri(luck) + shared) / np.sqrt(1 + sigma**2))
    if dependence == "covariance":
        where = pick({"both": 2, "diseased": 2, "healthy": 1}, rng)
        pairs = [(0, 1), (2, 3)] if len(tests) > 5 and rng.random() < 0.5 else [(0, 1)]
        for state in {"both": (0, 1), "diseased": (1,), "healthy": (0,)}[where]:
            for first, second in pairs:
                # Sharing one's luck some of the time gives that share of the greatest covariance.
                sharing = (diseased == state) & (rng.random(len(luck)) < 0.3)
                luck[sharing, second] = luck[sharing, first]
                kind = ("specificity", "sensitivity")[state]
                a, b = (case.truth[f"{kind}[{tests[k]}]"] for k in (first, second))
                name = f"covariance[{tests[first]}:{tests[second]}|{state}]"
                case.truth[name] = 0.3 * (min(a, b) - a * b)
        dependent = [f"{tests[first]}:{tests[second]}" for first, second in pairs]
        if len(pairs) == 1 and len(tests) > 5 and rng.random() < 0.5:
            dependent.append("t1:t3")  # It overlaps the first pair, and its covariance is 0.
        case.keywords |= {"dependence": "covariance", "dependent": dependent, "dependent_in": where}
    return np.asarray((luck < correct) == diseased[:, None], dtype=float)


def _leave_out(results: Array, missing: str, rng: np.random.Generator) -> None:
    if missing == "missing by chance" and results.shape[1] > 1:
        results[rng.random(results.shape) < 0.1] = np.nan
    if missing == "missing by rule":
        retest_positives = results[:, :2].any(axis=1)
        adjudicate = results[:, 0] != results[:, 1]
        results[~(retest_positives if rng.random() < 0.6 else adjudicate), -1] = np.nan


def _verify(
    case: Case, diseased: Array, outside: Array, results: Array, rng: np.random.Generator
) -> None:
    """Record the true state of any stored samples, and perhaps of some subjects."""
    known = outside.copy()
    if case.identified and case.maybe("known states", 0.1, rng):
        chance = np.where(results[:, 0] == 1, 0.8, 0.1) if rng.random() < 0.5 else 0.25
        known |= rng.random(len(known)) < chance
    if known.any():
        case.data["state"] = np.where(known, diseased, np.nan)
        case.keywords["truth"] = "state"


def _lay_out(case: Case, tests: list[str], columns: list[str], rng: np.random.Generator) -> None:
    spell(case, [*columns, *["state"] * ("state" in case.data)], rng)
    single = columns == tests
    layout = case.one_of({"wide": 4 * single, "tallied": 3 * single, "long": 2}, rng)
    case.keywords["tests"] = tests
    if layout == "tallied":
        tally(case)
    if layout == "long":
        lengthen(case, columns, "test", "result")
        case.data["test"] = case.data["test"].str.partition("#")[0]
        differ = case.data.groupby(["test", "id"])["result"].nunique().groupby("test").max() > 1
        if not single and not differ.all():  # The user knows that these repeats are real.
            case.keywords["duplicates"] = "keep"
