"""Prevalence that steps from 0 to 1 at a threshold of a covariate, as a start for a search.

In a small study such steps can part the classes perfectly. The likelihood then has a local maximum
for each place where each group's step can fall, and no gradient leads from one to the next.
"""

import numpy as np

from ..study import Array
from .study import TwoClasses

# The logit of the subject who is nearest to a step. The search can still move a step from the first
# margin, but the gradient vanishes at the second. No coefficient goes beyond STEEPEST.
MARGINS = (3.0, 12.0)
STEEPEST = 8000.0
ROUNDS = 2


def best_thresholds(
    study: TwoClasses, coefficients: Array, evidence: Array, rng: np.random.Generator
) -> Array:
    """Steep coefficients, with each group's step moved to where it best parts the classes.

    Parameters
    ----------
    coefficients : (basis,)
        They give the order in which a group's subjects become diseased.
    evidence : (pattern,)
        The log of the likelihood ratio for disease, which each engine works out for itself.
    """
    used = study.counts * ~study.outside > 0
    basis = study.basis[used]
    gain = (study.counts * evidence.clip(-50, 50))[used]
    # Each of these adds 1 to the logit of one level of a factor, or of everyone.
    levels = [level for factor in study.covariates.factors(basis) for level in factor]
    for shift in (levels or [np.eye(len(coefficients))[0]]) * ROUNDS:
        moved = basis @ shift > 0.5
        if not moved.any():
            continue
        descending, position = np.unique(
            -(basis[moved] @ coefficients).round(9), return_inverse=True
        )
        diseased = np.r_[0, np.bincount(position, gain[moved]).cumsum()].argmax()
        beyond = np.ptp(basis @ coefficients) / 4 + 1e-6
        edges = np.r_[descending[0] - beyond, descending, descending[-1] + beyond]
        coefficients = coefficients + shift * edges[diseased : diseased + 2].mean()
    nearest = np.abs(basis @ coefficients).min() + 1e-12
    steepness = min(rng.choice(MARGINS) / nearest, STEEPEST / np.abs(coefficients).max())
    return np.asarray(coefficients * steepness)
