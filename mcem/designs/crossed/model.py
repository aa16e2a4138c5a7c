"""A rater study's data, and the layout of its theta.

theta holds a block for each class: the first cutpoint, the steps to the others, sigma, tau and the
coefficients. Then come the log odds of each class against the first, and any mixtures.
"""

import numpy as np

from ....studies.designs.crossed.study import MIXTURE_LOWER, MIXTURE_UPPER, Crossed, relabel
from ....studies.quantities import MAX_SCALE
from ....studies.study import Array, Parameters
from ...engine.bounds import as_bounds
from ...engine.quadrature import LEAST_SCALE
from ...papers.zhang_2012 import p_expert_calls
from . import kernels, plain

LEAST_WIDTH = 1e-6


class Model:
    """One study's arrays, and where each parameter lies in theta.

    Attributes
    ----------
    cuts, width
        How many cutpoints a class has, and how long its block is.
    logits, mixtures
        Slices of theta.
    scales : (parameter,)
        A mask of every sigma and tau.
    chain : (kernel's variable, parameter + rater)
        The Jacobian of the kernel's variables, whose cutpoints are sums of steps.
    """

    def __init__(self, study: Crossed, compiled: bool = True) -> None:
        self.study = study
        self.evaluate = kernels.evaluate if compiled else plain.evaluate
        self.raters = len(study.raters)
        arrays = [study.cell_rater, study.cell_category, study.cell_covariates, study.offsets]
        arrays += [study.cells, study.counts, p_expert_calls(study)]
        self.data = kernels.Ratings(*(np.array(array, order="C") for array in arrays))
        self.most_ratings = int(np.diff(study.offsets).max())
        self.cuts = len(study.categories) - 1

        # Each parameter's lower bound, upper bound and longest step.
        block = [(-40.0, 40.0, 0.7)] + [(LEAST_WIDTH, 60.0, 0.7)] * (self.cuts - 1)
        block += [(LEAST_SCALE, MAX_SCALE, 0.25)] * 2
        block += [(-40.0, 40.0, 0.5)] * study.cell_covariates.shape[1]
        self.width = len(block)
        rows = block * study.classes
        self.logits = slice(len(rows), len(rows) + study.classes - 1)
        rows += [(-15.0, 15.0, 0.7)] * (study.classes - 1)
        self.mixtures = {}
        for name in study.mixtures:
            self.mixtures[name] = slice(len(rows), len(rows) + 2)
            rows += zip(MIXTURE_LOWER, MIXTURE_UPPER, (0.05, 0.05), strict=True)
        self.bounds = as_bounds(rows)
        self.size = len(rows)
        self.scales = self.bounds.lower == LEAST_SCALE

        in_kernel = np.ones(self.size + self.raters, dtype=bool)
        in_kernel[self.mixtures.get("rater_mixture", slice(0))] = False
        self.chain = np.eye(len(in_kernel))[in_kernel]
        for first in range(0, self.logits.start, self.width):
            cutpoints = slice(first, first + self.cuts)
            self.chain[cutpoints, cutpoints] = np.tri(self.cuts)

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from theta (..., parameter)."""
        batch = theta.shape[:-1]
        blocks = theta[..., : self.logits.start].reshape(*batch, self.study.classes, self.width)
        odds = np.exp(np.concatenate([np.zeros((*batch, 1)), theta[..., self.logits]], axis=-1))
        return {
            "prevalence": odds / odds.sum(axis=-1, keepdims=True),
            "cutpoints": blocks[..., : self.cuts].cumsum(axis=-1),
            "sigma": blocks[..., self.cuts],
            "tau": blocks[..., self.cuts + 1],
            "coefficients": blocks[..., self.cuts + 2 :],
        } | {name: theta[..., block] for name, block in self.mixtures.items()}

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`, held within the bounds."""
        steps = np.diff(parameters["cutpoints"], prepend=0)
        blocks = np.c_[steps, parameters["sigma"], parameters["tau"], parameters["coefficients"]]
        logits = np.log(parameters["prevalence"][1:] / parameters["prevalence"][0])
        mixtures = [parameters[name] for name in self.mixtures]
        return self.bounds.project(np.concatenate([blocks.ravel(), logits, *mixtures]))

    def oriented(self, theta: Array) -> Array:
        """The point with its classes in their standard order."""
        parameters = self.unpack(theta)
        order = self.study.class_order(parameters)
        return theta if (np.diff(order) > 0).all() else self.pack(relabel(parameters, order))
