"""Where each parameter of a latent-class model lies in theta, and its bounds.

theta holds the sensitivities, the specificities and the coefficients of prevalence. Where the model
has them, there follow each regression's slopes, the covariances, the subject effect's scales, the
sites' SDs and correlations, the share of infected clusters, and the clusters' SD or precision.

An accuracy that has covariates or varies by site is held as its logit, and a precision as its
logarithm. A correlation is held as the angle whose cosine it is, so that -1 and 1 are points like
any other.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ....studies.accuracy import ACCURACY
from ....studies.designs.latent_class.study import LatentClass
from ....studies.quantities import MAX_SCALE
from ....studies.structure import PRECISIONS
from ....studies.study import Array, Parameters
from ...engine.bounds import INSIDE, as_bounds
from ...engine.quadrature import LEAST_SCALE
from .constraints import covariance_constraints

SCALES = ("sigma", "site_sd", "cluster_sd")
LARGEST_COEFFICIENT = 1e4
# An accuracy with covariates is reported as a probability, which stays 1e-11 inside 0 and 1.
LARGEST_LOGIT = 25.33
# A correlation this near to -1 or 1 is reported as there.
ALL_BUT_PERFECT = 1e-3


class Layout:
    """The layout of one study's theta.

    Attributes
    ----------
    accuracy, coefficients
        Slices of theta.
    extras
        The positions of the further blocks, by name.
    logits
        The position of each regression's intercept, and then of any other accuracy that varies.
    """

    def __init__(self, study: LatentClass) -> None:
        self.study = study
        self.tests = len(study.tests)
        terms = study.basis.shape[1]
        self.accuracy = slice(0, 2 * self.tests)
        self.coefficients = slice(2 * self.tests, 2 * self.tests + terms)
        regressed = [self.accuracy_of(r.state)[r.test] for r in study.regressions]
        varying = [self.accuracy_of(state)[k] for k in study.varying for state in (1, 0)]
        self.logits = list(dict.fromkeys(regressed + varying))

        edge = INSIDE * study._least_share
        # Each parameter's lower bound, upper bound and longest step.
        rows: list[tuple[float, float, float]] = [
            (edge, 1 - edge, 0.1) if np.isnan(known) else (known, known, 0.1)
            for known in study.fixed.ravel().clip(edge, 1 - edge).tolist()
        ]
        for position in self.logits:
            known = logit(study.fixed.ravel()[position])
            lower, upper = (-LARGEST_LOGIT, LARGEST_LOGIT) if np.isnan(known) else (known, known)
            rows[position] = (lower, upper, 1.0)
        angle = (-100.0, 100.0, 0.5)
        if study.site_correlation is not None:
            angle = (np.arccos(study.site_correlation), np.arccos(study.site_correlation), 0.5)
        rows += [(-LARGEST_COEFFICIENT, LARGEST_COEFFICIENT, 1.0)] * terms
        slopes = sum(regression.basis.shape[1] - 1 for regression in study.regressions)
        normal_clusters = bool(study.clusters) and not study.beta_clusters
        least, most = np.log(PRECISIONS)
        blocks: dict[str, list[tuple[float, float, float]]] = {
            "slopes": [(-100.0, 100.0, 1.0)] * slopes,
            "covariance": [(-0.25, 0.25, 0.03)] * len(study.covarying) * len(study.pairs),
            "sigma": [(LEAST_SCALE, MAX_SCALE, 0.2)] * study.loading.shape[2],
            "site_sd": [(LEAST_SCALE, MAX_SCALE, 0.4)] * 2 * len(study.varying),
            "site_correlation": [angle] * len(study.varying),
            "infected_clusters": [(edge, 1 - edge, 0.15)] * study.free_clusters,
            "cluster_precision": [(least, most, 1.0)] * study.beta_clusters,
            "cluster_sd": [(LEAST_SCALE, MAX_SCALE, 0.3)] * normal_clusters,
        }
        self.extras: dict[str, Array] = {}
        for name, block in blocks.items():
            if block:
                self.extras[name] = len(rows) + np.arange(len(block))
                rows += block
        self.size = len(rows)
        self.bounds = as_bounds(rows, study._least_share)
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
            for intercept, slopes in zip(self.logits, self.study.slope_positions, strict=False)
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
        if self.study.sites:
            parameters["site_correlation"] = np.cos(parameters["site_correlation"])
        if self.study.beta_clusters:
            parameters["cluster_precision"] = np.exp(parameters["cluster_precision"])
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
        for name, held_as in (("site_correlation", np.arccos), ("cluster_precision", np.log)):
            if name in self.extras:
                theta[self.extras[name]] = held_as(parameters[name])
        return self.bounds.project(theta)

    def reported(self, theta: Array) -> Parameters:
        """The parameters as a result shows them."""
        exact = self.unpack(theta)
        rounded = exact | {name: self.bounds.rounded(exact[name]) for name in ACCURACY}
        for position in self.logits:  # These must stay finite.
            kind, test = divmod(position, self.tests)
            rounded[ACCURACY[kind]][..., test] = exact[ACCURACY[kind]][..., test]
        if self.study.free_clusters:
            rounded["infected_clusters"] = self.bounds.rounded(exact["infected_clusters"])
        if self.study.sites:
            correlation = exact["site_correlation"]
            perfect = np.abs(correlation) > 1 - ALL_BUT_PERFECT
            correlation = np.where(perfect, np.sign(correlation), correlation)
            given = self.study.site_correlation
            rounded["site_correlation"] = correlation if given is None else 0 * correlation + given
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
