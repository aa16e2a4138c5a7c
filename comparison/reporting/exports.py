"""A report's tables and figures as separate files."""

from pathlib import Path

from ...studies.options import Names, as_choice, as_names
from ...studies.outputs import PathLike, atomic, check_output, make_folder
from ..blocks import Figure, Table
from ..formats import to_csv, to_latex, to_markdown
from .contents import Reportable, contents
from .drawing import render

TABLE_FORMATS = {"csv": to_csv, "md": to_markdown, "tex": to_latex}
FORMATS = (*TABLE_FORMATS, "svg", "pdf", "png")


def check_formats(formats: Names | None) -> list[str]:
    """The formats that were asked for, or else all."""
    return [as_choice(name, "A format", FORMATS) for name in as_names(formats) or FORMATS]


def _content(block: Table | Figure, suffix: str) -> bytes:
    if isinstance(block, Figure):
        return render(block, suffix)
    worded = block.shown is not None and suffix != "csv"
    return TABLE_FORMATS[suffix](block.shown if worded else block.frame).encode()


def export(result: Reportable, folder: PathLike, *, formats: Names | None = None) -> list[Path]:
    """Write each table and figure of the report to `folder`, and return the files.

    formats: any of "csv", "md", "tex", "svg", "pdf" and "png"; by default all. CSV keeps every
        digit, and adds the tables too long for a report, such as each subject's probabilities.
    """
    chosen, document, target = check_formats(formats), contents(result), make_folder(folder)
    blocks = [block for section in document.sections for block in section.blocks]
    files = {
        target / f"{block.name}.{suffix}": (block, suffix)
        for block in blocks
        for suffix in chosen
        if isinstance(block, Table | Figure)
        and isinstance(block, Table) == (suffix in TABLE_FORMATS)
    }
    if "csv" in chosen:
        files |= {target / f"{table.name}.csv": (table, "csv") for table in document.attachments}
    for path in files:
        check_output(path, document.source)
    for path, (block, suffix) in files.items():
        with atomic(path) as scratch:
            scratch.write_bytes(_content(block, suffix))
    return list(files)
