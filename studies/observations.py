"""What a study observed, apart from its model. Likelihoods compare only where this is the same."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Observations(NamedTuple):
    """The tests or raters, and a digest of every subject's outcomes that ignores their order."""

    tests: frozenset[str]
    digest: int


def _hashed(content: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest())


def observations(
    tests: Sequence[str],
    labels: Sequence[str],
    pattern: NDArray[Any],
    outcome: NDArray[Any],
    counts: NDArray[Any],
) -> Observations:
    """Sum up a study's outcomes.

    Parameters
    ----------
    labels : (kind,)
        A description of each kind of outcome, such as "t1=0".
    pattern, outcome : (outcome,)
        Whose each outcome is, and its place in `labels`.
    counts : (pattern,)
        How many subjects each pattern stands for.
    """
    codes = np.array([_hashed(label.encode()) for label in labels], dtype=np.uint64)
    by_pattern = np.zeros(len(counts), dtype=np.uint64)
    np.add.at(by_pattern, pattern, codes[outcome])  # A sum that wraps around ignores order.
    distinct, position = np.unique(by_pattern[counts > 0], return_inverse=True)
    totals = np.bincount(position, counts[counts > 0])
    return Observations(frozenset(tests), _hashed(distinct.tobytes() + totals.tobytes()))
