"""The parts of a study that is made from a scenario's settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit

from ...accuracy import ACCURACY
from ...mixture.dependence import joint_tables
from ...mixture.structure import BETA, LOGIT_NORMAL, Clusters
from ...study import Array
from .. import probabilities
from .refitted import draw_prevalence
from .results import Linked, with_covariance

# In decades, as in Kang et al.
AGES = (2.0, 7.1)


class Story:
    """Each part that is drawn adds its `columns`, the `keywords` that read them, and its `truth`.

    The chances of a right result, `right`, have shape (subject, class, test).
    """

    def __init__(self, subjects: int, rng: np.random.Generator) -> None:
        self.subjects = subjects
        self.rng = rng
        self.tests: list[str] = []
        self.columns: dict[str, Array] = {}
        self.keywords: dict[str, Any] = {}
        self.truth: dict[str, float] = {}

    def units(self, count: int) -> Array:
        """Each subject's place among so many units of equal size."""
        return np.arange(self.subjects) * count // self.subjects

    def ages(self) -> Array:
        """Each subject's age, which is drawn when it is first needed."""
        if "age" not in self.columns:
            self.columns["age"] = self.rng.uniform(*AGES, self.subjects).round(4)
        return self.columns["age"]

    def populations(self, prevalence: float | Sequence[float], sites: int, herds: int) -> Array:
        """Each subject's risk. The members of one of the `sites` or `herds` share a population."""
        by_population = np.atleast_1d(probabilities(prevalence, "prevalence"))
        population = self.units(sites or herds or self.subjects) % len(by_population)
        if sites:
            self.columns["site"] = self.units(sites) + 1
        if len(by_population) > 1:
            self.keywords["prevalence"] = "site" if sites else "population"
            if not sites:
                self.columns["population"] = np.char.add("p", (population + 1).astype(str))
        return np.asarray(by_population[population])

    def herds(
        self,
        risk: Array,
        count: int,
        sd: float,
        precision: float | None = None,
        infected: float | None = None,
        sizes: Array | None = None,
    ) -> tuple[Array, Array]:
        """Each subject's risk in their own herd, and on average over all herds.

        The herds are logit-normal with this `sd` unless they have a beta `precision`. A share may
        be `infected`, and the rest free. `sizes` are those of any pools.
        """
        if not count:
            return risk, risk
        herd = self.units(count)
        self.columns["herd"] = herd + 1
        self.keywords["cluster"] = "herd"
        if precision is None:
            spread = {"cluster_sd": sd}
            nodes, weights = hermegauss(41)
            average = expit(logit(risk)[:, None] + sd * nodes) @ weights / weights.sum()
        else:
            spread = {"cluster_precision": precision, "cluster_icc": 1 / (1 + precision)}
            self.keywords["cluster_distribution"] = BETA
            average = risk
            risk = (np.bincount(herd, risk) / np.bincount(herd).clip(1))[herd]
        if infected is not None:
            spread["infected_clusters"] = float(probabilities(infected, "a share"))
            self.keywords["free_clusters"] = True
            self.truth["prevalence_in_infected"] = float(np.average(average, weights=sizes))
            average = average * infected
        self.truth |= spread
        clusters = Clusters(
            unit=herd,
            names=tuple(map(str, range(count))),
            distribution=LOGIT_NORMAL if precision is None else BETA,
            free=infected is not None,
        )
        parameters = {name: np.array([value]) for name, value in spread.items()}
        return draw_prevalence(clusters, logit(risk), parameters, self.rng), average

    def binary_tests(
        self,
        sensitivity: Sequence[float],
        specificity: Sequence[float],
        age_slope: Mapping[str, float] | None,
    ) -> Array:
        """The chances of a right result, of tests called t1, t2 and so on."""
        if len(sensitivity) != len(specificity):
            raise ValueError("sensitivity and specificity need one value for each test.")
        self.tests = [f"t{k + 1}" for k in range(len(sensitivity))]
        if self.tests:
            self.keywords["tests"] = self.tests
        if_diseased = probabilities(sensitivity, "sensitivity")
        if_healthy = probabilities(specificity, "specificity")
        right = np.tile([if_healthy, if_diseased], (self.subjects, 1, 1))
        for state, kind in enumerate(ACCURACY[::-1]):
            names = (f"{kind}[{test}]" for test in self.tests)
            self.truth |= dict(zip(names, right[0, state].tolist(), strict=True))
        for name, slope in (age_slope or {}).items():
            of_test = self._of_accuracy(right, name)
            of_test[:] = expit(logit(of_test) + slope * (self.ages() - np.mean(AGES)))
            self.keywords.setdefault("accuracy", []).append(f"{name} ~ age")
            self.truth[f"coefficient[age|{name}]"] = slope
        return right

    def _of_accuracy(self, right: Array, name: str) -> Array:
        """A view (subject,) of the accuracy that a setting names, as in "sensitivity[t1]"."""
        names = [f"{kind}[{test}]" for kind in ACCURACY[::-1] for test in self.tests]
        if name not in names:
            raise ValueError(f"{name} is no test's sensitivity or specificity.")
        state, test = divmod(names.index(name), len(self.tests))
        return right[:, state, test]

    def average_accuracy(self, right: Array, risk: Array) -> None:
        """The truth of an accuracy that depends on age is its average over the class."""
        for state, kind in enumerate(ACCURACY[::-1]) if "accuracy" in self.keywords else ():
            means = np.average(right[:, state], axis=0, weights=risk if state else 1 - risk)
            names = (f"{kind}[{test}]" for test in self.tests)
            self.truth |= dict(zip(names, means.tolist(), strict=True))

    def vary_by_site(
        self, right: Array, sites: int, sds: Mapping[str, Sequence[float]], correlation: float
    ) -> None:
        """Move `right` in place. A test's `sds` are of its logit sensitivity and specificity."""
        correlations = [[1, correlation], [correlation, 1]]
        for test, sd in sds.items() if sites else ():
            standard = self.rng.multivariate_normal(
                [0, 0], correlations, sites, check_valid="raise"
            )
            of_test = right[..., self.tests.index(test)]
            of_test[:] = expit(logit(of_test) + (standard * sd)[self.units(sites), ::-1])
            self.keywords |= {"site": "site", "varying": list(sds)}
            for kind, value in zip(ACCURACY, sd, strict=True):
                self.truth[f"site_sd[{kind}[{test}]]"] = value
            self.truth[f"site_correlation[{test}]"] = correlation

    def add_validation(self, diseased: Array, right: Array, each: int) -> tuple[Array, Array]:
        """The states and `right`, with so many more subjects of each state from outside."""
        if not each:
            return diseased, right
        extra = np.arange(2 * each)
        like = np.r_[np.arange(self.subjects), extra % self.subjects]
        diseased = np.r_[diseased, extra % 2 == 1]
        panel = np.arange(len(diseased)) >= self.subjects
        self.columns = {name: values[like] for name, values in self.columns.items()}
        self.columns["panel"] = 1 * panel
        self.keywords["validation"] = "panel"
        self.verify(diseased, panel)
        return diseased, right[like]

    def verify(self, diseased: Array, known: Array) -> None:
        """Record the states that are `known`, and those of any validation panel."""
        panel = np.arange(len(diseased)) >= self.subjects
        self.columns["state"] = np.where(known | panel, diseased, np.nan)
        self.keywords["truth"] = "state"

    def covary(
        self,
        results: Array,
        right: Array,
        diseased: Array,
        covariance: Mapping[str, Sequence[float]] | None,
    ) -> None:
        """Redraw each pair's `results` in place, with its covariance in each class."""
        if not covariance:
            return
        pairs = tuple(tuple(map(self.tests.index, pair.split(":"))) for pair in covariance)
        values = np.array(list(covariance.values())).T
        run = np.ones(results.shape, dtype=bool)
        linked = Linked(pairs, joint_tables(pairs, run), right[0], values)
        results[:], least = with_covariance(results, diseased, run, linked, self.rng)
        if least < -1e-4:
            raise ValueError("covariance gives a pattern a negative chance.")
        self.keywords |= {"dependence": "covariance", "dependent": list(covariance)}
        for pair, by_class in covariance.items():
            self.truth |= {f"covariance[{pair}|{state}]": by_class[state] for state in (0, 1)}
