"""The resolver model of Hawkins et al.: a multinomial table, and a binomial in each cell."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ...studies.designs.resolver import CELLS, Resolver
from ...studies.study import Array, Parameters
from ..inference.specification import Posterior, Specification, Support, Values, beta_prior


class ResolverModel(Specification[Resolver]):
    """`share` is the paper's p, and `p_disease` its r."""

    supports: ClassVar[dict[str, Support]] = {"share": "simplex", "p_disease": (0.0, 1.0)}
    mode_starts = 2

    def define(self, data: dict[str, Any]) -> None:
        share = pm.Dirichlet("share", np.ones(len(CELLS)), dims="cell")
        p_disease = beta_prior("p_disease", data["p_disease_prior"], dims="cell")

        # A specimen is in one cell, and was found diseased, found healthy, or not resolved.
        outcomes = pt.concatenate([share * p_disease, share * (1 - p_disease), share])
        pointwise = pm.Deterministic("pointwise", pt.log(outcomes))
        pm.Potential("likelihood", (data["count"] * pointwise).sum())

    def prior_names(self) -> list[str]:
        return [f"p_disease[{cell}]" for cell in CELLS]

    def default_priors(self) -> dict[str, str]:
        return {"share": "Dirichlet(1, 1, 1, 1)"}

    def coords(self) -> dict[str, list[str]]:
        return {"cell": list(CELLS)}

    def data(self) -> Values:
        return {"count": self.unit_counts(), "p_disease_prior": self.shapes(self.prior_names())}

    def start(self, number: int, rng: np.random.Generator) -> Values:
        return {"share": np.full(4, 0.25), "p_disease": rng.uniform(0.3, 0.7, 4)}

    def parameters(self, values: Values) -> Parameters:
        return {name: values[name] for name in self.supports}

    def unit_counts(self) -> Array:
        study = self.study
        healthy, unresolved = study.resolved - study.positive, study.specimens - study.resolved
        return np.concatenate([study.positive, healthy, unresolved])

    def undetermined(self, parameters: Parameters) -> tuple[Array, Array] | None:
        unresolved = np.array(self.prior_names())[self.study.unresolved_cells]
        return None if self.priors.keys() >= set(unresolved) else self.study.bounds(parameters)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        return {"bounds": self.study.bounds_table()} if self.study.unresolved_cells.any() else {}


specification = ResolverModel
