"""What a part of the model provides.

A subject's joint chance of a class and its results is a product of factors: the class's share, and
one for each block of tests. A `Factor` is the same at every value of the random effects. One that
a level's effect moves is part of that level's `Effects`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...studies.interval_rules import positive_sd
from ...studies.mixture.structure import Structure
from ...studies.quantities import MAX_SCALE
from ...studies.study import Array, collapse
from ..engine.newton import Expansion, Optimum
from ..engine.quadrature import LEAST_SCALE
from ..engine.steps import Steps
from .layout import Layout, Parameter, uniform


class InvalidError(ArithmeticError):
    """A block's parameters are within their bounds, and yet give no valid distribution."""


class Derivatives(NamedTuple):
    """Those of a log density in the parameters that move it, which are its own.

    Attributes
    ----------
    positions : (own,)
        Their places in theta.
    scores : (own, row)
    information : subjects (row,) -> (own, own)
        Minus the Hessian, summed over so many subjects of each row.
    """

    positions: Array
    scores: Array
    information: Callable[[Array], Array]


class Density(NamedTuple):
    """The `log` (row,) of a factor in one class. Its derivatives are worked out only if needed."""

    log: Array
    derivatives: Callable[[], Derivatives]


class Twin(NamedTuple):
    """A block's compiled form, with the classes summed out, for a model that has no level.

    Tests hold each to the plain code.

    Attributes
    ----------
    expand : theta -> Expansion
    steps
        The E-step and the M-step too, if it has them.
    refit : theta, counts (pattern,) -> Optimum
        The maximum that exact steps reach with other counts, for a bootstrap.
    """

    expand: Callable[[Array], Expansion]
    steps: Steps | None = None
    refit: Callable[[Array, Array], Optimum] | None = None


class Rows(NamedTuple):
    """Patterns that look alike to a factor: the `first` of each row, and each pattern's `row`."""

    first: Array
    row: Array


class Factor(ABC):
    """A block of tests, or the classes' shares. It adds its parameters to the layout when made.

    Attributes
    ----------
    compiled
        Whether its density may use a compiled twin.
    """

    structure: Structure
    layout: Layout
    compiled = True

    @abstractmethod
    def keys(self) -> Array:
        """All that the factor sees of each pattern, as (pattern, column)."""

    @cached_property
    def rows(self) -> Rows:
        """The distinct rows, each of whose densities is worked out once."""
        keys = self.keys()
        return Rows(*collapse(keys, np.ones(len(keys)))[:2])

    @abstractmethod
    def density(self, theta: Array, state: int) -> Density:
        """The factor of each of the `rows`, in the class `state`."""

    def m_step(self, theta: Array, subjects: Array) -> tuple[Array, Array]:
        """The positions of any parameters whose M-step has a closed form, and their new values.

        Parameters
        ----------
        subjects : (class, row)
            How many the E-step imputed to each class.
        """
        return np.empty(0, dtype=int), np.empty(0)

    def twin(self, others: list["Factor"]) -> Twin | None:
        """A compiled form that can stand for this block beside the `others`, if there is one."""
        return None


class Slopes(NamedTuple):
    """How theta moves a level's factor, through one linear predictor.

    Attributes
    ----------
    directions : (row, term, parameter)
    multipliers : (row, term, site's node, cluster's node), or what broadcasts to that
        The predictor's gradient in theta is the sum over the terms of multiplier × direction. For
        clusters it is x gamma + sd u, with two terms: 1 × the gradient of x gamma, and u × that
        of sd.
    score, information : class -> (row, site's node, cluster's node), or what broadcasts to that
        The first two derivatives of the log factor in the predictor, the second with its sign
        changed. They are by class, for the classes that it acts in.
    """

    directions: Array
    multipliers: Array
    score: dict[int, Array]
    information: dict[int, Array]

    def of_rows(self, rows: slice) -> "Slopes":
        """Those of some of the rows."""
        shared = len(self.multipliers) == 1
        return Slopes(
            directions=self.directions[rows],
            multipliers=self.multipliers if shared else self.multipliers[rows],
            score={state: score[rows] for state, score in self.score.items()},
            information={state: weight[rows] for state, weight in self.information.items()},
        )


class Effects(NamedTuple):
    """A level at theta: the nodes over which its effect is integrated, and what they do.

    An axis of length 1 stands for all the units, or for all of the other level's nodes.

    Attributes
    ----------
    nodes
        Of the standard effect: (node,) for clusters, and (site, dimension, node) for sites.
    log_weights : (unit, site's node, cluster's node)
    chance : (class, row, site's node, cluster's node)
        The factor that the effect moves.
    slopes : -> one for each linear predictor in that factor
    scores : (unit, site's node, cluster's node, parameter)
        Those of the log weights, or 0 if theta does not move them.
    information : units (unit, site's node, cluster's node), score -> (parameter, parameter)
        What the weights, and any bend of a predictor in theta, add to the complete information.
    for_twin : -> arrays
        The sites' `slopes`, in the shorter form that their compiled twin takes.
    """

    nodes: Array
    log_weights: Array
    chance: Array
    slopes: Callable[[], list[Slopes]]
    scores: Array | float
    information: Callable[[Array, Array], Array]
    for_twin: Callable[[], tuple[Array, ...]] | None = None


def scale_parameter(name: str, size: int, max_step: float) -> Parameter:
    """The SDs of a random effect."""
    return Parameter(
        name=name,
        size=size,
        lower=LEAST_SCALE,
        upper=MAX_SCALE,
        max_step=max_step,
        start=uniform(0.3, 1.2, size),
        shrunk=lambda sd: sd.clip(0.2, 3.0),
        unit_prior=positive_sd,
        is_scale=True,
    )
