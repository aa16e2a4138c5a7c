"""The slowest kinds of study, as whole commands, over the import of PyMC, nutpie and ArviZ.

A file that is not in ../shared is simulated here. Each command runs once before it is timed, to
fill the caches.
"""

import sys
from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
from trials import ratings

from measuring import GOLDLESS, Process, Row, as_file, process, ratio, shared_file, simulated, warm
from sweep import series

NAMES = (
    *("five_raters", "sixty_raters", "many_herds", "buffalo", "censored", "hundred_sites"),
    *("many_sites", "two_varying", "loadings", "many_groups", "five_classes", "word"),
)
RATED = ("--subject=item", "--rater=rater", "--rating=rating")


@cache
def _importing() -> float:
    return warm(sys.executable, "-c", "import pymc, nutpie, arviz")


def _warm(*words: object) -> Process:
    process(*GOLDLESS, *words, "--seed=1")
    return process(*GOLDLESS, *words, "--seed=1")


def _tests(count: int) -> str:
    return "--tests=" + ",".join(f"t{k + 1}" for k in range(count))


def crowd_data(seed: int) -> pd.DataFrame:
    """400 items in four classes, each rated by `2 + seed` of 60 raters who are 0.6 to 0.9 right."""
    return ratings((400, 60, 4, 2 + seed), (0.6, 0.9), False, np.random.default_rng(seed))[0]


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


def site_data(sites: int) -> pd.DataFrame:
    """Sites of 150 subjects. Prevalence and the first test's accuracy vary between them."""
    return simulated(
        "latent-class",
        subjects=150 * sites,
        sites=sites,
        prevalence=np.random.default_rng(1).beta(3, 6, sites),
        sensitivity=(0.8, 0.85),
        specificity=(0.92, 0.97),
        site_sd={"t1": (0.6, 0.6)},
        site_correlation=-0.4,
    )[0]


def censored_data() -> pd.DataFrame:
    """Two correlated values on 400 subjects, with a lower and an upper limit of detection."""
    return simulated(
        "continuous",
        subjects=400,
        names=("a", "b"),
        mean=((2.5, 1), (4.6, 2.5)),
        sd=((0.8, 0.7), (1, 0.9)),
        correlation=(0.3, 0.4),
        transform="log",
        limits=(2, 200),
    )[0]


def five_raters() -> Iterator[Row]:
    """100 items in five classes."""
    path = shared_file("raters-100x5x5.csv", "faults")
    seconds = _warm("compare", "categorical", path, *RATED).seconds
    yield ratio("compare, five raters and five classes", seconds, _importing(), 4)


def sixty_raters() -> Iterator[Row]:
    """With the default intervals."""
    times = []
    for seed in range(1, 6):
        with as_file(crowd_data(seed)) as path:
            times.append(_warm("fit", "categorical", path, *RATED).seconds)
    yield ratio("fit, 60 raters, the slowest of five", max(times), _importing(), 3)


def many_herds() -> Iterator[Row]:
    """By PyMC."""
    data = simulated("latent-class", subjects=129 * 115, clusters=129, cluster_sd=1)[0]
    with as_file(data) as path:
        flags = _tests(3), "--cluster=herd", "--engine=pymc"
        seconds = _warm("fit", "latent-class", path, *flags).seconds
    yield ratio("fit --engine pymc, 129 herds of 115", seconds, _importing(), 4)


def buffalo() -> Iterator[Row]:
    """A prevalence for each of 19 herds, and a covariance for each pair of tests in turn."""
    tests = ("sit", "sicct", "dst")
    study = "latent-class", shared_file("buffalo_herds.csv"), f"--tests={','.join(tests)}"
    flags = "--count=count", "--prevalence=herd", "--dependence=covariance"
    for pair in map(":".join, combinations(tests, 2)):
        seconds = _warm("compare", *study, *flags, f"--dependent={pair}").seconds
        yield ratio(f"compare, buffalo herds, with {pair} covarying", seconds, _importing(), 4)


def censored() -> Iterator[Row]:
    """New subjects, from a saved MCEM fit."""
    data = censored_data()
    with as_file(data) as path, as_file(data.head(30)) as new:
        saved = path.with_suffix(".goldless")
        flags = "--values=a,b", "--transform=log", "--seed=1", f"--save={saved}"
        process(*GOLDLESS, "fit", "continuous", path, *flags)
        seconds = warm(*GOLDLESS, "predict", saved, new)
    yield ratio("predict, 30 rows of two censored values", seconds, _importing(), 2)


def hundred_sites() -> Iterator[Row]:
    """With a prevalence for each site."""
    flags = _tests(2), "--count=n", "--site=site", "--varying=t1", "--prevalence=site"
    seconds = _warm("fit", "latent-class", shared_file("sites-100.csv", "faults"), *flags).seconds
    yield ratio("fit, 100 sites, each with its own prevalence", seconds, _importing(), 8)


def many_sites() -> Iterator[Row]:
    """With a random effect on prevalence too. Time should grow in proportion to the sites."""
    flags = _tests(2), "--site=site", "--varying=t1", "--cluster=site"
    for sites in (75, 300):
        with as_file(site_data(sites)) as path:
            found = _warm("fit", "latent-class", path, *flags)
        work = f"fit, {sites} sites of 150, with --cluster site"
        yield ratio(work, found.seconds, _importing(), 20)
    memory = f"{found.gigabytes:.2f} GB"
    yield Row(f"{work}: peak memory", memory, found.gigabytes <= 1, "1 GB")


def two_varying() -> Iterator[Row]:
    """Study 428 of the sweep with seed 9127, in which two of three tests vary between sites."""
    with as_file(series.draw(9127, "428")[0].data) as path:
        flags = _tests(3), "--count=count", "--site=unit", "--varying=t1,t2", "--prevalence=unit"
        seconds = _warm("compare", "latent-class", path, *flags).seconds
    yield ratio("compare, two tests that vary between sites", seconds, _importing(), 20)


def loadings() -> Iterator[Row]:
    """A loading for each test in each class."""
    with as_file(dependent_data(16, 500)) as path:
        flags = _tests(16), "--dependence=random-effect", "--loadings=test"
        seconds = _warm("fit", "latent-class", path, *flags).seconds
    yield ratio("fit, 16 tests with their own loadings", seconds, _importing(), 8)


def many_groups() -> Iterator[Row]:
    """A prevalence for each population."""
    with as_file(dependent_data(4, 1500, groups=30)) as path:
        flags = _tests(4), "--prevalence=population", "--dependence=random-effect"
        seconds = _warm("compare", "latent-class", path, *flags).seconds
    yield ratio("compare, 30 populations and a random effect", seconds, _importing(), 8)


def five_classes() -> Iterator[Row]:
    """The carcinoma data."""
    flags = "--subject=slide", "--rater=pathologist", "--rating=rating"
    path = shared_file("carcinoma_ordinal.csv")
    seconds = _warm("compare", "ordinal-raters", path, *flags).seconds
    yield ratio("compare, five ordinal classes", seconds, _importing(), 10)


def word() -> Iterator[Row]:
    """What a Word report adds to a comparison of the dentistry data."""
    tests = ",".join(f"dentist{k}" for k in range(1, 6))
    study = "latent-class", shared_file("dentistry.csv"), f"--tests={tests}", "--count=count"
    command = *GOLDLESS, "compare", *study, "--seed=1"
    with as_file(pd.DataFrame()) as path:
        added = warm(*command, f"--out={path.with_suffix('.docx')}") - warm(*command)
    yield ratio("what --out adds for Word, dentistry data", added, _importing(), 0.6)
