"""What the sampler and the mode finder need of the screening model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ....studies.accuracy import ACCURACY
from ....studies.designs.screening.study import MOST_JUMP, MOST_SLOPE, Screening
from ....studies.study import Array, Parameters
from ...inference.specification import Posterior, Specification, Values
from ...priors import UNIFORM, Priors
from ..screening_text import KNOTS, ScreeningText
from .likelihood import RepeatedScreens
from .model import exposure, screening

MOST_CURVE_VALUES = 100_000_000


class ScreeningModel(ScreeningText, Specification[Screening]):
    """With the smooth hazard."""

    mode_starts = 3
    low_rank = True

    def __init__(self, study: Screening, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        self.supports = {"mass": "simplex", **dict.fromkeys((*ACCURACY, "prevalence"), (0.0, 1.0))}

    def build(self) -> pm.Model:
        return screening(self.study, self.priors)

    @cached_property
    def likelihood(self) -> RepeatedScreens:
        return RepeatedScreens(self.study)

    def identified(self) -> bool:
        priors = zip(ACCURACY, self.priors.of(ACCURACY), strict=True)
        known: dict[str, Any] = {n: float(p.quantiles(0.5)) for n, p in priors if p != UNIFORM}
        return not replace(self.study, **known).refusal()

    def start(self, number: int, rng: np.random.Generator) -> Values:
        accuracy = rng.uniform(0.4, 0.97, 2) if number else np.array([0.75, 0.85])
        if self.study.unconfirmed:  # Far from where the test is worse than chance.
            accuracy = (1 + accuracy) / 2
        values = dict(zip(ACCURACY, accuracy, strict=True)) | {"prevalence": np.array(0.1)}
        slopes = (
            {"slopes": np.zeros(self.study.risk_factors.shape[1])} if self.study.covariates else {}
        )
        return (
            self._survival_start() | slopes | {name: values[name] for name in self.uniform_names()}
        )

    def oriented(self, parameters: Parameters) -> Parameters | None:
        useless = self.study.unconfirmed and sum(parameters[name] for name in ACCURACY) < 1
        return None if useless else parameters

    def _survival_start(self) -> Values:
        return {"log_hazard": np.zeros(KNOTS)}

    def parameters(self, values: Values) -> Parameters:
        incidence = self._incidence(values)
        added: Parameters = {
            name: values[name] for name in ("slopes", "prevalence") if name in values
        }
        accuracy: Parameters = {
            name: values[name]
            if name in values
            else np.full(incidence.shape[:-1], getattr(self.study, name))
            for name in ACCURACY
        }
        return {"incidence": incidence, **added, **accuracy}

    def _incidence(self, values: Values) -> Array:
        spent = exposure(self.study, self.study.curve_times)
        return np.asarray(-np.expm1(-np.exp(values["log_hazard"]) @ spent.T))

    def flat(self) -> "FullSupport":
        return (FullSupportOfHazards if self.study.covariates else FullSupport)(self.study, {})

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        study = self.study
        parameters = posterior.parameters
        work = parameters["incidence"].size * len(study.risk_groups[1])
        step = int(
            np.clip(work // MOST_CURVE_VALUES, 1, max(1, len(parameters["incidence"]) // 400))
        )
        curve = posterior.summarise(
            study.average_incidence({n: v[::step] for n, v in parameters.items()})
        )
        tables = {"incidence": pd.DataFrame({"time": study.curve_times, **curve})}
        if study.groups:
            tables["group_incidence"] = study.group_table(
                **posterior.summarise(study.group_curves(parameters))
            )
        return tables


class FullSupport(ScreeningModel):
    """The same likelihood with a free mass at every visit time, and one beyond them."""

    def build(self) -> pm.Model:
        return screening(self.study, self.priors, free_masses=True)

    def _survival_start(self) -> Values:
        times = len(self.study.visit_times)
        return {"mass": np.r_[np.full(times, 0.7 / times), 0.3]}

    def _incidence(self, values: Values) -> Array:
        reached = np.searchsorted(self.study.visit_times, self.study.curve_times, side="right")
        return np.asarray(np.r_[0, values["mass"].cumsum()][reached].clip(0, 1))


class FullSupportOfHazards(FullSupport):
    """With risk factors, the jumps of the cumulative hazard are free in place of the masses."""

    def __init__(self, study: Screening, priors: Priors) -> None:
        super().__init__(study, priors)
        self.supports = {
            **self.supports,
            "growth": (0.0, np.log1p(MOST_JUMP)),
            "slopes": (-MOST_SLOPE, MOST_SLOPE),
        }

    def _survival_start(self) -> Values:
        times = len(self.study.visit_times)
        return {"growth": np.full(times, 0.7 / times)}

    def extra_start(self, mode: Values, rng: np.random.Generator) -> Values:
        """In a small study, another mode may rank the subjects almost perfectly by their risk."""
        values = super().extra_start(mode, rng)
        if rng.random() < 0.7:
            slopes = rng.uniform(1, 8) * mode["slopes"] + rng.normal(0, 1.5, len(mode["slopes"]))
            values["slopes"] = slopes.clip(-0.9 * MOST_SLOPE, 0.9 * MOST_SLOPE)
            values["growth"] = (values["growth"] * rng.lognormal(0, 1.5, len(mode["growth"]))).clip(
                0, 8
            )
        return values

    def _incidence(self, values: Values) -> Array:
        reached = np.searchsorted(self.study.visit_times, self.study.curve_times, side="right")
        return np.asarray(-np.expm1(-np.r_[0, np.expm1(values["growth"]).cumsum()][reached]))
