"""Columns of values, with their limits and cut-offs."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, unknown
from ...limits import LIMITS
from ...mixture.scales import ABOVE, ABSENT, BELOW, LEAST
from ...options import Numbers, as_names, as_number
from ...reading.table import Table
from ...study import Array
from .data import Cutoff, censored

Pair = Sequence[float | None]
Limits = str | Pair | Mapping[str, Pair]
Cutoffs = Numbers | Mapping[str, Numbers]
LIMITS_FORM = (
    "--limits takes the lowest and the highest value that the assay can report, as 5,5000. Leave "
    "one out, as in '5,', or name the columns, as in v1=5:5000,v2=:3."
)


def _position(name: str, values: Sequence[str]) -> int:
    if name not in values:
        raise unknown("column of values called", name, values)
    return values.index(name)


def read_limits(given: Limits | None, values: Sequence[str]) -> Array:
    """Each value's lower and upper limit (2, value), infinite where it has none."""
    pairs: Mapping[str, Sequence[object]] = {}
    if isinstance(given, Mapping):
        pairs = given
    elif isinstance(given, str) and "=" in given:
        named = (item.rpartition("=") for item in as_names(given))
        pairs = {name.strip(): pair.split(":") for name, _, pair in named}
    elif given is not None:
        pairs = dict.fromkeys(values, given.split(",") if isinstance(given, str) else given)
    limits = np.tile([[-np.inf], [np.inf]], len(values))
    for name, pair in pairs.items():
        if np.shape(np.array(pair, dtype=object)) != (2,):
            raise InputError(LIMITS_FORM)
        for side, limit in enumerate(pair):
            if str(limit).strip() not in ("None", "", "inf", "-inf"):
                limits[side, _position(name, values)] = as_number(limit, "--limits")
    if (limits[0] >= limits[1]).any():
        raise InputError(f"The lower limit must lie below the upper. {LIMITS_FORM}")
    return limits


def limits_as_flag(limits: Array, values: Sequence[str]) -> str | None:
    """What `read_limits` would read back."""
    pairs = [[repr(end) if np.isfinite(end) else "" for end in pair] for pair in limits.T.tolist()]
    named = [f"{name}={':'.join(p)}" for name, p in zip(values, pairs, strict=True) if any(p)]
    return ",".join(named) or None


def read_cutoffs(
    given: Cutoffs | None, values: Sequence[str], transform: str
) -> tuple[Cutoff, ...]:
    """Cut-offs such as 40,100, which are for every value, or v1=40,v2=3."""
    items = as_names(given)
    if isinstance(given, Mapping):
        items = tuple(f"{name}={at}" for name, points in given.items() for at in as_names(points))
    found = set()
    for item in items:
        name, _, text = item.rpartition("=")
        at = as_number(text, "--cutoffs")
        if at <= LEAST[transform]:
            raise InputError(f"--transform {transform} cannot take the cut-off {text}.")
        chosen = [_position(name.strip(), values)] if name else range(len(values))
        found |= {(value, at) for value in chosen}
    return tuple(Cutoff(*pair) for pair in sorted(found))


def read_values(
    table: Table, names: Sequence[str], limits: Array, transform: str
) -> tuple[Array, Array]:
    """The values (row, value) and their status. A column that the table lacks is absent."""
    measured = np.full((len(table.rows), len(names)), np.nan)
    status = np.zeros(measured.shape, dtype=np.int8)
    for value, name in enumerate(names):
        if name in table:
            measured[:, value], status[:, value] = table.censored_numbers(name)
    status[np.isnan(measured)] = ABSENT
    measured, status = censored(measured, status, limits)

    for value, name in enumerate(names):
        if (impossible := measured[:, value] <= LEAST[transform]).any():
            zeros = transform != "log1p" and measured[:, value].min() == 0
            other = "log1p" if zeros else "none"
            table.refuse(
                name,
                impossible,
                f"cannot be taken by --transform {transform}, which needs values above "
                f"{LEAST[transform]:g}. If it means that nothing was detected, give the assay's "
                f"lower limit in --limits. Otherwise use --transform {other}.",
            )
    most = LIMITS["censored values in a row"]
    crowded = np.isin(status, (BELOW, ABOVE)).cumsum(axis=1) > most
    for value in np.flatnonzero(crowded.any(axis=0)).tolist():
        table.refuse(
            names[value],
            crowded[:, value],
            f"is censored, and so are {most} others in that row, which is the limit. Give fewer "
            "--values.",
        )
    return measured, status


def limits_seen(measured: Array, status: Array, counts: Array, given: Array) -> Array:
    """The limits (2, value) that were `given` or, failing those, the commonest in the data."""
    limits = given.copy()
    for (side, value), limit in np.ndenumerate(given):
        rows = (status[:, value] == (BELOW, ABOVE)[side]) & (counts > 0)
        if np.isinf(limit) and rows.any():
            points, position = np.unique(measured[rows, value], return_inverse=True)
            limits[side, value] = points[np.bincount(position, counts[rows]).argmax()]
    return limits
