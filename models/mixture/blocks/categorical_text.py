"""The priors of the block `categorical` in words, and the block in a script."""

from typing import Any

import numpy as np

from ....studies.study import Array
from ...priors import Priors, Stated, Target
from ...priors.reading import targets, with_entries
from ...scripts.expressions import at
from ...scripts.ratings import write_ratings
from ...scripts.script import Script
from ..confusion_text import (
    Grid,
    accuracy_names,
    has_raters,
    raters_in_words,
    row_targets,
    write_matrices,
)
from ..part_text import BlockText, Draft, Request


class RatingsText(BlockText):
    """A cell is one category of one test."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        self.results = self.record.results

    def _rows(self) -> list[Target]:
        tests = range(len(self.study.tests))
        return [row for test in tests for row in row_targets(self.study, test)]

    def prior_targets(self) -> list[Target]:
        accuracies = targets(accuracy_names(self.study), "accuracy")
        return [*accuracies, *with_entries(self._rows())]

    def reconciled(self, chosen: Stated, named: Priors) -> Stated:
        for test, accuracy in enumerate(accuracy_names(self.study)):
            rows = with_entries(row_targets(self.study, test))
            chosen.yield_to([row.name for row in rows], [accuracy], named=named)
        return chosen

    def can_pool(self) -> bool:
        return has_raters(self.study)

    def default_priors(self) -> dict[str, str]:
        priors = self.priors
        rows = self._rows()
        if priors.among([row.name for row in rows]).all():
            return {}
        pooled = self.pooled
        words = raters_in_words(self.study) if pooled else "uniform Dirichlet"
        if priors.name_any(accuracy_names(self.study)):
            words += ", then shifted to any accuracy that has a prior"
        return {f"each {'other ' * priors.name_any_row(rows)}row of each confusion matrix": words}

    def write_rows(self, script: Script, patterns: Array) -> str:
        owner, cell = self.results.of(patterns)
        self._ratings = write_ratings(script, owner, cell, len(patterns))
        return self._ratings.subject

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        study = self.study
        test = self.results.test
        used, place = np.unique(study.cell_label, return_inverse=True)
        state = draft.named["class"]
        rater = script.axis("j", "rater", study.tests)
        result = script.axis("k", "rating", [study.labels[label] for label in used])
        offered = np.zeros(script.shape([rater, result]))
        offered[test, place] = 1
        mask = "1" if offered.all() else script.constant("offered", offered, rater, result)
        is_right = script.constant("is_right", np.eye(study.classes, len(used)), state, result)
        self.grid = Grid(state, rater, result, place, mask, is_right)
        self.matrix = write_matrices(
            script, study, self.priors, self.grid, draft.named["prevalence"]
        )

        script.explain("Ratings are independent given the class.")
        row, cell, rated = self._ratings.row, self._ratings.cell, self._ratings.rated
        codes = {
            rater: script.codes(rater, test[cell], row),
            result: script.codes(result, place[cell], row),
        }
        each = script.let("log_rating", f"{rated} * log({at(self.matrix, codes)})")
        self._log_chance = script.total("log_given_class", each, draft.subject)

    def write_chance(self, draft: Draft, state: Any) -> str:
        return f"exp({at(self._log_chance, {self.grid.state: state})})"

    def write_summaries(self, draft: Draft) -> None:
        script = draft.script
        study = self.study
        state, rater, result, place, offered, is_right = self.grid
        if study.named:
            script.explain("Each rater's chance of a right result.")
            right = script.let("class_accuracy", f"sum({self.matrix} * {is_right}, {result})")
            accuracy = script.let(
                "accuracy", f"sum({draft.named['prevalence']} * {right}, {state})"
            )
            script.report(accuracy, "accuracy[", rater, "]")
        if study.named and (study.crowd or offered != "1"):
            return
        if offered == "1":
            script.report(self.matrix, "p_result[", rater, "=", result, "|", state, "]")
            return
        for test, category, k in zip(self.results.test, self.results.category, place, strict=True):
            name = f"p_result[{study.tests[test]}={study.categories[test][category]}|"
            script.report(at(self.matrix, {rater: test, result: k}), name, state, "]")


block = RatingsText
