"""Xie et al. (2013): ordinal ratings of an ordinal state, with crossed subject and rater effects.

This is the model with normal effects and no covariates. The paper has no priors. These are those
of `models.fit` with `default_priors="uniform"`.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.study import Array
from ..tensors import Tensor


def model(y: Array, stages: int) -> pm.Model:
    """The model of section 2.

    Parameters
    ----------
    y : (subject, rater)
        The ratings, from 0 to K.
    stages
        K + 1, which is also the number of true stages.
    """
    subjects, raters = y.shape
    with pm.Model() as xie:
        pi = pm.Dirichlet("prevalence", np.ones(stages))
        sigma = pm.HalfNormal("sigma", 1.5, shape=stages)
        tau = pm.HalfNormal("tau", 1, shape=stages)
        b = pm.Normal("b", 0, 1, shape=subjects)
        c = pm.Normal("c", 0, 1, shape=raters)

        # The prior is on equation 5's misclassification matrix, here as (stage, rating). Under
        # normal effects that integral has a closed form, which is solved for the cutpoints.
        matrix = pm.Dirichlet("p_rating", np.ones((stages, stages)))
        standard = pm.math.probit(pt.cumsum(matrix[:, :-1], axis=1))
        gamma = pm.Deterministic("gamma", standard * pt.sqrt(1 + sigma**2 + tau**2)[:, None])

        # Equation 1, as (subject, stage, rater, cutpoint).
        shift = sigma[:, None] * b[:, None, None] + tau[:, None] * c
        at_most = pm.math.invprobit(gamma[:, None] + shift[..., None])

        # Equation 3, as (subject, stage, rater, rating).
        zero = pt.zeros((subjects, stages, raters, 1))
        chance = pt.diff(pt.concatenate([zero, at_most, zero + 1], axis=-1))

        # The integrand of equation 4. The stage is summed out, since NUTS cannot sample it.
        def log_p_ratings(y: Tensor, pi: Tensor, chance: Tensor) -> Tensor:
            rated = (chance * pt.eq(y[:, None, :, None], np.arange(stages))).sum(axis=-1)
            return pt.logsumexp(pt.log(pi) + pt.log(rated + 1e-300).sum(axis=-1), axis=-1)

        shapes = "(stage),(stage,rater,rating)->(rater)"
        pm.CustomDist("y", pi, chance, logp=log_p_ratings, signature=shapes, observed=y)

        # This prior against label switching puts the stages in order of their mean rating.
        mean_rating = pt.dot(matrix, np.arange(stages))
        pm.Potential("labels", -pt.softplus(-30 * pt.diff(mean_rating)).sum())
    return xie
