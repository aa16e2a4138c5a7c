"""The parts of one study's model, each found by the name of its module."""

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .accuracy_text import AccuracyText
from .classes_text import ClassesText
from .cluster_classes_text import ClusterClassesText
from .clusters_text import ClustersText
from .part_text import BlockText, PartText, Request
from .sites_text import SitesText

CLASSES = {"coefficients": "prevalence", "logit": "shares"}


class PartsText:
    """One part for the classes, one for each kind of block, and one for each level."""

    classes: ClassesText
    accuracy: AccuracyText | None
    blocks: Sequence[BlockText]
    sites: SitesText | None
    clusters: ClustersText | ClusterClassesText | None
    every: Sequence[PartText]

    def __init__(self, request: Request) -> None:
        self.request = request
        self.structure = structure = request.study.structure
        self.classes = self._module(CLASSES[structure.classes.parameter]).part(request)
        self.accuracy = self._module("accuracy").part(request) if structure.tests else None
        blocks = []
        for kind in dict.fromkeys(record.kind for record in structure.blocks):
            records = [record for record in structure.blocks if record.kind == kind]
            blocks.append(self._module(f"blocks.{kind}").block(request, *records))
        self.blocks = blocks
        self.sites = self._module("sites").part(request) if structure.sites else None
        level = structure.clusters
        self.clusters = self._module(level.kind).part(request) if level else None
        every = self.classes, self.accuracy, *self.blocks, self.sites, self.clusters
        self.every = [part for part in every if part]

    def _module(self, name: str) -> Any:
        """A new block need have no text of its own, and then refuses to write a script."""
        has_text = find_spec(f".{name}_text", __package__)
        return import_module(f".{name}{'_text' * bool(has_text)}", __package__)
