"""A long table, seen as one row for each subject."""

from copy import copy

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, listing
from ..study import Array
from .coding import code
from .table import Table


class BySubject(Table):
    """Reading a column refuses one that changes within a subject. A blank is no change."""

    # What its rows are, which is also the flag that names their column.
    unit = "subject"

    def __init__(self, long: Table, subject: str) -> None:
        vars(self).update(vars(long))  # The warnings and the coding stay shared.
        self._long = long
        self._subject = subject
        self._among: Array | None = None
        self.number, self.subjects = pd.factorize(long.identifiers(subject), sort=True)
        self._first = np.unique(self.number, return_index=True)[1]
        self.rows = long.rows[self._first]
        self.index = pd.RangeIndex(len(self._first))

    def among(self, rows: Array) -> "BySubject":
        """The same, but a column that changes within a subject is read from these long rows."""
        narrower = copy(self)
        narrower._among = rows
        return narrower

    def column(self, name: str) -> pd.Series:
        try:
            return self._constant(name, True)
        except InputError:
            if self._among is None:
                raise
        return self._constant(name, self._among)

    def _constant(self, name: str, among: Array | bool) -> pd.Series:
        long = self._long
        positions, texts = long.distinct(name)
        value = pd.factorize(
            np.array([code(t) if t[:1].isdigit() else t for t in texts], dtype=object)
        )[0]
        filled = np.flatnonzero(np.array([bool(text) for text in texts])[positions] & among)
        source = self._first.copy()
        source[self.number[filled[::-1]]] = filled[::-1]
        differs = value[positions[filled]] != value[positions[source[self.number[filled]]]]
        for row in filled[differs][:1]:
            earlier = source[self.number[row]]
            raise InputError(
                f"{self.unit.capitalize()} {self.subjects[self.number[row]]}, row "
                f"{long.rows[row]}: '{name}' is '{texts[positions[row]]}', but "
                f"'{texts[positions[earlier]]}' in row {long.rows[earlier]}. It must not change "
                f"within a {self.unit}. If IDs start again in each {name}, give --{self.unit} "
                f"{name}:{self._subject}."
            )
        return long.column(name).where(np.broadcast_to(among, len(positions))).iloc[source]

    def drop(self, where: Array, reason: str) -> None:
        if where.any():
            message = f"{where.sum():,} of {len(where):,} {self.unit}s were left out {reason}: "
            self.warnings.append(
                Notice("dropped-rows", f"{message}{listing(self.subjects[where])}.")
            )
