"""Run the sweep, resume it, or repeat one of its studies."""

import argparse
import json
import sys
from collections.abc import Collection
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console
from rich.progress import track

from goldless.mcem.engine.parallel import Pool
from goldless.studies.options import as_flag, command
from goldless.studies.results.outputs import make_folder, sole_writer, write_text

from .journey import TURNS, Journey, Record
from .scorecard import scorecard, table


def run_study(seed: int, number: int, every_step: bool = False) -> Record:
    """One study, in a folder that is then removed."""
    with TemporaryDirectory() as folder:
        return Journey(seed, number, Path(folder), every_step).run()


def finished(journal: Path) -> dict[int, Record]:
    """The studies on record. One whose line a kill cut short is run again."""
    records = {}
    for line in journal.read_text("utf-8").splitlines() if journal.exists() else ():
        try:
            record = json.loads(line)
        except ValueError:
            continue
        records[record["number"]] = record
    return records


def sweep(
    seed: int,
    studies: int,
    folder: Path,
    workers: int | None,
    every_step: bool = False,
    kinds: Collection[str] = (),
    step: str | None = None,
) -> list[Record]:
    """Run the studies that the folder lacks, and return all that were asked for.

    With `kinds`, only those of the `studies` that are of any of them are asked for. With a `step`,
    only those whose turn it is to take it.
    """
    journal = folder / "studies.jsonl"
    records = finished(journal)
    turn = TURNS[step] if step else 1
    numbers = list(range(turn, studies + 1, turn))
    if kinds:
        numbers = [n for n in numbers if set(kinds) & set(Journey(seed, n, folder).case.kinds)]
    left = [number for number in numbers if number not in records]
    running = Pool(workers).run(partial(run_study, seed, every_step=every_step), left)
    for number, record in track(running, "Studies", len(left), console=Console(stderr=True)):
        records[number] = record
        with journal.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(record))
    return [records[number] for number in numbers]


def repeat(seed: int, number: int, folder: Path, every_step: bool) -> Record:
    """Run one study aloud, and keep its files."""
    journey = Journey(seed, number, make_folder(folder / f"study-{number}"), every_step)
    case = journey.case
    options = {name: as_flag(value) for name, value in case.keywords.items()} | journey.options
    options |= {"prior": [f"{name}={prior}" for name, prior in case.priors.items()], "seed": number}
    print(f"A simulated study: {', '.join(case.kinds)}.")
    print(command(["compare", case.design, str(journey.path)], options))
    record = journey.run()
    print(record.pop("traceback", "") + json.dumps(record, indent=1))
    return record


def main() -> int:
    """The exit status is 1 if any study shows a fault."""
    parser = argparse.ArgumentParser(prog="sweep", description=__doc__)
    parser.add_argument("--studies", type=int, default=2160, help="how many to draw")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--study", type=int, help="repeat this one, and keep its files")
    parser.add_argument(
        "--every-step", action="store_true", help="take every study through every step"
    )
    parser.add_argument(
        "--kind", action="append", default=[], help="run only this kind of study; repeatable"
    )
    parser.add_argument("--step", choices=TURNS, help="run only the studies that take this step")
    parser.add_argument("--workers", type=int, help="by default, one per core")
    parser.add_argument("--out", type=Path, default=Path("results/sweep"))
    options = parser.parse_args()
    folder = make_folder(options.out / f"seed-{options.seed}{'-every-step' * options.every_step}")
    if options.study:
        return int(bool(repeat(options.seed, options.study, folder, options.every_step)["faults"]))

    with sole_writer(folder):
        records = sweep(
            options.seed,
            options.studies,
            folder,
            options.workers,
            options.every_step,
            options.kind,
            options.step,
        )
        if not records:
            parser.error("No study was of such a kind. The scorecard lists the kinds.")
        card = scorecard(records)
        write_text(folder / "scorecard.md", card)
        write_text(folder / "kinds.csv", table(records, True, True).to_csv(index=False))
    print(card)
    again = f"make sweep SEED={options.seed}{' OPTIONS=--every-step' * options.every_step}"
    for record in records:
        for fault in record["faults"]:
            print(f"{fault['kind']}: {fault['detail']}")
            print(f"    {again} STUDY={record['number']}")
    print(f"Any study can be repeated with: {again} STUDY=NUMBER")
    return int(any(record["faults"] for record in records))


if __name__ == "__main__":
    sys.exit(main())
