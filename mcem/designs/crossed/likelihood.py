"""The joint density of the ratings and the rater effects, as a function of the vector theta.

theta holds, for each class, the first cutpoint, the steps to the others, sigma, tau and the
coefficients; then the log odds of each class against the first; then any mixtures.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ....studies.designs.crossed.study import (
    MIXTURE_LOWER,
    MIXTURE_UPPER,
    NORMAL,
    Crossed,
    mixture_parts,
)
from ....studies.study import MAX_SCALE, Array, Parameters
from ...engine.newton import Box
from ...engine.quadrature import LEAST_SCALE, subject_nodes
from . import kernels

DIFFERENCE_STEP = 1e-4


class Derivatives(NamedTuple):
    """By draw: the log density, and its gradient and Hessian in (theta, rater effects)."""

    value: Array
    score: Array
    hessian: Array


def mixture_log_density(x: Array, mixture: Array) -> Array:
    """The log density of a standardised two-part mixture; `mixture` broadcasts against `x`."""
    weights, means, sd = mixture_parts(mixture)
    parts = np.log(weights) - ((x[..., None] - means) / sd[..., None]) ** 2 / 2
    return np.asarray(np.logaddexp(parts[..., 0], parts[..., 1]) - np.log(sd * np.sqrt(2 * np.pi)))


def _differences(function: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """The gradient (..., size) and Hessian at 0 of a function of offsets (offset, size)."""
    steps = DIFFERENCE_STEP * np.eye(size)
    sums = (steps[:, None] + steps).reshape(-1, size)
    values = np.moveaxis(function(np.vstack([np.zeros(size), steps, -steps, sums, -sums])), 0, -1)
    centre, up, down, far_up, far_down = np.split(values, np.cumsum([1, size, size, size**2]), -1)
    bend = up + down - 2 * centre
    far = (far_up + far_down - 2 * centre).reshape(*centre.shape[:-1], size, size)
    hessian = (far - bend[..., None] - bend[..., None, :]) / (2 * DIFFERENCE_STEP**2)
    return (up - down) / (2 * DIFFERENCE_STEP), hessian


class Likelihood:
    """One study's data, and the layout of its theta."""

    def __init__(self, study: Crossed) -> None:
        self.study, self.raters = study, len(study.raters)
        arrays = [study.cell_rater, study.cell_category, study.cell_covariates, study.offsets]
        arrays += [study.cells, study.counts, _expert_likelihood(study)]
        self.data = kernels.Ratings(*(np.array(array, order="C") for array in arrays))
        self.most_ratings = int(np.diff(study.offsets).max())
        classes, cuts = study.classes, len(study.categories) - 1
        self.cuts, self.width = cuts, cuts + 2 + study.cell_covariates.shape[1]
        self.logits = slice(classes * self.width, classes * self.width + classes - 1)
        self.mixtures = {
            name: slice(self.logits.stop + 2 * n, self.logits.stop + 2 * n + 2)
            for n, name in enumerate(study.mixtures)
        }
        # Each parameter's lower bound, upper bound and longest step.
        block: list[tuple[float, float, float]] = [(-40, 40, 0.7), *[(1e-6, 60, 0.7)] * (cuts - 1)]
        block += [(LEAST_SCALE, MAX_SCALE, 0.25)] * 2 + [(-40, 40, 0.5)] * (self.width - cuts - 2)
        shape = list(zip(MIXTURE_LOWER, MIXTURE_UPPER, (0.05, 0.05), strict=True))
        limits = block * classes + [(-15.0, 15.0, 0.7)] * (classes - 1) + shape * len(self.mixtures)
        self.box = Box(*np.array(limits, dtype=float).T.copy())
        self.size = len(limits)
        self.scales = np.zeros(self.size, dtype=bool)
        self.scales[: self.logits.start].reshape(classes, -1)[:, cuts : cuts + 2] = True

        # From the kernel's derivatives to ours: cutpoints are sums of steps.
        own = np.ones(self.size + self.raters, dtype=bool)
        own[self.mixtures.get("rater_mixture", slice(0))] = False
        self.chain = np.eye(len(own))[own]
        for first in range(0, self.logits.start, self.width):
            self.chain[first : first + cuts, first : first + cuts] = np.tri(cuts)

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from vectors along the last axis."""
        batch = theta.shape[:-1]
        blocks = theta[..., : self.logits.start].reshape(*batch, self.study.classes, self.width)
        odds = np.exp(np.concatenate([np.zeros((*batch, 1)), theta[..., self.logits]], axis=-1))
        return {
            "prevalence": odds / odds.sum(axis=-1, keepdims=True),
            "cutpoints": blocks[..., : self.cuts].cumsum(axis=-1),
            "sigma": blocks[..., self.cuts],
            "tau": blocks[..., self.cuts + 1],
            "coefficients": blocks[..., self.cuts + 2 :],
        } | {name: theta[..., place] for name, place in self.mixtures.items()}

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`, held inside the box."""
        steps = np.diff(parameters["cutpoints"], prepend=0)
        blocks = np.c_[steps, parameters["sigma"], parameters["tau"], parameters["coefficients"]]
        logits = np.log(parameters["prevalence"][1:] / parameters["prevalence"][0])
        theta = np.concatenate([blocks.ravel(), logits, *(parameters[n] for n in self.mixtures)])
        return theta.clip(self.box.lower, self.box.upper)


class Density:
    """The joint density at one theta, for any rater effects. A `rough` one has half the nodes."""

    def __init__(self, likelihood: Likelihood, theta: Array, rough: bool = False) -> None:
        self.likelihood, parameters = likelihood, likelihood.unpack(theta)
        self.rater_mixture = parameters.get("rater_mixture", NORMAL)
        self.prevalence, mixture = parameters["prevalence"], parameters.get("subject_mixture")
        _, means, sd = mixture_parts(NORMAL if mixture is None else mixture)
        span = float(np.abs(means).max() + (4.0 if rough else 5.5) * sd)
        self.rough, coarser = rough, 1.35 if rough else 1.0
        grids = [
            subject_nodes(
                sigma, likelihood.most_ratings, part_sd=float(sd), span=span, coarser=coarser
            )
            for sigma in parameters["sigma"]
        ]
        value, log_weight = (np.concatenate(parts) for parts in zip(*grids, strict=True))
        sizes = [len(nodes) for nodes, _ in grids]
        state = np.repeat(np.arange(len(sizes)), sizes)
        slopes = (np.eye(len(sizes)) - self.prevalence)[state, 1:]
        if mixture is not None:
            log_weight += mixture_log_density(value, mixture) - mixture_log_density(value, NORMAL)
            by_mixture, self.mixture_bends = _differences(
                lambda offsets: mixture_log_density(value, (mixture + offsets)[:, None]), 2
            )
            slopes = np.c_[slopes, by_mixture]
        names = ("cutpoints", "sigma", "tau", "coefficients")
        self.nodes = kernels.Nodes(
            np.ascontiguousarray(np.column_stack([parameters[name] for name in names])),
            np.cumsum([0, *sizes]),
            value,
            self.prevalence[state] * np.exp(np.maximum(log_weight, -100)),
            np.ascontiguousarray(slopes),
        )

    def of_ratings(self, effects: Array, scored: int = 0, curved: int = 0) -> tuple[Array, ...]:
        """The kernel's results, which leave out the rater effects' own density."""
        effects = np.ascontiguousarray(effects)
        return kernels.evaluate(self.likelihood.data, self.nodes, effects, scored, curved)

    def value(self, effects: Array) -> Array:
        """The log density of each draw."""
        prior = mixture_log_density(effects, self.rater_mixture).sum(axis=1)
        return np.asarray(self.of_ratings(effects)[0] + prior)

    def derivatives(self, effects: Array, curved: int) -> Derivatives:
        """Every draw's score, and the Hessian of the first `curved`."""
        model = self.likelihood
        value, at_node, score, hessian = self.of_ratings(effects, len(effects), curved)
        score, hessian = score @ model.chain, model.chain.T @ hessian @ model.chain
        shares = self.prevalence[1:]
        spread = np.diag(shares) - np.outer(shares, shares)
        hessian[:, model.logits, model.logits] -= model.study.subjects * spread
        if place := model.mixtures.get("subject_mixture"):
            hessian[:, place, place] += np.tensordot(at_node[:curved], self.mixture_bends, 1)

        raters = np.arange(model.size, model.size + model.raters)
        if place := model.mixtures.get("rater_mixture"):
            slopes, bends = _differences(
                lambda offsets: mixture_log_density(
                    effects + offsets[:, 2:, None],
                    (self.rater_mixture + offsets[:, :2])[:, None, None],
                ),
                3,
            )
            score[:, place] += slopes[..., :2].sum(axis=1)
            score[:, raters] += slopes[..., 2]
            hessian[:, place, place] += bends[:curved, :, :2, :2].sum(axis=1)
            hessian[:, model.size :, place] += bends[:curved, :, 2, :2]
            hessian[:, place, model.size :] += bends[:curved, :, 2, :2].transpose(0, 2, 1)
            hessian[:, raters, raters] += bends[:curved, :, 2, 2]
        else:
            score[:, raters] -= effects
            hessian[:, raters, raters] -= 1
        prior = mixture_log_density(effects, self.rater_mixture).sum(axis=1)
        return Derivatives(value + prior, score, hessian)


def _expert_likelihood(study: Crossed) -> Array:
    """P(calls | class). Experts are exchangeable, so absent calls sum out hypergeometrically."""
    experts = study.expert_table.shape[1] - 1
    positive, seen = study.expert_calls.T[..., None]
    total = np.arange(experts + 1)
    share = comb(total, positive) * comb(experts - total, seen - positive) / comb(experts, seen)
    return np.asarray(share @ study.expert_table.T)
