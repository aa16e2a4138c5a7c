"""The flags that go by column of values: limits, cut-offs, transformations and directions."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError, unknown
from ...mixture.scales import ABOVE, BELOW, LEAST
from ...options import Names, Numbers, as_names, as_number
from ...reading.coding import missing_codes
from ...study import Array
from .data import Cutoff

ByColumn = str | float | Mapping[str, str | float]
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


def by_column(given: ByColumn | None, values: Sequence[str], flag: str) -> list[str | None]:
    """Each value's setting, or None, from one for all such as log, or some such as od=log."""
    items = [f"{n}={text}" for n, text in given.items()] if isinstance(given, Mapping) else given
    settings: dict[int | None, str] = {}
    for item in as_names(items):
        name, _, text = (part.strip() for part in item.rpartition("="))
        if settings.setdefault(_position(name, values) if name else None, text) != text:
            raise InputError(f"{flag} takes one setting for each column, as in {values[0]}={text}.")
    return [settings.get(value, settings.get(None)) for value in range(len(values))]


def read_lower(lower: Names | None, every: bool, values: Sequence[str]) -> tuple[int, ...]:
    """The values in which lower is positive."""
    named = sorted({_position(name, values) for name in as_names(lower)})
    if every and 0 < len(named) < len(values):
        raise InputError("--lower-is-positive is for every column. Leave it out to use --lower.")
    return tuple(range(len(values)) if every else named)


def read_undetected(given: object, values: Sequence[str]) -> list[set[str]]:
    """Each value's own words for no signal, which are given as --missing gives its codes."""
    everywhere, by_name = missing_codes(given, values)
    own = {_position(name, values): words for name, words in by_name.items()}
    return [everywhere | own.get(value, set()) for value in range(len(values))]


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
    given: Cutoffs | None, values: Sequence[str], transforms: Sequence[str]
) -> tuple[Cutoff, ...]:
    """Cut-offs such as 40,100, which are for every value, or v1=40,v2=3."""
    items = as_names(given)
    if isinstance(given, Mapping):
        items = tuple(f"{name}={at}" for name, points in given.items() for at in as_names(points))
    found = set()
    for item in items:
        name, _, text = item.rpartition("=")
        at = as_number(text, "--cutoffs")
        for value in [_position(name.strip(), values)] if name else range(len(values)):
            if at <= LEAST[transforms[value]]:
                raise InputError(f"--transform {transforms[value]} cannot take the cut-off {text}.")
            found.add((value, at))
    return tuple(Cutoff(*pair) for pair in sorted(found))


def limits_seen(measured: Array, status: Array, counts: Array, given: Array) -> Array:
    """The limits (2, value) that were `given` or, failing those, the commonest in the data."""
    limits = given.copy()
    for (side, value), limit in np.ndenumerate(given):
        rows = (status[:, value] == (BELOW, ABOVE)[side]) & (counts > 0)
        if np.isinf(limit) and rows.any():
            points, position = np.unique(measured[rows, value], return_inverse=True)
            limits[side, value] = points[np.bincount(position, counts[rows]).argmax()]
    return limits
