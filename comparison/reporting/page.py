"""The report as one self-contained HTML page."""

import base64

from jinja2 import Environment, PackageLoader

from ...studies.labels import Labels
from ...studies.results.outputs import PathLike, atomic, check_output, report_format, write_text
from .advice import runs
from .blocks import Figure
from .contents import Reportable, contents, subject_of
from .document import Document
from .drawing import render
from .formats import printed
from .mathematics import to_mathml


def _image(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()


def to_html(document: Document) -> str:
    """A document as one page that needs no other file."""
    environment = Environment(
        loader=PackageLoader(str(__package__), "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.jinja").render(
        document=document, image=_image, printed=printed, runs=runs, mathml=to_mathml
    )


def report(
    result: Reportable,
    path: PathLike | None = None,
    *,
    labels: Labels | None = None,
    report: str | None = None,
) -> str:
    """The report of a fit, a comparison, an analysis or a coverage study, as HTML.

    Parameters
    ----------
    result
        A fit, a comparison, a check, a choice, an analysis, a coverage study or a sample size. Or
        several results of one design, in a list or by label, to set side by side.
    path
        A file to write it to: for Word if its name ends in .docx, and otherwise as HTML.
    labels
        What to call each test, rater or group, such as {"t1": "Stool microscopy"}.
    report
        What the tables, figures and methods lead with: "bayesian", "likelihood" or "both".
    """
    document = contents(subject_of(result, labels, report))
    page = None if path is None else write(document, path)
    return page or to_html(document)


def write(document: Document, path: PathLike) -> str | None:
    """Write a document for Word, or else as HTML, which is then returned too."""
    check_output(path, document.source)
    if report_format(path) == "docx":
        from .word import to_docx

        with atomic(path) as scratch:
            scratch.write_bytes(to_docx(document))
        return None
    page = to_html(document)
    write_text(path, page)
    return page
