"""The marginal likelihood as a surface on which profiles can be walked.

Each point is one rough E-step. All use the same random numbers, so their errors mostly cancel.
"""

from collections.abc import Iterator

import numpy as np

from ....studies.designs.crossed.study import rating_probabilities, relabel
from ....studies.study import Array
from ...engine.newton import Expansion
from ...engine.region import maximise
from ...intervals.profile import Surface
from . import steps
from .likelihood import Likelihood

# Per squared unit of mean rating by which two classes are out of order.
DISORDER = 2000.0
# A refit's tolerance on one ridge, and among several, where the choice of ridge matters more.
FINE, COARSE = 3e-3, 1.5e-2
# Maxima up to this far below the cut-off may still have ridges that cross it.
MARGIN = 1.0


class Marginal:
    """The log-likelihood of the labelled model: classes that change places pay for it."""

    def __init__(self, model: Likelihood, sample: steps.Sample) -> None:
        self.model, self.last = model, sample._replace(stages=0, weights=np.full(2, 0.5))
        even = sample.efficiency > 0.5 and "rater_mixture" not in model.mixtures
        self.draws = steps.ROUGH_DRAWS if even else 32
        self._known: dict[bytes, Expansion] = {}

    def gaps(self, theta: Array) -> Array:
        """How far each class's mean rating lies above the last one's."""
        study = self.model.study
        mean_rating = rating_probabilities(self.model.unpack(theta)) @ study.category_scores
        return np.diff(mean_rating)[..., : 0 if study.anchored else None]

    def expand(self, theta: Array) -> Expansion:
        """The height, score and information."""
        if (key := theta.tobytes()) not in self._known:
            found = steps.expect(
                self.model, theta, self.last, self.draws, np.random.default_rng(0), rough=True
            )
            self.last = found.memory._replace(weights=self.last.weights)
            height, score, information = found.log_likelihood, found.score, found.information
            if (gaps := self.gaps(theta).clip(max=0)).any():
                slopes = (self.gaps(theta + 1e-6 * np.eye(len(theta))) - gaps)[:, gaps < 0] / 1e-6
                height -= DISORDER * gaps @ gaps / 2
                score = score - DISORDER * slopes @ gaps[gaps < 0]
                information = information + DISORDER * slopes @ slopes.T
            if len(self._known) > 200:
                self._known.clear()
            self._known[key] = Expansion(height, score, information)
        return self._known[key]

    def climb(self, theta: Array, tolerance: float = FINE) -> tuple[Array, float]:
        """The nearest maximum and its height."""
        return maximise(lambda at, _: self.expand(at), None, theta, self.model.box, tolerance)[:2]

    def swapped(self, theta: Array) -> Iterator[Array]:
        """The same fit under each other order of two neighbours that are nearly tied."""
        for d in np.flatnonzero(self.gaps(theta) < 0.5):
            order = np.arange(self.model.study.classes)
            order[[d, d + 1]] = d + 1, d
            yield self.model.pack(relabel(self.model.unpack(theta), order))

    def loosen(self, theta: Array) -> Array | None:
        """A category or a class that has vanished has no slope by which to return."""
        parameters = self.model.unpack(theta)
        far = 3 * np.sqrt(1 + parameters["sigma"] ** 2 + parameters["tau"] ** 2)[:, None]
        if (np.abs(parameters["cutpoints"]) < 1.2 * far).all() and parameters[
            "prevalence"
        ].min() > 1e-3:
            return None
        cutpoints = parameters["cutpoints"].clip(-far, far) + 0.02 * np.arange(self.model.cuts)
        shares = parameters["prevalence"].clip(0.01)
        return self.model.pack(parameters | {"cutpoints": cutpoints, "prevalence": shares})

    def surface(self, maxima: list[Array], starts: list[Array], fall: float) -> Surface:
        """The surface, with the `maxima` that lie within about `fall` of the highest."""
        peaks = [self.climb(theta) for theta in maxima]
        floor = max(height for _, height in peaks) - fall
        peaks += [
            self.climb(other, 3 * COARSE)
            for theta, height in peaks
            if height > floor
            for other in self.swapped(theta)
        ]
        kept: list[tuple[Array, float]] = []
        seen: list[Array] = []
        for theta, height in sorted(peaks, key=lambda peak: -peak[1]):
            parameters = self.model.unpack(theta)
            table = parameters["prevalence"][:, None] * rating_probabilities(parameters)
            if height > floor - MARGIN and all(
                np.abs(table - other).max() > 0.01 for other in seen
            ):
                kept.append((theta, height))
                seen.append(table)
        return Surface(
            expand=self.expand,
            box=self.model.box,
            peaks=kept,
            starts=starts,
            loosen=self.loosen,
            tolerance=FINE if len(kept) < 3 else COARSE,
            most_restarts=3,
        )
