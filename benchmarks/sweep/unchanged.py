"""Record the results of some sweep studies, or say which have moved since they were recorded.

Record before a change that should move no number, and compare after it:

    PYTHONPATH=benchmarks python -m sweep.unchanged record FOLDER
    PYTHONPATH=benchmarks python -m sweep.unchanged compare FOLDER

The folder keeps the simulated data, so the sweep's simulators may change in between.
"""

import argparse
import json
import signal
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from goldless import mcem, studies
from goldless.mcem import finishing
from goldless.mcem.intervals.table import with_intervals
from goldless.studies.registry import reader

from . import series
from .journey import TooSlowError, _out_of_time

Record = dict[str, Any]
SERIES = ("latent-class", "categorical", "continuous", "units", "mixes")
CANDIDATES = 3000
MOST_ROWS = 5000
MOST_SECONDS = 150
# Of the headline quantities, and of the others, so many get an interval.
PROFILED = (5, 2)
TOLERANCES = {"log_likelihood": 1e-6, "estimate": 1e-3, "lower": 1e-3, "upper": 1e-3}


def write_studies(folder: Path, seed: int, of_each_kind: int) -> None:
    """Keep the first studies of each kind in each design, so that every option occurs."""
    seen = Counter[tuple[str, str]]()
    for number, name in enumerate(islice(series.plan(seed, SERIES), CANDIDATES), 1):
        case = series.draw(seed, name)[0]
        kinds = [(case.design, kind) for kind in case.kinds]
        wanted = any(seen[kind] < of_each_kind for kind in kinds)
        if len(case.data) > MOST_ROWS or not wanted:
            continue
        seen.update(kinds)
        case.data.to_csv(folder / f"{number:04}.csv", index=False)
        described = {"design": case.design, "kinds": case.kinds, "keywords": case.keywords}
        (folder / f"{number:04}.study").write_text(json.dumps(described, default=np.generic.item))


def by_mcem(study: studies.Study, seed: int) -> Record:
    """The maximum, with some of its intervals."""
    names = list(study.quantities)
    rng = np.random.default_rng(seed)
    chosen = [*rng.permutation(study.headline)[: PROFILED[0]], *rng.choice(names, PROFILED[1])]
    wanted = np.flatnonzero(np.isin(names, chosen))
    with patch.object(finishing, "with_intervals", partial(with_intervals, wanted=wanted)):
        fit = mcem.fit(study, seed=seed, workers=1)
    shown = fit.estimates.iloc[wanted]
    return {
        "log_likelihood": {"": fit.log_likelihood},
        "error": fit.log_likelihood_error + fit.settings["gap"],
        "warnings": sorted({notice.code for notice in fit.warnings}),
        **shown[["estimate", "lower", "upper"]].to_dict(),
    }


def by_pymc(study: studies.Study, seed: int) -> Record:
    """The mode under the default priors, which moves if a prior or the likelihood does."""
    from goldless import models

    mode = models.mode(study, flat=False, seed=seed, starts=1)
    return {
        "log_likelihood": {"": mode.log_likelihood},
        "error": 1e-4,  # Under a prior, the likelihood has a slope at the mode.
        "warnings": sorted({notice.code for notice in mode.warnings}),
        "estimate": mode.estimates["estimate"][study.headline[:20]].to_dict(),
    }


ENGINES = {"mcem": by_mcem, "pymc": by_pymc}


def result_of(path: Path, engine: str) -> Record:
    """One engine's result for a study that was written, or else what stopped it."""
    described = json.loads(path.read_text())
    signal.signal(signal.SIGALRM, _out_of_time)
    signal.alarm(MOST_SECONDS)
    started = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=studies.GoldlessWarning):
            study = reader(described["design"])(path.with_suffix(".csv"), **described["keywords"])
            record = ENGINES[engine](study, int(path.stem))
    except (Exception, TooSlowError) as error:
        record = {"stopped": type(error).__name__, "message": str(error)}
    finally:
        signal.alarm(0)
    return record | {"seconds": time.process_time() - started}


def differences(before: Record, after: Record) -> Iterator[str]:
    """What has moved. Beyond 1, a quantity is judged by its relative change."""
    for field in ("stopped", "warnings"):
        if before.get(field) != after.get(field):
            yield f"{field} {before.get(field)} -> {after.get(field)} {after.get('message', '')}"
    for field in TOLERANCES.keys() & before.keys() & after.keys():
        for name, old in before[field].items():
            new = after[field].get(name, np.nan)
            allowed = TOLERANCES[field] * max(1, abs(old))
            if field == "log_likelihood":
                allowed = TOLERANCES[field] + before["error"] + after["error"]
            if not np.isclose(old, new, rtol=0, atol=min(allowed, 1e300), equal_nan=True):
                yield f"{field} {name} {old:.8g} -> {new:.8g}"


def main() -> int:
    """The exit status is 1 if anything has moved. A recording that was cut short is resumed."""
    parser = argparse.ArgumentParser(prog="sweep.unchanged", description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--engine", choices=list(ENGINES), action="append")
    parser.add_argument("--only", default="", help="a design, a kind, or some studies' numbers")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--of-each-kind", type=int, default=10)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    if options.action == "record" and not any(options.folder.glob("*.study")):
        write_studies(options.folder, options.seed, options.of_each_kind)

    compared = moved = 0
    for path in sorted(options.folder.glob("*.study")):
        described = json.loads(path.read_text())
        names = {"", path.stem, described["design"], *described["kinds"]}
        for engine in (options.engine or ENGINES) if names & set(options.only.split(",")) else ():
            kept = path.with_suffix(f".{engine}")
            if options.action == "record" and not kept.exists():
                kept.write_text(json.dumps(result_of(path, engine)))
            elif options.action == "compare" and kept.exists():
                before, after = json.loads(kept.read_text()), result_of(path, engine)
                found = sorted(differences(before, after))
                times = f"{before['seconds']:.2f} s -> {after['seconds']:.2f} s"
                print(path.stem, engine, times, ", ".join(described["kinds"]), flush=True)
                print("".join(f"    {line}\n" for line in found), end="")
                compared += 1
                moved += bool(found)
    print(f"{moved} of {compared} results have moved." * (options.action == "compare"))
    return int(moved > 0)


if __name__ == "__main__":
    sys.exit(main())
