"""The prevalence of disease (Kang et al. 2013, equation 3), whose coefficients stand for gamma.

    logit P(diseased) = covariates coefficients

Where the formula gives each population a prevalence of its own, those are the variables, with
Beta(1, 1) or hierarchical priors. Otherwise the coefficients are Normal(0, 1.5). A prior on
anything else, such as the average over the groups or clusters, then adjusts them. So with clusters
the default prior is on the median cluster, and one that is given is on the average. With
pooled samples the defaults favour lower prevalences, so as to be vague about the pools.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, log_expit, logit

from ...studies.study import Array, Parameters, collapse
from ..averages import LOGIT, intercept_for, over_clusters
from ..inference.specification import Specification, Values
from ..priors.pooling import pooled_coefficients
from ..priors.pooling_text import SLOPE_SD
from ..priors.variables import adjustable, replaced
from ..tensors import Tensor
from .classes import MOST_LOG_ODDS, Classes, pooled_log_odds
from .part import Outcomes, Request, Tensors, dimension
from .prevalence_text import PrevalenceText


class Prevalence(PrevalenceText, Classes):
    """The prior and the link of prevalence."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.supports = {"prevalence": (0.0, 1.0)}

    def variables(self, earlier: Tensors) -> Tensors:
        if self.single:
            return {"log_odds": pt.zeros(len(self.record.basis))}
        priors = self.priors
        adjusted = self._is_adjusted
        if self.names:
            dim = dimension("population", self.populations)
        else:
            dim = dimension("basis", self.study.covariates.terms)

        prevalence = None
        if self.pooled:
            coefficients = self._pooled()
        elif self.names:
            beta = partial(self.with_default(priors).probability, names=self.names, dims=dim)
            prevalence = adjustable("prevalence", adjusted, beta)
            coefficients = np.linalg.inv(self.rows) @ pm.math.logit(prevalence)
        else:
            means = self.centre * np.eye(self.record.basis.shape[1])[0]
            normal = partial(pm.Normal, mu=means if self.size > 1 else 0, sigma=SLOPE_SD, dims=dim)
            coefficients = adjustable("coefficients", adjusted, normal)

        if adjusted:
            coefficients = self._adjusted(coefficients, prevalence, earlier.get("cluster_sd"))
            if self.names:
                by_population = pt.sigmoid((self.rows @ coefficients).clip(-30, 30))
                pm.Deterministic("prevalence", by_population, dims=dim)
            else:
                pm.Deterministic("coefficients", coefficients, dims=dim)
        if self.record.members is not None:
            log_odds = _like_members(self.record.members, self.record.sizes, coefficients)
        elif self.names and not adjusted:
            membership = (self.record.basis @ np.linalg.inv(self.rows)).round(9)
            log_odds = pm.Data("membership", membership) @ pm.math.logit(prevalence)
        else:
            log_odds = pm.Data("covariates", self.record.basis) @ coefficients
        return {"coefficients": coefficients, "log_odds": log_odds}

    def _pooled(self) -> Tensor:
        study = self.study
        rate, information = self._guesses()
        return pooled_coefficients(
            study.covariates,
            study.individuals.basis,
            information,
            start=logit(rate),
            centre=self.centre,
        )

    @property
    def _is_adjusted(self) -> bool:
        on_averages = self._averages_clusters and self.priors.name_any(self.names)
        return self.pooled or self._formula_has_priors or on_averages

    def _adjusted(self, coefficients: Tensor, prevalence: Tensor, cluster_sd: Tensor) -> Tensor:
        """The coefficients, moved so that each quantity that was given a prior follows it."""
        study = self.study
        priors = self.priors
        if (chosen := priors.among(self.names)).any():
            if self.pooled:
                given = priors.given("given_prevalence", self.names)
            else:
                given = prevalence[np.flatnonzero(chosen)]
            log_odds = LOGIT.forward(given)
            if self._averages_clusters:
                log_odds = intercept_for(given, *over_clusters(pt.zeros(1), np.ones(1), cluster_sd))
            log_odds = replaced(self.rows @ coefficients, chosen, log_odds)
            coefficients = np.linalg.inv(self.rows) @ log_odds
        if priors.name_any(self.coefficient_names):
            coefficients = priors.coefficients(
                "given_coefficient", coefficients, study.covariates.rotation, self.coefficient_names
            )
        if study.has_covariates and self.overall in priors:
            slopes = coefficients[1:]
            offsets = study._population.basis[:, 1:] @ slopes
            average = priors.probability("mean_prevalence", [self.overall])
            rows = over_clusters(offsets, study._population.shares, cluster_sd)
            coefficients = pt.concatenate([intercept_for(average, *rows)[None], slopes])
        return coefficients

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        """Rows with the same covariates are of one kind, and share their prevalence."""
        keys = np.column_stack(self.covariates())[context]
        first, kind, _ = collapse(keys, np.ones(len(keys)))
        like = context[first]
        return super().tally(outcomes, context) | {
            "context": like,
            "inside": ~self.record.outside[like],
            "size": self.record.sizes[like],
            "kind": kind,
        }

    def log_probability(self, data: Tensors, parameters: Tensors) -> Tensor:
        log_odds = parameters["log_odds"][data["context"]]
        if self.record.pooled:
            log_odds = pooled_log_odds(log_odds.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS), data["size"])
        log_healthy = -pt.softplus(log_odds)
        by_class = pt.stack([log_healthy, log_healthy + log_odds], axis=1)
        if self.record.outside.any():  # A validation panel's states are given, not drawn.
            by_class *= data["inside"][:, None]
        return by_class[data["kind"]]

    def central_log_odds(self, parameters: Parameters) -> Array:
        return np.asarray(self.record.basis @ parameters["coefficients"])

    def draw(
        self, rng: np.random.Generator, parameters: Parameters, context: Array, shift: Array | float
    ) -> Array:
        log_odds = parameters["log_odds"][context] + shift
        p_diseased = -np.expm1(self.record.sizes[context] * log_expit(-log_odds))
        diseased = rng.random(len(context)) < p_diseased
        return np.where(self.record.outside[context], self.record.known[context], diseased)

    def start(self, number: int, rng: np.random.Generator) -> Values:
        if self.single:
            return {}
        noise = float(number > 0)
        terms = self.record.basis.shape[1]
        rarer = np.log(self.record.sizes[~self.record.outside].mean())  # Or every pool is diseased.
        if self.names:
            return {"prevalence": expit(rng.normal(-0.4, noise, terms) - rarer)}
        return {"coefficients": rng.normal(0, noise / 2, terms) - rarer * np.eye(terms)[0]}

    def values(self, coefficients: Array) -> Values:
        """The variables, at some coefficients that are first brought in from any extreme."""
        if self.single:
            return {}
        if self.names:
            return {"prevalence": expit((self.rows @ coefficients).clip(-8, 8))}
        return {"coefficients": coefficients.clip(-6, 6)}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        if self.single:
            return {}
        if self.names:
            return {"coefficients": logit(values["prevalence"]) @ np.linalg.inv(self.rows).T}
        return {"coefficients": values["coefficients"]}

    def of_one_class(self, draws: tuple[int, ...]) -> Parameters:
        return {"coefficients": np.zeros((*draws, self.record.basis.shape[1]))}

    def tune(self, model: Specification[Any]) -> None:
        model.low_rank |= self._formula_has_priors
        # Where every pool is diseased the likelihood is flat, and a chain would stay there.
        model.start_margin /= self.record.sizes.max()


def _like_members(members: Array, sizes: Array, coefficients: Tensor) -> Tensor:
    """The log odds (pattern,) at which a pool of like members is as likely to be healthy.

    A pool is healthy with chance prod (1 - p) over its `members` (pattern, member, term), so
    log(1 - p) is averaged over them.
    """
    each = pm.Data("members", members.reshape(-1, members.shape[2])) @ coefficients
    each = each.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS).reshape(members.shape[:2])
    minus_log_healthy = (pt.softplus(each) * members[..., 0]).sum(axis=1) / sizes + 1e-100
    return minus_log_healthy + pt.log(-pt.expm1(-minus_log_healthy))


part = Prevalence
