"""A study whose model is made of parts."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ..study import Array, Study
from .structure import Structure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Mixture(Study):
    """Subjects of several latent classes, with blocks of tests, perhaps in clusters and sites."""

    @abstractmethod
    def _structure(self) -> Structure:
        """Derive the records."""

    @abstractmethod
    def regrouped(self, pattern: Array, counts: Array, **columns: Array) -> tuple[Self, Array]:
        """A study of `pattern`'s rows with some `columns` changed, and each row's place in it."""

    @cached_property
    def structure(self) -> Structure:
        """The model as plain records, from which each engine builds its likelihood."""
        return self._structure()
