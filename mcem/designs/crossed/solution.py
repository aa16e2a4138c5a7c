"""The estimates and standard errors at a rater design's maximum."""

from dataclasses import replace

import numpy as np

from ....studies.errors import Notice
from ....studies.interval_rules import degrees_from_raters
from ...engine.acceleration import Method
from ...engine.parametrisation import Parametrisation
from ...engine.solution import Solution, boundary_warning, delta_se, invert, solution_at
from ...engine.steps import Expectation, Point
from ...papers.zhang_2012 import ichq
from .algorithm import LOW_EFFICIENCY, Sample, as_sample
from .model import Model

# A probability this small has a cutpoint on its way to infinity.
VANISHING = 1e-4
# The precision of a uniform on [0, 1]: a mixture's shape cannot vary by more than its range.
SHAPE_PRECISION = 12.0
FEW_EFFECTIVE_DRAWS = 50


def _precise_e_step(method: Method, point: Point, rng: np.random.Generator) -> Expectation:
    """An E-step that is repeated with more draws while it is imprecise."""
    most_draws = method.schedule.most_draws
    expected = method.expect(point, most_draws // 8, rng)
    for retry in range(3):
        uneven = as_sample(expected.memory).efficiency < LOW_EFFICIENCY
        if uneven or (expected.error > 0.003 and not retry):
            expected = method.expect(point._replace(memory=expected.memory), most_draws, rng)
    return expected


def conclude(
    model: Model, meaning: Parametrisation, method: Method, state: Point, rng: np.random.Generator
) -> Solution:
    """The solution where a search ended, with its classes in their standard order."""
    theta = model.oriented(state.theta)
    last = as_sample(state.memory)._replace(theta=theta)
    expected = _precise_e_step(method, Point(theta, memory=last), rng)
    sample = as_sample(expected.memory)

    is_shape = np.arange(len(theta)) >= model.logits.stop
    ridge = np.diag(SHAPE_PRECISION * is_shape)
    widened = expected._replace(
        information=expected.information + ridge,
        # A scale or a shape on its bound is still uncertain, so it is not held there.
        best_score=np.where(model.scales | is_shape, 0, expected.best_score),
    )
    # The estimate carries the noise of the search's last step, which had fewer draws.
    variance = np.asarray(expected.score_variance) * len(sample.weights) / len(last.weights)
    solution = solution_at(meaning, Point(theta, variance, sample), widened)

    of_mixture = [q.family in model.mixtures for q in meaning.study._reported.values()]
    is_chance = (meaning.kinds == "probability") & ~solution.fixed & ~np.array(of_mixture)
    vanishing = is_chance & (np.minimum(solution.estimate, 1 - solution.estimate) < VANISHING)
    se = np.where(vanishing, np.nan, solution.se)

    # Satterthwaite's degrees of freedom, from the share of each variance that is the raters'.
    _, jacobian = meaning.differentiate(meaning.quantities, theta)
    free = solution.covariance.diagonal() > 0
    given_raters = delta_se(jacobian, invert(sample.complete + ridge, free))
    rater_share = np.nan_to_num(1 - (given_raters / se.clip(1e-12)) ** 2).clip(1e-3, 1)
    return replace(
        solution,
        se=se,
        mc_error=np.where(np.isnan(se), 0, solution.mc_error),
        irregular=np.isnan(se),
        degrees_of_freedom=degrees_from_raters(model.raters, rater_share),
        criteria={"ichq": ichq(sample.effects, sample.weights, sample.log_joint, len(theta))},
        warnings=(
            *boundary_warning(meaning.names[vanishing]),
            *(notice for notice in solution.warnings if notice.code != "boundary"),
            *_sampling_warning(sample),
        ),
    )


def _sampling_warning(sample: Sample) -> list[Notice]:
    effective = sample.efficiency * len(sample.weights)
    message = (
        "Importance sampling of the rater effects gave an effective sample size of only about "
        f"{effective:.0f}. The log-likelihood and the standard errors are less exact than stated."
    )
    return [Notice("few-effective-draws", message)] if effective < FEW_EFFECTIVE_DRAWS else []
