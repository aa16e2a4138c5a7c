"""The fit check that the two rater designs share."""

from abc import abstractmethod
from typing import TypeVar

import numpy as np
import pandas as pd

from ....mcem.engine.parallel import stream
from ....studies.designs.crossed.study import Crossed
from ....studies.results.fit import Fit
from ....studies.study import Array, Parameters
from ...fit_checks import LARGE_STUDY, Checker, Misfit, g_squared, upper_triangle

Design = TypeVar("Design", bound=Crossed)
FEWEST_SHARED_SUBJECTS = 10


def _rater_correlations(study: Crossed) -> Array:
    """Over the subjects that each pair both rated, with repeated ratings averaged."""
    place = study.rating_pattern, study.cell_rater[study.cells]
    times, total = np.zeros((2, len(study.counts), len(study.raters)))
    np.add.at(times, place, 1)
    np.add.at(total, place, study.category_scores[study.cell_category[study.cells]])
    rated, score = (times > 0) * 1.0, total / times.clip(1)
    shared = rated.T * study.counts @ rated
    shared[shared < FEWEST_SHARED_SUBJECTS] = np.nan
    mean = score.T * study.counts @ rated / shared
    variance = (score**2).T * study.counts @ rated / shared - mean**2
    variance[~(variance > 1e-9)] = np.nan
    covariance = score.T * study.counts @ score / shared - mean * mean.T
    return upper_triangle(covariance / np.sqrt(variance * variance.T))


class CrossedChecker(Checker[Design]):
    """Expected values come from simulating new subjects for these same raters."""

    remedy = "Compare the mixture models with `goldless choose`, and look at that pair of raters."

    def __init__(self, mle: Fit, seed: int) -> None:
        super().__init__(mle)
        self.members = self.study.raters
        self.truth = mle.parameters | {"rater_effect": mle.tables["raters"]["estimate"].to_numpy()}
        rng, repeats = stream(seed, 2), 300 if self.study.subjects <= LARGE_STUDY else 30
        studies = (self.simulate(self.truth, rng) for _ in range(repeats))
        counts, correlations = zip(*map(self._summaries, studies), strict=True)
        # Half a subject keeps a cell that no simulation reached from being impossible.
        self.expected = (np.sum(counts, axis=0) + 0.5) / repeats
        self.expected_correlation = pd.DataFrame(correlations).mean().to_numpy()

    @abstractmethod
    def cell(self, study: Design) -> Array:
        """The row of `cells` that each pattern falls in."""

    def _summaries(self, study: Design) -> tuple[Array, Array]:
        counts = np.bincount(self.cell(study), study.counts, len(self.cells))
        return counts, _rater_correlations(study)

    def measure(self, study: Design, parameters: Parameters) -> Misfit:
        counts, correlation = self._summaries(study)
        statistic = g_squared(counts, self.expected)
        return Misfit(statistic, counts, self.expected, correlation, self.expected_correlation)
