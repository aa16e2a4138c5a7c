"""What each part of a mixture model says without PyMC: its priors, and its lines of a script."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...studies.errors import InputError
from ...studies.mixture.structure import Structure
from ...studies.study import Array
from ..averages_text import Weights
from ..priors import Priors, Stated, Target
from ..scripts.script import Script
from ..text import RESOLUTION

# For each binary test, the formulas of its counts of negative and of positive results.
Results = dict[int, tuple[str, str]]
STATES = ("healthy", "diseased")


class Request(NamedTuple):
    """Which model is wanted.

    Attributes
    ----------
    study
        Its `structure` says what the parts are, and it names their quantities.
    resolution
        The largest SD of a random effect that the quadrature nodes are spaced for.
    for_mode
        Whether the sites' effects are integrated out, as a mode and LOO need, and not sampled.
    flat
        Whether the priors are to be ignored, so that any variables will do.
    """

    study: Any
    priors: Any
    resolution: float = RESOLUTION
    for_mode: bool = False
    flat: bool = False


@dataclass
class Draft:
    """A script that is being written, with the formulas that its parts hand to one another.

    Attributes
    ----------
    patterns, subject
        The study's patterns in the script's order, and the index that runs over them.
    outside
        A mask of those whose class was given.
    count, size, sampled
        How many samples each stands for, how many individuals are in one, and whether its class
        was drawn and not given.
    over_clusters, cluster_effect
        For an average over any logit-normal clusters: the nodes' weights, and what each adds.
    over_cluster_classes, over_subjects
        The weights of an average over any classes of clusters, and of one over the subjects.
    log_odds
        Those of the second of two classes, in the median cluster.
    prevalence
        The chance of that class, once a cluster's effect is added.
    mean_risk
        The chance that a sample is diseased, averaged over any clusters.
    accuracy, median_accuracy, central_accuracy
        By class and test, the chance that a binary result is right; the same in the median site;
        and the same at the mean of any covariates too.
    named
        Any other formula that a later part needs.
    """

    script: Script
    patterns: Array
    subject: str
    count: str
    outside: Array
    size: str = "1"
    sampled: str = "1"
    over_clusters: list[Weights] = field(default_factory=list)
    over_cluster_classes: list[Weights] = field(default_factory=list)
    over_subjects: list[Weights] = field(default_factory=list)
    cluster_effect: str = "0"
    log_odds: str = ""
    prevalence: str = ""
    mean_risk: str = ""
    accuracy: dict[tuple[int, int], str] = field(default_factory=dict)
    median_accuracy: dict[tuple[int, int], str] = field(default_factory=dict)
    central_accuracy: dict[tuple[int, int], str] = field(default_factory=dict)
    results: Results = field(default_factory=dict)
    named: dict[str, str] = field(default_factory=dict)

    def column(self, name: str, values: Array) -> str:
        """A column of the data from some `values` (pattern,), or their number if it is 0 or 1."""
        values = np.asarray(values, dtype=float)[self.patterns]
        for usual in (0, 1):
            if (values == usual).all():
                return str(usual)
        return self.script.column(name, values, self.subject)


class PartText:
    """The classes, the binary tests' accuracies, a block or a level. A `Part` extends it."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.study = request.study
        self.priors: Stated = request.priors
        self.structure: Structure = request.study.structure

    def prior_targets(self) -> list[Target]:
        """What takes a prior."""
        return []

    def reconciled(self, chosen: Stated, named: Priors) -> Stated:
        """The `chosen` priors, unless two of them would decide each other."""
        return chosen

    def uniform_names(self) -> list[str]:
        """Its reported probabilities whose default prior is Beta(1, 1)."""
        return []

    def default_priors(self) -> dict[str, str]:
        """Its other priors that were not given, in words."""
        return {}

    def can_pool(self) -> bool:
        """Whether it has groups or raters for a default prior to learn across."""
        return False

    @property
    def pooled(self) -> bool:
        """Whether its default prior does so."""
        return self.priors.pooled and self.can_pool()

    def defaults_differ(self) -> bool:
        """Whether its `pooled` and `uniform` defaults are different priors."""
        return self.can_pool()

    def write_priors(self, draft: Draft) -> None:
        """Add its priors and its links to a script."""

    def write_summaries(self, draft: Draft) -> None:
        """Add any of its reported quantities that the likelihood has no use for."""


class BlockText(PartText):
    """The `records` of one kind of test. Most kinds have just the one `record`."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request)
        self.records: Sequence[Any] = records
        self.record = records[0]

    def write_rows(self, script: Script, patterns: Array) -> str:
        """As the first block, lay out the data file, and give the index of the `patterns`."""
        script.row = "a set of like subjects, and `count` says how many they are"
        return script.axis("i", "row", len(patterns))

    def write_chance(self, draft: Draft, state: int) -> str:
        """The formula of P(a subject's outcomes | class)."""
        raise InputError(f"No script can be written for a {self.record.kind} block of tests.")
