"""The fit check that the two rater designs share."""

from abc import abstractmethod
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from ....mcem.designs.crossed.density import Density
from ....mcem.designs.crossed.model import Model
from ....studies.designs.crossed.study import Crossed
from ....studies.errors import Command, Remedy
from ....studies.results.fit import Fit
from ....studies.study import Array, Parameters
from ...fit_checks import Checker, Misfit, g_squared, upper_triangle

Design = TypeVar("Design", bound=Crossed)
FEWEST_SHARED_SUBJECTS = 10
CORRECTION = (
    "A pair's correlation is that of their departures from the other raters' consensus. Simulated "
    "studies keep these raters, and a one-step correction stands in for refitting each."
)
# The categories' overall shares count as this many ratings in a subject's consensus.
BACKGROUND = 0.5


def _rater_correlations(study: Crossed) -> Array:
    """Each pair's intraclass correlation about the others' consensus, on Fisher's z scale.

    A rating is a vector of indicators. With ratings a and b, and the others' mean m,

        z = log(sum |(a + b) / 2 - m|² / sum |(a - b) / 2|²) / 2,

    over the subjects that both rated. Good raters agree anyway. One who copies also shares the
    other's errors, which is what the numerator sees.
    """
    used = np.zeros((len(study.categories), len(study.counts), len(study.raters)))
    position = study.cell_category[study.cells], study.rating_pattern, study.cell_rater[study.cells]
    np.add.at(used, position, 1)
    rated = 1.0 * used.any(axis=0)
    used /= used.sum(axis=0).clip(1)  # Repeated ratings are averaged.
    totals = used.sum(axis=2)
    shares = totals @ study.counts / (totals @ study.counts).sum()
    # The others' mean is `everyone` less `weight` times (a + b).
    weight = 1 / ((rated.sum(axis=1) - 2).clip(0) + BACKGROUND)
    everyone = (totals + BACKGROUND * shares[:, None]) * weight

    def of_either(values: Array) -> Array:
        """Sum `values` (pattern, rater), the first rater's and the second's, for each pair."""
        sums = values.T * study.counts @ rated
        return np.asarray(sums + sums.T)

    def products(scale: Array) -> Array:
        return np.asarray(sum(of_rater.T * (scale * study.counts) @ of_rater for of_rater in used))

    # Both squares are expanded, so that all pairs take a few matrix products.
    squares = (used**2).sum(axis=0)
    pull = 0.5 + weight
    apart = (of_either(squares) - 2 * products(np.ones(len(pull)))) / 4
    together = 2 * products(pull**2) + of_either(
        pull[:, None] ** 2 * squares
        - 2 * pull[:, None] * np.einsum("cp,cpr->pr", everyone, used)
        + (everyone**2).sum(axis=0)[:, None] * rated / 2
    )
    # Half a disagreement on each side keeps a pair that never differs finite.
    z = np.log((together + 0.25) / (apart + 0.25)) / 2
    z[rated.T * study.counts @ rated < FEWEST_SHARED_SUBJECTS] = np.nan
    return upper_triangle(z)


class CrossedChecker(Checker[Design]):
    """Expected values come from simulating new subjects for these same raters.

    A refit would move the expected values towards a study's own, and to first order it would move
    them in proportion to the score. So they come from a regression on the score.
    """

    remedy: Remedy = ("Compare the mixture models with ", Command("choose"), ".")
    pair_remedy = "Ask whether that pair of raters worked independently, and if not leave one out."

    def __init__(self, mle: Fit, seed: int) -> None:
        super().__init__(mle)
        self.members = self.study.raters
        self.truth = mle.parameters | {"rater_effect": mle.tables["raters"]["estimate"].to_numpy()}
        self.expected = self.expected_correlation = np.empty(0)

    def _score(self, study: Design) -> Array:
        """In the parameters and the rater effects."""
        model = Model(study)
        effects = self.truth["rater_effect"][None]
        return np.asarray(
            Density(model, model.pack(self.truth), rough=True).of_ratings(effects, 1)[2][0]
        )

    def calibrate(self, replicates: int, rng: np.random.Generator) -> tuple[Misfit, list[Misfit]]:
        scores = [self._score(self.study)]
        counts = list[Array]()
        correlations = list[Array]()
        for _ in range(max(replicates * 3 // 2, 3 * len(scores[0]))):
            simulated = self.simulate(self.truth, rng)
            scores.append(self._score(simulated))
            for store, summary in zip(
                (counts, correlations), self._summaries(simulated), strict=True
            ):
                store.append(summary)
        # Half a subject keeps a cell that no simulation reached from being impossible.
        self.expected = (np.sum(counts, axis=0) + 0.5) / len(counts)
        self.expected_correlation = pd.DataFrame(correlations).mean().to_numpy()
        means = np.r_[self.expected, self.expected_correlation]
        seen = np.vstack(
            [np.concatenate(self._summaries(self.study)), np.hstack([counts, correlations])]
        )

        # The observed study is one more row, so it is treated exactly as the simulated ones are.
        design = np.array(scores) / np.abs(scores).mean(axis=0).clip(1e-9)
        axes, strength, _ = np.linalg.svd(
            np.c_[np.ones(len(design)), design.clip(-8, 8)], full_matrices=False
        )
        axes = axes[:, strength > 1e-6 * strength[0]]
        centred = np.nan_to_num(seen - means)
        leverage = (axes**2).sum(axis=1, keepdims=True).clip(max=0.9)
        fitted = means + centred - (centred - axes @ (axes.T @ centred)) / np.sqrt(1 - leverage)

        misfits = []
        cells = len(self.cells)
        for replicate, fit in zip(seen, fitted, strict=True):
            expected = np.maximum(fit[:cells], self.expected / 4)
            expected *= replicate[:cells].sum() / expected.sum()
            misfits.append(
                Misfit(
                    g_squared(replicate[:cells], expected),
                    replicate[:cells],
                    expected,
                    np.tanh(replicate[cells:]),
                    np.tanh(fit[cells:]),
                )
            )
        return misfits[0], misfits[1:]

    @classmethod
    def if_testable(cls, mle: Fit, seed: int) -> Self | str:
        """The checker, unless subjects have too few ratings to leave it anything to test."""
        if mle.study.refusal():
            return "There are too few ratings to identify the model, or to test its fit."
        return cls(mle, seed)

    @abstractmethod
    def cell(self, study: Design) -> Array:
        """The row of `cells` that each pattern falls in."""

    def _summaries(self, study: Design) -> tuple[Array, Array]:
        counts = np.bincount(self.cell(study), study.counts, len(self.cells))
        return counts, _rater_correlations(study)

    def measure(self, study: Design, parameters: Parameters) -> Misfit:
        counts, correlation = self._summaries(study)
        statistic = g_squared(counts, self.expected)
        correlations = np.tanh(correlation), np.tanh(self.expected_correlation)
        return Misfit(statistic, counts, self.expected, *correlations)

    def residual(self, misfit: Misfit) -> Array:
        return np.asarray(np.arctanh(misfit.correlation) - np.arctanh(misfit.expected_correlation))
