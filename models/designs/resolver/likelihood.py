"""Each specimen's cell, and what the resolver found."""

import numpy as np
from scipy.special import softmax

from ....studies.designs.resolver.study import Resolver
from ....studies.study import MISSING, Array
from ...inference.likelihood import Likelihood
from ...tensors import Tensor


class ResolvedTable(Likelihood):
    """A specimen is in one cell, and was found diseased, found healthy, or not resolved."""

    classes = 1

    def __init__(self, study: Resolver) -> None:
        self.study = study
        healthy = study.resolved - study.positive
        unresolved = study.specimens - study.resolved
        self.counts = np.concatenate([study.positive, healthy, unresolved])
        found = np.repeat([1, 0, MISSING], len(study.cells))
        self.outcomes = np.c_[np.tile(study.positive_in.T, (3, 1)), found].astype(np.int8)
        self.stratum = np.tile(np.arange(len(study.cells)) // len(study.signs), 3)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        within = (1 - outcomes[:, :-1]) @ 2 ** np.arange(len(self.study.tests))[::-1]
        cell = self.stratum[unit] * len(self.study.signs) + within
        return {"cell": cell, "diseased": outcomes[:, -1] == 1, "healthy": outcomes[:, -1] == 0}

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        share, diseased, healthy = (
            parameters[f"log_{name}"][data["cell"]] for name in ("share", "diseased", "healthy")
        )
        return (share + data["diseased"] * diseased + data["healthy"] * healthy)[:, None]

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        """Subjects keep their strata, and each cell keeps the share that was resolved."""
        study = self.study
        stratum = self.stratum[self.units]
        bounds = softmax(parameters["log_share"].reshape(-1, len(study.signs)), axis=1).cumsum(
            axis=1
        )
        cell = stratum * len(study.signs) + (
            rng.random((len(stratum), 1)) > bounds[stratum, :-1]
        ).sum(axis=1)
        resolved = rng.random(len(cell)) < (study.resolved / study.specimens.clip(1))[cell]
        diseased = rng.random(len(cell)) < np.exp(parameters["log_diseased"])[cell]
        return np.asarray(np.c_[study.positive_in.T[cell], np.where(resolved, diseased, MISSING)])
