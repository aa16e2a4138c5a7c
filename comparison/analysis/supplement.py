"""The part of a supplement that repeats the analysis: its data, its file and its scripts."""

import hashlib
import tempfile
import textwrap
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...studies.errors import InputError, Notice, listing
from ...studies.reading.columns import Columns, SharedFile
from ...studies.reading.files import cell_text
from ...studies.results.fit import library_versions
from ...studies.results.storage import data_hash
from ..results.analysis import AnalysisData
from .folder import LIBRARIES, file_name
from .plan import OF_THE_FILE, Plan
from .preparing import Prepared, prepare
from .text import as_text

ANALYSIS = "analysis.toml"
COMMAND = f"goldless run {ANALYSIS} --out repeated"
DELIMITERS = (",", ";", "\t", "|")


class Data(NamedTuple):
    """The columns that an analysis used, as a file.

    Attributes
    ----------
    columns
        A hash of each, by its header.
    warnings
        One, if the file does not give the same studies as the original did.
    """

    name: str
    content: bytes
    columns: dict[str, str]
    warnings: list[Notice]


def _plan_for(plan: Plan, data: str) -> Plan:
    """The same analysis of the supplement's own data."""
    study = {name: value for name, value in plan.study.items() if name not in OF_THE_FILE}
    return replace(plan, data=data, study=study, set_aside={})


def _write_labelled(file: SharedFile, cells: pd.DataFrame, path: Path) -> None:
    """A file for SPSS, since text cannot hold the labels of values, or say what is a group."""
    import pyreadstat

    assert file.grid
    headers = dict(zip(sorted(file.used), cells.columns, strict=True))
    labels = {headers[n]: of for n, of in file.grid.value_labels.items() if n in headers}
    measure = {h: "nominal" if n in file.grid.nominal else "scale" for n, h in headers.items()}
    # If SPSS cannot hold it, the text will serve, and be checked.
    with suppress(pyreadstat.ReadstatError, pyreadstat.pyreadstat.PyreadstatError):
        pyreadstat.write_sav(
            cells, str(path), variable_value_labels=labels, variable_measure=measure
        )


def _studies(prepared: Prepared) -> list[tuple[str, str]]:
    return [(task.entry.label, data_hash(task.study)) for task in prepared.tasks if task.study]


def used_data(plan: Plan, prepared: Prepared) -> Data:
    """Copy the columns that were used, and check that the copy reads as the original did."""
    file = prepared.file
    assert file.grid
    used = sorted(file.used)
    headers = Columns(file, [], {}).names
    cells = file.grid.cells.iloc[:, used].set_axis([headers[n] for n in used], axis=1)
    texts = cells.astype(object).map(cell_text)
    columns = {
        header: hashlib.sha256("\n".join(column).encode()).hexdigest()
        for header, column in texts.items()
    }
    # The delimiter stays, since it has a say in what a comma within a number means.
    delimiter = file.grid.delimiter if file.grid.delimiter in DELIMITERS else ","
    with tempfile.TemporaryDirectory() as scratch:
        copies = [Path(scratch, "data.csv"), Path(scratch, "data.sav")]
        texts.to_csv(copies[0], sep=delimiter, index=False, lineterminator="\n")
        if file.used & {*file.grid.value_labels, *file.grid.nominal}:
            _write_labelled(file, cells, copies[1])
        for copy in copies:
            with suppress(InputError):
                again = prepare(_plan_for(plan, copy.name), copy.parent)
                if _studies(again) == _studies(prepared):
                    return Data(copy.name, copy.read_bytes(), columns, [])
        notice = Notice(
            "supplement-data",
            f"The supplement's copy of the data is not read exactly as {file.name} is, so the "
            "supplement's command may give different numbers.",
            "Save the data as CSV, and run the analysis from that.",
        )
        return Data(copies[0].name, copies[0].read_bytes(), columns, [notice])


def _scripts(analysis: AnalysisData) -> dict[str, str]:
    """A folder for each posterior of all the data, with its model in PyMC."""
    from ... import models

    files: dict[str, str] = {}
    taken: list[str] = []
    for entry in analysis.entries:
        for fit in entry.fits:
            if fit.engine != "pymc" or entry.left_out:
                continue
            name = file_name(entry.label)
            taken.append(name)
            folder = name if taken.count(name) == 1 else f"{name}_{taken.count(name)}"
            files |= {f"scripts/{folder}/{own}": text for own, text in models.code(fit).items()}
    return files


def _read_me(data: Data, has_scripts: bool) -> str:
    paragraphs = [
        f"This supplement holds data: {data.name} has every row of the study, with only the "
        f"columns that were used ({listing(data.columns, len(data.columns))})."
        f"{' So do the scripts, in their own form.' * has_scripts} Check that they may be "
        "shared before you pass it on.",
        "To repeat every number, run this command in this folder:",
        f"    {COMMAND}",
        "It writes the manuscript, the report and analyses.csv to the folder repeated. The copy "
        "of analyses.csv here has the numbers that it should give. They were computed with the "
        "software in versions.txt. Other versions, or another kind of processor, can change them "
        "within their Monte Carlo error.",
        "The checklist in stard-blcm.docx points to sections of that report.",
        *(notice.message for notice in data.warnings),
    ]
    if has_scripts:
        paragraphs.append(
            "Each folder in scripts has one Bayesian model as model.py, which needs PyMC and "
            "nothing of goldless. Its draws are its own, so it agrees within Monte Carlo error."
        )
    return (
        "\n\n".join(textwrap.fill(text, 90, break_on_hyphens=False) for text in paragraphs) + "\n"
    )


def repeating_files(plan: Plan, data: Data, analysis: AnalysisData) -> dict[str, bytes]:
    """Each file's content, by its path within the supplement."""
    scripts = _scripts(analysis)
    versions = library_versions(*LIBRARIES)
    pins = [f"# Python {versions.pop('python')}", *(f"{n}=={v}" for n, v in versions.items())]
    texts = {
        "README.txt": _read_me(data, bool(scripts)),
        ANALYSIS: f"# {COMMAND}\n{as_text(_plan_for(plan, data.name))}",
        "versions.txt": "\n".join(pins) + "\n",
        **scripts,
    }
    return {data.name: data.content} | {name: text.encode() for name, text in texts.items()}
