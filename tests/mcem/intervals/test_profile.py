"""Profile limits, on likelihoods whose profiles are known."""

import numpy as np
import pytest
from scipy import optimize, stats

from goldless.mcem.engine.bounds import EDGE, as_bounds
from goldless.mcem.engine.newton import Expansion
from goldless.mcem.engine.parametrisation import linear
from goldless.mcem.intervals.profile import profile_interval
from goldless.mcem.intervals.surface import Surface, by_newton

Z = stats.norm.ppf(0.975)
# The search finds z to within 0.002, so a limit to within that many standard errors.
PRECISION = 2e-3
PLANE = as_bounds([(-1e4, 1e4, 1.0)] * 2)


def normal(centre, information, height=0.0):
    def expand(theta):
        score = information @ (centre - theta)
        return Expansion(height - (centre - theta) @ score / 2, score, information)

    return expand


@pytest.mark.parametrize("guess", [0.01, 1.0, 30.0])
def test_a_normal_likelihood_gives_walds_limits_whatever_the_first_guess(guess):
    centre, covariance = np.array([1.0, -2.0]), np.array([[1.0, 0.8], [0.8, 2.0]])
    expand = normal(centre, np.linalg.inv(covariance))
    surface = Surface(maximise=by_newton(expand, PLANE), maxima=[(centre, 0.0)])
    contrast = np.array([1.0, -1.0])
    se = np.sqrt(contrast @ covariance @ contrast)
    found = profile_interval(surface, linear(contrast), "real", Z, guess, 100)
    assert found == pytest.approx([3 - Z * se, 3 + Z * se], abs=PRECISION * se)


@pytest.mark.parametrize("successes", [0, 1, 7, 20])
def test_a_binomial_share_even_at_0_or_1(successes):
    def expand(theta):
        counts, chances = np.array([successes, 20 - successes]), np.r_[theta, 1 - theta]
        score = counts / chances @ [1, -1]
        information = counts @ chances**-2.0
        return Expansion(counts @ np.log(chances), np.array([score]), np.array([[information]]))

    bounds = as_bounds([(EDGE, 1 - EDGE, 1.0)])
    estimate = bounds.project(np.array([successes / 20]))
    highest = expand(estimate).log_likelihood

    def excess(share):
        return 2 * (highest - expand(np.array([share])).log_likelihood) - Z**2

    lower = optimize.brentq(excess, EDGE, estimate[0]) if successes else 0
    upper = optimize.brentq(excess, estimate[0], 1 - EDGE) if successes < 20 else 1
    surface = Surface(maximise=by_newton(expand, bounds), maxima=[(estimate, highest)])
    found = profile_interval(surface, linear(np.ones(1)), "probability", Z, 0.05, 20)
    assert found == pytest.approx([lower, upper], abs=PRECISION * 0.12)


def test_a_flat_direction_has_no_limit():
    expand = normal(np.zeros(2), np.diag([0.0, 1.0]))
    surface = Surface(maximise=by_newton(expand, PLANE), maxima=[(np.zeros(2), 0.0)])
    found = profile_interval(surface, linear(np.array([1.0, 0.0])), "real", Z, 1.0, 100)
    assert found == (-np.inf, np.inf)


def test_a_lower_but_wider_ridge_sets_the_limits():
    narrow = normal(np.array([0.0, 0.0]), np.diag([1.0, 1.0]))
    wide = normal(np.array([0.0, 10.0]), np.diag([1 / 9, 1.0]), height=-0.5)

    def expand(theta):
        return max(narrow(theta), wide(theta), key=lambda found: found.log_likelihood)

    def upper(starts):
        maximise = by_newton(expand, PLANE)
        surface = Surface(maximise=maximise, maxima=[(np.zeros(2), 0.0)], starts=starts)
        return profile_interval(surface, linear(np.array([1.0, 0.0])), "real", Z, 1.0, 100).upper

    assert upper([]) == pytest.approx(Z, abs=PRECISION)
    assert upper([np.array([0.0, 9.0])]) == pytest.approx(3 * np.sqrt(Z**2 - 1), abs=4 * PRECISION)
