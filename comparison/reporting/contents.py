"""What a report holds, in order."""

from typing import NamedTuple

from ...studies.results.fit import Fit
from ..results.check import CheckData, ours_of
from ..results.comparison import ComparisonData, fits_of
from ..results.coverage import CoverageData
from ..results.size import SizeData
from . import appendix, diagnostics, findings, priors, publication, simulation
from .blocks import Section, Table
from .checked import checked
from .checklist import checklist
from .methods import methods
from .presenter import presenter
from .usual import usual_analysis
from .wording import worded

Reportable = Fit | ComparisonData | CoverageData | SizeData | CheckData
ATTACHED = (
    *("subjects", "curves", "incidence", "group_incidence", "raters", "clusters", "trace"),
    *("roc", "risk", "cutoffs", "sites"),
)


class Document(NamedTuple):
    """A report. `source` is the data file, and `attachments` are exported but not shown."""

    title: str
    subtitle: str
    source: str
    sections: list[Section]
    attachments: list[Table]


def contents(result: Reportable) -> Document:
    """The report of any result."""
    document = _document(result)
    study = getattr(result, "study", None)
    sections = [
        Section(title, [worded(block, study) for block in blocks])
        for title, blocks in document.sections
    ]
    return document._replace(sections=sections)


def _document(result: Reportable) -> Document:
    if isinstance(result, SizeData):
        subtitle = f"{result.settings['scenario']}, simulated data"
        return Document("Sample size", subtitle, "", simulation.sample_size(result), [])
    if isinstance(result, CoverageData):
        sections = [
            Section("Finding", simulation.finding(result)),
            Section("Coverage", simulation.details(result)),
            Section("Reproducing this study", simulation.reproduction(result)),
        ]
        subtitle = f"{result.settings['scenario']} ({result.settings['design']}), simulated data"
        return Document(
            "Coverage study", subtitle, "", sections, [Table("replicates", "", result.replicates)]
        )

    check = result if isinstance(result, CheckData) else None
    result = ours_of(result)
    fits = fits_of(result)
    study = result.study
    design = presenter(study)
    covered = result.coverage if isinstance(result, ComparisonData) else None
    paragraph, references = methods(result, design)
    sections = [
        Section("Check of the given values", checked(check) if check else []),
        Section("Finding", findings.finding(result, design)),
        Section("Data", findings.data(study) + design.data()),
        Section("Model", findings.model(design)),
        Section("Priors", priors.priors(result)),
        Section("Estimates", findings.estimates(result) + design.extras(result)),
        Section("Tests together", findings.combinations(result)),
        Section("The usual analysis", usual_analysis(result)),
        Section("Figures", [*design.figures(result), *findings.assumption(result)]),
        Section("Model fit", diagnostics.model_fit(result) + diagnostics.predictive(result)),
        Section("Diagnostics", diagnostics.engines(result)),
        Section(
            "Coverage", simulation.finding(covered) + simulation.details(covered) if covered else []
        ),
        Section("Methods", paragraph),
        Section(
            "Reproducing this report",
            publication.reproduction(result, check._flags if check else {}),
        ),
        Section("Reporting checklist", checklist(result)),
        Section("References", references),
        Section("Appendix: the script", appendix.script(result)),
    ]
    attachments = [
        Table(f"{fit.engine}_{name}", "", table.rename_axis("row") if name == "subjects" else table)
        for fit in fits
        for name, table in fit.tables.items()
        if name in ATTACHED
    ]
    subtitle = f"{study.subjects:,} subjects, from {study.source}"
    shown = [section for section in sections if section.blocks]
    return Document(design.title, subtitle, study.source, shown, attachments)
