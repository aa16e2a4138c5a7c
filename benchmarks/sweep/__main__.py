"""Run the sweep, resume it, or repeat one of its studies."""

import argparse
import json
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from records import RESULTS, add, code_version, finished
from rich.console import Console
from rich.progress import track

from goldless.mcem.engine.parallel import Pool
from goldless.studies.options import as_flag, command
from goldless.studies.results.outputs import make_folder, sole_writer, write_text

from . import gate, series
from .gate import Record
from .journey import MEASURED_ALONE, MOST_SECONDS, TURNS, Journey, Route
from .scorecard import by_kind, scorecard

# So many studies in a row without one of the kinds that were asked for end the search for them.
MOST_PASSED_OVER = 3000


def run_study(seed: int, name: str, route: Route) -> Record:
    """One study, in a folder that is then removed."""
    with TemporaryDirectory() as folder:
        return Journey(seed, name, Path(folder), route).run()


def of_kinds(seed: int, names: Iterable[str], kinds: Collection[str]) -> Iterator[str]:
    """Those of the studies that are of any of these kinds."""
    passed_over = 0
    for name in names:
        passed_over += 1
        if set(kinds) & set(series.draw(seed, name)[0].kinds):
            passed_over = 0
            yield name
        if passed_over == MOST_PASSED_OVER:
            return


def chosen_studies(options: argparse.Namespace) -> list[str]:
    """The names of the studies that the options ask for."""
    names = series.plan(options.seed, options.series)
    if options.step:
        names = (name for name in names if series.number_of(name) % TURNS[options.step] == 0)
    if options.kind:
        names = of_kinds(options.seed, names, options.kind)
    whole = sum(series.SHARES.get(each, 100) for each in options.series or series.SHARES)
    return list(islice(names, options.studies or (100 if options.kind or options.step else whole)))


def sweep(options: argparse.Namespace, route: Route, journal: Path) -> list[Record]:
    """Run the chosen studies that the journal lacks, and return all of them that have finished."""
    commit, names = code_version(), chosen_studies(options)
    records = finished(journal, None if options.any_commit else commit)
    left = [name for name in names if name not in records] if options.minutes else []
    deadline = time.monotonic() + 60 * options.minutes
    running = Pool(options.workers).run(partial(run_study, options.seed, route=route), left)
    with suppress(KeyboardInterrupt):
        for name, record in track(running, "Studies", len(left), console=Console(stderr=True)):
            records[name] = record | {"commit": commit}
            add(journal, records[name])
            if time.monotonic() > deadline:
                break
    done = [records[name] for name in names if name in records]
    if len(done) < len(names):
        print(f"Only {len(done):,} of {len(names):,} studies have run.", file=sys.stderr)
    return done


def repeat(seed: int, name: str, folder: Path, route: Route) -> Record:
    """Run one study aloud, and keep its files."""
    journey = Journey(seed, name, make_folder(folder / f"study-{name}"), route)
    case = journey.case
    options = {name: as_flag(value) for name, value in case.keywords.items()} | journey.options
    options["prior"] = [f"{name}={prior}" for name, prior in case.priors.items()]
    options["seed"] = journey.number
    print(f"A simulated study: {', '.join(case.kinds)}.")
    print(command(["compare", case.design, str(journey.path)], options))
    record = journey.run()
    print(record.pop("traceback", "") + json.dumps(record, indent=1))
    return record


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """The command's options."""
    parser = argparse.ArgumentParser(prog="sweep", description=__doc__)
    option = parser.add_argument
    option("--seed", type=int, default=1)
    option("--studies", type=int, help="how many to run")
    option("--study", help="repeat this one, such as screening-17, and keep its files")
    option("--series", action="append", default=[], help="draw only from this series; repeatable")
    option("--kind", action="append", default=[], help="run only this kind of study; repeatable")
    option("--step", choices=TURNS, help="run only the studies that take this step")
    option("--every-step", action="store_true", help="take every study through every step")
    option("--only", action="append", choices=MEASURED_ALONE, help="measure only this; repeatable")
    option("--minutes", type=float, default=float("inf"), help="start no study after so long")
    option("--seconds", type=int, default=MOST_SECONDS, help="stop a study after so long")
    option("--any-commit", action="store_true", help="keep the studies that other commits ran")
    option("--workers", type=int, help="by default, one per core")
    option("--out", type=Path, default=RESULTS / "sweep", help="the folder for the records")
    option("--scorecard", type=Path, help="write the scorecard to this file too")
    options = parser.parse_args(arguments)
    if options.only and (options.every_step or options.step):
        parser.error("--only takes no further steps, so leave out --step and --every-step.")
    try:
        for each in set(options.series) - series.SHARES.keys():
            series.simulator(each)
        if options.study:
            series.draw(options.seed, options.study)
    except ValueError as error:
        parser.error(str(error))
    return options


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 1 if a study shows a fault or the gate fails, and 2 if no study ran."""
    options = parse(arguments)
    route = Route(options.every_step, tuple(sorted(set(options.only or ()))), options.seconds)
    flags = ["--every-step"] * route.every_step + [f"--only={each}" for each in route.only]
    parts = [f"seed-{options.seed}", *["every-step"] * route.every_step, *route.only]
    folder = make_folder(options.out / "-".join(parts))
    if options.study:
        return int(bool(repeat(options.seed, options.study, folder, route)["faults"]))

    with sole_writer(folder):
        records = sweep(options, route, folder / "studies.jsonl")
        if not records:
            print("No such study has run. The scorecard lists the kinds.", file=sys.stderr)
            return 2
        verdicts = gate.verdicts(records)
        card = scorecard(records, verdicts, options.seed)
        for path in filter(None, (folder / "scorecard.md", options.scorecard)):
            write_text(path, card)
        write_text(folder / "kinds.csv", by_kind(records).to_csv(index=False))
        write_text(folder / "gate.csv", verdicts.to_csv(index=False))
    print(card)
    again = f"make sweep SEED={options.seed}" + f" OPTIONS='{' '.join(flags)}'" * bool(flags)
    for record in records:
        for fault in record["faults"]:
            print(f"{fault['kind']}: {fault['detail']}")
            print(f"    {again} STUDY={record['name']}")
    print(f"Any study can be repeated with: {again} STUDY=NAME")
    return int(verdicts["outside"].any() or any(record["faults"] for record in records))


if __name__ == "__main__":
    sys.exit(main())
