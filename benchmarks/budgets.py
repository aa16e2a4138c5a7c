"""Against fixed budgets of time and memory."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import papers
from goldless import mcem, studies
from goldless.mcem.maximum import make_estimator
from goldless.studies.registry import reader
from goldless.studies.simulators.designs.latent_class import KANG_AGE_LOGIT
from goldless.studies.simulators.scenarios import find_scenario
from measuring import Row, as_file, simulated, timed

# Each design's usual size, and what else its simulator needs.
USUAL = {
    "latent-class": ("subjects", 10_000, {"age_logit": KANG_AGE_LOGIT}),
    "resolver": ("specimens", 3000, {}),
    "screening": ("subjects", 1000, {"jitter": 0.2}),
    "ordinal-raters": ("subjects", 200, {}),
    "expert-panel": ("subjects", 150, {}),
    "categorical": ("subjects", 300, {}),
    "continuous": ("subjects", 100_000, {}),
}
PUBLISHED = (
    "kang-1-n500",
    "witte-constant-moderate-se50-sp90-n1000",
    "xie-separated",
    "zhang-normal",
    "dawid-skene",
)


def table2() -> Iterator[Row]:
    """One iteration at a fixed M, with each kind of draw."""
    study, rng = (
        find_scenario("kang-1-n122").draw(np.random.default_rng(1))[0],
        np.random.default_rng(1),
    )

    def iteration(e_step: str, draws: int) -> float:
        search = make_estimator(study, e_step, accelerate=False).search
        (start,) = search.starts(1, rng)
        return timed(lambda _: search.step(start, draws, 0, rng))[0]

    for draws in (100, 1000, 10_000):
        binomial, augmented = (iteration(e_step, draws) for e_step in ("binomial", "augmented"))
        measured = f"binomial {1e6 * binomial:,.0f} µs, augmented {1e6 * augmented:,.0f} µs"
        yield Row(f"one iteration, M = {draws:,}", f"{measured}: {augmented / binomial:.1f}x")


def published() -> Iterator[Row]:
    """Each paper's own algorithm beside the default, which it also runs to find the maximum."""

    def fit(study: studies.Study, algorithm: str, seed: int) -> studies.Fit:
        return mcem.fit(study, seed=seed, algorithm=algorithm, interval="none")

    for name in PUBLISHED:
        study = find_scenario(name).draw(np.random.default_rng(1))[0]
        default, _ = timed(partial(fit, study, "default"), 1)
        started = time.perf_counter()
        found = fit(study, "published", 1)
        seconds = time.perf_counter() - started - default
        iterations = len(found.tables["trace"])
        yield Row(
            f"{found.settings['source']}, {name}",
            f"{seconds:.3g} s against {default:.3g} s; {iterations:,} iterations, "
            f"{found.settings['gap']:.2g} below the maximum",
            found.converged,
        )


def table3() -> Iterator[Row]:
    """All four intervals, on every core."""
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        for study in papers.TABLE_3:
            papers.run(*study, Path(folder))
    minutes = (time.perf_counter() - started) / 60
    yield Row("Kang's Table 3", f"{minutes:.1f} minutes, target 30", minutes <= 30)


def scaling() -> Iterator[Row]:
    """Reading and the default fit. Memory is the peak that Python and NumPy allocate."""

    def fit(design: str, path: Path, keywords: dict[str, object], seed: int) -> studies.Fit:
        return mcem.fit(reader(design)(path, **keywords), seed=seed, workers=1)

    for design, (unit, size, truth) in USUAL.items():
        costs = []
        for count in (size, 10 * size):
            data, keywords = simulated(design, **truth | {unit: count})
            with as_file(data) as path:
                work = partial(fit, design, path, keywords)
                seconds, _ = timed(work, 1)
                tracemalloc.start()
                work(1)
            costs.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]))
            tracemalloc.stop()
        slower, larger = costs[1] / costs[0]
        measured = f"from {costs[0][0]:.2f} s: {slower:.1f}x the time, {larger:.1f}x the memory"
        yield Row(f"{design}, 10 x {size:,}", measured, slower <= 12 and larger <= 10)
