"""The parts of one study's model, and the priors that they add to it."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .accuracy import Accuracy
from .classes import Classes
from .cluster_classes import ClusterClasses
from .clusters import Clusters
from .part import Block, Part, Tensors
from .parts_text import PartsText
from .sites import Sites


class Parts(PartsText):
    """The same parts, with their PyMC variables and densities."""

    classes: Classes
    accuracy: Accuracy | None
    blocks: Sequence[Block]
    sites: Sites | None
    clusters: Clusters | ClusterClasses | None
    every: Sequence[Part]

    def _module(self, name: str) -> Any:
        return import_module(f".{name}", __package__)

    def variables(self) -> Tensors:
        """Add each part's priors to the current model, and give all the parameters."""
        # The clusters come first, since a prior on a prevalence is on its average over them.
        parameters = self.clusters.variables({}) if self.clusters else {}
        for part in self.every:
            if part is not self.clusters:
                parameters |= part.variables(parameters)
        return parameters
