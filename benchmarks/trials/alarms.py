"""How often the warnings about continuous values, and about recovery, are given."""

from collections.abc import Callable
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

from goldless import mcem, studies
from goldless.mcem import finishing
from goldless.mcem.intervals.table import with_intervals
from sweep.designs import continuous

from . import Setting, scored, stream

Study = tuple[pd.DataFrame, dict[str, object]]
Maker = Callable[[np.random.Generator], Study]
CODES = ("outlying-values", "no-second-class", "skewed-class", "skewed-values")
# Mild skew: their skewnesses are 0.5, 0.7, 1, 0.67, 0.85, 0.78 and 0.63.
SKEWED = (
    *(stats.gamma(shape) for shape in (16, 8, 4)),
    *(stats.skewnorm(shape) for shape in (3, 5)),
    stats.lognorm(0.25),
    stats.weibull_min(2),
)


def clean(rng: np.random.Generator) -> Study:
    """One of the sweep's quicker studies. A transformation of none goes unstated."""
    case = continuous.draw(rng)
    while len(case.data) > 1500 or len(case.keywords["values"]) > 2:
        case = continuous.draw(rng)
    return case.data, {k: v for k, v in case.keywords.items() if (k, v) != ("transform", "none")}


def one_skewed_class(rng: np.random.Generator) -> Study:
    """Nobody is diseased, and the values lean to one side or the other."""
    values = SKEWED[rng.integers(len(SKEWED))].rvs(rng.choice([200, 500, 1000]), random_state=rng)
    return pd.DataFrame({"v": values * rng.choice([-1, 1], p=(0.25, 0.75))}), {"transform": "none"}


def diseased_values(auc: float, shape: float) -> stats.distributions.rv_frozen:
    """Skew-normal, with an SD of 1.5. They have this AUC if their `shape` is 0."""
    standard = stats.skewnorm(shape)
    scale = 1.5 / standard.std()
    mean = stats.norm.ppf(auc) * np.hypot(1, 1.5)
    return stats.skewnorm(shape, mean - scale * standard.mean(), scale)


def two_classes(auc: float, shape: float = 0, tests: int = 0, subjects: int = 500) -> Maker:
    """The prevalence is 0.3, and the values of the healthy are standard normal."""

    def make(rng: np.random.Generator) -> Study:
        diseased = rng.random(subjects) < 0.3
        if_diseased = diseased_values(auc, shape).rvs(subjects, random_state=rng)
        data = pd.DataFrame({"v": np.where(diseased, if_diseased, rng.normal(size=subjects))})
        names = [f"t{n}" for n in range(tests)]
        for name in names:
            data[name] = 1 * (rng.random(subjects) < np.where(diseased, 0.8, 0.05))
        return data, {"transform": "none", "tests": names}

    return make


def with_a_wild_value(rng: np.random.Generator) -> Study:
    """One value lies 8 to 500 SDs above the diseased."""
    data, keywords = two_classes(0.99, tests=rng.integers(2))(rng)
    data.loc[0, "v"] = 4.2 + 1.5 * np.exp(rng.uniform(np.log(8), np.log(500)))
    return data, keywords


def untransformed(rng: np.random.Generator) -> Study:
    """Two log-normal classes, with log SDs of 0.4 and 0.6 or more, and no --transform."""
    data, _ = two_classes(0.99)(rng)
    return np.exp(rng.uniform(0.4, 1) * data), {}


def warned(make: Maker, number: int) -> dict[str, bool]:
    """Which warnings one study gets, or whether it is refused."""
    data, keywords = make(stream(number))
    try:
        study = studies.continuous(data, **{"values": "v"} | keywords)
        fit = mcem.fit(study, seed=number, interval="none", e_step="exact", workers=1)
        codes = {notice.code for notice in fit.warnings}
    except studies.InputError:
        codes = {"refused"}
    return {f"`{code}`": code in codes for code in CODES} | {"refused": "refused" in codes}


def left_skew(subjects: int, tests: int, number: int) -> dict[str, bool]:
    """Whether the AUC's interval misses, and whether it does so with no warning."""
    data, keywords = two_classes(0.97, -8, tests, subjects)(stream(number))
    study = studies.continuous(data, values="v", **keywords)
    wanted = np.array([list(study.quantities).index("auc[v]")])
    with patch.object(finishing, "with_intervals", partial(with_intervals, wanted=wanted)):
        fit = mcem.fit(study, seed=number, workers=1)
    truth = {"auc[v]": diseased_values(0.97, -8).expect(stats.norm.cdf)}
    missed = not scored(fit.estimates, truth)["held"]
    skewed = any(notice.code == "skewed-class" for notice in fit.warnings)
    found = {"`skewed-class`": skewed, "interval missed": missed}
    return found | {"missed, without that warning": missed and not skewed}


def recovering(subjects: int, number: int) -> dict[str, bool]:
    """Whether eight visits show that disease clears, at each of several rates of recovery."""
    rng, found = stream(number), {}
    for recovery in (0, 0.05, 0.1, 0.3):
        diseased, visits = np.zeros(subjects, dtype=bool), []
        for time in range(1, 9):
            diseased = rng.random(subjects) < np.where(diseased, 1 - recovery, 0.1)
            screen = 1 * (rng.random(subjects) < np.where(diseased, 0.9, 0.01))
            visits.append(
                pd.DataFrame({"subject": range(subjects), "time": time, "screen": screen})
            )
        study = studies.screening(pd.concat(visits, ignore_index=True), unconfirmed=True)
        codes = {notice.code for notice in study.warnings}
        found[f"{recovery:.0%} recover"] = "disease-clears" in codes
    return found


VALUES = {
    "the sweep's studies, whose model is true": clean,
    "one class, with a skewness of 0.5 to 1": one_skewed_class,
    "two normal classes, AUC 0.99": two_classes(0.99),
    "two normal classes, AUC 0.95": two_classes(0.95),
    "two normal classes, and one value 8 to 500 SDs too high": with_a_wild_value,
    "two log-normal classes, with no `--transform`": untransformed,
}
TRIALS = {
    "value-warnings": [
        Setting({"setting": words}, 200, partial(warned, make)) for words, make in VALUES.items()
    ],
    "skew": [
        Setting({"subjects": f"{n:,}", "binary tests": str(k)}, 80, partial(left_skew, n, k))
        for n, k in product((500, 2000), (0, 2))
    ],
    "recovery": [Setting({"subjects": str(n)}, 200, partial(recovering, n)) for n in (50, 300)],
}
