"""Results on record, each with its commit, and the tables that are made from them."""

import json
import subprocess
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

RESULTS = Path("results")
# All but the manual and the records, so that writing either does not put the records out of date.
CODE = ("--", ":/", *(f":(top,exclude){path}" for path in ("docs", "*.md", RESULTS)))
NOT_MEASURED = "Not yet measured."
Record = dict[str, Any]
Cells = dict[str, object]


class Figures(NamedTuple):
    """Some Markdown for a page, and the records from which it was made."""

    text: str
    records: Sequence[Record]


def code_version() -> str:
    """The last commit that changed the code, and after a + a checksum of any changes since."""

    def git(*arguments: str) -> bytes:
        folder = Path(find_spec("goldless.studies").origin).parent
        command = ["git", *arguments, *CODE]
        return subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout

    try:
        commit, changes = git("log", "-1", "--format=%h"), git("diff", "HEAD")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return commit.decode().strip() + f"+{zlib.crc32(changes):08x}" * bool(changes)


def add(journal: Path, record: Record) -> None:
    """Append a record. It starts a new line, in case a kill cut the last one short."""
    journal.parent.mkdir(parents=True, exist_ok=True)
    with journal.open("a", encoding="utf-8") as file:
        file.write("\n" + json.dumps(record))


def finished(journal: Path, commit: str | None = None) -> dict[str, Record]:
    """By name, the latest whole records of a commit, or of any. The newest comes last."""
    records: dict[str, Record] = {}
    for line in journal.read_text("utf-8").splitlines() if journal.exists() else ():
        with suppress(ValueError):
            record = json.loads(line)
            if "name" in record and commit in (None, record["commit"]):
                records.pop(record["name"], None)
                records[record["name"]] = record
    return records


def markdown(rows: Iterable[Cells]) -> str:
    """A pipe table, with every column that any row fills."""
    rows = list(rows)
    names = dict.fromkeys(name for row in rows for name in row)
    columns = [name for name in names if any(row.get(name, "") != "" for row in rows)]
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )
