"""EM for the model of `papers.hawkins_1999`, which must reach that paper's closed form.

The missing data are the true states of the specimens that were not resolved.
"""

import numpy as np

from ....studies.study import Array
from ...engine.steps import Information
from ...papers.hawkins_1999 import Data


def likelihood(data: Data, theta: Array) -> tuple[float, Array]:
    """The log-likelihood, and the posterior (cell, class) of an unresolved specimen.

    Nothing is known of such a specimen but its cell, so its chance of disease is that cell's rate.
    """
    log_likelihood = data.yes @ np.log(theta) + data.no @ np.log1p(-theta)
    rate = theta[data.rates]
    return float(log_likelihood), np.column_stack([1 - rate, rate])


def e_step(unresolved: Array, posterior: Array, draws: int, rng: np.random.Generator) -> Array:
    """The share (cell, class) of `draws` imputations of each cell's `unresolved` specimens."""
    trials = unresolved.astype(np.int64) * draws
    diseased = rng.binomial(trials, posterior[:, 1])
    return np.asarray(np.column_stack([trials - diseased, diseased]) / trials[:, None])


def completed(data: Data, imputed: Array) -> tuple[Array, Array]:
    """The successes and failures (parameter,), with the unresolved specimens filled in."""
    yes = data.yes.copy()
    no = data.no.copy()
    yes[data.rates] += data.unresolved * imputed[:, 1]
    no[data.rates] += data.unresolved * imputed[:, 0]
    return yes, no


def m_step(data: Data, theta: Array, imputed: Array) -> Array:
    """The proportions of the completed data. One with no trials stays as it was."""
    yes, no = completed(data, imputed)
    return np.asarray(np.divide(yes, yes + no, theta.copy(), where=yes + no > 0))


def score(data: Data, theta: Array, imputed: Array) -> Array:
    """The score (parameter,) of the completed data."""
    yes, no = completed(data, imputed)
    return np.asarray(yes / theta - no / (1 - theta))


def information(data: Data, theta: Array, posterior: Array) -> Information:
    """Louis's matrices, which are diagonal."""
    observed = data.yes / theta**2 + data.no / (1 - theta) ** 2
    missing = np.zeros(len(theta))
    missing[data.rates] = data.unresolved / posterior.prod(axis=1)
    observed_score = data.yes / theta - data.no / (1 - theta)
    return Information(observed_score, np.diag(observed), np.diag(missing))
