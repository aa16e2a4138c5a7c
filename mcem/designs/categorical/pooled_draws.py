"""Running the chain of `pooling` for long enough, with its classes in one order."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from ....studies.designs.categorical.study import Categorical, mean_shares
from ....studies.progress import Progress
from ....studies.relabelling import matching_order
from ....studies.study import Array, Parameters
from .pooling import Augmentation

DRAWS = 1000
# The most numbers that the draws of the quantities may hold.
MOST_VALUES = 20_000_000
# The chain is doubled until each prevalence has this many effective draws, or time runs out.
ENOUGH = 80
MOST_DOUBLINGS = 3
RATINGS_BUDGET = 4e7
BATCHES = 20


class Pooled(NamedTuple):
    """Draws of the parameters, and the posterior `p_class` (pattern, class)."""

    parameters: Parameters
    p_class: Array


def mc_error(values: Array) -> Array:
    """Of the mean of a chain (draw, ...), from its batches' means."""
    means = [batch.mean(axis=0) for batch in np.array_split(values, BATCHES)]
    return np.asarray(np.std(means, axis=0, ddof=1) / np.sqrt(BATCHES))


def effective_draws(prevalence: Array) -> float:
    """The least effective size of a chain (draw, class)."""
    return float((prevalence.var(axis=0) / mc_error(prevalence).clip(1e-12) ** 2).min())


def pooled_draws(study: Categorical, rng: np.random.Generator) -> Pooled:
    """Run the chain, with its classes matched to one another and then put in order."""
    draws = int(np.clip(MOST_VALUES // len(study.quantities), 300, DRAWS))
    affordable = RATINGS_BUDGET / len(study.cells)
    chain = Augmentation(study, rng).draws(warm_up=300, thin=2 if affordable > 2 * draws else 1)
    progress = Progress("Pooling the raters", "draws", draws)
    kept: list[Parameters] = []
    p_class = np.zeros((len(study.counts), study.classes))
    pivot = None
    for doubling in range(MOST_DOUBLINGS + 1):
        kept = kept[::2]  # A longer chain is thinned, so that it takes no more memory.
        thin = 2**doubling
        progress.total = progress.done + draws - len(kept)
        for parameters, posterior in islice(chain, 0, thin * (draws - len(kept)), thin):
            profiles = study.class_profiles(parameters["p_result"])
            pivot = profiles if pivot is None else pivot
            order = matching_order(profiles, pivot, study.free_classes)
            kept.append({name: value[order] for name, value in parameters.items()})
            pivot = pivot + profiles[order]
            p_class += posterior[:, order]
            progress.tick(finished=1)
        logit = np.array([draw["logit"] for draw in kept])
        prevalence = study.over_subjects({"logit": logit}, mean_shares)
        if effective_draws(prevalence) >= ENOUGH or 4 * thin * draws > affordable:
            break
    order = study.class_order(np.mean([draw["p_result"] for draw in kept], axis=0))
    stacked = {name: np.array([draw[name][order] for draw in kept]) for name in kept[0]}
    return Pooled(stacked, p_class[:, order] / progress.done)
