"""What every design's study has in common."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .calls import Calls
from .errors import InputError, Notice, whole_number
from .observations import Observations
from .quantities import Kind, Quantity
from .tags import added

Array = NDArray[Any]
# A design's parameters by name. Any leading axes, such as (draw,), run through `estimands`.
Parameters = dict[str, Array]

# By a quantity's name, its successes and its trials.
Counted = dict[str, tuple[float, float]]

MISSING = -1
# A probability below this is 0 to any study of up to 100,000 individuals.
LEAST_SHARE = 1e-6


def choose_seed(seed: int | None) -> int:
    """The given seed, or a fresh one that the result can record."""
    return secrets.randbelow(2**31) if seed is None else whole_number(seed, "seed", 0)


class Variants(NamedTuple):
    """The same data under other values of something that the model takes as known."""

    assumption: str
    current: float | None
    studies: list[tuple[float, "Study"]]


class Refusal(NamedTuple):
    """Why the data cannot identify a model, and what the user can do. Both are whole sentences.

    Attributes
    ----------
    surplus
        How many more parameters the model has than the data determine, if that is known.
    undetermined
        The likelihood is flat in that many directions. By a quantity's name, this has its slope
        (surplus,) in each, which shows what a prior on it would settle.
    """

    cause: str
    remedy: str = ""
    surplus: int = 0
    undetermined: Mapping[str, Array] = MappingProxyType({})


class Matrix(NamedTuple):
    """The chance of each result given each class: the quantities' `names`, class by class."""

    names: list[str]
    classes: tuple[str, ...]
    results: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(ABC):
    """Validated observations and the model to fit to them. Make one with a design's function."""

    design: ClassVar[str]
    # What a higher rater effect stands for, in a design that has them.
    _higher_effect: ClassVar[str] = ""
    # Whether a pair of tests can be given a covariance.
    _models_pairs: ClassVar[bool] = False
    # Whether each of the `alternatives` is a special case of the next.
    _nested: ClassVar[bool] = False

    source: str = "simulated"
    options: dict[str, Any] = field(default_factory=dict)
    coding: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    rows_read: int = 0
    # The words that were read as negative and as positive, where a flag had a say in them.
    codes: tuple[tuple[str, ...], ...] = added((), hashed=False)
    # The test or rater that the table `naive` takes as perfect.
    taken_as_perfect: str | None = added(None, hashed=False)

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return f"<{self.design} study of {self.subjects:,} subjects from {self.source}>"

    @property
    @abstractmethod
    def subjects(self) -> int:
        """How many subjects enter the likelihood."""

    @property
    def _individuals(self) -> float:
        """How many individuals were sampled: more than the subjects, if those are pools."""
        return self.subjects

    @cached_property
    def _least_share(self) -> float:
        """The least probability that the study can tell from 0: a tenth of one individual.

        Every threshold on a probability follows from this, so that none hides a rare disease.
        """
        return float(np.clip(0.1 / self._individuals, 1e-12, LEAST_SHARE))

    @abstractmethod
    def _quantities(self) -> list[Quantity]:
        """Everything that a fit reports."""

    @cached_property
    def _reported(self) -> dict[str, Quantity]:
        """The record of each of the `quantities`, by name."""
        return {quantity.name: quantity for quantity in self._quantities()}

    @cached_property
    def quantities(self) -> dict[str, Kind]:
        """The name and kind of everything that a fit reports."""
        return {name: quantity.kind for name, quantity in self._reported.items()}

    @abstractmethod
    def estimands(self, parameters: Parameters) -> Array:
        """The `quantities` as functions of the parameters, along the last axis."""

    def _estimand(self, parameters: Parameters, index: int) -> Array:
        """One of them. A design may leave out any costly others."""
        return self.estimands(parameters)[..., index]

    @property
    @abstractmethod
    def headline(self) -> list[str]:
        """The quantities that a summary leads with and a coverage study follows."""

    @cached_property
    def _headline_positions(self) -> Array:
        """Where those lie among the `quantities`."""
        position = {name: n for n, name in enumerate(self.quantities)}
        return np.array([position[name] for name in self.headline])

    def _matrices(self) -> dict[str | None, Matrix]:
        """The design's misclassification matrices, by group; under None, that of all."""
        return {}

    @abstractmethod
    def _overview(self, study: Self) -> pd.Series:
        """A few counts that sum up this study, or one simulated like it, in the same bins."""

    def _limiting_factor(self) -> str | None:
        """What leaves an error that more subjects would not remove."""
        return None

    def _rule_in_words(self) -> str:
        """How the tests that were run depended on other results, or "" if they did not."""
        return ""

    def _remarks(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        """What a printed summary should say of a fit's tables."""
        return []

    def _scale_in_words(self, quantity: Quantity) -> str:
        """What to add to a quantity's description, if it is not in the units of the data."""
        return ""

    def _calls(self) -> Calls | None:
        """The results, if several tests or raters give them on one scale."""
        return None

    @property
    def _can_be_naive(self) -> bool:
        """Whether a result can stand for the class."""
        return False

    def _as_if_perfect(self, reference: Array, others: dict[str, Array]) -> Counted:
        """The quantities as counts, were one test's result the class.

        Parameters
        ----------
        reference : (category,)
            How often it gave each result.
        others : (its category, the other's category)
            Each other test's table against it.
        """
        return {}

    def _relabelled(self, parameters: Parameters, order: Array) -> Parameters | None:
        """The same fit with its classes in another `order`, if the model cannot tell them apart."""
        return None

    def _log_jacobian(self) -> Array | None:
        """What the log-likelihood lacks, by pattern, if it is that of transformed values."""
        return None

    def _simpler(self) -> dict[str, Self]:
        """Other analyses that someone may have made of these data, each under its description."""
        return {}

    def alternatives(self) -> dict[str, Self]:
        """The same data under each model that the design offers."""
        return {}

    def variants(self) -> Variants | None:
        """The same data under other assumed values, if the design assumes any."""
        return None

    def refusal(self) -> str | None:
        """Why the data alone cannot identify the model, or None if they can."""
        found = self._unidentified()
        return f"{found.cause} {found.remedy}".strip() if found else None

    def _unidentified(self) -> Refusal | None:
        return None

    @abstractmethod
    def _observations(self) -> Observations:
        """What the likelihood is the probability of, whatever the model."""

    def _supported(
        self, estimates: pd.DataFrame, class_probability: Array
    ) -> tuple[pd.DataFrame, list[Notice]]:
        """The estimates without any that no observation informs, and why they are left out."""
        return estimates, []

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        """Warnings that follow from the estimates, whichever engine made them."""
        return []


Design = TypeVar("Design", bound=Study)


def check_study(study: Study) -> Study:
    """Refuse raw data where a study is needed."""
    if not isinstance(study, Study):
        raise InputError(
            f"Expected a study, not a {type(study).__name__}. Make one first, as in "
            "studies.latent_class(data, tests=[...])."
        )
    return study


def collapse(rows: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Merge equal rows, in an order that does not depend on the input's.

    Returns one input position for each distinct row, each input row's distinct row, and the
    summed counts.
    """
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    first = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    group = np.empty(len(rows), dtype=np.int64)
    group[order] = np.cumsum(first) - 1
    return order[first], group, np.bincount(group, weights=counts)


def tallied(bins: Array, weights: Array, labels: Sequence[str], by: str, of: str) -> pd.Series:
    """Weights summed into labelled bins. `by` and `of` name the two axes of a plot."""
    totals = np.bincount(bins.astype(int), weights, len(labels))
    return pd.Series(totals, pd.Index(labels, name=by), name=of)


def input_order(rows: pd.DataFrame, counts: Array) -> Array:
    """Each subject's pattern, in the order of the input `rows` if they show it."""
    pattern = rows["pattern"].to_numpy()
    used = (pattern != MISSING) & (counts[pattern] > 0)
    order = np.repeat(pattern[used], rows["count"][used].astype(int) if "count" in rows else 1)
    if np.array_equal(np.bincount(order, minlength=len(counts)), counts):
        return order
    return np.repeat(np.arange(len(counts)), counts.astype(int))
