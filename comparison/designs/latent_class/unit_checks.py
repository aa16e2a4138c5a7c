"""The fit checks of studies with sites, pools, or clusters whose spread is in question."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtr, expit, logit

from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import Option
from ....studies.mixture.effects import across_clusters, in_pool
from ....studies.mixture.patterns import class_chance
from ....studies.mixture.regression import Regression
from ....studies.mixture.structure import BETA, LOGIT_NORMAL
from ....studies.reading.covariates import Covariates
from ....studies.reading.formula_names import quoted
from ....studies.results.fit import Fit
from ....studies.study import Array, Parameters
from ...additions import Addition
from ...fit_checks import Misfit, g_squared
from ...mixture.expected import REPLICATES_WITH_SITES
from .fit_check import MOST_STRATA, LatentClassChecker

# The chances of a positive result at which each cluster's binomial distribution is tabulated.
LOGITS = np.linspace(-11, 11, 221)
BINS = 8


class SiteChecker(LatentClassChecker):
    """Each site has its own table, with any validation samples apart."""

    replicates = REPLICATES_WITH_SITES

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        # The sites' own effects and prevalences leave next to nothing to test of a lone pair.
        self.never_together |= len(self.members) == 2
        self.method += " Each site's table is set against the model at that site's own accuracy."
        self.remedy = (
            "Look for an outlying site, or for another test whose accuracy differs between sites."
        )

    def _strata(self) -> tuple[str, ...]:
        sites = self.study.sites
        known = [f"{site}, known {state}" for state in ("healthy", "diseased") for site in sites]
        return (*sites, *known * (self.study.validation is not None))

    def _stratum(self, study: LatentClass) -> Array:
        return np.asarray(study.site + len(study.sites) * study.outside * (1 + study.truth))


class PoolChecker(LatentClassChecker):
    """Each size of pool has its own table, which is where dilution would show."""

    def __init__(self, mle: Fit) -> None:
        study: LatentClass = mle.study  # type: ignore[assignment]
        sizes = study.sizes[~study.outside]
        self.largest = np.unique(np.quantile(sizes, np.linspace(0, 1, BINS + 1), method="higher"))
        if len(np.unique(sizes)) <= BINS:
            self.largest = np.unique(sizes)
        super().__init__(mle)
        # With a row for each member, the user must first add such a column.
        column = quoted(study.options.get("pool_size", "pool_size"))
        self.dilution = Option("accuracy", f"sensitivity ~ log({column})")
        self.remedy = (
            "If large pools are positive too seldom, allow for dilution with ",
            self.dilution,
            " (that column holds each pool's size)" * ("pool" in study.options),
            " and no fixed sensitivity. Otherwise look for a missing covariate.",
        )

    def additions(self, pairs: pd.DataFrame) -> list[Addition]:
        """Dilution is likely too: a sensitivity that falls with the size of the pool."""
        study = self.study
        usual = super().additions(pairs)
        if len(self.largest) == 1 or study.regressions:
            return usual
        log_size = np.log(study.sizes)
        mean = np.average(log_size, weights=study.counts)
        sd = np.sqrt(np.average((log_size - mean) ** 2, weights=study.counts))
        none = np.empty((0, 2))
        covariates = replace(
            Covariates.constant(),
            terms=("Intercept", "log size"),
            rotation=np.array([[1, -mean / sd], [0, 1 / sd]]),
            group_basis=none,
            curve_basis=none,
        )
        basis = np.c_[np.ones(len(log_size)), (log_size - mean) / sd]
        regressions = tuple(
            Regression(state=1, test=test, covariates=covariates, basis=basis)
            for test in range(len(study.tests))
        )
        model = replace(study, regressions=regressions)
        if model.senseless_mix():
            return usual
        words = "a sensitivity that depends on the size of the pool"
        return [*usual, Addition(words, (self.dilution,), model)]

    def _strata(self) -> tuple[str, ...]:
        every = super()._strata()
        return tuple(f"{name}, pools of up to {size:g}" for size in self.largest for name in every)

    def _stratum(self, study: LatentClass) -> Array:
        band = self.largest.searchsorted(study.sizes)
        return np.asarray(band * len(super()._strata()) + super()._stratum(study))


class HerdChecker(LatentClassChecker):
    """The clusters are counted too, by their share of positive results on the busiest test.

    The expected counts take a cluster's positives as binomial, given its prevalence. That is rough
    where its members differ, but it is as rough in each simulated study.
    """

    def __init__(self, mle: Fit) -> None:
        super().__init__(mle)
        study = self.study
        self.test = int(np.argmax(study.counts @ np.add(*study.tallies(study.results))))
        positive, tested = self._by_cluster(study)
        shares = np.quantile(positive / tested.clip(1), np.arange(1, BINS) / BINS, method="lower")
        self.edges = np.unique(np.r_[0, shares[shares < 1]]) + 1e-9
        most = np.floor(tested[:, None, None] * self.edges)
        below = bdtr(most, tested[:, None, None].astype(int), expit(LOGITS)[:, None])
        self.in_bin = np.diff(below, prepend=0, append=1, axis=-1)  # (cluster, logit, bin)
        self.bins = pd.DataFrame(
            {
                "group": f"clusters, by their share positive on {study.tests[self.test]}",
                "pattern": [*(f"up to {edge:.1%}" for edge in self.edges), "more"],
            }
        )
        self.method += " So are the clusters, by their share of positive results."

    def additions(self, pairs: pd.DataFrame) -> list[Addition]:
        """The clusters' prevalences may have another distribution, or some may be free."""
        study = self.study
        other = LOGIT_NORMAL if study.beta_clusters else BETA
        found = super().additions(pairs)
        if not (model := replace(study, cluster_distribution=other)).senseless_mix():
            words = f"a {other} distribution of the clusters' prevalences"
            found.append(Addition(words, (Option("cluster_distribution", other),), model))
        if not study.free_clusters:
            model = replace(study, free_clusters=True)
            words = "clusters that are free of disease"
            found.append(Addition(words, (Option("free_clusters", True),), model))
        return found

    def _by_cluster(self, study: LatentClass) -> tuple[Array, Array]:
        """Each cluster's positive results, and all of its results."""
        assert study.cluster is not None
        negative, positive = (
            np.bincount(study.cluster + 1, study.counts * tally[:, self.test])[1:]
            for tally in study.tallies(study.results)
        )
        return positive, positive + negative

    def _expected_bins(self, study: LatentClass, parameters: Parameters) -> Array:
        assert study.cluster is not None
        first = np.unique(study.cluster, return_index=True)[1][-len(study.clusters) :]
        prevalence, weights = across_clusters(study, parameters, first, 41)
        risk = in_pool(prevalence, study.sizes[first, None])
        if_positive = np.ones(study.results[first].shape)
        if_negative = if_positive.copy()
        if_negative[:, study.test_of.searchsorted(self.test)] = 0
        healthy, diseased = class_chance(study, parameters, if_negative, if_positive, first).T
        rate = healthy[:, None] + risk * (diseased - healthy)[:, None]
        place = np.interp(logit(rate), LOGITS, np.arange(len(LOGITS))).clip(0, len(LOGITS) - 1.001)
        cluster = np.arange(len(first))[:, None]
        expected = np.zeros(len(self.bins))
        for side, share in enumerate((1 - place % 1, place % 1)):
            expected += np.tensordot(
                weights * share, self.in_bin[cluster, place.astype(int) + side]
            )
        return expected

    def measure(self, study: LatentClass, parameters: Parameters) -> Misfit:
        of_patterns = super().measure(study, parameters)
        positive, tested = self._by_cluster(study)
        observed = np.bincount(
            self.edges.searchsorted(positive / tested.clip(1)), None, len(self.bins)
        )
        expected = self._expected_bins(study, parameters)
        return of_patterns._replace(
            g_squared=np.nan_to_num(of_patterns.g_squared) + g_squared(observed, expected),
            observed=np.r_[of_patterns.observed, observed],
            expected=np.r_[of_patterns.expected, expected],
        )

    def counts(self, seen: Misfit) -> pd.DataFrame:
        bins = len(self.bins)
        of_patterns = seen._replace(observed=seen.observed[:-bins], expected=seen.expected[:-bins])
        of_clusters = self.bins.assign(
            observed=seen.observed[-bins:], expected=seen.expected[-bins:]
        )
        return pd.concat([of_clusters, super().counts(of_patterns)], ignore_index=True)


def _suited(study: LatentClass) -> type[LatentClassChecker]:
    if 0 < len(study.sites) <= 3 * MOST_STRATA:
        return SiteChecker
    if study.free_clusters or study.beta_clusters or (study.clusters and len(study.tests) == 1):
        return HerdChecker
    return PoolChecker if study.pooled else LatentClassChecker


def checker(mle: Fit, seed: int) -> LatentClassChecker:
    """The measure of misfit."""
    assert isinstance(mle.study, LatentClass)
    return _suited(mle.study)(mle)
