"""How a script runs its sampler."""

from typing import NamedTuple


class Settings(NamedTuple):
    """`draws` and `tune` are for each chain, and are None where the language's own will do."""

    title: str
    seed: int
    draws: int | None
    tune: int | None
    chains: int
    target_accept: float
