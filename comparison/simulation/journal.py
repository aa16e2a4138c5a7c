"""A coverage study's folder: what the study is, and a line for each finished replicate."""

import json
from pathlib import Path
from typing import Any

from ...studies.errors import InputError, listing
from ...studies.results.fit import strict_json
from ...studies.results.outputs import PathLike, check_output, make_folder, write_text
from .replicate import CREDIBLE, Record

FORMAT_VERSION = 1
IDENTITY = "study.json"
RECORDS = "replicates.jsonl"
REPLICATES = "replicates.csv"
SUMMARY = "summary.csv"
REPORT = "report.html"


def _read_identity(folder: Path) -> dict[str, Any] | None:
    try:
        found: dict[str, Any] = dict(json.loads((folder / IDENTITY).read_text(encoding="utf-8")))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{folder / IDENTITY} does not describe a coverage study: {error}"
        ) from None
    return found


def recorded(folder: PathLike | None, setting: str) -> Any:
    """A setting of the study in a folder, if it holds one."""
    return None if folder is None else (_read_identity(Path(folder)) or {}).get(setting)


def _was_interrupted(record: Record) -> bool:
    """Release 0.1.0 recorded a sampler that Ctrl-C had stopped as a posterior with no spread."""
    return any(
        method == CREDIBLE and (se == 0 or (lower is not None and lower == upper))
        for _, method, _, _, se, lower, upper, _ in record["rows"]
    )


class Journal:
    """Claims a folder for one study, or picks up where that study stopped."""

    def __init__(self, folder: PathLike, identity: dict[str, Any]) -> None:
        self.folder = make_folder(folder)
        identity = strict_json({"format": FORMAT_VERSION} | identity)
        found = _read_identity(self.folder)
        outputs = (RECORDS, REPLICATES, SUMMARY, REPORT)
        if found is None:
            if taken := [name for name in outputs if (self.folder / name).exists()]:
                raise InputError(
                    f"{folder} already holds {listing(taken)} from something else. "
                    "Choose another --out."
                )
            write_text(self.folder / IDENTITY, json.dumps(identity, indent=1))
        elif changed := [key for key in identity if found.get(key) != identity[key]]:
            raise InputError(
                f"{folder} holds a different study: it differs in {listing(changed)}. "
                f"Repeat the settings in its {IDENTITY}, or choose another --out."
            )
        for name in outputs:
            check_output(self.folder / name)

    def record_versions(self, versions: dict[str, str] | None) -> list[dict[str, str]]:
        """Add the versions that are about to run replicates, if any are. Returns all on record."""
        identity = _read_identity(self.folder) or {}
        unrecorded = [{"goldless": "0.1.0"}] if (self.folder / RECORDS).exists() else []
        every: list[dict[str, str]] = identity.get("versions", unrecorded)
        if versions is not None and versions not in every:
            every = [*every, versions]
            write_text(self.folder / IDENTITY, json.dumps(identity | {"versions": every}, indent=1))
        return every

    def finished(self) -> dict[int, Record]:
        """The replicates on record. One whose line a kill cut short is run again."""
        path = self.folder / RECORDS
        records = {}
        for line in path.read_bytes().splitlines() if path.exists() else ():
            try:
                record = json.loads(line)
                if not _was_interrupted(record):
                    records[record["replicate"]] = record
            except (ValueError, TypeError, KeyError):
                continue
        return records

    def add(self, record: Record) -> None:
        """Append a replicate. The leading line break closes any line that was cut short."""
        try:
            with (self.folder / RECORDS).open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps(record))
        except OSError as error:
            raise InputError(f"Cannot write in {self.folder}: {error.strerror}.") from None
