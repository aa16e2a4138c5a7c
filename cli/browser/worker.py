"""The process behind a `Job`. Each task writes its files to the job's folder."""

import contextlib
import json
import logging
import shutil
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ... import comparison, models
from ...comparison.analysis.plan import Plan, draft_of
from ...comparison.criteria import with_criteria
from ...comparison.reporting.blocks import Advice, Block, Table
from ...comparison.reporting.contents import contents
from ...comparison.reporting.formats import flat, readable, to_csv
from ...comparison.reporting.manuscript import manuscript
from ...comparison.reporting.page import to_html
from ...comparison.reporting.view import View
from ...comparison.results.analysis import BOTH, AnalysisData, as_analysis, as_printed
from ...comparison.results.words import quantity_label
from ...comparison.using.predicting import prediction
from ...studies.errors import GoldlessWarning, InputError
from ...studies.reading.formula_safety import untrusted
from ...studies.results.ranking import merged
from .downloads import ESTIMATES, MANUSCRIPT, PREDICTIONS, REPORT, SAVED, WORD
from .fields import Form
from .jobs import OUTCOME, TASK
from .questions import form_of
from .record import answers_of
from .wording import attempt, notice_on_the_page, on_the_page, remedy_on_the_page

HERE = Path.cwd()
ROWS_SHOWN = 10
MOST_HEADLINES = 30
Outcome = dict[str, Any]


def _form(analysis: AnalysisData | None, plan: dict[str, Any] | None) -> Form:
    """The page on which a result's advice must be followed."""
    design = analysis.study.design if analysis else "latent-class"
    return form_of(answers_of(draft_of(plan) if plan else Plan(design=design)))


def _for_excel(table: pd.DataFrame, name: str) -> None:
    """Excel reads a CSV file as UTF-8 only if it begins with a byte order mark."""
    (HERE / name).write_bytes(to_csv(table).encode("utf-8-sig"))


def _presented(result: Any, plan: dict[str, Any] | None) -> Outcome:
    """Write a result's report and estimates, and give what the page shows of it."""
    print("Writing the report.", flush=True)
    analysis = as_analysis(result)
    study = analysis.study
    form = _form(analysis, plan)

    def for_the_page(block: Block) -> Block:
        if not isinstance(block, Advice):
            return block
        return replace(block, steps=[remedy_on_the_page(step, form, study) for step in block.steps])

    document = contents(analysis)
    sections = [
        one._replace(blocks=list(map(for_the_page, one.blocks))) for one in document.sections
    ]
    (HERE / REPORT).write_text(to_html(document._replace(sections=sections)), "utf-8")
    tables = [
        flat(block.frame)
        for section in sections
        for block in section.blocks
        if isinstance(block, Table) and block.name in ("estimates", "combinations", "derived")
    ]
    _for_excel(analysis.estimates if len(analysis.entries) > 1 else pd.concat(tables), ESTIMATES)

    fit = View(analysis).quoted
    rows = fit.estimates.reindex(study.headline[:MOST_HEADLINES]).itertuples()
    return {
        "design": study.design,
        "source": study.source,
        "method": "Bayesian" if fit.engine == "pymc" else "Maximum likelihood",
        "warnings": len(merged(analysis._all_warnings())),
        "headline": [
            [
                row.Index,
                quantity_label(row.Index, study),
                as_printed(row.estimate, row.lower, row.upper),
            ]
            for row in rows
        ],
    }


def _main(saved: str) -> Any:
    """The main model of a saved result."""
    main = as_analysis(comparison.load(saved)).main
    return main.comparison or main.fits[-1]


def run(plan: dict[str, Any], folder: str) -> Outcome:
    """Fit an analysis, whose data lie in `folder`."""
    print("Fitting. A model's first run also compiles it.", flush=True)
    with contextlib.chdir(folder):
        analysis = comparison.run(plan)
    is_plain = len(analysis.entries) == 1 and analysis.report == BOTH
    result: Any = analysis.result if is_plain else analysis
    result.save(HERE / SAVED)
    return _presented(result, plan)


def reopen(plan: None) -> Outcome:
    """Show the saved result that was put in the folder."""
    return _presented(comparison.load(HERE / SAVED), plan)


def side_by_side(plan: dict[str, Any] | None, saved: dict[str, str]) -> Outcome:
    """Set several results side by side, under their names."""
    together = as_analysis({name: comparison.load(path) for name, path in saved.items()})
    analysis = with_criteria(comparison.Analysis(entries=together.entries))
    analysis.save(HERE / SAVED)
    return _presented(analysis, plan)


def check(plan: dict[str, Any] | None, saved: str, theirs: Any) -> Outcome:
    """Check a paper's estimates, which are the rows of a table or the path of a file."""
    estimates = theirs if isinstance(theirs, str) else pd.DataFrame(theirs)
    checked = comparison.check(_main(saved), estimates)
    checked.save(HERE / SAVED)
    return _presented(checked, plan)


def predict(plan: dict[str, Any] | None, saved: str, file: str, prevalence: str | None) -> Outcome:
    """Give each new subject's chance of each class."""
    result = _main(saved)
    found = prediction(result, file, None, prevalence, None, {})
    _for_excel(found.table.reset_index(drop=True), PREDICTIONS)
    headers, rows, _ = readable(found.table.head(ROWS_SHOWN).reset_index(drop=True))
    form = _form(as_analysis(result), plan)
    whose = "They take the prevalence from the analysis."
    if prevalence:
        whose = f"They are for a prevalence of {prevalence}."
    return {
        "title": f"{found.title} {whose} These are the first of {len(found.table):,} rows.",
        "table": [headers, *rows],
        "warnings": [notice_on_the_page(n, form, result.study) for _, n in merged(found.warnings)],
    }


def word(plan: dict[str, Any] | None, saved: str) -> Outcome:
    """Write the whole report for Word."""
    comparison.report(as_analysis(comparison.load(saved)), HERE / WORD)
    return {}


def paper(plan: dict[str, Any] | None, saved: str) -> Outcome:
    """Write the Methods and Results for Word."""
    from ...comparison.reporting.word import to_docx

    (HERE / MANUSCRIPT).write_bytes(to_docx(manuscript(as_analysis(comparison.load(saved)))))
    return {}


def _script(saved: str, language: str) -> Outcome:
    models.code(_main(saved), HERE / "script", language=language)
    shutil.make_archive(f"model-{language}", "zip", HERE / "script")
    return {}


def pymc(plan: dict[str, Any] | None, saved: str) -> Outcome:
    """Write the model as a script for PyMC."""
    return _script(saved, "pymc")


def jags(plan: dict[str, Any] | None, saved: str) -> Outcome:
    """Write the model as a script for JAGS."""
    return _script(saved, "jags")


def supplement(plan: dict[str, Any], folder: str) -> Outcome:
    """Repeat the analysis as `goldless run` does, for the supplement that it writes."""
    with contextlib.chdir(folder):
        comparison.run(plan, HERE / "paper")
    shutil.make_archive("supplement", "zip", HERE / "paper" / "supplement")
    return {}


TASKS: dict[str, Callable[..., Outcome]] = {
    task.__name__: task
    for task in (run, reopen, side_by_side, check, predict, word, paper, pymc, jags, supplement)
}


def main() -> None:
    """Do the task that the folder names. Progress goes to standard output."""
    task, arguments = json.loads((HERE / TASK).read_text("utf-8"))
    progress = logging.StreamHandler(sys.stdout)
    progress.addFilter(lambda record: not record.exc_info)
    logging.getLogger("goldless").addHandler(progress)
    warnings.simplefilter("ignore", GoldlessWarning)  # The report has them.
    with untrusted():
        outcome = attempt(lambda: TASKS[task](**arguments))
    if isinstance(outcome, InputError):
        outcome = {"error": on_the_page(str(outcome), _form(None, arguments["plan"]))}
    (HERE / OUTCOME).write_text(json.dumps(outcome), "utf-8")


if __name__ == "__main__":
    main()
