"""The E-step and the M-step of Monte Carlo EM, for any model that is made of parts.

The E-step draws each site's effects or, with no sites, each cluster's, or else each subject's
class. Whatever else is missing is summed out exactly. An effect is drawn from its posterior over
the quadrature nodes, by `engine.steps.impute`, and the shares of the draws arrive here as
`imputed`. The Monte Carlo score is linear in those shares, so it is found as the exact score plus
the draws' error. `--e-step exact` uses the posterior itself, and has no such error.
"""

from collections.abc import Callable

import numpy as np

from ...studies.study import Array
from ..engine.newton import Expansion, ascend
from ..engine.steps import Expectation
from .likelihood import Integral, expected_subjects
from .louis import Evaluation
from .parts import Parts

# An outcome this unlikely is never drawn, though its score may be vast.
UNDRAWN = 1e-6


def e_step(
    theta: Array,
    parts: Parts,
    at: Integral,
    derivatives: Evaluation,
    imputed: Array | None,
    draws: int,
    log_likelihood: Callable[[Array], float],
) -> Expectation:
    """The Monte Carlo score with its variance, and the M-step that would follow.

    Parameters
    ----------
    imputed : (unit, value)
        The share of the `draws` that gave each value of the missing datum. It is None if the
        E-step is exact.
    """
    exact = derivatives.expansion
    score = exact.score
    variance = None
    if imputed is not None:
        error, missing = _noise(derivatives, imputed, parts.layout.bounds.interior(theta))
        score = exact.score + error
        variance = missing / draws
    return Expectation(
        log_likelihood=exact.log_likelihood,
        score=score,
        best_score=exact.score,
        information=exact.information,
        score_variance=variance,
        log_likelihood_at=log_likelihood,
        m_step=lambda: m_step(theta, parts, at, derivatives, imputed, score, log_likelihood),
        memory=at.nodes,
    )


def m_step(
    theta: Array,
    parts: Parts,
    at: Integral,
    derivatives: Evaluation,
    imputed: Array | None,
    score: Array,
    log_likelihood: Callable[[Array], float],
) -> Array:
    """Each block's closed form where it has one, and else one Newton step (Lange 1995).

    Parameters
    ----------
    score : (parameter,)
        That of the complete data, with the missing data filled in by `imputed`.
    """
    bounds = parts.layout.bounds
    in_class = expected_subjects(at, parts, imputed).sum(axis=(2, 3))
    updated = np.full(len(theta), np.nan)
    for factor, row in zip(parts.factors, parts.nesting.of_factors, strict=True):
        subjects = np.array([np.bincount(row, members) for members in in_class])
        positions, values = factor.m_step(theta, subjects)
        updated[positions] = values
    has_closed_form = ~np.isnan(updated)

    observed = derivatives.expansion
    _, missing = _noise(derivatives, derivatives.posterior, bounds.interior(theta))
    complete = Expansion(observed.log_likelihood, score, observed.information + missing)
    others = bounds.holding(has_closed_form, theta)
    slack = 0.0 if imputed is None else 1.0  # Draws may cost a step some likelihood.
    stepped = ascend(theta, complete, log_likelihood, others, slack)

    # Both steps start from theta, so together they can overshoot.
    for rest in (stepped, theta):
        moved = bounds.project(np.where(has_closed_form, updated, rest))
        if log_likelihood(moved) >= observed.log_likelihood - slack - 1e-9:
            return moved
    return theta  # A class that has collapsed onto a few values has no valid estimate.


def _noise(at: Evaluation, imputed: Array, interior: Array) -> tuple[Array, Array]:
    """How the complete-data score varies with what the E-step draws.

    No draw ever contradicts a probability of 0 or 1, which would trap it there. So a parameter
    that is not `interior` gets no noise, and follows its exact score.

    Returns
    -------
    error : (parameter,)
        The score under `imputed` (unit, value), less the exact one.
    missing : (parameter, parameter)
        The missing information: the score's variance over one draw.
    """
    drawn = at.posterior > UNDRAWN
    posterior = at.posterior * drawn
    excess = imputed * drawn - posterior
    # The deviations are taken from the mean, so that they add up to 0 even without the undrawn.
    excess -= excess.sum(axis=1, keepdims=True) * posterior
    error = at.counts @ at.scores.combined(excess)
    missing = at.scores.variance(posterior, at.counts)
    return error * interior, missing * np.outer(interior, interior)
