"""Random studies that join one design's results to another's herds, sites or binary tests."""

import numpy as np
import pandas as pd

from goldless.studies.study import Array

from ..case import Case, labels, pick, spell, tally
from . import categorical, continuous, latent_class, units

# Each kind, and the story that `units` tells of it.
LEVELS = {
    "values in herds": "clusters",
    "values in free herds": "free herds",
    "values at sites": "sites",
    "values with a free population": "a free population",
}
LEVEL_SHARES = dict(zip(LEVELS, (4, 3, 3, 1), strict=True)) | {"": 4}
# The kinds of dependence, and what `latent_class` calls them.
DEPENDENCE = {
    "values with covariance": "covariance",
    "values with a random effect": "random effect",
}


def draw(rng: np.random.Generator) -> Case:
    """The values identify the classes, so any number of binary tests will do."""
    if rng.random() < 0.25:
        return categorical.draw(rng, in_herds=True)
    case = Case("continuous")
    story = LEVELS.get(case.one_of(LEVEL_SHARES, rng), "")
    sizes = {"sites": units.SITES, "clusters": units.HERDS, "free herds": units.HERDS}
    count = pick(sizes.get(story, {3: 1}), rng)
    subjects = count * max(5, case.subjects({150: 2, 500: 4, 1500: 1}, rng) // count)
    unit = np.arange(subjects) % count
    case.data = pd.DataFrame({"unit": np.array(labels("u", count))[unit]})
    risk, average = units.draw_prevalence(case, story, unit, rng.uniform(0.2, 0.45), rng)
    case.truth["prevalence"] = float(average.mean())
    diseased = rng.random(subjects) < risk

    case.keywords["values"] = labels("v", pick({1: 6, 2: 1}, rng))
    case.keywords["transform"] = pick(continuous.TRANSFORMS, rng)
    continuous.add_values(case, 1 * diseased, rng)
    _add_tests(case, story, unit, diseased, average, rng)
    if case.one_of({"wide": 4, "tallied": 1}, rng) == "tallied":
        tally(case)
    return case


def _add_tests(
    case: Case, story: str, unit: Array, diseased: Array, risk: Array, rng: np.random.Generator
) -> None:
    """Where there is no level, the tests have some addition of their own."""
    dependence = ""
    if story == "sites":
        tests = labels("t", pick({2: 2, 3: 1}, rng))
        right = units.draw_accuracy(case, tests, story, unit, rng)
    else:
        kinds = dict(zip(DEPENDENCE, (2, 1), strict=True)) | {"": 6 if story else 1}
        dependence = DEPENDENCE.get(case.one_of(kinds, rng), "")
        chance = 0.15 if story or dependence else 1
        by_hours = case.maybe("values with a covariate on accuracy", chance, rng)
        # The last test has the covariate, and so stands outside the pair.
        fewest = {"": by_hours, "covariance": 2 + by_hours, "random effect": 3}[dependence]
        tests = labels("t", max(fewest, pick({0: 3, 1: 3, 2: 1}, rng)))
        if not tests:
            return
        accuracy = rng.uniform((0.8, 0.65), (0.97, 0.95), (len(tests), 2)).T.round(2)
        right = latent_class.vary_accuracy(case, tests, accuracy, risk, by_hours, rng)
    correct = np.where(diseased[:, None], right[:, 1], right[:, 0])
    case.data[tests] = latent_class.draw_results(case, tests, correct, diseased, dependence, rng)
    case.keywords["tests"] = tests
    case.thin |= bool((case.data[tests].nunique() < 2).any())
    spell(case, tests, rng)
