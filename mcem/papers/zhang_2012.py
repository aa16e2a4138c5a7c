"""The Monte Carlo EM of Zhang et al. (2012), with the equation numbers of their Web Appendix B.

A rater calls a subject positive with probability Phi(beta_d + sigma_d b + tau_d c). That is the
model of `xie_2013` with two classes and two categories, of which the positive call is the first,
and with beta as the one cutpoint. Both papers draw (d, b, c) by Metropolis-Hastings from the same
proposals, so the steps are `xie_2013.e_step` and `xie_2013.m_step`.

The complete-data log-likelihood, equation 1, has one more term: log S(t | d), where t counts the
experts who called the subject positive. S is known, so it enters the E-step and not the M-step.
"""

import math

import numpy as np
from scipy.special import comb

from ...studies.designs.crossed.study import Crossed
from ...studies.study import Array
from . import xie_2013

# The appendix has 100 iterations of 100,000 Metropolis-Hastings steps. With 100 subjects and 10
# raters, 1,000 of our sweeps take as many. The estimate is that of the last iteration.
SIZES = [1000] * 100
AVERAGED = 1


def p_expert_calls(study: Crossed) -> Array:
    """S of equation 1: P(the experts' calls | class), as (pattern, class).

    Experts are exchangeable, so absent calls are summed out by the hypergeometric distribution.
    """
    experts = study.expert_table.shape[1] - 1
    positive, seen = study.expert_calls.T[..., None]
    total = np.arange(experts + 1)
    share = comb(total, positive) * comb(experts - total, seen - positive) / comb(experts, seen)
    return np.asarray(share @ study.expert_table.T)


def ratings_of(study: Crossed) -> xie_2013.Ratings:
    """The data of equation 1, for `xie_2013.metropolis_mcem`: the ratings, and log S."""
    by_subject = np.repeat(p_expert_calls(study), study.counts.astype(int), axis=0)
    return xie_2013.ratings_of(study)._replace(log_p_calls=np.log(by_subject.clip(1e-300)))


def ichq(effects: Array, weights: Array, log_joint: Array, parameters: int) -> float:
    """IC_H(0),Q of equation 2: -2 Q + 2 H + 2 p, with H from a normal posterior.

    Parameters
    ----------
    effects : (draw, rater)
        Draws of c. The classes and the subject effects are summed and integrated out.
    weights, log_joint : (draw,)
        Each draw's weight, and its log density together with the data.
    parameters
        How many the model has, p.
    """
    q = weights @ log_joint
    covariance = np.cov(effects.T, aweights=weights, bias=True)
    entropy = np.linalg.slogdet(2 * np.pi * math.e * covariance)[1] / 2
    return float(-2 * (q + entropy) + 2 * parameters)
