"""Binary tests that share a normal subject effect b (Qu, Tan and Kutner 1996).

    P(right | class, b) = Phi(probit(accuracy) sqrt(1 + sigma^2) + sigma b)

The square root makes `accuracy` the average over b. Given b the tests are independent, and b is
integrated out on a grid.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri, softmax

from ....studies.quantities import MAX_SCALE
from ....studies.study import Array, Parameters
from ...grids import subject_grid
from ...inference.integration import normal_cdf, probit, sum_over_nodes
from ...inference.specification import Values
from ...tensors import Tensor
from ..part import STATES, Request, Subjects, Tensors, dimension
from .binary import BinaryTests, log_bernoulli
from .shared_effect_text import SIGMA_SD, SharedEffectText


class SharedEffect(SharedEffectText, BinaryTests):
    """The record's `loading` says which entry of `sigma` acts on each test in each class."""

    uses_quadrature = True
    has_ridges = True

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        self.supports = {"sigma": (0.0, MAX_SCALE)}

    def variables(self, earlier: Tensors) -> Tensors:
        by_class = self.study.loadings == "class"
        dim = dimension("state", STATES) if by_class else dimension("scale", self.names)
        return {"sigma": self.priors.scale("sigma", self.names, SIGMA_SD, dim)}

    def given_class(
        self, data: Tensors, parameters: Tensors, state: int, right: Tensor, wrong: Tensor
    ) -> Tensor:
        effects = subject_grid(1.5 * self.request.resolution, len(self.every_test.test_of))
        accuracy = self.accuracy(parameters, state, data["context"], pt)
        sigma = self.record.loading[state] @ parameters["sigma"]

        # A test with no covariates has the same costly curve in every row.
        regressed = np.isin(self.tests, [r.test for r, _ in self.regressions if r.state == state])
        log_joint = np.log(softmax(-(effects**2) / 2))
        for chosen, rows in ((~regressed, accuracy[0][None]), (regressed, accuracy)):
            if len(k := np.flatnonzero(chosen)):
                intercept = probit(rows[:, k]) * pt.sqrt(1 + sigma[k] ** 2)
                given_effect = normal_cdf(intercept[..., None] + sigma[k][:, None] * effects)
                given_effect = given_effect.clip(1e-200, 1 - 1e-16)
                log_joint = log_joint + log_bernoulli(right[:, k], wrong[:, k], given_effect)
        return sum_over_nodes(log_joint)

    def draw_right(self, subjects: Subjects, parameters: Parameters, accuracy: Array) -> Array:
        _, state, rng = subjects
        sigma = (self.record.loading @ parameters["sigma"])[state]
        effect = rng.normal(size=(len(state), 1))
        index = ndtri(accuracy) * np.sqrt(1 + sigma**2) + sigma * effect
        return np.asarray(rng.normal(size=(len(state), len(self.columns))) < index[:, self.test_of])

    def start(self, number: int, rng: np.random.Generator) -> Values:
        return {"sigma": rng.lognormal(-0.4, (number > 0) / 2, len(self.names))}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        return {"sigma": values["sigma"]}


block = SharedEffect
