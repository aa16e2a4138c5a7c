"""The shares of any number of classes.

    P(class) = softmax(log(share) + covariates slopes)
    share ~ uniform Dirichlet,  slopes ~ Normal(0, 1.5), or else the groups are pooled

A prior that is given is on the quantity that is reported, and adjusts these.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.study import MISSING, Array, Parameters
from ..averages import intercept_for, intercepts_for, over_clusters
from ..inference.integration import log_sum_exp
from ..inference.specification import Values
from ..priors.pooling import contrasts, pooled_coefficients, softmax
from ..priors.pooling_text import SLOPE_SD
from ..priors.variables import adjustable, labelled, numbered, replaced
from ..tensors import Tensor
from .classes import Classes
from .part import Outcomes, Request, Tensors, dimension
from .shares_text import SharesText


class Shares(SharesText, Classes):
    """The study's `basis` has the distinct rows of covariates, and `group` each pattern's row."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.supports = {"share": "simplex"}

    def variables(self, earlier: Tensors) -> Tensors:
        study = self.study
        priors = self.priors
        dimension("class", study.class_names)
        if self.count == 1:
            return {"log_share": pt.zeros((1, 1))}
        if self.has_covariates:
            dimension("basis", study.covariates.terms[1:])
        # Pooled variables cannot be relabelled, so `share` must not then be a free one.
        adjusted = priors.pooled or self._coefficients_have_priors
        adjusted |= priors.name_any_row([self.overall, *self.groups])
        logit = self._pooled() if self.pooled else self._uniform(adjusted)
        if adjusted:
            logit = self._adjusted(logit, earlier.get("cluster_sd"))
            pm.Deterministic("share", softmax(logit[0] - logit[0].max()), dims="class")
            if self.has_covariates:
                pm.Deterministic("slopes", logit[1:], dims=("basis", "class"))
        parameters = {"central_logit": logit[0]} if self.in_cluster_classes else {}
        if self.has_covariates:
            logit = pm.Data("covariates", np.array(study.basis)) @ logit
        parameters["log_share"] = logit - log_sum_exp(logit, axis=1)[:, None]
        if study.has_cluster_sd:
            parameters["log_odds"] = (logit[:, 1] - logit[:, 0])[study.group]
        return parameters

    def _uniform(self, adjusted: bool) -> Tensor:
        """The coefficients (basis, class) of the shares' logits."""
        dirichlet = partial(pm.Dirichlet, a=np.ones(self.count), dims="class")
        intercepts = pt.log(adjustable("share", adjusted, dirichlet))[None]
        if not self.has_covariates:
            return intercepts
        normal = partial(pm.Normal, mu=0, sigma=SLOPE_SD, dims=("basis", "class"))
        return pt.concatenate([intercepts, adjustable("slopes", adjusted, normal)])

    def _pooled(self) -> Tensor:
        """The same, with the log odds of any two classes pooled as those of disease would be."""
        study = self.study
        information = np.bincount(study.group, study.counts, len(study.basis)) / self.count**3
        dims = (labelled("contrast", numbered(self.count - 1)),)
        coefficients = pooled_coefficients(study.covariates, study.basis, information, dims)
        return coefficients.T @ (contrasts(self.count) / np.sqrt(2))

    def _adjusted(self, logit: Tensor, cluster_sd: Tensor) -> Tensor:
        """The coefficients, moved so that each quantity that was given a prior follows it."""
        study = self.study
        priors = self.priors
        covariates = study.covariates
        if priors.name_any_row(self.groups):
            shares = softmax(covariates.group_basis @ logit)
            shares = priors.rows("given_group_share", shares, self.groups)
            by_group = pt.log(shares)
            if cluster_sd is not None:
                chosen = np.array([priors.name_any_row([group]) for group in self.groups])
                given = shares[np.flatnonzero(chosen), 1]
                log_odds = intercept_for(given, *over_clusters(pt.zeros(1), np.ones(1), cluster_sd))
                by_group = replaced(by_group, chosen, log_odds[:, None] * np.array([0.0, 1.0]))
            logit = np.linalg.inv(covariates.group_basis) @ by_group
        if self._coefficients_have_priors:
            against_first = [
                priors.coefficients(
                    f"given_coefficient_{d}", logit[:, d] - logit[:, 0], covariates.rotation, names
                )
                for d, names in enumerate(self.coefficient_names, 1)
            ]
            logit = pt.stack([0 * logit[:, 0], *against_first], axis=1)
        if not priors.name_any_row([self.overall]):
            return logit
        shares = priors.rows("given_share", softmax(logit[:1]), [self.overall])[0]
        offsets = study.basis[:, 1:] @ logit[1:] if self.has_covariates else pt.zeros((1, 2))
        if cluster_sd is not None:
            rows = over_clusters(offsets[:, 1] - offsets[:, 0], study.group_shares, cluster_sd)
            centre = intercept_for(shares[1], *rows) * np.array([0.0, 1.0])
        elif self.has_covariates:
            centre = intercepts_for(shares, offsets, study.group_shares)
        else:
            centre = pt.log(shares)
        return pt.concatenate([centre[None], logit[1:]])

    def covariates(self) -> list[Array]:
        return [self.study.group, self.record.known]

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        group = self.study.group[context] * (self.count > 1)
        return super().tally(outcomes, context) | {"group": group}

    def log_probability(self, data: Tensors, parameters: Tensors) -> Tensor:
        return parameters["log_share"][data["group"]]

    def central_log_odds(self, parameters: Parameters) -> Array:
        return np.asarray(self.record.basis @ (parameters["logit"][1] - parameters["logit"][0]))

    def draw(
        self, rng: np.random.Generator, parameters: Parameters, context: Array, shift: Array | float
    ) -> Array:
        """The class with the largest logit, once Gumbel noise is added, follows the softmax."""
        logit = parameters["log_share"][self.study.group[context] * (self.count > 1)]
        # A normal effect moves the last class alone.
        logit += shift if np.ndim(shift) == 2 else np.outer(shift, np.eye(self.count)[-1])
        state = (logit + rng.gumbel(size=logit.shape)).argmax(axis=1)
        known = self.record.known[context]
        return np.where(known == MISSING, state, known)

    def start(self, number: int, rng: np.random.Generator) -> Values:
        if self.count == 1:
            return {}
        values = {"share": np.full(self.count, 1 / self.count)}
        if self.has_covariates:
            values["slopes"] = np.zeros((self.study.basis.shape[1] - 1, self.count))
        return values

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        if self.count == 1:
            return {}
        logit = np.log(values["share"])[..., None]
        if self.has_covariates:
            logit = np.concatenate([logit, np.swapaxes(values["slopes"], -1, -2)], axis=-1)
        return {"logit": logit}

    def of_one_class(self, draws: tuple[int, ...]) -> Parameters:
        return {"logit": np.zeros((*draws, 1, self.study.basis.shape[1]))}


part = Shares
