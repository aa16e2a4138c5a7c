"""The resolver model of Hawkins et al.: a multinomial table, and a binomial in each cell."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import stats
from scipy.special import expit, softmax

from ...studies.designs.resolver.study import Resolver
from ...studies.errors import InputError
from ...studies.study import MISSING, Array, Parameters
from ..inference.likelihood import Likelihood
from ..inference.specification import Posterior, Specification, Values
from ..priors import Chosen, Priors


def resolver(study: Resolver, priors: Chosen) -> pm.Model:
    """`share` is the paper's p, and `p_disease` its r."""
    with pm.Model(coords={"cell": study.cells, "test": [*study.tests, "(resolver)"]}) as model:
        share = pm.Dirichlet("share", np.ones(len(study.cells)), dims="cell")
        p_disease = priors.probability("p_disease", rate_names(study), dims="cell")
        ResolvedTable(study).observe(
            log_share=pt.log(share),
            log_diseased=pt.log(p_disease),
            log_healthy=pt.log1p(-p_disease),
        )
    return model


def stratified_resolver(study: Resolver) -> pm.Model:
    """The strata split the plain model's prior between them, so its total weight stays the same.

    Each cell takes a Beta share of what the earlier ones leave, which makes a Dirichlet.
    """
    weight = np.full(len(study.cells), 1 / len(study.strata))
    coords = {"cell": study.cells, "break": study.cells[:-1], "test": [*study.tests, "(resolver)"]}
    with pm.Model(coords=coords) as model:
        taken, left = _log_beta("stick", weight[1:], weight.cumsum()[-2::-1], dims="break")
        log_share = pt.concatenate([taken, [0.0]]) + pt.concatenate([[0.0], pt.cumsum(left)])
        diseased, healthy = _log_beta("disease", weight, weight, dims="cell")
        ResolvedTable(study).observe(
            log_share=log_share, log_diseased=diseased, log_healthy=healthy
        )
    return model


def _logs(x: Any) -> tuple[Any, Any]:
    log_odds = (pt.exp(x) - pt.exp(-x)) / 2
    return -pt.softplus(-log_odds), -pt.softplus(log_odds)


def _log_beta(name: str, alpha: Array, beta: Array, dims: str) -> tuple[Any, Any]:
    """log p and log(1 - p) for a Beta variable, which is sampled as arcsinh(logit p).

    With shapes far below 1, p rounds to 0 or 1, and its logit has too long a tail for NUTS.
    """

    def logp(x: Any, alpha: Any, beta: Any) -> Any:
        log_p, log_q = _logs(x)
        constant = pt.gammaln(alpha + beta) - pt.gammaln(alpha) - pt.gammaln(beta) - np.log(2)
        return alpha * log_p + beta * log_q + pt.log(pt.exp(x) + pt.exp(-x)) + constant

    def random(alpha: Array, beta: Array, rng: np.random.Generator, size: Any) -> Array:
        one, other = (
            stats.loggamma.rvs(shape, size=size, random_state=rng) for shape in (alpha, beta)
        )
        return np.asarray(np.arcsinh(one - other))

    return _logs(pm.CustomDist(name, alpha, beta, logp=logp, random=random, dims=dims))


def rate_names(study: Resolver) -> list[str]:
    """What each cell's prior is called."""
    return [f"p_disease[{cell}]" for cell in study.cells]


class ResolvedTable(Likelihood):
    """A specimen is in one cell, and was found diseased, found healthy, or not resolved."""

    classes = 1

    def __init__(self, study: Resolver) -> None:
        self.study = study
        healthy, unresolved = study.resolved - study.positive, study.specimens - study.resolved
        self.counts = np.concatenate([study.positive, healthy, unresolved])
        found = np.repeat([1, 0, MISSING], len(study.cells))
        self.outcomes = np.c_[np.tile(study.positive_in.T, (3, 1)), found].astype(np.int8)
        self.stratum = np.tile(np.arange(len(study.cells)) // len(study.signs), 3)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        within = (1 - outcomes[:, :-1]) @ 2 ** np.arange(len(self.study.tests))[::-1]
        cell = self.stratum[unit] * len(self.study.signs) + within
        return {"cell": cell, "diseased": outcomes[:, -1] == 1, "healthy": outcomes[:, -1] == 0}

    def joint(self, data: dict[str, Any], **parameters: Any) -> Any:
        share, diseased, healthy = (
            parameters[f"log_{name}"][data["cell"]] for name in ("share", "diseased", "healthy")
        )
        return (share + data["diseased"] * diseased + data["healthy"] * healthy)[:, None]

    def draw(self, rng: np.random.Generator, **parameters: Any) -> Array:
        """Subjects keep their strata, and each cell keeps the share that was resolved."""
        study, stratum = self.study, self.stratum[self.units]
        bounds = softmax(parameters["log_share"].reshape(-1, len(study.signs)), axis=1).cumsum(
            axis=1
        )
        cell = stratum * len(study.signs) + (
            rng.random((len(stratum), 1)) > bounds[stratum, :-1]
        ).sum(axis=1)
        resolved = rng.random(len(cell)) < (study.resolved / study.specimens.clip(1))[cell]
        diseased = rng.random(len(cell)) < np.exp(parameters["log_diseased"])[cell]
        return np.asarray(np.c_[study.positive_in.T[cell], np.where(resolved, diseased, MISSING)])


class ResolverModel(Specification[Resolver]):
    """What the sampler and the mode finder need of `resolver`."""

    mode_starts = 2

    def __init__(self, study: Resolver, priors: Priors | None) -> None:
        super().__init__(study, priors)
        self.supports = {"share": "simplex", "p_disease": self.priors.support(rate_names(study))}

    def build(self) -> Any:
        return resolver(self.study, self.priors)

    @cached_property
    def likelihood(self) -> ResolvedTable:
        return ResolvedTable(self.study)

    def prior_names(self) -> list[str]:
        return rate_names(self.study)

    def default_priors(self) -> dict[str, str]:
        return {"share": f"Dirichlet({', '.join('1' * len(self.study.signs))})"}

    def start(self, number: int, rng: np.random.Generator) -> Values:
        size = len(self.study.cells)
        return {"share": np.full(size, 1 / size), "p_disease": rng.uniform(0.3, 0.7, size)}

    def parameters(self, values: Values) -> Parameters:
        return {name: values[name] for name in self.supports}

    def undetermined(self, parameters: Parameters) -> tuple[Array, Array] | None:
        unresolved = np.array(rate_names(self.study))[self.study.unresolved_cells]
        return None if self.priors.keys() >= set(unresolved) else self.study.bounds(parameters)

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        return {"bounds": self.study.bounds_table()} if self.study.unresolved_cells.any() else {}


class StratifiedModel(ResolverModel):
    """What they need of `stratified_resolver`."""

    target_accept = 0.93

    def build(self) -> Any:
        return stratified_resolver(self.study)

    def prior_names(self) -> list[str]:
        return []

    def default_priors(self) -> dict[str, str]:
        each = f"1/{len(self.study.strata)}"
        return {
            "share": f"Dirichlet, with {each} for each cell",
            "p_disease": f"Beta({each}, {each})",
        }

    def start(self, number: int, rng: np.random.Generator) -> Values:
        size = len(self.study.cells)
        even = -np.arcsinh(np.log(np.arange(size - 1, 0, -1)))
        return {"stick": even, "disease": rng.normal(0, 0.3, size)}

    def parameters(self, values: Values) -> Parameters:
        log_odds, one = np.sinh(values["stick"]), np.ones_like(values["stick"][..., :1])
        left = np.concatenate([one, expit(-log_odds)], axis=-1).cumprod(axis=-1)
        return {
            "share": np.concatenate([expit(log_odds), one], axis=-1) * left,
            "p_disease": expit(np.sinh(values["disease"])).clip(1e-300, 1 - 1e-15),
        }

    def derived(self, values: Values) -> dict[str, tuple[tuple[str, ...], Array]]:
        return {name: (("cell",), draws) for name, draws in self.parameters(values).items()}

    def flat(self) -> ResolverModel:
        return ResolverModel(self.study, None)


def specification(study: Resolver, priors: Priors | None) -> ResolverModel:
    """One stratum is the plain model."""
    if priors and len(study.strata) > 1:
        raise InputError("With --strata the prior is shared out evenly, and cannot be set.")
    return (StratifiedModel if len(study.strata) > 1 else ResolverModel)(study, priors)
