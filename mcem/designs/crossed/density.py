"""The compiled twin of `algorithm.log_joint`, with its derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....studies.designs.crossed.study import NORMAL, mixture_parts
from ....studies.study import Array
from ...engine.quadrature import normal_nodes
from ...papers.xie_2013 import log_g
from . import kernels
from .model import Model

DIFFERENCE_STEP = 1e-4


class Derivatives(NamedTuple):
    """By draw: the log density, and its gradient and Hessian in (theta, rater effects)."""

    value: Array
    score: Array
    hessian: Array


class Density:
    """The joint density of the ratings and any rater effects, at one theta.

    A `rough` one has half the nodes.
    """

    def __init__(self, model: Model, theta: Array, rough: bool = False) -> None:
        parameters = model.unpack(theta)
        self.model = model
        self.rough = rough
        self.rater_mixture = parameters.get("rater_mixture", NORMAL)
        self.prevalence = parameters["prevalence"]

        # Each class has nodes for the subject effect that suit its own sigma.
        mixture = parameters.get("subject_mixture")
        _, means, sd = mixture_parts(NORMAL if mixture is None else mixture)
        span = float(np.abs(means).max() + (4.0 if rough else 5.5) * sd)
        coarser = 1.35 if rough else 1.0
        grids = [
            normal_nodes(sigma, model.most_ratings, part_sd=float(sd), span=span, coarser=coarser)
            for sigma in parameters["sigma"]
        ]
        effect = np.concatenate([nodes for nodes, _ in grids])
        log_weight = np.concatenate([log_weights for _, log_weights in grids])
        sizes = [len(nodes) for nodes, _ in grids]
        state = np.repeat(np.arange(len(sizes)), sizes)
        weight_slopes = (np.eye(len(sizes)) - self.prevalence)[state, 1:]
        if mixture is not None:
            log_weight += log_g(effect, mixture) - log_g(effect, NORMAL)
            by_mixture, self.mixture_hessians = differences(
                lambda offsets: log_g(effect, (mixture + offsets)[:, None]), 2
            )
            weight_slopes = np.c_[weight_slopes, by_mixture]
        names = ("cutpoints", "sigma", "tau", "coefficients")
        self.nodes = kernels.Nodes(
            blocks=np.ascontiguousarray(np.column_stack([parameters[name] for name in names])),
            first=np.cumsum([0, *sizes]),
            value=effect,
            weight=self.prevalence[state] * np.exp(np.maximum(log_weight, -100)),
            weight_slopes=np.ascontiguousarray(weight_slopes),
        )

    def of_ratings(self, effects: Array, scores: int = 0, hessians: int = 0) -> tuple[Array, ...]:
        """The results of `kernels.evaluate`, which leave out the rater effects' own density."""
        effects = np.ascontiguousarray(effects)
        return self.model.evaluate(self.model.data, self.nodes, effects, scores, hessians)

    def value(self, effects: Array) -> Array:
        """The log density (draw,) of `effects` (draw, rater)."""
        of_effects = log_g(effects, self.rater_mixture).sum(axis=1)
        return np.asarray(self.of_ratings(effects)[0] + of_effects)

    def derivatives(self, effects: Array, hessians: int) -> Derivatives:
        """Every draw's score, and the Hessians of the first few."""
        model = self.model
        value, at_node, score, hessian = self.of_ratings(effects, len(effects), hessians)
        score = score @ model.chain
        hessian = model.chain.T @ hessian @ model.chain

        # The kernel leaves out the curvature of the nodes' log weights.
        shares = self.prevalence[1:]
        multinomial = np.diag(shares) - np.outer(shares, shares)
        hessian[:, model.logits, model.logits] -= model.study.subjects * multinomial
        if shape := model.mixtures.get("subject_mixture"):
            hessian[:, shape, shape] += np.tensordot(at_node[:hessians], self.mixture_hessians, 1)

        raters = np.arange(model.size, model.size + model.raters)
        if shape := model.mixtures.get("rater_mixture"):

            def moved(offsets: Array) -> Array:
                mixture = self.rater_mixture + offsets[:, :2]
                return log_g(effects + offsets[:, 2:, None], mixture[:, None, None])

            slopes, curvatures = differences(moved, 3)  # In the shape, and then in the effect.
            curvatures = curvatures[:hessians]
            score[:, shape] += slopes[..., :2].sum(axis=1)
            score[:, raters] += slopes[..., 2]
            hessian[:, shape, shape] += curvatures[..., :2, :2].sum(axis=1)
            hessian[:, model.size :, shape] += curvatures[..., 2, :2]
            hessian[:, shape, model.size :] += curvatures[..., 2, :2].transpose(0, 2, 1)
            hessian[:, raters, raters] += curvatures[..., 2, 2]
        else:
            score[:, raters] -= effects
            hessian[:, raters, raters] -= 1
        return Derivatives(value + log_g(effects, self.rater_mixture).sum(axis=1), score, hessian)


def differences(function: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """The gradient (..., size) and Hessian at 0 of a function of offsets (offset, size)."""
    single = DIFFERENCE_STEP * np.eye(size)
    double = (single[:, None] + single).reshape(-1, size)
    offsets = np.vstack([np.zeros(size), single, -single, double, -double])
    values = np.moveaxis(function(offsets), 0, -1)
    centre, up, down, far_up, far_down = np.split(values, np.cumsum([1, size, size, size**2]), -1)
    along_one = up + down - 2 * centre
    along_two = (far_up + far_down - 2 * centre).reshape(*centre.shape[:-1], size, size)
    hessian = along_two - along_one[..., None] - along_one[..., None, :]
    return (up - down) / (2 * DIFFERENCE_STEP), hessian / (2 * DIFFERENCE_STEP**2)
