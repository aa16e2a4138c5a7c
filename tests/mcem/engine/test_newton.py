"""The Newton step, on quadratics and other functions whose maxima are known."""

import numpy as np
import pytest
from scipy import optimize

from goldless.mcem.engine.bounds import Bounds, Constraints
from goldless.mcem.engine.newton import LEAST_DAMPING, Expansion, ascend, maximise, newton_step


def box(lower, upper, size, max_step=100.0):
    return Bounds(*(np.full(size, float(value)) for value in (lower, upper, max_step)))


def quadratic(centre, curvature):
    def expand(theta):
        score = curvature @ (centre - theta)
        return Expansion(-(centre - theta) @ score / 2, score, curvature)

    return expand


def random_quadratic(seed, size):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size + 3, size))
    return rng.normal(0, 1.5, size), root


def test_one_step_solves_a_quadratic_and_predicts_its_gain():
    centre, root = random_quadratic(1, 5)
    here = quadratic(centre, root.T @ root)(np.zeros(5))
    target, gain, damping = newton_step(np.zeros(5), *here[1:], box(-50, 50, 5), LEAST_DAMPING)
    assert target == pytest.approx(centre, abs=1e-3)
    assert gain == pytest.approx(-here.log_likelihood)
    assert damping == LEAST_DAMPING


def test_a_parameter_that_meets_a_bound_is_held_and_the_others_are_solved_for():
    curvature = np.array([[2.0, 1.0, 0.5], [1.0, 2.0, 0.3], [0.5, 0.3, 1.0]])
    centre = np.array([3.0, -0.5, 0.0])
    here = quadratic(centre, curvature)(np.zeros(3))
    target = newton_step(np.zeros(3), *here[1:], box(-1, 1, 3), LEAST_DAMPING)[0]
    rest = centre[1:] + np.linalg.solve(curvature[1:, 1:], curvature[1:, 0] * 2)
    assert target == pytest.approx([1, *rest], abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_the_maximum_in_a_box_is_that_of_bounded_least_squares(seed):
    centre, root = random_quadratic(seed, 12)
    found = maximise(quadratic(centre, root.T @ root), np.zeros(12), box(-1, 1, 12), 1e-12)
    expected = optimize.lsq_linear(root, root @ centre, (-1, 1), method="bvls").x
    assert found.converged
    assert found.theta == pytest.approx(expected, abs=1e-5)


def test_a_fixed_parameter_stays_and_a_step_is_no_longer_than_allowed():
    bounds = box(-50, 50, 2, max_step=0.5).holding(0, np.zeros(2))
    here = quadratic(np.array([9.0, 9.0]), np.eye(2))(np.zeros(2))
    assert newton_step(np.zeros(2), *here[1:], bounds, LEAST_DAMPING)[0].tolist() == [0, 0.5]


def test_a_curved_constraint_gives_the_nearest_point_of_a_disc():
    disc = Constraints(
        evaluate=lambda theta: (np.array([1 - theta @ theta]), -2 * theta[None]),
        restore=lambda theta: theta / max(np.linalg.norm(theta), 1),
    )
    bounds = box(-5, 5, 2)._replace(constraints=disc)
    found = maximise(quadratic(np.array([0.9, 1.2]), np.eye(2)), np.array([0.5, 0]), bounds, 1e-12)
    assert found.theta == pytest.approx([0.6, 0.8], abs=1e-4)


def rosenbrock(theta):
    return Expansion(-optimize.rosen(theta), -optimize.rosen_der(theta), optimize.rosen_hess(theta))


def test_damping_finds_the_way_where_the_curvature_has_the_wrong_sign():
    start = np.array([0.0, 2.0])
    assert np.linalg.eigvalsh(rosenbrock(start).information).min() < 0
    moved = ascend(start, rosenbrock(start), lambda at: -optimize.rosen(at), box(-5, 5, 2))
    assert optimize.rosen(moved) < optimize.rosen(start)
    found = maximise(rosenbrock, start, box(-5, 5, 2), 1e-12)
    assert found.converged
    assert found.theta == pytest.approx([1, 1], abs=1e-4)


def test_a_likelihood_that_never_stops_rising_is_not_called_converged():
    def slope(theta):
        return Expansion(theta[0], np.ones(1), np.full((1, 1), 1e3))

    assert not maximise(slope, np.zeros(1), box(0, 1e9, 1), 1e-6).converged
