"""One simulated study, and the choices that the designs' simulators share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

Option = TypeVar("Option")


@dataclass
class Case:
    """A simulator fills this in as it goes.

    kinds: what the scorecard files the study under.
    identified: whether theory says that the design determines its parameters.
    thin: whether this sample lacks something that the theory needs, such as a test that varies.
        Such a study may be refused. The simulator judges this from the data alone.
    clusters: each cluster's own prevalence.
    sites: by the name of a varying accuracy, its value at each site.
    new_site: by the same names, the mean and the SD of its logit over all possible sites.
    """

    design: str
    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    keywords: dict[str, Any] = field(default_factory=dict)
    truth: dict[str, float] = field(default_factory=dict)
    kinds: list[str] = field(default_factory=list)
    priors: dict[str, str] = field(default_factory=dict)
    identified: bool = True
    thin: bool = False
    clusters: dict[str, float] = field(default_factory=dict)
    sites: dict[str, dict[str, float]] = field(default_factory=dict)
    new_site: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def as_in_paper(self) -> bool:
        """Whether the model is one that the design's published algorithm can fit."""
        added = ["dependence", "accuracy", "cluster", "validation", "prevalent", "unconfirmed"]
        added += ["site", "pool_size", "pool"]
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
        return self.of_size(pick(sizes, rng))

    def of_size(self, subjects: int) -> int:
        """File the study under its number of subjects, and return that."""
        band = "20 to 50" if subjects <= 50 else "51 to 500" if subjects <= 500 else "over 500"
        self.kinds.append(f"{band} subjects")
        return subjects

    def note_clusters(self, cluster: ArrayLike, risk: ArrayLike, sizes: ArrayLike = 1) -> None:
        """Keep each cluster's mean `risk`, where a row holds `sizes` individuals."""
        rows = pd.DataFrame({"cases": np.multiply(risk, sizes), "individuals": sizes})
        totals = rows.groupby(np.asarray(cluster, dtype=str)).sum()
        self.clusters = (totals["cases"] / totals["individuals"]).to_dict()
        self._of_units(len(totals), "clusters")

    def note_sites(self, name: str, site: ArrayLike, logits: ArrayLike) -> None:
        """Keep an accuracy at each site, from each row's logit. Covariates are at their mean."""
        means = pd.Series(logits).groupby(np.asarray(site, dtype=str)).mean()
        if not self.sites:
            self._of_units(len(means), "sites")
        self.sites[name] = expit(means).to_dict()

    def _of_units(self, count: int, units: str) -> None:
        band = "3 to 5" if count <= 5 else "6 to 12" if count <= 12 else "over 12"
        self.kinds.append(f"{band} {units}")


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
