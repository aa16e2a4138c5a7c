"""Timing, and the row that each benchmark reports."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd

from goldless import studies

HERE = Path(__file__).resolve().parent
GOLDLESS = [sys.executable, "-m", "goldless.cli"]
# A child's peak memory starts from its parent's, so a small process stands between.
LAUNCHER = """import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("", usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))"""
Result = TypeVar("Result")
# Work is not repeated once its timed runs have taken so many seconds.
LONG_ENOUGH = 10


class AbsentError(Exception):
    """A peer or a data set is not installed, so its benchmark is skipped."""


class Row(NamedTuple):
    """What was measured, and whether it meets any `target`. The README may quote `figure`."""

    work: str
    measured: str
    met: bool | None = None
    target: str = ""
    figure: float | None = None


def timed(work: Callable[[int], Result], repeats: int = 5) -> tuple[float, Result]:
    """The median seconds, and the last result. Each run has its own seed; the first warms up.

    Quick work is repeated beyond `repeats`, until a second has been spent on it, and slow work
    fewer times.
    """
    seconds: list[float] = []
    while sum(seconds[1:]) < (LONG_ENOUGH if len(seconds) <= repeats else 1):
        started = time.perf_counter()
        result = work(len(seconds))
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds[1:]), result


class Process(NamedTuple):
    """A whole command's seconds, its peak memory, and when it first printed a result."""

    seconds: float
    gigabytes: float
    first_result: float


def process(*words: object, **environment: str) -> Process:
    """Run a command."""
    command = [sys.executable, "-S", "-c", LAUNCHER, *map(str, words)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    started = time.perf_counter()
    with subprocess.Popen(command, env=os.environ | environment, text=True, **streams) as child:
        printed, first = child.stdout.readline(), time.perf_counter() - started
        peak = float((printed + child.stdout.read()).split()[-1])
    if child.returncode:
        raise RuntimeError(f"{words} ended with status {child.returncode}.")
    unit = 1 if sys.platform == "darwin" else 1024
    return Process(time.perf_counter() - started, peak * unit / 1e9, first)


@contextmanager
def no_caches() -> Iterator[dict[str, str]]:
    """The environment of a first run."""
    with tempfile.TemporaryDirectory() as folder:
        places = dict.fromkeys(("NUMBA_CACHE_DIR", "GOLDLESS_CACHE_DIR", "MPLCONFIGDIR"), folder)
        yield places | {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}


@contextmanager
def as_file(data: pd.DataFrame) -> Iterator[Path]:
    """The data as a CSV file, in a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        yield Path(folder, "data.csv")


def simulated(design: str, **truth: object) -> tuple[pd.DataFrame, dict[str, object]]:
    """Simulated rows, and the keywords that read them."""
    return studies.simulate(studies.Scenario(design, truth), seed=1)[:2]


def within(work: str, seconds: float, target: float) -> Row:
    """A time against its budget."""
    return Row(work, f"{seconds:.1f} s", seconds <= target, f"{target:g} s")


def warm(*words: object) -> float:
    """A command's median seconds, once it has run before."""
    return timed(lambda _: process(*words), 3)[0]


def ratio(work: str, seconds: float, base: float, target: float) -> Row:
    """A time over that of some imports. `target` is the greatest ratio."""
    measured = f"{seconds:.1f} s, or {seconds / base:.2f}× the imports' {base:.2f} s"
    return Row(work, measured, seconds <= target * base, f"{target:g}×", seconds)


def race(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    """Our time against a peer's. `target` is the least ratio of theirs to ours."""
    gain = theirs / ours
    times = f"{1000 * ours:,.1f} ms against {1000 * theirs:,.1f} ms for {peer}"
    return Row(work, f"{times}: {gain:.1f}× as fast", gain >= target, f"{target:.2g}×", gain)


def check_same_maximum(ours: float, theirs: float, tolerance: float = 0.01) -> None:
    """A ratio of times means nothing unless both sides did the same work."""
    if not abs(ours - theirs) <= tolerance:
        raise RuntimeError(f"The log-likelihoods differ: {ours:.4f} against {theirs:.4f}.")


def shared_file(name: str, folder: str = "data") -> Path:
    """A data set that is kept beside the checkout."""
    path = HERE.parents[1] / "shared" / folder / name
    if not path.exists():
        raise AbsentError(f"the data file {name}")
    return path


def run_r(package: str, *arguments: object, script: str | None = None) -> list[float]:
    """The numbers that the script for an R package prints."""
    present = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(present, capture_output=True).returncode:
        raise AbsentError(f"r-cran-{package}")
    command = ["Rscript", HERE / "r" / f"{script or package}.R", *map(str, arguments)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [float(word) for word in printed.splitlines()[-1].split()]
