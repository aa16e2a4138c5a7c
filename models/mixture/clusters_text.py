"""The priors of `clusters` in words, and the level in a script, where each effect is a variable."""

from collections.abc import Callable

import numpy as np

from ...studies.mixture.structure import BETA, PRECISIONS
from ..averages_text import NODES, write_average, write_nodes
from ..priors import Target
from ..priors.distributions import LogNormal, confined
from ..priors.given_text import scale_priors, write_prior
from ..priors.pooling_text import write_effects
from ..priors.reading import targets
from ..scripts.expressions import at
from .part_text import Draft, PartText, Request

CLUSTER_SD = 1.5
PRECISION = LogNormal(2.0, 1.5)
# A guess at what one subject says of a logit.
INFORMATION = 0.1


class ClustersText(PartText):
    """`spread` is the name of the parameter that says how much the clusters differ."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        assert self.structure.clusters is not None
        self.record = self.structure.clusters
        # Whether a script must sum something of each cluster out: here, whether it is free.
        self.is_summed_out = self.record.free
        self.beta = self.record.distribution == BETA
        self.spread = "cluster_precision" if self.beta else "cluster_sd"

    def prior_targets(self) -> list[Target]:
        infected = targets(self.uniform_names(), "infected_clusters")
        if self.beta:
            return [*infected, Target(self.spread, self.spread, "ratio", within=PRECISIONS)]
        return [*infected, *targets([self.spread], self.spread, "scale")]

    def uniform_names(self) -> list[str]:
        return ["infected_clusters"] * self.record.free

    def default_priors(self) -> dict[str, str]:
        words = (
            f"{PRECISION} between {PRECISIONS[0]:g} and {PRECISIONS[1]:g}"
            if self.beta
            else f"HalfNormal({CLUSTER_SD})"
        )
        return self.priors.for_the_rest(self.spread, [self.spread], words)

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        priors = self.priors
        script.explain("How much the clusters differ in prevalence.")
        if self.beta:
            prior = priors.get(self.spread, confined(PRECISION, *PRECISIONS))
        else:
            (prior,) = scale_priors(priors, [self.spread], CLUSTER_SD)
        stated = {self.spread: prior} | {n: priors.of([n])[0] for n in self.uniform_names()}
        for name, prior in stated.items():
            draft.named[name] = write_prior(script, name, prior)
            script.report(draft.named[name], name)
        if not self.beta:
            script.explain("A grid of standard normal effects, for averaging over the clusters.")
            node, weights = write_nodes(script, "node", NODES)
            draft.over_clusters = [weights]
            draft.cluster_effect = f"{draft.named[self.spread]} * {node}"
        else:
            script.explain("The correlation between two subjects of an infected cluster.")
            script.report(
                script.let("cluster_icc", f"1 / (1 + {draft.named[self.spread]})"), "cluster_icc"
            )

    def write_effects(self, draft: Draft) -> None:
        """Give each cluster a prevalence of its own."""
        script = draft.script
        unit = self.record.unit[draft.patterns]
        spread = draft.named[self.spread]
        self._index = index = script.axis("h", "cluster", self.record.names)
        # A validation panel is counted with the last cluster, whose effect does not touch it.
        code = script.codes(index, np.where(draft.outside, unit.max(), unit), draft.subject)
        self._write_mean_risk(draft)
        infected = " infected" * self.record.free
        if self.beta:
            script.explain(f"Each{infected} cluster's prevalence has a beta distribution.")
            mean = draft.prevalence
            if script.indices_of(mean):
                first = np.unique(unit[~draft.outside], return_index=True)[1]
                row = script.column("first_row", first, index, codes=True)
                mean = script.let("cluster_mean", at(mean, {draft.subject: row}))
            shapes = f"{mean} * {spread}, (1 - {mean}) * {spread}"
            own = script.sample("cluster_prevalence", f"Beta({shapes})", index)
            draft.prevalence = at(own, {index: code})
            return
        script.explain(f"Each{infected} cluster's log odds of disease have a normal effect.")
        sizes = np.bincount(
            unit[~draft.outside], self.structure.counts[draft.patterns][~draft.outside]
        )
        # With no covariates, JAGS does better with the clusters' own logits.
        mean, rest = (
            ("0", draft.log_odds) if script.indices_of(draft.log_odds) else (draft.log_odds, "0")
        )
        own = write_effects(script, "cluster_logit", mean, spread, index, INFORMATION * sizes)
        draft.prevalence = script.let("prevalence", f"ilogit({rest} + {at(own, {index: code})})")

    def _write_mean_risk(self, draft: Draft) -> None:
        script = draft.script
        script.explain("The chance that a sample is diseased, averaged over the clusters.")
        risk = (
            f"ilogit({draft.log_odds} + {draft.cluster_effect})"
            if draft.over_clusters
            else draft.prevalence
        )
        if self.structure.classes.pooled and self.beta:
            precision = draft.named[self.spread]
            healthy = f"(1 - {risk}) * {precision}"
            of_pool = f"loggam({healthy} + {draft.size}) - loggam({precision} + {draft.size})"
            risk = f"1 - exp({of_pool} - loggam({healthy}) + loggam({precision}))"
        elif self.structure.classes.pooled:
            risk = f"1 - (1 - {risk}) ** {draft.size}"
        risk = write_average(script, "mean_risk", risk, draft.over_clusters)
        draft.mean_risk = f"({draft.named.get('infected_clusters', '1')} * {risk})"

    def write_likelihood(self, draft: Draft, mixture: Callable[[str], str]) -> None:
        """That of clusters which may be free, from a subject's chance at any prevalence."""
        script = draft.script
        infected = draft.named["infected_clusters"]
        script.explain(
            "A cluster is infected or free, and that is summed out. The 1e-300 keeps a logarithm "
            "finite where a free cluster could not give a result."
        )
        totals = []
        for name, prevalence in (("infected", draft.prevalence), ("free", "0")):
            chance = script.let(f"chance_if_{name}", mixture(prevalence))
            terms = f"{draft.count} * log({chance} + 1e-300)"
            totals.append(script.total(f"log_if_{name}", terms, self._index))
        if_infected = script.let("log_infected", f"log({infected}) + {totals[0]}")
        if_free = script.let("log_free", f"log(1 - {infected}) + {totals[1]}")
        script.add("results", f"logaddexp({if_infected}, {if_free})")


part = ClustersText
