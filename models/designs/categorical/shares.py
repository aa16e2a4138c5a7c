"""The categorical model's class shares, with each prior on the quantity that is reported."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.categorical.study import Categorical
from ...averages import intercepts_for
from ...inference.integration import log_sum_exp
from ...priors import Chosen, Target
from ...priors.pooling import SLOPE_SD, contrasts, pooled_coefficients, pooled_factors, softmax
from ...priors.variables import adjustable, labelled, numbered
from ...tensors import Tensor


def overall_target(study: Categorical) -> Target:
    """The classes' shares of all the subjects."""
    entries = tuple(f"prevalence[{d}]" for d in study.class_names)
    return Target("prevalence", "prevalence", "shares", entries)


def group_targets(study: Categorical) -> list[Target]:
    """Their shares of each group, if the formula gives each group its own."""
    return [
        Target(
            f"prevalence[*;{group}]",
            "prevalence",
            "shares",
            tuple(f"prevalence[{d};{group}]" for d in study.class_names),
        )
        for group in study.covariates.groups * study.covariates.saturated
    ]


def coefficient_names(study: Categorical) -> list[list[str]]:
    """For each class but the first, the coefficients of its log odds against that one."""
    terms = study.covariates.terms if study.basis.shape[1] > 1 else ()
    return [[f"coefficient[{term}|{d}]" for term in terms] for d in study.class_names[1:]]


def has_groups(study: Categorical) -> bool:
    """Whether there are groups whose shares can be pooled."""
    varies = study.classes > 1 and study.basis.shape[1] > 1
    return varies and bool(pooled_factors(study.covariates, study.basis))


def class_shares(study: Categorical, priors: Chosen) -> Tensor:
    """The log of each class's share, with shape (row of covariates, class)."""
    if study.classes == 1:
        return pt.zeros((1, 1))
    has_covariates = study.basis.shape[1] > 1
    pooled = priors.pooled and has_groups(study)
    adjusted = (
        priors.pooled  # The free variables cannot then be relabelled, so `share` must not be one.
        or priors.name_any_row([overall_target(study), *group_targets(study)])
        or any(map(priors.name_any, coefficient_names(study)))
    )
    if has_covariates:
        pm.modelcontext(None).add_coord("basis", study.covariates.terms[1:])
    logit = _pooled_logit(study) if pooled else _uniform_logit(study, adjusted)
    if adjusted:
        logit = _adjusted(study, priors, logit)
        pm.Deterministic("share", softmax(logit[0] - logit[0].max()), dims="class")
        if has_covariates:
            pm.Deterministic("slopes", logit[1:], dims=("basis", "class"))
    if has_covariates:
        logit = pm.Data("covariates", np.array(study.basis)) @ logit
    return logit - log_sum_exp(logit, axis=1)[:, None]


def _uniform_logit(study: Categorical, adjusted: bool) -> Tensor:
    """The coefficients (basis, class) of the shares' logits."""
    weights = np.ones(study.classes)
    dims = ("basis", "class")
    share = adjustable("share", adjusted, lambda name: pm.Dirichlet(name, weights, dims="class"))
    if study.basis.shape[1] == 1:
        return pt.log(share)[None]
    slopes = adjustable("slopes", adjusted, lambda name: pm.Normal(name, 0, SLOPE_SD, dims=dims))
    return pt.concatenate([pt.log(share)[None], slopes])


def _pooled_logit(study: Categorical) -> Tensor:
    """The log odds of any two classes are pooled as those of disease would be."""
    information = np.bincount(study.group, study.counts, len(study.basis)) / study.classes**3
    dims = (labelled("contrast", numbered(study.classes - 1)),)
    coefficients = pooled_coefficients(study.covariates, study.basis, information, dims)
    return coefficients.T @ (contrasts(study.classes) / np.sqrt(2))


def _adjusted(study: Categorical, priors: Chosen, logit: Tensor) -> Tensor:
    covariates = study.covariates
    if priors.name_any_row(groups := group_targets(study)):
        shares = priors.rows("given_group_share", softmax(covariates.group_basis @ logit), groups)
        logit = np.linalg.inv(covariates.group_basis) @ pt.log(shares)
    if any(map(priors.name_any, coefficient_names(study))):
        against_first = [
            priors.coefficients(
                f"given_coefficient_{d}", logit[:, d] - logit[:, 0], covariates.rotation, names
            )
            for d, names in enumerate(coefficient_names(study), 1)
        ]
        logit = pt.stack([0 * logit[:, 0], *against_first], axis=1)
    if not priors.name_any_row([overall := overall_target(study)]):
        return logit
    shares = priors.rows("given_share", softmax(logit[:1]), [overall])
    if study.basis.shape[1] == 1:
        return pt.log(shares)
    centre = intercepts_for(shares[0], study.basis[:, 1:] @ logit[1:], study.group_shares)
    return pt.concatenate([centre[None], logit[1:]])
