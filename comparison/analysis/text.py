"""An analysis as TOML: reading it, writing it, and finding the line of a key."""

import json
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ...studies.errors import InputError
from .keys import TABLES, Key, PlanError
from .plan import Plan, plan_of

# Finding a key's line parses the text once for each line, and no analysis is this long.
MOST_LINES = 2_000
MOST_CHARACTERS = 200_000
HINT = (
    'Text goes in straight quotation marks, as does a name such as "sensitivity[t1]". Write a '
    "path with / and not \\, and give each key and heading once."
)


class Written(NamedTuple):
    """The text of an analysis, and what a message calls it."""

    text: str
    name: str

    def plan(self, checked: Callable[[Mapping[str, Any]], Plan] = plan_of) -> Plan:
        """The record once it is `checked`, with any fault reported at its line."""
        try:
            tables = tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            line = max((end for _, end, _ in self._statements()), default=0) + 1
            quoted = repr(self.text.split("\n")[line - 1].strip()[:100])
            raise InputError(
                f"{self.name}, line {line}: {quoted} is not valid TOML: {error}. {HINT}"
            ) from None
        with self.located():
            return checked(tables)

    def _statements(self) -> Iterator[tuple[int, int, dict[str, Any]]]:
        """Each one's first and last line, as TOML's own parser sees it, and the tables so far."""
        lines = self.text.split("\n")
        first = 1
        for last in range(1, len(lines) + 1):
            try:
                tables = tomllib.loads("\n".join(lines[:last]) + "\n")
            except (tomllib.TOMLDecodeError, RecursionError):
                continue  # The statement goes on.
            yield first, last, tables
            first = last + 1

    def line_of(self, key: Key) -> int | None:
        """Where the statement begins that first gives the key."""
        for first, _, tables in self._statements() if key else ():
            found: Any = tables
            for name in key:
                found = found.get(name) if isinstance(found, dict) else None
            if found is not None:
                return first
        return None

    def place(self, key: Key) -> str:
        """The file and line of a key; or without a text, its tables."""
        if not self.text:
            return f"{self.name}, {'.'.join(key)}" if key else self.name
        line = self.line_of(key)
        return f"{self.name}, line {line}" if line else self.name

    @contextmanager
    def located(self) -> Iterator[None]:
        """Begin the message of a `PlanError` with its place."""
        try:
            yield
        except PlanError as error:
            raise PlanError(error.key, f"{self.place(error.key)}: {error}") from None


def read(path: Path) -> Written:
    """Open an analysis file."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(MOST_CHARACTERS + 1)
        if len(text) > MOST_CHARACTERS or text.count("\n") > MOST_LINES:
            raise InputError(f"{path} is too long to be an analysis file. Is it the data?")
        return Written(text, str(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except UnicodeError:
        raise InputError(
            f"{path} is not text in UTF-8, as TOML must be. Save it as that."
        ) from None


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(k)} = {_value(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float):
        return repr(float(value))
    # JSON spells text, whole numbers and truth as TOML does, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _section(heading: Key, table: Mapping[str, Any]) -> str:
    lines = [f"[{'.'.join(map(_key, heading))}]"] if heading else []
    lines += [f"{_key(name)} = {_value(value)}" for name, value in table.items()]
    return "".join(f"{line}\n" for line in lines)


def as_text(plan: Plan) -> str:
    """The file that gives this record."""
    top = plan.as_tables()
    sections = []
    for name in TABLES:
        table = top.pop(name, {})
        if name in ("models", "prior_sets"):
            sections += [_section((name, own), inner) for own, inner in table.items()]
        elif table:
            sections.append(_section((name,), table))
    return "\n".join([_section((), top), *sections])
