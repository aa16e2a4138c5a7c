"""The studies' names, and which of them a sweep runs.

A name, as in `screening-17`, is a series and a number. With the sweep's seed, it alone decides the
study, so no study changes when a series is added or when the series' shares change.
"""

import heapq
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import count, cycle

import numpy as np

from goldless.studies.limits import LIMITS

from .case import Case, pick
from .designs import (
    categorical,
    continuous,
    large,
    latent_class,
    mixes,
    parts,
    rare,
    raters,
    resolver,
    runs,
    screening,
    units,
)

Simulator = Callable[[np.random.Generator], Case]
SIMULATORS: dict[str, Simulator] = {
    "latent-class": latent_class.draw,
    "categorical": categorical.draw,
    "continuous": continuous.draw,
    "resolver": resolver.draw,
    "screening": screening.draw,
    "ordinal-raters": raters.draw_ordinal,
    "expert-panel": raters.draw_panel,
    "units": units.draw,
    "rare-events": rare.draw,
    "tallied-repeats": runs.draw,
}
# How many studies of each a whole sweep has. `mixes` and `limits` each stand for many series.
SHARES = {
    "latent-class": 800,
    "categorical": 200,
    "continuous": 200,
    "resolver": 300,
    "screening": 240,
    "ordinal-raters": 200,
    "expert-panel": 200,
    "units": 200,
    "rare-events": 160,
    "tallied-repeats": 40,
    "mixes": 300,
    "limits": 2 * len(large.SIMULATORS),
}
LIMIT_NAMES = {re.sub(r"\W+", "-", what): what for what in large.SIMULATORS}


def draw(seed: int, name: str) -> tuple[Case, np.random.Generator]:
    """A study, and its stream for the choices that remain."""
    series = name.rpartition("-")[0]
    key = [seed, number_of(name), *[zlib.crc32(series.encode())] * bool(series)]
    rng = np.random.Generator(np.random.PCG64(key))
    return simulator(series)(rng), rng


def number_of(name: str) -> int:
    """It seeds the study's fits, and says which steps it is the study's turn to take."""
    number = name.rpartition("-")[2]
    if not number.isdecimal():
        raise ValueError(f"A study's name ends in its number, as in screening-17, unlike '{name}'.")
    return int(number)


def simulator(series: str) -> Simulator:
    """That of a design, of a mix such as `latent-class+pools+sites`, or of a size: `2000-tests`."""
    if not series:
        return _any_design
    if series in SIMULATORS:
        return SIMULATORS[series]
    size, _, what = series.partition("-")
    if size.isdecimal() and what in LIMIT_NAMES:
        return partial(large.draw, LIMIT_NAMES[what], int(size))
    design, *chosen = series.split("+")
    if design not in parts.DESIGNS or not parts.PARTS.keys() >= set(chosen):
        raise ValueError(
            f"There is no series '{series}'. Give one of {', '.join(SHARES)}; or a design and any "
            f"of these parts, joined by +: {', '.join(parts.PARTS)}."
        )
    if not parts.is_legal(design, chosen):
        raise ValueError(f"The mix {series} is not legal in the sweep: see docs/sweep.md.")
    return partial(mixes.draw, design, chosen)


def _any_design(rng: np.random.Generator) -> Case:
    """The study of a bare number. These choices are fixed, since a change would renumber them."""
    for other in (continuous.draw, units.draw):
        if rng.spawn(1)[0].random() < 0.1:
            return other(rng)
    shares: dict[Simulator, float] = {
        latent_class.draw: 50,
        categorical.draw: 12,
        resolver.draw: 21,
        screening.draw: 13,
        partial(raters.draw_ordinal, effects=raters.Effects(subject=0.5, rater=0.3)): 2,
        raters.draw_panel: 2,
    }
    return pick(shares, rng)(rng)


def plan(seed: int, chosen: Collection[str] = ()) -> Iterator[str]:
    """The names of a sweep's studies, without end. The series take turns by their shares."""

    def timed(series: str) -> Iterator[tuple[float, str]]:
        for number, each in enumerate(_members(seed, series), 1):
            yield number / SHARES.get(series, 100), f"{each}-{number}"

    return (name for _, name in heapq.merge(*map(timed, dict.fromkeys(chosen or SHARES))))


def _members(seed: int, series: str) -> Iterator[str]:
    if series == "mixes":
        for turn in count():
            for design, chosen in parts.covering(np.random.default_rng([seed, turn])):
                yield "+".join([design, *chosen])
    elif series == "limits":
        sizes = [(LIMITS[what], name) for name, what in LIMIT_NAMES.items()]
        sizes += [(-(-size // 2), name) for size, name in sizes]
        yield from cycle(f"{size}-{name}" for size, name in sizes)
    else:
        yield from cycle([series])
