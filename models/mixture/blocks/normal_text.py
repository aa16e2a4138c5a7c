"""The priors of the block `normal` in words, and the block in a script."""

from itertools import combinations
from typing import Any

import numpy as np

from ....studies.mixture.scales import BOX_COX, MOST_POWER
from ....studies.quantities import names_of
from ....studies.study import MISSING
from ...priors import Target
from ...priors.distributions import LogNormal, Normal, Uniform
from ...priors.given_text import write_prior
from ...scripts.expressions import number
from ..censoring_text import Ends, write_normal_chance
from ..part_text import STATES, BlockText, Draft, Request

MEAN_SD = 3.0
TYPICAL_SD = 0.6
LOG_SD_SD = 1.0
# The variables.
MEAN, LOG_SD, PARTIAL, POWER = "standard_mean", "standard_log_scale", "partial_correlation", "power"
TRANSFORMS = {
    "none": "{0}",
    "log": "log({0})",
    "log10": "log({0}) / log(10)",
    "log1p": "log(1 + {0})",
}


class NormalText(BlockText):
    """Values that are multivariate normal within each class.

    Attributes
    ----------
    names
        For each variable, the quantities that its entries stand for.
    """

    def __init__(self, request: Request, *records: Any) -> None:
        super().__init__(request, *records)
        study = self.study
        self.scale = self.record.scale
        self.size = len(study.values)
        self.pairs = list(combinations(range(self.size), 2))
        self.states = STATES if self.structure.classes.count > 1 else ("all",)
        self.spreads = ("all",) if self.record.shares_spread else STATES
        self.names = {
            MEAN: names_of(study.by_class("mean")),
            LOG_SD: names_of(study.by_class("sd"))[: len(self.spreads) * self.size],
            PARTIAL: names_of(study.correlations())[: len(self.spreads) * len(self.pairs)],
            POWER: names_of(study.powers()),
        }

    def prior_targets(self) -> list[Target]:
        """What the classes share goes by the name of either."""
        names = self.names
        found = [Target(name, "mean", "real") for name in names[MEAN]]
        every = names_of(self.study.by_class("sd"))
        for n, name in enumerate(names[LOG_SD]):
            found.append(Target(name, "sd", "ratio", aliases=tuple(every[n :: len(names[LOG_SD])])))
        every = names_of(self.study.correlations())
        for n, name in enumerate(names[PARTIAL]):
            # Only with the first value is a partial correlation the correlation itself.
            if self.pairs[n % len(self.pairs)][0] == 0:
                aliases = tuple(every[n :: len(names[PARTIAL])])
                found.append(Target(name, "correlation", "difference", aliases=aliases))
        within = (-MOST_POWER, MOST_POWER)
        return found + [Target(name, "lambda", "real", within=within) for name in names[POWER]]

    def default_priors(self) -> dict[str, str]:
        priors = self.priors
        words = {}
        for v, label in enumerate(self.study.values):
            centre, spread = self.scale.centre[v], self.scale.spread[v]
            defaults = (
                (MEAN, "mean", f"Normal({centre:.4g}, {MEAN_SD * spread:.4g})"),
                (LOG_SD, "SD", f"LogNormal({np.log(TYPICAL_SD * spread):.4g}, {LOG_SD_SD:g})"),
            )
            for variable, what, prior in defaults:
                given = priors.among(self.names[variable][v :: self.size])
                if not given.all():
                    which = "the other" if given.any() else "each"
                    words[f"{which} {what} of {label}"] = f"{prior}, scaled to the data"
        uniform = "Uniform(-1, 1)" + ", given the values before its pair" * (self.size > 2)
        words |= priors.for_the_rest("correlation", self.names[PARTIAL], uniform)
        uniform = f"Uniform({-MOST_POWER:g}, {MOST_POWER:g})"
        return words | priors.for_the_rest("lambda", self.names[POWER], uniform)

    def write_priors(self, draft: Draft) -> None:
        script = draft.script
        study = self.study
        scale = self.scale
        script.explain(
            "Each class's mean and SD, after any transformation. The default priors are scaled to "
            "the data."
        )
        # By class and value. Each class starts at the mean of those who look as if they are in it.
        self.mean: dict[tuple[int, int], str] = {}
        self.sd: dict[tuple[int, int], str] = {}
        guess = np.where(study.truth == MISSING, study._mostly_positive, study.truth)
        for state, v in np.ndindex(2, self.size):
            called = f"{study.values[v]}_{STATES[state]}"
            centre, spread = scale.centre[v], scale.spread[v]
            weights = study.counts * (guess == state) + 1e-9
            start = centre + spread * np.average(study.standardised[:, v], weights=weights)
            name = self.names[MEAN][state * self.size + v]
            prior = self.priors.get(name, Normal(centre, MEAN_SD * spread))
            self.mean[state, v] = write_prior(script, f"mean_{called}", prior, start=start)
            script.report(self.mean[state, v], name)
            if state >= len(self.spreads):
                self.sd[state, v] = self.sd[0, v]
                continue
            called = called if len(self.spreads) > 1 else study.values[v]
            name = self.names[LOG_SD][state * self.size + v]
            prior = self.priors.get(name, LogNormal(np.log(TYPICAL_SD * spread), LOG_SD_SD))
            self.sd[state, v] = write_prior(
                script, f"sd_{called}", prior, start=TYPICAL_SD * spread
            )
            script.report(self.sd[state, v], name)
        self._correlations = [self._write_correlations(draft, n) for n in range(len(self.spreads))]

        script.explain(
            "The powers of the Box-Cox transformation, which divides by the geometric mean."
        )
        self._power = {}
        for v, name in zip(scale.powered, self.names[POWER], strict=True):
            prior = self.priors.get(name, Uniform(-MOST_POWER, MOST_POWER))
            self._power[v] = write_prior(script, f"power_{study.values[v]}", prior, start=0.05)
            script.report(self._power[v], name)
        script.explain("The values on the scale on which they are normal.")
        self._ends = [self._write_ends(draft, v) for v in range(self.size)]

    def _write_correlations(self, draft: Draft, state: int) -> dict[tuple[int, int], str]:
        """One class's, by pair."""
        script = draft.script
        partly = " given the values before its pair, which keeps the matrix valid" * (self.size > 2)
        script.explain(f"Each correlation has its prior{partly}.")
        names = self.names[PARTIAL][state * len(self.pairs) :]
        partial, found = {}, {}
        for (first, second), name in zip(self.pairs, names, strict=False):
            prior = self.priors.get(name, Uniform(-1, 1))
            correlation = write_prior(script, "partial_" * bool(first) + name, prior, start=0.0)
            partial[first, second] = correlation
            for earlier in reversed(range(first)):
                one, other = partial[earlier, first], partial[earlier, second]
                rest = f"sqrt((1 - {one} ** 2) * (1 - {other} ** 2))"
                correlation = f"({correlation}) * {rest} + {one} * {other}"
            found[first, second] = script.let(name, correlation)
            script.report(found[first, second], name)
        return found

    def transformed(self, v: int, value: str) -> str:
        """The formula of a value in the assay's units, on the scale on which it is normal."""
        if (transform := self.scale.transforms[v]) != BOX_COX:
            return TRANSFORMS[transform].format(value)
        pivot = number(self.scale.geometric_mean[v])
        return f"{pivot} * (({value} / {pivot}) ** {self._power[v]} - 1) / {self._power[v]}"

    def _write_ends(self, draft: Draft, v: int) -> Ends:
        """A value's columns of the data. An end that is open has the median in its place."""
        script = draft.script
        label = self.study.values[v]
        lower, upper = ends = np.array([self.record.lower[:, v], self.record.upper[:, v]])
        closed = np.isfinite(ends)
        is_exact = lower == upper
        in_interval = (closed.any(axis=0) & ~is_exact)[draft.patterns].any()
        filled = np.where(closed, ends, np.median(ends[closed]))[:, draft.patterns]
        names = [f"{label}_lower", f"{label}_upper"] if in_interval else [label]
        columns = [script.column(n, e, draft.subject) for n, e in zip(names, filled, strict=False)]
        points = [
            script.let(f"y_{n}", self.transformed(v, c))
            for n, c in zip(names, columns, strict=True)
        ]
        exact = draft.column(f"{label}_is_exact", is_exact)
        log_slope = "0"
        if v in self._power:
            pivot = number(self.scale.geometric_mean[v])
            log_slope = f"({self._power[v]} - 1) * log({columns[0]} / {pivot})"
        if not in_interval:
            return Ends(label, exact, log_slope, points[0])
        masks = (
            draft.column(f"has_{n}", m & ~is_exact) for n, m in zip(names, closed, strict=True)
        )
        return Ends(label, exact, log_slope, *points, *masks)

    def write_chance(self, draft: Draft, state: int) -> str:
        values = range(self.size)
        covariance = {(v, v): f"{self.sd[state, v]} ** 2" for v in values}
        for (v, w), correlation in self._correlations[min(state, len(self.spreads) - 1)].items():
            covariance[v, w] = f"{correlation} * {self.sd[state, v]} * {self.sd[state, w]}"
        mean = [self.mean[state, v] for v in values]
        return write_normal_chance(draft.script, STATES[state], self._ends, mean, covariance)


block = NormalText
