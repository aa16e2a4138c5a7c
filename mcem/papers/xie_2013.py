"""The Monte Carlo EM of Xie et al. (2013), with their section, equation and step numbers.

The missing data are every class d, subject effect b and rater effect c. Metropolis-Hastings draws
them, from proposals that are centred on the last iteration's draws. Among the `parameters`, gamma
is `cutpoints`, pi is `prevalence` and beta is `coefficients`.

One thing differs. As printed, a step proposes all of them at once, and with a hundred subjects
none would be accepted. Subjects are independent given c, and raters given the rest, so we accept
or reject each on its own. One draw is one such sweep over them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...studies.designs.crossed.study import (
    MIXTURE_LOWER,
    MIXTURE_UPPER,
    NORMAL,
    Crossed,
    mixture_parts,
)
from ...studies.study import Array, Parameters
from ..engine.bounds import Bounds
from ..engine.newton import Expansion, maximise

# Section 3: M in each iteration, and over how many of the last the estimate is averaged.
SIZES = [50] * 50 + [200] * 30 + [1000] * 120
AVERAGED = 10
# Step 2a: the degrees of freedom of the t proposals for b and c.
FREEDOM = 30
# How many ratings the M-step holds in memory at once.
BLOCK = 50_000


class Ratings(NamedTuple):
    """The observations.

    Attributes
    ----------
    subject, rater, category : (rating,)
    covariates : (rating, covariate)
    log_p_calls : (subject, class)
        It is 0 here. `zhang_2012` puts the log chance of the experts' calls in it.
    """

    subject: Array
    rater: Array
    category: Array
    covariates: Array
    log_p_calls: Array


class Missing(NamedTuple):
    """The paper's z*: `d` and `b` (..., subject), and `c` (..., rater)."""

    d: Array
    b: Array
    c: Array


def ratings_of(study: Crossed) -> Ratings:
    """The ratings one by one, since like subjects do not share their draws."""
    pattern = np.repeat(np.arange(len(study.counts)), study.counts.astype(int))
    cells = [study.cells[study.offsets[n] : study.offsets[n + 1]] for n in pattern]
    subject = np.repeat(np.arange(len(pattern)), list(map(len, cells)))
    cell = np.concatenate(cells)
    return Ratings(
        subject,
        study.cell_rater[cell],
        study.cell_category[cell],
        study.cell_covariates[cell],
        np.zeros((len(pattern), study.classes)),
    )


# 2: the model


def probit_limits(
    parameters: Parameters, category: Array, covariates: Array, d: Array, b: Array, c: Array
) -> tuple[Array, Array]:
    """The index of equation 1, at the cutpoints below and above a rating's category.

    Parameters
    ----------
    category, d, b, c : (..., rating)
        Each rating, its subject's class and effect, and its rater's effect. They broadcast.
    covariates : (rating, covariate)
    """
    infinite = np.full((len(parameters["sigma"]), 1), np.inf)
    gamma = np.hstack([-infinite, parameters["cutpoints"], infinite])
    shift = parameters["sigma"][d] * b + parameters["tau"][d] * c
    if covariates.size:
        shift = shift + (covariates * parameters["coefficients"][d]).sum(axis=-1)
    return gamma[d, category] + shift, gamma[d, category + 1] + shift


def log_g(effect: Array, mixture: Array) -> Array:
    """Equation 2: a two-part normal mixture, with mean 0 and variance 1.

    Parameters
    ----------
    effect : (...)
    mixture : (..., 2)
        The weight and the separation. With no separation, the effect is normal.
    """
    weights, means, sd = mixture_parts(mixture)
    parts = np.log(weights) - ((effect[..., None] - means) / sd[..., None]) ** 2 / 2
    return np.asarray(np.logaddexp(parts[..., 0], parts[..., 1]) - np.log(sd * np.sqrt(2 * np.pi)))


def p_rating(below: Array, above: Array) -> Array:
    """Equation 3, P(Y = k | d, b, c), subtracted in the tail that is exact."""
    side = np.where(above + below > 0, -1, 1)
    return np.asarray(np.abs(ndtr(side * above) - ndtr(side * below)) + 1e-300)


# 3: the E-step


def _limits(parameters: Parameters, data: Ratings, z: Missing) -> tuple[Array, Array]:
    d = z.d[..., data.subject]
    b = z.b[..., data.subject]
    c = z.c[..., data.rater]
    return probit_limits(parameters, data.category, data.covariates, d, b, c)


def _log_t(x: Array) -> Array:
    """The proposals' log density, but for a constant."""
    return np.asarray(-(FREEDOM + 1) / 2 * np.log1p(x**2 / FREEDOM))


def e_step(
    parameters: Parameters, data: Ratings, last: Missing, draws: int, rng: np.random.Generator
) -> Missing:
    """Step 2: `draws` values of z*, by a chain that goes on from the `last` iteration's."""
    subjects, classes = data.log_p_calls.shape
    raters = last.c.shape[1]
    everyone = np.arange(subjects)

    # Step 2a. The proposals do not depend on the chain, so all are drawn now. A class that the
    # last draws missed keeps a chance, or it could never return.
    p_class = 0.9 * np.eye(classes)[last.d].mean(axis=0) + 0.1 / classes
    new_d = (rng.random((draws, subjects, 1)) > p_class.cumsum(axis=1)[:, :-1]).sum(axis=2)
    new_b = last.b.mean(axis=0) + rng.standard_t(FREEDOM, (draws, subjects))
    new_c = last.c.mean(axis=0) + rng.standard_t(FREEDOM, (draws, raters))

    # Row 0 is where the chain stands. Each of these is a log prior, less the log proposal.
    d = np.vstack([last.d[-1], new_d])
    b = np.vstack([last.b[-1], new_b])
    c = np.vstack([last.c[-1], new_c])
    of_class = np.log(parameters["prevalence"]) + data.log_p_calls - np.log(p_class)
    of_subject = of_class[everyone, d] + log_g(b, parameters.get("subject_mixture", NORMAL))
    of_subject -= _log_t(b - last.b.mean(axis=0))
    of_rater = log_g(c, parameters.get("rater_mixture", NORMAL))
    of_rater -= _log_t(c - last.c.mean(axis=0))

    def log_p_ratings(z: Missing) -> Array:
        return np.asarray(np.log(p_rating(*_limits(parameters, data, z))))

    # Step 2b. Row m holds a proposal, and a rejected one is overwritten by the row before.
    here = log_p_ratings(Missing(d[0], b[0], c[0]))
    for m in range(1, draws + 1):
        there = log_p_ratings(Missing(d[m], b[m], c[m - 1]))
        log_omega = np.bincount(data.subject, there - here, subjects)
        log_omega += of_subject[m] - of_subject[m - 1]
        rejected = np.log(rng.random(subjects)) > log_omega
        for chain in (d, b, of_subject):
            chain[m, rejected] = chain[m - 1, rejected]
        here = np.where(rejected[data.subject], here, there)

        there = log_p_ratings(Missing(d[m], b[m], c[m]))
        log_omega = np.bincount(data.rater, there - here, raters) + of_rater[m] - of_rater[m - 1]
        rejected = np.log(rng.random(raters)) > log_omega
        for chain in (c, of_rater):
            chain[m, rejected] = chain[m - 1, rejected]
        here = np.where(rejected[data.rater], here, there)
    return Missing(d[1:], b[1:], c[1:])


# 3: the M-step


def _probit_regression(block: Array, category: Array, regressors: Array) -> Expansion:
    """One class's ratings, as an ordinal probit regression on (b, c, covariates).

    The information is the scores' outer product (Berndt et al. 1974).

    Parameters
    ----------
    block
        The first cutpoint, the steps to the others, sigma, tau and the coefficients.
    category : (rating,)
    regressors : (rating, 2 + covariate)
    """
    cuts = len(block) - regressors.shape[1]
    gamma = np.r_[-np.inf, block[:cuts].cumsum(), np.inf]
    shift = regressors @ block[cuts:]
    below = gamma[category] + shift
    above = gamma[category + 1] + shift
    chance = p_rating(below, above)
    by_above = np.exp(-(above**2) / 2) / (np.sqrt(2 * np.pi) * chance)
    by_shift = by_above - np.exp(-(below**2) / 2) / (np.sqrt(2 * np.pi) * chance)
    # A step moves every later cutpoint.
    step = np.arange(cuts)[:, None]
    by_steps = (step < category) * by_shift + (step == category) * by_above
    scores = np.vstack([by_steps, regressors.T * by_shift])
    return Expansion(np.log(chance).sum(), scores.sum(axis=1), scores @ scores.T)


def _fitted_class(block: Array, bounds: Bounds, state: int, data: Ratings, z: Missing) -> Array:
    """Maximise the first term of equation 6 over one class's parameters."""
    draw, rating = np.nonzero(z.d[:, data.subject] == state)
    regressors = np.c_[
        z.b[draw, data.subject[rating]], z.c[draw, data.rater[rating]], data.covariates[rating]
    ]
    category = data.category[rating]

    def q(at: Array) -> Expansion:
        parts = [
            _probit_regression(at, category[n : n + BLOCK], regressors[n : n + BLOCK])
            for n in range(0, len(rating), BLOCK)
        ]
        return Expansion._make(sum(terms) / len(z.d) for terms in zip(*parts, strict=True))

    return maximise(q, block, bounds, tolerance=1e-5).theta if len(rating) else block


def _fitted_mixture(mixture: Array, effects: Array) -> Array:
    """Maximise the term of equation 6 that holds g."""
    from scipy import optimize  # Slow to import.

    bounds = optimize.Bounds(MIXTURE_LOWER, MIXTURE_UPPER)
    found = optimize.minimize(lambda at: -log_g(effects, at).mean(), mixture, bounds=bounds)
    return np.asarray(found.x)


def m_step(parameters: Parameters, data: Ratings, z: Missing, bounds: Bounds) -> Parameters:
    """Maximise the mean of equation 6 over the draws. Each of its terms has its own parameters.

    Parameters
    ----------
    bounds
        Of one class's block, as in `_probit_regression`. They keep the cutpoints in order.
    """
    classes, cuts = parameters["cutpoints"].shape
    steps = np.diff(parameters["cutpoints"], prepend=0)
    blocks = np.c_[steps, parameters["sigma"], parameters["tau"], parameters["coefficients"]]
    for state in range(classes):
        blocks[state] = _fitted_class(blocks[state].copy(), bounds, state, data, z)
    members = np.bincount(z.d.ravel(), minlength=classes) + 1e-6
    updated = {
        "prevalence": members / members.sum(),
        "cutpoints": blocks[:, :cuts].cumsum(axis=1),
        "sigma": blocks[:, cuts],
        "tau": blocks[:, cuts + 1],
        "coefficients": blocks[:, cuts + 2 :],
    }
    for name, effects in (("subject_mixture", z.b), ("rater_mixture", z.c)):
        if name in parameters:
            updated[name] = _fitted_mixture(parameters[name], effects)
    return updated


# 3: the algorithm as published


def metropolis_mcem(
    parameters: Parameters,
    data: Ratings,
    bounds: Bounds,
    sizes: list[int],
    rng: np.random.Generator,
) -> Iterator[Parameters]:
    """Steps 1 and 2, once for each M in `sizes`. The paper has no other stopping rule."""
    subjects, classes = data.log_p_calls.shape
    z = Missing(
        d=np.tile(np.arange(classes)[:, None], subjects),
        b=np.zeros((1, subjects)),
        c=np.zeros((1, data.rater.max() + 1)),
    )
    for draws in sizes:
        z = e_step(parameters, data, z, draws, rng)
        parameters = m_step(parameters, data, z, bounds)
        yield parameters
