"""Ratings as people lay them out: a column per rater, or a row per rating."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, Notice, listing
from ...limits import check_limit
from ...options import as_choice
from ...reading.duplicates import copies
from ...reading.ordering import naturally, numbered
from ...reading.table import Table
from ...reading.unused import forgotten_count, reused_ids
from ...study import MISSING, Array
from .study import EFFECTS, arrange


@dataclass(frozen=True)
class Layout:
    """Wide or long input, seen as a (row, column) block of ratings."""

    columns: tuple[str, ...]
    subject: Array  # (row,)
    rater: Array  # (row, column): the rater's label
    rows: pd.DataFrame  # one per subject
    id_column: str | None

    @staticmethod
    def wanted(
        wide: tuple[str, ...], subject: str | None, rater: str | None, rating: str | None
    ) -> list[str]:
        """The columns that the options name, once they are known to describe one layout."""
        if rater is None and rating is None and wide:
            return [*wide, *filter(None, [subject])]
        if subject and rater and rating and not wide:
            return [rating, subject, rater]
        raise InputError(
            "Give --raters for a column per rater, or else --subject, --rater and --rating for "
            "a row per rating."
        )

    @classmethod
    def read(
        cls,
        table: Table,
        wide: tuple[str, ...],
        subject: str | None,
        rater: str | None,
        rating: str | None,
    ) -> "Layout":
        """Rows with the same subject ID are the same subject, in either layout."""
        table.name_results(*wide, rating)
        number = np.arange(len(table.rows))
        rows = pd.DataFrame(index=table.index)
        if subject:
            number, labels = pd.factorize(table.identifiers(subject))
            rows = pd.DataFrame({"subject": labels})
        if rater and rating:
            return cls(
                (rating,), number, table.identifiers(rater, named=True)[:, None], rows, subject
            )
        names = np.array(wide, dtype=object)
        return cls(wide, number, np.broadcast_to(names, (len(number), len(wide))), rows, subject)

    def without_copies(self, table: Table, ratings: Array, duplicates: str | None) -> Array:
        """The ratings (row, column), once the rows have been checked for what they stand for."""
        if self.id_column is None:
            if duplicates:
                raise InputError("--duplicates needs --subject.")
            table.warnings += forgotten_count(table, ratings, takes_count=False)
            return ratings
        row, column = np.nonzero(ratings != MISSING)
        rater, names = numbered(self.rater[row, column])
        copied = copies(
            table, duplicates, row, self.subject[row], rater, ratings[row, column], names
        )
        kept = ratings.copy()
        kept[row[copied], column[copied]] = MISSING
        given = kept != MISSING
        mean = (kept * given).sum(axis=1) / given.sum(axis=1).clip(1)
        reused_ids(table, "subject", self.id_column, self.subject, mean, given.any(axis=1))
        return kept

    def fields(
        self,
        table: Table,
        category: Array,
        basis: Array,
        expert_calls: Array,
        experts: tuple[str, ...] = (),
    ) -> dict[str, Any]:
        """The data fields of `Crossed`, from a (row, column) block of categories."""
        row, column = np.nonzero(category != MISSING)
        rater, raters = numbered(self.rater[row, column])
        check_limit("raters", len(raters))
        if len(raters) < 2:
            raise InputError(f"At least two raters must have ratings; found {len(raters)}.")
        silent = naturally(set(pd.unique(self.rater.ravel())) - set(raters) - set(experts))
        if silent:
            message = f"These raters have no ratings, and were left out: {listing(silent)}."
            table.warnings.append(Notice("dropped-raters", message))
        arrays, pattern = arrange(
            self.subject[row], rater, category[row, column], basis[row, 1:], expert_calls
        )
        return arrays | {"raters": tuple(raters), "rows": self.rows.assign(pattern=pattern)}


def effect_options(subject_effect: str, rater_effect: str) -> dict[str, Any]:
    """The two effect distributions, checked."""
    return {
        "subject_effect": as_choice(subject_effect, "--subject-effect", EFFECTS),
        "rater_effect": as_choice(rater_effect, "--rater-effect", EFFECTS),
    }
