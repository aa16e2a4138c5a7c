"""From a plan and its data to the study and the priors of each entry. Nothing is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...mcem.finishing import ALGORITHMS
from ...mcem.maximum import make_estimator
from ...studies.errors import InputError, Notice, listing
from ...studies.labels import check_labels
from ...studies.limits import LIMITS
from ...studies.mixture.census import as_lists
from ...studies.options import as_assignments, as_choice
from ...studies.reading.columns import SharedFile
from ...studies.reading.covariates import reference_of
from ...studies.reading.files import fold
from ...studies.reading.formula_names import names_in
from ...studies.reading.ordering import naturally
from ...studies.reading.table import Table as Cells
from ...studies.registry import reader
from ...studies.study import Array, Study
from ..applicable import priors_by_model, unused_priors
from ..results.analysis import ENGINES, Entry
from ..results.saved_names import record_of
from .keys import Key, PlanError
from .plan import Plan, Table, blaming


@dataclass(frozen=True, eq=False)
class Task:
    """What to fit for one entry. If its study could not be read, the entry has the reason.

    Attributes
    ----------
    priors
        The keywords of `models.fit` that give them.
    at_fault
        The key to which a refusal is due.
    """

    entry: Entry
    study: Study | None = None
    engines: tuple[str, ...] = ()
    priors: Table = field(default_factory=dict)
    at_fault: Key = ()
    warnings: tuple[Notice, ...] = ()

    @property
    def is_identified(self) -> bool:
        """Whether the data identify the model, or there are priors that may."""
        return self.study is not None and bool(self.priors["priors"] or not self.study.refusal())


class Prepared(NamedTuple):
    """The tasks in the order of their entries, and the data that they were read from."""

    tasks: list[Task]
    file: SharedFile
    warnings: list[Notice]


def _attempt(plan: Plan, file: SharedFile, keywords: Table) -> Study | str:
    try:
        return reader(plan.design)(file, **keywords)
    except InputError as error:
        return str(error)


def key_at_fault(plan: Plan, file: SharedFile, model: str, refusal: str) -> Key:
    """The last keyword without which a refusal goes, or failing that, without which it changes."""
    keywords = plan.keywords(model)
    spare = SharedFile(file.path, file.name, file.grid)
    changing = []
    for name in reversed(keywords):
        try:
            found = _attempt(plan, spare, {k: v for k, v in keywords.items() if k != name})
        except TypeError:  # The design cannot do without it.
            found = ""
        if isinstance(found, Study):
            return plan.key_of(model, name)
        changing += [plan.key_of(model, name)] * (found != refusal)
    return changing[0] if changing and file.path.is_file() else ("data",)


def _check_labels(plan: Plan, models: dict[str, Study]) -> None:
    """A label must suit one model at least."""
    errors = []
    for name, study in models.items():
        try:
            check_labels(study)
        except InputError as error:
            errors.append(PlanError(plan.key_of(name, "labels"), str(error)))
    if len(errors) == len(models):
        raise errors[0]


def _check_settings(plan: Plan, study: Study) -> None:
    """Those whose choices depend on the study, or are the engine's own."""
    settings = plan.settings
    if "backend" in settings:
        from ...models.inference.specification import specify

        with blaming(("backend",)):
            specify(study, backend=settings["backend"])
    with blaming(("algorithm",)):
        algorithm = as_choice(settings.get("algorithm", ALGORITHMS[0]), "algorithm", ALGORITHMS)
    if "mc_size" in settings and algorithm == ALGORITHMS[0]:
        raise PlanError(("mc_size",), 'mc_size is for algorithm = "published".')
    if study.refusal():
        return
    if "e_step" in settings and algorithm == ALGORITHMS[0]:
        with blaming(("e_step",)):
            make_estimator(study, settings["e_step"])
    if "interval" in settings:
        with blaming(("interval",)):
            kinds = (*make_estimator(study).intervals, "none", "default")
            as_choice(settings["interval"], "interval for this study", kinds)


def _priors(models: dict[str, Study], priors: Table, within: Key) -> dict[str, Table]:
    """Those that apply to each model. One that applies to none is a fault at its own key."""
    if not priors:
        return {name: {} for name in models}
    try:
        return priors_by_model(models, priors)
    except InputError as error:
        for name, prior in priors.items():
            with blaming((*within, name)):
                priors_by_model(models, {name: prior})
        raise PlanError(within, str(error)) from None


def _prior_sets(plan: Plan, main: Task) -> Iterator[Task]:
    assert main.study
    model = main.entry.model
    for name, table in plan.prior_sets.items():
        entry = Entry(model=model, prior_set=name)
        priors = dict(table)
        options = {key: priors.pop(key) for key in ("default_priors",) if key in priors}
        try:
            options["priors"] = _priors({model: main.study}, priors, ("prior_sets", name))[model]
        except PlanError as error:
            if model == plan.model_names[0]:
                raise
            # The set was written for another model, which was refused.
            yield Task(replace(entry, refusal=str(error)), at_fault=error.key)
        else:
            yield Task(entry, main.study, ("pymc",), options)


def _groups(plan: Plan, file: SharedFile, model: str) -> Array:
    """Each row's group, as the estimates name it, or blank if it has none."""
    column = str(plan.leave_out)
    cells = Cells(file, [column], {"missing": plan.keywords(model).get("missing")})
    groups = cells.levels(column)
    if not cells.is_joined(column) and cells.holds_codes(column):
        groups = np.asarray(cells.labelled_factor(column).add_categories("").fillna(""), object)
    cells.provenance({})
    count = len(set(groups) - {""})
    if not 2 <= count <= LIMITS["levels of a factor"]:
        raise InputError(
            f"Groups can be left out of a column that has from 2 to "
            f"{LIMITS['levels of a factor']}, and '{column}' has {count:,}."
        )
    return groups


def _is_about(name: str, column: str, group: str) -> bool:
    """Whether a quantity is one of that group."""
    return fold(f"{column}={group}") in map(fold, (record_of(name).group or "").split(";"))


def _priors_left(
    main: Task, study: Study, column: str, group: str, others: list[str]
) -> tuple[Table, list[str]]:
    """The main priors that keep their meaning without a group, and the others' names.

    The group's own priors are in neither. If one other group is left, its priors are the study's.
    """
    assert main.study
    kept: dict[str, Any] = {}
    lost = []
    for name, prior in main.priors["priors"].items():
        if _is_about(name, column, group):
            continue
        record = record_of(name, main.study)
        if record.family == "coefficient" and reference_of(study) != reference_of(main.study):
            lost.append(name)  # It would now be another contrast.
            continue
        target = name
        if len(others) == 1 and _is_about(name, column, others[0]) and name not in study.quantities:
            target = replace(record, group=None).name
        try:
            kept |= priors_by_model({"": study}, {target: prior})[""]
        except InputError:
            lost.append(name)
    return kept, lost


def _without_group(keywords: Table, column: str, group: str, others: int) -> Table:
    """A model's keywords, less any that only the presence of a group gives a meaning."""
    keywords = dict(keywords)
    if "fixed" in keywords:
        fixed = as_assignments(keywords["fixed"], "fixed")
        keywords["fixed"] = {
            name: value for name, value in fixed.items() if not _is_about(name, column, group)
        } or None
    formula = keywords.get("prevalence", "")
    if others == 1 and fold(column) in (fold(formula), fold("+".join(names_in(formula)))):
        del keywords["prevalence"]
    return keywords


def _left_out(plan: Plan, file: SharedFile, main: Task) -> Iterator[Task]:
    assert file.grid and plan.leave_out
    model = main.entry.model
    with blaming(("leave_out",)):
        groups = _groups(plan, file, model)
    names = naturally(set(groups) - {""})
    engines = tuple(engine for engine in plan.engines if engine in ENGINES[plan.report])
    for group in names:
        grid = replace(file.grid, cells=file.grid.cells[groups != group])
        keywords = _without_group(plan.keywords(model), plan.leave_out, group, len(names) - 1)
        study = _attempt(plan, SharedFile(file.path, file.name, grid), keywords)
        entry = Entry(model=model, left_out=group)
        if isinstance(study, str):
            yield Task(replace(entry, refusal=study), at_fault=("leave_out",))
            continue
        others = [name for name in names if name != group]
        priors, lost = _priors_left(main, study, plan.leave_out, group, others)
        message = f"Without {group}, the prior on {listing(lost)} does not apply, and was not used."
        notices = (Notice("unused-prior", message),) if lost and "pymc" in engines else ()
        yield Task(entry, study, engines, {"priors": priors}, warnings=notices)


def with_censuses(plan: Plan, folder: Path) -> Plan:
    """The plan with each table of `standardise` in it, in place of the name of its file."""

    def spelt_out(keywords: Table, within: Key) -> Table:
        if not isinstance(name := keywords.get("standardise"), str) or not name:
            return keywords
        with blaming((*within, "standardise")):
            decimal = (plan.study | keywords).get("decimal") or None
            return keywords | {"standardise": as_lists(folder / Path(name).expanduser(), decimal)}

    models = {name: spelt_out(own, ("models", name)) for name, own in plan.models.items()}
    return replace(plan, study=spelt_out(plan.study, ("study",)), models=models)


def prepare(plan: Plan, folder: Path) -> Prepared:
    """Read each study, and check all that the plan says of it. `folder` is the analysis file's."""
    path = Path(plan.data)
    # A file's own name may begin with a tilde too.
    file = SharedFile(folder / (path.expanduser() if path.parent.name else path), path.name)
    read = {name: _attempt(plan, file, plan.keywords(name)) for name in plan.model_names}
    models = {name: study for name, study in read.items() if isinstance(study, Study)}
    if not models:
        name, refusal = next(iter(read.items()))
        raise PlanError(key_at_fault(plan, file, name, str(refusal)), str(refusal))
    _check_labels(plan, models)
    identified = [study for study in models.values() if not study.refusal()]
    _check_settings(plan, (identified or list(models.values()))[0])
    priors = _priors(models, plan.priors, ("priors",))
    notices = unused_priors(priors, plan.priors)

    tasks = [
        Task(Entry(model=name), study, plan.engines, {"priors": priors[name]})
        if isinstance(study, Study)
        else Task(Entry(model=name, refusal=study), at_fault=key_at_fault(plan, file, name, study))
        for name, study in read.items()
    ]
    # The next model takes the place of one that is already known to be refused.
    readable = [task for task in tasks if task.study]
    main = next((task for task in readable if task.is_identified), readable[0])
    tasks += _prior_sets(plan, main)
    if plan.leave_out:
        left_out = list(_left_out(plan, file, main))
        # What all the data cannot identify, a part of them cannot either.
        tasks += left_out if main.is_identified else []
    notices += [notice for task in tasks for notice in task.warnings]
    return Prepared(tasks, file, notices)
