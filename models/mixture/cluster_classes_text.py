"""The priors of `cluster_classes` in words, and the level in a script."""

from collections.abc import Callable

import numpy as np

from ...studies.mixture.structure import ClusterClasses
from ..averages_text import Weights, write_average
from ..priors.given_text import write_dirichlet
from ..scripts.expressions import at
from .part_text import Draft, PartText, Request

# How sharply a prior turns against another order of the cluster classes.
STEEPNESS = 30.0


class ClusterClassesText(PartText):
    """A script sums each cluster's class out."""

    is_summed_out = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        assert isinstance(self.structure.clusters, ClusterClasses)
        self.record = self.structure.clusters
        self.labels = self.study.cluster_labels

    def default_priors(self) -> dict[str, str]:
        return {"the cluster classes' shares": "uniform Dirichlet"} if self.labels[1:] else {}

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        script.explain("The shares of the classes of clusters.")
        index = script.axis("c", "cluster_class", self.labels)
        self._shares = Weights(write_dirichlet(script, "cluster_share", "1", index), index)
        draft.over_cluster_classes = [self._shares]

    def write_effects(self, draft: Draft) -> None:
        """Number the clusters."""
        self._index = draft.script.axis("h", "cluster", self.record.names)
        draft.script.codes(self._index, self.record.unit[draft.patterns], draft.subject)

    def write_likelihood(self, draft: Draft, mixture: Callable[[str], str]) -> None:
        """From a subject's chance in each class of clusters."""
        script = draft.script
        shares, index = self._shares
        chance = script.let("chance", mixture(""))
        script.explain(
            "A cluster's class is summed out too, with the largest term taken out first."
        )
        given = script.total("log_given_class", f"{draft.count} * log({chance})", self._index)
        joint = script.let("log_joint", f"log({shares}) + {given}")
        largest = script.let("log_largest", f"largest({joint}, {index})")
        scaled = script.let("scaled_joint", f"exp({joint} - {largest})")
        script.add("results", f"{largest} + log({script.let('total', f'sum({scaled}, {index})')})")

    def write_summaries(self, draft: Draft) -> None:
        if len(self.labels) < 2:
            return
        script = draft.script
        shares, index = self._shares
        state = draft.named["class"]
        script.report(shares, "cluster_share[", index, "]")
        script.explain("The subjects' class shares in each class of clusters.")
        within = write_average(script, "share_within", draft.named["shares"], draft.over_subjects)
        script.report(within, "prevalence[", state, ";cluster_class=", index, "]")
        script.explain("Against label switching: the cluster classes rise in their mean class.")
        place = script.constant("class_place", np.arange(script.axes[state].size), state)
        mean = script.let("mean_class", f"sum({place} * {draft.named['central_shares']}, {state})")
        for k in range(1, len(self.labels)):
            margin = f"{at(mean, {index: k})} - {at(mean, {index: k - 1})}"
            script.add("cluster_labelling", f"log(ilogit({STEEPNESS:g} * ({margin})))")


part = ClusterClassesText
