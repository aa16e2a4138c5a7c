"""The algorithm of Kang et al. (2013), with their section and equation numbers.

K tests are independent given the true state X, and logit prevalence is linear in covariates. Like
subjects are counted together as a pattern. Class 0 is healthy, and class 1 diseased.

The paper writes each test's accuracy as two logits. We keep the probabilities, so that an estimate
can reach 0 or 1: sensitivity = expit(beta_0 + beta_1), and specificity = 1 - expit(beta_0).

The default fit runs compiled twins of these functions, from `mixture/blocks/binary_twin`. With
`compiled=False`, it runs these.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit, logsumexp

from ...studies.study import Array
from ..engine.bounds import EDGE
from ..engine.steps import Information

# Section 4: the Monte Carlo sample size, and the step below which the algorithm stops.
M = 10_000
DELTA = 1e-4


class Data(NamedTuple):
    """The observations.

    Attributes
    ----------
    positive, negative : (pattern, test)
        1 where Y_k was that result. Both are 0 for a test that was not run.
    possible : (pattern, class)
        False for a class that a known true state rules out.
    covariates : (pattern, term)
        Z, with a first column of 1.
    counts : (pattern,)
    fixed : (2, test)
        The sensitivities and the specificities that are known, and NaN for the rest.
    """

    positive: Array
    negative: Array
    possible: Array
    covariates: Array
    counts: Array
    fixed: Array


class Theta(NamedTuple):
    """The parameters: `sensitivity` and `specificity` (test,), and gamma as `coefficients`."""

    sensitivity: Array
    specificity: Array
    coefficients: Array


# 3.1 and 3.2: the model


def log_p_results(theta: Theta, data: Data) -> Array:
    """log P(Y | X), as (pattern, class): equation 2, multiplied over the tests as in equation 1."""
    if_healthy = data.negative @ np.log(theta.specificity)
    if_healthy += data.positive @ np.log1p(-theta.specificity)
    if_diseased = data.positive @ np.log(theta.sensitivity)
    if_diseased += data.negative @ np.log1p(-theta.sensitivity)
    return np.column_stack([if_healthy, if_diseased])


def log_p_class(theta: Theta, data: Data) -> Array:
    """log P(X | Z), as (pattern, class): equation 3."""
    log_odds = data.covariates @ theta.coefficients
    return np.column_stack([log_expit(-log_odds), log_expit(log_odds)])


def likelihood(theta: Theta, data: Data) -> tuple[float, Array]:
    """The observed-data likelihood (section 3.2), and Bayes's theorem (section 3.3).

    Returns
    -------
    log_likelihood
    posterior : (pattern, class)
        P(X | Y, Z).
    """
    log_joint = log_p_results(theta, data) + log_p_class(theta, data)  # Equation 1.
    log_joint = np.where(data.possible, log_joint, -np.inf)
    log_marginal = logsumexp(log_joint, axis=1)
    posterior = np.exp(log_joint - log_marginal[:, None])
    return float(data.counts @ log_marginal), posterior


# 3.4 and 3.5: the E-step and the M-step


def e_step(counts: Array, posterior: Array, draws: int, rng: np.random.Generator) -> Array:
    """The fast E-step (section 3.5), which estimates Q of equation 4 as in equation 5.

    Equation 6 needs only how many of a subject's M draws of X are 1, and that count is binomial.
    So is its sum over a pattern's subjects.

    Parameters
    ----------
    counts : (pattern,)
    posterior : (pattern, class)
    draws
        M.

    Returns
    -------
    imputed : (pattern, class)
        The share of the draws in each class: the weights of equation 6.
    """
    trials = counts.astype(np.int64) * draws
    diseased = rng.binomial(trials, posterior[:, 1])
    imputed = np.empty_like(posterior)
    imputed[:, 0] = trials - diseased
    imputed[:, 1] = diseased
    return imputed / np.maximum(trials, 1)[:, None]


def update_accuracy(data: Data, imputed: Array) -> tuple[Array, Array]:
    """Maximise the part of equation 6 that holds beta. It has a closed form.

    Parameters
    ----------
    imputed : (pattern, class)

    Returns
    -------
    sensitivity, specificity : (test,)
        Each test's share of right results among the imputed diseased, and the imputed healthy.
    """
    healthy, diseased = data.counts * imputed.T
    tested = data.positive + data.negative
    # The small counts keep a class that drew no subjects from dividing by zero.
    sensitivity = (diseased @ data.positive + 1e-12) / (diseased @ tested + 2e-12)
    specificity = (healthy @ data.negative + 1e-12) / (healthy @ tested + 2e-12)
    accuracy = np.where(np.isnan(data.fixed), [sensitivity, specificity], data.fixed)
    sensitivity, specificity = accuracy.clip(EDGE, 1 - EDGE)
    return sensitivity, specificity


def update_prevalence(coefficients: Array, data: Data, imputed: Array) -> Array:
    """A Newton step on the part of equation 6 that holds gamma, which is a logistic regression.

    Parameters
    ----------
    coefficients : (term,)
    imputed : (pattern, class)
    """
    prevalence = expit(data.covariates @ coefficients)
    score = (data.counts * (imputed[:, 1] - prevalence)) @ data.covariates
    weights = data.counts * (prevalence * (1 - prevalence) + 1e-6)
    information = data.covariates.T * weights @ data.covariates
    step = np.linalg.solve(information, score)
    return np.asarray(coefficients + step / max(1.0, np.abs(step).max()))  # Lest it overshoot.


def m_step(theta: Theta, data: Data, imputed: Array, newton_steps: int = 1) -> Theta:
    """Maximise equation 6. One Newton step is enough for EM to converge (Lange 1995)."""
    sensitivity, specificity = update_accuracy(data, imputed)
    coefficients = theta.coefficients
    for _ in range(newton_steps):
        coefficients = update_prevalence(coefficients, data, imputed)
    return Theta(sensitivity, specificity, coefficients)


# 3.6: the algorithm as published


def fast_mcem(
    theta: Theta,
    data: Data,
    impute: Callable[[Array], Array],
    rotation: Array,
) -> Iterator[Theta]:
    """Iterate at a fixed M, until a step in (beta, gamma) is shorter than delta.

    Fresh draws move the estimate by more than that, so at the paper's M this seldom ends.

    Parameters
    ----------
    theta
        The start.
    impute : posterior -> imputed
        An E-step, such as `e_step` at some M.
    rotation : (term, term)
        Turns coefficients on `data.covariates` into those on the user's own, which are gamma.
    """
    while True:
        _, posterior = likelihood(theta, data)
        updated = m_step(theta, data, impute(posterior), newton_steps=5)
        yield updated
        step = beta_and_gamma(updated, rotation) - beta_and_gamma(theta, rotation)
        if np.linalg.norm(step) < DELTA:
            return
        theta = updated


def beta_and_gamma(theta: Theta, rotation: Array) -> Array:
    """The paper's own parameter vector."""
    beta_0 = logit(1 - theta.specificity)
    beta_1 = logit(theta.sensitivity) - beta_0
    return np.concatenate([beta_0, beta_1, rotation @ theta.coefficients])


# 3.7: standard errors


def complete_scores(theta: Theta, data: Data) -> Array:
    """S(X, theta): one subject's score, were its class known, as (pattern, class, parameter)."""
    by_sensitivity = data.positive / theta.sensitivity - data.negative / (1 - theta.sensitivity)
    by_specificity = data.negative / theta.specificity - data.positive / (1 - theta.specificity)
    nothing = np.zeros_like(by_sensitivity)
    prevalence = expit(data.covariates @ theta.coefficients)[:, None]
    if_healthy = np.hstack([nothing, by_specificity, (0 - prevalence) * data.covariates])
    if_diseased = np.hstack([by_sensitivity, nothing, (1 - prevalence) * data.covariates])
    return np.stack([if_healthy, if_diseased], axis=1)


def information(theta: Theta, data: Data, posterior: Array) -> Information:
    """Louis's formula, equation 7: observed information = E(-H) - Var(S).

    Equation 8 estimates both terms from the draws. With two classes, they can be summed exactly.

    Parameters
    ----------
    posterior : (pattern, class)
    """
    scores = complete_scores(theta, data)
    subjects = data.counts[:, None] * posterior
    score = np.einsum("ic,icp->p", subjects, scores)

    # For a Bernoulli probability, -H is the square of the score.
    complete = np.diag(np.einsum("ic,icp->p", subjects, scores**2))
    prevalence = expit(data.covariates @ theta.coefficients)
    weights = data.counts * prevalence * (1 - prevalence)
    gamma = slice(2 * len(theta.sensitivity), None)
    complete[gamma, gamma] = data.covariates.T * weights @ data.covariates

    contrast = scores[:, 1] - scores[:, 0]
    missing = contrast.T * (data.counts * posterior.prod(axis=1)) @ contrast
    return Information(score, complete - missing, missing)
