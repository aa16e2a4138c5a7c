"""Covariances between their bounds (Dendukuri and Joseph 2001)."""

from itertools import product
from types import ModuleType

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.mixture.dependence import JointTable, linked
from ...priors import Chosen
from ...tensors import Tensor


def _load(study: LatentClass, table: JointTable, value: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """Each cell's chance (..., cell), as a share of that under independence, is 1 less this."""
    cells = np.array(list(product((0.0, 1.0), repeat=len(table.tests))))
    load = 0.0
    for pair in table.pairs:
        j, k = (cells[:, table.tests.index(test)] for test in study.pairs[pair])
        one = a[..., pair, None]
        other = b[..., pair, None]
        pull = (j / one - (1 - j) / (1 - one)) * (k / other - (1 - k) / (1 - other))
        load = load - value[..., pair, None] * pull
    return load


def covariances(
    study: LatentClass,
    priors: Chosen,
    sensitivity: Tensor,
    specificity: Tensor,
    place: Tensor,
    xp: ModuleType,
) -> Tensor:
    """The covariances (..., class, pair) that lie at a `place` from 0 to 1 between their bounds.

    Where pairs overlap, their own bounds are not enough. A group's values are then drawn towards 0
    in proportion, so that the edge of its box of bounds lands where some pattern's chance is 0.
    Only tests that were run together make a pattern.
    `xp` is NumPy for draws, and PyTensor for the model.
    """
    first, second = np.array(study.pairs).T
    positive = np.array([name in priors for name in study.pair_names("covariance")]).reshape(
        -1, len(first)
    )
    by_class = []
    for n, state in enumerate(study.covarying):
        right = xp.minimum((specificity, sensitivity)[state], 1 - 1e-12)
        a = right[..., first]
        b = right[..., second]
        most = xp.minimum(a * (1 - b), b * (1 - a))
        least = -xp.minimum(a * b, (1 - a) * (1 - b))
        lowest = least * (1.0 - positive[n])
        value = lowest + (most - lowest) * place[..., n, :]
        for group, tables in zip(linked(study.pairs), study.joint_tables, strict=True):
            if all(len(table.pairs) == 1 for table in tables):
                continue
            loads = [_load(study, table, value, a, b) for table in tables]
            load = xp.concatenate(loads, axis=-1)
            own_load = xp.maximum(value / most, value / least)[..., group]
            shrink = (own_load.max(axis=-1) + 1e-12) / (xp.max(load, axis=-1) + 1e-12)
            value = value * (1 + (shrink[..., None] - 1) * np.isin(range(len(first)), group))
        by_class.append(value)
    return xp.stack(by_class, axis=-2)
