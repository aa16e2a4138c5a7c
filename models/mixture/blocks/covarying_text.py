"""The priors of the block `covarying` in words, and the block in a script."""

from functools import reduce
from itertools import product as every_choice
from typing import Any

import numpy as np

from ....studies.mixture.dependence import JointTable
from ...priors import Target
from ...scripts.expressions import product, total
from ..accuracy_text import SHORT
from ..part_text import STATES, Draft, Request
from .binary_text import BinaryText, if_independent, right_and_wrong


class CovaryingText(BinaryText):
    """Each record is one group of linked tests."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        self.pairs = self.record.pairs
        self.states = self.record.states
        self.names = self.study.pair_names("covariance")
        self.labels = [self.study.joined(pair) for pair in self.pairs]

    def prior_targets(self) -> list[Target]:
        pairs = [f"covariance[{label}]" for label in self.labels] * len(self.states)
        return [
            Target(name, "covariance", "covariance", aliases=(pair,))
            for name, pair in zip(self.names, pairs, strict=True)
        ]

    def default_priors(self) -> dict[str, str]:
        between = "uniform between the bounds that the accuracies allow"
        return self.priors.for_the_rest("covariance", self.names, between)

    def write_priors(self, draft: Draft) -> None:
        self._covariance: dict[tuple[int, int], str] = {}
        names = np.reshape(self.names, (len(self.states), -1)).tolist()
        for (state, of_class), group in every_choice(
            zip(self.states, names, strict=True), self.records
        ):
            found = self._write_group(draft, state, group, of_class)
            for pair, covariance in found.items():
                self._covariance[state, pair] = covariance
                draft.script.report(covariance, of_class[pair])

    def _write_group(
        self, draft: Draft, state: int, group: Any, names: list[str]
    ) -> dict[int, str]:
        """One group's covariances in one class, by their pairs' positions."""
        script = draft.script
        signed = any(names[pair] in self.priors for pair in group.own)
        script.explain(
            f"A covariance in the {STATES[state]} is uniform between the bounds that the "
            f"accuracies allow{', or from 0 if it is said to be positive' * signed}. It is added "
            "to the chance of two results that agree, and taken from that of two that differ."
        )
        overlap = any(len(table.pairs) > 1 for table in group.tables)
        values = {}
        reaches = []
        for pair in group.own:
            name = f"cov_{SHORT[state]}_{self.labels[pair]}"
            a, b = (self._accuracy(draft, state, test, overlap) for test in self.pairs[pair])
            most = script.let(f"{name}_most", f"min({a} * (1 - {b}), {b} * (1 - {a}))")
            least = script.let(f"{name}_least", f"-min({a} * {b}, (1 - {a}) * (1 - {b}))")
            lowest = "0" if names[pair] in self.priors else least
            place = script.sample(f"{name}_place", "Uniform(0, 1)")
            values[pair] = script.let(
                name + "_alone" * overlap, f"{lowest} + ({most} - {lowest}) * {place}"
            )
            reaches.append(f"max({values[pair]} / {most}, {values[pair]} / {least})")
        if not overlap:
            return values
        script.explain(
            "These pairs overlap, so their own bounds are not enough. The covariances are scaled "
            "together, so that no pattern of results can have a negative chance."
        )
        losses = [self._write_loss(draft, state, table, values) for table in group.tables]
        reach = script.let("reach", reduce("max({}, {})".format, reaches))
        worst = reduce("max({}, {})".format, losses)
        scaling = script.let("scaling", f"({reach} + 1e-12) / ({worst} + 1e-12)")
        return {
            pair: script.let(f"cov_{SHORT[state]}_{self.labels[pair]}", f"{scaling} * {value}")
            for pair, value in values.items()
        }

    def _accuracy(self, draft: Draft, state: int, test: int, divides: bool) -> str:
        """One that is known to be 1 is kept below it, where the script `divides` by the rest."""
        perfect = divides and self.every_test.fixed[1 - state, test] == 1
        return "0.999999999999" if perfect else draft.accuracy[state, test]

    def _write_loss(
        self, draft: Draft, state: int, table: JointTable, values: dict[int, str]
    ) -> str:
        """The greatest share of its chance under independence that a cell of a table loses."""
        script = draft.script
        cells = np.array(list(every_choice((0, 1), repeat=len(table.tests))))
        index = script.axis("m", "pattern", len(cells))
        z = {}
        for test, column in zip(table.tests, cells.T, strict=True):
            right = script.constant(f"{self.study.tests[test]}_is_right", column, index)
            accuracy = self._accuracy(draft, state, test, divides=True)
            formula = f"{right} / {accuracy} - (1 - {right}) / (1 - {accuracy})"
            z[test] = script.let(f"z_{self.study.tests[test]}", formula)
        gains = (
            product([values[pair], *map(z.__getitem__, self.pairs[pair])]) for pair in table.pairs
        )
        return f"largest({script.let('loss', f'-({total(gains)})')}, {index})"

    def write_chance(self, draft: Draft, state: int) -> str:
        """A pair adds its covariance where the two agree, and subtracts it where they differ."""
        factors = []
        for group in self.records:
            terms = [if_independent(draft, state, group.tests)]
            for pair in group.own if state in self.states else ():
                signs = [" - ".join(right_and_wrong(draft, state, k)) for k in self.pairs[pair]]
                others = if_independent(
                    draft, state, (k for k in group.tests if k not in self.pairs[pair])
                )
                terms.append(product([self._covariance[state, pair], *signs, others]))
            factors.append(draft.script.let(f"linked_if_{STATES[state]}", total(terms)))
        return product(factors)


block = CovaryingText
