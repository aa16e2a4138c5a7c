"""Posterior draws whose classes keep their labels."""

from typing import Any

import numpy as np

from ...studies.relabelling import SWAPPED, matching_order, settled_order
from .modes import find_mode
from .specification import Specification, Values


def relabelled(specification: Specification[Any], values: Values, seed: int) -> Values:
    """Match the draws to one another, and put their classes in the standard order.

    Where the rule for that order nearly ties, it is applied to the flat-prior mode, as it is to
    the maximum likelihood estimate.
    """
    labelling = specification.labelling(specification.parameters(values))
    if labelling is None:
        return values
    profiles, by_rule, free = labelling
    order = settled_order(profiles, by_rule, free)
    matched = specification.reordered(values, order)
    if (order != by_rule).any(axis=1).mean() <= SWAPPED:
        return matched
    mean = {name: draws.mean(axis=0) for name, draws in matched.items()}
    mode = find_mode(specification, True, seed, near=mean).parameters
    at_mode = specification.labelling({name: value[None] for name, value in mode.items()})
    assert at_mode is not None
    pivot = np.take_along_axis(profiles, order[..., None], axis=1).mean(axis=0)
    renamed = matching_order(pivot, at_mode.profiles[0], free)
    return specification.reordered(values, order[:, renamed])
