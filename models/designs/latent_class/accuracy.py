"""Priors on an accuracy that has covariates: on its average over the class, or on a coefficient."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.latent_class.study import LatentClass
from ...averages import LOGIT, intercept_for
from ...priors import Chosen
from ...priors.variables import Mark, marked, replaced
from ...tensors import Tensor
from ..screening.specification import ACCURACY
from .infection import Infection, pooled_log_odds
from .prevalence import Prevalence

EDGE = 1e-7


def accuracy_is_adjusted(study: LatentClass, priors: Chosen) -> bool:
    """Whether any such prior was given."""
    return not priors.central and any(
        priors.name_any([study.regressed(regression), *study.coefficient_names(regression)])
        for regression in study.regressions
    )


def _risk(study: LatentClass, prevalence: Prevalence, additions: dict[str, Tensor]) -> Tensor:
    """The chance that a sample is diseased, in each distinct row of the population."""
    central = study._population.basis @ prevalence.coefficients
    infection = Infection(study, largest=4, resolution=2.0)
    log_odds = infection.log_odds(central, additions)
    if study.pooled:
        log_odds = pooled_log_odds(log_odds, study._population.sizes[:, None])
    return (pt.exp(infection.log_weights(central, additions)) * pt.sigmoid(log_odds)).sum(axis=1)


def adjusted_accuracy(
    study: LatentClass,
    priors: Chosen,
    accuracy: dict[str, Tensor],
    additions: dict[str, Tensor],
    prevalence: Prevalence,
    by_group: bool = False,
) -> tuple[dict[str, Tensor], Tensor]:
    """The accuracies at the covariates' mean, and the slopes.

    An entry of `accuracy` that was given a prior comes in as the average that is reported.
    With `by_group`, a factor's groups have their accuracies as variables, which a search for the
    flat-prior mode can bring to 0 or 1 and back again. From a vast logit there is no way back.
    """
    bases = study._population.accuracy_bases
    shares = study._population.accuracy_shares
    accuracy = accuracy.copy()
    slopes = []
    for n, regression in enumerate(study.regressions):
        name = ACCURACY[1 - regression.state]
        stated = accuracy[name][regression.test]
        coefficients = priors.coefficients(
            f"given_slope_{n + 1}",
            pt.concatenate(
                [LOGIT.forward(stated)[None], additions["slopes"][study.slope_positions[n]]]
            ),
            regression.covariates.rotation,
            study.coefficient_names(regression),
        )
        if by_group and regression.covariates.saturated:
            rows = regression.covariates.group_basis
            groups = pm.Uniform(f"group_accuracy_{n + 1}", 0, 1, shape=len(rows))
            marked(groups, Mark(support=(EDGE, 1 - EDGE)))
            coefficients = np.linalg.inv(rows) @ LOGIT.forward(groups)
        centre = coefficients[0]
        slopes.append(coefficients[1:])
        if study.regressed(regression) in priors and shares[n].any():
            risk = _risk(study, prevalence, additions)
            members = shares[n] * ((risk if regression.state else 1 - risk) + 1e-100)
            centre = intercept_for(stated, bases[n][:, 1:] @ slopes[-1], members / members.sum())
        central = pt.sigmoid(centre.clip(-30, 30))[None]
        accuracy[name] = replaced(
            accuracy[name], np.arange(len(study.tests)) == regression.test, central
        )
    return accuracy, pt.concatenate(slopes)
