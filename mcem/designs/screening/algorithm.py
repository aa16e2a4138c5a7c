"""Monte Carlo EM for the model of `papers.witte_2017`, and its extensions.

The missing datum is the interval, between two visits, that holds a subject's onset T. The paper
gives T a mass p_u in each cell. To allow for risk factors x and for disease at entry, we keep the
jumps of the cumulative hazard H instead:

    P(T > t) = (1 - prevalence) exp(-H(t) exp(x slopes)).

Without risk factors the two say the same, and the M-step is the paper's. The default fit runs
compiled twins of `likelihood` and `information`, from `kernels`.
"""

from typing import NamedTuple

import numpy as np

from ....studies.study import Array
from ...engine.newton import Expansion
from ...papers.witte_2017 import (
    BEFORE_ENTRY,
    Histories,
    bayes,
    p_onset_from,
    p_screens,
    running_total,
    update_masses,
)


class Theta(NamedTuple):
    """The parameters, in the order of the vector theta.

    Attributes
    ----------
    jumps : (cell,)
    slopes : (slope,)
    prevalence
    errors : (2,)
        1 - sensitivity and 1 - specificity: in the paper, 1 - alpha_1 and 1 - alpha_2.
    """

    jumps: Array
    slopes: Array
    prevalence: float
    errors: Array

    @classmethod
    def of(cls, theta: Array, data: Histories) -> "Theta":
        """From the vector."""
        cells = len(theta) - data.covariates.shape[1] - 3
        return cls(theta[:cells], theta[cells:-3], theta[-3], theta[-2:])


# The likelihood


def survival(theta: Theta, data: Histories) -> Array:
    """1 - F at both ends of each interval, as (interval, 2)."""
    hazard = np.r_[0, theta.jumps.cumsum(), np.inf][data.ends]
    risk = np.exp(data.covariates @ theta.slopes)[data.subject, None]
    return np.where(data.ends == BEFORE_ENTRY, 1, (1 - theta.prevalence) * np.exp(-hazard * risk))


def likelihood(theta: Theta, data: Histories) -> tuple[float, Array]:
    """The log-likelihood, and the posterior (interval,) of onset."""
    weights, log_divisors = p_screens(theta.errors, data)
    at_left, at_right = survival(theta, data).T
    log_likelihood, posterior = bayes(weights, at_left - at_right, data)
    return log_likelihood + log_divisors, posterior


# The E-step and the M-step


def e_step(groups: list[Array], posterior: Array, draws: int, rng: np.random.Generator) -> Array:
    """The share (interval,) of `draws` onsets in each interval. The paper uses `posterior` itself.

    Each of the `groups` has the intervals (subject, interval) of subjects who have as many.
    """
    imputed = np.empty_like(posterior)
    for intervals in groups:
        imputed[intervals] = rng.multinomial(draws, posterior[intervals].clip(0, 1)) / draws
    return imputed


def masses_of(theta: Theta) -> Array:
    """The masses (1 + cell + 1,) of a subject whose risk factors are at their means."""
    healthy = (1 - theta.prevalence) * np.exp(-running_total(theta.jumps))
    in_cell = healthy[:-1] * -np.expm1(-theta.jumps)
    return np.concatenate([[theta.prevalence], in_cell, healthy[-1:]])


def from_masses(mass: Array, errors: Array) -> Theta:
    """The inverse of `masses_of`, with no risk factors."""
    later = mass[::-1].cumsum()[::-1][2:]
    jumps = np.log1p(mass[1:-1] / later.clip(1e-15))
    return Theta(jumps, np.empty(0), mass[0], errors)


def update_errors(data: Histories, imputed: Array) -> Array:
    """The share of wrong results after the imputed onsets, and before them."""
    wrong, right = (imputed @ data.screens).reshape(2, 2).T
    return np.asarray(wrong / (wrong + right).clip(1e-100))


def update_hazards(theta: Theta, data: Histories, imputed: Array) -> Theta:
    """With risk factors, onset is taken as the first of Poisson events (Wang et al. 2016)."""
    cells = len(theta.jumps)
    risk = np.exp(data.covariates @ theta.slopes)[data.subject]
    hazard = running_total(theta.jumps)
    start, stop = data.ends.clip(0, cells).T
    closed = data.ends[:, 1] <= cells
    exposure = hazard[stop] - hazard[start]
    # The chance of onset in an interval, for one who is healthy at its start.
    p_onset = -np.expm1(-risk * exposure)

    p_by_first_visit = theta.prevalence + (1 - theta.prevalence) * np.where(closed, p_onset, 1)
    first = data.ends[:, 0] == BEFORE_ENTRY
    at_entry = imputed * first * theta.prevalence / p_by_first_visit.clip(1e-100)
    at_risk = (imputed - at_entry).clip(0) * risk
    # The expected events per unit of an interval's hazard, given that there was at least one.
    events = closed * (stop > start) * at_risk / p_onset.clip(1e-100)
    last = np.asarray(np.where(closed, stop, start))

    def reaching(end: Array, values: Array) -> Array:
        """For each cell, the sum of the `values` whose `end` is not before it."""
        return np.asarray(np.bincount(end, values, cells + 1)[:0:-1].cumsum()[::-1])

    in_cell = (reaching(stop, events) - reaching(start, events)).clip(0)
    jumps = theta.jumps * in_cell / reaching(last, at_risk).clip(1e-100)

    # One Newton step of the Poisson regression.
    expected = np.bincount(data.subject, at_risk * running_total(jumps)[last])
    score = (np.bincount(data.subject, events * exposure) - expected) @ data.covariates
    curvature = data.covariates.T * expected @ data.covariates + 1e-6 * np.eye(len(score))
    slopes = theta.slopes + np.linalg.solve(curvature, score).clip(-0.5, 0.5)
    return Theta(jumps, slopes, at_entry.sum() / len(data.counts), update_errors(data, imputed))


def m_step(theta: Theta, data: Histories, imputed: Array) -> Theta:
    """The parameters that the imputed onsets (interval,) favour. The accuracy needs no grid."""
    if len(theta.slopes):
        return update_hazards(theta, data, imputed)
    mass = masses_of(theta)
    mass = update_masses(mass, data, imputed, p_onset_from(mass, data))
    return from_masses(mass, update_errors(data, imputed))


# Standard errors, which the paper leaves to the bootstrap


def information(theta: Theta, data: Histories) -> Expansion:
    """The score and the observed information, in the order of the vector theta.

    A subject's likelihood is a sum of terms ± weight × survival, one for each end of each
    interval, and each term's logarithm has simple derivatives.
    """
    cells = len(theta.jumps)
    slopes = slice(cells, cells + len(theta.slopes))
    terms = p_screens(theta.errors, data)[0][:, None] * survival(theta, data) * [1, -1]
    shares = terms / np.bincount(data.subject, terms.sum(axis=1))[data.subject, None]
    after_entry = data.ends != BEFORE_ENTRY
    x = data.covariates[data.subject]
    risk = np.exp(x @ theta.slopes)
    wrong = data.screens[:, ::2]
    right = data.screens[:, 1::2]

    gradient = np.zeros((*terms.shape, slopes.stop + 3))  # (interval, end, parameter)
    gradient[..., :cells] = -risk[:, None, None] * (np.arange(cells) < data.ends[..., None])
    log_survival = gradient[..., :cells] @ theta.jumps
    gradient[..., slopes] = log_survival[..., None] * x[:, None]
    gradient[..., -3] = after_entry / (theta.prevalence - 1)
    gradient[..., -2:] = (wrong / theta.errors - right / (1 - theta.errors))[:, None]
    by_interval = np.einsum("ke,kep->kp", shares, gradient)
    scores = np.add.reduceat(by_interval, data.offsets[:-1])  # (subject, parameter)

    # The Hessian of each subject's likelihood, over that likelihood, summed.
    shares = shares * data.counts[data.subject, None]
    hessian = np.einsum("ke,kep,keq->pq", shares, gradient, gradient)
    with_slopes = np.einsum("ke,kep,kq->pq", shares, gradient[..., : slopes.stop], x)
    hessian[: slopes.stop, slopes] += with_slopes
    hessian[slopes, :cells] += with_slopes[:cells].T
    hessian[-3, -3] -= (shares * after_entry).sum() / (1 - theta.prevalence) ** 2
    of_errors = wrong / theta.errors**2 + right / (1 - theta.errors) ** 2
    hessian[-2:, -2:] -= np.diag(shares.sum(axis=1) @ of_errors)
    observed = scores.T * data.counts @ scores - hessian
    return Expansion(likelihood(theta, data)[0], data.counts @ scores, observed)
