"""Running an analysis file."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich import progress as bars
from rich.console import Console

from ...mcem.engine.parallel import Pool
from ...studies.errors import WorkerLostError, announce, plural
from ...studies.results import storage
from ...studies.results.outputs import PathLike, make_folder, sole_writer
from ...studies.study import choose_seed
from ..jobs import Fitter
from ..public import Analysis
from ..reporting import documents
from ..reporting.formats import to_csv
from . import supplement, text
from .fitting import analyse
from .folder import FITS, SUPPLEMENT, Folder
from .plan import Plan, plan_of
from .preparing import Prepared, prepare, with_censuses

ESTIMATES = "analyses.csv"
MAIN_RESULT = "main.goldless"
log = logging.getLogger("goldless")


@contextmanager
def _progress(shown: bool) -> Iterator[Callable[[int, int], object] | None]:
    """One bar for all the fits. Where there is no terminal to draw it on, the logger speaks."""
    console = Console(stderr=True)
    if shown and (console.is_jupyter or not console.is_terminal):
        yield None
        return
    columns = (*bars.Progress.get_default_columns()[:2], bars.MofNCompleteColumn())
    with bars.Progress(
        *columns, bars.TimeElapsedColumn(), console=console, disable=not shown
    ) as bar:
        task = bar.add_task("Fits and checks", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _fitted(plan: Plan, prepared: Prepared, fitter: Fitter, progress: bool) -> Analysis:
    with _progress(progress) as fitter.watch:
        return analyse(plan, prepared, fitter)


def _in_folder(
    plan: Plan, prepared: Prepared, pool: Pool, folder: Folder, inputs: list[Path], progress: bool
) -> Analysis:
    """Fit what the folder lacks, and write its documents."""
    data = supplement.used_data(plan, prepared)
    copies = [f"{SUPPLEMENT}/{name}" for name in (data.name, supplement.ANALYSIS, ESTIMATES)]
    folder.check(["manuscript.docx", "report.html", ESTIMATES, MAIN_RESULT, *copies], *inputs)
    seeded = replace(plan, seed=folder.record.get("seed") if plan.seed is None else plan.seed)
    seeded = replace(seeded, seed=choose_seed(seeded.seed))
    folder.note(seed=seeded.seed)

    fitter = Fitter(pool, folder)
    try:
        analysis = _fitted(seeded, prepared, fitter, progress)
    except (WorkerLostError, KeyboardInterrupt) as stop:
        kept = f"The finished fits are kept in {folder.path / FITS}. Repeat the command to go on."
        raise type(stop)(f"{stop} {kept}".strip()) from None
    if progress:
        made = plural(fitter.made, "fit")
        log.warning("%s made, and %d kept from an earlier run.", made, fitter.found)

    warnings = (*analysis.warnings, *data.warnings)
    analysis = replace(analysis, command=supplement.COMMAND, warnings=warnings)
    estimates = to_csv(analysis.estimates).encode()
    repeating = supplement.repeating_files(seeded, data, analysis) | {ESTIMATES: estimates}
    files = {f"{SUPPLEMENT}/{name}": content for name, content in repeating.items()}
    notices = folder.write({ESTIMATES: estimates} | files | documents(analysis))
    storage.save(analysis.result, folder.path / MAIN_RESULT, analysis.study)
    analysis = replace(
        analysis,
        changed=folder.changes(seeded, data.columns),
        moved=folder.moved(analysis),
        warnings=(*warnings, *notices),
    )
    folder.finish(seeded, data.columns, analysis)
    return analysis


def run(
    analysis: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    report: str | None = None,
    workers: int | None = None,
    scheduler: object = None,
    progress: bool = True,
) -> Analysis:
    """Fit all that an analysis file describes, and write its manuscript and supplement.

    Parameters
    ----------
    analysis
        The path of the file, or a mapping with its keys. A formula in it is code, so run only a
        file that you trust.
    out
        A folder for the documents. Each fit is kept there as it finishes, and a later run makes
        only those that have changed. Without one, nothing is written.
    report
        "bayesian", "likelihood" or "both", in place of the file's own choice.
    workers
        How many processes share the fits. By default every core does, once the work proves long.
    scheduler
        The address of a Dask scheduler, or a Client, to run the fits on.
    progress
        Whether to show it.

    Returns
    -------
    An `Analysis`.
    """
    if isinstance(analysis, Mapping):
        written = text.Written("", "The analysis")
        beside = Path()
        with written.located():
            plan = plan_of(analysis)
    else:
        written = text.read(Path(analysis))
        beside = Path(analysis).parent
        plan = written.plan()
    if report is not None:
        plan = plan_of(plan.as_tables() | {"report": report})
    pool = Pool(workers, scheduler)
    with written.located():
        plan = with_censuses(plan, beside)
        prepared = prepare(plan, beside)
    for task in prepared.tasks:
        if task.at_fault and progress:  # It may be a slip, which the user would sooner mend now.
            place = written.place(task.at_fault)
            log.warning("%s: %s is refused. %s", place, task.entry.label, task.entry.refusal)

    if out is None:
        result = _fitted(
            replace(plan, seed=choose_seed(plan.seed)), prepared, Fitter(pool), progress
        )
    else:
        inputs = [prepared.file.path, Path(written.name)]
        with sole_writer(make_folder(out)):
            result = _in_folder(plan, prepared, pool, Folder(Path(out)), inputs, progress)
    announce(result._all_warnings())
    return result
