"""The resolver model of Hawkins et al.: a multinomial table, and a binomial in each cell."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...studies.designs.resolver import CELLS, POSITIVE_IN, Resolver
from ...studies.study import MISSING, Array, Parameters
from ..inference.likelihood import Likelihood
from ..inference.specification import Posterior, Specification, Values
from ..priors import Chosen, Priors


def resolver(study: Resolver, priors: Chosen) -> pm.Model:
    """`share` is the paper's p, and `p_disease` its r."""
    with pm.Model(coords={"cell": CELLS, "test": [*study.tests, "(resolver)"]}) as model:
        share = pm.Dirichlet("share", np.ones(len(CELLS)), dims="cell")
        p_disease = priors.probability("p_disease", RATE_NAMES, dims="cell")
        ResolvedTable(study).observe(share=share, p_disease=p_disease)
    return model


RATE_NAMES = [f"p_disease[{cell}]" for cell in CELLS]


class ResolvedTable(Likelihood):
    """A specimen is in one cell, and was found diseased, found healthy, or not resolved."""

    classes = 1

    def __init__(self, study: Resolver) -> None:
        self.study = study
        healthy, unresolved = study.resolved - study.positive, study.specimens - study.resolved
        self.counts = np.concatenate([study.positive, healthy, unresolved])
        found = np.repeat([1, 0, MISSING], len(CELLS))
        self.outcomes = np.c_[np.tile(POSITIVE_IN.T, (3, 1)), found].astype(np.int8)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        cell = 3 - 2 * outcomes[:, 0].astype(int) - outcomes[:, 1]
        return {"cell": cell, "diseased": outcomes[:, 2] == 1, "healthy": outcomes[:, 2] == 0}

    def joint(self, data: dict[str, Any], **parameters: Any) -> Any:
        share, rate = (parameters[name][data["cell"]] for name in ("share", "p_disease"))
        found = data["diseased"] * pt.log(rate) + data["healthy"] * pt.log1p(-rate)
        return (pt.log(share) + found)[:, None]

    def draw(self, rng: np.random.Generator, **parameters: Any) -> Array:
        """Each cell has the same share of its specimens resolved as in the study."""
        study = self.study
        cell = rng.choice(len(CELLS), study.subjects, p=parameters["share"])
        resolved = rng.random(len(cell)) < (study.resolved / study.specimens.clip(1))[cell]
        diseased = rng.random(len(cell)) < parameters["p_disease"][cell]
        return np.asarray(np.c_[POSITIVE_IN.T[cell], np.where(resolved, diseased, MISSING)])


class ResolverModel(Specification[Resolver]):
    """What the sampler and the mode finder need of `resolver`."""

    mode_starts = 2

    def __init__(self, study: Resolver, priors: Priors | None) -> None:
        super().__init__(study, priors)
        self.supports = {"share": "simplex", "p_disease": self.priors.support(RATE_NAMES)}

    def build(self) -> Any:
        return resolver(self.study, self.priors)

    @cached_property
    def likelihood(self) -> ResolvedTable:
        return ResolvedTable(self.study)

    def prior_names(self) -> list[str]:
        return RATE_NAMES

    def default_priors(self) -> dict[str, str]:
        return {"share": "Dirichlet(1, 1, 1, 1)"}

    def start(self, number: int, rng: np.random.Generator) -> Values:
        return {"share": np.full(4, 0.25), "p_disease": rng.uniform(0.3, 0.7, 4)}

    def parameters(self, values: Values) -> Parameters:
        return {name: values[name] for name in self.supports}

    def undetermined(self, parameters: Parameters) -> tuple[Array, Array] | None:
        unresolved = np.array(self.prior_names())[self.study.unresolved_cells]
        return None if self.priors.keys() >= set(unresolved) else self.study.bounds(parameters)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        return {"bounds": self.study.bounds_table()} if self.study.unresolved_cells.any() else {}


specification = ResolverModel
