"""The results of whole sites, or of clusters that may be free or have a beta distribution."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.latent_class.study import LatentClass
from ....studies.quantities import MAX_SCALE
from ....studies.study import MISSING, Array, collapse
from ...inference.integration import sum_over_nodes
from ...tensors import Tensor
from .clusters import UnitsOfTests
from .infection import Infection, pooled_log_odds
from .sites import shifts, site_nodes

# Clusters are summed by a matrix product while it has at most so many entries for each pattern.
DENSE = 4


class LevelsOfTests(UnitsOfTests):
    """Subjects lie in clusters, and those in sites. A row is a site if there are any.

    Subjects of one site with the same covariates and results are of one sort. Those who are in no
    cluster have one to themselves, whose effect moves nothing.
    """

    def __init__(self, study: LatentClass, resolution: float) -> None:
        unit = study.cluster if study.site is None else study.site
        assert unit is not None
        super().__init__(study, resolution, unit, "site" if study.sites else "cluster")
        self.cluster = np.full(len(unit), MISSING) if study.cluster is None else study.cluster
        largest = int(np.bincount(self.cluster + 1, study.counts)[1:].max(initial=0))
        # Every node of a cluster's effect is taken at every node of its site's.
        self.infection = Infection(
            study, largest, min(resolution, 3.0) if study.sites else resolution
        )
        self.dense = len(study.clusters) > 0 and not study.sites
        if self.dense:
            tallied = self.tally(self.outcomes, np.arange(len(self.counts)))
            self.dense = tallied["members"].size <= DENSE * len(study.counts)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        study = self.study
        row, context, results, count = self._entries(outcomes, unit)
        key = np.where(self.cluster[context] == MISSING, len(study.clusters), self.cluster[context])
        of_cluster, cluster, _ = collapse(np.c_[key, row], count)
        bases = [study.basis, study.outside, study.sizes, *(r.basis for r in study.regressions)]
        site = row * bool(study.sites)
        first, sort, _ = collapse(np.c_[site, np.column_stack(bases)[context], results], count)
        of_kind, kind, _ = collapse(study.basis[context[of_cluster]], count[of_cluster])

        varies = np.isin(np.r_[study.test_of, MISSING][: results.shape[1]], study.varying)
        data = self._tally_subjects(np.where(varies, MISSING, results[first]), context[first])
        negative, positive = study.tallies(results[first, : len(study.test_of)])
        data |= {
            "varying_positive": positive[:, study.varying],
            "varying_negative": negative[:, study.varying],
            "inside": ~study.outside[context[first]],
            "size": study.sizes[context[first]],
            "site": site[first],
            # Of each entry.
            "pattern": context,
            "sort": sort,
            "cluster": cluster,
            "count": count,
            # Of each cluster; and a pattern for each kind of cluster.
            "row": row[of_cluster],
            "kind_of_cluster": kind,
            "like": context[of_cluster[of_kind]],
            "unit": unit,
        }
        if self.dense:
            data["members"] = np.zeros((len(of_cluster), len(first)))
            np.add.at(data["members"], (cluster, sort), count)
        return data

    def _log_shares(self, data: dict[str, Tensor], parameters: dict[str, Tensor]) -> list[Tensor]:
        """log P(class | cluster's effect) for each class, as (sort, cluster's node)."""
        log_odds = self.infection.log_odds(parameters["log_odds"][data["context"]], parameters)
        if self.study.pooled:
            log_odds = pooled_log_odds(log_odds, data["size"][:, None])
        return [-pt.softplus(sign * log_odds) * data["inside"][:, None] for sign in (1, -1)]

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        study = self.study
        given = GivenSites(self, data, parameters)
        if not study.sites or "site_effect" in parameters:
            return given.by_row(given.sampled_effects())
        fine = self.resolution >= MAX_SCALE
        effects, log_weights = site_nodes(given.by_row, study, parameters["site_sd"], fine)
        return sum_over_nodes(given.by_row(effects) + log_weights)[:, None]

    def describe(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor], shares: Tensor
    ) -> None:
        if self.study.sites and "site_effect" not in parameters:
            return
        given = GivenSites(self, data, parameters)
        healthy, diseased = given.by_class(given.sampled_effects())
        by_node = given.by_cluster(healthy, diseased)[:, 0]
        effect = pm.Deterministic(
            "effect_probability", pt.exp(by_node - sum_over_nodes(by_node)[:, None])
        )
        p_diseased = pt.sigmoid(diseased - healthy)[:, 0]
        pm.Deterministic(
            "class_probability",
            (effect[data["cluster"]] * p_diseased[data["sort"]]).sum(axis=1, keepdims=True),
        )

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        study = self.study
        members = self.members[self.units]
        context = members[members != MISSING]
        central = parameters["log_odds"][context]
        log_odds = self.infection.drawn(rng, central, self.cluster[context], **parameters)
        by_site = None
        if study.site is not None:
            fresh = rng.normal(size=(len(study.sites), len(study.site_sds)))
            standard = parameters.get("site_effect", fresh)[..., None]
            spread = parameters["site_sd"], parameters["site_correlation"]
            by_site = np.hstack(shifts(standard, *spread, len(study.varying), np))[
                study.site[context]
            ]
        drawn = self._draw_subjects(rng, parameters, context, log_odds - central, by_site)
        return self._spread(drawn, members)


class GivenSites:
    """The likelihood at some standard effects (site, varying accuracy, node)."""

    def __init__(
        self, levels: LevelsOfTests, data: dict[str, Tensor], parameters: dict[str, Tensor]
    ) -> None:
        self.study = study = levels.study
        self.data = data
        self.parameters = parameters
        steady = levels.given_class(data, parameters)
        shares = levels._log_shares(data, parameters)
        # For each class, log P(class, steady tests' results), as (sort, 1, cluster's node).
        self.steady = [(steady[:, state, None] + shares[state])[:, None] for state in (0, 1)]
        self.nodes = len(levels.infection.nodes) + study.free_clusters
        weights = levels.infection.log_weights(parameters["log_odds"][data["like"]], parameters)
        self.log_weights = weights[data["kind_of_cluster"]][:, None]
        accuracy = [levels._accuracy(parameters, state, data["context"], pt) for state in (0, 1)]
        self.medians = [
            pm.math.logit(accuracy[state][:, test, None])
            for test in study.varying
            for state in (1, 0)
        ]

    def sampled_effects(self) -> Tensor:
        """Those that the sampler holds, as one node."""
        return self.parameters["site_effect"][:, :, None] if self.study.sites else None

    def by_class(self, effects: Tensor) -> tuple[Tensor, Tensor]:
        """log P(class, results), each as (sort, site's node, cluster's node)."""
        healthy, diseased = self.steady
        if effects is None:
            return healthy, diseased
        tests = len(self.study.varying)
        spread = self.parameters["site_sd"], self.parameters["site_correlation"]
        logits = [
            median + shift[self.data["site"]]
            for median, shift in zip(self.medians, shifts(effects, *spread, tests, pt), strict=True)
        ]
        for n in range(tests):
            positive = self.data["varying_positive"][:, n, None]
            negative = self.data["varying_negative"][:, n, None]
            sensitivity, specificity = logits[2 * n : 2 * n + 2]
            results = positive + negative
            diseased += (positive * sensitivity - results * pt.softplus(sensitivity))[:, :, None]
            healthy += (negative * specificity - results * pt.softplus(specificity))[:, :, None]
        return healthy, diseased

    def by_cluster(self, healthy: Tensor, diseased: Tensor) -> Tensor:
        """log P(cluster's results, its effect), as (cluster, site's node, cluster's node)."""
        data = self.data
        mixed = healthy + pt.softplus(diseased - healthy)
        mixed = mixed.reshape((mixed.shape[0], -1))
        if "members" in data:
            totals = data["members"] @ mixed
        else:
            totals = _summed(
                data["count"][:, None] * mixed[data["sort"]], data["cluster"], data["row"]
            )
        return totals.reshape((totals.shape[0], -1, self.nodes)) + self.log_weights

    def by_row(self, effects: Tensor) -> Tensor:
        """The log-likelihood (row, site's node), with each cluster's effect integrated out."""
        by_node = self.by_cluster(*self.by_class(effects))
        by_cluster = by_node[:, :, 0]
        if self.nodes > 1:
            flat = sum_over_nodes(by_node.reshape((-1, self.nodes)))
            by_cluster = flat.reshape((by_node.shape[0], -1))
        return _summed(by_cluster, self.data["row"], self.data["unit"])


def _summed(values: Tensor, group: Tensor, groups: Tensor) -> Tensor:
    """The rows of `values`, summed into as many groups as `groups` has entries."""
    return pt.zeros((groups.shape[0], values.shape[1]))[group].inc(values)
