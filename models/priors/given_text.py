"""The priors that were given, as statements of a script."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple

import numpy as np
from scipy.special import logit

from ...studies.errors import InputError
from ...studies.quantities import MAX_SCALE
from ...studies.study import Array
from ..scripts.expressions import at, number
from ..scripts.script import Script
from . import Stated, Target
from .distributions import (
    UNIFORM,
    HalfNormal,
    LogitNormal,
    OnPrecision,
    Prior,
    Standard,
    Truncated,
    confined,
)

# A chain starts between these quantiles of its prior, unless that is uniform.
START_WITHIN = np.array([0.05, 0.95])


def write_prior(
    script: Script, name: str, prior: Prior, *over: str, start: float | None = None
) -> str:
    """A variable with a prior, which starts as near to `start` as that prior finds likely."""
    whole, limits = (prior.whole, prior.limits) if isinstance(prior, Truncated) else (prior, None)
    if isinstance(whole, OnPrecision):
        with np.errstate(divide="ignore"):
            upper, lower = np.power(prior.limits, -2.0)
        of_precision = confined(whole.precision, lower, upper)
        precision = write_prior(
            script, f"{name}_precision", of_precision, *over, start=start and start**-2
        )
        return script.let(name, f"1 / sqrt({precision})")
    if not isinstance(whole, Standard):
        raise InputError(
            f"No script can spell the prior {whole}. Give it as text, such as 'beta(9, 1)'."
        )
    if start is not None and prior != UNIFORM:
        start = float(np.clip(start, *prior.quantiles(START_WITHIN)))
    arguments = ", ".join(map(number, astuple(whole)))
    if not isinstance(whole, LogitNormal):
        distribution = f"{type(whole).__name__}({arguments})"
        return script.sample(name, distribution, *over, start=start, limits=limits)
    log_odds = script.sample(
        f"logit_{name}",
        f"Normal({arguments})",
        *over,
        start=start and logit(start),
        limits=limits and (logit(limits[0]), logit(limits[1])),
    )
    return script.let(name, f"ilogit({log_odds})")


def write_each(
    script: Script, name: str, index: str, priors: Sequence[Prior], start: float | None = None
) -> str:
    """A vector with a prior for each entry."""
    usual = max(priors, key=priors.count)
    if priors.count(usual) == len(priors):
        return write_prior(script, name, usual, index, start=start)
    default = write_prior(script, f"other_{name}", usual, index, start=start)
    axis = script.axes[index]
    # A label of signs alone, such as "+-", cannot be part of a name.
    labels = [f"{axis.word}_{n}" for n in range(1, len(priors) + 1)]
    if axis.labels and all(any(map(str.isalnum, label)) for label in axis.labels):
        labels = list(axis.labels)
    entries: dict[tuple[int, ...], str] = {
        (n,): write_prior(script, f"{name}_{labels[n]}", prior, start=start)
        for n, prior in enumerate(priors)
        if prior != usual or priors.count(usual) == 1
    }
    return script.entries(name, [index], entries, default)


def scale_priors(priors: Stated, names: Sequence[str], sd: float) -> list[Prior]:
    """Those of some SDs, as in `Chosen.scale`."""
    usual = confined(HalfNormal(sd), 0, MAX_SCALE) if priors.name_any(names) else HalfNormal(sd)
    return [priors.get(name, usual) for name in names]


def write_softmax(script: Script, name: str, logits: str, index: str, mask: str = "1") -> str:
    """Shares along an `index`, among the places that a `mask` keeps."""
    odds = script.let(f"{name}_odds", f"{mask} * exp({logits})")
    return script.let(name, f"{odds} / sum({odds}, {index})")


def write_dirichlet(
    script: Script, name: str, weights: str, *over: str, mask: str = "1", start: Array | None = None
) -> str:
    """Shares along the last index. Under a `mask`, they are gamma variables over their sum."""
    if script.axes[over[-1]].size == 1:
        return script.let(name, "1", *over)
    if mask == "1":
        return script.sample(name, f"Dirichlet({weights})", *over, start=start)
    gamma = script.sample(f"{name}_weight", f"Gamma({weights}, 1)", *over, start=start)
    return script.let(name, f"{mask} * {gamma} / sum({mask} * {gamma}, {over[-1]})")


def write_rows(
    script: Script,
    name: str,
    default: str,
    index: str,
    rows: Mapping[tuple[int, ...], tuple[Target, Sequence[int]]],
    priors: Stated,
    start: Array | None = None,
) -> str:
    """Sets of shares along an `index`, as in `Chosen.rows`.

    Parameters
    ----------
    default
        The shares that have no prior of their own.
    rows
        By its position along the other indices, each set and the places of its entries.
    start : (..., share)
        For every set.
    """
    along = [other for other in script.indices_of(default) if other != index]
    size = script.axes[index].size
    entries = {}
    for position, (row, places) in rows.items():
        label = "_".join([name, *(str(n + 1) for n in position)]) if position else f"stated_{name}"
        begin = None if start is None else start[position]
        if row.name in priors:
            weights = np.ones(size)
            weights[list(places)] = priors[row.name].weights
            prior = script.constant(f"{label}_prior", weights, index)
            offered = np.isin(range(size), places)
            mask = "1" if offered.all() else script.constant(f"{label}_offered", 1 * offered, index)
            entries[position] = write_dirichlet(script, label, prior, index, mask=mask, start=begin)
        for entry, place in zip(row.entries, places, strict=True):
            if entry in priors:
                first = None if begin is None else begin[place]
                share = write_prior(script, label, priors[entry], start=first)
                usual = at(default, dict(zip(along, position, strict=True)))
                others = f"(1 - {share}) * {usual} / (1 - {at(usual, {index: place})})"
                entries[position] = script.entries(
                    f"{label}_row", [index], {(place,): share}, others
                )
    return script.entries(name, along, entries, default)
