"""The user's data file, as the library's reader sees it."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...studies.errors import InputError
from ...studies.reading import files
from ...studies.reading.coding import BLANKS, NO_SIGNAL, code
from ...studies.reading.columns import SharedFile
from ...studies.reading.table import PREFIX, Table
from ...studies.study import Array
from .wording import attempt

ROWS_OFFERED = 30
# A file's sheet, header row and encoding, any of which may be left to the reader.
Reading = tuple[str | None, int | None, str | None]


class Word(NamedTuple):
    """A text among the results, as it is first spelt, and how often it stands there."""

    spelling: str
    times: int


class Contents:
    """The rows of a file, under one choice of header."""

    def __init__(self, path: Path, grid: files.Grid) -> None:
        self.path = path
        self.grid = grid
        self._table = Table(self.shared(), [], {})
        self.columns = [name for name in self._table.names if name]
        self.texts = cache(self._texts)

    def shared(self) -> SharedFile:
        """What a design's function takes in place of the path, so that it is not read again."""
        return SharedFile(self.path, self.path.name, self.grid)

    def holds(self, name: str) -> bool:
        """Whether the library would find a column of that name."""
        return self._table.holds(name)

    def _texts(self, name: str) -> Counter[str]:
        """How often each text stands in a column, under any label that the file gives it."""
        found = Counter[str]()
        if name in self.columns or (self._table.headers.count(name) == 0 and name in self._table):
            labels = self._table.value_labels(name)
            for cell, times in self._table.column(name).value_counts(sort=False).items():
                text = files.cell_text(cell)
                found[labels.get(code(text), text)] += times
        return found

    def words(self, names: Sequence[str]) -> dict[str, Word]:
        """What some columns hold besides blanks, by the spelling under which codes are matched."""
        found: dict[str, Word] = {}
        for name in names:
            for text, times in self.texts(name).items():
                spelling, before = found.get(code(text), (text, 0))
                found[code(text)] = Word(spelling, before + times)
        return {key: word for key, word in sorted(found.items()) if key not in BLANKS}

    def other_words(self, names: Sequence[str]) -> dict[str, Word]:
        """The words in columns of values that are no number, and no usual word for no signal."""
        return {
            key: word
            for key, word in self.words(names).items()
            if not re.search(r"\d", key) and not re.fullmatch(NO_SIGNAL, key)
        }

    def numbers(self, name: str, decimal: str | None, missing: Sequence[str]) -> Array:
        """The numbers in a column of values, with <5 taken as 5."""
        table = Table(self.shared(), [], {"decimal": decimal, "missing": missing})
        values = table.try_numbers(name, results=True, after=PREFIX)[0]
        return np.asarray(values[np.isfinite(values)])


class DataFile:
    """A file under the user's own name. `scenario` is that of a simulated example."""

    def __init__(self, path: Path, scenario: str | None = None) -> None:
        self.path = path
        self.name = path.name
        self.scenario = scenario
        self.digest = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        self._read = lru_cache(4)(self._contents)

    @cached_property
    def _top_rows(self) -> dict[str, list[str]]:
        """By sheet, the first rows of a spreadsheet as text. Any other file has no sheets."""
        sheets = attempt(lambda: files.is_spreadsheet(self.path) and files.read_sheets(self.path))
        return {
            name: [
                ", ".join(filter(None, map(files.cell_text, row))) for row in rows[:ROWS_OFFERED]
            ]
            for name, rows in (sheets.items() if isinstance(sheets, dict) else ())
        }

    @property
    def sheets(self) -> list[str]:
        """Those that hold anything."""
        return list(self._top_rows)

    def identity(self, sheet: str | None) -> list[str]:
        """Its name and its hash. Each of several sheets counts as a file of its own."""
        if len(self.sheets) > 1 and sheet in self.sheets:
            return [f"{self.name}, sheet {sheet}", f"{self.digest} {sheet}"]
        return [self.name, self.digest]

    def first_rows(self, sheet: str | None, encoding: str | None) -> dict[str, str]:
        """The rows that could be the header, by their numbers."""
        lines: list[str] = []
        if self.sheets:
            only = self.sheets[0] if len(self.sheets) == 1 else ""
            lines = self._top_rows.get(sheet or only, [])
        elif self.path.suffix.lower() not in files.STATISTICAL_READERS:
            text = attempt(lambda: files.decode(self.path.read_bytes(), encoding)[0])
            if isinstance(text, str):
                lines = re.split(r"\r*\n|\r", text, maxsplit=ROWS_OFFERED)[:ROWS_OFFERED]
        return {str(n): line.strip() for n, line in enumerate(lines, 1) if line.strip()}

    def _contents(self, wanted: tuple[str, ...], reading: Reading) -> Contents | InputError:
        sheet, header_row, encoding = reading
        return attempt(
            lambda: Contents(
                self.path, files.read_file(self.path, wanted, sheet, encoding, header_row)
            )
        )

    def contents(self, wanted: tuple[str, ...], reading: Reading) -> Contents | InputError:
        """The header is told by its shape, unless only another row has the columns `wanted`."""
        by_shape = self._read((), reading)
        if not wanted or _holds_all(by_shape, wanted):
            return by_shape
        by_name = self._read(wanted, reading)
        return by_name if _holds_all(by_name, wanted) else by_shape


def _holds_all(contents: Contents | InputError, names: Sequence[str]) -> bool:
    return isinstance(contents, Contents) and all(map(contents.holds, names))
