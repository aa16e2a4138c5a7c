"""Kang et al. (2013): K binary tests, with prevalence as a logistic function of covariates.

The paper has no priors. These are the defaults of `models.fit` for numeric covariates, which it
first makes orthonormal. Scale your own, so that Normal(0, 1.5) is as weak a prior for them.
"""

import pymc as pm
import pytensor.tensor as pt

from ...studies.study import Array
from ..tensors import Tensor


def log_p_tests(y: Tensor, prevalence: Tensor, sensitivity: Tensor, specificity: Tensor) -> Tensor:
    """Equation 1 for each subject, summed over the true state X, which NUTS cannot sample."""
    if_diseased = pm.logp(pm.Bernoulli.dist(sensitivity), y).sum(axis=-1)
    if_healthy = pm.logp(pm.Bernoulli.dist(1 - specificity), y).sum(axis=-1)
    return pt.logaddexp(pt.log(prevalence) + if_diseased, pt.log1p(-prevalence) + if_healthy)


def model(y: Array, z: Array) -> pm.Model:
    """The latent class model of section 3.2.

    Parameters
    ----------
    y : (subject, test)
        1 for a positive result, and 0 for a negative one.
    z : (subject, term)
        A column of 1 and then any covariates. The paper has age and its square.
    """
    tests = y.shape[1]
    with pm.Model() as kang:
        # Equation 2. The priors are on the accuracies, from which the paper's logits follow.
        sensitivity = pm.Beta("sensitivity", 1, 1, shape=tests)
        specificity = pm.Beta("specificity", 1, 1, shape=tests)
        beta_0 = pm.Deterministic("beta_0", pm.math.logit(1 - specificity))
        pm.Deterministic("beta_1", pm.math.logit(sensitivity) - beta_0)

        # Equation 3.
        gamma = pm.Normal("gamma", 0, 1.5, shape=z.shape[1])
        prevalence = pm.math.invlogit(pt.dot(z, gamma))
        pm.Deterministic("prevalence", prevalence.mean())

        parameters = prevalence, sensitivity, specificity
        shapes = "(),(test),(test)->(test)"
        pm.CustomDist("y", *parameters, logp=log_p_tests, signature=shapes, observed=y)

        # Swapping the classes leaves the likelihood as it was. This prior against label switching
        # says that the tests are better than chance on average.
        youden = (sensitivity + specificity - 1).mean()
        pm.Potential("labels", -pt.softplus(-50 * youden))
    return kang
