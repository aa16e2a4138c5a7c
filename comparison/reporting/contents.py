"""What a report holds, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...studies.errors import InputError
from ...studies.labels import Labels
from ..results.analysis import AnalysisData, as_analysis
from ..results.check import CheckData
from ..results.comparison import Result
from ..results.coverage import CoverageData
from ..results.labels import with_labels
from ..results.size import SizeData
from . import (
    appendix,
    diagnostics,
    findings,
    paragraphs,
    priors,
    publication,
    side_by_side,
    simulation,
)
from .blocks import Block, Section, Table
from .checked import checked
from .checklist import checklist
from .document import Document, finished
from .methods import methods
from .usual import usual_analysis
from .view import View

Subject = AnalysisData | CoverageData | SizeData
Reportable = Subject | Result | CheckData | Sequence[Any] | Mapping[str, Any]
ATTACHED = (
    *("subjects", "curves", "incidence", "group_incidence", "raters", "clusters", "trace"),
    *("roc", "risk", "cutoffs", "sites"),
)
MOST_PATTERNS = 64
MOST_COMPARED = 4 * side_by_side.ACROSS


def subject_of(
    result: Reportable, labels: Labels | None = None, lead: str | None = None
) -> Subject:
    """What a report is of, under the user's labels. Any fit is an analysis, if only of one."""
    if isinstance(result, CoverageData | SizeData):
        if lead is not None:
            raise InputError("--report is for the report of a fit, and not of a simulation.")
        return with_labels(result, labels)
    return with_labels(as_analysis(result, lead), labels)


def contents(result: Reportable) -> Document:
    """The report of any result."""
    subject = subject_of(result)
    if isinstance(subject, SizeData):
        subtitle = f"{subject.settings['scenario']}, simulated data"
        return Document("Sample size", subtitle, "", finished(simulation.sample_size(subject)))
    if isinstance(subject, CoverageData):
        sections = [
            Section("Finding", simulation.finding(subject)),
            Section("Coverage", simulation.details(subject)),
            Section("Reproducing this study", simulation.reproduction(subject)),
        ]
        subtitle = f"{subject.settings['scenario']} ({subject.settings['design']}), simulated data"
        replicates = Table("replicates", "", subject.replicates)
        return Document("Coverage study", subtitle, "", finished(sections), [replicates])

    view = View(subject)
    study = view.study
    attachments = [
        Table(f"{fit.engine}_{name}", "", table.rename_axis("row") if name == "subjects" else table)
        for fit in view.main.fits
        for name, table in fit.tables.items()
        if name in ATTACHED
    ]
    if len(subject.entries) > 1:
        attachments.append(Table("analyses", "", subject.estimates))
    subtitle = f"{study.subjects:,} subjects, from {study.source}"
    sections = finished(_sections(view), study)
    return Document(view.design.title, subtitle, study.source, sections, attachments)


def _sections(view: View) -> list[Section]:
    design, shown, whole = view.design, view.shown, view.whole
    check = view.analysis.check
    text, references = methods(view)
    # The figure goes first, since in Word the table may start a new page.
    compared = side_by_side.side_by_side(view, MOST_COMPARED)
    others = [*compared[-1:], *compared[:-1], *side_by_side.criteria(view)]
    data: list[Block] = [*findings.data(view.study), *design.data()]
    if table := design.cross_tabulation():
        data.append(replace(table, most_rows=MOST_PATTERNS))
    covered = view.comparison.coverage if view.comparison else None
    coverage = simulation.finding(covered) + simulation.details(covered) if covered else []
    flags = check._flags if check else {}
    lead = view.analysis.report if view.others else None
    repeating = publication.reproduction(whole, flags, view.analysis.command, lead)
    return [
        Section("Check of the given values", checked(check) if check else []),
        Section("Finding", findings.finding(view)),
        Section("Methods", text),
        Section("Results", paragraphs.results(view, "estimates")),
        Section("Other analyses", others + side_by_side.troubles(view)),
        Section("Data", data),
        Section("Model", findings.model(design)),
        Section("Priors", priors.priors(view)),
        Section("Estimates", findings.estimates(view) + design.extras(shown)),
        Section("Tests together", findings.combinations(view)),
        Section("Both methods", findings.other_school(view)),
        Section("The usual analysis", usual_analysis(view.quoted)),
        Section("Figures", [*design.figures(shown), *findings.assumption(whole)]),
        Section("Model fit", diagnostics.model_fit(view)),
        Section("Diagnostics", diagnostics.convergence(view)),
        Section("Coverage", coverage),
        Section("Reproducing this report", repeating),
        Section("Reporting checklist", checklist(view)),
        Section("References", references),
        Section("Appendix: the script", appendix.script(view.posterior)),
    ]
