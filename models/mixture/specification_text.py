"""A mixture model's priors in words, and its script, gathered from its parts."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...studies.accuracy import ACCURACY
from ...studies.errors import InputError
from ...studies.study import Design
from ..averages_text import write_average
from ..priors import Priors, Stated, Target
from ..priors.reading import read_priors
from ..scripts.expressions import product, total
from ..scripts.script import Script
from ..text import ModelText
from .accuracy_text import SHORT, write_members_of
from .blocks.binary_text import BinaryText
from .part_text import Draft, Request
from .parts_text import PartsText

# How sharply a prior turns from the rule that labels two classes to the reverse of that rule.
STEEPNESS = 50.0


class MixtureText(ModelText[Design]):
    """A design adds its rule for the classes' labels."""

    @cached_property
    def parts(self) -> PartsText:
        """Those of the study's structure."""
        return PartsText(Request(self.study, self.priors))

    def _read(self, priors: Priors) -> dict[str, Any]:
        parts = PartsText(Request(self.study, Stated())).every
        chosen = Stated(read_priors(priors, [t for part in parts for t in part.prior_targets()]))
        for part in parts:
            chosen = part.reconciled(chosen, priors)
        return chosen

    def prior_targets(self) -> list[Target]:
        return [target for part in self.parts.every for target in part.prior_targets()]

    def uniform_names(self) -> list[str]:
        return [name for part in self.parts.every for name in part.uniform_names()]

    def default_priors(self) -> dict[str, str]:
        words: dict[str, str] = {}
        for part in self.parts.every:
            words |= part.default_priors()
        return words

    def can_pool(self) -> bool:
        return any(part.can_pool() for part in self.parts.every)

    def defaults_differ(self) -> bool:
        return any(part.defaults_differ() for part in self.parts.every)

    @abstractmethod
    def write_labels(self, draft: Draft) -> None:
        """Add any prior that keeps the classes' labels from switching."""

    def write(self, script: Script) -> None:
        parts = self.parts
        draft = self._draft(script)
        # The clusters come first, since a prior on a prevalence is on its average over them.
        if parts.clusters:
            parts.clusters.write_priors(draft)
        parts.classes.write_priors(draft)
        draft.mean_risk = (
            f"(1 - (1 - {draft.prevalence}) ** {draft.size})"
            if draft.size != "1"
            else draft.prevalence
        )
        if parts.clusters:
            parts.clusters.write_effects(draft)
        blocks = [*parts.blocks, *filter(None, [parts.sites])]
        for of_tests in filter(None, (parts.accuracy, *blocks)):
            of_tests.write_priors(draft)

        def given_class(state: int) -> str:
            return product([block.write_chance(draft, state) for block in blocks])

        script.explain("The likelihood, with each subject's class summed out.")
        mixture = parts.classes.write_mixture(draft, given_class)
        if parts.clusters and parts.clusters.is_summed_out:
            parts.clusters.write_likelihood(draft, mixture)
        else:
            chance = script.let("chance", mixture(draft.prevalence))
            script.add("results", f"{draft.count} * log({chance})")
        self.write_labels(draft)
        for part in parts.every:
            part.write_summaries(draft)
        self._write_combinations(
            draft, [block for block in blocks if isinstance(block, BinaryText)]
        )

    def _draft(self, script: Script) -> Draft:
        """Lay out the patterns, cluster by cluster."""
        structure = self.parts.structure
        classes = structure.classes
        if classes.count == 1 and structure.tests:
            raise InputError("No script can be written for the model with no second class.")
        cluster = structure.clusters.unit if structure.clusters else np.zeros(len(structure.counts))
        patterns = np.lexsort((cluster, classes.outside))
        patterns = patterns[structure.counts[patterns] > 0]
        subject = self.parts.blocks[0].write_rows(script, patterns)
        count = script.column("count", structure.counts[patterns], subject)
        draft = Draft(script, patterns, subject, count, classes.outside[patterns])
        draft.size = draft.column("pool_size", classes.sizes)
        draft.sampled = draft.column("sampled", ~classes.outside)
        return draft

    def _write_combinations(self, draft: Draft, blocks: list[BinaryText]) -> None:
        """The accuracy of tests taken together, in the median site."""
        script = draft.script
        for rule in getattr(self.study, "combinations", ()):
            regressions = [
                each for each in self.parts.structure.tests.regressions if rule.tests[each.test]
            ]
            for state in (1, 0):
                members = write_members_of(draft, state, regressions)
                script.explain("Tests taken together: a sum over the ways to meet their rule.")
                ways = []
                for case in rule.cases:
                    results = {k: (str(int(y == 0)), str(int(y == 1))) for k, y in enumerate(case)}
                    way = replace(draft, results=results, accuracy=draft.median_accuracy)
                    ways.append(product([block.write_chance(way, state) for block in blocks]))
                met = script.joined("some_ways", ways, total)
                right = write_average(
                    script,
                    f"{SHORT[state]}_{rule.name}",
                    met if state else f"1 - ({met})",
                    members,
                )
                script.report(right, f"{ACCURACY[1 - state]}[{rule.name}]")
