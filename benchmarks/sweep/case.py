"""One simulated study, and the choices that the designs' simulators share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

Option = TypeVar("Option")


@dataclass
class Case:
    """A simulator fills this in as it goes.

    kinds: what the scorecard files the study under.
    identified: whether theory says that the design determines its parameters.
    thin: whether this sample lacks something that the theory needs, such as a test that varies.
        Such a study may be refused. The simulator judges this from the data alone.
    """

    design: str
    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    keywords: dict[str, Any] = field(default_factory=dict)
    truth: dict[str, float] = field(default_factory=dict)
    kinds: list[str] = field(default_factory=list)
    priors: dict[str, str] = field(default_factory=dict)
    identified: bool = True
    thin: bool = False

    @property
    def as_in_paper(self) -> bool:
        """Whether the model is one that the design's published algorithm can fit."""
        added = ["dependence", "accuracy", "cluster", "validation", "prevalent", "unconfirmed"]
        added += ["site", "pool_size"]
        added += {"screening": ["covariates"], "categorical": ["prevalence"]}.get(self.design, [])
        repeats = self.design == "latent-class" and "repeats" in self.kinds
        if self.design == "continuous" or "a free population" in self.kinds:
            return False
        return not repeats and not any(self.keywords.get(name) for name in added)

    def maybe(self, kind: str, chance: float, rng: np.random.Generator) -> bool:
        """Make the study one of a kind, with some chance."""
        chosen = bool(rng.random() < chance)
        if chosen:
            self.kinds.append(kind)
        return chosen

    def one_of(self, kinds: Mapping[str, float], rng: np.random.Generator) -> str:
        """Make the study one of several kinds. The kind "" is not recorded."""
        kind = pick(kinds, rng)
        if kind:
            self.kinds.append(kind)
        return kind

    def subjects(self, sizes: Mapping[int, float], rng: np.random.Generator) -> int:
        """Choose the number of subjects."""
        size = pick(sizes, rng)
        band = "20 to 50" if size <= 50 else "51 to 500" if size <= 500 else "over 500"
        self.kinds.append(f"{band} subjects")
        return size


def pick(weights: Mapping[Option, float], rng: np.random.Generator) -> Option:
    """One of the keys, in proportion to its weight."""
    shares = np.array(list(weights.values()), dtype=float)
    return list(weights)[rng.choice(len(shares), p=shares / shares.sum())]


def labels(stem: str, count: int) -> list[str]:
    """Names whose alphabetical order is their numerical one."""
    return [f"{stem}{number:0{len(str(count))}}" for number in range(1, count + 1)]


def tally(case: Case) -> None:
    """Merge equal rows, and count them."""
    columns = list(case.data.columns)
    case.data = case.data.groupby(columns, dropna=False).size().reset_index(name="count")
    case.keywords["count"] = "count"


def lengthen(case: Case, columns: list[str], who: str, what: str) -> None:
    """Turn a column for each test or rater into a row for each result."""
    wide = case.data.assign(id=labels("s", len(case.data)))
    others = [name for name in wide.columns if name not in columns]
    long = wide.melt(others, columns, var_name=who, value_name=what)
    case.data = long.dropna(subset=what)
    case.keywords |= {"subject": "id", who: who, what: what}


def spell(case: Case, columns: list[str], rng: np.random.Generator) -> None:
    """Write binary results as numbers, as a laboratory's words, or as codes that need flags."""
    spellings = {("0", "1"): 6, ("Non-reactive", "Reactive"): 2, ("clear", "flagged"): 1}
    negative, positive = pick(spellings, rng)
    for name in columns:
        case.data[name] = case.data[name].map({0: negative, 1: positive})
    if positive == "flagged":
        case.keywords |= {"positive": positive, "negative": negative}
