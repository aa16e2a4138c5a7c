"""A smaller model in which to profile one group's prevalence, where the groups are many.

Moving one group hardly moves the rest, and does so almost linearly. So their coefficients need
only follow a few directions, and each refit has a dozen parameters in place of a hundred.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, orth

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...engine.estimator import Solution
from ...engine.smooth import Point


def reduced(
    study: LatentClass, solution: Solution, place: slice, direction: Array
) -> tuple[LatentClass, Solution]:
    """The study on a few combinations of its coefficients, and the same maximum there.

    Parameters
    ----------
    place
        Where the coefficients of prevalence lie in theta.
    direction : (coefficient,)
        The combination of them that is to be profiled.
    """
    theta, covariance = solution.state.theta, solution.covariance
    # How the coefficients follow each other parameter, and the profiled combination.
    following = np.delete(covariance[place], place, axis=1)
    wanted = np.c_[theta[place], direction, covariance[place, place] @ direction, following][1:]
    lengths = np.linalg.norm(wanted, axis=0)
    span = block_diag(
        1, orth(wanted[:, lengths > 0] / lengths[lengths > 0])
    )  # The intercept stays.

    covariates = replace(
        study.covariates,
        rotation=study.covariates.rotation @ span,
        group_basis=study.covariates.group_basis @ span,
    )
    onto = block_diag(np.eye(place.start), span.T, np.eye(len(theta) - place.stop))
    return replace(study, basis=study.basis @ span, covariates=covariates), replace(
        solution,
        state=Point(onto @ theta),
        parameters=solution.parameters | {"coefficients": theta[place] @ span},
        covariance=onto @ covariance @ onto.T,
        rivals=(),
    )
