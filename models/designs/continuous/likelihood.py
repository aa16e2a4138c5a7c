"""Values and results, with the true state summed out and censored values integrated out."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, log_softmax, ndtr

from ....studies.designs.continuous.data import censored
from ....studies.designs.continuous.study import Continuous
from ....studies.limits import LIMITS
from ....studies.mixture.scales import ABOVE, ABSENT, BELOW, EXACT
from ....studies.study import MISSING, Array, collapse, input_order
from ...inference.integration import log_sum_exp, normal_cdf
from ...inference.likelihood import Likelihood
from ...tensors import Tensor
from ..latent_class.likelihood import IMPOSSIBLE

# An integral over a tail is taken at these shares of it, which crowd towards both ends.
PROBITS = np.linspace(-4.8, 4.8, 21)
SHARES = ndtr(PROBITS)
LOG_WEIGHTS = log_softmax(-(PROBITS**2) / 2)
# Beyond this many SDs, a normal's tail is too small for floating point.
FAR = 30.0

# A vector over the values, and a matrix, whose entries are tensors (row, class).
Vector = list[Tensor]
Matrix = list[list[Tensor]]


def log_tail(z: Tensor) -> Tensor:
    """The log of the chance that a standard normal exceeds z."""
    return pt.log(normal_cdf(-pt.minimum(z, FAR))) - (pt.maximum(z, FAR) ** 2 - FAR**2) / 2


def log_beyond(limits: Vector, covariance: Matrix) -> Tensor:
    """The log of the chance that centred normals all exceed their limits (Genz 1992)."""
    sd = pt.sqrt(covariance[0][0])
    first = log_tail(limits[0] / sd)
    others = range(1, len(limits))
    if not others:
        return first
    tail = pt.exp(pt.maximum(first, -(FAR**2) / 2))[..., None] * SHARES
    standard = np.sqrt(2) * pt.erfcinv(2 * tail)
    loading = [row[0] / sd for row in covariance]
    rest = log_beyond(
        [limits[j][..., None] - loading[j][..., None] * standard for j in others],
        [[(covariance[j][k] - loading[j] * loading[k])[..., None] for k in others] for j in others],
    )
    return first + log_sum_exp(rest + LOG_WEIGHTS, axis=rest.ndim - 1)


class MixtureOfNormals(Likelihood):
    """A subject's outcomes are the values, their status, the tests' results and any known state."""

    dims = ("subject", "result")

    def __init__(self, study: Continuous) -> None:
        self.study = study
        self.counts = study.counts
        # Patterns with the same covariates share their prevalence.
        self.kinds = collapse(study.basis, study.counts)
        self.outcomes = np.c_[study.measured, study.status, study.results, study.truth]
        limited = np.isfinite(study.limits) | [
            (study.status == s).any(axis=0) for s in (BELOW, ABOVE)
        ]
        self.most_censored = min(limited.any(axis=0).sum(), LIMITS["censored values in a row"])

    @cached_property
    def units(self) -> Array:
        return input_order(self.study.rows, self.counts)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        study = self.study
        values = len(study.values)
        # Subjects with the same values share their density.
        first, row, _ = collapse(outcomes[:, : 2 * values], np.ones(len(unit)))
        measured, status = np.hsplit(outcomes[first, : 2 * values], 2)
        results = outcomes[:, 2 * values : -1]
        data = {
            "value": np.where(status == ABSENT, 0, study.scale.prepared(measured)),
            "exact": status == EXACT,
            "row": row,
            "first_of_kind": self.kinds[0],
            "kind": self.kinds[1][unit],
            "inside": ~study.outside[self.kinds[0]],
        }
        if study.anchored:
            data["ruled_out"] = IMPOSSIBLE * (outcomes[:, -1:] == np.array([1, 0]))
        if study.tests:
            data |= {"positive": results == 1, "negative": results == 0}

        # Rows are grouped by how many censored values they have. No group is left empty.
        side = np.where(status == ABSENT, 0, status)
        place = np.zeros(len(first), dtype=np.int64)
        used = 1
        for count in range(1, self.most_censored + 1):
            rows = np.flatnonzero(np.count_nonzero(side, axis=1) == count)
            which = np.nonzero(side[rows])[1].reshape(-1, count)
            place[rows] = used + np.arange(len(rows))
            sides = side[rows[:, None], which]
            if not len(rows):
                rows, which, sides = place[:1] * 0, np.arange(count)[None], np.zeros((1, count))
            used += len(rows)
            data |= {f"rows_{count}": rows, f"which_{count}": which, f"side_{count}": sides}
        return data | ({"place": place} if self.most_censored else {})

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        joint = self._of_values(data, parameters)[data["row"]]
        if self.study.anchored:
            joint += data["ruled_out"]
        log_odds = parameters["log_odds"][data["first_of_kind"]]
        of_class = -pt.softplus(log_odds)[:, None] + log_odds[:, None] * np.array([0.0, 1.0])
        joint += (data["inside"][:, None] * of_class)[data["kind"]]
        if self.study.tests:
            rates = pt.stack([1 - parameters["specificity"], parameters["sensitivity"]], axis=1)
            joint += data["positive"] @ pt.log(rates) + data["negative"] @ pt.log1p(-rates)
        return joint

    def _of_values(self, data: dict[str, Tensor], parameters: dict[str, Tensor]) -> Tensor:
        """log P(values | class), as (row, class). Each exact value is given those before it."""
        study = self.study
        scale = study.scale
        values = range(len(study.values))
        standard = data["value"]
        log_density = -data["exact"] @ np.log(np.sqrt(2 * np.pi) * scale.spread)
        if scale.has_power:
            power = parameters["power"]
            log_density += (data["exact"] * standard) @ (power - 1)
            power = pt.where(pt.abs(power) < 1e-7, power + 2e-7, power)
            standard = pt.expm1(power * standard) / power * (scale.geometric_mean / scale.spread)
        log_density = log_density[:, None]

        sd = parameters["sd"]
        residuals = [standard[:, v, None] - parameters["mean"][:, v] for v in values]
        covariance = [[sd[:, v] * sd[:, w] for w in values] for v in values]
        for n, (v, w) in enumerate(study.value_pairs):
            covariance[v][w] = covariance[w][v] = covariance[v][w] * parameters["correlation"][:, n]
        for v in values:
            exact = data["exact"][:, v, None]
            variance = covariance[v][v]
            log_density -= exact * (residuals[v] ** 2 / variance + pt.log(variance)) / 2
            others = [w for w in values if w > v or (w < v and self.most_censored)]
            for w in others:
                slope = exact * covariance[w][v] / variance
                residuals[w] = residuals[w] - slope * residuals[v]
                for u in others:
                    covariance[w][u] = covariance[w][u] - slope * covariance[v][u]
        if not self.most_censored:
            return log_density
        return log_density + self._of_censored(data, residuals, covariance)

    def _of_censored(
        self, data: dict[str, Tensor], residuals: Vector, covariance: Matrix
    ) -> Tensor:
        """log P(the censored values lie beyond their limits | the exact ones, class)."""
        limits = pt.stack(residuals)
        shape = data["exact"].shape[0], 2
        spread = pt.stack(
            [pt.stack([pt.broadcast_to(c, shape) for c in row]) for row in covariance]
        )
        chances = [pt.zeros((1, 2))]
        for count in range(1, self.most_censored + 1):
            rows = data[f"rows_{count}"]
            which = [data[f"which_{count}"][:, n] for n in range(count)]
            side = [data[f"side_{count}"][:, n, None] for n in range(count)]
            signed = [
                [s * t * spread[v, w, rows] for w, t in zip(which, side, strict=True)]
                for v, s in zip(which, side, strict=True)
            ]
            for n in range(count):  # A row that only fills an empty group has sides of 0.
                signed[n][n] += 1 - side[n] ** 2
            beyond = [s * limits[v, rows] for v, s in zip(which, side, strict=True)]
            chances.append(log_beyond(beyond, signed))
        return pt.concatenate(chances)[data["place"]]

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        study = self.study
        scale = study.scale
        unit = self.units
        risk = np.where(study.outside, study.truth, expit(parameters["log_odds"]))
        state = 1 * (rng.random(len(unit)) < risk[unit])
        transformed = np.empty((len(unit), len(study.values)))
        for d, covariance in enumerate(study.covariance(parameters)):
            standard = rng.multivariate_normal(
                parameters["mean"][d], covariance, (state == d).sum()
            )
            transformed[state == d] = scale.centre + scale.spread * standard
        plain = np.column_stack(
            [scale.to_plain(t, parameters, v) for v, t in enumerate(transformed.T)]
        )
        given = np.where(study.status[unit] == ABSENT, ABSENT, EXACT)
        results = study.results[unit]
        if study.tests:
            rate = np.where(
                state[:, None], parameters["sensitivity"], 1 - parameters["specificity"]
            )
            results = np.where(results == MISSING, MISSING, rng.random(rate.shape) < rate)
        truth = np.where(study.truth[unit] == MISSING, MISSING, state)
        return np.column_stack(
            [*censored(scale.from_plain(plain), given, study.limits), results, truth]
        )
