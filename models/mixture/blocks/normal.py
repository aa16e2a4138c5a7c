"""Values that are multivariate normal within each class, once they are transformed.

    P(values | class) = Normal(exact values) P(the others lie in their intervals | exact ones)

An interval is a titre's or a rounded value's step, or all beyond a limit of the assay.
Means and SDs are in SDs of all the transformed values, about their mean.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.limits import LIMITS
from ....studies.mixture.scales import ABSENT, LEAST_SD, MOST_POWER
from ....studies.study import Array, Parameters, collapse
from ...inference.specification import Values
from ...priors.variables import adjustable, joint_prior, labelled, replaced
from ...tensors import Tensor
from ..censoring import log_in_intervals, tally_intervals
from ..part import Block, Outcomes, Request, Subjects, Tensors, dimension
from .normal_text import LOG_SD, LOG_SD_SD, MEAN, MEAN_SD, PARTIAL, POWER, TYPICAL_SD, NormalText

# An open end of an interval is put this many SDs of all the values away.
OPEN_END = 1e6


class NormalValues(NormalText, Block):
    """A model of one class keeps two, as copies."""

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        study = self.study
        lower, upper = self.record.lower, self.record.upper
        seen = ((lower < upper) & (np.isfinite(lower) | np.isfinite(upper))).any(axis=0)
        limited = seen | np.isfinite(study.limits).any(axis=0)
        self.most_inexact = min(limited.sum(), LIMITS["censored or stepped values in a row"])
        self.supports = {PARTIAL: (-1.0, 1.0), POWER: (-MOST_POWER, MOST_POWER)}

    def variables(self, earlier: Tensors) -> Tensors:
        scale = self.scale
        labels = self.study.values
        value = dimension("value", labels)
        state = dimension("state", self.states)
        spread = dimension("spread", self.spreads)
        mean = self._variable(
            MEAN,
            lambda name: pm.Normal(name, 0, MEAN_SD, dims=(state, value)),
            unit=scale.spread,
            link=lambda given, v: given - (scale.centre / scale.spread)[v],
        )
        log_sd = self._variable(
            LOG_SD,
            lambda name: pm.Normal(name, np.log(TYPICAL_SD), LOG_SD_SD, dims=(spread, value)),
            unit=scale.spread,
            link=lambda given, v: pt.log(given),
        )
        parameters = {"mean": for_both(mean), "sd": pt.maximum(pt.exp(for_both(log_sd)), LEAST_SD)}
        if self.pairs:
            pair = dimension("pair", [f"{labels[v]}:{labels[w]}" for v, w in self.pairs])
            partial = self._variable(
                PARTIAL, lambda name: pm.Uniform(name, -1, 1, dims=(spread, pair))
            )
            parameters["correlation"] = correlations(for_both(partial), self.pairs, pt)
        if scale.powered:
            if len(scale.powered) < self.size:
                value = dimension("powered_value", [labels[v] for v in scale.powered])
            parameters["power"] = self._variable(
                POWER, lambda name: pm.Uniform(name, -MOST_POWER, MOST_POWER, dims=value)
            )
        return parameters

    def _variable(
        self,
        name: str,
        default: Callable[[str], Tensor],
        unit: Array | None = None,
        link: Callable[[Tensor, Array], Tensor] = lambda given, value: given,
    ) -> Tensor:
        """A variable with its default prior, but for the entries that were given another.

        Those are drawn as the quantity over its `unit` (value,), which the `link` then converts.
        """
        chosen = self.priors.among(self.names[name])
        variable = adjustable(name, bool(chosen.any()), default)
        if not chosen.any():
            return variable
        model = pm.modelcontext(None)
        dims = model.named_vars_to_dims[variable.name]
        shape = [len(model.coords[dim]) for dim in dims]
        value = np.flatnonzero(chosen) % shape[-1]
        names = [entry for entry in self.names[name] if entry in self.priors]
        label = labelled(f"given_{name}", names)
        units = 1.0 if unit is None else unit[value]
        given = joint_prior(f"given_{name}", self.priors.of(names), label, units)
        entries = replaced(variable.ravel(), chosen, link(given, value))
        return pm.Deterministic(name, entries.reshape(shape), dims=dims)

    def _standardised(self, prepared: Tensor, parameters: Tensors) -> list[Tensor]:
        """Each value's points (row, 1), after any Box-Cox transformation."""
        scale = self.scale
        standard = [prepared[:, v, None] for v in range(self.size)]
        for n, v in enumerate(scale.powered):
            power = parameters["power"][n]
            power = pt.where(pt.abs(power) < 1e-7, power + 2e-7, power)
            unit = scale.geometric_mean[v] / scale.spread[v]
            standard[v] = pt.expm1(power * standard[v]) / power * unit
        return standard

    def log_density(self, data: Tensors, parameters: Tensors) -> Tensor:
        """Each exact value is normal given those before it, and the others are given them all."""
        scale = self.scale
        values = range(self.size)
        lower = self._standardised(data["lower"], parameters)
        log_density = -data["exact"] @ np.log(np.sqrt(2 * np.pi) * scale.spread)
        for n, v in enumerate(scale.powered):  # The Jacobian of the Box-Cox transformation.
            log_density += data["exact"][:, v] * data["lower"][:, v] * (parameters["power"][n] - 1)
        log_density = log_density[:, None]

        sd = parameters["sd"]
        mean = [parameters["mean"][:, v] for v in values]
        covariance = [[sd[:, v] * sd[:, w] for w in values] for v in values]
        for n, (v, w) in enumerate(self.pairs):
            covariance[v][w] = covariance[w][v] = covariance[v][w] * parameters["correlation"][:, n]
        for v in values:
            exact = data["exact"][:, v, None]
            residual = lower[v] - mean[v]
            variance = covariance[v][v]
            log_density -= exact * (residual**2 / variance + pt.log(variance)) / 2
            others = [w for w in values if w > v or (w < v and self.most_inexact)]
            for w in others:
                slope = exact * covariance[w][v] / variance
                mean[w] = mean[w] + slope * residual
                for u in others:
                    covariance[w][u] = covariance[w][u] - slope * covariance[v][u]
        if self.most_inexact:
            upper = self._standardised(data["upper"], parameters)
            below = [lower[v] - OPEN_END * data["open_below"][:, v, None] - mean[v] for v in values]
            above = [upper[v] + OPEN_END * data["open_above"][:, v, None] - mean[v] for v in values]
            log_density += log_in_intervals(data, below, above, covariance, self.most_inexact)
        return log_density[data["kind"]]

    def draw(self, subjects: Subjects, parameters: Parameters) -> Outcomes:
        context, state, rng = subjects
        scale = self.scale
        standard = np.empty((len(state), self.size))
        for d, covariance in enumerate(self.study.covariance(parameters)):
            members = state == d
            mean = parameters["mean"][d]
            standard[members] = rng.multivariate_normal(mean, covariance, members.sum())
        transformed = scale.centre + scale.spread * standard
        absent = self.study.status[context] == ABSENT
        measured, status = self.study.as_reported(transformed, absent, parameters)
        return {"measured": measured, "status": status}

    def outcomes(self) -> Outcomes:
        """The values as they were recorded, from which the study gives their intervals."""
        return {"measured": self.study.measured, "status": self.study.status}

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        """Rows with the same values are of one kind, and share their density."""
        keys = np.c_[outcomes["measured"], outcomes["status"]]
        first, kind, _ = collapse(keys, np.ones(len(keys)))
        ends = self.study.intervals_of(outcomes["measured"][first], outcomes["status"][first])
        exact = ends[0] == ends[1]
        open_below, open_above = np.isinf(ends)
        lower, upper = np.where(np.isinf(ends), 0, self.scale.prepared(ends))
        data = {"lower": lower, "upper": upper, "exact": exact, "kind": kind}
        data |= {"open_below": open_below, "open_above": open_above}
        return data | tally_intervals(~exact & ~(open_below & open_above), self.most_inexact)

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """The classes lie on either side of the mean of all the values."""
        apart = self.study.signs * rng.normal([[-0.5], [1.0]], (number > 0) / 3, (2, self.size))
        mean = self.scale.centre + self.scale.spread * apart
        return self.values({"mean": mean, "sd": np.tile(TYPICAL_SD * self.scale.spread, (2, 1))})

    def values(self, parameters: Parameters) -> Values:
        """The inverse of `parameters`, with a value for each variable that a prior adds."""
        scale = self.scale
        parameters = {"correlation": np.zeros((2, len(self.pairs)))} | parameters
        mean = parameters["mean"][: len(self.states)] / scale.spread
        sd = parameters["sd"][: len(self.spreads)] / scale.spread
        values = {MEAN: mean - scale.centre / scale.spread, LOG_SD: np.log(sd)}
        if self.pairs:
            root = np.linalg.cholesky(self.study.covariance(parameters))[: len(self.spreads)]
            left = np.sqrt((root**2)[..., ::-1].cumsum(axis=-1)[..., ::-1].clip(1e-300))
            first, second = np.array(self.pairs).T
            values[PARTIAL] = (root / left)[:, second, first]
        if scale.powered:
            values[POWER] = parameters.get("power", np.full(len(scale.powered), 0.05))
        for name, entries in (values | {MEAN: mean, LOG_SD: sd}).items():
            if (chosen := self.priors.among(self.names[name])).any():
                values[f"given_{name}"] = entries.ravel()[chosen]
        return values

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        scale = self.scale
        sd = np.exp(for_both(values[LOG_SD]).clip(np.log(LEAST_SD), 100))
        parameters = {
            "mean": scale.centre + scale.spread * for_both(values[MEAN]),
            "sd": scale.spread * sd,
            "correlation": sd[..., :0],
        }
        if self.pairs:
            parameters["correlation"] = correlations(for_both(values[PARTIAL]), self.pairs, np)
        if scale.powered:
            parameters["power"] = values[POWER]
        return parameters


def for_both(by_class: Tensor) -> Tensor:
    """Rows (..., class, value), where one row may stand for both classes."""
    return by_class[..., [0, -1], :]


def correlations(partial: Tensor, pairs: list[tuple[int, int]], xp: ModuleType) -> Tensor:
    """Correlations (..., pair), from each pair's given the values before it.

    Any partial correlations between -1 and 1 give a valid matrix (Lewandowski et al. 2009).
    """
    given = {pair: partial[..., n] for n, pair in enumerate(pairs)}
    found = []
    for first, second in pairs:
        correlation = given[first, second]
        for earlier in reversed(range(first)):
            one, other = given[earlier, first], given[earlier, second]
            correlation = correlation * xp.sqrt((1 - one**2) * (1 - other**2)) + one * other
        found.append(correlation)
    return xp.stack(found, axis=-1)


block = NormalValues
