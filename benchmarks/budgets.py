"""Against fixed budgets of time and memory."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import papers
from goldless import mcem, studies
from goldless.cli.printing import DISAGREEMENT
from goldless.mcem.fitting import make_estimator
from goldless.studies.registry import reader
from goldless.studies.simulators.designs.latent_class import KANG_AGE_LOGIT
from goldless.studies.simulators.scenarios import find_scenario
from measuring import Row, shared_file, timed

GOLDLESS = [sys.executable, "-m", "goldless.cli"]
# Each design's usual size, and what else its simulator needs.
USUAL = {
    "latent-class": ("subjects", 10_000, {"age_logit": KANG_AGE_LOGIT}),
    "resolver": ("specimens", 3000, {}),
    "screening": ("subjects", 1000, {"jitter": 0.2}),
    "ordinal-raters": ("subjects", 200, {}),
    "expert-panel": ("subjects", 150, {}),
}


def _process(*words: object, **environment: str) -> tuple[float, float]:
    """A command's seconds, and its peak memory in GB."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(list(map(str, words)), env=os.environ | environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, DISAGREEMENT):
        raise RuntimeError(f"{words} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - started, usage.ru_maxrss * unit / 1e9


def _write(design: str, truth: dict[str, object], path: Path) -> dict[str, object]:
    data, keywords, _ = studies.simulate(studies.Scenario(design, truth), seed=1)
    data.to_csv(path, index=False)
    return keywords


def table2() -> Iterator[Row]:
    """One iteration at a fixed M, with each kind of draw."""
    study, rng = (
        find_scenario("kang-1-n122").draw(np.random.default_rng(1))[0],
        np.random.default_rng(1),
    )

    def iteration(e_step: str, draws: int) -> float:
        estimator = make_estimator(study, e_step, accelerate=False)
        (start,) = estimator.starts(1, rng)
        return timed(lambda _: estimator.step(start, draws, 0, rng))[0]

    for draws in (100, 1000, 10_000):
        binomial, augmented = (iteration(e_step, draws) for e_step in ("binomial", "augmented"))
        measured = f"binomial {1e6 * binomial:,.0f} µs, augmented {1e6 * augmented:,.0f} µs"
        yield Row(f"one iteration, M = {draws:,}", f"{measured}: {augmented / binomial:.1f}x")


def table3() -> Iterator[Row]:
    """All four intervals, on every core."""
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        for study in papers.TABLE_3:
            papers.run(*study, Path(folder))
    minutes = (time.perf_counter() - started) / 60
    yield Row("Kang's Table 3", f"{minutes:.1f} minutes, target 30", minutes <= 30)


def classes() -> Iterator[Row]:
    """The default fit, on three data sets from the scenario of Xie et al."""
    scenario = find_scenario("xie-lambda0-normal")
    seconds, _ = timed(
        lambda seed: mcem.fit(scenario.draw(np.random.default_rng(seed))[0], seed=1), 3
    )
    yield Row("five classes, 100 by 10, all starts", f"{seconds:.1f} s, target 60", seconds < 60)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        raters = ",".join(_write(scenario.design, scenario.truth, path)["raters"])
        seconds, _ = _process(
            *GOLDLESS, "compare", scenario.design, path, "--raters", raters, "--seed=1"
        )
    yield Row("the whole comparison of the same", f"{seconds:.0f} s, target 300", seconds < 300)


def startup() -> Iterator[Row]:
    """Whole commands on the dentistry data, with warm caches and with none."""
    tests = ",".join(f"dentist{k}" for k in range(1, 6))
    study = ["latent-class", shared_file("dentistry.csv"), "--tests", tests, "--count", "count"]
    imports = "import numpy, pandas, scipy.optimize, scipy.special, scipy.stats"
    base, _ = timed(lambda _: _process(sys.executable, "-c", imports))
    bare, _ = timed(lambda _: _process(sys.executable, "-c", "import numpy, pandas, scipy"))
    yield Row("goldless --help", f"{timed(lambda _: _process(*GOLDLESS, '--help'))[0]:.2f} s")
    fit, _ = timed(lambda _: _process(*GOLDLESS, "fit", *study))
    for what, seconds in (("bare SciPy", bare), ("SciPy's optimize, special and stats", base)):
        measured = f"{fit:.2f} s against {seconds:.2f} s: {fit / seconds:.1f}x, target 2x at most"
        yield Row(
            f"goldless fit, over importing NumPy, pandas and {what}", measured, fit <= 2 * seconds
        )
    for command in ("fit", "compare"):
        with tempfile.TemporaryDirectory() as folder:
            empty = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            cold, warm = (_process(*GOLDLESS, command, *study, **empty)[0] for _ in range(2))
        yield Row(f"goldless {command}, first run", f"{cold:.0f} s, then {warm:.1f} s")


def scaling() -> Iterator[Row]:
    """Reading and the default fit. Memory is the peak that Python and NumPy allocate."""

    def fit(design: str, path: Path, keywords: dict[str, object], seed: int) -> studies.Fit:
        return mcem.fit(reader(design)(path, **keywords), seed=seed, workers=1)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for design, (unit, size, truth) in USUAL.items():
            costs = []
            for count in (size, 10 * size):
                work = partial(fit, design, path, _write(design, truth | {unit: count}, path))
                seconds, _ = timed(work, 1)
                tracemalloc.start()
                work(1)
                costs.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]))
                tracemalloc.stop()
            slower, larger = costs[1] / costs[0]
            measured = f"from {costs[0][0]:.2f} s: {slower:.1f}x the time, {larger:.1f}x the memory"
            yield Row(f"{design}, 10 x {size:,}", measured, slower <= 12 and larger <= 10)


def memory() -> Iterator[Row]:
    """The whole process of `goldless fit`, with its default intervals."""
    formula = ["--tests=t1,t2,t3", "--prevalence=age + I(age**2)"]
    cases = (
        ("latent-class", {"subjects": 1_000_000, "age_logit": KANG_AGE_LOGIT}, formula, 1),
        ("screening", {"subjects": 100_000, "jitter": 0.2}, ["--sensitivity=0.5"], 2),
    )
    with tempfile.TemporaryDirectory() as folder:
        for design, truth, flags, most in cases:
            _write(design, truth, Path(folder, "data.csv"))
            seconds, peak = _process(*GOLDLESS, "fit", design, Path(folder, "data.csv"), *flags)
            measured = f"{peak:.2f} GB in {seconds:.0f} s, target {most} GB"
            yield Row(f"{design}, {truth['subjects']:,} subjects", measured, peak < most)
