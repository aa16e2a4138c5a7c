"""The order in which someone else numbered the classes."""

from itertools import combinations

import numpy as np

from ...studies.study import Array, Parameters, Study


def relabelled_values(study: Study, parameters: Parameters, order: Array | None) -> Array:
    """The quantities (..., quantity) with the classes in an `order`, or as they are."""
    other = None if order is None else study._relabelled(parameters, order)
    return study.estimands(parameters if other is None else other)


def their_order(
    study: Study, parameters: Parameters, names: list[str], theirs: Array
) -> Array | None:
    """The order of our classes that brings our values nearest to theirs, or None for our own.

    `parameters` may be draws, whose median then counts. Classes are exchanged while that helps.
    """
    positions = positions_of(study, names)
    is_share = np.array([study.quantities[name] == "probability" for name in names])

    def distance(order: Array | None) -> float:
        values = relabelled_values(study, parameters, order)[..., positions[is_share]]
        ours = np.median(values, axis=0) if values.ndim > 1 else values
        return float(np.nansum(np.abs(ours - theirs[is_share])))

    # A smaller gain than this is a tie, on the scale of their values.
    tie = 1e-3 * min(1.0, float(theirs[is_share].sum()))
    own = np.arange(getattr(study, "classes", 2))
    best = own
    least = distance(None)
    while exchanged := [
        order for order in _exchanges(best) if study._relabelled(parameters, order) is not None
    ]:
        nearest = min(exchanged, key=distance)
        if distance(nearest) >= least - tie:
            break
        best = nearest
        least = distance(nearest)
    return None if (best == own).all() else best


def _exchanges(order: Array) -> list[Array]:
    found = []
    for one, other in combinations(range(len(order)), 2):
        found.append(order.copy())
        found[-1][[one, other]] = order[[other, one]]
    return found


def positions_of(study: Study, names: list[str]) -> Array:
    """Where some quantities lie among the study's."""
    position = {name: n for n, name in enumerate(study.quantities)}
    return np.array([position[name] for name in names], dtype=int)


def order_in_words(study: Study, order: Array) -> str:
    """How their classes stand to ours."""
    if not hasattr(study, "classes") or "sensitivity" in study.quantities:
        return "healthy and diseased swapped"
    names = getattr(study, "class_names", range(len(order)))
    moved = [f"their class {names[d]} as our {names[k]}" for d, k in enumerate(order) if d != k]
    return ", ".join(moved)
