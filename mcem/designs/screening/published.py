"""Running `papers.witte_2017` on a study."""

from collections import deque
from itertools import islice

import numpy as np

from ....studies.errors import InputError
from ....studies.progress import Progress
from ....studies.study import Array
from ...estimator import Iterate, PaperOptions, Path, follow
from ...papers import witte_2017 as witte
from . import algorithm
from .model import Model

SOURCE = "Witte et al. 2017"


def published(model: Model, options: PaperOptions, rng: np.random.Generator) -> Path:
    """The path of EM at the best accuracy on the grid.

    It starts from equal masses. The paper suggests the naive estimate, but EM could never revive
    the many masses of 0 in that.
    """
    study = model.study
    if not study.plain:
        raise InputError(
            f"The algorithm of {SOURCE} cannot take --covariates, --prevalent or --unconfirmed. "
            "Leave out --algorithm published."
        )
    options.draws("exact", 0)
    options.refuse_start("The algorithm of Witte et al. starts afresh at each point of its grid.")
    equal = np.r_[0, np.full(len(model.grid.times) + 1, 1 / (len(model.grid.times) + 1))]
    progress = Progress("Published algorithm", "grid points", 0)

    def profile(errors: Array) -> float:
        path = islice(witte.witte_em(equal, errors, model.data), options.iterations)
        _, log_likelihood = deque(path, maxlen=1).pop()
        progress.total += 1
        progress.tick(log_likelihood, finished=1)
        return log_likelihood

    errors = witte.grid_search(profile, [study.sensitivity, study.specificity])
    path = (
        Iterate(model.bounds.project(np.hstack(algorithm.from_masses(mass, errors))), reached)
        for mass, reached in witte.witte_em(equal, errors, model.data)
    )
    return follow(SOURCE, "exact", path, options)
