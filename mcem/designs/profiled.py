"""Profile intervals for the designs whose likelihood has a closed form."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ...studies.study import RANGES, Array, Design, Kind
from ..engine.estimator import Solution
from ..engine.newton import Expansion
from ..engine.smooth import Point, SmoothEstimator
from ..intervals.profile import Surface, both_limits
from ..intervals.wald import normal_quantile

# Fresh starts at each profile limit: for a likelihood that looks regular, and for any other.
FEW_RESTARTS, MANY_RESTARTS = 2, 8
# With so many rows, a regular likelihood is all but quadratic, and a refit is dear.
MANY_ROWS = 20_000


class ProfiledEstimator(SmoothEstimator[Design]):
    """Rows stand for `counts` like subjects."""

    counts: Array
    _surface: tuple[Solution, Surface] | None = None

    @abstractmethod
    def classify(self, theta: Array) -> tuple[float, Array]:
        """The log-likelihood, and each row's share by class that Bayes's theorem gives."""

    @abstractmethod
    def expand(self, theta: Array) -> Expansion:
        """The exact log-likelihood and its derivatives."""

    def loosen(self, theta: Array) -> Array | None:
        """The point drawn back from where a quantity has no slope, if it is there."""
        return None

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        """Starts that may lead to other ridges."""
        return [point.theta for point in self.starts(count, np.random.default_rng(0))]

    def surface(self, solution: Solution) -> Surface:
        """The likelihood with its maxima, for profiles."""
        known = self._surface
        if known is None or known[0] is not solution:
            thetas = [solution.state.theta, *(self.orient(p.theta) for p in solution.rivals)]
            peaks = [(theta, self.classify(theta)[0]) for theta in thetas]
            vague = solution.se[self.headline] > 0.1
            regular = not (solution.rivals or solution.irregular.any() or vague.any())
            count = FEW_RESTARTS - (len(self.counts) > MANY_ROWS) if regular else MANY_RESTARTS
            surface = Surface(
                expand=self.expand,
                box=self.box,
                peaks=peaks,
                starts=self.restarts(solution, count),
                loosen=self.loosen,
                admissible=lambda t: self.admissible(Point(t)) and self.orient(t) is t,
            )
            known = self._surface = solution, surface
        return known[1]

    def cut_off(self, index: int, level: float) -> float:
        """The root of the likelihood ratio at which a quantity's interval ends."""
        return normal_quantile(level)

    def followed(self, index: int, theta: Array) -> Callable[[Array], tuple[float, Array]]:
        """The function that gives a quantity's value and gradient."""
        kind = self.kinds[index]

        def bounded(thetas: Array) -> Array:
            # A ratio r is followed as r / (1 + r), which stays finite at a boundary.
            values = self.values(thetas)[..., index]
            return values / (1 + values) if kind == "ratio" else values

        value, gradient = self.differentiate(bounded, theta)
        # A quantity that is one of the parameters needs no differencing.
        own = np.abs(gradient).argmax()
        itself = value == theta[own] and np.count_nonzero(gradient) == 1

        def quantity(at: Array) -> tuple[float, Array]:
            if itself:
                return at[own], gradient.round()
            found, slope = self.differentiate(bounded, at)
            return float(found), slope

        return quantity

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        kind, theta = self.kinds[index], solution.state.theta
        if kind == "difference" and np.isnan(solution.estimate[index]):
            return RANGES[kind]
        quantity = self.followed(index, theta)
        gradient = quantity(theta)[1]
        width = float(np.sqrt(abs(gradient @ solution.covariance @ gradient)))
        widest = {"real": 5 * np.abs(gradient).max(), "scale": 0.5, "covariance": 0.03}.get(
            kind, 0.1
        )
        width = min(max(width, 0.5 / self.study.subjects if kind != "real" else 0), widest)
        z = self.cut_off(index, level)
        followed: Kind = "probability" if kind == "ratio" else kind
        limits = np.array(both_limits(self.surface(solution), quantity, followed, z, width))
        with np.errstate(divide="ignore"):
            lower, upper = limits / (1 - limits) if kind == "ratio" else limits
        return lower, upper
