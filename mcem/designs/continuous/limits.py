"""The intervals of a continuous fit, found on scales that have no end and then turned back."""

from functools import cached_property

import numpy as np

from ....studies.designs.continuous.study import Continuous
from ....studies.mixture.scales import MOST_POWER
from ....studies.study import Array
from ...engine.solution import delta_se
from ...intervals.profile import Interval, Visits, profile_interval
from ...intervals.surface import MANY_ROWS
from ...mixture.two_classes.limits import Profiles
from .model import ContinuousModel
from .starts import starts


class ValueProfiles(Profiles):
    """They follow every interior maximum, and none at which a class has collapsed."""

    model: ContinuousModel
    study: Continuous

    def restarts(self, count: int) -> list[Array]:
        many_rows = np.count_nonzero(self.study.counts) > MANY_ROWS
        if self.study.single or (many_rows and not self.solution.other_maxima):
            return []
        return [point.theta for point in starts(self.model, count, np.random.default_rng(0))]

    @property
    def _of_values(self) -> range:
        """Where the quantities that follow from the normal classes lie among the rest."""
        first = 0 if self.study.single else 1
        return range(first, first + len(self.study.of_values))

    def _linked(self, theta: Array) -> tuple[Array, Array]:
        """Those on their endless scales, with their Jacobian."""
        model = self.model
        estimate = self.solution.parameters
        return model.parametrisation.differentiate(
            lambda thetas: self.study.linked(model.unpack(thetas), estimate), theta
        )

    @cached_property
    def _at_maximum(self) -> tuple[Array, Array, Array]:
        """The linked quantities, their standard errors, and their steepest slopes."""
        centre, jacobian = self._linked(self.solution.theta)
        return centre, delta_se(jacobian, self.solution.covariance), np.abs(jacobian).max(axis=1)

    def _reported(self, linked: Array) -> Array:
        quantities = self.study.of_values
        powers = [quantity.family == "lambda" for quantity in quantities]
        shares = [quantity.kind == "difference" for quantity in quantities]
        most = np.select([powers, shares], [MOST_POWER, 1], np.inf)
        return np.asarray(self.study.unlinked(linked).clip(-most, most))

    def profile(self, index: int, visits: Visits) -> Interval:
        quantity = self.quantities[index]
        if index not in self._of_values or quantity.family == "correlation":
            return super().profile(index, visits)
        position = self._of_values.index(index)
        centre, se, unit = (part[position] for part in self._at_maximum)
        if unit == 0:  # Youden's index is flat at 0 and at 1, where no search can move it.
            return Interval(*self.solution.estimate[[index, index]])

        def function(theta: Array) -> tuple[float, Array]:
            value, jacobian = self._linked(theta)
            return float(value[position] - centre) / unit, jacobian[position] / unit

        z = self.cut_off(quantity)
        surface = self.surface(index)
        subjects = self.study.subjects
        found = profile_interval(surface, function, "real", z, se / unit, subjects, visits)
        ends = np.zeros((2, len(self._of_values)))
        ends[:, position] = centre + unit * np.array(found)
        return Interval(*self._reported(ends)[:, position])

    def wald(self) -> tuple[Array, Array]:
        lower, upper = super().wald()
        centre, se, _ = self._at_maximum
        half_width = self._multipliers()[self._of_values] * se
        limits = self._reported(centre + np.outer([-1, 1], half_width))
        lower[self._of_values], upper[self._of_values] = limits
        return lower, upper

    def profiled(self) -> Array:
        """Refits of several values are slow, so only the headline and the cut-offs get one."""
        study = self.study
        if len(study.values) == 1:
            return super().profiled()
        chosen = {*study.headline, *study.group_names()}
        main = [each.name in chosen or each.family == "cutoff" for each in self.quantities]
        return np.asarray(super().profiled() & main)
