"""Against fixed budgets of time and memory."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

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
    "continuous": ("subjects", 20_000, {}),
}
# Scenarios, and their subjects. The two rater algorithms are slow, so they get small studies.
PUBLISHED = {
    "kang-1-n500": 500,
    "witte-constant-moderate-se50-sp90-n1000": 1000,
    "xie-separated": 60,
    "zhang-normal": 60,
    "dawid-skene": 300,
}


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
        measured = f"`binomial` {1e6 * binomial:,.0f} µs, `augmented` {1e6 * augmented:,.0f} µs"
        yield Row(f"one iteration with {draws:,} draws", measured)


def published() -> Iterator[Row]:
    """Each paper's own algorithm beside the default, which it also runs to find the maximum."""

    def fit(study: studies.Study, algorithm: str, seed: int) -> studies.Fit:
        return mcem.fit(study, seed=seed, algorithm=algorithm, interval="none")

    for name, subjects in PUBLISHED.items():
        rng = np.random.default_rng(1)
        study = find_scenario(name).resized(subjects, rng).draw(rng)[0]
        default, _ = timed(partial(fit, study, "default"), 1)
        started = time.perf_counter()
        found = fit(study, "published", 1)
        seconds = time.perf_counter() - started - default
        iterations = len(found.tables["trace"])
        yield Row(
            f"{found.settings['source']}, on `{name}` with {subjects:,} subjects",
            f"{seconds:.3g} s and {iterations:,} iterations, ending {found.settings['gap']:.2g} "
            f"below the maximum; the default takes {default:.2g} s",
            found.converged,
            "reaches the maximum",
        )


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
                if count == size:
                    work(0)  # This compiles whatever either size needs.
                started = time.perf_counter()
                work(1)
                seconds = time.perf_counter() - started
                tracemalloc.start()
                work(1)
            costs.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]))
            tracemalloc.stop()
        slower, larger = costs[1] / costs[0]
        yield Row(
            f"`{design}`, from {size:,} to {10 * size:,} {unit}",
            f"from {costs[0][0]:.2f} s, {slower:.1f}× the time and {larger:.1f}× the memory",
            slower <= 12 and larger <= 10,
            "12× and 10×",
        )
