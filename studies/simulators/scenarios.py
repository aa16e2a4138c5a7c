"""Scenarios: recipes for simulated studies whose truth is known."""

import inspect
import tomllib
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, unknown
from ..registry import DESIGNS, design_module, reader
from ..results.fit import Fit
from ..results.outputs import PathLike
from ..results.storage import data_hash
from ..study import Design, Parameters, Study, choose_seed

SIMULATORS = "studies.simulators"
# What a scenario file may change about the model. Formulas are code, so they are not here.
MODEL_OPTIONS = (
    "classes",
    "cluster_distribution",
    "dependence",
    "dependent",
    "dependent_in",
    "expert_logit",
    "expert_table",
    "fixed",
    "free_clusters",
    "loadings",
    "rater_effect",
    "sensitivity",
    "site_correlation",
    "specificity",
    "subject_effect",
    "transform",
    "variances",
)


class Simulated(NamedTuple):
    """Simulated rows, the keywords that read them, and the true value of each quantity."""

    data: pd.DataFrame
    keywords: dict[str, Any]
    truth: dict[str, float]


def simulate_like(study: Design, parameters: Parameters, rng: np.random.Generator) -> Design:
    """New results from `parameters`, with the study's size, covariates, visits and testing rule."""
    simulated: Design = design_module(SIMULATORS, study.design).like(study, parameters, rng)
    return simulated


@dataclass(frozen=True)
class Scenario:
    """A design, the `truth` to simulate from, and the `model` options to fit with.

    With `selection`, a coverage study also records which of the design's models each
    information criterion picks.
    """

    design: str
    truth: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    selection: bool = False
    name: str = "custom"

    def simulate(self, rng: np.random.Generator) -> Simulated:
        """Draw one data set."""
        simulator = design_module(SIMULATORS, self.design).simulate
        settings = list(inspect.signature(simulator).parameters)[1:]
        for key in self.truth.keys() - set(settings):
            raise unknown(f"{self.design} setting", key, settings)
        accepted = [
            o for o in MODEL_OPTIONS if o in inspect.signature(reader(self.design)).parameters
        ]
        for key in self.model.keys() - set(accepted):
            raise unknown(f"{self.design} model option", key, accepted)
        try:
            drawn: Simulated = simulator(rng, **self.truth)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"Scenario {self.name} cannot be simulated: {error}") from None
        keywords = drawn.keywords | self.model
        if self.model.get("dependence") == "none":
            keywords.pop("dependent", None)
        if "expert_table" in self.model:
            keywords.pop("expert_logit", None)
        return drawn._replace(keywords=keywords)

    def draw(self, rng: np.random.Generator) -> tuple[Study, dict[str, float]]:
        """Draw one study, with the truth."""
        data, keywords, truth = self.simulate(rng)
        return reader(self.design)(data, **keywords), truth

    def resized(self, subjects: int, rng: np.random.Generator) -> "Scenario":
        """The same with another number of subjects."""
        resize = getattr(design_module(SIMULATORS, self.design), "resized_truth", None)
        truth = resize(self.truth, subjects) if resize else self.truth | {"subjects": subjects}
        return replace(self, truth=truth)

    def identity(self) -> dict[str, Any]:
        """What decides the results, for telling one coverage study from another."""
        return {
            "design": self.design,
            "truth": self.truth,
            "model": self.model,
            "selection": self.selection,
        }


@dataclass(frozen=True)
class FittedScenario:
    """Studies like a fitted one, with its estimates as the truth."""

    study: Study
    parameters: Parameters
    selection: bool = False
    name: str = "a study like this one"

    @classmethod
    def of(cls, fit: Fit) -> "FittedScenario":
        """From a maximum likelihood fit, or from a posterior's mean."""
        # A rater who missed a class has no accuracy to report, but the fit is still whole.
        whole = any(notice.code == "unmet-class" for notice in fit.warnings)
        if fit.estimates["estimate"][fit.study.headline].isna().any() and not whole:
            raise InputError("This fit has no point estimates to simulate from.")
        if fit.draws is None:
            return cls(fit.study, fit.parameters)
        means = {name: draws.mean(axis=0) for name, draws in fit.parameters.items()}
        means.pop("rater_effect", None)  # Another study would have other raters.
        return cls(fit.study, means)

    def draw(self, rng: np.random.Generator) -> tuple[Study, dict[str, float]]:
        """Draw one study, with the truth."""
        study = simulate_like(self.study, self.parameters, rng)
        values = self.study.estimands(self.parameters)
        return study, dict(zip(self.study.quantities, values.tolist(), strict=True))

    def resized(self, subjects: int, rng: np.random.Generator) -> "FittedScenario":
        """The same with each kind of subject taken in proportion."""
        return replace(
            self, study=design_module(SIMULATORS, self.design).resized(self.study, subjects, rng)
        )

    def identity(self) -> dict[str, Any]:
        """What decides the results, for telling one coverage study from another."""
        values = {name: np.asarray(value).tolist() for name, value in self.parameters.items()}
        identity = {"design": self.study.design, "data": data_hash(self.study), "truth": values}
        rule = self.study._rule_in_words()
        return identity | ({"rule": rule} if rule else {})

    @property
    def design(self) -> str:
        """The name of the study's design."""
        return self.study.design


@cache
def _named() -> dict[str, Scenario]:
    return {
        name: Scenario(design, name=name, **recipe)
        for design in DESIGNS
        for name, recipe in design_module(SIMULATORS, design).SCENARIOS.items()
    }


def scenario_names(design: str | None = None) -> list[str]:
    """The named scenarios.

    Parameters
    ----------
    design
        The design whose scenarios to list; by default, every one.
    """
    return [name for name, found in _named().items() if design in (None, found.design)]


def example(design: str) -> str:
    """The name of the scenario that serves as a design's example."""
    return str(design_module(SIMULATORS, design).EXAMPLE)


def find_scenario(name: PathLike | Scenario) -> Scenario:
    """A named scenario, or one described in a TOML file."""
    if isinstance(name, Scenario):
        return name
    if str(name) in _named():
        return _named()[str(name)]
    path = Path(name)
    if path.suffix.lower() != ".toml":
        raise unknown("scenario", str(name), scenario_names())
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    kinds = {"design": str, "truth": dict, "model": dict, "selection": bool}
    for key in content.keys() - kinds.keys():
        raise unknown("scenario key", key, list(kinds))
    if "design" not in content or any(not isinstance(content[k], kinds[k]) for k in content):
        raise InputError(f'{path} needs design = "...", and may have [truth] and [model] tables.')
    return Scenario(name=str(path), **content)


def simulate(scenario: PathLike | Scenario, *, seed: int | None = None) -> Simulated:
    """Draw one data set from a scenario.

    Parameters
    ----------
    scenario
        One of the `scenario_names`, a TOML file, or a `Scenario`.
    seed
        Makes the draw repeatable.

    Returns
    -------
    The simulated `data`, the `keywords` that read them, and the `truth` of each quantity.
    """
    return find_scenario(scenario).simulate(np.random.default_rng(choose_seed(seed)))
