"""Random studies of the two rater designs, from the library's own simulators."""

from typing import Any

import numpy as np

from goldless import studies

from ..case import Case, labels, lengthen, pick, spell

SIZES = {20: 2, 50: 4, 100: 4, 200: 1}
# Around the 5 raters below which a warning is due.
RATERS = {3: 1, 4: 2, 5: 3, 8: 3, 12: 1}
MIXTURE = (0.5, 0.8)


def draw_ordinal(rng: np.random.Generator) -> Case:
    """Classes that are well apart, on a scale with as many categories or one more."""
    case = Case("ordinal-raters")
    classes = pick({1: 3, 2: 5, 3: 4, 4: 0.3}, rng)
    categories = max(2, classes + (rng.random() < 0.3))
    centres = np.linspace(0, categories - 1, classes) if classes > 1 else np.array([0.7])
    matrix = np.exp(-2.2 * np.abs(centres[:, None] - np.arange(categories)))
    shares = rng.uniform(1, 2, classes)
    if classes > 1 and case.maybe("rare disease", 0.12, rng):
        shares[-1] = 0.08
    settings = {
        "prevalence": shares / shares.sum(),
        "matrix": matrix / matrix.sum(axis=1, keepdims=True),
    }
    raters = _simulate(case, settings, rng)
    case.thin = bool(case.data[raters].stack().nunique() < categories)
    formula = pick({"": 8, "clinic": 2, "age": 1}, rng)
    if formula == "clinic":  # Neither covariate has any effect, so the truth stays as it is.
        groups = min(pick({2: 3, 13: 1}, rng), len(case.data) // 5)
        case.kinds.append("2 to 12 groups" if groups <= 12 else "over 12 groups")
        case.data["clinic"] = np.resize(labels("c", groups), len(case.data))
    if formula == "age":
        case.kinds.append("continuous covariate")
        case.data["age"] = rng.integers(20, 71, len(case.data))
    if formula:
        case.keywords["covariates"] = formula
    _lay_out(case, raters, rng)
    return case


def draw_panel(rng: np.random.Generator) -> Case:
    """Binary raters, with experts who see some or all of the subjects."""
    case = Case("expert-panel")
    rare = case.maybe("rare disease", 0.12, rng)
    settings = {
        "prevalence": 0.04 if rare else rng.uniform(0.3, 0.7),
        "sensitivity": rng.uniform(0.8, 0.92),
        "specificity": rng.uniform(0.8, 0.92),
        "experts": 0 if case.maybe("no experts", 0.12, rng) else 4,
        "seen": pick({1.0: 2, 0.5: 1}, rng),
    }
    if settings["experts"] and case.maybe("perfect tests", 0.15, rng):
        settings["expert_accuracy"] = [0.999] * pick({1: 1, 2: 1}, rng)
    raters = _simulate(case, settings, rng)
    if case.maybe("informative priors", 0.1, rng):
        case.priors["prevalence"] = "beta(2,2)"
    columns = [*raters, *case.keywords.get("experts", [])]
    spell(case, columns, rng)
    _lay_out(case, columns, rng)
    return case


def _simulate(case: Case, settings: dict[str, Any], rng: np.random.Generator) -> list[str]:
    """Fill in the case with a column for each rater, and return their names."""
    settings |= {"subjects": case.subjects(SIZES, rng), "raters": pick(RATERS, rng)}
    mixed = case.maybe("mixture effects", 0.08, rng)
    scenario = studies.Scenario(case.design, settings | {"mixture": MIXTURE if mixed else None})
    data, case.keywords, case.truth = scenario.simulate(rng)
    if mixed:
        case.keywords |= {"subject_effect": "mixture", "rater_effect": "mixture"}
    case.data, raters = data.astype(float), case.keywords["raters"]
    ratings = case.data[raters].to_numpy(copy=True)
    spare = len(raters) > 3
    missing = case.one_of({"": 6, "missing by chance": 2, "missing by rule": 2 * spare}, rng)
    if missing == "missing by chance":
        ratings[rng.random(ratings.shape) < 0.1] = np.nan
    if missing == "missing by rule":
        ratings[ratings[:, 0] == ratings[:, 1], -1] = np.nan
    if len(raters) > 4 and case.maybe("raters with three ratings", 0.2, rng):
        ratings[3:, -2] = np.nan
    case.data[raters] = ratings
    return list(raters)


def _lay_out(case: Case, columns: list[str], rng: np.random.Generator) -> None:
    if case.one_of({"wide": 1, "long": 1}, rng) == "long":
        del case.keywords["raters"]
        lengthen(case, columns, "rater", "rating")
