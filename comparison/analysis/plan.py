"""All that an analysis file says, as one record."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...studies.errors import InputError, listing, unknown, whole_number
from ...studies.options import as_choice, as_level
from ...studies.registry import DESIGNS
from ...studies.results.fit import DEFAULT_PRIORS
from ..results.analysis import BAYESIAN, BOTH, ENGINES, MAIN, REPORTS
from . import keys
from .keys import Key, PlanError, checked_value, unknown_key

FORMAT_VERSION = 1
# The least that each engine takes.
LEAST = {"seed": 0, "format": 1, "draws": 50, "tune": 50, "chains": 2, "resamples": 10}
CHOICES = {"report": REPORTS, "engine": (*ENGINES[BOTH], BOTH), "default_priors": DEFAULT_PRIORS}
# These decide which cells the file holds, so every model shares them.
OF_THE_FILE = ("sheet", "header_row", "encoding")
Table = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """An analysis, in plain values. One that `plan_of` has not passed may be incomplete.

    Attributes
    ----------
    data
        The data file, relative to the analysis file.
    settings
        The keywords of `mcem.fit` and `models.fit`.
    study, models
        The keywords of the design's function, and what each model changes in them.
    priors, prior_sets
        The priors by name, and each set that replaces them for the main model.
    set_aside
        Answers that do not apply at present. They are kept, and never checked or used.
    """

    design: str = ""
    data: str = ""
    seed: int | None = None
    report: str = BOTH
    leave_out: str | None = None
    engine: str = BOTH
    vary_priors: bool | None = None
    settings: Table = field(default_factory=dict)
    study: Table = field(default_factory=dict)
    priors: Table = field(default_factory=dict)
    models: dict[str, Table] = field(default_factory=dict)
    prior_sets: dict[str, Table] = field(default_factory=dict)
    set_aside: Table = field(default_factory=dict)

    @property
    def model_names(self) -> list[str]:
        """The main one first."""
        return list(self.models) or [MAIN]

    @property
    def engines(self) -> tuple[str, ...]:
        """Those that fit each model."""
        return ENGINES[BOTH] if self.engine == BOTH else (self.engine,)

    @property
    def varies_priors(self) -> bool:
        """A Bayesian report has refits under other priors, unless it has sets of its own."""
        if self.vary_priors is None:
            return self.report == BAYESIAN and self.engine == BOTH and not self.prior_sets
        return self.vary_priors

    def keywords(self, model: str) -> Table:
        """Those of a model's study. `false` takes a keyword away."""
        given = self.study | self.models.get(model, {})
        return {name: value for name, value in given.items() if value is not False and value != ""}

    def key_of(self, model: str, keyword: str) -> Key:
        """Where a keyword of a model's study was given."""
        own = keyword in self.models.get(model, {})
        return ("models", model, keyword) if own else ("study", keyword)

    def as_tables(self) -> Table:
        """What a file must hold to give this record."""
        usual = vars(Plan())
        given = {name: value for name, value in vars(self).items() if value != usual[name]}
        given.pop("settings", None)
        return {"format": FORMAT_VERSION} | given | self.settings


def differences(before: Mapping[str, Any], after: Mapping[str, Any], within: Key = ()) -> list[Key]:
    """The keys at which the tables of two plans differ."""
    found: list[Key] = []
    for name in {**after, **before}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            found += differences(old, new, (*within, name))
        elif old != new:
            found.append((*within, name))
    if within == ("models",) and not found and list(before)[:1] != list(after)[:1]:
        found.append(within)  # Another model has become the main one.
    return found


@contextmanager
def blaming(key: Key) -> Iterator[None]:
    """Lay any bad input at the door of one key."""
    try:
        yield
    except PlanError:
        raise
    except InputError as error:
        raise PlanError(key, str(error)) from None


def _setting(key: Key, given: Any) -> Any:
    """The value of a key that may stand at the top of the file."""
    name = key[-1]
    value = checked_value(key, given, keys.TOP[name])
    with blaming(key):
        if name in CHOICES:
            as_choice(value, name, CHOICES[name])
        if keys.TOP[name] is int:
            whole_number(value, name, LEAST.get(name, 1))
        if name == "level":
            as_level(value)
        if name == "target_accept" and not 0 < value < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {value}.")
        if name == "design" and value not in DESIGNS:
            raise unknown("design", value, DESIGNS)
    return value


def _misplaced(key: Key) -> PlanError:
    return PlanError(
        key, f"'{key[-1]}' belongs at the top of the file, above the first heading in brackets."
    )


def _keywords(table: Table, within: Key, design: str) -> Table:
    """The keywords of a study, or of a model."""
    known = keys.study_keywords(design)
    found = {}
    for name, value in table.items():
        key = (*within, name)
        if name in OF_THE_FILE and within != ("study",):
            raise PlanError(key, f"'{name}' is the same for every model. Put it under [study].")
        if name == "priors":
            message = "Priors go under [priors], and each model takes those that apply to it."
            raise PlanError(key, message)
        if name not in known:
            raise _misplaced(key) if name in keys.TOP else unknown_key(key, known)
        found[name] = value if value is False else checked_value(key, value, known[name])
    return found


def _priors(table: Table, within: Key) -> Table:
    """Their names are checked once the study has been read."""
    found = {}
    for name, value in table.items():
        key = (*within, name)
        if name == "default_priors" and within != ("priors",):
            found[name] = _setting(key, value)
        elif name in keys.TOP:
            raise _misplaced(key)
        else:
            found[name] = checked_value(key, value, str | list[float])
    return found


def _named_tables(tables: Table, heading: str) -> Iterator[tuple[str, Table]]:
    for name, table in tables.items():
        if not isinstance(table, dict) or not name.strip():
            message = f"Each of the {heading} needs a heading of its own, as in [{heading}.first]."
            raise PlanError((heading, name), message)
        yield name, table


def _refuse_idle(plan: Plan) -> None:
    """Refuse what is asked of an engine that will not run."""
    for_pymc = {name: getattr(plan, name) for name in ("priors", "prior_sets")}
    needs = {
        "mcem": [name for name in plan.settings if name in keys.MCEM],
        "pymc": [name for name in plan.settings if name in keys.PYMC],
    }
    needs["pymc"] += [name for name, table in for_pymc.items() if table]
    for engine in set(ENGINES[BOTH]) - set(plan.engines):
        idle = [*needs[engine], *["vary_priors"] * bool(plan.vary_priors)]
        idle += ["report"] * (ENGINES[plan.report] == (engine,))
        if idle:
            message = (
                f'As given, {listing(idle)} cannot go with engine = "{plan.engine}". Remove the '
                "key engine to fit by both, or remove what needs the other engine."
            )
            raise PlanError((idle[0],), message)


def _refuse_absent(found: Table, name: str, example: str) -> None:
    if not found.get(name):
        raise PlanError((), f'Name the {name} at the top, as in: {name} = "{example}"')


def draft_of(tables: Mapping[str, Any]) -> Plan:
    """Check the keys and values of an analysis that may be incomplete."""
    given = {name: value for name, value in tables.items() if value is not None}
    if _setting(("format",), given.pop("format", 1)) > FORMAT_VERSION:
        message = f"This goldless reads analyses up to format {FORMAT_VERSION}. Upgrade it."
        raise PlanError(("format",), message)
    if isinstance(given.get("data"), os.PathLike):
        given["data"] = os.fspath(given["data"])

    design = _setting(("design",), given["design"]) if "design" in given else None
    found = {}
    for name, value in given.items():
        if name not in keys.TOP:
            if design and name in keys.study_keywords(design):
                raise PlanError((name,), f"'{name}' belongs under the heading [study].")
            raise unknown_key((name,), keys.TOP)
        found[name] = _setting((name,), value)
    _refuse_absent(found, "design", DESIGNS[0])

    design = found["design"]
    settings = {name: found.pop(name) for name in keys.SETTINGS if name in found}
    models = _named_tables(found.pop("models", {}), "models")
    sets = _named_tables(found.pop("prior_sets", {}), "prior_sets")
    return Plan(
        settings=settings,
        study=_keywords(found.pop("study", {}), ("study",), design),
        priors=_priors(found.pop("priors", {}), ("priors",)),
        models={name: _keywords(table, ("models", name), design) for name, table in models},
        prior_sets={name: _priors(table, ("prior_sets", name)) for name, table in sets},
        **found,
    )


def plan_of(tables: Mapping[str, Any]) -> Plan:
    """Check all that can be checked without the data. A fault is a `PlanError`."""
    plan = draft_of(tables)
    _refuse_absent(vars(plan), "data", "data.csv")
    design = plan.design
    for model in plan.model_names:
        if absent := set(keys.needed_keywords(design)) - plan.keywords(model).keys():
            raise PlanError(("study",), f"{design} needs {listing(sorted(absent))} under [study].")
    _refuse_idle(plan)
    return plan
