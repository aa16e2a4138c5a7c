"""Strata under uniform default priors, which share out the plain model's."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from ....studies.designs.resolver.study import Resolver
from ....studies.study import Array
from ...tensors import Tensor
from .likelihood import ResolvedTable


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


def _logs(x: Tensor) -> tuple[Tensor, Tensor]:
    log_odds = (pt.exp(x) - pt.exp(-x)) / 2
    return -pt.softplus(-log_odds), -pt.softplus(log_odds)


def _log_beta(name: str, alpha: Array, beta: Array, dims: str) -> tuple[Tensor, Tensor]:
    """log p and log(1 - p) for a Beta variable, which is sampled as arcsinh(logit p).

    With shapes far below 1, p rounds to 0 or 1, and its logit has too long a tail for NUTS.
    """

    def logp(x: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        log_p, log_q = _logs(x)
        constant = pt.gammaln(alpha + beta) - pt.gammaln(alpha) - pt.gammaln(beta) - np.log(2)
        return alpha * log_p + beta * log_q + pt.log(pt.exp(x) + pt.exp(-x)) + constant

    def random(
        alpha: Array, beta: Array, rng: np.random.Generator, size: tuple[int, ...] | None
    ) -> Array:
        one, other = (
            stats.loggamma.rvs(shape, size=size, random_state=rng) for shape in (alpha, beta)
        )
        return np.asarray(np.arcsinh(one - other))

    return _logs(pm.CustomDist(name, alpha, beta, logp=logp, random=random, dims=dims))
