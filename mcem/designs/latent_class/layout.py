"""Where each parameter of a latent-class model lies in theta, and its bounds.

theta holds the sensitivities, the specificities and the coefficients of prevalence. Where the model
has them, there follow each regression's slopes, the covariances, the subject effect's scales, and
the clusters' SD. An accuracy with covariates is held as its logit.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ....studies.designs.latent_class.data import ACCURACY
from ....studies.designs.latent_class.study import LatentClass
from ....studies.quantities import MAX_SCALE
from ....studies.study import Array, Parameters
from ...engine.bounds import EDGE, as_bounds, round_at_boundary
from ...engine.quadrature import LEAST_SCALE
from .constraints import covariance_constraints

SCALES = ("sigma", "cluster_sd")
LARGEST_COEFFICIENT = 1e4
# An accuracy with covariates is reported as a probability, which stays 1e-11 inside 0 and 1.
LARGEST_LOGIT = 25.33


class Layout:
    """The layout of one study's theta.

    Attributes
    ----------
    accuracy, coefficients
        Slices of theta.
    extras
        The positions of the further blocks, by name.
    logits
        The position of each regression's intercept.
    """

    def __init__(self, study: LatentClass) -> None:
        self.study = study
        self.tests = len(study.tests)
        terms = study.basis.shape[1]
        self.accuracy = slice(0, 2 * self.tests)
        self.coefficients = slice(2 * self.tests, 2 * self.tests + terms)
        self.logits = [self.accuracy_of(r.state)[r.test] for r in study.regressions]

        # Each parameter's lower bound, upper bound and longest step.
        rows = [
            (EDGE, 1 - EDGE, 0.1) if np.isnan(known) else (known, known, 0.1)
            for known in study.fixed.ravel().clip(EDGE, 1 - EDGE).tolist()
        ]
        for position in self.logits:
            rows[position] = (-LARGEST_LOGIT, LARGEST_LOGIT, 1.0)
        rows += [(-LARGEST_COEFFICIENT, LARGEST_COEFFICIENT, 1.0)] * terms
        slopes = sum(regression.basis.shape[1] - 1 for regression in study.regressions)
        blocks = {
            "slopes": [(-100.0, 100.0, 1.0)] * slopes,
            "covariance": [(-0.25, 0.25, 0.03)] * len(study.covarying) * len(study.pairs),
            "sigma": [(LEAST_SCALE, MAX_SCALE, 0.2)] * study.loading.shape[2],
            "cluster_sd": [(LEAST_SCALE, MAX_SCALE, 0.3)] * bool(study.clusters),
        }
        self.extras: dict[str, Array] = {}
        for name, block in blocks.items():
            if block:
                self.extras[name] = len(rows) + np.arange(len(block))
                rows += block
        self.size = len(rows)
        self.bounds = as_bounds(rows)
        if study.pairs:
            classes = [(self.accuracy_of(d), self.dependence_of(d)) for d in study.covarying]
            self.bounds = self.bounds._replace(constraints=covariance_constraints(study, classes))

    def accuracy_of(self, state: int) -> Array:
        """The positions of the accuracies within a class: in the diseased, the sensitivities."""
        return (1 - state) * self.tests + np.arange(self.tests)

    def dependence_of(self, state: int) -> Array:
        """The positions of a class's covariances, or else of any scales of the subject effect."""
        if state in self.study.covarying:
            by_class = self.extras["covariance"].reshape(-1, len(self.study.pairs))
            return np.asarray(by_class[self.study.covarying.index(state)])
        return self.extras.get("sigma", np.arange(0))

    @cached_property
    def regressions(self) -> list[Array]:
        """The positions of each regression's intercept and slopes."""
        return [
            np.r_[intercept, self.extras["slopes"][slopes]]
            for intercept, slopes in zip(self.logits, self.study.slope_positions, strict=True)
        ]

    @cached_property
    def scales(self) -> Array:
        """A mask of the random effects' SDs."""
        mask = np.zeros(self.size, dtype=bool)
        for name in self.extras.keys() & SCALES:
            mask[self.extras[name]] = True
        return mask

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from theta (..., parameter)."""
        accuracy = theta[..., self.accuracy]
        if self.logits:
            accuracy = accuracy.copy()
            accuracy[..., self.logits] = expit(accuracy[..., self.logits])
        parameters = {
            "sensitivity": accuracy[..., : self.tests],
            "specificity": accuracy[..., self.tests :],
            "coefficients": theta[..., self.coefficients],
        }
        for name, positions in self.extras.items():
            parameters[name] = theta[..., positions]
        if self.study.pairs:
            shape = (*theta.shape[:-1], -1, len(self.study.pairs))
            parameters["covariance"] = parameters["covariance"].reshape(shape)
        return parameters

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`, held within the bounds."""
        names = (*ACCURACY, "coefficients", *self.extras)
        theta = np.concatenate([parameters[name].ravel() for name in names])
        if self.logits:
            theta[self.logits] = logit(theta[self.logits])
        return self.bounds.project(theta)

    def reported(self, theta: Array) -> Parameters:
        """The parameters as a result shows them."""
        exact = self.unpack(theta)
        rounded = exact | {name: round_at_boundary(exact[name]) for name in ACCURACY}
        for regression in self.study.regressions:  # Its logit must stay finite.
            name = ACCURACY[1 - regression.state]
            rounded[name][..., regression.test] = exact[name][..., regression.test]
        return rounded

    def backwards(self, theta: Array) -> bool:
        """Whether the class called diseased is really the healthy one."""
        parameters = self.unpack(theta)
        return bool(self.study.backwards(parameters["sensitivity"], parameters["specificity"]))

    def mirrored(self, theta: Array) -> Array:
        """The same fit with its classes swapped."""
        return self.pack(self.study.mirrored(self.unpack(theta)))

    def oriented(self, theta: Array) -> Array:
        """The same fit with its classes in their standard order, if they can be swapped."""
        return self.mirrored(theta) if self.backwards(theta) and self.study.symmetric else theta

    def admissible(self, theta: Array) -> bool:
        """Where the classes cannot be swapped, a backward fit is a different model."""
        return self.study.symmetric or not self.backwards(theta)
