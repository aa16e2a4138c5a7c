"""The longer search for a mode, which runs only when the two engines disagree."""

import numpy as np
import pytest

from goldless import studies
from goldless.models.inference.graph import Graph
from goldless.models.inference.modes import find_mode
from goldless.models.inference.specification import specify
from support import simulated


@pytest.fixture(scope="module")
def ratings():
    data, keywords = simulated("categorical", subjects=60)
    return specify(studies.categorical(data, **keywords)).flat()


def test_rebalancing_never_falls_and_ends_where_there_is_no_slope(ratings):
    graph = Graph(ratings, prior_weight=0)
    start = graph.vector(ratings.start(1, np.random.default_rng(1)))
    path = [graph.rebalanced(start, ratings.mixture_weights, n) for n in (0, 1, 2, 3, 10, 3000)]
    heights = [float(graph(x).log_likelihood) for x in path]
    assert heights == sorted(heights)
    assert np.abs(graph(path[-1]).gradient).max() < 1e-2 * np.abs(graph(start).gradient).max()


def test_a_search_whose_aim_is_out_of_reach_tries_all_its_starts(ratings, monkeypatch):
    monkeypatch.setattr(ratings, "most_starts", 12)
    usual = find_mode(ratings, True, seed=1, starts=2)
    longer = find_mode(ratings, True, seed=1, starts=2, aim=np.inf)
    assert longer.settings["starts"] == 12
    assert longer.log_likelihood > usual.log_likelihood - 1e-3
