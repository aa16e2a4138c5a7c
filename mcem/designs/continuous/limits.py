"""The intervals of a continuous fit, found on scales that have no end and then turned back."""

from functools import cache

import numpy as np

from ....studies.mixture.scales import MOST_POWER
from ....studies.study import Array
from ...engine.solution import Solution, delta_se
from ...intervals.profile import (
    MANY_ROWS,
    Interval,
    Surface,
    by_newton,
    by_parametrisation,
    profile_interval,
    quantity_interval,
    restarts_needed,
)
from ...intervals.table import Limits
from ...intervals.wald import normal_limits, t_quantile
from .model import Model
from .starts import starts

FEWEST_DEGREES = 4.0


def degrees_of_freedom(gain: float) -> float:
    """Those of the t quantile that cuts off an interval, from the `gain` of two classes over one.

    A mixture's likelihood is the less regular, the less clearly it shows its second class. The
    normal quantile then covers too seldom. This rule was set by simulation (docs/continuous.md).
    """
    return max(gain / 2, FEWEST_DEGREES)


def limits(model: Model, solution: Solution, level: float) -> Limits:
    """Profile intervals, which follow every interior maximum and no spike."""
    study = model.study
    layout = model.layout
    meaning = layout.parametrisation
    z = float(t_quantile(level, solution.degrees_of_freedom))
    first = int(not study.single)
    of_values = slice(first, first + len(study.of_values))

    def linked(thetas: Array) -> Array:
        return study.linked(layout.unpack(thetas))

    @cache
    def at_maximum() -> tuple[Array, Array, Array]:
        """The linked quantities, their standard errors, and their steepest slopes."""
        centre, jacobian = meaning.differentiate(linked, solution.theta)
        return centre, delta_se(jacobian, solution.covariance), np.abs(jacobian).max(axis=1)

    def reported(ends: Array) -> Array:
        values = study.unlinked(ends)
        powers = [quantity.family == "lambda" for quantity in study.of_values]
        shares = [quantity.kind == "difference" for quantity in study.of_values]
        most = np.select([powers, shares], [MOST_POWER, 1], np.inf)
        return np.asarray(values.clip(-most, most))

    @cache
    def surface() -> Surface:
        return _surface(model, solution)

    def profile(index: int) -> Interval:
        position = index - first
        if not 0 <= position < len(study.of_values) or meaning.kinds[index] == "difference":
            return quantity_interval(surface(), meaning, solution, index, z)
        centre, se, unit = (part[position] for part in at_maximum())

        def function(theta: Array) -> tuple[float, Array]:
            value, jacobian = meaning.differentiate(linked, theta)
            return float(value[position] - centre) / unit, jacobian[position] / unit

        ends = np.zeros((2, len(study.of_values)))
        found = profile_interval(surface(), function, "real", z, se / unit, study.subjects)
        ends[:, position] = centre + unit * np.array(found)
        return Interval(*reported(ends)[:, position])

    def wald() -> tuple[Array, Array]:
        lower, upper = normal_limits(study, solution.estimate, solution.se, level, np.array(z))
        centre, se, _ = at_maximum()
        lower[of_values], upper[of_values] = reported(centre + np.outer([-z, z], se))
        return lower, upper

    return Limits(
        study=study,
        solution=solution,
        level=level,
        profile=profile,
        profiled=_profiled(model),
        wald=wald,
        likelihood=by_parametrisation(surface, z, meaning, solution),
    )


def _profiled(model: Model) -> Array | None:
    """Refits of several values are slow, so only the headline and the cut-offs get a profile."""
    study = model.study
    if len(study.values) == 1:
        return None
    chosen = {*study.headline, *study.group_names()}
    return np.array([n in chosen or q.family == "cutoff" for n, q in study._reported.items()])


def _surface(model: Model, solution: Solution) -> Surface:
    layout = model.layout
    rows = int(np.count_nonzero(model.study.counts))
    count = 0 if model.study.single else restarts_needed(model.study, solution, rows)
    if rows > MANY_ROWS and not solution.other_maxima:
        count = 0
    maxima = [solution.theta, *map(layout.oriented, solution.other_maxima)]
    return Surface(
        maximise=by_newton(model.expand, layout.bounds),
        maxima=[(theta, model.log_likelihood(theta)) for theta in maxima],
        starts=[point.theta for point in starts(model, count, np.random.default_rng(0))],
        admissible=lambda theta: layout.admissible(theta) and not layout.backwards(theta),
    )
