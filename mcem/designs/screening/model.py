"""A screening study's theta: its bounds, and what it says of each quantity.

theta holds the jumps of the cumulative hazard, the slopes, the prevalence at entry,
1 - sensitivity and 1 - specificity.
"""

from typing import NamedTuple

import numpy as np

from ....studies.designs.screening.study import MOST_JUMP, MOST_SLOPE, Screening
from ....studies.quantities import Quantity
from ....studies.study import Array, Parameters
from ...engine.bounds import INSIDE, Bounds, as_bounds
from ...engine.newton import MOST_STEPS, Optimum
from ...engine.parametrisation import Smooth, linear
from ...papers.witte_2017 import Histories, over_cells
from . import support
from .histories import Grid, read_histories
from .kernels import Evaluation

PREVALENCE = -3
MISS = -2
FALSE_ALARM = -1
LEAST_ACCURACY = 1e-3
# A curve that has come this near to 1 is on its way there.
EXHAUSTED = 1e-6
# The log-likelihood that may be left to gain: in the fit itself, and in a resample.
OPTIMAL = 1e-6
REFIT_TOLERANCE = 1e-3


class Model(NamedTuple):
    """A study's data, with the slices of theta that hold the `jumps` and the `slopes`."""

    study: Screening
    data: Histories
    grid: Grid
    bounds: Bounds
    jumps: slice
    slopes: slice

    def maximise(self, theta: Array, tolerance: float, steps: int = MOST_STEPS) -> Optimum:
        """The maximum that Newton steps reach from a point with few jumps."""
        return support.maximise(self.data, self.bounds, theta, tolerance, steps=steps)

    def solve(self, theta: Array, tolerance: float) -> Optimum:
        """The same from a point with many."""
        return self.maximise(support.thinned(self.data, theta), tolerance)

    def most_to_gain(self, at: Evaluation) -> float:
        """A bound on what other masses could add to the log-likelihood, with no risk factors.

        It is concave in them, so the bound is the steepest slope towards any one cell.
        """
        slopes = over_cells(at.weight, self.data, len(self.grid.times) + 2)
        return float(slopes[0 if self.study.prevalent else 1 :].max()) - self.study.subjects

    def start(self, errors: Array) -> Array:
        """A point with these error rates (2,), at which half of the subjects have an onset."""
        cells = len(self.grid.times)
        theta = np.zeros(len(self.bounds.lower))
        theta[self.jumps] = 0.7 / cells
        theta[PREVALENCE] = 0.1
        theta[MISS:] = errors
        return self.bounds.project(theta)

    def exhausted(self, theta: Array, hazard: Array) -> Array:
        """Whether so much cumulative hazard leaves nobody healthy."""
        least_risk = np.exp((self.study.risk_groups[0] @ theta[self.slopes]).min())
        return np.asarray(np.exp(-hazard * least_risk) < EXHAUSTED)

    def parameters(self, theta: Array, highest: bool = False) -> Parameters:
        """Where no visit shows when the curve rises, it rises late; or, if `highest`, soon."""
        study = self.study
        surely, maybe = self.grid.cells_up_to(study.curve_times)
        hazard = np.r_[0, theta[self.jumps].cumsum(), np.inf][maybe if highest else surely]
        parameters = {
            "incidence": np.where(self.exhausted(theta, hazard), 1, 1 - np.exp(-hazard)),
            "sensitivity": self.bounds.rounded(1 - theta[MISS]),
            "specificity": self.bounds.rounded(1 - theta[FALSE_ALARM]),
        }
        if study.covariates:
            parameters["slopes"] = theta[self.slopes]
        if study.prevalent:
            parameters["prevalence"] = self.bounds.rounded(theta[PREVALENCE])
        return parameters

    def headline(self, theta: Array) -> Array:
        """The headline quantities."""
        values = self.study.estimands(self.parameters(theta))
        return np.asarray(values[self.study._headline_positions])

    def incidence(self, time: float, group: str | None, with_entry: bool = False) -> Smooth:
        """The cumulative incidence at a time: of a group, or else averaged over the subjects."""
        rows, shares = self.study.risk_groups
        if group is not None:
            rows = self.study.groups[group][None]
            shares = np.ones(1)
        cells = int(np.searchsorted(self.grid.times, time, "right"))

        def function(theta: Array) -> tuple[float, Array]:
            hazard = theta[:cells].sum()
            risk = np.exp(np.minimum(rows @ theta[self.slopes], 50))
            healthy = shares * np.exp(-hazard * risk)
            at_risk = 1 - with_entry * theta[PREVALENCE]
            gradient = np.zeros_like(theta)
            gradient[:cells] = at_risk * healthy @ risk
            gradient[self.slopes] = at_risk * hazard * (healthy * risk) @ rows
            gradient[PREVALENCE] = with_entry * healthy.sum()
            return float(1 - at_risk * healthy.sum()), gradient

        return function

    def function(self, quantity: Quantity) -> Smooth:
        """A quantity with its gradient; for a hazard ratio, its logarithm."""
        if quantity.at is not None:
            return self.incidence(
                float(quantity.at), quantity.group, quantity.family == "total_risk"
            )
        gradient = np.zeros(len(self.bounds.lower))
        covariates = self.study.covariates
        if covariates and quantity.term is not None:
            gradient[self.slopes] = covariates.rotation[covariates.terms.index(quantity.term), 1:]
            return linear(gradient)
        if quantity.family == "prevalence":
            gradient[PREVALENCE] = 1
            return linear(gradient)
        gradient[MISS if quantity.family == "sensitivity" else FALSE_ALARM] = -1
        return linear(gradient, 1.0)


def model_of(study: Screening) -> Model:
    """The model of a study."""
    data, grid = read_histories(study)
    cells = len(grid.times)
    edge = INSIDE * study._least_share
    # Each parameter's lower bound, upper bound and longest step.
    rows = [(-MOST_SLOPE, MOST_SLOPE, 0.5)] * study.risk_factors.shape[1]
    rows.append((0.0, (1 - 1e-6) * study.prevalent, 0.1))
    for accuracy in (study.sensitivity, study.specificity):
        if accuracy is None:
            rows.append((edge, 1 - LEAST_ACCURACY, 0.1))
        else:
            rows.append((max(1 - accuracy, edge), max(1 - accuracy, edge), 0.1))
    others = as_bounds(rows)
    bounds = Bounds(
        lower=np.r_[np.zeros(cells), others.lower],
        upper=np.r_[np.full(cells, MOST_JUMP), others.upper],
        max_step=np.r_[np.full(cells, 2.0), others.max_step],
        near=study._least_share,
    )
    return Model(study, data, grid, bounds, slice(0, cells), slice(cells, PREVALENCE))
