"""The likelihood with dependence, covariates on accuracy, repeats, validation rows or clusters.

theta holds the sensitivities, the specificities and the prevalence coefficients; then the slopes
of each regression, the covariances, the scales, and the clusters' SD. An accuracy with covariates
is held as its logit.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import chain, product

import numpy as np
from scipy.special import expit, logit

from ....studies.designs.latent_class.data import ACCURACY
from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import MAX_SCALE, Array, Parameters, collapse
from ...engine.newton import EDGE, Box
from ...engine.quadrature import LEAST_SCALE, subject_nodes
from ...engine.region import Region, inside
from .mixing import Mixed, mix
from .within_class import Chance, with_covariances, with_effect

# An accuracy with covariates is kept as a probability, which stays 1e-11 inside 0 and 1.
LARGEST_LOGIT = 25.33
# A cell keeps this share of the chance that it would have under independence.
LEAST_SHARE = 1e-8


class Likelihood:
    """One study's data, and the layout of its theta."""

    def __init__(self, study: LatentClass, box: Box) -> None:
        self.study, self.tests = study, len(study.tests)
        slopes = sum(own.basis.shape[1] - 1 for own in study.regressions)
        # Each block's length, and its lower bound, upper bound and longest step.
        blocks = {
            "slopes": (slopes, -100, 100, 1.0),
            "covariance": (len(study.covarying) * len(study.pairs), -0.25, 0.25, 0.03),
            "sigma": (study.loading.shape[2], LEAST_SCALE, MAX_SCALE, 0.2),
            "cluster_sd": (int(bool(study.clusters)), LEAST_SCALE, MAX_SCALE, 0.3),
        }
        limits, self.places = np.column_stack(box), dict[str, Array]()
        for name, (length, *own) in blocks.items():
            if length:
                self.places[name] = len(limits) + np.arange(length)
                limits = np.vstack([limits, *[own] * length])
        self.logits = np.array(
            [(1 - r.state) * self.tests + r.test for r in study.regressions], dtype=int
        )
        limits[self.logits] = -LARGEST_LOGIT, LARGEST_LOGIT, 1.0
        lower, upper, reach = limits.T.copy()
        self.box = (
            Region(lower, upper, reach, self.walls, self.retract)
            if study.pairs
            else Box(lower, upper, reach)
        )
        self.size, self.coefficients = len(lower), slice(2 * self.tests, len(box.lower))

        bases = [regression.basis for regression in study.regressions]
        first, self.kind, _ = collapse(np.hstack([study.results, *bases]), study.counts)
        self.bases, self.tallies = (
            [basis[first] for basis in bases],
            study.tallies(study.results[first]),
        )
        self.possible = study.truth[:, None] != np.array([1, 0])
        self.offsets, self.largest = np.array([0, len(study.counts)]), 0.0
        if study.cluster is not None:  # The patterns are sorted by cluster, after any panel.
            self.offsets = np.r_[0, study.cluster.searchsorted(np.arange(len(study.clusters) + 1))]
            self.largest = np.bincount(study.cluster + 1, study.counts)[1:].max()
        self._rows = [np.array(a, order="C") for a in (study.basis, study.outside, study.counts)]

    def unpack(self, theta: Array) -> Parameters:
        """The study's parameters, from vectors along the last axis."""
        accuracy = theta[..., : 2 * self.tests].copy()
        accuracy[..., self.logits] = expit(accuracy[..., self.logits])
        parameters = {
            "sensitivity": accuracy[..., : self.tests],
            "specificity": accuracy[..., self.tests :],
            "coefficients": theta[..., self.coefficients],
        } | {name: theta[..., place] for name, place in self.places.items()}
        if self.study.pairs:
            parameters["covariance"] = parameters["covariance"].reshape(
                *theta.shape[:-1], -1, len(self.study.pairs)
            )
        return parameters

    def pack(self, parameters: Parameters) -> Array:
        """The inverse of `unpack`, held inside the bounds."""
        names = (*ACCURACY, "coefficients", *self.places)
        theta = np.concatenate([np.ravel(parameters[name]) for name in names])
        theta[self.logits] = logit(theta[self.logits])
        return inside(theta, self.box)

    def _own(self, state: int) -> tuple[Array, Array]:
        """Where a class's accuracies sit in theta, and where its covariances or the scales do."""
        study, extras = self.study, self.places.get("sigma", np.arange(0))
        if state in study.covarying:
            extras = self.places["covariance"].reshape(-1, len(study.pairs))[
                study.covarying.index(state)
            ]
        return (1 - state) * self.tests + np.arange(self.tests), extras

    def _in_class(self, theta: Array, state: int) -> tuple[Chance, Callable[[Array], Array]]:
        """The chances with their gradient in theta, and their curvature under any weights."""
        study, (accuracies, extras) = self.study, self._own(state)
        accuracy, places, sources = (
            theta[accuracies][None],
            [*accuracies, *extras],
            list(range(self.tests + len(extras))),
        )
        factors, regressed = np.ones((len(self.tallies[0]), len(places))), []
        for regression, basis, slopes in zip(
            study.regressions, self.bases, study.slope_places, strict=True
        ):
            if regression.state == state:
                own = np.r_[accuracies[regression.test], self.places["slopes"][slopes]]
                rate = expit(basis @ theta[own]).clip(EDGE, 1 - EDGE)
                accuracy = np.broadcast_to(accuracy, (len(basis), self.tests)).copy()
                accuracy[:, regression.test], factors[:, regression.test] = rate, rate * (1 - rate)
                factors = np.c_[factors, (rate * (1 - rate))[:, None] * basis[:, 1:]]
                places, sources = [*places, *own[1:]], sources + [regression.test] * (len(own) - 1)
                regressed.append((own, regression.test, basis, rate * (1 - rate) * (1 - 2 * rate)))
        right, wrong = self.tallies[state], self.tallies[1 - state]
        if study.random_effect:
            found = with_effect(right, wrong, accuracy, study.loading[state], theta[extras])
        else:
            found = with_covariances(
                right, wrong, accuracy, study.pairs[: len(extras)], theta[extras]
            )
        gradient = np.zeros((len(right), self.size))
        gradient[:, places] = found.gradient[:, sources] * factors

        def curvature(weights: Array) -> Array:
            total = np.zeros((self.size, self.size))
            hessian = found.hessian[:, sources][:, :, sources] * factors[:, None]
            total[np.ix_(places, places)] = np.einsum(
                "rp,rpq->pq", weights[:, None] * factors, hessian
            )
            for own, test, basis, bend in regressed:
                total[np.ix_(own, own)] += (
                    basis.T * (weights * found.gradient[:, test] * bend) @ basis
                )
            return total

        return found._replace(gradient=gradient), curvature

    def nodes(self, theta: Array) -> tuple[Array, Array]:
        """The values of a cluster's effect, and their log weights."""
        if not self.study.clusters:
            return np.zeros(1), np.zeros(1)
        return subject_nodes(theta[-1] / 1.8, int(self.largest), span=6.5)

    def evaluate(self, theta: Array) -> tuple[Mixed, Array]:
        """All that `mix` gives, and the complete-data scores (row, class, parameter)."""
        (healthy, diseased), curvatures = zip(
            *(self._in_class(theta, state) for state in (0, 1)), strict=True
        )
        log_unit, value, gradient = (
            np.stack(both, axis=1)[self.kind]
            for both in zip(healthy[:3], diseased[:3], strict=True)
        )
        log_unit = np.where(self.possible, log_unit, -np.inf)
        peak = log_unit.max(axis=1)
        unit, (basis, outside, counts) = np.exp(log_unit - peak[:, None]), self._rows
        odds = np.exp((basis @ theta[self.coefficients]).clip(-200, 200))
        spread = float(theta[-1]) if self.study.clusters else 0.0
        mixed = mix(
            unit * value.clip(0),
            unit[..., None] * gradient,
            basis,
            odds,
            outside,
            counts,
            self.offsets,
            *self.nodes(theta),
            spread,
            self.coefficients.start,
        )
        information = mixed.information
        for weights, curvature in zip((mixed.weights * unit).T, curvatures, strict=True):
            information = information - curvature(
                np.bincount(self.kind, weights, len(healthy.value))
            )
        scores = gradient / value.clip(1e-30)[..., None]
        surprise = (np.arange(2) - (odds / (1 + odds))[:, None]) * ~outside[:, None]
        scores[..., self.coefficients] = surprise[..., None] * basis[:, None]
        return mixed._replace(
            log_likelihood=mixed.log_likelihood + counts @ peak, information=information
        ), scores

    @cached_property
    def _tables(self) -> list[tuple[Array, Array, Array, Array]]:
        """For each class and joint table: its accuracies, covariances, cells and pairs."""
        pairs, tables = self.study.pairs, []
        for state, (tests, group) in product(self.study.covarying, chain(*self.study.joint_tables)):
            accuracies, extras = self._own(state)
            cells = np.array(list(product((1.0, -1.0), repeat=len(tests))))
            tables.append(
                (
                    accuracies[tests],
                    extras[group],
                    cells,
                    np.array([np.isin(tests, pairs[n]) for n in group]),
                )
            )
        return tables

    def walls(self, theta: Array) -> tuple[Array, Array]:
        """The chance of every cell of each joint table, and its Jacobian."""
        values, normals = [], []
        for accuracies, extras, cells, in_pair in self._tables:
            margins = np.where(cells > 0, theta[accuracies], 1 - theta[accuracies])
            units = np.where(in_pair, cells[:, None], margins[:, None]).prod(axis=-1)
            base, terms = (1 - LEAST_SHARE) * margins.prod(axis=1), units * theta[extras]
            normals.append(np.zeros((len(cells), self.size)))
            normals[-1][:, accuracies] = (base[:, None] + terms @ ~in_pair) * cells / margins
            normals[-1][:, extras] = units
            values.append(base + terms.sum(axis=1))
        return np.concatenate(values), np.vstack(normals)

    def retract(self, theta: Array) -> Array:
        """Shrink each table's covariances until no cell has a negative chance."""
        theta = theta.copy()
        # Where a group's tables share a pair, shrinking one can unsettle another.
        overlapping = any(len(tables) > 1 for tables in self.study.joint_tables)
        for _ in range(5 if overlapping else 1):
            self._shrink(theta)
        return theta

    def _shrink(self, theta: Array) -> None:
        for accuracies, extras, cells, in_pair in self._tables:
            slopes = cells / np.where(cells > 0, theta[accuracies], 1 - theta[accuracies])
            units = np.where(in_pair, slopes[:, None], 1).prod(axis=-1)
            # Each pair first, so that a test at 0 or 1 costs only its own pairs their covariance.
            theta[extras] /= np.maximum((-units * theta[extras]).max(axis=0), 1)
            theta[extras] /= max((-units @ theta[extras]).max() / (1 - LEAST_SHARE), 1)
