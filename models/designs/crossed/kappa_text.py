"""The model-based kappa in a script. `studies.designs.crossed.kappa` gives its definition.

A script has no sine. So where that module has an angle, whose sine is the correlation, this one has
the tangent t of half that angle, and the correlation is 2 t / (1 + t²).
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from ....studies.designs.crossed.kappa import NEWTON_STEPS, NODES, START, WEIGHTS
from ...scripts.expressions import at, total
from ...scripts.script import Script

# The cutpoint that stands for the open end of the highest category.
OPEN_END = "100"


class Kappa:
    """Standard normal scores that are cut into categories, along the index `boundary`."""

    def __init__(self, script: Script, boundary: str) -> None:
        self.script = script
        self.boundary = boundary
        self.categories = script.axes[boundary].size + 1
        self.index = script.axis("n", "legendre_number", len(NODES))
        self.nodes = script.constant("legendre_node", NODES, self.index)
        self.weights = script.constant("legendre_weight", WEIGHTS, self.index)

    def _each(self, formula: str) -> list[str]:
        return [at(formula, {self.boundary: n}) for n in range(self.categories - 1)]

    def by_chance(self, below: str) -> str:
        """The chance that two independent ratings agree, from that of being `below` a boundary."""
        ends = ["0", *self._each(below), "1"]
        return total(f"({upper} - {lower}) ** 2" for lower, upper in pairwise(ends))

    def _with_next(self, cutpoint: str) -> tuple[str, str]:
        following = [*self._each(cutpoint)[1:], OPEN_END]
        return cutpoint, self.script.stack("next_cutpoint", self.boundary, following)

    def _rise(self, cutpoints: tuple[str, str], tangent: str) -> str:
        """The derivative of agreement in the tangent, by Plackett's (1954) identity."""
        h, k = cutpoints
        rho = self.script.let("rho", f"2 * {tangent} / (1 + ({tangent}) ** 2)")
        beside = f"({h} ** 2 - 2 * {h} * {k} * {rho} + {k} ** 2) / (2 * (1 - {rho} ** 2))"
        each = self.script.let("rise_at_cutpoint", f"exp(-{h} ** 2 / (1 + {rho})) - exp(-{beside})")
        scale = f"{2 / np.pi:.7g} / (1 + ({tangent}) ** 2)"
        return self.script.let("rise", f"{scale} * sum({each}, {self.boundary})")

    def _beyond_chance(self, cutpoints: tuple[str, str], tangent: str) -> str:
        rise = self._rise(cutpoints, f"{tangent} * {self.nodes}")
        integral = f"{tangent} * sum({self.weights} * {rise}, {self.index})"
        return self.script.let("beyond_chance", integral)

    def matching(self, below: str, agreement: str) -> str:
        """The tangent at which the categories have some shares, and two raters some agreement."""
        script = self.script
        target = script.let("agreement_beyond_chance", f"{agreement} - ({self.by_chance(below)})")
        cutpoints = self._with_next(script.let("overall_cutpoint", f"probit({below})"))
        tangent = script.let("tangent", f"{np.tan(START / 2):.3f}")
        excess = f"{self._beyond_chance(cutpoints, tangent)} - {target}"
        step = f"({excess}) / ({self._rise(cutpoints, tangent)} + 1e-300)"
        script.repeat(tangent, f"max(0, min(0.9999, {tangent} - {step}))", NEWTON_STEPS)
        return tangent

    def report(self, tangent: str) -> None:
        """Kappa is the agreement beyond chance when all categories are equally common."""
        count = self.categories
        even = self.script.constant(
            "even_cutpoint", ndtri(np.arange(1, count) / count), self.boundary
        )
        beyond = self._beyond_chance(self._with_next(even), tangent)
        self.script.report(self.script.let("kappa", f"{beyond} * {count} / {count - 1}"), "kappa")
