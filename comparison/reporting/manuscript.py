"""The documents of a finished analysis: the manuscript, the report and the supplement's."""

from dataclasses import replace

from ..results.analysis import AnalysisData
from . import advice, diagnostics, findings, paragraphs, priors, side_by_side
from .blocks import Advice, Block, Section, Table
from .checklist import checklist
from .contents import contents
from .document import Document, finished
from .formats import to_csv
from .methods import methods
from .page import to_html
from .tabulation import MOST_ROWS
from .view import View

FOR_THE_AUTHOR = "Notes for the author: delete this box before you submit"
# A manuscript's table of all the analyses has at most this many quantities.
MOST_COMPARED = 2 * side_by_side.ACROSS


def _document(view: View, subtitle: str, sections: list[Section]) -> Document:
    return Document(view.design.title, subtitle, view.study.source, finished(sections, view.study))


def manuscript(analysis: AnalysisData) -> Document:
    """Methods and Results to paste into a paper, with their tables, figure and references."""
    view = View(analysis)
    text, references = methods(view)
    notes = [*findings.next_steps(view)]
    notes += [(one.message, " ", *one.remedy) for one in findings.worded_warnings(view)]
    compared = side_by_side.side_by_side(view, MOST_COMPARED)
    results: list[Block] = [
        *paragraphs.results(view, "headline"),
        findings.main_table(view),
        *(compared or findings.forests(view.shown)[:1]),
    ]
    sections = [
        Section("", [Advice(notes, FOR_THE_AUTHOR)] * bool(notes)),
        Section("Methods", text),
        Section("Results", results),
        Section("References", references),
    ]
    return _document(view, "", sections)


def _supplement(view: View) -> dict[str, Document]:
    fit = diagnostics.model_fit(view)
    checks = [
        Section("Warnings", [*advice.warnings(view.warnings), *side_by_side.troubles(view)]),
        Section("Priors", priors.priors(view)),
        Section("Model fit", fit),
        Section("Convergence", diagnostics.convergence(view)),
    ]
    table = view.design.cross_tabulation()
    data = list[Block]([table] if table else view.design.data())
    # A supplement has no export to refer to, and so holds longer tables.
    for blocks in (data, fit):
        blocks[:] = [replace(b, most_rows=MOST_ROWS) if isinstance(b, Table) else b for b in blocks]
    parts = {
        "diagnostics": _document(view, "Supplement: diagnostics", checks),
        "cross-tabulation": _document(view, "Supplement: the data", [Section("", data)]),
        "stard-blcm": _document(view, "Supplement: STARD-BLCM", [Section("", checklist(view))]),
    }
    return {name: parts[name]._replace(prefix=f"S{n}.") for n, name in enumerate(parts, 1)}


def documents(analysis: AnalysisData) -> dict[str, bytes]:
    """Each document's content, by its path within the folder of an analysis."""
    from .word import to_docx

    view = View(analysis)
    table = view.design.cross_tabulation() or view.design.data()[0]
    return {
        "manuscript.docx": to_docx(manuscript(analysis)),
        "report.html": to_html(contents(analysis)).encode(),
        "supplement/cross-tabulation.csv": to_csv(table.frame).encode(),
        **{f"supplement/{name}.docx": to_docx(part) for name, part in _supplement(view).items()},
    }
