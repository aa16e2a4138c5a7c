"""A report's tables and figures as separate files."""

import hashlib
import json
from pathlib import Path

from ...studies.errors import Notice, announce, listing
from ...studies.labels import Labels
from ...studies.options import Names, as_choice, as_names
from ...studies.results.outputs import (
    LEDGER,
    PathLike,
    check_output,
    make_folder,
    read_ledger,
    sole_writer,
    write_together,
)
from ..results.analysis import AnalysisData
from .blocks import Figure, Script, Table
from .contents import Reportable, contents, subject_of
from .document import Document
from .drawing import render
from .draws import draw_tables
from .formats import to_csv, to_latex, to_markdown
from .manuscript import manuscript

TABLE_FORMATS = {"csv": to_csv, "md": to_markdown, "tex": to_latex}
FIGURE_FORMATS = ("svg", "pdf", "png")
USUAL_FORMATS = (*TABLE_FORMATS, *FIGURE_FORMATS, "py")
FORMATS = (*USUAL_FORMATS, "docx", "manuscript")
Exported = Table | Figure | Script | Document


def check_formats(formats: Names | None) -> list[str]:
    """The formats that were asked for, or else the usual ones."""
    return [as_choice(name, "A format", FORMATS) for name in as_names(formats) or USUAL_FORMATS]


def _content(block: Exported, suffix: str) -> bytes:
    if isinstance(block, Document):
        from .word import to_docx

        return to_docx(block)
    if isinstance(block, Script):
        return block.source.encode()
    if isinstance(block, Figure):
        return render(block, suffix)
    worded = block.shown is not None and suffix != "csv"
    return TABLE_FORMATS[suffix](block.shown if worded else block.frame).encode()


def export(
    result: Reportable,
    folder: PathLike,
    *,
    formats: Names | None = None,
    labels: Labels | None = None,
    report: str | None = None,
) -> list[Path]:
    """Write each table and figure of the report to `folder`, and return the files.

    Parameters
    ----------
    result
        Anything that `report` takes.
    folder
        It is made if need be.
    formats
        Any of "csv", "md", "tex", "svg", "pdf", "png" and "py"; by default all. CSV keeps every
        digit, and adds the tables too long for a report, such as each subject's probabilities, the
        posterior draws and the bootstrap resamples. "py" is a posterior's script, model.py,
        without its data. "docx", on request, writes the whole report as report.docx, and
        "manuscript" its Methods and Results as manuscript.docx.
    labels
        What to call each test, rater or group. CSV keeps their names.
    report
        What to lead with, as for the function `report`.
    """
    chosen = check_formats(formats)
    subject = subject_of(result, labels, report)
    document = contents(subject)
    analysis = subject if isinstance(subject, AnalysisData) else None
    target = make_folder(folder)
    blocks = [block for section in document.sections for block in section.blocks]
    files: dict[Path, tuple[Exported, str]] = {
        target / f"{block.name}.{suffix}": (block, suffix)
        for block in blocks
        for suffix in chosen
        if (isinstance(block, Table) and suffix in TABLE_FORMATS)
        or (isinstance(block, Figure) and suffix in FIGURE_FORMATS)
    }
    if "py" in chosen:
        files |= {target / b.name: (b, "py") for b in blocks if isinstance(b, Script)}
    if "docx" in chosen:
        files[target / "report.docx"] = document, "docx"
    if "manuscript" in chosen and analysis:
        files[target / "manuscript.docx"] = manuscript(analysis), "docx"
    notices = []
    if "csv" in chosen:
        attachments = list(document.attachments)
        for fit in analysis.main.fits if analysis else ():
            tables, thinned = draw_tables(fit)
            attachments += tables
            notices += thinned
        files |= {target / f"{table.name}.csv": (table, "csv") for table in attachments}
    for path in files:
        check_output(path, document.source)
    written = {path.name: _content(block, suffix) for path, (block, suffix) in files.items()}
    with sole_writer(target):
        notices += replace_export(target, written)
    announce(notices)
    return list(files)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def replace_export(folder: Path, contents: dict[str, bytes]) -> list[Notice]:
    """Remove what the last export wrote and nobody has changed. Anything else is kept."""
    ledger = read_ledger(folder)
    present = {path.name: path for path in folder.iterdir() if path.is_file()}
    if not ledger and any(name.startswith(("headline.", "coverage.")) for name in present):
        # An export that kept no ledger: its files cannot be told from the user's own.
        suffixes = (*TABLE_FORMATS, *FIGURE_FORMATS)
        ledger = {name: [] for name in present if name.rpartition(".")[2] in suffixes}
    fresh = {name: [_digest(content)] for name, content in contents.items()}
    # Both generations are on record until the end, so that a kill orphans nothing.
    both = {name: [*ledger.get(name, []), *fresh.get(name, [])] for name in ledger | fresh}

    outdated = []
    in_the_way = {}
    left = []
    for name in sorted(present.keys() & both.keys()):
        if _digest(present[name].read_bytes()) in both[name]:
            if name not in contents:
                outdated.append(name)
        elif name in contents:
            spare = (folder / f"{name}.kept{number or ''}" for number in range(len(present) + 1))
            in_the_way[present[name]] = next(path for path in spare if not path.exists())
        else:
            left.append(name)
    changes = [
        (LEDGER, json.dumps(both).encode()),
        *contents.items(),
        *((name, None) for name in outdated),
        (LEDGER, json.dumps(fresh).encode()),
    ]
    write_together([(folder / name, content) for name, content in changes], in_the_way)
    moved = [path.name for path in in_the_way.values()]
    sentences = [
        *[
            "Some files in this folder would have been overwritten, but were changed or not "
            f"written by its last export. They are kept as {listing(moved)}."
        ]
        * bool(moved),
        *[f"This export did not write {listing(left)}, which may be from an earlier result."]
        * bool(left),
    ]
    return [Notice("foreign-files", " ".join(sentences))] if sentences else []
