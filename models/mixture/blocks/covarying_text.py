"""The priors of the block `covarying` in words, and the block in a script."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import product as every_choice
from typing import Any

import numpy as np

from ....studies.errors import InputError
from ....studies.mixture.dependence import ADDITIVE, JointTable
from ....studies.study import Array
from ...priors import Priors, Stated, Target
from ...priors.distributions import FLAT, POSITIVE
from ...regression_text import word_for
from ...scripts.expressions import at, product, total
from ...scripts.script import Script
from ..accuracy_text import SHORT
from ..part_text import STATES, Draft, Request
from .binary_text import BinaryText, if_independent, right_and_wrong


class CovaryingText(BinaryText):
    """Each record is one set of linked tests.

    Attributes
    ----------
    groups
        The labels of those that have covariances of their own, or else None alone.
    names, positive : (class, group and pair), flattened
        The covariances' names, and a mask of those that are said to be positive.
    flat
        Whether their prior is flat.
    """

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        self.pairs = self.record.pairs
        self.states = self.record.states
        self.groups = self.study.covariance_labels
        self.names = self.study.pair_names("covariance")
        self.labels = [self.study.joined(pair) for pair in self.pairs]
        self.positive = np.array([self.priors.get(name) == POSITIVE for name in self.names])
        self.flat = self.priors.get(self.names[0]) == FLAT

    def prior_targets(self) -> list[Target]:
        aliases = [
            (f"covariance[{label}]", f"covariance[{label}|{state}]")
            for state, _, label in every_choice(self.states, self.groups, self.labels)
        ]
        return [
            Target(name, "covariance", "covariance", aliases=others)
            for name, others in zip(self.names, aliases, strict=True)
        ]

    def reconciled(self, chosen: Stated, named: Priors) -> Stated:
        if len({chosen.get(name) == FLAT for name in self.names}) > 1:
            raise InputError(
                "A flat prior is one density over all the covariances together. Give it to all of "
                "them, as in covariance=flat."
            )
        return chosen

    def default_priors(self) -> dict[str, str]:
        between = "uniform between the bounds that the accuracies allow"
        return self.priors.for_the_rest("covariance", self.names, between)

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        shape = len(self.states), len(self.groups), len(self.pairs)
        names = np.reshape(self.names, shape)
        terms = np.reshape(self.study.pair_names("covariance_term"), shape)
        positive = self.positive.reshape(shape)
        found: dict[tuple[int, int], list[str]] = {}
        for (n, group), record in every_choice(np.ndindex(shape[:2]), self.records):
            state = self.states[n]
            for pair, covariance in self._write_linked(
                draft, state, group, record, positive[n, group]
            ).items():
                found.setdefault((state, pair), []).append(covariance)
                script.report(covariance, names[n, group, pair])
                if record.form == ADDITIVE:
                    term = f"{covariance} / {self.study.cells_for_a_term}"
                    name = f"{self._stem(state, group, pair)}_term"
                    script.report(script.let(name, term), terms[n, group, pair])
        self._covariance = {key: by_group[0] for key, by_group in found.items()}
        if groups := self.study.covariance_groups:
            owner = self.record.group[draft.patterns]
            index, code = script.groups(word_for(groups), groups.groups, owner, draft.subject)
            for (state, pair), by_group in found.items():
                stacked = script.stack(f"cov_{SHORT[state]}_{self.labels[pair]}", index, by_group)
                self._covariance[state, pair] = at(stacked, {index: code})

    def _stem(self, state: int, group: int, pair: int) -> str:
        return "_".join(filter(None, ["cov", SHORT[state], self.labels[pair], self.groups[group]]))

    def _write_linked(
        self, draft: Draft, state: int, group: int, record: Any, positive: Array
    ) -> dict[int, str]:
        """Some linked tests' covariances in one class and group, by their pairs' positions."""
        script = draft.script
        signed = ", or from 0 if it is said to be positive" if positive.any() else ""
        script.explain(
            f"A covariance in the {STATES[state]} is uniform between the bounds that the "
            f"accuracies allow{signed}. It is "
            "added to the chance of two results that agree, and taken from that of two that differ."
        )
        overlap = any(len(table.pairs) > 1 for table in record.tables)
        right = {k: self._accuracy(draft, state, group, k, overlap) for k in record.tests}
        values, reaches, widths = {}, [], []
        for pair in record.own:
            name = self._stem(state, group, pair)
            a, b = (right[test] for test in self.pairs[pair])
            room = product(
                f"2 * min({right[k]}, 1 - {right[k]})" for k in self._evened(record.tests, pair)
            )
            most = script.let(f"{name}_most", f"{room} * min({a} * (1 - {b}), {b} * (1 - {a}))")
            least = script.let(
                f"{name}_least", f"-({room} * min({a} * {b}, (1 - {a}) * (1 - {b})))"
            )
            lowest = "0" if positive[pair] else least
            place = script.sample(f"{name}_place", "Uniform(0, 1)")
            values[pair] = script.let(
                name + "_alone" * overlap, f"{lowest} + ({most} - {lowest}) * {place}"
            )
            reaches.append(f"max({values[pair]} / {most}, {values[pair]} / {least})")
            widths.append(f"{most} - {lowest}")
        scaling = "1"
        if overlap:
            script.explain(
                "These pairs overlap, so their own bounds are not enough. The covariances are "
                "scaled together, so that no pattern of results can have a negative chance."
            )
            losses = [self._write_loss(script, table, right, values) for table in record.tables]
            reach = script.let("reach", reduce("max({}, {})".format, reaches))
            worst = reduce("max({}, {})".format, losses)
            scaling = script.let("scaling", f"({reach} + 1e-12) / ({worst} + 1e-12)")
            values = {
                pair: script.let(self._stem(state, group, pair), f"{scaling} * {value}")
                for pair, value in values.items()
            }
        if self.flat:
            script.explain("This Jacobian makes the prior flat over the covariances themselves.")
            script.add("flat", total(f"log({scaling} * ({width}) + 1e-300)" for width in widths))
        return values

    def _evened(self, tests: Sequence[int], pair: int) -> list[int]:
        """The other tests, if an additive term is shared evenly among their results."""
        others = [k for k in tests if k not in self.pairs[pair]]
        return others if self.record.form == ADDITIVE else []

    def _accuracy(self, draft: Draft, state: int, group: int, test: int, divides: bool) -> str:
        """One that is known to be 1 is kept below it, where the script `divides` by the rest."""
        if divides and self.every_test.fixed[1 - state, test] == 1:
            return "0.999999999999"
        row = int(np.argmax(draft.patterns == self.record.like[group]))
        return at(draft.accuracy[state, test], {draft.subject: row})

    def _write_loss(
        self, script: Script, table: JointTable, accuracy: dict[int, str], values: dict[int, str]
    ) -> str:
        """The greatest share of its chance under independence that a cell of a table loses."""
        cells = np.array(list(every_choice((0, 1), repeat=len(table.tests))))
        index = script.axis("m", "pattern", len(cells))
        z, evened = {}, {}
        for test, column in zip(table.tests, cells.T, strict=True):
            name = self.study.tests[test]
            right = script.constant(f"{name}_is_right", column, index)
            z[test] = script.let(
                f"z_{name}", f"{right} / {accuracy[test]} - (1 - {right}) / (1 - {accuracy[test]})"
            )
            evened[test] = f"{z[test]} * ({right} - 0.5)"
        gains = (
            product(
                [
                    values[pair],
                    *(z[k] for k in self.pairs[pair]),
                    *(evened[k] for k in self._evened(table.tests, pair)),
                ]
            )
            for pair in table.pairs
        )
        return f"largest({script.let('loss', f'-({total(gains)})')}, {index})"

    def write_chance(self, draft: Draft, state: int) -> str:
        """A pair adds its covariance where the two agree, and subtracts it where they differ."""
        factors = []
        for record in self.records:
            terms = [if_independent(draft, state, record.tests)]
            for pair in record.own if state in self.states else ():
                signs = [" - ".join(right_and_wrong(draft, state, k)) for k in self.pairs[pair]]
                halves = dict.fromkeys(
                    [(state, k) for k in self._evened(record.tests, pair)], "0.5"
                )
                others = if_independent(
                    replace(draft, accuracy=draft.accuracy | halves),
                    state,
                    (k for k in record.tests if k not in self.pairs[pair]),
                )
                terms.append(product([self._covariance[state, pair], *signs, others]))
            factors.append(draft.script.let(f"linked_if_{STATES[state]}", total(terms)))
        return product(factors)


block = CovaryingText
