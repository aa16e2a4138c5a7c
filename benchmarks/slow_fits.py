"""The slowest kinds of study, as whole commands, over the import of PyMC.

All but two files are simulated here. Each command runs once before it is timed, to fill the caches.
"""

import sys
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from trials import ratings

from measuring import GOLDLESS, Row, as_file, process, ratio, shared_file, simulated, warm

NAMES = ("five_raters", "sixty_raters", "many_herds", "loadings", "five_classes", "many_groups")
RATED = ("--subject=item", "--rater=rater", "--rating=rating")


@cache
def _importing() -> float:
    return warm(sys.executable, "-c", "import pymc, nutpie, arviz")


def _seconds(*words: object) -> float:
    process(*GOLDLESS, *words, "--seed=1")
    return process(*GOLDLESS, *words, "--seed=1").seconds


def crowd_data(seed: int) -> pd.DataFrame:
    """400 items in four classes, each rated by three to seven of 60 raters."""
    return ratings((400, 60, 4, 2 + seed), (0.6, 0.9), False, np.random.default_rng(seed))[0]


def herd_data() -> pd.DataFrame:
    """129 herds of 115."""
    return simulated("latent-class", subjects=129 * 115, clusters=129, cluster_sd=1)[0]


def dependent_data(tests: int, subjects: int, groups: int = 1) -> pd.DataFrame:
    """Tests that share a random effect, on subjects from one population or many."""
    rng = np.random.default_rng(1)
    return simulated(
        "latent-class",
        subjects=subjects,
        sensitivity=rng.uniform(0.7, 0.9, tests),
        specificity=rng.uniform(0.8, 0.97, tests),
        prevalence=np.linspace(0.3, 0.6, groups),
        sigma=(0.7, 1.0),
    )[0]


def _tests(count: int) -> str:
    return "--tests=" + ",".join(f"t{k + 1}" for k in range(count))


def five_raters() -> Iterator[Row]:
    """100 items in five classes."""
    seconds = _seconds(
        "compare", "categorical", shared_file("raters-100x5x5.csv", "faults"), *RATED
    )
    yield ratio("compare, five raters and five classes", seconds, _importing(), 4)


def sixty_raters() -> Iterator[Row]:
    """With the default intervals."""
    times = []
    for seed in range(1, 6):
        with as_file(crowd_data(seed)) as path:
            times.append(_seconds("fit", "categorical", path, *RATED))
    yield ratio("fit, 60 raters, the slowest of five", max(times), _importing(), 3)


def many_herds() -> Iterator[Row]:
    """By PyMC."""
    with as_file(herd_data()) as path:
        flags = _tests(3), "--cluster=herd", "--engine=pymc"
        seconds = _seconds("fit", "latent-class", path, *flags)
    yield ratio("fit --engine pymc, 129 herds of 115", seconds, _importing(), 4)


def loadings() -> Iterator[Row]:
    """A loading for each test in each class."""
    with as_file(dependent_data(16, 500)) as path:
        flags = _tests(16), "--dependence=random-effect", "--loadings=test"
        seconds = _seconds("fit", "latent-class", path, *flags)
    yield ratio("fit, 16 tests with their own loadings", seconds, _importing(), 8)


def five_classes() -> Iterator[Row]:
    """The carcinoma data."""
    flags = "--subject=slide", "--rater=pathologist", "--rating=rating"
    seconds = _seconds("compare", "ordinal-raters", shared_file("carcinoma_ordinal.csv"), *flags)
    yield ratio("compare, five ordinal classes", seconds, _importing(), 10)


def many_groups() -> Iterator[Row]:
    """The sweep's slowest kind of study."""
    with as_file(dependent_data(4, 1500, groups=30)) as path:
        flags = _tests(4), "--prevalence=population", "--dependence=random-effect"
        seconds = _seconds("compare", "latent-class", path, *flags)
    yield ratio("compare, 30 populations and a random effect", seconds, _importing(), 10)
