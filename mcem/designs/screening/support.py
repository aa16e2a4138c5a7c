"""Newton steps on the few cells that have a jump, and the likeliest ones to gain one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from ....studies.study import Array
from ...engine.newton import MOST_DAMPING, Box
from .hazards import Evaluation, Histories, derivatives, evaluate
from .onsets import steepest_cells

# A quantity's value and gradient.
Quantity = Callable[[Array], tuple[float, Array]]
LEAST_DAMPING = 1e-9


def expand(theta: Array, data: Histories, at: Evaluation, chosen: Array) -> tuple[Array, Array]:
    """The score and information of the parameters in the mask `chosen`."""
    cells = len(at.slope)
    rank = np.r_[0, chosen[:cells].cumsum()]
    score, information = derivatives(theta, data, at, rank)
    levels = slice(rank[-1], None, -1)  # A jump raises H at every later level.
    score[levels] = score[levels].cumsum()
    information[levels] = information[levels].cumsum(axis=0)
    information[:, levels] = information[:, levels].cumsum(axis=1)
    kept = np.r_[False, np.ones(rank[-1], dtype=bool), chosen[cells:]]
    return score[kept], information[kept][:, kept]


def _step(
    theta: Array, score: Array, information: Array, box: Box, damping: float
) -> tuple[Array, float, float]:
    """The maximum of the quadratic model in the box, its gain, and the damping that it needed."""
    scale = np.sqrt(np.abs(information.diagonal()).clip(1e-8))
    correlation, slope = information / np.outer(scale, scale), score / scale
    # At a wall that it presses on, a parameter's curvature must not force damping on the rest.
    pressed = ((theta <= box.lower) & (score < 0)) | ((theta >= box.upper) & (score > 0))
    correlation[pressed], correlation[:, pressed], slope[pressed] = 0, 0, 0
    correlation[pressed, pressed] = 1
    lowest = np.maximum(box.lower - theta, -box.reach)
    while damping < MOST_DAMPING:
        root, failed = lapack.dpotrf(correlation + damping * np.eye(len(theta)))
        if not failed:
            aim = lapack.dtrtrs(root, slope, trans=1)[0] - root @ (lowest * scale)
            move = nnls(root, aim, maxiter=30 * len(aim))[0] / scale + lowest
            gain = float(move @ score - move @ information @ move / 2)
            move /= max(1.0, (move / box.reach).max())
            return (theta + move).clip(box.lower, box.upper), gain, damping
        damping = max(4 * damping, 1e-4)
    return theta, np.inf, damping


class Pull(NamedTuple):
    """A likelihood less a spring's energy, with the spring's force and the quantity's gradient."""

    at: Evaluation
    objective: float
    force: float
    gradient: Array


class Climber(NamedTuple):
    """Maximises the likelihood of some histories inside a box."""

    data: Histories
    box: Box

    def maximise(
        self,
        theta: Array,
        tolerance: float,
        quantity: Quantity | None = None,
        spring: tuple[float, float] = (0.0, 0.0),
        steps: int = 300,
    ) -> tuple[Array, float, bool]:
        """The point, its objective and success. `spring` (target, stiffness) pulls `quantity`."""
        target, stiffness = spring

        def pulled(point: Array) -> Pull:
            at = evaluate(point, self.data)
            value, gradient = quantity(point) if quantity else (0.0, np.zeros_like(point))
            stretch = value - target
            return Pull(
                at, at.log_likelihood - stiffness * stretch**2 / 2, -stiffness * stretch, gradient
            )

        here, damping, movable = pulled(theta), LEAST_DAMPING, self.box.lower < self.box.upper
        cells = len(here.at.slope)
        for _ in range(steps):
            slope = here.at.slope + here.force * here.gradient[:cells]
            chosen = movable & np.r_[steepest_cells(slope, theta[:cells], 1e-9), movable[cells:]]
            if not chosen.any():
                return theta, here.objective, True
            score, information = expand(theta, self.data, here.at, chosen)
            gradient, box = here.gradient[chosen], Box(*(part[chosen] for part in self.box))
            score, information = (
                score + here.force * gradient,
                information + stiffness * np.outer(gradient, gradient),
            )
            while True:
                moved = theta.copy()
                moved[chosen], gain, damping = _step(
                    theta[chosen], score, information, box, damping
                )
                if gain * (1 + 100 * damping) < tolerance or damping >= MOST_DAMPING:
                    return theta, here.objective, gain < 100 * tolerance
                if (there := pulled(moved)).objective >= here.objective:
                    break
                damping = max(8 * damping, 1e-3)
            theta, here, damping = moved, there, damping / 10 if damping > 1e-4 else LEAST_DAMPING
        return theta, here.objective, False
