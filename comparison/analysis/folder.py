"""A run's folder: each fit as it finishes, what the last run found, and the documents."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from ...studies.errors import InputError, Notice
from ...studies.results import storage
from ...studies.results.fit import COLUMNS, Fit, library_versions
from ...studies.results.outputs import LEDGER, check_output, make_folder, write_text
from ..jobs import Job, Outcome
from ..reporting.exports import replace_export
from ..results.analysis import KEYS, VALUES, AnalysisData, as_printed
from ..results.comparison import ComparisonData
from ..saving import load
from .plan import Plan, differences

FORMAT_VERSION = 1
RECORD = "run.json"
FITS = "fits"
SUPPLEMENT = "supplement"
SAVED = ".goldless"
REFUSED = ".refused.txt"
# All that can change a fit's last digits, but for the machine.
LIBRARIES = ("numba", "formulaic", "pymc", "pytensor", "nutpie", "arviz")


def file_name(label: str) -> str:
    """A part of a name that every system allows."""
    return re.sub(r"[^a-z0-9]+", "-", label.casefold())[:40].strip("-") or "model"


def _described(option: Any) -> Any:
    """An option as plain values, in which all that could change a result shows."""
    if isinstance(option, Fit):
        return option.settings, option.estimates[COLUMNS].to_numpy(dtype=float)
    if isinstance(option, Mapping):
        return {name: _described(option[name]) for name in option}
    return repr(option)


def _key(job: Job) -> str:
    """The same for jobs with the same study, settings and libraries, whatever they are called."""
    options = dict(sorted(job.options.items()))
    study = replace(job.study, source="")
    described = job.function.__name__, study, _described(options), library_versions(*LIBRARIES)
    return storage.content_hash(described)[:20]


class Folder:
    """Claims a folder for an analysis, or picks up what earlier runs left in it.

    Attributes
    ----------
    record
        Its `format` and `seed`; and of the last run that ended, the `plan`, a hash of each of the
        `columns` that it used, and the `headline` estimates.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.record = self._read_record()
        self._fits = make_folder(path / FITS)

    def _read_record(self) -> dict[str, Any]:
        file = self.path / RECORD
        try:
            record = dict(json.loads(file.read_text("utf-8")))
            is_newer = record["format"] > FORMAT_VERSION
        except FileNotFoundError:
            return {"format": FORMAT_VERSION}
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError(
                f"{file} is damaged, or is not the record of an analysis. Choose another folder, "
                f"or remove that file; the fits in {FITS} will still be used."
            ) from None
        if is_newer:
            raise InputError(
                f"{self.path} has format {record['format']}, and this goldless reads up to "
                f"{FORMAT_VERSION}. Upgrade goldless, or choose another folder."
            )
        return record

    def note(self, **entries: Any) -> None:
        """Add to the record."""
        self.record |= entries
        write_text(self.path / RECORD, json.dumps(self.record, indent=1) + "\n")

    def find(self, job: Job) -> Outcome | None:
        """What an equal job gave. A file that cannot be read counts as none."""
        for file in self._fits.glob(f"*-{_key(job)}.*"):
            try:
                found = load(file) if file.suffix == SAVED else file.read_text("utf-8")
            except (InputError, OSError, UnicodeError):
                continue
            if found and isinstance(found, Fit | ComparisonData | str):
                return found
        return None

    def keep(self, job: Job, outcome: Outcome) -> None:
        """Write a job's outcome, whole or not at all."""
        stem = f"{file_name(job.label)}-{job.function.__name__}-{_key(job)}"
        if isinstance(outcome, str):
            write_text(self._fits / f"{stem}{REFUSED}", outcome)
        else:
            storage.save(outcome, self._fits / f"{stem}{SAVED}", outcome.study)

    def changes(self, plan: Plan, columns: Mapping[str, str]) -> tuple[str, ...]:
        """What differs from the last run that ended, given a hash of each column that is used."""
        if "plan" not in self.record:
            return ()
        before = self.record["columns"]
        corrected = any(before[name] != columns[name] for name in before.keys() & columns)
        keys = differences(self.record["plan"], plan.as_tables())
        changed = [".".join(key) for key in keys if key[0] != "set_aside"]
        upgraded = self.record["versions"] != library_versions(*LIBRARIES)
        return (*["the data"] * corrected, *changed, *["the software"] * upgraded)

    def moved(self, analysis: AnalysisData) -> pd.DataFrame:
        """The headline estimates that read otherwise than they did after the last run."""
        keys = [*KEYS, "engine", "name"]
        old = [f"old_{name}" for name in VALUES]
        before = pd.DataFrame(self.record.get("headline", []), columns=[*keys, *old], dtype=object)
        before = before.astype(dict.fromkeys(old, float))
        now = analysis._headline().astype(dict.fromkeys(keys, object))
        both = now.merge(before, on=keys)[[*keys, *old, *VALUES]]
        pairs = zip(both[old].to_numpy(), both[VALUES].to_numpy(), strict=True)
        differs = np.array([as_printed(*was) != as_printed(*now) for was, now in pairs], dtype=bool)
        return both[differs].reset_index(drop=True)

    def finish(self, plan: Plan, columns: Mapping[str, str], analysis: AnalysisData) -> None:
        """Record a run that has ended. A number is kept as text, since it may be infinite."""
        headline = analysis._headline()
        headline[VALUES] = headline[VALUES].map(lambda value: repr(float(value)))
        self.note(
            plan=plan.as_tables(),
            columns=columns,
            versions=library_versions(*LIBRARIES),
            headline=headline.to_numpy().tolist(),
        )

    def check(self, names: list[str], *inputs: Path) -> None:
        """Refuse, before any work, to write over an input or a file that is open."""
        for name in names:
            if (self.path / name).exists():
                check_output(self.path / name, *inputs)

    def write(self, files: Mapping[str, bytes]) -> list[Notice]:
        """Replace the last run's documents. One that somebody has changed is kept beside them."""
        earlier = (self.path / SUPPLEMENT / "scripts").glob(f"*/{LEDGER}")
        by_folder: dict[Path, dict[str, bytes]] = {ledger.parent: {} for ledger in earlier}
        for name, content in files.items():
            within = PurePosixPath(name)
            by_folder.setdefault(self.path / within.parent, {})[within.name] = content
        notices = []
        for folder, contents in by_folder.items():
            notices += replace_export(make_folder(folder), contents)
            if [file.name for file in folder.iterdir()] == [LEDGER]:
                (folder / LEDGER).unlink()
                folder.rmdir()
        return notices
