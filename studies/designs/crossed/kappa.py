"""The model-based kappa of Nelson and Edwards (2008, 2015), for a population of raters.

Their model has one class. Two raters' latent scores of one subject then have the correlation

    rho = sigma² / (sigma² + tau² + 1)

and kappa is the agreement beyond chance that rho gives when all categories are equally common. So
it does not depend on prevalence. With several classes or a mixture, we take the rho at which their
model has our model's shares of the categories, and our model's chance that two raters agree. That
does depend on the classes' shares.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...study import Array

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2
# Agreement is convex in arcsin(rho), so Newton's method comes down safely from a high start.
START, NEWTON_STEPS = 1.5, 10
FAR = 8.0


class Effect(NamedTuple):
    """A standard effect: its parts' `weights` and `means` (..., part), and their `sd` (...)."""

    weights: Array
    means: Array
    sd: Array


def _rise(first: Array, second: Array, angle: Array) -> Array:
    """The derivative of `agreement` in the angle (...), by Plackett's (1954) identity.

    The derivative in rho of P(X < h, Y < k) is the bivariate normal density at (h, k). The chance
    of agreement is a sum over squares, one for each category. Two squares meet at each pair of
    like cutpoints, which counts twice. Their other corners lie `beside` those, and are subtracted.
    """
    sine = np.sin(angle)[..., None]

    def density(h: Array, k: Array) -> Array:
        return np.asarray(
            np.exp(-(h**2 - 2 * h * k * sine + k**2) / (2 * (1 - sine**2))).sum(axis=-1)
        )

    beside = density(first[..., 1:], second[..., :-1]) + density(first[..., :-1], second[..., 1:])
    return np.asarray(2 * density(first, second) - beside) / (2 * np.pi)


def agreement(first: Array, second: Array, angle: Array) -> Array:
    """The chance (...) that two standard normal scores fall in the same category.

    Parameters
    ----------
    first, second : (..., category - 1)
        Each score's cutpoints.
    angle : (...)
        The arcsine of their correlation.
    """
    shares = [np.diff(ndtr(cutpoints), prepend=0, append=1) for cutpoints in (first, second)]
    by_chance = (shares[0] * shares[1]).sum(axis=-1)
    rise = _rise(first[..., None, :], second[..., None, :], angle[..., None] * NODES)
    return np.asarray(by_chance + angle * (rise @ WEIGHTS))


def model_based_kappa(
    prevalence: Array, cutpoints: Array, sigma: Array, tau: Array, subjects: Effect, raters: Effect
) -> Array:
    """Kappa (...), from `cutpoints` (..., class, category - 1) and the others (..., class)."""
    of_subject = (sigma * subjects.sd[..., None]) ** 2
    variance = 1 + of_subject + (tau * raters.sd[..., None]) ** 2
    angle = np.arcsin(of_subject / variance)

    def standard(b: int, c: int) -> Array:
        shift = sigma * subjects.means[..., [b]] + tau * raters.means[..., [c]]
        return np.asarray((cutpoints + shift[..., None]) / np.sqrt(variance)[..., None]).clip(
            -FAR, FAR
        )

    agree = at_most = np.zeros(())
    parts = range(raters.weights.shape[-1])
    for b, c in product(range(subjects.weights.shape[-1]), parts):
        weight = prevalence * subjects.weights[..., [b]] * raters.weights[..., [c]]
        at_most = at_most + (weight[..., None] * ndtr(standard(b, c))).sum(axis=-2)
        for other in parts:
            both = agreement(standard(b, c), standard(b, other), angle)
            agree = agree + (weight * raters.weights[..., [other]] * both).sum(axis=-1)

    overall = ndtri(at_most.clip(ndtr(-FAR), ndtr(FAR)))
    matching = np.full(agree.shape, START)
    for _ in range(NEWTON_STEPS):
        step = (agreement(overall, overall, matching) - agree) / (
            _rise(overall, overall, matching) + 1e-300
        )
        matching = (matching - step).clip(0, np.pi / 2 - 1e-4)

    categories = cutpoints.shape[-1] + 1
    even = ndtri(np.arange(1, categories) / categories)
    return np.asarray((categories * agreement(even, even, matching) - 1) / (categories - 1)).clip(
        0, 1
    )
