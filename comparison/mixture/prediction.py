"""The joint chance of a new subject's class and results, from the blocks and the levels."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np
import pandas as pd

from ...mcem.mixture.parts import Parts
from ...mcem.mixture.posteriors import log_density, over_levels, parts_of
from ...studies.errors import Notice, listing
from ...studies.mixture.base import Mixture
from ...studies.mixture.data import Patterns
from ...studies.mixture.patterns import class_chance, rows_at_a_time
from ...studies.mixture.structure import Binary, Covarying, SharedEffect
from ...studies.reading.table import Table
from ...studies.study import MISSING, Array, Parameters

Design = TypeVar("Design", bound=Mixture)
# `class_chance` takes these for all the draws at once. Any other block is asked draw by draw.
OF_BINARY_TESTS = Binary, Covarying, SharedEffect


def joint_chance(
    fitted: Design, new: Design, shares: Callable[[Design, Parameters], Array]
) -> Callable[[Parameters, Array], Array]:
    """`Subjects.joint`: P(class, results), as a function of parameters and of new patterns.

    Parameters
    ----------
    new
        The new subjects. A cluster or a site that is not one of the `fitted` is MISSING.
    shares : study, parameters -> (..., pattern, class)
        P(class) before any result, in a new cluster.
    """

    @lru_cache(maxsize=1)  # A profile, or a run of draws, asks about the same patterns many times.
    def chosen(key: bytes) -> tuple[Design, Array, Parts, Parts | None]:
        patterns = np.frombuffer(key, dtype=int)
        study, place = new.regrouped(patterns, np.ones(len(patterns)))
        parts = Parts(study.structure, fitted._least_share)
        return study, place, parts, _sharing_units(fitted, study)

    def joint(parameters: Parameters, patterns: Array) -> Array:
        study, place, parts, units = chosen(patterns.astype(int).tobytes())
        of_tests = np.ones(1)
        if isinstance(study, Patterns) and study.tests:
            of_tests = _chance_of_binary_blocks(study, parameters)
        chance = shares(study, parameters)
        if units:
            chance = over_levels(units, parts, np.broadcast_arrays(chance, of_tests)[0], parameters)
        chance = chance * of_tests
        for block in study.structure.blocks:
            if not isinstance(block, OF_BINARY_TESTS):
                chance = multiplied(chance, log_density(block, parts, parameters))
        return np.asarray(chance.take(place, axis=-2))

    return joint


def multiplied(chance: Array, log_factor: Array) -> Array:
    """Their product (..., pattern, class) over each pattern's largest, so that none underflows."""
    with np.errstate(divide="ignore"):
        log_product = np.log(np.maximum(chance, 0)) + log_factor
    return np.asarray(np.exp(log_product - log_product.max(axis=-1, keepdims=True).clip(-1e300)))


def _sharing_units(fitted: Mixture, new: Mixture) -> Parts | None:
    """The parts of the fitted subjects who share a cluster or a site with new ones, if any do."""
    if new.structure.sites:
        return parts_of(fitted)
    ours, theirs = fitted.structure.clusters, new.structure.clusters
    if ours is None or theirs is None or (theirs.unit == MISSING).all():
        return None
    members = np.flatnonzero(np.isin(ours.unit, theirs.unit[theirs.unit != MISSING]))
    study = fitted.regrouped(members, fitted.structure.counts[members])[0]
    return Parts(study.structure, fitted._least_share)


def _chance_of_binary_blocks(study: Patterns, parameters: Parameters) -> Array:
    """P(results | class), as (..., pattern, class). It is 0 if a perfect test rules it out."""
    results = np.where(np.isin(study.test_of, study.varying), MISSING, study.results)
    patterns = np.arange(len(results))
    chances = [
        class_chance(study, parameters, 1.0 * (results[i] != 1), 1.0 * (results[i] != 0), i)
        for i in np.array_split(patterns, -(-len(patterns) // rows_at_a_time(study, parameters)))
    ]
    negative, positive = study.tallies(study.results)
    rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]], axis=-1)
    ruled_out = positive @ (rates == 0) + negative @ (rates == 1)
    return np.where(ruled_out, 0, np.concatenate(chances, axis=-2))


def read_units(
    study: Mixture, table: Table, kind: str, names: tuple[str, ...], unneeded: Array | bool = False
) -> Array:
    """Each subject's place among the fit's clusters or sites, or MISSING for a new or blank one."""
    column = study.options.get(kind, kind)
    labels = np.full(len(table.rows), "", dtype=object)
    if table.holds(column):
        labels = table.identifiers(column, named=True, needed=False)
    unit = pd.Index(names).get_indexer(labels)
    if (new := (unit == MISSING) & ~np.asarray(unneeded)).any():
        unknown = listing(sorted({label or "(none given)" for label in labels[new]}))
        message = (
            f"The fit does not include {column} {unknown}, so those predictions are averaged over "
            f"the fitted distribution of {kind}s."
        )
        table.warnings.append(Notice("new-unit", message))
    return np.asarray(unit)
