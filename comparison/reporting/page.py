"""The report as one self-contained HTML page."""

import base64

from jinja2 import Environment, PackageLoader

from ...studies.labels import Labels
from ...studies.results.outputs import PathLike, atomic, check_output, report_format, write_text
from ..results.labels import with_labels
from .blocks import Figure, Table
from .contents import Reportable, contents
from .drawing import render
from .formats import readable
from .mathematics import to_mathml


def _image(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()


def _cells(table: Table) -> tuple[list[str], list[list[str]], list[bool]]:
    return readable((table.frame if table.shown is None else table.shown).head(table.most_rows))


def report(
    result: Reportable, path: PathLike | None = None, *, labels: Labels | None = None
) -> str:
    """The report of a fit, a comparison or a coverage study, as HTML.

    Parameters
    ----------
    result
        A fit, a comparison, a coverage study or a sample size.
    path
        A file to write it to: for Word if its name ends in .docx, and otherwise as HTML.
    labels
        What to call each test, rater or group, such as {"t1": "Stool microscopy"}.
    """
    document = contents(with_labels(result, labels))
    if path is not None:
        check_output(path, document.source)
    for_word = path is not None and report_format(path) == "docx"
    environment = Environment(
        loader=PackageLoader(str(__package__), "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html.jinja").render(
        document=document, image=_image, cells=_cells, mathml=to_mathml
    )
    if path is not None and for_word:
        from .word import to_docx

        with atomic(path) as scratch:
            scratch.write_bytes(to_docx(document))
    elif path is not None:
        write_text(path, page)
    return page
