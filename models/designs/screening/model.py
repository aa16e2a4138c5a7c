"""The screening model of Witte et al.

A flat prior on thousands of masses would outweigh the data. The sampled model therefore has a
hazard that is constant between a few dozen knots, and the flat-prior mode frees every mass.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.screening.study import MOST_JUMP, Screening
from ....studies.study import Array
from ...averages import LOG_LOG, intercept_for
from ...priors.chosen import Chosen
from ...priors.pooling_text import SLOPE_SD
from ...priors.variables import adjustable
from ...tensors import Tensor
from ..screening_text import DRIFT, FIRST, KNOTS, knots_of
from .likelihood import RepeatedScreens


def screening(study: Screening, priors: Chosen, free_masses: bool = False) -> pm.Model:
    """`survival` is 1 - F at 0, at each distinct visit time, and at infinity.

    A subject's own is (1 - prevalence) survival ** risk.
    """
    with pm.Model(coords={"piece": [str(number) for number in range(KNOTS)]}) as model:
        sensitivity = _accuracy("sensitivity", study.sensitivity, priors)
        specificity = _accuracy("specificity", study.specificity, priors)
        log_survival = _any_log_survival(study) if free_masses and study.covariates else None
        if free_masses:
            survival = _any_survival(study) if log_survival is None else pt.exp(log_survival)
        else:
            adjusted = priors.name_any(study.incidence_names)
            log_hazard = adjustable("log_hazard", adjusted, _random_walk)
        prevalence = priors.probability("prevalence", ["prevalence"]) if study.prevalent else None
        slopes = _slopes(study, priors)
        risk = None
        if slopes is not None:
            risk = pt.exp(pm.Data("covariates", np.array(study.risk_factors)) @ slopes)
        if not free_masses:
            if adjusted:
                log_hazard = _with_incidence(study, priors, log_hazard, slopes)
            survival = _smooth_survival(study, log_hazard)
        RepeatedScreens(study).observe(
            survival=survival,
            log_survival=log_survival,
            sensitivity=sensitivity,
            specificity=specificity,
            prevalence=prevalence,
            risk=risk,
        )
    return model


def _random_walk(name: str) -> Tensor:
    return pm.GaussianRandomWalk(
        name, sigma=DRIFT / np.sqrt(KNOTS), init_dist=pm.Normal.dist(*FIRST), dims="piece"
    )


def _slopes(study: Screening, priors: Chosen) -> Tensor:
    """The log hazard ratios on the covariates' basis, if there are any."""
    if not study.covariates:
        return None
    pm.modelcontext(None).add_coord("basis", study.covariates.terms[1:])
    adjusted = priors.name_any(study.ratio_names)
    slopes = adjustable("slopes", adjusted, lambda name: pm.Normal(name, 0, SLOPE_SD, dims="basis"))
    if not adjusted:
        return slopes
    rotation = study.covariates.rotation
    slopes = priors.slopes("given_log_ratio", slopes, rotation, study.ratio_names, log=True)
    return pm.Deterministic("slopes", slopes, dims="basis")


def _with_incidence(study: Screening, priors: Chosen, log_hazard: Tensor, slopes: Tensor) -> Tensor:
    """The same shape of hazard, at the level that gives the incidence that has a prior."""
    time = study.report_times[priors.among(study.incidence_names)]
    incidence = priors.given("given_incidence", study.incidence_names)[0]
    rows, shares = study.risk_groups
    log_risk = pt.zeros(1) if slopes is None else rows @ slopes
    cumulative = (exposure(study, time)[0] * pt.exp(log_hazard)).sum()
    level = intercept_for(incidence, log_risk, shares, LOG_LOG) - pt.log(cumulative)
    return pm.Deterministic("log_hazard", log_hazard + level, dims="piece")


def _smooth_survival(study: Screening, log_hazard: Tensor) -> Tensor:
    cumulative = pm.Data("exposure", exposure(study, np.unique(study.time))) @ pt.exp(log_hazard)
    return pt.concatenate([[1.0], pt.exp(-cumulative), [0.0]])


def _any_survival(study: Screening) -> Tensor:
    mass = pm.Dirichlet("mass", pm.Data("concentration", np.ones(len(study.visit_times) + 1)))
    return pt.concatenate([*[[1.0]] * study.prevalent, pt.cumsum(mass[::-1])[::-1], [0.0]])


def _any_log_survival(study: Screening) -> Tensor:
    """With strong risk factors, survival at their mean can be too small for a mass to hold."""
    growth = pm.Uniform("growth", 0, np.log1p(MOST_JUMP), shape=len(study.visit_times))
    hazard = pt.cumsum(pt.expm1(growth))
    return pt.concatenate([[0.0] * (1 + study.prevalent), -hazard, [0.0]])


def _accuracy(name: str, known: float | None, priors: Chosen) -> Tensor:
    if known is None:
        return priors.probability(name, [name])
    return pm.Data(f"fixed_{name}", np.array([min(known, 1 - 1e-12)]))[0]


def exposure(study: Screening, times: Array) -> Array:
    """How long each of `times` has spent in each piece, as a share of the whole follow-up."""
    knots = knots_of(study)
    return np.asarray((times[:, None] - knots[:-1]).clip(0, np.diff(knots)) / knots[-1])
