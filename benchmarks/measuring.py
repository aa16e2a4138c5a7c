"""Timing, and the row that each benchmark reports."""

import shutil
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

HERE = Path(__file__).resolve().parent
Result = TypeVar("Result")


class AbsentError(Exception):
    """A peer or a data set is not installed, so its benchmark is skipped."""


class Row(NamedTuple):
    """What was measured, and whether it meets its target, if it has one."""

    work: str
    measured: str
    met: bool | None = None


def timed(work: Callable[[int], Result], repeats: int = 5) -> tuple[float, Result]:
    """The median seconds, and the last result. Each run has its own seed; the first warms up.

    Quick work is repeated beyond `repeats`, until a second has been spent on it.
    """
    seconds: list[float] = []
    while len(seconds) <= repeats or sum(seconds[1:]) < 1:
        started = time.perf_counter()
        result = work(len(seconds))
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds[1:]), result


def race(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    """Our time against a peer's. `target` is the least ratio of theirs to ours."""
    times = f"{1000 * ours:,.1f} ms against {1000 * theirs:,.1f} ms for {peer}"
    return Row(
        work, f"{times}: {theirs / ours:.1f}x, target {target:.2g}x", theirs / ours >= target
    )


def check_same_maximum(ours: float, theirs: float, tolerance: float = 0.01) -> None:
    """A ratio of times means nothing unless both sides did the same work."""
    if not abs(ours - theirs) <= tolerance:
        raise RuntimeError(f"The log-likelihoods differ: {ours:.4f} against {theirs:.4f}.")


def shared_file(name: str) -> Path:
    """A published data set, which is kept beside the checkout."""
    path = HERE.parents[1] / "shared" / "data" / name
    if not path.exists():
        raise AbsentError(f"../shared/data/{name}")
    return path


def run_r(package: str, *arguments: object) -> list[float]:
    """The numbers that the script for an R package prints."""
    present = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(present, capture_output=True).returncode:
        raise AbsentError(f"r-cran-{package}")
    command = ["Rscript", HERE / "r" / f"{package}.R", *map(str, arguments)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [float(word) for word in printed.splitlines()[-1].split()]
