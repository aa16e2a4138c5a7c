"""Run the trials of docs/coverage.md, or resume them. All data are simulated."""

import argparse
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from records import (
    NOT_MEASURED,
    RESULTS,
    Cells,
    Figures,
    Record,
    add,
    code_version,
    finished,
    markdown,
)
from rich.console import Console
from rich.progress import track

from goldless import studies
from goldless.mcem.engine.parallel import Pool

from . import Setting, alarms, fit_checks, intervals, journal, on_record, papers, priors

TRIALS = papers.TRIALS | intervals.TRIALS | priors.TRIALS | fit_checks.TRIALS | alarms.TRIALS
# A trial, the place of a setting in it, and a study's number.
Task = tuple[str, int, int]


def run_study(task: Task) -> Record:
    """One study's result, or else why it has none."""
    trial, place, number = task
    setting, started = TRIALS[trial][place], time.process_time()
    record = {"name": f"{setting.name} #{number}", "setting": setting.name}
    try:
        with warnings.catch_warnings(action="ignore", category=studies.GoldlessWarning):
            record["result"] = setting.run(number)
    except studies.InputError as error:
        record["refused"] = str(error)
    except Exception:
        record["crash"] = traceback.format_exc()
    return record | {"seconds": round(time.process_time() - started, 3)}


def tasks_left(options: argparse.Namespace, commit: str) -> list[Task]:
    """The settings take turns, so that a run which is stopped has the same share of each."""
    turns = {}
    for trial in options.trials or TRIALS:
        done = finished(journal(options.results, trial), commit)
        for place, setting in enumerate(TRIALS[trial]):
            count = options.studies or setting.studies
            for number in range(1, count + 1):
                if f"{setting.name} #{number}" not in done:
                    turns[trial, place, number] = (number - 1) / count
    return sorted(turns, key=turns.get)


def _rows(setting: Setting, records: list[Record]) -> Iterator[Cells]:
    results = [record["result"] for record in records if "result" in record]
    lost = len(records) - len(results)
    counted = f"{len(results):,}" + f" (and {lost:,} with no result)" * bool(lost)
    for row in setting.rows(results) if results else [{}]:
        yield setting.labels | {"studies": counted if records else NOT_MEASURED} | row


def table(results: Path, trial: str) -> Figures:
    """A trial's figures."""
    found = on_record(results, trial, TRIALS[trial])
    rows = (row for each in zip(TRIALS[trial], found, strict=True) for row in _rows(*each))
    return Figures(markdown(rows), [record for records in found for record in records])


def figures(results: Path) -> Iterator[tuple[str, Figures]]:
    """Those of every trial."""
    return ((trial, table(results, trial)) for trial in TRIALS)


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 1 if a study crashed."""
    parser = argparse.ArgumentParser(prog="trials", description=__doc__)
    option = parser.add_argument
    option("trials", nargs="*", help=f"by default, all of {', '.join(TRIALS)}")
    option("--studies", type=int, help="so many of each setting, in place of its own number")
    option("--minutes", type=float, default=float("inf"), help="stop after so long")
    option("--workers", type=int, help="by default, one per core")
    option("--results", type=Path, default=RESULTS, help="the folder of the records")
    options = parser.parse_args(arguments)
    if unknown := set(options.trials) - TRIALS.keys():
        parser.error(f"No trial {', '.join(unknown)}. Choose from {', '.join(TRIALS)}.")
    commit, deadline = code_version(), time.monotonic() + 60 * options.minutes
    left = tasks_left(options, commit)
    running = Pool(options.workers).run(run_study, left if options.minutes else [])
    with suppress(KeyboardInterrupt):
        for task, record in track(running, "Studies", len(left), console=Console(stderr=True)):
            add(journal(options.results, task[0]), record | {"commit": commit})
            if time.monotonic() > deadline:
                break
    crashes = []
    for trial in options.trials or TRIALS:
        text, records = table(options.results, trial)
        minutes = sum(record["seconds"] for record in records) / 60
        print(f"## {trial}, which took {minutes:.1f} minutes of processor time\n\n{text}\n")
        crashes += [f"{r['name']} crashed.\n{r['crash']}" for r in records if "crash" in r]
    print(*crashes, f"{len(tasks_left(options, commit)):,} studies are left to run.", sep="\n")
    return int(bool(crashes))


if __name__ == "__main__":
    sys.exit(main())
