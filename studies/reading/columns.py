"""The columns of a file or DataFrame: finding one, its text, and what is missing in it."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, listing, unknown
from ..labels import Labels, labels_as_flags
from ..limits import check_limit
from ..options import Names, as_choice, as_flag, as_names
from ..study import MISSING, Array
from .cell_errors import is_cell_error
from .coding import (
    BLANKS,
    code,
    label_meaning,
    missing_codes,
)
from .files import Grid, cell_text, fold, read_file
from .numbers import as_written


@dataclass(eq=False)
class SharedFile:
    """A file that is opened once for several studies, and that learns which columns they use.

    Attributes
    ----------
    path, name
        Where it lies, and what the studies call it.
    grid
        Its cells, once a study has been read from it.
    used
        The positions of the columns that any of the studies took.
    """

    path: Path
    name: str
    grid: Grid | None = None
    used: set[int] = field(default_factory=set)


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | SharedFile


class Decoding(TypedDict, total=False):
    """Keywords that say how a file is written."""

    positive: Names | None
    negative: Names | None
    missing: Names | Mapping[str, object] | None
    sheet: str | None
    header_row: int | None
    encoding: str | None
    decimal: str | None


class Reading(Decoding, total=False):
    """Keywords that every design accepts for reading its input."""

    labels: Labels | None


def refuse_others(given: Mapping[str, object], accepted: type) -> None:
    """Raise Python's own error for a keyword that is not one of `accepted`."""
    for keyword in given.keys() - accepted.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{keyword}'")


def _told_apart(headers: list[str]) -> list[str]:
    """The headers, of which those that stand twice are numbered, as in "ELISA (2)"."""
    times = Counter(headers)
    seen = Counter[str]()
    names = []
    for header in headers:
        seen[header] += 1
        names.append(f"{header} ({seen[header]})" if times[header] > 1 else header)
    return names


class Columns:
    """Input rows, with a record of how they were read and of what was left out.

    With `optional`, the `wanted` columns only help to find the header, and may be absent.
    """

    def __init__(
        self, source: Source, wanted: Sequence[str], reading: Reading, optional: bool = False
    ) -> None:
        refuse_others(reading, Reading)
        if isinstance(source, pd.DataFrame):
            file = SharedFile(Path(), "DataFrame", Grid(source))
        elif isinstance(source, SharedFile):
            file = source
        else:
            file = SharedFile(Path(source), os.fspath(source))
        sheet, encoding = reading.get("sheet"), reading.get("encoding")
        grid = file.grid or read_file(file.path, wanted, sheet, encoding, reading.get("header_row"))
        check_limit("rows", len(grid.cells))
        self.source = file.name
        is_frame = isinstance(source, pd.DataFrame)
        self.index = grid.cells.index if is_frame else pd.RangeIndex(len(grid.cells))
        self._file = file
        self._grid = grid
        self._in_formulas = set[int]()
        self._positive = {code(word) for word in as_names(reading.get("positive"))}
        self._negative = {code(word) for word in as_names(reading.get("negative"))}
        self._decimal = reading.get("decimal")
        if self._decimal is not None:
            as_choice(self._decimal, "--decimal", (".", ","))
        # A header that wraps within its cell is one line of words.
        self.headers = [re.sub(r"\s*[\r\n]\s*", " ", cell_text(h)) for h in grid.cells.columns]
        self.rows = grid.cells.index
        self.coding = list(grid.remarks)
        self.warnings: list[Notice] = list(grid.warnings)
        self._folded = [fold(header) for header in self.headers]
        self.names = _told_apart(self.headers)
        self._missing, by_column = missing_codes(reading.get("missing"), self)
        self.codes: list[tuple[str, ...]] = []
        self._of_units = set[int]()
        self._of_results = set[int]()
        if optional:
            wanted = [name for name in wanted if self.holds(name)]
            by_column = {name: codes for name, codes in by_column.items() if name in self}
        self._own_missing = {self.position(name): codes for name, codes in by_column.items()}
        named = [tuple(map(self.position, self.parts(name))) for name in wanted]
        self._wanted = [position for positions in named for position in positions]
        for name, positions in zip(wanted, named, strict=True):
            if named.count(positions) > 1:
                raise InputError(f"Column '{name}' is named twice in the options.")
        if not len(self.rows):
            raise InputError("The input has a header but no rows.")

    def __contains__(self, name: object) -> bool:
        return fold(name) in self._folded or name in self.names

    def holds(self, name: str) -> bool:
        """Whether it has a column, or all those of an ID such as region:herd."""
        return all(part in self for part in self.parts(name))

    @property
    def as_read(self) -> pd.DataFrame:
        """Every row and column."""
        return self._grid.cells.set_axis(self.index)

    def parts(self, name: str) -> list[str]:
        """The columns that make up an ID such as region:herd. A header may hold a colon itself."""
        return [name] if name in self else [part.strip() for part in name.split(":")]

    def unused(self) -> list[str]:
        """The headers that no option has named, but for any that stands twice."""
        return [
            header
            for position, header in enumerate(self.headers)
            if position not in self._wanted and self.headers.count(header) == 1
        ]

    def position(self, name: str) -> int:
        """Find a column: by its exact header, or else ignoring case, accents and spaces."""
        for key, headers in ((name, self.names), (name, self.headers), (fold(name), self._folded)):
            if headers.count(key) == 1:
                return headers.index(key)
            if key in headers:
                alike = [f"'{self.names[n]}'" for n, one in enumerate(headers) if one == key]
                raise InputError(
                    f"More than one column is called '{name}'. Say which: {listing(alike)}."
                )
        raise unknown("column", name, self.headers)

    def want(self, name: str, advice: str) -> None:
        """Name a further column, with advice in case there is none."""
        try:
            position = self.position(name)
        except InputError as error:
            raise InputError(f"{error} {advice}") from None
        if position in self._wanted:
            raise InputError(f"Column '{name}' is named twice in the options.")
        self._wanted.append(position)

    def name_results(self, *names: str | None) -> None:
        """Say which columns hold what the model explains. None may serve as a group or an ID."""
        for name in filter(None, names):
            self._of_results.add(self.position(name))
            if self._wanted.count(self.position(name)) > 1:
                self.refuse_results(name, "part of an ID or a group")

    def refuse_results(self, name: str, role: str) -> None:
        """Refuse a column of results in another `role`."""
        for part in self.parts(name):
            if part in self and self.position(part) in self._of_results:
                error = InputError(
                    f"Column '{part}' holds results that the model explains, so it cannot also be "
                    f"{role}. Give it one role."
                )
                error.column = part
                raise error

    def name_covariate(self, name: str) -> None:
        """Say that a formula names a column, or joins several."""
        self.refuse_results(name, "a group or a covariate")
        self._in_formulas.update(self.position(part) for part in self.parts(name) if part in self)

    def was_wanted(self, name: str) -> bool:
        """Whether an option names this column."""
        return self.position(name) in self._wanted

    def column(self, name: str) -> pd.Series:
        """A column as it was written."""
        column = self._grid.cells.iloc[:, self.position(name)]
        if pd.api.types.is_float_dtype(column):
            return pd.Series(as_written(column.to_numpy(float, na_value=np.nan)), column.index)
        return column

    def refuse(self, name: str, where: Array, problem: str) -> None:
        """Raise for the first row in `where`, naming row, column and value."""
        if where.any():
            first = int(np.argmax(where))
            value = cell_text(self.column(name).iloc[first])
            error = InputError(f"Row {self.rows[first]}, column '{name}': '{value}' {problem}")
            error.column = name
            raise error

    def drop(self, where: Array, reason: str) -> None:
        """Warn of rows that the fit leaves out."""
        if where.any():
            message = f"{where.sum():,} of {len(where):,} rows were left out {reason}: "
            self.warnings.append(
                Notice("dropped-rows", f"{message}row {listing(self.rows[where])}.")
            )

    def _warn(self, notice: Notice) -> None:
        if notice not in self.warnings:
            self.warnings.append(notice)

    def value_labels(self, name: str) -> dict[str, str]:
        """The file's own label for each stored value of a column."""
        labels = self._grid.value_labels.get(self.position(name), {})
        return {code(cell_text(value)): cell_text(label) for value, label in labels.items()}

    def _codes(self, name: str) -> set[str]:
        """What means missing in a column, besides a blank."""
        codes = self._missing | self._own_missing.get(self.position(name), set())
        labels = self.value_labels(name).items()
        return codes | {
            v for v, text in labels if label_meaning(text) == MISSING or code(text) in codes
        }

    def _texts(self, name: str) -> tuple[Array, list[str]]:
        """Each row's position in the list of distinct texts, of which the last is blank."""
        positions, values = pd.factorize(self.column(name))
        texts = [*map(cell_text, values.tolist()), ""]
        if faulty := [n for n, t in enumerate(texts) if t[:1] == "#" and is_cell_error(t)]:
            self.refuse(
                name,
                np.isin(positions, [n for n in faulty if code(texts[n]) not in self._codes(name)]),
                "is a spreadsheet error, not a value. Correct or recalculate the sheet and save "
                "it again; if it means no value, list it in --missing.",
            )
        return positions, texts

    def distinct(self, name: str, blanks: frozenset[str] = BLANKS) -> tuple[Array, list[str]]:
        """Each row's position in the list of distinct texts; a missing value is ''."""
        positions, texts = self._texts(name)
        missing = blanks | self._codes(name)
        # Only short texts can be codes, and skipping the rest keeps a million values quick.
        longest = max(map(len, missing)) + 8
        return positions, ["" if len(t) <= longest and code(t) in missing else t for t in texts]

    def labels(self, name: str, blanks: frozenset[str] = BLANKS) -> Array:
        """Text as written, so that IDs keep their leading zeros."""
        positions, texts = self.distinct(name, blanks)
        return np.asarray(np.array(texts, dtype=object)[positions])

    def provenance(self, options: dict[str, Any]) -> dict[str, Any]:
        """The fields of `Study` that record how it was read."""
        self._file.grid = self._grid
        self._file.used.update(self._wanted, self._in_formulas, self._own_missing)
        flags = {key: as_flag(value) for key, value in options.items() if value is not None}
        if "labels" in flags:
            flags["labels"] = labels_as_flags(options["labels"])
        return {
            "source": self.source,
            "options": flags,
            "coding": tuple(self.coding),
            "warnings": tuple(self.warnings),
            "rows_read": len(self.rows),
            "codes": tuple(self.codes),
        }


def read_table(
    data: Source,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """A file's rows as every design finds them, before any value is given a meaning.

    Parameters
    ----------
    data
        The path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    sheet, encoding
        The sheet of a spreadsheet, and the text's encoding where it cannot be detected.
    header_row
        The number of the row that holds the headers, where it cannot be detected.

    Returns
    -------
    The cells as text under their headers, indexed by the row numbers that messages give.
    """
    columns = Columns(data, [], {"sheet": sheet, "encoding": encoding, "header_row": header_row})
    return (
        columns.as_read.astype(object)
        .map(cell_text)
        .set_axis(columns.headers, axis=1)
        .set_axis(columns.rows)
    )
