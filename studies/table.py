"""The one reader: columns of a file or DataFrame as results, numbers, counts or labels."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from .errors import InputError, Notice, listing, unknown
from .files import Grid, cell_text, fold, read_file
from .limits import check_limit
from .options import Names, as_choice, as_flag, as_names
from .study import MISSING, Array

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

BLANKS = {"", "na", "n/a", ".", "nan", "#n/a", "<na>"}
POSITIVE = {"1", "true", "t", "pos", "positive", "+", "yes", "y"}
NEGATIVE = {"0", "false", "f", "neg", "negative", "-", "no", "n"}
MAYBE_THOUSANDS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


class Reading(TypedDict, total=False):
    """Keywords that every design accepts for reading its input."""

    positive: Names | None
    missing: Names | None
    sheet: str | None
    encoding: str | None
    decimal: str | None


def code(text: str) -> str:
    """The spelling by which codes are matched: `1.0`, `1,0` and `1` are the same."""
    word = text.casefold().replace("−", "-").replace("–", "-")
    return re.sub(r"^\+?(-?\d+)(?:[.,]0*|(?:[.,]0*)?e[+-]?0+)$", r"\1", word)


class Table:
    """Input rows. Each column that is read adds its coding to `coding`."""

    def __init__(self, source: Source, wanted: Sequence[str], reading: Reading) -> None:
        for keyword in reading.keys() - Reading.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument '{keyword}'")
        if isinstance(source, pd.DataFrame):
            grid, self.source, self.index = Grid(source), "DataFrame", source.index
        else:
            grid = read_file(Path(source), wanted, reading.get("sheet"), reading.get("encoding"))
            self.source, self.index = os.fspath(source), pd.RangeIndex(len(grid.cells))
        check_limit("rows", len(grid.cells))
        self._cells, self._delimiter = grid.cells, grid.delimiter
        self._positive = {code(word) for word in as_names(reading.get("positive"))}
        self._missing = BLANKS | {code(word) for word in as_names(reading.get("missing"))}
        self._decimal = reading.get("decimal")
        if self._decimal is not None:
            as_choice(self._decimal, "--decimal", (".", ","))
        self.headers = [cell_text(header) for header in grid.cells.columns]
        self.rows = grid.cells.index
        self.coding = list(grid.remarks)
        self.warnings: list[Notice] = []
        self._folded = [fold(header) for header in self.headers]
        positions = [self.position(name) for name in wanted]
        for name, position in zip(wanted, positions, strict=True):
            if positions.count(position) > 1:
                raise InputError(f"Column '{name}' is named twice in the options.")
        if not len(self.rows):
            raise InputError("The input has a header but no rows.")

    def __contains__(self, name: str) -> bool:
        return fold(name) in self._folded

    def position(self, name: str) -> int:
        """Find a column: by its exact header, or else ignoring case, accents and spaces."""
        for key, headers in ((name, self.headers), (fold(name), self._folded)):
            if headers.count(key) == 1:
                return headers.index(key)
            if key in headers:
                raise InputError(f"More than one column is called '{name}'. Rename one of them.")
        raise unknown("column", name, self.headers)

    def column(self, name: str) -> pd.Series:
        """A column as it came."""
        return self._cells.iloc[:, self.position(name)]

    def refuse(self, name: str, where: Array, problem: str) -> None:
        """Raise for the first row in `where`, naming row, column and value."""
        if where.any():
            first = int(np.argmax(where))
            value = cell_text(self.column(name).iloc[first])
            raise InputError(f"Row {self.rows[first]}, column '{name}': '{value}' {problem}")

    def drop(self, where: Array, reason: str) -> None:
        """Warn of rows that the fit leaves out."""
        if where.any():
            message = f"{where.sum():,} of {len(where):,} rows left out, {reason}: "
            self.warnings.append(
                Notice("dropped-rows", f"{message}row {listing(self.rows[where])}.")
            )

    def distinct(self, name: str) -> tuple[Array, list[str]]:
        """Each row's position in the list of distinct texts; a missing value is ''."""
        positions, values = pd.factorize(self.column(name))
        texts = [cell_text(value) for value in values.tolist()]
        # Only short texts can be codes, and skipping the rest keeps a million IDs quick.
        longest = max(map(len, self._missing)) + 8
        texts = ["" if len(t) <= longest and code(t) in self._missing else t for t in texts]
        return positions, [*texts, ""]

    def labels(self, name: str) -> Array:
        """Text as written, so that IDs keep their leading zeros."""
        positions, texts = self.distinct(name)
        return np.asarray(np.array(texts, dtype=object)[positions])

    def identifiers(self, name: str) -> Array:
        """Labels that every row must have. Codes listed in `missing`, such as 99, are IDs here."""
        positions, values = pd.factorize(self.column(name))
        texts = [*map(cell_text, values.tolist()), ""]
        blank = np.array([text.casefold() in BLANKS for text in texts])
        self.refuse(name, blank[positions], "is blank or missing, but every row needs this label.")
        return np.asarray(np.array(texts, dtype=object)[positions])

    def results(self, names: Sequence[str]) -> Array:
        """Binary columns as 1, 0 or MISSING, with shape (row, column)."""
        columns = [self.distinct(name) for name in names]
        seen = pd.Series([code(text) for _, texts in columns for text in texts], dtype=object)
        meaning = self._binary_coding([word for word in seen.value_counts().index if word])
        values = np.empty((len(self.rows), len(names)), dtype=np.int8)
        for j, (name, (positions, texts)) in enumerate(zip(names, columns, strict=True)):
            words = [code(text) for text in texts]
            values[:, j] = np.array([meaning.get(word, -2) for word in words])[positions]
            if "+" not in words and (NEGATIVE - {"-"}).intersection(words):
                self.refuse(
                    name,
                    (np.array(words) == "-")[positions],
                    "could mean negative or no result. List it in --missing, or recode it.",
                )
            self.refuse(
                name,
                values[:, j] == -2,
                "is not a known result. If it means no result, list it in --missing; "
                "if it means positive, in --positive.",
            )
        used = {
            value: listing(sorted(word for word in set(seen) if meaning.get(word) == value))
            or "(none)"
            for value in (0, 1)
        }
        extra = "".join(f", {word}" for word in sorted(self._missing - BLANKS))
        self.coding.append(f"Positive: {used[1]}. Negative: {used[0]}. Missing: blank, NA{extra}.")
        return values

    def _binary_coding(self, seen: list[str]) -> dict[str, int]:
        if not self._positive and "2" in seen and set(seen) <= {"1", "2"}:
            raise InputError(
                "Results are coded 1 and 2, and either could mean positive. "
                "Say which with --positive 1 or --positive 2."
            )
        meaning = {"": MISSING} | dict.fromkeys(POSITIVE, 1) | dict.fromkeys(NEGATIVE, 0)
        if not self._positive:
            return meaning
        if not self._positive & set(seen):
            raise InputError(
                f"--positive {listing(self._positive)} matches no result. Found: {listing(seen)}."
            )
        meaning |= dict.fromkeys(self._positive, 1)
        others = [word for word in seen if word not in self._positive]
        if len(others) == 1:
            meaning[others[0]] = 0
        elif not any(meaning.get(word) == 0 for word in others) and others:
            raise InputError(
                f"Besides the positive code, the results hold {listing(sorted(others))}. Only one "
                "can mean negative: list the rest in --missing or --positive."
            )
        return meaning

    def numbers(self, name: str, *, whole: bool = False) -> Array:
        """A numeric column, NaN where missing."""
        values, unreadable = self.try_numbers(name, whole=whole)
        self.refuse(
            name, unreadable, "is not a number. If it means no value, list it in --missing."
        )
        return values

    def try_numbers(self, name: str, *, whole: bool = False) -> tuple[Array, Array]:
        """A column as numbers, and a mask of the rows that hold something else."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
            codes = pd.to_numeric(pd.Series(list(self._missing)), errors="coerce").to_numpy(float)
            values[np.isin(values, codes)] = np.nan
            return values, np.isinf(values)
        positions, texts = self.distinct(name)
        words = pd.Series(texts, dtype="string").str.replace("−", "-")
        words = words.str.replace("(?<=\\d)[ '\u2019\u00a0\u202f](?=\\d{3})", "", regex=True)
        if self._delimiter or words.str.contains(",").any():
            mark = self._decimal or self._decimal_mark(name, words, positions, whole)
            other = "," if mark == "." else "."
            grouped = words.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*)?")
            words = words.where(~grouped, words.str.replace(other, ""))
            words = words.str.replace(other, "?").str.replace(mark, ".")
        parsed = pd.to_numeric(words, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        unreadable = ~np.isfinite(parsed) & (words != "").to_numpy(dtype=bool)
        return parsed[positions], unreadable[positions]

    def _decimal_mark(self, name: str, words: pd.Series, positions: Array, whole: bool) -> str:
        """Decide from the values that settle it; 1,250 alone could be either."""
        unclear = words.str.fullmatch(MAYBE_THOUSANDS).to_numpy(dtype=bool)
        clear = words[~unclear]
        for mark, other in (".,", ",."):
            as_decimal = clear.str.fullmatch(rf"[+-]?[\d{other}]*[{mark}]\d+([eE][+-]?\d+)?")
            grouped = clear.str.fullmatch(rf"[+-]?\d{{1,3}}([{other}]\d{{3}}){{2,}}")
            if as_decimal.any() or grouped.any():
                return mark
        if not unclear.any():
            return "."
        mark = "," if words[unclear].str.contains(",").any() else "."
        usual = mark == ("," if self._delimiter == ";" else ".")
        among_hundreds = clear.str.fullmatch(r"\d{3}").any()
        if whole or (mark == "," and not usual) or (among_hundreds and self._delimiter != ","):
            self.refuse(
                name,
                unclear[positions],
                "could be a decimal or a number in the thousands. "
                "Name the decimal mark with --decimal . or --decimal ,",
            )
        return mark

    def counts(self, name: str | None) -> Array:
        """How many subjects each row stands for."""
        if name is None:
            return np.ones(len(self.rows))
        counts = self.numbers(name, whole=True)
        improper = np.isnan(counts) | (counts < 0) | (counts != np.round(counts))
        self.refuse(name, improper, "is not a count: a whole number, 0 or more.")
        check_limit("subjects", counts.sum())
        if not counts.any():
            raise InputError(f"Every count in column '{name}' is 0.")
        return counts

    def provenance(self, options: dict[str, Any]) -> dict[str, Any]:
        """The fields of `Study` that record how it was read."""
        return {
            "source": self.source,
            "options": {key: as_flag(value) for key, value in options.items() if value is not None},
            "coding": tuple(self.coding),
            "warnings": tuple(self.warnings),
            "rows_read": len(self.rows),
        }
