"""The default priors where there are many groups or raters. All data are simulated.

python benchmarks/trials.py [NAME ...] [--studies N] [--default-priors uniform] [--out FOLDER]

It resumes from its folder.
"""

import argparse
import json
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from goldless import studies
from goldless.comparison.reporting.formats import to_markdown
from goldless.mcem.engine.parallel import Pool
from goldless.models.inference.sampling import Effort, sample
from goldless.models.inference.specification import specify
from goldless.studies.simulators.scenarios import find_scenario

Truth = dict[str, float]
SENSITIVITY, SPECIFICITY = (0.85, 0.8, 0.75), (0.95, 0.97, 0.96)


def farms(
    prevalence: list[float], each: int, tests: int, rng: np.random.Generator
) -> tuple[studies.Study, Truth]:
    """Judged by the overall prevalence."""
    truth = {"sensitivity": SENSITIVITY[:tests], "specificity": SPECIFICITY[:tests]}
    truth |= {"prevalence": prevalence, "subjects": each * len(prevalence)}
    study, values = studies.Scenario("latent-class", truth).draw(rng)
    return study, {"prevalence": values["prevalence"]}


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


def ordinal(rng: np.random.Generator) -> tuple[studies.Study, Truth]:
    """Judged by the chance of a correct rating."""
    study, truth = find_scenario("xie-separated").draw(rng)
    return study, {"p_correct": truth["p_correct"]}


TRIALS = {
    "farms-rare": partial(farms, [0.02] * 12, 50, 3),
    "farms-small": partial(farms, [0.05] * 12, 30, 3),
    "farms-two-tests": partial(farms, np.linspace(0.02, 0.4, 12).tolist(), 50, 2),
    "two-populations": partial(farms, [0.1, 0.4], 400, 2),
    "five-alike": partial(raters, (100, 5, 5, 5), (0.85, 0.85), False),
    "five-unlike": partial(raters, (100, 5, 5, 5), (0.4, 0.9), False),
    "five-neighbours": partial(raters, (100, 5, 5, 5), (0.6, 0.9), True),
    "sixty-raters": partial(raters, (400, 60, 4, 3), (0.7, 0.95), False),
    "light-raters": partial(raters, (400, 300, 4, 3), (0.9, 0.9), False),
    "two-ratings": partial(raters, (500, 100, 2, 2), (0.85, 0.85), False),
    "ordinal": ordinal,
}


def trial(name: str, defaults: str, number: int) -> dict[str, float]:
    """One study, with half the usual chains and draws."""
    with warnings.catch_warnings(action="ignore", category=studies.GoldlessWarning):
        study, truth = TRIALS[name](np.random.default_rng([1, number]))
    started, specification = time.process_time(), specify(study, None, defaults)
    effort = Effort(500, 400, 2, specification.target_accept)
    found = sample(specification, effort, number, 0.95, cores=1, persist=False)
    if found.divergences:  # A fit then takes smaller steps. It is not let run longer otherwise.
        found = sample(specification, effort, number, 0.95, cores=1)
    rows = found.estimates.loc[list(truth)].assign(truth=list(truth.values()))
    return {
        "coverage": rows["truth"].between(rows["lower"], rows["upper"]).mean(),
        "length": (rows["upper"] - rows["lower"]).mean(),
        "bias": (rows["estimate"] - rows["truth"]).mean(),
        "diverged": float(found.divergences > 0),
        "least_ess": found.estimates["ess_bulk"].min(),
        "seconds": time.process_time() - started,
    }


def measured(name: str, defaults: str, count: int, folder: Path, workers: int | None) -> pd.Series:
    """The means over some studies, of which those on record are not run again."""
    journal = folder / f"{name}-{defaults}.json"
    records = json.loads(journal.read_text()) if journal.exists() else {}
    left = [number for number in range(count) if str(number) not in records]
    for number, record in Pool(workers).run(partial(trial, name, defaults), left):
        records[str(number)] = record
        journal.with_suffix(".part").write_text(json.dumps(records))
        journal.with_suffix(".part").replace(journal)
    return pd.DataFrame([records[str(number)] for number in range(count)]).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(TRIALS))
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--default-priors", default="pooled")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/trials"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    settings = options.default_priors, options.studies, options.out, options.workers
    table = pd.DataFrame({name: measured(name, *settings) for name in options.names})
    print(to_markdown(table.T.rename_axis("trial")))
