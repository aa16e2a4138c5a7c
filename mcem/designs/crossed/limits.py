"""The intervals of a rater design, which allow for there being only J raters."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ....studies.proportions import normal_quantile, wilson_limits
from ....studies.quantities import RANGES
from ....studies.study import Array
from ...engine.parametrisation import Parametrisation
from ...engine.solution import Solution
from ...engine.steps import remember_latest
from ...intervals.profile import (
    Interval,
    Surface,
    by_differences,
    by_parametrisation,
    profile_interval,
)
from ...intervals.table import Limits
from ...intervals.wald import normal_limits, t_quantile
from .algorithm import as_sample
from .marginal import surfaces_of
from .model import Model
from .solution import VANISHING
from .starts import starts

ENOUGH_FREEDOM = 9
# Besides the headline quantities, these get a profile.
PROFILED = ("p_off_by_one", "p_off_by_two")


def limits(model: Model, meaning: Parametrisation, solution: Solution, level: float) -> Limits:
    """Profiles for the main quantities, and Wilson's or Student's limits for the rest."""
    study = meaning.study
    quantities = list(study._reported.values())
    surfaces = cache(lambda: _surfaces(model, solution, level))

    def profile(index: int) -> Interval:
        """The cut-off is that of F(1, J - 1)."""
        freedom = model.raters - 1
        if model.study.anchored:  # The experts may leave little of its error to the raters.
            satterthwaite = np.asarray(solution.degrees_of_freedom)[index]
            freedom = max(freedom, min(satterthwaite, ENOUGH_FREEDOM))
        z = float(t_quantile(level, freedom))
        function = remember_latest(by_differences(meaning, index, solution.theta))
        se = float(np.nan_to_num(solution.se[index], nan=0.02))
        kind = quantities[index].kind
        surface = surfaces()()
        lower, upper = profile_interval(surface, function, kind, z, se, study.subjects)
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

    cut_off = float(t_quantile(level, model.raters - 1))
    return Limits(
        study=study,
        solution=solution,
        level=level,
        profile=profile,
        profiled=np.isin(meaning.names, [*study.headline, *PROFILED]),
        wald=partial(_wald, model.raters, meaning, solution, level),
        fallback_method=lambda n: "wilson" if quantities[n].kind == "probability" else "range",
        fallback=fallback,
        likelihood=by_parametrisation(lambda: surfaces()(), cut_off, meaning, solution, 0),
    )


def _surfaces(model: Model, solution: Solution, level: float) -> Callable[[], Surface]:
    study = model.study
    fall = float(t_quantile(level, model.raters - 1)) ** 2 / 2
    maxima = [model.oriented(theta) for theta in (solution.theta, *solution.other_maxima)]
    # Two classes with no experts trade off against the subject effect along curved ridges.
    curved = study.classes == 2 and not study.anchored and len(maxima) < 3
    fresh = [point.theta for point in starts(model, 2 * curved, np.random.default_rng(0))]
    return surfaces_of(model, as_sample(solution.state.memory), maxima, fresh, fall)


def _wald(
    raters: int, meaning: Parametrisation, solution: Solution, level: float
) -> tuple[Array, Array]:
    """Few raters call for Student's t, and a probability near 0 or 1 for Wilson's limits."""
    se = solution.se
    multiplier = t_quantile(level, solution.degrees_of_freedom)
    # Maximum likelihood divides the raters' share of the variance by J, not J - 1.
    rater_share = np.sqrt((raters - 1) / solution.degrees_of_freedom)
    multiplier = multiplier * np.sqrt(1 + rater_share / (raters - 1))
    student = normal_limits(meaning.study, solution.estimate, se, level, multiplier)
    share = solution.estimate.clip(0, 1)
    wilson = wilson_limits(share, share * (1 - share) / se.clip(1e-12) ** 2, multiplier)
    lower, upper = np.where(meaning.kinds == "probability", wilson, student)
    return lower, upper
