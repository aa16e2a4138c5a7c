"""What the two rater designs share: ratings with crossed subject and rater effects."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...calls import Calls
from ...errors import Notice, listing, plural
from ...limits import check_limit
from ...observations import Observations, observations
from ...quantities import Quantity
from ...reading.covariates import Covariates
from ...results.fit import extreme_scales
from ...rules.ratings import RatingTable
from ...rules.rule import Rule
from ...study import MISSING, Array, Parameters, Refusal, Study, collapse, tallied
from .kappa import Effect, model_based_kappa

EFFECTS = ("normal", "mixture")
# A mixture is (weight, separation): the lower part's share, and the SD of the parts' means.
# The limits keep each part's own SD at 0.3 or more, and neither part empty.
MIXTURE_LOWER = np.array([0.05, 0.0])
MIXTURE_UPPER = np.array([0.95, np.sqrt(1 - 0.3**2)])
NORMAL = np.array([0.5, 0.0])
FEW_RATERS = 5


def mixture_parts(mixture: Array) -> tuple[Array, Array, Array]:
    """Weights (..., 2), means (..., 2) and the common SD (...) that give mean 0, variance 1."""
    weight = mixture[..., 0]
    separation = mixture[..., 1]
    odds = np.sqrt(weight / (1 - weight))
    means = np.stack([-separation / odds, separation * odds], axis=-1)
    return np.stack([weight, 1 - weight], axis=-1), means, np.sqrt(1 - separation**2)


def _effect(mixture: Array | None) -> Effect:
    normal = Effect(np.ones(1), np.zeros(1), np.ones(()))
    return normal if mixture is None else Effect(*mixture_parts(mixture))


def rating_probabilities(parameters: Parameters, covariates: Array | None = None) -> Array:
    """P(category | class) over all subjects and raters, with shape (..., class, category).

    This is the closed form in the appendix of Xie et al. Several rows of `covariates` make a
    leading axis.
    """
    cutpoints = parameters["cutpoints"]
    if covariates is not None:
        shift = np.tensordot(covariates, parameters["coefficients"], (-1, -1))
        cutpoints = cutpoints + shift[..., None]
    sigma = parameters["sigma"]
    tau = parameters["tau"]
    b_weight, b_mean, b_sd = mixture_parts(parameters.get("subject_mixture", NORMAL))
    c_weight, c_mean, c_sd = mixture_parts(parameters.get("rater_mixture", NORMAL))
    spread = np.sqrt(1 + (sigma * b_sd[..., None]) ** 2 + (tau * c_sd[..., None]) ** 2)
    cumulative = np.zeros(cutpoints.shape)
    # The two parts of a normal effect are alike, so one can stand for both.
    b_parts, c_parts = (2 if f"{who}_mixture" in parameters else 1 for who in ("subject", "rater"))
    for b, c in product([[0], [1]][:b_parts], [[0], [1]][:c_parts]):
        shift = sigma * b_mean[..., b] + tau * c_mean[..., c]
        weight = (b_weight[..., b] * c_weight[..., c])[..., None] * 4 / (b_parts * c_parts)
        cumulative += weight * ndtr((cutpoints + shift[..., None]) / spread[..., None])
    return np.maximum(np.diff(cumulative, prepend=0, append=1), 0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Crossed(Study):
    """Ratings, as counts of distinct subjects over cells of (rater, category, covariates).

    P(category <= k | class d) = Phi(cutpoints[d, k] + sigma[d] b + tau[d] c + x coefficients[d]).

    Parameters: `prevalence`, `sigma` and `tau` (class,); `cutpoints` (class, category - 1);
    `coefficients` (class, covariate); `subject_mixture` and `rater_mixture` (2,) where used.
    """

    raters: tuple[str, ...]
    categories: tuple[str, ...]
    classes: int
    subject_effect: str
    rater_effect: str
    covariates: Covariates
    cell_rater: Array  # (cell,)
    cell_category: Array  # (cell,)
    cell_covariates: Array  # (cell, covariate): the basis without its intercept
    # Pattern s has the ratings in cells[offsets[s]:offsets[s + 1]], and counts[s] subjects.
    offsets: Array
    cells: Array
    counts: Array
    # Per pattern: how many experts called it positive, and how many saw it.
    expert_calls: Array
    # P(number of positive experts | class), shape (class, experts + 1); all 1 with no experts.
    expert_table: Array
    # One row per subject, in input order: its `pattern`, or MISSING.
    rows: pd.DataFrame

    @property
    def subjects(self) -> int:
        return int(self.counts.sum())

    @property
    def mixtures(self) -> list[str]:
        """The names of the mixture parameters in use."""
        effects = {"subject_mixture": self.subject_effect, "rater_mixture": self.rater_effect}
        return [name for name, effect in effects.items() if effect == "mixture"]

    @property
    def anchored(self) -> bool:
        """Whether experts, and not the order of mean ratings, tell the classes apart."""
        return bool(self.expert_calls[:, 1].any())

    @property
    def category_scores(self) -> Array:
        """The score of each category, by whose mean the classes are ordered."""
        return np.arange(len(self.categories), dtype=float)

    @property
    def rating_pattern(self) -> Array:
        """The pattern of each entry in `cells`."""
        return np.repeat(np.arange(len(self.counts)), np.diff(self.offsets))

    def tally(self) -> Array:
        """How many ratings each pattern has in each category."""
        counts = np.zeros((len(self.counts), len(self.categories)))
        np.add.at(counts, (self.rating_pattern, self.cell_category[self.cells]), 1)
        return counts

    def _verdict(self, calls: Array) -> Array:
        """The category of the experts' majority, from `calls` (subject, 2), or MISSING."""
        positive, seen = calls.T
        return np.where(seen, 2 * positive < seen, MISSING)

    @cached_property
    def _rating_table(self) -> RatingTable:
        return RatingTable(
            self.rating_pattern,
            self.cell_rater[self.cells],
            self.cell_category[self.cells],
            self.counts,
            self.raters,
            self.categories,
            ("the experts' call", self._verdict(self.expert_calls)),
        )

    @cached_property
    def _rule(self) -> Rule:
        """The testing rule, over the columns of `_rating_table`."""
        return self._rating_table.learnt_rule()

    def _rule_in_words(self) -> str:
        return self._rule.in_words()

    def possible_ratings(self, pattern: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The rater (subject, column) and covariates of each rating that the rule may call for."""
        rating = self._rating_table.filled(pattern, rng)
        owner = self.rating_pattern
        covariates = self.cell_covariates[self.cells]
        mean = np.zeros((len(self.counts), covariates.shape[1]))
        np.add.at(mean, owner, covariates / np.diff(self.offsets)[owner, None])
        # A borrowed rating brings what sets it apart from its subject's others, and no more.
        shift = mean[pattern, None] - mean[owner[rating]]
        return self.cell_rater[self.cells][rating], covariates[rating] + shift

    def possible_experts(self, pattern: Array, rng: np.random.Generator) -> Array:
        """How many experts see each subject, should the rule call on them."""
        seen = self.expert_calls[:, 1]
        if len(self._rating_table.part_of) not in self._rule.columns:
            return np.asarray(seen[pattern])
        weights = (self.counts + 1e-9) * (seen > 0)
        borrowed = rng.choice(seen, len(pattern), p=weights / weights.sum())
        return np.where(seen[pattern], seen[pattern], borrowed)

    def as_recorded(
        self, categories: Array, calls: Array, pattern: Array, rng: np.random.Generator
    ) -> Array:
        """A mask of the new ratings (subject, column), and last the calls, that the rule keeps."""
        complete = np.c_[categories, self._verdict(calls)]
        observed = self._rating_table.record.outcomes[pattern]
        return np.asarray(self._rule.followed(complete, observed, pattern, rng) != MISSING)

    @cached_property
    def _covariate_distribution(self) -> tuple[Array, Array]:
        """The distinct covariate rows, and the share of ratings at each."""
        ratings = np.bincount(self.cells, self.counts[self.rating_pattern])
        first, _, totals = collapse(np.c_[np.ones(len(ratings)), self.cell_covariates], ratings)
        return self.cell_covariates[first], totals / totals.sum()

    def _effect_quantities(self) -> list[Quantity]:
        scales = [
            Quantity(family, "scale", state=str(d))
            for family in ("sigma", "tau")
            for d in range(self.classes)
        ]
        parts = ("weight", "separation")
        shapes = [Quantity(family, at=part) for family in self.mixtures for part in parts]
        return [*scales, *shapes, Quantity("kappa")]

    @abstractmethod
    def _estimands_with(self, parameters: Parameters, of_effects: list[Array]) -> Array:
        """The `estimands`, among which those `of_effects` take their place."""

    def _of_effects(self, parameters: Parameters, kappa: Array) -> list[Array]:
        return [*(parameters[name] for name in ("sigma", "tau", *self.mixtures)), kappa[..., None]]

    def estimands(self, parameters: Parameters) -> Array:
        kappa = model_based_kappa(
            parameters["prevalence"],
            parameters["cutpoints"],
            parameters["sigma"],
            parameters["tau"],
            subjects=_effect(parameters.get("subject_mixture")),
            raters=_effect(parameters.get("rater_mixture")),
        )
        return self._estimands_with(parameters, self._of_effects(parameters, kappa))

    def _estimand(self, parameters: Parameters, index: int) -> Array:
        """Kappa costs more than all the others together, so it is worked out only for itself."""
        if list(self._reported.values())[index] == self._effect_quantities()[-1]:
            return super()._estimand(parameters, index)
        unused = np.zeros(parameters["prevalence"].shape[:-1])
        return self._estimands_with(parameters, self._of_effects(parameters, unused))[..., index]

    def class_order(self, parameters: Parameters) -> Array:
        """The classes sorted by mean rating, with shape (..., class)."""
        mean_rating = rating_probabilities(parameters) @ self.category_scores
        if self.anchored:
            return np.broadcast_to(np.arange(self.classes), mean_rating.shape)
        return np.argsort(mean_rating, axis=-1, kind="stable")

    def _relabelled(self, parameters: Parameters, order: Array) -> Parameters | None:
        each = np.broadcast_to(order, parameters["prevalence"].shape)
        return None if self.anchored else relabel(parameters, each)

    def _calls(self) -> Calls:
        return Calls(
            pattern=self.rating_pattern,
            rater=self.cell_rater[self.cells],
            category=self.cell_category[self.cells],
            counts=self.counts,
            raters=self.raters,
            categories=len(self.categories),
            scores=self.category_scores,
        )

    def alternatives(self) -> dict[str, Self]:
        return {
            f"{b} subjects, {c} raters": replace(
                self,
                subject_effect=b,
                rater_effect=c,
                options=self.options | {"subject_effect": b, "rater_effect": c},
            )
            for c, b in product(EFFECTS, repeat=2)
        }

    def _overview(self, study: Self) -> pd.Series:
        tally = study.tally()
        top = len(self.categories) - 1
        steps = int(min(10, top * np.diff(self.offsets).max()))
        rated = tally.sum(axis=1)
        mean = tally @ np.arange(top + 1) / rated.clip(1) / top
        scale = [f"{top * n / steps:.2g}" for n in range(steps + 1)]
        by = f"Mean rating, from {self.categories[0]} (0) to {self.categories[-1]} ({top})"
        return tallied((steps * mean).round(), study.counts * (rated > 0), scale, by, "Subjects")

    def _limiting_factor(self) -> str | None:
        return f"the {len(self.raters):,} raters"

    def _observations(self) -> Observations:
        cells = zip(self.cell_rater, self.cell_category, strict=True)
        labels = [f"{self.raters[rater]}={self.categories[k]}" for rater, k in cells]
        everyone = np.arange(len(self.counts))
        outcome = np.r_[self.cells, len(labels) + everyone]
        labels += [f"{positive} of {seen} experts" for positive, seen in self.expert_calls]
        pattern = np.r_[self.rating_pattern, everyone]
        return observations(self.raters, labels, pattern, outcome, self.counts)

    def _unidentified(self) -> Refusal | None:
        most = int(np.diff(self.offsets).max())
        if self.subjects < 2 * self.classes:
            return Refusal(
                f"Too few subjects ({self.subjects}) to estimate {plural(self.classes, 'class')}."
            )
        if most < 2 or (most < 3 and self.classes > 1 and not self.anchored):
            return Refusal(
                f"Not identified: no subject has more than {plural(most, 'rating')}. Subject "
                "effects need two ratings of a subject, and latent classes need three."
            )
        return None

    def _reversed_raters(self) -> list[Notice]:
        """The model has no term for a rater who runs against the others, so look for one."""
        pattern = self.rating_pattern
        score = self.category_scores[self.cell_category[self.cells]]
        others = np.diff(self.offsets)[pattern] - 1
        rest = (np.bincount(pattern, score)[pattern] - score) / others.clip(1)
        rater = self.cell_rater[self.cells]
        weight = self.counts[pattern] * (others > 0)
        size = np.bincount(rater, weight).clip(1)

        def mean(values: Array) -> Array:
            return np.asarray(np.bincount(rater, weight * values) / size)

        score = score - mean(score)[rater]
        rest = rest - mean(rest)[rater]
        correlation = mean(score * rest) / np.sqrt(mean(score**2) * mean(rest**2) + 1e-12)
        against = np.array(self.raters)[correlation * np.sqrt(size) < -2.5]
        message = f"The ratings of {listing(against)} correlate negatively with the other raters'."
        remedy = "Check whether these ratings are coded the wrong way round."
        return [Notice("worse-than-chance", message, remedy)] if len(against) else []

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        notices = self._reversed_raters()
        if len(self.raters) < FEW_RATERS:
            message = (
                f"{len(self.raters)} raters are too few to estimate the variation between raters. "
                "The estimates for a population of raters are less certain than their intervals "
                "suggest."
            )
            notices.append(Notice("few-raters", message))
        return notices + extreme_scales(self, estimates)

    def by_behaviour(self) -> tuple[Self, Array]:
        """The study with its raters in an order that ignores their names, and each one's place."""
        pattern = self.rating_pattern
        rater = self.cell_rater[self.cells]
        category = self.cell_category[self.cells]
        sizes = np.diff(self.offsets)
        # Each rating counts by an irregular function of itself and of its subject's other ratings.
        context = np.sqrt(self.tally() + 2) @ np.sqrt(np.arange(len(self.categories)) + np.pi)
        mark = np.sin((1 + category) * (context + self.expert_calls @ [math.e, 1])[pattern])
        order = np.argsort(np.bincount(rater, self.counts[pattern] * mark).round(9), kind="stable")
        position = np.argsort(order)
        subject = np.repeat(np.arange(len(sizes)), sizes)
        arrays, moved = arrange(
            subject, position[rater], category, self.cell_covariates[self.cells], self.expert_calls
        )
        changes: dict[str, Any] = arrays | {"counts": np.bincount(moved, self.counts)}
        rows = self.rows.assign(pattern=np.r_[moved, MISSING][self.rows["pattern"]])
        return replace(
            self, raters=tuple(self.raters[j] for j in order), rows=rows, **changes
        ), position

    def by_subject(self, class_probability: Array) -> pd.DataFrame:
        """Each pattern's class probabilities, spread over the subjects."""
        pattern = self.rows["pattern"].to_numpy()
        values = np.where(pattern[:, None] == MISSING, np.nan, class_probability[pattern])
        columns = {f"p_class[{d}]": values[:, d] for d in range(self.classes)}
        return self.rows.drop(columns="pattern").assign(**columns)


def relabel(parameters: Parameters, order: Array) -> Parameters:
    """Put the class-specific parameters in the given order."""
    ordered = dict(parameters)
    for name in ("prevalence", "sigma", "tau"):
        ordered[name] = np.take_along_axis(parameters[name], order, axis=-1)
    for name in ("cutpoints", "coefficients"):
        ordered[name] = np.take_along_axis(parameters[name], order[..., None], axis=-2)
    return ordered


def arrange(
    subject: Array, rater: Array, category: Array, covariates: Array, expert_calls: Array
) -> tuple[dict[str, Array], Array]:
    """Turn ratings into the arrays of `Crossed`, and give each subject's pattern.

    `expert_calls` has a row per subject. Equal subjects are merged, in an order that does not
    depend on the input's.
    """
    first, cell, _ = collapse(np.c_[rater, category, covariates.round(12)], np.ones(len(rater)))
    sizes = np.bincount(subject, minlength=len(expert_calls))
    check_limit("ratings of one subject", int(sizes.max()))
    order = np.lexsort((cell, subject))
    padded = np.full((len(sizes), sizes.max()), MISSING, dtype=np.int32)
    padded[np.arange(sizes.max()) < sizes[:, None]] = cell[order]
    used = (sizes > 0) | (expert_calls[:, 1] > 0)
    kept, group, counts = collapse(np.c_[padded, expert_calls][used], np.ones(used.sum()))
    kept = np.flatnonzero(used)[kept]
    pattern = np.full(len(sizes), MISSING)
    pattern[used] = group
    arrays = {
        "cell_rater": rater[first].astype(np.int64),
        "cell_category": category[first].astype(np.int64),
        "cell_covariates": np.ascontiguousarray(covariates[first]),
        "offsets": np.r_[0, np.cumsum(sizes[kept])],
        "cells": padded[kept][padded[kept] != MISSING].astype(np.int64),
        "counts": counts,
        "expert_calls": expert_calls[kept],
    }
    return arrays, pattern
