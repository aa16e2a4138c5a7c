"""Trials: many simulated studies of a few fixed settings, for docs/coverage.md."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from records import Cells, Record, finished

from goldless import studies

# No rule or prior was chosen with the studies of this seed in view.
SEED = 4500
SENSITIVITY, SPECIFICITY = (0.85, 0.8, 0.75), (0.95, 0.97, 0.96)
Truth = dict[str, float]


def shares(results: list[dict[str, bool]]) -> Iterable[Cells]:
    """The share of the studies in which each thing happened."""
    yield {name: f"{share:.3f}" for name, share in pd.DataFrame(results).mean().items()}


class Setting(NamedTuple):
    """A part of a trial's table.

    Attributes
    ----------
    labels
        The cells that begin its rows. They also name its records.
    studies
        How many are simulated.
    run
        From a study's number, its result as plain JSON.
    rows
        From all the results, the other cells of each row.
    """

    labels: dict[str, str]
    studies: int
    run: Callable[[int], Any]
    rows: Callable[[list[Any]], Iterable[Cells]] = shares

    @property
    def name(self) -> str:
        return "; ".join(self.labels.values())


def journal(results: Path, trial: str) -> Path:
    """The file of a trial's records."""
    return results / "trials" / f"{trial}.jsonl"


def on_record(results: Path, trial: str, settings: list[Setting]) -> list[list[Record]]:
    """Each setting's studies, from the commit at which it was last run."""
    records = finished(journal(results, trial)).values()
    found = [[r for r in records if r["setting"] == setting.name] for setting in settings]
    return [[record for record in own if record["commit"] == own[-1]["commit"]] for own in found]


def stream(number: int) -> np.random.Generator:
    """The random numbers of a study."""
    return np.random.default_rng([SEED, number])


def scored(estimates: pd.DataFrame, truth: Truth) -> dict[str, float]:
    """The share of some intervals that hold the truth, their mean length, and the mean error."""
    rows, true = estimates.loc[list(truth)], pd.Series(truth)
    return {
        "held": float(true.between(rows["lower"], rows["upper"]).mean()),
        "length": float((rows["upper"] - rows["lower"]).mean()),
        "error": float((rows["estimate"] - true).mean()),
    }


def coverage(scores: Iterable[dict[str, float]]) -> str:
    """The standard error is over studies, since one study's intervals miss together."""
    table = pd.DataFrame(scores)
    return f"{table['held'].mean():.3f} ± {table['held'].sem():.3f} ({table['length'].mean():.2f})"


def ratings(
    shape: tuple[int, int, int, int],
    accuracy: tuple[float, float],
    neighbours: bool,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, Truth]:
    """Rows, and each rater's accuracy. `shape` is items, raters, classes and ratings an item."""
    items, count, classes, each = shape
    right = rng.uniform(*accuracy, count)
    state = rng.integers(classes, size=items).repeat(each)
    rater = rng.random((items, count)).argsort(axis=1)[:, :each].ravel()
    wrong = (state + rng.integers(1, classes, len(state))) % classes
    if neighbours:
        wrong = np.abs(state + rng.choice([-1, 1], len(state)))
        wrong = np.where(wrong == classes, classes - 2, wrong)
    data = pd.DataFrame({"item": np.arange(items).repeat(each), "rater": [f"r{j}" for j in rater]})
    data["rating"] = np.where(rng.random(len(state)) < right[rater], state, wrong)
    return data, {f"accuracy[r{j}]": right[j] for j in np.unique(rater)}


def raters(
    shape: tuple[int, int, int, int],
    accuracy: tuple[float, float],
    neighbours: bool,
    rng: np.random.Generator,
) -> tuple[studies.Study, Truth]:
    """Judged by each rater's accuracy."""
    data, truth = ratings(shape, accuracy, neighbours, rng)
    return studies.categorical(data, subject="item", rater="rater", rating="rating"), truth
