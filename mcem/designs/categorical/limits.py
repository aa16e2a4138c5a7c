"""Intervals for the categorical design that hold up at 0 and 1.

They are profiles where those can be afforded, and Wilson's limits elsewhere.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ....studies.designs.categorical.raters import ClassesMet
from ....studies.designs.categorical.study import Categorical
from ....studies.errors import Notice
from ....studies.interval_rules import MOST_PROFILED_GROUPS, cut_off, degrees_from_gain
from ....studies.proportions import normal_quantile
from ....studies.quantities import RANGES, Quantity
from ....studies.study import Array
from ...engine.parametrisation import Smooth
from ...engine.solution import Solution
from ...intervals.profile import Interval, Visits, quantity_interval
from ...intervals.surface import Surface, by_parametrisation, restarts_needed
from ...intervals.table import PROFILE, Limits
from ...intervals.wald import wilson_form
from .large import effective_trials
from .model import CategoricalModel
from .starts import restarts

# With this many, a Newton step costs more in its kernels than in Python.
MANY_PARAMETERS = 70
OF_TESTS = ("p_result", "accuracy")


def limits(model: CategoricalModel, solution: Solution, level: float) -> Limits:
    """The ways to an interval at a solution."""
    study = model.study
    quantities = list(study._reported.values())
    profiled = np.full(len(quantities), not model.large)
    if len(study.covariates.groups) > MOST_PROFILED_GROUPS:
        profiled[study.group_positions] = False
    degrees = _degrees(study, solution)
    surface = cache(lambda: _surface(model, solution))
    wilson = cache(lambda: _wilson(model, solution, level))

    def profile(index: int, visits: Visits) -> Interval:
        quantity = quantities[index]
        function = _matrix_entry(model, quantity) if quantity.family == "p_result" else None
        # All but the matrices are learnt from how the clusters differ, and so from only so many.
        z = cut_off(level, [len(study.clusters)] * (quantity.family not in OF_TESTS), degrees)
        refits = replace(surface(), maximise=partial(model.maximise, ends={}))
        meaning = model.parametrisation
        return quantity_interval(refits, meaning, solution, index, z, function, visits)

    def fallback_method(index: int) -> str:
        if model.can_profile and profiled[index]:
            return PROFILE
        return "wilson" if quantities[index].kind == "probability" else "range"

    def fallback(index: int) -> Interval:
        if quantities[index].kind != "probability":
            return Interval(*RANGES[quantities[index].kind])
        return Interval(*wilson()[:, index])

    for_any_function = cut_off(level, [len(study.clusters)], degrees)
    likelihood = by_parametrisation(surface, for_any_function, model.parametrisation, solution)
    if not model.can_profile:
        likelihood = likelihood._replace(most_profiles=0)
    return Limits(
        study=study,
        solution=solution,
        level=level,
        profile=profile,
        profiled=None if profiled.all() else profiled,
        complements=[n for n, each in enumerate(quantities) if _is_complement(study, each)],
        wald=lambda: tuple(wilson().copy()),
        fallback_method=fallback_method,
        fallback=fallback,
        compiled=model.twin is not None and len(solution.theta) >= MANY_PARAMETERS,
        likelihood=None if model.large else likelihood,
        degrees=degrees,
    )


def _degrees(study: Categorical, solution: Solution) -> float:
    """Those of a profile's cut-off. One class, or a known state, leaves the classes in no doubt."""
    if study.classes == 1 or study.states:
        return np.inf
    totals = study.cell_totals
    of_one_class = xlogy(totals, study.results.normalised(totals[None])[0]).sum()
    return degrees_from_gain(solution.log_likelihood - of_one_class, solution.free_parameters)


def _surface(model: CategoricalModel, solution: Solution) -> Surface:
    """A ridge may cross where the rule for labels would swap two classes, so they are matched."""
    pivot = solution.parameters
    maxima = [solution.theta, *map(model.oriented, solution.other_maxima)]
    count = restarts_needed(model.study, solution, len(model.study.counts))
    return Surface(
        maximise=model.maximise,
        maxima=[(model.matched(theta, pivot), model.log_likelihood(theta)) for theta in maxima],
        starts=restarts(model, pivot, count),
        most_maxima=2,
        is_quick=model.twin is not None,
        drawn_back=model.layout.off_zero,
        admissible=lambda theta: model.matched(theta, pivot) is theta,
        tolerance=1e-4,
    )


def _is_complement(study: Categorical, quantity: Quantity) -> bool:
    """Whether it is 1 less the quantity before it: the second of two classes or of two results."""
    if quantity.family == "p_result":
        return study.categories[study.tests.index(quantity.tests[0])][1:] == (quantity.result,)
    overall = quantity.family == "prevalence" and quantity.group is None
    return overall and study.class_names[1:] == (quantity.state,)


def _matrix_entry(model: CategoricalModel, quantity: Quantity) -> Smooth:
    """An entry of a confusion matrix with its gradient: one weight, over its row's sum."""
    study = model.study
    results = model.results
    test = study.tests.index(quantity.tests[0])
    of_class = model.logits + study.class_names.index(str(quantity.state)) * results.size
    row = of_class + results.first[test] + np.arange(results.sizes[test])
    entry = row[study.categories[test].index(str(quantity.result))]

    def chance(theta: Array) -> tuple[float, Array]:
        total = theta[row].sum()
        gradient = np.zeros(len(theta))
        gradient[row] = -theta[entry] / total**2
        gradient[entry] += 1 / total
        return theta[entry] / total, gradient

    return chance


def _wilson(model: CategoricalModel, solution: Solution, level: float) -> Array:
    """Wilson's limits (2, quantity), for no more trials than the ratings behind each."""
    trials = effective_trials(model.study, model.p_class(solution.theta))
    return wilson_form(model.study, solution.estimate, solution.se, normal_quantile(level), trials)


def supported(
    model: CategoricalModel, solution: Solution, table: pd.DataFrame
) -> tuple[pd.DataFrame, list[Notice]]:
    """A profile ranges over a row that no rating informs. Other intervals are widened to match."""
    study = model.study
    posterior = model.p_class(solution.theta)
    table, notices = study._supported(table, posterior)
    widening = np.ones(len(table))
    if study.named:  # A rater's accuracy is open only by the share of the classes that it missed.
        missed = ClassesMet(study, posterior).unmet @ solution.estimate[: study.classes]
        widening[study.classes : study.classes + len(missed)] = missed
    widened = (table["estimate"].isna() & (table["interval"] != PROFILE)).to_numpy() & (
        widening > 0
    )
    table.loc[widened, "lower"] = (table["lower"] - widening).clip(0)
    table.loc[widened, "upper"] = (table["upper"] + widening).clip(None, 1)
    return table, notices
