"""The intervals of a rater design, which allow for there being only J raters."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ....studies.interval_rules import (
    cut_off,
    degrees_with_experts,
    multiplier_for_raters,
    t_quantile,
)
from ....studies.proportions import normal_quantile, wilson_limits
from ....studies.quantities import RANGES
from ....studies.study import Array
from ...engine.parametrisation import Parametrisation
from ...engine.solution import Solution
from ...engine.steps import remember_latest
from ...intervals.profile import Interval, Visits, by_differences, profile_interval
from ...intervals.surface import Surface, by_parametrisation
from ...intervals.table import Limits
from ...intervals.wald import wilson_form
from .algorithm import as_sample
from .marginal import surfaces_of
from .model import Model
from .solution import VANISHING
from .starts import starts

# Besides the headline quantities, these get a profile.
PROFILED = ("p_off_by_one", "p_off_by_two")


def limits(model: Model, meaning: Parametrisation, solution: Solution, level: float) -> Limits:
    """Profiles for the main quantities, and Wilson's or Student's limits for the rest."""
    study = meaning.study
    quantities = list(study._reported.values())
    surfaces = cache(lambda: _surfaces(model, solution, level))

    def profile(index: int, visits: Visits) -> Interval:
        """The cut-off is that of F(1, J - 1)."""
        freedom = model.raters - 1.0
        if model.study.anchored:
            satterthwaite = np.asarray(solution.degrees_of_freedom)[index]
            freedom = degrees_with_experts(model.raters, satterthwaite)
        z = float(t_quantile(level, freedom))
        function = remember_latest(by_differences(meaning, index, solution.theta))
        se = float(np.nan_to_num(solution.se[index], nan=0.02))
        kind = quantities[index].kind
        surface = surfaces()()
        lower, upper = profile_interval(surface, function, kind, z, se, study.subjects, visits)
        estimate = solution.estimate[index]
        return Interval(min(lower, estimate), max(upper, estimate))

    def fallback(index: int) -> Interval:
        """At 0 or 1, as if each subject of the class concerned had one rating."""
        quantity = quantities[index]
        estimate = solution.estimate[index]
        if quantity.kind != "probability" or VANISHING < estimate < 1 - VANISHING:
            return Interval(*RANGES[quantity.kind])
        shares = solution.parameters["prevalence"]
        share = shares.min()
        if quantity.family == "prevalence":
            share = 1.0
        elif quantity.state is not None:
            share = shares[int(quantity.state)]
        lower, upper = wilson_limits(estimate, study.subjects * share, normal_quantile(level))
        return Interval(float(lower), float(upper))

    z = cut_off(level, [model.raters])
    return Limits(
        study=study,
        solution=solution,
        level=level,
        profile=profile,
        profiled=np.isin(meaning.names, [*study.headline, *PROFILED]),
        wald=partial(_wald, model.raters, meaning, solution, level),
        fallback_method=lambda n: "wilson" if quantities[n].kind == "probability" else "range",
        fallback=fallback,
        likelihood=by_parametrisation(lambda: surfaces()(), z, meaning, solution, 0),
    )


def _surfaces(model: Model, solution: Solution, level: float) -> Callable[[], Surface]:
    study = model.study
    fall = cut_off(level, [model.raters]) ** 2 / 2
    maxima = [model.oriented(theta) for theta in (solution.theta, *solution.other_maxima)]
    # Two classes with no experts trade off against the subject effect along curved ridges.
    curved = study.classes == 2 and not study.anchored and len(maxima) < 3
    fresh = [point.theta for point in starts(model, 2 * curved, np.random.default_rng(0))]
    return surfaces_of(model, as_sample(solution.state.memory), maxima, fresh, fall)


def _wald(
    raters: int, meaning: Parametrisation, solution: Solution, level: float
) -> tuple[Array, Array]:
    """Few raters call for Student's t, and a probability near 0 or 1 for Wilson's limits."""
    multiplier = multiplier_for_raters(level, raters, solution.degrees_of_freedom)
    lower, upper = wilson_form(meaning.study, solution.estimate, solution.se, multiplier)
    return lower, upper
