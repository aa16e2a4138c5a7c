"""Each design's generative story. Nothing here evaluates a likelihood.

A design's module has `simulate(rng, **settings)`, which makes rows as a user's file would hold
them; `like(study, parameters, rng)`, which redraws a study's results; its named `SCENARIOS`; and
the name of its `EXAMPLE`.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..limits import LIMITS
from ..study import Array, Design

# A simulated study has a row for each subject, however the real one was tabulated.
MOST_SIMULATED = LIMITS["rows"]
TOO_LARGE = f"A study of over {MOST_SIMULATED:,} subjects is too large to simulate"


def each_subject(counts: Array) -> Array:
    """The pattern of each subject in turn."""
    if counts.sum() > MOST_SIMULATED:
        raise InputError(f"{TOO_LARGE}.")
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def probabilities(values: ArrayLike, name: str) -> Array:
    """A setting that must lie in [0, 1]."""
    array = np.asarray(values, dtype=float)
    if not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"{name} must lie between 0 and 1.")
    return array


def in_proportion(counts: Array, total: int, rng: np.random.Generator) -> Array:
    """Whole counts with this total, each within 1 of its share."""
    order = rng.permutation(len(counts))
    scaled = np.empty(len(counts))
    ends = np.floor(total * counts[order].cumsum() / counts.sum() + rng.random())
    scaled[order] = np.diff(ends, prepend=0)
    return scaled


def recounted(study: Design, counts: Array) -> Design:
    """The study with other counts. It keeps its testing rule, which a few subjects would hide."""
    changed = replace(study, **{"counts": counts})  # type: ignore[arg-type]
    for name in ("_rule", "_rating_table"):
        if hasattr(study, name):
            vars(changed)[name] = getattr(study, name)
    return changed
