"""The parts of one study's model, and the priors that they add to it."""

from importlib import import_module

from .accuracy import Accuracy
from .classes import Classes
from .clusters import Clusters
from .part import Block, Part, Request, Tensors
from .prevalence import Prevalence
from .shares import Shares
from .sites import Sites

CLASSES = {"coefficients": Prevalence, "logit": Shares}


class Parts:
    """One part for the classes, one for each kind of block, and one for each level."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.structure = structure = request.study.structure
        self.classes: Classes = CLASSES[structure.classes.parameter](request)
        self.accuracy = Accuracy(request) if structure.tests else None
        self.blocks: list[Block] = []
        for kind in dict.fromkeys(record.kind for record in structure.blocks):
            module = import_module(f".blocks.{kind}", __package__)
            records = [record for record in structure.blocks if record.kind == kind]
            self.blocks.append(module.block(request, *records))
        self.sites = Sites(request) if structure.sites else None
        self.clusters = Clusters(request) if structure.clusters else None
        every = self.classes, self.accuracy, *self.blocks, self.sites, self.clusters
        self.every: list[Part] = [part for part in every if part]

    def variables(self) -> Tensors:
        """Add each part's priors to the current model, and give all the parameters."""
        # The clusters come first, since a prior on a prevalence is on its average over them.
        parameters = self.clusters.variables({}) if self.clusters else {}
        for part in self.every:
            if part is not self.clusters:
                parameters |= part.variables(parameters)
        return parameters
