"""What the sampler and the mode finder need of the resolver model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit

from ....studies.designs.resolver.study import Resolver
from ....studies.study import Array, Parameters
from ...inference.specification import Posterior, Specification, Values
from ...priors import Priors
from ..resolver_text import ResolverText, StratifiedText, is_shared_out, rate_names, share_target
from .likelihood import ResolvedTable
from .model import resolver
from .shared_out import stratified_resolver


class ResolverModel(ResolverText, Specification[Resolver]):
    """What the sampler and the mode finder need of `resolver`."""

    mode_starts = 2

    def __init__(self, study: Resolver, priors: Priors, *options: Any) -> None:
        super().__init__(study, priors, *options)
        self.supports = {"share": "simplex", "p_disease": (0.0, 1.0)}
        if self.pools_strata or self.by_accuracy:
            self.target_accept = 0.93

    def build(self) -> pm.Model:
        return resolver(self.study, self.priors, self.pools_strata)

    @cached_property
    def likelihood(self) -> ResolvedTable:
        return ResolvedTable(self.study)

    def prior_draws(self, name: str, sample: Any) -> Array:
        study = self.study
        if name in study.quantities:
            return super().prior_draws(name, sample)
        share, rate = (sample.parameters[key] for key in ("share", "p_disease"))
        share, diseased = (
            joint.reshape(len(joint), -1, len(study.signs)).sum(axis=1)
            for joint in (share, share * rate)
        )
        names = [*rate_names(study), *share_target(study).entries]
        return np.asarray(np.c_[diseased / share, share][:, names.index(name)])

    def start(self, number: int, rng: np.random.Generator) -> Values:
        size = len(self.study.cells)
        return {"share": np.full(size, 1 / size), "p_disease": rng.uniform(0.3, 0.7, size)}

    def parameters(self, values: Values) -> Parameters:
        return {name: values[name] for name in self.supports}

    def undetermined(self, parameters: Parameters) -> tuple[Array, Array] | None:
        study = self.study
        unresolved = np.resize(rate_names(study), len(study.cells))[study.unresolved_cells]
        if self.by_accuracy or self.priors.among(unresolved.tolist()).all():
            return None
        return study.bounds(parameters)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        return {"bounds": self.study.bounds_table()} if self.study.unresolved_cells.any() else {}


class StratifiedModel(StratifiedText, ResolverModel):
    """What they need of `stratified_resolver`."""

    target_accept = 0.93

    def build(self) -> pm.Model:
        return stratified_resolver(self.study)

    def start(self, number: int, rng: np.random.Generator) -> Values:
        size = len(self.study.cells)
        even = -np.arcsinh(np.log(np.arange(size - 1, 0, -1)))
        return {"stick": even, "disease": rng.normal(0, 0.3, size)}

    def parameters(self, values: Values) -> Parameters:
        log_odds = np.sinh(values["stick"])
        one = np.ones_like(values["stick"][..., :1])
        left = np.concatenate([one, expit(-log_odds)], axis=-1).cumprod(axis=-1)
        return {
            "share": np.concatenate([expit(log_odds), one], axis=-1) * left,
            "p_disease": expit(np.sinh(values["disease"])).clip(1e-300, 1 - 1e-15),
        }

    def derived(self, values: Values) -> dict[str, tuple[tuple[str, ...], Array]]:
        return {name: (("cell",), draws) for name, draws in self.parameters(values).items()}

    def flat(self) -> ResolverModel:
        return ResolverModel(self.study, {})


def specification(study: Resolver, priors: Priors, pooled: bool, edition: int) -> ResolverModel:
    """That of the study's model."""
    kind = StratifiedModel if is_shared_out(study, priors, pooled) else ResolverModel
    return kind(study, priors, pooled, edition)
