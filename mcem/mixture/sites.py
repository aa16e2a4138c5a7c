"""Sites, between which the accuracy of some tests varies at random.

For each such test, with z standard normal (Chu, Chen and Louis 2009):

    logit sensitivity = its median + sd_1 z_1,
    logit specificity = its median + sd_0 (cos(angle) z_1 + sin(angle) z_2).

theta holds the correlation as the angle whose cosine it is, so that -1 and 1 are points like any
other. The effects run over each test's sensitivity and then its specificity.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...studies.interval_rules import even_correlation
from ...studies.mixture.structure import Sites, Structure
from ...studies.study import Array
from .accuracy import predictors_of, results_and_covariates, tests_of
from .layout import Layout, Parameter, uniform
from .part import Effects, Slopes, scale_parameter

# A correlation this near to -1 or 1 is reported as there.
ALL_BUT_PERFECT = 1e-3
# A logit and an effect are cut off here, so that a product of several odds stays finite.
FAR = 40.0


class Loadings(NamedTuple):
    """The effects are `value` @ z, and their derivatives likewise.

    Attributes
    ----------
    value, by_sd, by_angle : (effect, dimension)
    """

    value: Array
    by_sd: Array
    by_angle: Array


class Varying(NamedTuple):
    """The varying tests' results in some rows.

    Attributes
    ----------
    site, counts : (row,)
    right, results : (row, effect)
        How many results agree with the effect's class, and how many there are.
    directions : (row, effect, parameter)
        The logit of that accuracy at the median site is this @ theta.
    """

    site: Array
    counts: Array
    right: Array
    results: Array
    directions: Array


class SiteLevel:
    """The sites' effects, and the results of the tests that they act on.

    Attributes
    ----------
    sds, angles
        Their positions in theta.
    """

    # That of the nodes, in an array (unit, site's node, cluster's node).
    axis = 1

    def __init__(self, record: Sites, structure: Structure, layout: Layout) -> None:
        self.record = record
        self.structure = structure
        self.layout = layout
        self.unit = record.unit
        self.sds = layout.add(scale_parameter("site_sd", 2 * len(record.tests), max_step=0.4))
        self.angles = layout.add(_correlation(len(record.tests), record.correlation))

    def keys(self) -> Array:
        """All that the factor sees of each pattern."""
        of_tests = results_and_covariates(self.structure, self.record.tests)
        return np.column_stack([self.unit, of_tests])

    def varying(self, patterns: Array, counts: Array) -> Varying:
        """The results of some `patterns`, each of which stands for so many subjects."""
        tests = self.record.tests
        negative, positive = tests_of(self.structure).tallies(tests, patterns)
        directions = np.zeros((len(patterns), len(tests), 2, self.layout.size))
        for state in (0, 1):
            own = predictors_of(self.structure, self.layout, state, tests, patterns)
            directions[:, own.test, 1 - state, own.positions] = own.design
        return Varying(
            site=self.unit[patterns],
            counts=counts,
            right=np.stack([positive, negative], axis=-1).reshape(len(patterns), -1),
            results=(positive + negative).repeat(2, axis=1),
            directions=directions.reshape(len(patterns), -1, self.layout.size),
        )

    def loadings(self, theta: Array) -> Loadings:
        """Those at theta."""
        by_sd, turned = np.zeros((2, len(self.sds), len(self.sds)))
        for n, angle in enumerate(theta[self.angles]):
            both = slice(2 * n, 2 * n + 2)
            by_sd[both, both] = [[1, 0], [np.cos(angle), np.sin(angle)]]
            turned[2 * n + 1, both] = [-np.sin(angle), np.cos(angle)]
        sd = theta[self.sds, None]
        return Loadings(sd * by_sd, by_sd, sd * turned)

    def effects(self, theta: Array, data: Varying, z: Array, log_weights: Array) -> Effects:
        """P(the varying tests' results | class), at standard effects z (site, dimension, node)."""
        loading = self.loadings(theta)
        # The odds of a wrong result are the median site's times a factor for the effect.
        at_median = np.exp(-(data.directions @ theta).clip(-FAR, FAR))
        odds = np.exp(-(loading.value @ z).clip(-FAR, FAR))[data.site]  # (row, effect, node)
        odds *= at_median[..., None]
        accuracy = 1 / (1 + odds)

        # Each result brings a factor of its accuracy, and a wrong one those odds too.
        chance = np.ones((2, len(odds), odds.shape[2]))
        for effect in range(len(self.sds)):
            results = data.results[:, effect, None]
            wrong = results - data.right[:, effect, None]
            of_class = chance[1 - effect % 2]
            for earlier in range(int(results.max())):
                np.multiply(of_class, accuracy[:, effect], out=of_class, where=results > earlier)
                np.multiply(of_class, odds[:, effect], out=of_class, where=wrong > earlier)
        multipliers = partial(self._multipliers, loading, z)
        return Effects(
            nodes=z,
            log_weights=log_weights[..., None],
            chance=chance[..., None],
            slopes=lambda: self._slopes(data, accuracy, multipliers()),
            scores=0.0,
            information=lambda sites, score: -self._curvature(theta, score),
            for_twin=lambda: (data.right, data.results, accuracy, multipliers()),
        )

    def directions(self, data: Varying) -> Array:
        """Those of each logit's median, its SD and its angle, as (row, effect, 3, parameter)."""
        rows, effects, size = data.directions.shape
        each = np.arange(effects)
        directions = np.zeros((rows, effects, 3, size))
        directions[:, :, 0] = data.directions
        directions[:, each, 1, self.sds] = 1
        directions[:, each[1::2], 2, self.angles] = 1
        return directions

    def _multipliers(self, loading: Loadings, z: Array) -> Array:
        """Each logit's slope along those `directions`, as (site, effect, 3, node)."""
        multipliers = np.ones((len(z), len(self.sds), 3, z.shape[2]))
        multipliers[:, :, 1] = loading.by_sd @ z
        multipliers[:, :, 2] = loading.by_angle @ z
        return multipliers

    def _slopes(self, data: Varying, accuracies: Array, multipliers: Array) -> list[Slopes]:
        directions = self.directions(data)
        found = []
        for effect in range(len(self.sds)):
            state = 1 - effect % 2
            terms = slice(2 if state else 3)  # The angle does not move a sensitivity.
            accuracy = accuracies[:, effect, :, None]
            results = data.results[:, effect, None, None]
            found.append(
                Slopes(
                    directions=directions[:, effect, terms],
                    multipliers=multipliers[data.site, effect, terms, :, None],
                    score={state: data.right[:, effect, None, None] - results * accuracy},
                    information={state: results * accuracy * (1 - accuracy)},
                )
            )
        return found

    def _curvature(self, theta: Array, score: Array) -> Array:
        """What the bend of the effects in their own parameters adds to the Hessian."""
        hessian = np.zeros((len(theta), len(theta)))
        sds, angles = self.sds[1::2], self.angles
        hessian[sds, angles] = hessian[angles, sds] = score[angles] / theta[sds]
        hessian[angles, angles] = -theta[sds] * score[sds]
        return hessian


def _correlation(size: int, given: float | None) -> Parameter:
    def reported(angle: Array) -> Array:
        if given is not None:
            return np.full_like(angle, given)
        correlation = np.cos(angle)
        perfect = np.abs(correlation) > 1 - ALL_BUT_PERFECT
        return np.where(perfect, np.sign(correlation), correlation)

    return Parameter(
        name="site_correlation",
        size=size,
        lower=-100.0 if given is None else np.arccos(given),
        upper=100.0 if given is None else np.arccos(given),
        max_step=0.5,
        value=np.cos,
        entries=np.arccos,
        reported=reported,
        start=uniform(-0.8, 0.8, size, central=0.0),
        shrunk=lambda correlation: correlation.clip(-0.9, 0.9),
        unit_prior=even_correlation,
    )
