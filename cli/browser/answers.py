"""What one visitor has filled in, kept while parts of the page are drawn afresh."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from shiny import Inputs, reactive

from ... import studies
from .beliefs import MOST_BELIEFS
from .examples import EXAMPLES, write_example
from .questions import FIRST, MOST_QUESTIONS, Form, Question
from .request import Fault

USUAL = {
    f"{part}_{n}": v for part, v in (("sure", 95), ("side", "above")) for n in range(MOST_BELIEFS)
}


def of_test(part: str, test: str) -> str:
    """The name under which a test's own answer is kept. It follows the test to any row."""
    return f"{part}_of_{test.encode().hex()}"


class Data(NamedTuple):
    """A file that could be read. `scenario` is that of a simulated example."""

    path: Path
    table: pd.DataFrame
    reading: Mapping[str, str]
    scenario: str | None

    @property
    def columns(self) -> list[str]:
        """Those that have a header."""
        return [name for name in dict.fromkeys(self.table.columns) if name]


class Answers:
    """Each new file has inputs with new IDs, which begin with what the last ones held.

    Attributes
    ----------
    data
        The latest file that could be read.
    unread
        Why a later one could not.
    """

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._folder = Path(tempfile.mkdtemp())
        self._latest: tuple[Path, str | None] | None = None
        self._edition = reactive.Value(0)
        self._starting: dict[str, Any] = dict(USUAL)
        self._drawn: set[str] = set()
        self.data = reactive.Value[Data | None](None)
        self.unread = reactive.Value[Fault | None](None)

    def key(self, name: str) -> str:
        """The ID of a field's input."""
        return f"{name}_in{self._edition()}"

    def __getitem__(self, name: str) -> Any:
        value = self._inputs[self.key(name)]
        return value() if value.is_set() else self._starting.get(name)

    def lookup(self, name: str) -> tuple[str, Any]:
        """A field's ID and value, for drawing it. Typing in it then does not draw it again."""
        key = self.key(name)
        self._drawn.add(name)
        with reactive.isolate():
            return key, self[name]

    def way(self, most: int = MOST_QUESTIONS) -> Question | Form:
        """Where the first `most` answers lead."""
        reached: Question | Form = FIRST
        for n in range(most):
            if isinstance(reached, Question):
                first = next(iter(reached.answers.values()))
                reached = reached.answers.get(self[f"answer_{n}"], first)[1]
        return reached

    def take_upload(self, name: str, upload: str) -> None:
        """Keep a file under its own name, made harmless, and with it all that was filled in."""
        plain = re.sub(r"[^\w. -]", "_", name)[-100:].strip(". -") or "data"
        reserved = plain.casefold() in ("report.html", "result.goldless", "exports")
        path = Path(tempfile.mkdtemp(dir=self._folder), "data-" * reserved + plain)
        shutil.move(upload, path)
        self._latest = path, None
        self.read()

    def take_example(self, scenario: str) -> None:
        """Simulate an example, and answer the questions for it."""
        self._latest = write_example(scenario, self._folder), scenario
        _, way, fields = EXAMPLES[scenario]
        self.read(fields | {f"answer_{n}": answer for n, answer in enumerate(way)})

    def read(self, answers: Mapping[str, Any] | None = None) -> None:
        """Read the latest file. If that fails, the last one stays."""
        if self._latest is None:
            return
        path, scenario = self._latest
        reading = {n: self._inputs[n]().strip() for n in ("sheet", "encoding") if not scenario}
        reading = {name: text for name, text in reading.items() if text}
        try:
            table = studies.read_table(path, **reading)
        except studies.InputError as error:
            message = str(error).replace(str(path), path.name)
            self.unread.set(Fault(next(iter(reading), "file"), message))
            return
        if answers is None:
            self._starting |= {name: self[name] for name in self._drawn}
        else:
            self._starting = USUAL | dict(answers)
        self._edition.set(self._edition() + 1)
        self.unread.set(None)
        self.data.set(Data(path, table, reading, scenario))

    def discard(self) -> None:
        """Remove the files."""
        shutil.rmtree(self._folder, ignore_errors=True)
