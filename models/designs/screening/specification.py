"""What the sampler and the mode finder need of the screening model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.screening import Screening
from ....studies.study import Array, Parameters
from ...inference.specification import Posterior, Specification, Values
from ...priors import Priors
from .likelihood import RepeatedScreens
from .model import DRIFT, KNOTS, exposure, screening

ACCURACY = ("sensitivity", "specificity")


class ScreeningModel(Specification[Screening]):
    """With the smooth hazard."""

    mode_starts = 3
    low_rank = True

    def __init__(self, study: Screening, priors: Priors | None) -> None:
        super().__init__(study, priors)
        self.supports = {
            "mass": "simplex",
            **{name: self.priors.support([name]) for name in ACCURACY},
        }

    def build(self) -> Any:
        return screening(self.study, self.priors)

    @cached_property
    def likelihood(self) -> RepeatedScreens:
        return RepeatedScreens(self.study)

    def prior_names(self) -> list[str]:
        return self.study.estimated_accuracy

    def default_priors(self) -> dict[str, str]:
        return {
            "log hazard": f"a random walk over {KNOTS} pieces, from Normal(-0.5, 2.5) per length "
            f"of follow-up, that drifts by SD {DRIFT:g} in all"
        }

    def start(self, number: int, rng: np.random.Generator) -> Values:
        accuracy = rng.uniform(0.4, 0.97, 2) if number else np.array([0.75, 0.85])
        values = dict(zip(ACCURACY, accuracy, strict=True))
        return self._survival_start() | {name: values[name] for name in self.prior_names()}

    def _survival_start(self) -> Values:
        return {"log_hazard": np.zeros(KNOTS)}

    def parameters(self, values: Values) -> Parameters:
        incidence = self._incidence(values)
        return {"incidence": incidence} | {
            name: values[name]
            if name in values
            else np.full(incidence.shape[:-1], getattr(self.study, name))
            for name in ACCURACY
        }

    def _incidence(self, values: Values) -> Array:
        spent = exposure(self.study, self.study.curve_times)
        return np.asarray(-np.expm1(-np.exp(values["log_hazard"]) @ spent.T))

    def flat(self) -> "FullSupport":
        return FullSupport(self.study, None)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        curve = posterior.summarise(posterior.parameters["incidence"])
        return {"incidence": pd.DataFrame({"time": self.study.curve_times, **curve})}


class FullSupport(ScreeningModel):
    """The same likelihood with a free mass at every visit time, and one beyond them."""

    def build(self) -> Any:
        return screening(self.study, self.priors, free_masses=True)

    def _survival_start(self) -> Values:
        times = len(np.unique(self.study.time))
        return {"mass": np.r_[np.full(times, 0.7 / times), 0.3]}

    def _incidence(self, values: Values) -> Array:
        reached = np.searchsorted(np.unique(self.study.time), self.study.curve_times, side="right")
        return np.asarray(np.r_[0, values["mass"].cumsum()][reached])
