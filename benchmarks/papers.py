"""The coverage studies behind docs/coverage.md: python benchmarks/papers.py [PREFIX ...].

Each study resumes from results/, so this can be stopped and run again.
"""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

from goldless import comparison, studies
from goldless.studies.simulators.scenarios import find_scenario

FREQUENTIST = "profile,louis,bootstrap-normal,bootstrap-percentile"
TABLE_3 = [(f"kang-{number}-n122", 1000, FREQUENTIST) for number in range(1, 6)]
STUDIES = [
    *[(name, 1000, "profile,louis") for name, *_ in TABLE_3],
    *[(name, 400, "bootstrap-normal,bootstrap-percentile") for name, *_ in TABLE_3],
    ("hawkins", 1000, FREQUENTIST),
    ("hawkins", 300, "credible"),
    *[(f"kang-{number}-n122", 200, "credible") for number in range(1, 6)],
    ("kang-1-n500", 500, "profile,louis"),
    ("witte-constant-moderate-se50-sp90-n100", 200, "profile,louis,bootstrap-percentile"),
    ("witte-constant-moderate-se50-sp90-n1000", 200, "profile,louis,bootstrap-percentile"),
    ("witte-falling-short-se50-sp50-n1000", 200, "profile,louis"),
    ("witte-rising-long-se90-sp90-n1000", 200, "profile,louis"),
    ("witte-continuous-times", 100, "profile,louis"),
    ("witte-unknown-sensitivity", 100, "profile,louis"),
    *[(name, 500, "profile") for name in ("covarying-tests", "accuracy-by-age", "herds")],
    *[(name, 500, "profile") for name in ("risk-factor", "disease-at-entry", "self-reports")],
    *[(name, 500, "profile") for name in ("stratified-resolver", "begg-greenes")],
    *[(name, 200, "profile,louis") for name in ("dawid-skene", "inconclusive")],
    ("zhang-normal", 300, "profile,louis"),
    ("zhang-normal-no-experts", 300, "profile,louis"),
    ("xie-separated", 300, "profile,louis"),
    ("zhang-s1-no-experts-j10-mixture", 200, "profile,louis"),
    ("xie-lambda0-normal", 100, "profile,louis"),
    *[
        (name, 100, "credible")
        for name in ("zhang-normal", "zhang-normal-no-experts", "xie-separated")
    ],
]


def run(
    scenario: str, replicates: int, methods: str, folder: Path, workers: int | None = None
) -> comparison.Coverage:
    """One study, in a folder of its own."""
    out = folder / f"{scenario}-{methods.partition(',')[0]}"
    with warnings.catch_warnings(action="ignore", category=studies.GoldlessWarning):
        return comparison.coverage(
            replace(find_scenario(scenario), selection=False),
            replicates=replicates,
            methods=methods,
            verdicts=None if scenario.startswith(("kang", "hawkins")) else False,
            out=out,
            seed=1,
            workers=workers,
        )


if __name__ == "__main__":
    for study in STUDIES:
        if study[0].startswith(tuple(sys.argv[1:]) or ""):
            started = time.perf_counter()
            print(run(*study, Path("results")))
            print(f"{time.perf_counter() - started:.0f} s\n", flush=True)
