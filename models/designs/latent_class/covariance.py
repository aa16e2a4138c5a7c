"""Covariances between their bounds (Dendukuri and Joseph 2001)."""

from itertools import product
from typing import Any

import numpy as np

from ....studies.designs.latent_class.dependence import linked, members
from ....studies.designs.latent_class.study import LatentClass
from ...priors import Chosen


def covariances(
    study: LatentClass, priors: Chosen, sensitivity: Any, specificity: Any, place: Any, xp: Any
) -> Any:
    """The covariances (..., class, pair) that lie at a `place` from 0 to 1 between their bounds.

    Where pairs overlap, their own bounds are not enough. A group's values are then drawn towards 0
    in proportion, so that the edge of its box of bounds lands where some pattern's chance is 0.
    `xp` is NumPy for draws, and PyTensor for the model.
    """
    first, second = np.array(study.pairs).T
    positive = np.array([name in priors for name in study.pair_names("covariance")]).reshape(
        -1, len(first)
    )
    by_class = []
    for n, state in enumerate(study.covarying):
        right = xp.minimum((specificity, sensitivity)[state], 1 - 1e-12)
        a, b = right[..., first], right[..., second]
        most, least = xp.minimum(a * (1 - b), b * (1 - a)), -xp.minimum(a * b, (1 - a) * (1 - b))
        lowest = least * (1.0 - positive[n])
        value = lowest + (most - lowest) * place[..., n, :]
        for group in (group for group in linked(study.pairs) if len(group) > 1):
            tests = members(study.pairs, group)
            cells = np.array(list(product((0.0, 1.0), repeat=len(tests))))
            # Each pattern's chance, as a share of that under independence, is 1 - its load.
            load = 0.0
            for own in group:
                j, k = (cells[:, tests.index(test)] for test in study.pairs[own])
                one, other = a[..., own, None], b[..., own, None]
                load = load - value[..., own, None] * (j / one - (1 - j) / (1 - one)) * (
                    k / other - (1 - k) / (1 - other)
                )
            own_load = xp.maximum(value / most, value / least)[..., group]
            shrink = (own_load.max(axis=-1) + 1e-12) / (xp.max(load, axis=-1) + 1e-12)
            value = value * (1 + (shrink[..., None] - 1) * np.isin(range(len(first)), group))
        by_class.append(value)
    return xp.stack(by_class, axis=-2)
