"""Running `papers.xie_2013` or `papers.zhang_2012` on a study."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....studies.designs.crossed.study import Crossed
from ...engine.steps import Point
from ...estimator import Iterate, PaperOptions, Path, follow
from ...papers.xie_2013 import Ratings, metropolis_mcem
from .algorithm import as_sample, expect
from .model import Model
from .starts import starting_parameters

E_STEP = "metropolis-hastings"
# The draws for the log-likelihood in the trace, which the algorithm itself never sees.
TRACE_DRAWS = 32


class Paper(NamedTuple):
    """A paper's data, its M in each iteration, and over how many of the last it averages."""

    source: str
    ratings_of: Callable[[Crossed], Ratings]
    sizes: list[int]
    averaged: int


def published(model: Model, paper: Paper, options: PaperOptions, rng: np.random.Generator) -> Path:
    """The paper's algorithm, whose schedule is rescaled to end at any `mc_size`."""
    largest = options.draws(E_STEP, paper.sizes[-1])
    sizes = [max(size * largest // paper.sizes[-1], 1) for size in paper.sizes]
    first = model.pack(starting_parameters(model.study, 0, rng))
    start = first if options.start is None else options.start
    data = paper.ratings_of(model.study)
    bounds = model.bounds.subset(slice(model.width))

    def traced() -> Iterator[Iterate]:
        path = metropolis_mcem(model.unpack(start), data, bounds, sizes, rng)
        for theta, draws in zip(map(model.pack, path), sizes, strict=True):
            expected = expect(model, theta, None, TRACE_DRAWS, np.random.default_rng(0))
            yield Iterate(theta, expected.log_likelihood, draws, expected.error)

    iterations = min(options.iterations, len(sizes))
    path = follow(paper.source, E_STEP, traced(), options._replace(iterations=iterations))
    theta = np.mean([one.theta for one in path.iterates[-paper.averaged :]], axis=0)
    sample = as_sample(expect(model, theta, None, TRACE_DRAWS, rng).memory)
    return path._replace(estimate=Point(theta, memory=sample))
