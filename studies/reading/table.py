"""What a column means: groups, IDs, results, numbers or counts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, Option, listing
from ..limits import check_limit
from ..study import MISSING, Array
from .coding import (
    BLANKS,
    NO_SIGNAL,
    SIDES,
    UNKNOWN,
    binary_coding,
    code,
    doubtful_words,
    label_meaning,
)
from .columns import Columns
from .numbers import ROUNDING, as_written, decimal_mark, with_decimal_points

SIDE_OF = {"<": -1, "≤": -1, ">": 1, "≥": 1}
# What may stand before a measurement: a comparison, and the 1: or 1/ of a dilution.
PREFIX = r"^(?:[<>≤≥]=?\s*)?(?:1\s*[:/]\s*)?(?=[-+.,\d])"


class Readings(NamedTuple):
    """A column of an assay's results.

    Attributes
    ----------
    numbers : (row,)
        NaN where there is none.
    sides : (row,)
        -1 for <5, 1 for >5000, and else 0.
    strict : (row,)
        A mask of those written with < or >, and not with ≤ or ≥.
    undetected : (row,)
        A mask of those that say that there was no signal.
    """

    numbers: Array
    sides: Array
    strict: Array
    undetected: Array


class Table(Columns):
    """The one reader. Each column that is read adds its coding to `coding`."""

    def levels(self, name: str) -> Array:
        """A factor's labels, '' where missing. NA may be the name of a group."""
        if self.is_joined(name):
            parts = [self.levels(part) for part in self.parts(name)]
            return np.where(np.any([part == "" for part in parts], axis=0), "", _joined(parts))
        positions, texts = self._texts(name)
        named = "NA" in texts and "na" not in self._codes(name) and self._na_is_a_label(name)
        labels = self.labels(name, BLANKS - {"na"} if named else BLANKS)
        for word in self._missing.intersection(map(code, texts)):
            self._warn_of_code(name, word, sum(code(texts[n]) == word for n in positions))
        self._warn_of_lookalikes(name, set(labels))
        return labels

    def is_joined(self, name: str) -> bool:
        """Whether a name stands for several of its columns, as author:year does."""
        return name not in self and self.holds(name)

    def _na_is_a_label(self, name: str) -> bool:
        """It is among other short capitals, or as common as a group and nowhere else in use."""
        if self.position(name) in self._own_missing:
            return self._own_missing[self.position(name)] == set()
        positions, texts = self._texts(name)
        sizes = pd.Series(np.bincount(positions % len(texts), minlength=len(texts)), texts)
        others = sizes[[text.casefold() not in BLANKS for text in texts]]
        holders = self._grid.cells.astype(object).isin(["NA"]).any().sum()
        alike = all(re.fullmatch("[A-Z]{2,3}", text) for text in others.index)
        named = alike or (holders <= 1 and 2 * sizes["NA"].sum() >= others.min())
        message = f"NA in column '{name}' is read as {'a group' if named else 'missing'}."
        remedy = ("If it names a group, give ", Option("missing", f"{name}="), " (with no code).")
        if named:
            remedy = ("If it means no value, give ", Option("missing", f"{name}=NA"), ".")
        self._warn(Notice("na-label", message, remedy))
        return bool(named)

    def _warn_of_code(self, name: str, word: str, rows: int) -> None:
        if rows and word not in self._own_missing.get(self.position(name), ()):
            message = (
                f"The missing code {word} also blanks {rows:,} of the values in column '{name}'."
            )
            remedy = (
                "If it is a real value there, give the code for chosen columns only, as in ",
                Option("missing", f"{self.headers[self._wanted[0]]}={word}"),
                ". If it does mean missing there, confirm that with ",
                Option("missing", f"{name}={word}"),
                ".",
            )
            self._warn(Notice("missing-code", message, remedy))

    def _warn_of_lookalikes(self, name: str, labels: Iterable[str]) -> None:
        seen: dict[str, str] = {}
        pairs = [
            f"'{first}' and '{label}'"
            for label in sorted(labels)
            if (first := seen.setdefault(label.casefold().replace(" ", ""), label)) != label
        ]
        if pairs:
            message = f"In column '{name}', {listing(pairs, 3)} look alike, but count as different."
            self._warn(Notice("similar-labels", message, "If they are the same, correct the data."))

    def name_units(self, name: str) -> None:
        """Say that a column names sites or herds, so that no formula takes it for an amount."""
        self._of_units.update(map(self.position, self.parts(name)))

    def holds_codes(self, name: str) -> bool:
        """Whether the file says that a column's numbers stand for groups."""
        if self.position(name) in self._grid.nominal or self.position(name) in self._of_units:
            return True
        labels = self.value_labels(name)
        return bool(labels) and {*map(code, self.distinct(name)[1])} <= {"", *labels}

    def labelled_factor(self, name: str) -> pd.Categorical:
        """Codes as groups, in the order of their values and under the file's own labels."""
        stored = pd.Series(self.levels(name), dtype=object)
        labels = self.value_labels(name)
        used = pd.Series(sorted(set(stored) - {""}), dtype=object)
        used = used[pd.to_numeric(used, errors="coerce").sort_values(kind="stable").index]
        names = {value: labels.get(code(value)) or value for value in used}
        if len(set(names.values())) < len(names):
            names = {value: f"{label} ({value})" for value, label in names.items()}
        if self.position(name) not in self._of_units:
            self.coding.append(f"The file marks {name} as groups: {listing(names.values(), 12)}.")
        return pd.Categorical(stored.map(names), list(names.values()))

    def warn_of_labels(self, name: str) -> None:
        """Warn of labelled values among amounts, which often stand for no answer."""
        labels = self.value_labels(name)
        seen = {*map(code, self.distinct(name)[1])} if labels else set()
        if marked := [f"{value} ('{text}')" for value, text in labels.items() if value in seen]:
            message = (
                f"Column '{name}' is read as measured values, though the file labels "
                f"{listing(marked)}."
            )
            remedy = (
                "If a label means that the value is missing, give ",
                Option("missing", f"{name}=CODE"),
                ".",
            )
            self._warn(Notice("missing-code", message, remedy))

    def _refuse_own_codes(self, name: str, role: str) -> None:
        if self._own_missing.get(self.position(name)):
            raise InputError(f"--missing cannot apply to '{name}': every row needs its {role}.")

    def identifiers(self, name: str, *, named: bool = False, needed: Array | bool = True) -> Array:
        """Labels that the `needed` rows must have. `named` ones, such as initials, may be NA."""
        if len(parts := self.parts(name)) > 1:
            return _joined([self.identifiers(part, named=named, needed=needed) for part in parts])
        self._refuse_own_codes(name, "ID")
        positions, texts = self._texts(name)
        blank = np.array([t.casefold() in BLANKS and not (named and t == "NA") for t in texts])
        self.refuse(
            name, blank[positions] & needed, "is blank or missing, but every row needs this label."
        )
        if "NA" in texts:
            message = f"NA in column '{name}' is read as a name."
            self._warn(
                Notice(
                    "na-label", message, "If it means that the name is missing, remove those rows."
                )
            )
        self._warn_of_lookalikes(name, set(texts))
        return np.asarray(np.array(texts, dtype=object)[positions])

    def _result_words(self, name: str, among: Array | None) -> tuple[Array, list[str]]:
        """A column's distinct results, with the file's labels in place of the stored values."""
        positions, texts = self.distinct(name)
        if among is not None:
            present = set(np.unique(positions[among]).tolist())
            texts = [text if n in present else "" for n, text in enumerate(texts)]
            positions = np.where(among, positions, MISSING)
        words = [code(text) for text in texts]
        labels = self.value_labels(name)
        labels = {word: labels[word] for word in words if word and word in labels}
        meaning = {word: label_meaning(label) for word, label in labels.items()}
        if not labels:
            return positions, words
        stated = listing(f"{word} '{label}'" for word, label in labels.items())
        self.coding.append(f"The file labels {name}: {stated}.")
        flag, named = (
            ("positive", self._positive) if self._positive else ("negative", self._negative)
        )
        if (self._positive | self._negative) & set(map(code, labels.values())):
            return positions, [code(labels.get(word, word)) for word in words]
        if (self._positive | self._negative) & set(words):
            if any(m in (0, 1) and (SIDES[m] == flag) != (w in named) for w, m in meaning.items()):
                message = (
                    f"The {flag} codes that were given contradict the file's labels of '{name}', "
                    f"and are used in their place. The labels are {stated}."
                )
                self._warn(Notice("labels-overruled", message, "Check which is right."))
            return positions, words
        meanings = [meaning.get(w, label_meaning(w) if w else MISSING) for w in words]
        clash = any(
            meanings.count(m) > 1
            for w, m in zip(words, meanings, strict=True)
            if w and w not in labels
        )
        if clash or UNKNOWN in meaning.values():
            raise InputError(
                f"The file labels column '{name}' {stated}, which does not say which results are "
                "positive. Name them in --positive, and any that mean no result in --missing."
            )
        return positions, [SIDES[meaning[word]] if word in labels else word for word in words]

    def results(self, names: Sequence[str], among: Mapping[str, Array] | None = None) -> Array:
        """Binary columns as 1, 0 or MISSING, with shape (row, column).

        `among` has a mask of the rows to read, for any column that holds other things too.
        """
        columns = [self._result_words(name, (among or {}).get(name)) for name in names]
        seen = sorted({word for _, words in columns for word in words} - {""})
        meaning = binary_coding(seen, self._positive, self._negative)
        values = np.empty((len(self.rows), len(names)), dtype=np.int8)
        for j, (name, (positions, words)) in enumerate(zip(names, columns, strict=True)):
            values[:, j] = np.array([meaning.get(word, UNKNOWN) for word in words])[positions]
            if doubtful := list(set(doubtful_words(set(words))) - self._positive - self._negative):
                self.refuse(
                    name,
                    np.isin(words, doubtful)[positions],
                    "could mean a result or no result. List it in --missing, or recode it.",
                )
            self.refuse(
                name,
                values[:, j] == UNKNOWN,
                "is not a known result. If it means no result, list it in --missing; "
                "otherwise in --positive or --negative. To keep it as a result of its own, use "
                "the `categorical` design.",
            )
        sides = [{word for word in seen if meaning.get(word) == value} for value in (0, 1)]
        if self._positive or self._negative:
            named = sides[0] | self._negative, sides[1] | self._positive
            self.codes[:] = [tuple(sorted(words)) for words in named]
        used = [listing(sorted(words)) or "(none)" for words in sides]
        extra = sorted(self._missing - BLANKS) + [
            f"{word} in {self.headers[position]}"
            for position, words in self._own_missing.items()
            for word in sorted(words)
        ]
        missing = ", ".join(["blank", "NA", *extra])
        self.coding.append(f"Positive: {used[1]}. Negative: {used[0]}. Missing: {missing}.")
        return values

    def flags(self, name: str) -> Array:
        """A yes/no column, in which a blank is no. --positive has no say in it."""
        positions, texts = self._texts(name)
        labels = self.value_labels(name)
        meaning = np.array([label_meaning(labels.get(code(text), text)) for text in texts])[
            positions
        ]
        self.refuse(name, meaning == UNKNOWN, "is neither yes nor no.")
        return np.asarray(meaning == 1)

    def numbers(self, name: str) -> Array:
        """A numeric column, NaN where missing."""
        values, unreadable = self.try_numbers(name)
        self.refuse(
            name, unreadable, "is not a number. If it means no value, list it in --missing."
        )
        return values

    def readings(self, name: str, undetected: set[str]) -> Readings:
        """A column of measurements, in which the words `undetected` mean no signal."""
        numbers, unreadable = self.try_numbers(name, results=True, after=PREFIX)
        self.warn_of_labels(name)
        sides = np.zeros(len(numbers), dtype=int)
        strict, silent = np.zeros((2, len(numbers)), dtype=bool)
        if undetected or not pd.api.types.is_numeric_dtype(self.column(name)):
            positions, texts = self._texts(name)
            sides = np.array([SIDE_OF.get(text[:1], 0) for text in texts])[positions]
            strict = np.array([text[:1] in "<>" and text[1:2] != "=" for text in texts])[positions]
            silent = self._no_signal(name, texts, undetected)[positions]
        self.refuse(
            name,
            unreadable & ~silent,
            "is not a number. If it lies beyond a limit, write that, as in <5 or >5000. If it "
            "means that there was no signal, list it in --undetected. Only if the assay was not "
            "run, or failed, is it missing: leave it blank.",
        )
        if sides.any():  # A limit is never a code for no value.
            numbers = np.where(
                sides, self._parse(name, self._codes(name), after=PREFIX)[0], numbers
            )
        return Readings(numbers, sides, strict & (sides != 0), silent)

    def _no_signal(self, name: str, texts: list[str], named: set[str]) -> Array:
        """A mask of the `texts` that are `named`, or are a laboratory's usual words for it."""
        words = pd.Series([code(text) for text in texts], dtype="string")
        usual = words.str.fullmatch(NO_SIGNAL).to_numpy(dtype=bool)
        blanked = usual & words.isin(self._codes(name) - named).to_numpy(dtype=bool)
        if blanked.any():
            message = (
                f"{listing(np.array(texts)[blanked])} in column '{name}' is read as missing, as "
                "requested. If it means that the assay detected nothing, leaving those values out "
                "removes mainly healthy subjects and biases the prevalence."
            )
            remedy = (
                "If so, give the assay's limit of detection in ",
                Option("limits"),
                " instead.",
            )
            self._warn(Notice("missing-code", message, remedy))
        return np.asarray((usual & ~blanked) | words.isin(named).to_numpy(dtype=bool))

    def try_numbers(
        self, name: str, *, results: bool = False, after: str = ""
    ) -> tuple[Array, Array]:
        """A column as numbers, and a mask of the rows that hold something else.

        A missing-value code is expected among `results`, and is worth a warning elsewhere. A number
        may stand `after` what that pattern matches.
        """
        values, unreadable = self._parse(name, self._codes(name), after=after)
        for word in sorted(self._codes(name)):
            with suppress(ValueError):
                number = float(word.replace(",", "."))
                coded = np.abs(values - number) <= (ROUNDING * abs(number) if number % 1 else 0)
                values[coded] = np.nan
                if word in self._missing and not results:
                    self._warn_of_code(name, word, int(coded.sum()))
        return values, unreadable

    def _parse(
        self, name: str, codes: set[str], whole: bool = False, after: str = ""
    ) -> tuple[Array, Array]:
        """Numbers, whatever they stand for. Of the `codes`, only words count as missing."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
            return values, np.isinf(values)

        positions, texts = self._texts(name)
        missing = BLANKS | {word for word in codes if not re.fullmatch(r"-?\d+(\.\d+)?", word)}
        words = pd.Series(texts, dtype="string").str.replace("−", "-")
        words = words.mask(words.str.casefold().isin(missing), "")
        if after:
            words = words.str.replace(after, "", regex=True)
        words = words.str.replace("(?<=\\d)[ '\u2019\u00a0\u202f](?=\\d{3})", "", regex=True)
        if self._grid.delimiter or words.str.contains(",").any():
            mark = self._decimal
            if mark is None:
                # A code is typed with a point, whichever mark the real values have.
                real = words.mask(words.isin(codes), "")
                mark, unclear = decimal_mark(real, self._grid.delimiter, whole)
                self.refuse(
                    name,
                    unclear[positions],
                    "could be a decimal or a number in the thousands. "
                    "Name the decimal mark with --decimal . or --decimal ,",
                )
            words = words.where(words.isin(codes), with_decimal_points(words, mark))
        parsed = pd.to_numeric(words, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        unreadable = ~np.isfinite(parsed) & (words != "").to_numpy(dtype=bool)
        return as_written(parsed)[positions], unreadable[positions]

    def whole_numbers(self, name: str) -> Array:
        """A column of counts. No missing-value code applies to one."""
        self._refuse_own_codes(name, "count")
        counts = self._parse(name, set(), whole=True)[0]
        improper = ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts))
        self.refuse(name, improper, "is not a count: a whole number, 0 or more.")
        check_limit("subjects", counts.sum())
        return counts

    def counts(self, name: str | None) -> Array:
        """How many subjects each row stands for."""
        if name is None:
            return np.ones(len(self.rows))
        counts = self.whole_numbers(name)
        if not counts.any():
            raise InputError(f"Every count in column '{name}' is 0.")
        return counts


def _joined(parts: list[Array]) -> Array:
    """One ID from several. A part with a colon of its own is quoted, so that no two IDs meet."""
    quoted = (
        pd.Series(part, dtype=object).map(lambda text: repr(text) if ":" in text else text)
        for part in parts
    )
    return np.asarray(reduce(lambda whole, part: whole + ":" + part, quoted), dtype=object)
