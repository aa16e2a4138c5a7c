"""The marginal likelihood of a rater study, as a surface for profiles.

Each point is one rough E-step. All use the same random numbers, so their errors mostly cancel.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial

import numpy as np

from ....studies.designs.crossed.study import rating_probabilities, relabel
from ....studies.study import Array
from ...engine.newton import Expansion, Optimum, maximise
from ...intervals.profile import BELOW_CUT_OFF
from ...intervals.surface import Surface, by_newton
from .algorithm import ROUGH_DRAWS, Sample, as_sample, expect
from .model import Model

# The penalty per squared unit of mean rating by which two classes are out of order.
DISORDER = 2000.0
# A refit's tolerance on one ridge, and among several, where the choice of ridge matters more.
FINE = 3e-3
COARSE = 1.5e-2
# These never call for annealing, which would add noise.
EQUAL_WEIGHTS = np.full(2, 0.5)


def _gaps(model: Model, theta: Array) -> Array:
    """How far each class's mean rating lies above the last one's, unless experts name them."""
    mean_rating = rating_probabilities(model.unpack(theta)) @ model.study.category_scores
    return np.diff(mean_rating)[..., : 0 if model.study.anchored else None]


def _in_order(model: Model, theta: Array, here: Expansion) -> Expansion:
    """The log-likelihood of the labelled model, in which classes pay to change places."""
    gaps = _gaps(model, theta)
    swapped = gaps < 0
    if not swapped.any():
        return here
    slopes = (_gaps(model, theta + 1e-6 * np.eye(len(theta))) - gaps)[:, swapped] / 1e-6
    return Expansion(
        here.log_likelihood - DISORDER * float(gaps[swapped] @ gaps[swapped]) / 2,
        here.score - DISORDER * slopes @ gaps[swapped],
        here.information + DISORDER * slopes @ slopes.T,
    )


class _Marginal:
    """theta -> Expansion. Each E-step's proposal starts from the last one's."""

    def __init__(self, model: Model, sample: Sample) -> None:
        even = sample.efficiency > 0.5 and "rater_mixture" not in model.mixtures
        self.model = model
        self.draws = ROUGH_DRAWS if even else 32
        self.last = sample._replace(stages=0, weights=EQUAL_WEIGHTS)
        self.known: dict[bytes, Expansion] = {}

    def __call__(self, theta: Array) -> Expansion:
        key = theta.tobytes()
        if key not in self.known:
            rng = np.random.default_rng(0)
            found = expect(self.model, theta, self.last, self.draws, rng, rough=True)
            self.last = as_sample(found.memory)._replace(weights=EQUAL_WEIGHTS)
            here = Expansion(found.log_likelihood, found.score, found.information)
            self.known[key] = _in_order(self.model, theta, here)
        return self.known[key]

    def branch(self) -> "_Marginal":
        """One that goes on from here, and leaves this one as it is."""
        other = copy(self)
        other.known = self.known.copy()
        return other


def _swapped(model: Model, theta: Array) -> Iterator[Array]:
    """The same fit under each other order of two neighbours that are nearly tied."""
    for d in np.flatnonzero(_gaps(model, theta) < 0.5):
        order = np.arange(model.study.classes)
        order[[d, d + 1]] = d + 1, d
        yield model.pack(relabel(model.unpack(theta), order))


def _drawn_back(model: Model, theta: Array) -> Array | None:
    """A category or a class that has vanished has no slope by which to return."""
    parameters = model.unpack(theta)
    cutpoints = parameters["cutpoints"]
    shares = parameters["prevalence"]
    far = 3 * np.sqrt(1 + parameters["sigma"] ** 2 + parameters["tau"] ** 2)[:, None]
    if (np.abs(cutpoints) < 1.2 * far).all() and shares.min() > 1e-3:
        return None
    cutpoints = cutpoints.clip(-far, far) + 0.02 * np.arange(model.cuts)
    return model.pack(parameters | {"cutpoints": cutpoints, "prevalence": shares.clip(0.01)})


def _distinct(model: Model, maxima: list[Optimum]) -> list[Optimum]:
    """The highest of each set of maxima that have one joint table of class and rating."""
    kept: list[Optimum] = []
    tables: list[Array] = []
    for maximum in sorted(maxima, key=lambda found: -found.log_likelihood):
        parameters = model.unpack(maximum.theta)
        table = parameters["prevalence"][:, None] * rating_probabilities(parameters)
        if all(np.abs(table - other).max() > 0.01 for other in tables):
            kept.append(maximum)
            tables.append(table)
    return kept


def surfaces_of(
    model: Model, sample: Sample, maxima: list[Array], starts: list[Array], fall: float
) -> Callable[[], Surface]:
    """The surface, with those of the `maxima` that lie within about `fall` of the highest.

    Each profile takes a copy of its own, so that none depends on which came before it.
    """
    expand = _Marginal(model, sample)
    found = [maximise(expand, theta, model.bounds, FINE) for theta in maxima]
    floor = max(maximum.log_likelihood for maximum in found) - fall
    found += [
        maximise(expand, other, model.bounds, 3 * COARSE)
        for maximum in found
        if maximum.log_likelihood > floor
        for other in _swapped(model, maximum.theta)
    ]
    kept = _distinct(model, [one for one in found if one.log_likelihood > floor - BELOW_CUT_OFF])
    return lambda: Surface(
        maximise=by_newton(expand.branch(), model.bounds),
        maxima=[(maximum.theta, maximum.log_likelihood) for maximum in kept],
        starts=starts,
        most_maxima=3,
        drawn_back=partial(_drawn_back, model),
        tolerance=FINE if len(kept) < 3 else COARSE,
    )
