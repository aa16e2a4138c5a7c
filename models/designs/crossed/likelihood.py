"""Ratings with each subject's class and effect summed out, given the rater effects."""

import math
from functools import cached_property
from itertools import product

import numpy as np
import pytensor.tensor as pt

from ....studies.designs.crossed.study import NORMAL, Crossed, mixture_parts
from ....studies.study import MISSING, Array, collapse, input_order
from ...grids import subject_grid
from ...inference.likelihood import Likelihood
from ...tensors import Tensor
from .quadrature import given_class


def mixture_parts_of(shape: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The weights, means and SD of a two-part normal mixture with mean 0 and variance 1."""
    weights = pt.stack([shape[0], 1 - shape[0]])
    means = shape[1] * pt.sqrt(weights[::-1] / weights) * np.array([-1, 1])
    return weights, means, pt.sqrt(1 - shape[1] ** 2)


class CrossedRatings(Likelihood):
    """A row holds a subject's categories by rater, and then any count of positive experts.

    A context is a rater with one value of the covariates. `shift` is (context, class).
    """

    name = "ratings"
    dims = ("subject", "rating")

    def __init__(self, study: Crossed, resolution: float) -> None:
        self.study = study
        self.resolution = resolution
        self.counts = study.counts
        self.classes = study.classes
        sizes = np.diff(study.offsets)
        rating = np.arange(len(study.cells))
        filled = np.arange(sizes.max()) < sizes[:, None]
        rater = study.cell_rater[study.cells]
        covariates = study.cell_covariates[study.cells]
        placed = filled
        if study._rule:  # A prediction may fill a slot that is empty here, so each needs a context.
            filled = study._rating_table.rating != MISSING
            rating = study._rating_table.rating[filled]
            placed = np.ones_like(filled)
            raters, values = study.possible_ratings(np.arange(len(sizes)), np.random.default_rng(0))
            raters[filled] = rater[rating]
            values[filled] = covariates[rating]
            rater = raters[placed]
            covariates = values[placed]
        kept, context, _ = collapse(np.c_[rater, covariates.round(12)], np.ones(len(rater)))
        self.rater = rater[kept]
        self.covariates = covariates[kept]
        self.context = np.zeros(filled.shape, int)
        self.context[placed] = context
        self.outcomes = np.full(filled.shape, MISSING, np.int8)
        self.outcomes[filled] = study.cell_category[study.cells[rating]]
        if study.anchored:
            positive, seen = study.expert_calls.T
            self.outcomes = np.c_[self.outcomes, np.where(seen, positive, MISSING).astype(np.int8)]

    @cached_property
    def units(self) -> Array:
        return input_order(self.study.rows, self.counts)

    def _experts(self, seen: int) -> Array:
        """P(positive calls | class) among `seen` experts, summed over the calls of the absent."""
        table = self.study.expert_table
        experts = table.shape[1] - 1
        ways = np.zeros((experts + 1, experts + 1))
        for positive, more in product(range(seen + 1), range(experts - seen + 1)):
            chosen = math.comb(seen, positive) * math.comb(experts - seen, more)
            ways[positive + more, positive] = chosen / math.comb(experts, positive + more)
        return np.asarray(table @ ways)

    @cached_property
    def _seen(self) -> Array:
        """How many experts saw each unit, or would if the rule called on them."""
        return self.study.possible_experts(np.arange(len(self.counts)), np.random.default_rng(0))

    @cached_property
    def _calls(self) -> Array:
        """P(positive calls | class) for each unit, with shape (unit, class, calls)."""
        seen, position = np.unique(self._seen, return_inverse=True)
        return np.array([self._experts(number) for number in seen.tolist()])[position]

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        study = self.study
        ratings = outcomes[:, : self.context.shape[1]]
        given = ratings != MISSING
        mixed = study.subject_effect == "mixture"
        calls = outcomes[:, -1].clip(0) * study.anchored
        referred = (outcomes[:, -1:] != MISSING) & study.anchored
        return {
            "unit": unit,
            "row": np.nonzero(given)[0],
            "cells": (self.context[unit] * len(study.categories) + ratings)[given],
            "node": subject_grid(self.resolution, ratings.shape[1], mixed),
            "log_experts": np.log(self._calls[unit, :, calls] + 1e-200) * referred,
        }

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        node = data["node"]
        density = pt.exp(-(node**2) / 2)
        if "subject_mixture" in parameters:
            weights, means, sd = mixture_parts_of(parameters["subject_mixture"])
            density = (weights * pt.exp(-(((node[:, None] - means) / sd) ** 2) / 2)).sum(axis=1)
        edge = parameters["cutpoints"].T + parameters["shift"][:, None]
        weight = density / density.sum() + 1e-60
        by_class = given_class(
            edge, parameters["sigma"], weight, node, data["row"], data["cells"], data["unit"]
        )
        return by_class + data["log_experts"] + pt.log(parameters["prevalence"])

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        units = self.units
        state = rng.choice(self.classes, len(units), p=parameters["prevalence"])
        weights, means, sd = mixture_parts(parameters.get("subject_mixture", NORMAL))
        effect = parameters["sigma"][state] * rng.normal(
            rng.choice(means, len(units), p=weights), sd
        )
        shift = parameters["shift"][self.context[units], state[:, None]] + effect[:, None]
        drawn = (rng.normal(-shift)[..., None] > parameters["cutpoints"][state, None]).sum(axis=-1)
        positive = np.zeros(len(units), dtype=int)
        if self.study.anchored:
            reached = self._calls[units, state].cumsum(axis=1)[:, :-1]
            positive = (rng.random((len(units), 1)) > reached).sum(axis=1)
        kept = self.outcomes[units] != MISSING
        if self.study._rule:
            calls = np.c_[positive, self._seen[units]]
            kept = self.study.as_recorded(drawn, calls, units, rng)[:, : kept.shape[1]]
        return np.where(kept, np.c_[drawn, positive][:, : kept.shape[1]], MISSING)
