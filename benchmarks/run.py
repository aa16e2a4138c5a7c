"""Measure and record the times of docs/performance.md: python benchmarks/run.py [NAME ...].

A name is that of a table, or of one benchmark in it.
"""

import argparse
import os
import platform
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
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

JOURNAL = "bench.jsonl"
LIBRARIES = ("NumPy", "Numba", "PyMC", "nutpie")
# The peers of each benchmark that are Python packages.
PEERS = {
    "stepmix": "StepMix",
    "classes": "StepMix",
    "mixture": "scikit-learn",
    "crowd": "crowd-kit",
}


def tables() -> dict[str, list[Callable]]:
    """The benchmarks of each table. They load NumPy, so they are imported only here."""
    import budgets
    import commands
    import peers
    import slow_fits

    return {
        "small-studies": [commands.startup, commands.demo],
        "large-studies": [commands.herds, commands.cohort, commands.crowd, commands.memory],
        "slow-studies": [*(getattr(slow_fits, name) for name in slow_fits.NAMES), commands.units],
        "analysis-file": [commands.ten_fits],
        "peers": [
            peers.stepmix,
            peers.classes,
            peers.mixture,
            peers.npsurv,
            peers.clmm,
            peers.jags,
        ],
        "answers": [peers.covariance, peers.twophase],
        "scaling": [budgets.scaling],
        "published": [budgets.published],
        "iteration": [budgets.table2],
    }


def machine() -> str:
    """The processor, and the versions that matter most to a time."""
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {' '.join(processor.split())}, with {system}, {libraries}"


def measured(benchmark: Callable) -> Record:
    """A benchmark's rows, and why it stopped if it did not finish."""
    from measuring import AbsentError

    name = benchmark.__name__
    record = {"name": name, "commit": code_version(), "machine": machine(), "rows": []}
    with suppress(KeyError, PackageNotFoundError):
        record["peer"] = f"{PEERS[name]} {version(PEERS[name])}"
    try:
        for row in benchmark():
            met = None if row.met is None else bool(row.met)
            record["rows"].append(row._asdict() | {"met": met})
            target = f", target {row.target}" * bool(row.target)
            outcome = {None: "", True: " [met]", False: " [MISSED]"}[met]
            print(f"{row.work}: {row.measured}{target}{outcome}", flush=True)
    except AbsentError as absent:
        record["skipped"] = str(absent)
        print(f"{name}: skipped, since {absent} is not here.", flush=True)
    except Exception:
        record["failed"] = True
        traceback.print_exc()
    return record


def _rows(name: str, record: Record) -> Iterator[Cells]:
    for row in record.get("rows", ()):
        met = {None: "", True: "yes", False: "**no**"}[row["met"]]
        yield {key: row[key] for key in ("work", "measured", "target")} | {"met": met}
    if "skipped" in record:
        yield {"work": f"`{name}`", "measured": f"Skipped: {record['skipped']} is missing."}
    elif "failed" in record or not record:
        yield {"work": f"`{name}`", "measured": "The benchmark failed." if record else NOT_MEASURED}


def figures(results: Path) -> Iterator[tuple[str, Figures]]:
    """Each table, and the list of the targets that were missed."""
    records, every = finished(results / JOURNAL), []
    for table, benchmarks in tables().items():
        names = [benchmark.__name__ for benchmark in benchmarks]
        used = [records[name] for name in names if name in records]
        text = markdown(row for name in names for row in _rows(name, records.get(name, {})))
        peers = ", ".join(dict.fromkeys(record["peer"] for record in used if "peer" in record))
        yield table, Figures(text + f"\n\nThe versions compared are {peers}." * bool(peers), used)
        every += used
    judged = [row for record in every for row in record["rows"] if row["met"] is not None]
    missed = "".join(f"\n- {row['work']}" for row in judged if not row["met"])
    met = sum(row["met"] for row in judged)
    text = f"Of the {len(judged)} targets that were measured, {met} were met."
    whole = [record for record in every if not {"skipped", "failed"} & record.keys()]
    if left := sum(map(len, tables().values())) - len(whole):
        text = f"{left} of the benchmarks did not run in full, as their tables show. {text}"
    yield "missed", Figures(text + f" These were missed:\n{missed}" * bool(missed), every)


def startup_headline(results: Path) -> Figures:
    """The README's sentences on the time that a small study takes."""
    from commands import COMPARE, FIT, JAGS

    record = finished(results / JOURNAL).get("startup", {})
    seconds = {row["work"]: row["figure"] for row in record.get("rows", ())}
    if not {FIT, COMPARE, JAGS} <= seconds.keys():
        return Figures("", [])
    text = (
        f"On a small study, a maximum likelihood fit takes {seconds[FIT]:.1f} seconds, and a "
        f"comparison of both engines {seconds[COMPARE]:.1f} seconds. An R script that "
        f"samples the same posterior with JAGS takes {seconds[JAGS]:.1f} seconds."
    )
    return Figures(text, [record])


def stepmix_headline(results: Path) -> Figures:
    """The README's sentence on the comparison with StepMix."""
    records = finished(results / JOURNAL)
    used = [records[name] for name in ("stepmix", "classes") if name in records]
    ratios = [row["figure"] for record in used for row in record["rows"]]
    if not ratios:
        return Figures("", [])
    text = f"goldless fits latent class models {min(ratios):.1f} to {max(ratios):.1f} times"
    return Figures(f"{text} as fast as StepMix, not counting start-up or intervals.", used)


def main() -> int:
    """The exit status is 1 if a benchmark failed. A missed target is no failure."""
    # Set before any numerical library loads, and inherited by R and by each command.
    os.environ |= {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    from goldless.studies import GoldlessWarning

    warnings.simplefilter("ignore", GoldlessWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(tables()))
    parser.add_argument("--results", type=Path, default=RESULTS, help="the folder of the records")
    options = parser.parse_args()
    named = {one.__name__: [one] for table in tables().values() for one in table} | tables()
    if unknown := set(options.names) - named.keys():
        parser.error(f"No benchmark {', '.join(unknown)}. Choose from {', '.join(named)}.")
    failed = False
    for benchmark in dict.fromkeys(one for name in options.names for one in named[name]):
        record = measured(benchmark)
        add(options.results / JOURNAL, record)
        failed |= "failed" in record
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
