"""The trapezoid rule, against integrals with a closed form."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from goldless.mcem.engine.quadrature import normal_nodes


def test_the_moments_are_those_of_a_standard_normal():
    nodes, log_weights = normal_nodes(1.0, 1, span=8.0)
    moments = [np.exp(log_weights) @ nodes**power for power in range(5)]
    assert moments == pytest.approx([1, 0, 1, 0, 3], abs=1e-9)


@pytest.mark.parametrize("sigma", [0.001, 0.5, 2.0, 6.0])
def test_a_probit_averages_to_its_closed_form(sigma):
    nodes, log_weights = normal_nodes(sigma, 1)
    average = np.exp(log_weights) @ ndtr(0.7 + sigma * nodes)
    assert average == pytest.approx(ndtr(0.7 / np.hypot(1, sigma)), rel=1e-5)


@pytest.mark.parametrize("ratings", [5, 100])
def test_with_a_scale_of_1_every_count_of_positives_is_as_likely(ratings):
    """Phi(b) is then uniform."""
    nodes, log_weights = normal_nodes(1.0, ratings)
    chances = stats.binom.pmf(np.arange(ratings + 1)[:, None], ratings, ndtr(nodes))
    assert chances @ np.exp(log_weights) == pytest.approx(1 / (ratings + 1), rel=1e-4)


def test_a_narrow_peak_far_from_the_centre():
    def chance(b):
        return stats.binom.pmf(30, 60, ndtr(4 * (b - 2.3)))

    nodes, log_weights = normal_nodes(4.0, 60)
    exact, _ = integrate.quad(lambda b: chance(b) * stats.norm.pdf(b), 1.8, 2.8)
    assert np.exp(log_weights) @ chance(nodes) == pytest.approx(exact, rel=1e-5)
