"""Zhang et al. (2012): binary ratings with crossed effects, beside experts of known accuracy.

This is equation 1 of their Web Appendix B, with normal effects. The paper has no priors. These are
the defaults of `models.fit`.
"""

import pymc as pm
import pytensor.tensor as pt

from ...studies.study import Array
from ..tensors import Tensor


def log_p_ratings(y: Tensor, p_class: Tensor, p_positive: Tensor) -> Tensor:
    """Each subject's ratings, summed over the true class d, which NUTS cannot sample."""
    given_class = pm.logp(pm.Bernoulli.dist(p_positive), y[:, None]).sum(axis=-1)
    return pt.logsumexp(pt.log(p_class) + given_class, axis=-1)


def model(y: Array, t: Array, s: Array) -> pm.Model:
    """The model, in which class 0 is healthy and class 1 diseased. The experts say which is which.

    Parameters
    ----------
    y : (subject, rater)
        1 for a positive rating, and 0 for a negative one.
    t : (subject,)
        How many of the experts called each subject positive.
    s : (class, experts + 1)
        S, the known probability of each t in each class.
    """
    subjects, raters = y.shape
    with pm.Model() as zhang:
        # The priors are on the accuracy averaged over subjects and raters, and beta follows.
        sensitivity = pm.Beta("sensitivity", 1, 1)
        specificity = pm.Beta("specificity", 1, 1)
        sigma = pm.HalfNormal("sigma", 1.5, shape=2)
        tau = pm.HalfNormal("tau", 1, shape=2)
        average = pm.math.probit(pt.stack([1 - specificity, sensitivity]))
        beta = pm.Deterministic("beta", average * pt.sqrt(1 + sigma**2 + tau**2))

        # The last two terms of equation 1, g1 and g2.
        b = pm.Normal("b", 0, 1, shape=subjects)
        c = pm.Normal("c", 0, 1, shape=raters)

        # Its terms in S and pi. Bayes's theorem gives each subject's class given the experts.
        prevalence = pm.Beta("prevalence", 1, 1)
        joint = pt.stack([1 - prevalence, prevalence]) * s.T  # (t, class)
        p_calls = joint.sum(axis=1)
        pm.Categorical("t", p_calls, observed=t)
        p_class = joint[t] / p_calls[t, None]

        # Its first term, as (subject, class, rater).
        index = beta[:, None] + sigma[:, None] * b[:, None, None] + tau[:, None] * c
        p_positive = pm.math.invprobit(index).clip(1e-15, 1 - 1e-15)
        shapes = "(class),(class,rater)->(rater)"
        pm.CustomDist("y", p_class, p_positive, logp=log_p_ratings, signature=shapes, observed=y)
    return zhang
