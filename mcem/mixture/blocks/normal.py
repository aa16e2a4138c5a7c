"""Values that are multivariate normal within each class, some of them censored or in steps.

theta holds the means and the logarithms of the SDs in SDs of all the values, so that no step
depends on the assay's units. `normal_density` has one class's density and its derivatives.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ....studies.mixture.scales import LEAST_SD, MOST_POWER
from ....studies.mixture.structure import NormalValues, Structure
from ....studies.study import Array
from ..layout import Layout, Parameter, unchanged
from ..part import Density, Derivatives, Factor, InvalidError, Twin
from . import normal_density as normal
from . import normal_twin
from .normal_density import Completed, Normal

# In SDs of all the values. Only a class that is wholly censored drifts so far.
FAR = 1e3
MOST_CORRELATION = 0.9999
Transform = Callable[[Array], Array]


class Values(Factor):
    """What the classes share has one position in theta.

    Attributes
    ----------
    positions
        Those of each class's `Normal`.
    """

    def __init__(self, record: NormalValues, structure: Structure, layout: Layout) -> None:
        self.record = record
        self.structure = structure
        self.layout = layout
        scale = record.scale
        values = record.lower.shape[1]
        classes = structure.classes.count
        spreads = 1 if record.shares_spread else classes

        def by_class(name: str, rows: int, size: int, limits: tuple[float, float, float]) -> Array:
            """Add a parameter (class, size), whose first row may stand for both classes."""
            value, entries = transforms.get(name, (unchanged, unchanged))
            both = [0, rows - 1]
            parameter = Parameter(
                name=name,
                size=rows * size,
                lower=limits[0],
                upper=limits[1],
                max_step=limits[2],
                value=lambda held: value(held.reshape(*held.shape[:-1], rows, size)[..., both, :]),
                entries=lambda given: entries(given)[-rows:],
            )
            return layout.add(parameter).reshape(rows, size)[both]

        # From theta to the parameter, and back.
        transforms: dict[str, tuple[Transform, Transform]] = {
            "mean": (
                lambda standard: scale.centre + scale.spread * standard,
                lambda mean: (mean - scale.centre) / scale.spread,
            ),
            "sd": (
                lambda log_sd: scale.spread * np.exp(log_sd),
                lambda sd: np.log(sd / scale.spread),
            ),
        }
        pairs = values * (values - 1) // 2
        means = by_class("mean", classes, values, (-FAR, FAR, 0.5))
        log_sds = by_class("sd", spreads, values, (np.log(LEAST_SD), np.log(FAR), 0.5))
        correlations = by_class(
            "correlation", spreads, pairs, (-MOST_CORRELATION, MOST_CORRELATION, 0.2)
        )
        powers = np.empty(0, dtype=int)
        if scale.powered:
            powers = layout.add(
                Parameter(
                    name="power",
                    size=len(scale.powered),
                    lower=-MOST_POWER,
                    upper=MOST_POWER,
                    max_step=0.3,
                )
            )
        self.positions = [
            Normal(means[state], log_sds[state], correlations[state], powers)
            for state in range(classes)
        ]

    def keys(self) -> Array:
        return np.hstack([normal.kinds_of(self.record), self.record.lower, self.record.upper])

    @cached_property
    def groups(self) -> list[normal.Group]:
        """The distinct rows, by the kinds of their values' intervals."""
        return normal.groups_of(self.record, self.rows.first)

    def _completed(self, theta: Array, state: int) -> tuple[Normal, list[Completed]]:
        """One class's parameters, and each group with its inexact values filled in."""
        parameters = Normal(*(theta[positions] for positions in self.positions[state]))
        try:
            return parameters, [normal.complete(group, parameters) for group in self.groups]
        except np.linalg.LinAlgError:
            raise InvalidError("The correlations are not those of any normal.") from None

    def density(self, theta: Array, state: int) -> Density:
        parameters, completed = self._completed(theta, state)
        log_density = np.concatenate([each.log_density for each in completed])
        return Density(log_density, partial(self._derivatives, state, parameters, completed))

    def _derivatives(
        self, state: int, parameters: Normal, completed: list[Completed]
    ) -> Derivatives:
        """Louis's formula again, since a value within an interval is missing too."""
        spreads = normal.covariance_slopes(parameters)
        groups = list(zip(self.groups, completed, strict=True))
        at_nodes = [normal.scores(group, each, spreads[0]) for group, each in groups]
        means = [
            np.einsum("prn,rn->pr", scores, each.weights)
            for scores, each in zip(at_nodes, completed, strict=True)
        ]

        def information(subjects: Array) -> Array:
            total = np.zeros((len(means[0]), len(means[0])))
            for (group, each), scores, mean in zip(groups, at_nodes, means, strict=True):
                weights = subjects[group.rows, None] * each.weights
                total += normal.information(group, each, weights, spreads)
                if weights.shape[1] > 1:
                    centred = (scores - mean[..., None]).reshape(len(total), -1)
                    total -= centred * weights.ravel() @ centred.T
            return total

        positions = np.concatenate(self.positions[state])
        return Derivatives(positions, np.concatenate(means, axis=1), information)

    def m_step(self, theta: Array, subjects: Array) -> tuple[Array, Array]:
        """Each class's mean and covariance, with any inexact values at their expectations."""
        classes = [self._completed(theta, state) for state in range(len(subjects))]
        power = self._power_step(classes, subjects)
        moments = [
            self._moments(parameters, completed, members, power)
            for (parameters, completed), members in zip(classes, subjects, strict=True)
        ]
        sums, squares = map(np.array, zip(*moments, strict=True))
        sizes = subjects.sum(axis=1).clip(1e-300)
        shift = sums / sizes[:, None]
        covariance = squares / sizes[:, None, None] - shift[:, :, None] * shift[:, None, :]
        if self.record.shares_spread:
            covariance[:] = np.average(covariance, axis=0, weights=sizes)

        updated = []
        one, other = normal.pairs_of(shift.shape[1])
        for state, (parameters, _) in enumerate(classes):
            sd = np.sqrt(covariance[state].diagonal().clip(1e-300))
            correlation = covariance[state][one, other] / (sd[one] * sd[other])
            updated += [parameters.mean + shift[state], np.log(sd), correlation, power]
        positions = [place for of_class in self.positions for place in of_class]
        return np.concatenate(positions), np.concatenate(updated)

    def _power_step(self, classes: list[tuple[Normal, list[Completed]]], subjects: Array) -> Array:
        """Any Box-Cox powers have no closed form, and take one Newton step with the rest held."""
        power = classes[0][0].power
        if not len(power):
            return power
        slope, curvature = np.zeros((2, len(power)))
        for state, members in enumerate(subjects):
            _, scores, information = self._derivatives(state, *classes[state])
            slope += scores[-len(power) :] @ members
            curvature += information(members).diagonal()[-len(power) :]
        step = (slope / np.abs(curvature)).clip(-0.2, 0.2)
        return np.asarray((power + step).clip(-MOST_POWER, MOST_POWER))

    def _moments(
        self, old: Normal, completed: list[Completed], members: Array, power: Array
    ) -> tuple[Array, Array]:
        """The sums of one class's residuals (value,) and of their products, at the new `power`."""
        covariance = normal.covariance_of(old)
        sums = np.zeros(len(covariance))
        squares = np.zeros_like(covariance)
        for group, each in zip(self.groups, completed, strict=True):
            residuals = each.residuals
            if len(power):
                residuals = residuals.copy()
                moved = normal.box_cox(group, power)[0] - each.ends[0]
                residuals[group.powered] += each.at_nodes(moved)
            residuals = residuals.reshape(len(sums), -1)
            weights = (members[group.rows, None] * each.weights).ravel()
            if normal.ABSENT in group.kinds:  # Its regression on the rest, and the variance left.
                regression = covariance @ each.precision
                residuals = regression @ residuals
                squares += weights.sum() * (covariance - regression @ covariance)
            sums += residuals @ weights
            squares += residuals * weights @ residuals.T
        return sums, squares

    def twin(self, others: list[Factor]) -> Twin | None:
        classes = self.structure.classes
        if self.record.lower.shape[1] > 1 or classes.pooled:
            return None
        return normal_twin.twin(self.record, self.positions, self.structure, self.layout, others)


block = Values
