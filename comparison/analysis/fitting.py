"""From the tasks of a plan to a finished analysis."""

from dataclasses import replace
from typing import Any

from ...studies.errors import InputError, Notice
from ...studies.results.fit import Fit
from ...studies.study import Study
from ..comparing import compare
from ..criteria import with_criteria
from ..jobs import Fitter, Job, maximum, posterior, with_study
from ..prior_refits import with_refits
from ..public import Analysis, Comparison
from ..results.analysis import BOTH, ENGINES, Entry
from ..results.comparison import fits_of
from . import keys
from .plan import Plan
from .preparing import Prepared, Task


def comparison(
    study: Study, crowded: bool, mcem: Fit | None, pymc: Fit, starts: int | None
) -> Comparison:
    """The job of comparing a model's fits, and of checking it against the data."""
    return compare(mcem, pymc, starts=starts, workers=1 if crowded else None)


def _fit_jobs(plan: Plan, task: Task) -> list[Job]:
    """Each fit is made without the study's labels, so that a new label needs no new fit."""
    if task.study is None:
        return []
    options = {name: value for name, value in task.study.options.items() if name != "labels"}
    study = replace(task.study, options=options)

    def settings(own: dict[str, Any]) -> dict[str, Any]:
        chosen = {name: value for name, value in plan.settings.items() if name in (*own, "level")}
        return chosen | {"seed": plan.seed}

    jobs = []
    rests_on_priors = "pymc" in task.engines and task.priors["priors"] and study.refusal()
    if "mcem" in task.engines and not rests_on_priors:
        jobs.append(Job(task.entry.label, maximum, study, settings(keys.MCEM)))
    if "pymc" in task.engines:
        jobs.append(Job(task.entry.label, posterior, study, settings(keys.PYMC) | task.priors))
    return jobs


def _fitted(entry: Entry, outcomes: list[Any]) -> Entry:
    refusals = [outcome for outcome in outcomes if isinstance(outcome, str)]
    fits = tuple(outcome for outcome in outcomes if isinstance(outcome, Fit))
    return replace(entry, fits=fits, refusal=refusals[0] if refusals else entry.refusal)


def _comparison_job(plan: Plan, entry: Entry) -> Job:
    fits: dict[str, Any] = {"mcem": None} | {fit.engine: fit for fit in entry.fits}
    options = fits | {"starts": plan.settings.get("starts")}
    return Job(entry.label, comparison, entry.fits[0].study, options)


def _compared(entry: Entry, outcome: Any) -> Entry:
    """A comparison's search may have found a higher maximum, so its fits are the entry's."""
    if isinstance(outcome, str):
        return replace(entry, refusal=outcome)
    return replace(entry, comparison=outcome, fits=tuple(fits_of(outcome)))


def _labelled(entry: Entry, study: Study | None) -> Entry:
    if study is None:
        return entry
    if entry.comparison:
        return _compared(entry, with_study(entry.comparison, study))
    return replace(entry, fits=tuple(with_study(fit, study) for fit in entry.fits))


def _entries(plan: Plan, tasks: list[Task], fitter: Fitter) -> list[Entry]:
    """First every fit, then the comparison of each model's, then any refits of the main one."""
    jobs = [_fit_jobs(plan, task) for task in tasks]
    compared = len(plan.model_names) if plan.engine == BOTH else 0
    outcomes = fitter([job for own in jobs for job in own], later=compared)
    entries = [
        _fitted(task.entry, [outcomes[job] for job in own])
        for task, own in zip(tasks, jobs, strict=True)
    ]
    models = entries[:compared]
    checks = {n: _comparison_job(plan, one) for n, one in enumerate(models) if not one.refusal}
    outcomes = fitter(list(checks.values()))
    for n, job in checks.items():
        entries[n] = _compared(entries[n], outcomes[job])
    main = next((n for n, entry in enumerate(entries) if entry.fits), 0)
    if plan.varies_priors and (base := entries[main].comparison):
        entries[main] = _compared(entries[main], with_refits(base, fitter)[0])
    return [_labelled(entry, task.study) for entry, task in zip(entries, tasks, strict=True)]


def analyse(plan: Plan, prepared: Prepared, fitter: Fitter) -> Analysis:
    """Make or find every fit. It is an error only if nothing at all can be fitted."""
    entries = _entries(plan, prepared.tasks, fitter)
    first = entries[0]
    main = next((entry for entry in entries if entry.fits), None)
    if main is None:
        raise InputError(first.refusal)
    # The variations of a model that turned out to have no fit say nothing of the main one.
    idle = [e for e in entries if e.model != main.model and (e.prior_set or e.left_out)]
    entries = [entry for entry in entries if entry not in idle]
    analysis = Analysis(entries=tuple(entries), report=plan.report, leave_out=plan.leave_out)

    notices = list(prepared.warnings)
    if main is not first:
        message = (
            f"The main model, {first.model}, could not be fitted, so the main results are those of "
            f"{main.label}."
        )
        remedy = ""
        if idle:
            message += " It was not refitted under other priors, or with groups left out."
            remedy = f"For those refits, make {main.model} the first model."
        notices.append(Notice("model-refused", message, remedy))
    if not any(fit.engine in ENGINES[plan.report] for fit in main.fits):
        message = f"The report cannot be {plan.report}, since the main model has no such fit."
        notices.append(Notice("model-refused", message))
        analysis = replace(analysis, report=BOTH)
    return with_criteria(replace(analysis, warnings=tuple(notices)))
