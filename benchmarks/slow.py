"""A pytest plugin that records each test of `make slow`, and the table of those records."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from records import RESULTS, Cells, Figures, add, code_version, finished, markdown

JOURNAL = "slow.jsonl"
CALIBRATION = "test_ranks_are_uniform["
# Each check, by how the names of its tests begin.
CHECKS = {
    "simulation-based calibration": CALIBRATION,
    "JAGS scripts against our posterior": "test_a_script_reproduces_the_posterior[jags-",
    "PyMC scripts against our posterior": "test_a_script_reproduces_the_posterior[pymc-",
}
_commit = cache(code_version)


def pytest_runtest_logreport(report: Any) -> None:
    """Record a test's outcome. The main process hears of each worker's tests."""
    if "PYTEST_XDIST_WORKER" not in os.environ and (report.when == "call" or not report.passed):
        name = report.nodeid.rpartition("::")[2]
        record = {"name": name, "outcome": report.outcome, "commit": _commit()}
        # A calibration prints its p-values, as an array.
        if name.startswith(CALIBRATION) and (
            found := re.findall(r"\[(.*?)\]", report.capstdout, re.S)
        ):
            record["p_value"] = min(map(float, found[-1].split()))
            record["quantities"] = len(found[-1].split())
        add(RESULTS / JOURNAL, record)


def figures(results: Path) -> Iterator[tuple[str, Figures]]:
    """How many cases of each check passed, and which did not."""
    tests = finished(results / JOURNAL).values()
    rows: list[Cells] = []
    used = []
    for check, start in CHECKS.items():
        own = [test for test in tests if test["name"].startswith(start)]
        outcomes = Counter(test["outcome"] for test in own)
        failed = [test["name"][len(start) : -1] for test in own if test["outcome"] == "failed"]
        row: Cells = {"check": check, "cases": len(own), "passed": outcomes["passed"]}
        row |= {"skipped": outcomes["skipped"], "failed": ", ".join(failed) or 0}
        if ranked := [test for test in own if "p_value" in test]:
            least = min(test["p_value"] for test in ranked)
            among = sum(test["quantities"] for test in ranked)
            row["smallest p-value"] = f"{least:.3f}, among {among} quantities"
        rows.append(row)
        used += own
    yield "calibration", Figures(markdown(rows), used)
