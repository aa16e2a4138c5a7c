"""Running a coverage study, here or on a cluster, resumably."""

import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import progress as bars
from rich.console import Console

from goldless.studies.simulators.scenarios import scenario_names

from ...mcem.engine.parallel import Pool
from ...mcem.maximum import make_estimator
from ...studies.errors import InputError, Notice, WorkerLostError, announce, listing, whole_number
from ...studies.options import Names, as_choice, as_level, as_names
from ...studies.progress import Progress
from ...studies.results.fit import (
    DEFAULT_PRIORS,
    POOLED,
    Fit,
    default_priors_of,
    given_priors,
    library_versions,
)
from ...studies.results.outputs import PathLike, make_folder, sole_writer, write_together
from ...studies.simulators.scenarios import FittedScenario, Scenario, find_scenario
from ...studies.study import Study, choose_seed
from ..public import Coverage
from ..reporting.formats import to_csv
from ..results.analysis import as_analysis
from ..results.comparison import ComparisonData, fits_of
from ..saving import load
from . import journal
from .replicate import CREDIBLE, Plan, Record
from .summary import summarise

if TYPE_CHECKING:
    from ...models.priors import Priors

PILOTS = 20


def as_scenario(source: PathLike | Scenario | Fit | ComparisonData) -> Scenario | FittedScenario:
    """A name, a TOML file, a `Scenario`, or a fit or a comparison, saved or not."""
    if isinstance(source, str | os.PathLike) and str(source) not in scenario_names():
        path = Path(source)
        if path.is_file() and path.suffix.lower() != ".toml":
            saved = load(path)
            source = saved if isinstance(saved, Fit) else as_analysis(saved).result
    if isinstance(source, Fit):
        return FittedScenario.of(source)
    if isinstance(source, ComparisonData):
        return FittedScenario.of(fits_of(source)[0])
    return find_scenario(source)


def pilot(scenario: Scenario | FittedScenario) -> tuple[Study, dict[str, float]]:
    """One study from the scenario, so that a faulty one is refused before any work."""
    for number in range(PILOTS - 1):
        try:
            return scenario.draw(np.random.default_rng(number))
        except InputError:  # A small study can be unusable by chance.
            continue
    return scenario.draw(np.random.default_rng(PILOTS))


def _methods(study: Study, methods: Names | None) -> tuple[str, ...]:
    offered = (*make_estimator(study).intervals, CREDIBLE)
    # Where the raters must be pooled, no other confidence interval is given.
    usual = () if offered[0] == "pooled" else ("louis",)
    asked = as_names(methods) or (offered[0], *usual, CREDIBLE)
    for method in asked:
        as_choice(method, f"A method for {study.design}", offered)
    return tuple(method for method in offered if method in asked)


def _shapes(study: Study, priors: "Priors | None", defaults: str) -> dict[str, Any]:
    if not priors:
        return {}
    from ...models.inference.specification import specify

    settings = specify(study, priors, defaults).priors.as_settings()
    return dict(settings.get("stated_priors", {}) | settings["priors"])


def _run(
    plan: Plan,
    total: int,
    records: dict[int, Record],
    pool: Pool,
    folder: journal.Journal | None,
    progress: bool,
) -> list[Record]:
    left = [number for number in range(1, total + 1) if number not in records]
    console = Console(stderr=True)
    # There a bar needs ipywidgets, and warns at each tick without it. So the logger speaks instead.
    in_notebook = console.is_jupyter
    lines = Progress("Coverage", "replicates", len(left))
    columns = (*bars.Progress.get_default_columns()[:2], bars.MofNCompleteColumn())
    with bars.Progress(
        *columns,
        bars.TimeRemainingColumn(),
        "left",
        console=console,
        disable=not progress or in_notebook,
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task("Replicates", total=total, completed=total - len(left))
        try:
            for number, record in pool.run(plan, left):
                if folder:
                    folder.add(record)
                records[number] = record
                bar.advance(task)
                if progress and in_notebook:
                    lines.tick(finished=1)
        except (WorkerLostError, KeyboardInterrupt) as stop:
            kept = (
                f"{len(records):,} finished replicates are kept in {folder.folder}. Repeat the "
                "command to resume."
                if folder
                else "Nothing is kept. With --out FOLDER, a study can be resumed."
            )
            raise type(stop)(f"{stop} {kept}".strip()) from None
    return [records[number] for number in range(1, total + 1)]


def _version_warning(every: list[dict[str, str]]) -> list[Notice]:
    names = dict.fromkeys(name for versions in every for name in versions)
    seen = {name: dict.fromkeys(v[name] for v in every if name in v) for name in names}
    changes = [f"{name} {' then '.join(found)}" for name, found in seen.items() if len(found) > 1]
    message = (
        f"This study was resumed under different software versions: {listing(changes, 10)}. Its "
        "replicates may not all have been computed in the same way."
    )
    remedy = "Before you publish the figures, run it again in a new folder."
    return [Notice("mixed-versions", message, remedy)] if changes else []


def _coverage(
    plan: Plan, replicates: int, pool: Pool, out: PathLike | None, progress: bool
) -> Coverage:
    scenario = plan.scenario
    settings = {name: value for name, value in vars(plan).items() if name != "scenario"}
    # A folder that names no default priors has the uniform ones, or has no posterior.
    pooled = CREDIBLE in plan.methods and plan.default_priors == POOLED
    identity = scenario.identity() | settings | {"default_priors": POOLED if pooled else None}
    folder = None if out is None else journal.Journal(out, identity)
    bayesian = plan.verdicts or CREDIBLE in plan.methods
    every = [library_versions("numba", *["pymc", "nutpie"] * bayesian)]
    finished = folder.finished() if folder else {}
    if folder:
        idle = finished.keys() >= set(range(1, replicates + 1))
        every = folder.record_versions(None if idle else every[0])
    records = _run(plan, replicates, finished, pool, folder, progress)
    settings |= {
        "scenario": scenario.name,
        "design": scenario.design,
        "selection": scenario.selection,
        "replicates": replicates,
        "methods": list(plan.methods),
    }
    versions = {
        name: " and ".join(dict.fromkeys(v[name] for v in every if name in v)) for name in every[-1]
    }
    result = summarise(records, settings, versions)
    result = replace(result, warnings=(*result.warnings, *_version_warning(every)))
    if folder:
        texts = {
            journal.REPLICATES: to_csv(result.replicates),
            journal.SUMMARY: to_csv(result.rows),
            journal.REPORT: result.to_html(),
        }
        write_together([(folder.folder / name, text.encode()) for name, text in texts.items()])
    return result


def coverage(
    scenario: PathLike | Scenario | Fit,
    *,
    replicates: int = 200,
    methods: Names | None = None,
    verdicts: bool | None = None,
    out: PathLike | None = None,
    seed: int | None = None,
    level: float = 0.95,
    resamples: int | None = None,
    priors: "Priors | None" = None,
    default_priors: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Coverage:
    """Simulate many studies with a known truth, and fit each by every method.

    Parameters
    ----------
    scenario
        A name, a TOML file, a `Scenario`, or a fit to simulate from.
    methods
        Any of "profile", "louis", "bootstrap-normal", "bootstrap-percentile", "pooled" and
        "credible". By default the design's own interval, "louis" and "credible".
    verdicts
        Also judge the flat-prior mode against the MLE; by default, if "credible" is used.
    out
        A folder for the results. The same call resumes a stopped study, or extends one.
    priors, default_priors
        For the credible intervals. The defaults are "pooled", or those that the study in `out`
        began with.
    workers, scheduler
        How many processes to use, or a Dask scheduler's address or a Client.
    replicates
        How many studies to simulate.
    seed
        Makes the study repeatable.
    level, resamples
        The intervals' level, and the size of each bootstrap.
    progress
        Whether to show a progress bar.

    Returns
    -------
    A `Coverage`.
    """
    source = as_scenario(scenario)
    total = whole_number(replicates, "replicates", 1)
    pool = Pool(workers, scheduler)
    study = pilot(source)[0]
    if source.selection and not study.alternatives():
        raise InputError(f"{study.design} has one model, so there is no selection to record.")
    # A folder that was begun under an earlier default keeps to it.
    begun = journal.recorded(out, "methods")
    chosen = _methods(study, begun if methods is None and begun == ["louis", CREDIBLE] else methods)
    if default_priors is None:
        earlier = {"default_priors": journal.recorded(out, "default_priors")}
        default_priors = default_priors_of(earlier) if begun else POOLED
    plan = Plan(
        scenario=source,
        methods=chosen,
        verdicts=CREDIBLE in chosen if verdicts is None else verdicts,
        seed=choose_seed(journal.recorded(out, "seed") if seed is None else seed),
        level=as_level(level),
        resamples=None if resamples is None else whole_number(resamples, "resamples", 10),
        priors=_shapes(study, priors, default_priors),
        default_priors=as_choice(default_priors, "default_priors", DEFAULT_PRIORS),
    )
    with nullcontext() if out is None else sole_writer(make_folder(out)):
        result = _coverage(plan, total, pool, out, progress)
    announce(result.warnings)
    return result


def like_comparison(
    mle: Fit, posterior: Fit, replicates: int, seed: int, workers: int | None
) -> Coverage:
    """The coverage of a comparison's own two intervals, taking its MLE as the truth."""
    plan = Plan(
        scenario=FittedScenario.of(mle),
        methods=tuple(m for m in (mle.settings["interval"], CREDIBLE) if m != "none"),
        verdicts=True,
        seed=seed,
        level=mle.settings["level"],
        resamples=mle.settings["resamples"],
        priors=given_priors(posterior.settings),
        default_priors=default_priors_of(posterior.settings),
    )
    return _coverage(plan, replicates, Pool(workers), None, progress=True)
