"""A smaller model in which to profile one group's prevalence, where the groups are many.

Moving one group hardly moves the rest, and does so almost linearly. So their coefficients need
only follow a few directions, and each refit has a dozen parameters in place of a hundred.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, orth

from ....studies.mixture.study import TwoClasses
from ....studies.study import Array
from ...engine.solution import Solution
from ...engine.steps import Point


def reduced(
    study: TwoClasses, solution: Solution, coefficients: Array, direction: Array
) -> tuple[TwoClasses, Solution, Array]:
    """The study on a few combinations of its coefficients, and the same maximum there.

    Parameters
    ----------
    coefficients
        Where the coefficients of prevalence lie in theta.
    direction : (coefficient,)
        The combination of them that is to be profiled.

    Returns
    -------
    study, solution
    projection : (its parameter, parameter)
        Takes any theta to the nearest one of the smaller model.
    """
    block = slice(coefficients[0], coefficients[-1] + 1)
    theta = solution.theta
    covariance = solution.covariance
    # How the coefficients follow each other parameter, and the profiled combination.
    with_others = np.delete(covariance[block], block, axis=1)
    with_profiled = covariance[block, block] @ direction
    wanted = np.c_[theta[block], direction, with_profiled, with_others][1:]
    lengths = np.linalg.norm(wanted, axis=0)
    slopes = orth(wanted[:, lengths > 0] / lengths[lengths > 0])
    span = block_diag(1, slopes)  # The intercept stays.

    covariates = replace(
        study.covariates,
        rotation=study.covariates.rotation @ span,
        group_basis=study.covariates.group_basis @ span,
    )
    projection = block_diag(np.eye(block.start), span.T, np.eye(len(theta) - block.stop))
    projected = replace(
        solution,
        state=Point(projection @ theta),
        parameters=solution.parameters | {"coefficients": theta[block] @ span},
        covariance=projection @ covariance @ projection.T,
        other_maxima=(),
    )
    return replace(study, basis=study.basis @ span, covariates=covariates), projected, projection
