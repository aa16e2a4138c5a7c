"""The estimates at a maximum, and what lies on a boundary or on its way there."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ....studies.accuracy import ACCURACY, measures
from ....studies.errors import Notice, Option, listing
from ....studies.mixture.study import TwoClasses
from ....studies.quantities import names_of
from ....studies.results.fit import NEGLIGIBLE_SCALE
from ....studies.study import Array
from ...engine.acceleration import PLAIN_STEPS, Method, mcem_step
from ...engine.solution import (
    Solution,
    boundary_warning,
    delta_se,
    solution_at,
    unidentified_warning,
)
from ...engine.steps import Expectation, Point
from .. import louis
from ..likelihood import integrate
from .model import TwoClassModel

# A standard error this large on the standardised basis means a coefficient with no finite MLE.
SEPARATED = 25.0
FAR_LOGIT = 8.0


def conclude(
    model: TwoClassModel, method: Method, state: Point, rng: np.random.Generator
) -> Solution:
    """The solution where a search ended, with its classes in their standard order."""
    theta = model.oriented(state.theta)
    point = state if theta is state.theta else Point(theta)
    if state.score_variance is not None and point is not state:
        # The Monte Carlo variance was that of the other labelling.
        point = mcem_step(method, point, method.schedule.most_draws, PLAIN_STEPS, rng).state
    expected = method.expect(point, 0, rng)
    if model.study.sites:
        point, expected = _with_quadrature_error(model, point, expected)
    solution = _with_constraints(model, point, expected)
    if model.study.sites:
        solution = _with_extreme_correlations(model.study, solution)
    solution = _with_extreme_logits(model.study, solution)
    return _with_separation(model.study, [model.coefficients, *model.regressions], solution)


def _with_quadrature_error(
    model: TwoClassModel, point: Point, expected: Expectation
) -> tuple[Point, Expectation]:
    """What more nodes would change is counted with the Monte Carlo error."""
    more = 10 if len(model.study.varying) == 1 and not model.study.clusters else 2
    finer = louis.evaluate(integrate(point.theta, model.parts, finer=more), model.parts)
    change = finer.expansion.score - expected.best_score
    variance = np.outer(change, change) + (
        0 if point.score_variance is None else point.score_variance
    )
    log_likelihood = finer.expansion.log_likelihood
    error = abs(log_likelihood - expected.log_likelihood)
    return (
        point._replace(score_variance=variance),
        expected._replace(log_likelihood=log_likelihood, error=error),
    )


def _with_extreme_correlations(study: TwoClasses, solution: Solution) -> Solution:
    """A site's two effects have no correlation if one has no spread, and often one of -1 or 1."""
    names = np.array(list(study.quantities))
    of_tests = np.isin(names, names_of(study.site_correlations)) & ~solution.fixed
    undefined = of_tests.copy()
    if of_tests.any():
        least_sd = solution.parameters["site_sd"].reshape(-1, 2).min(axis=1)
        undefined[of_tests] = least_sd < NEGLIGIBLE_SCALE
    perfect = of_tests & ~undefined & (np.abs(solution.estimate) == 1)
    notices = list(solution.warnings)
    if undefined.any():  # It is no fault of the data that they say nothing of it.
        vague = solution.unidentified & ~undefined
        notices = [notice for notice in notices if notice.code != "unidentified"]
        notices += unidentified_warning(names[vague])
    if perfect.any():
        message = (
            f"The estimate is -1 or 1 for {listing(names[perfect])}, as is common with few sites. "
            "Such an estimate has no standard error."
        )
        notices.append(Notice("boundary", message, "Report the interval."))
    if undefined.any():
        message = (
            f"There is no estimate of {listing(names[undefined])}, since one of the two SDs "
            "between sites is estimated as 0."
        )
        notices.append(Notice("undefined", message))
    return replace(
        solution,
        estimate=np.where(undefined, np.nan, solution.estimate),
        se=np.where(undefined, np.nan, solution.se),
        irregular=solution.irregular | undefined,
        warnings=tuple(notices),
    )


def _with_constraints(model: TwoClassModel, point: Point, expected: Expectation) -> Solution:
    """The solution, with no variance across the bounds that any covariances have reached."""
    study = model.study
    constraints = model.bounds.constraints
    if constraints is None:
        return solution_at(model.parametrisation, point, expected)
    values, jacobian = constraints.evaluate(point.theta)
    active = jacobian[values < 1e-7]
    information = expected.information + 1e6 * study.subjects * active.T @ active
    solution = solution_at(model.parametrisation, point, expected._replace(information=information))

    on_bound = active[:, model.layout.positions["covariance"]].any(axis=0)
    if not on_bound.any():
        return solution
    covariances = list(compress(study.pair_names("covariance"), on_bound))
    correlations = list(compress(study.pair_names("correlation"), on_bound))
    terms = list(compress(study.pair_names("covariance_term"), on_bound))
    marked = np.isin(model.parametrisation.names, covariances + correlations + terms)
    message = (
        f"For {listing(covariances)}, the estimate is on the bound that the tests' accuracies "
        "allow, so it has no standard error."
    )
    return replace(
        solution,
        se=np.where(marked, np.nan, solution.se),
        irregular=~solution.fixed,
        warnings=(*solution.warnings, Notice("boundary", message, "Report the interval.")),
    )


def _with_extreme_logits(study: TwoClasses, solution: Solution) -> Solution:
    """Report a prevalence, or an accuracy with covariates, as the 0 or 1 that it tends to."""
    estimate = solution.estimate
    vanishing = np.minimum(estimate, 1 - estimate) < min(1e-4, 1e-2 / study._individuals)
    on_logit = {
        "prevalence",
        "prevalence_standardised",
        *study.group_names(),
        *names_of(study.varying_accuracies),
    }
    for regression in study.regressions:
        on_logit |= {study.regressed(regression), *study.group_names(regression)}
    if on_logit.isdisjoint(compress(study.quantities, vanishing)):
        return solution

    names = np.array(list(study.quantities))
    is_probability = np.array([kind == "probability" for kind in study.quantities.values()])
    rounded = is_probability & vanishing & ~solution.fixed
    outdated = boundary_warning(names[rounded & np.isin(estimate, (0, 1))])
    estimate = _with_ratios(study, np.where(rounded, estimate.round(), estimate), rounded)
    moved = rounded | (np.isin(estimate, (0, np.inf)) & (estimate != solution.estimate))
    return replace(
        solution,
        estimate=estimate,
        se=np.where(moved, np.nan, solution.se),
        irregular=solution.irregular | moved,
        warnings=(
            *boundary_warning(names[rounded]),
            *(notice for notice in solution.warnings if notice not in outdated),
        ),
    )


def _with_ratios(study: TwoClasses, estimate: Array, rounded: Array) -> Array:
    """The estimates, with each likelihood ratio following an accuracy that was `rounded`."""
    position = {quantity: n for n, quantity in enumerate(study._reported.values())}
    estimate = estimate.copy()
    for quantity, n in position.items():
        if quantity.family not in ("lr_positive", "lr_negative"):
            continue
        accuracies = [position[replace(quantity, family=f, kind="probability")] for f in ACCURACY]
        if rounded[accuracies].any():
            estimate[n] = measures(np.array(np.nan), *estimate[accuracies])[quantity.family]
    return estimate


def _with_separation(study: TwoClasses, positions: list[Array], solution: Solution) -> Solution:
    """Mark the coefficients with no finite estimate. Each formula has its `positions` in theta."""
    for regression, terms in zip([None, *study.regressions], positions, strict=True):
        covariates = regression.covariates if regression else study.covariates
        basis = regression.basis if regression else study.basis
        coefficients = solution.theta[terms]
        if np.abs(basis @ coefficients).max() < FAR_LOGIT:
            continue
        se = delta_se(covariates.rotation, solution.covariance[np.ix_(terms, terms)])
        unit = np.linalg.norm(covariates.rotation, axis=1) / np.sqrt(len(terms))
        infinite = list(compress(study.coefficient_names(regression), se > SEPARATED * unit))
        if not infinite:
            continue

        response = study.regressed(regression) if regression else "prevalence"
        finding = f"no finite estimate of {listing(infinite)}, since {response} is fitted as 0 or 1"
        extreme = np.abs(covariates.group_basis @ coefficients) > FAR_LOGIT
        few = extreme.sum() <= max(3, len(extreme) / 2) and not extreme.all()
        if covariates.saturated and few:  # A few groups with no cases are usual.
            notice = Notice(
                "boundary",
                f"There is {finding} in some groups. Each group's own estimate can still be used.",
                "Report the interval.",
            )
        else:
            notice = Notice(
                "separation",
                f"The covariates cause separation: there is {finding} for some subjects. The "
                "other estimates can still be used.",
                ("Simplify the formula, or use ", Option("engine", "pymc"), "."),
            )
        marked = np.isin(list(study.quantities), infinite)
        solution = replace(
            solution,
            se=np.where(marked, np.nan, solution.se),
            irregular=solution.irregular | marked,
            warnings=(*solution.warnings, notice),
        )
    return solution
