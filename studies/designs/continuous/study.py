"""What is reported of a study of continuous results."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...accuracy import ACCURACY
from ...calls import Calls
from ...errors import Notice, listing
from ...mixture.averaging import averages
from ...mixture.identification import refusal
from ...mixture.scales import (
    ABOVE,
    ABSENT,
    BELOW,
    BOX_COX,
    EXACT,
    LEAST,
    MOST_POWER,
    Scale,
    centres,
)
from ...observations import Observations, observations
from ...quantities import Kind, Quantity, names_of
from ...study import MISSING, Array, Counted, Parameters, Refusal, tallied
from ...tags import saved_as
from . import cutoffs
from .cautions import value_cautions, wrong_directions
from .data import Cutoff, Measurements
from .spikes import is_spike
from .steps import intervals

STATES = ("0", "1")
OVERVIEW_BINS = 9


@saved_as("Continuous")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Continuous(Measurements):
    """The measurements, with what is reported of them."""

    design = "continuous"

    def rule_of(self, cutoff: Cutoff) -> str:
        """The test that a cut-off makes, as in "v>40"."""
        side = "<" if self.signs[cutoff.value] < 0 else ">"
        return f"{self.values[cutoff.value]}{side}{cutoff.at:.12g}"

    def direction_in_words(self) -> str:
        """What the diseased have, as in "the higher values"."""
        if self.lower:
            lower = listing(self.values[value] for value in self.lower)
            return f"the lower values of {lower} and the higher values of the rest"
        return f"the {'lower' if self.lower_is_positive else 'higher'} values"

    def by_class(self, family: str) -> list[Quantity]:
        """The quantities `family[value|class]`, class by class."""
        states = (None,) if self.single else STATES
        return [Quantity(family, "real", (v,), state=d) for d in states for v in self.values]

    def correlations(self) -> list[Quantity]:
        """The quantities `correlation[v1:v2|class]`, class by class."""
        return [
            Quantity("correlation", "difference", (self.values[a], self.values[b]), state=state)
            for state in ((None,) if self.single else STATES)
            for a, b in self.value_pairs
        ]

    def powers(self) -> list[Quantity]:
        """The quantities `lambda[value]` of a Box-Cox transformation."""
        return [Quantity("lambda", "real", (self.values[v],)) for v in self.scale.powered]

    def _of_one_value(self, value: int) -> list[Quantity]:
        name = self.values[value]
        at_best: dict[str, Kind] = {
            "auc": "probability",
            "cutoff": "real",
            "sensitivity": "probability",
            "specificity": "probability",
            "youden": "difference",
        }
        rules = [self.rule_of(cutoff) for cutoff in self.cutoffs if cutoff.value == value]
        groups = [f"specificity={share:.12g}" for share in self.at_specificity]
        return [
            *(Quantity(family, kind, (name,)) for family, kind in at_best.items()),
            *(Quantity(family, tests=(rule,)) for family in ACCURACY for rule in rules),
            *(Quantity("cutoff", "real", (name,), group=group) for group in groups),
            *(Quantity("sensitivity", tests=(name,), group=group) for group in groups),
        ]

    @cached_property
    def of_values(self) -> list[Quantity]:
        """The quantities that follow from the normal classes. They stand after `prevalence`."""
        found = [*self.by_class("mean"), *self.by_class("sd"), *self.correlations(), *self.powers()]
        for value in () if self.single else range(len(self.values)):
            found += self._of_one_value(value)
        return found

    def _quantities(self) -> list[Quantity]:
        prevalence, *of_tests = super()._quantities()
        return self.of_values if self.single else [prevalence, *self.of_values, *of_tests]

    def linked(self, parameters: Parameters, chosen_by: Parameters | None = None) -> Array:
        """`of_values` on unbounded scales: probits, log SDs, and cut-offs as `cutoffs` has them.

        Accuracy jumps where a stepped value's cut-off does. To keep it smooth, hold those cut-offs
        where some other parameters, `chosen_by`, put them.
        """
        batch = parameters["mean"].shape[:-2]
        by_class = parameters["mean"], np.log(parameters["sd"]), parameters["correlation"]
        blocks = [block[..., : 2 - self.single, :].reshape(*batch, -1) for block in by_class]
        if self.scale.powered:
            blocks.append(parameters["power"])
        for value in () if self.single else range(len(self.values)):
            classes = self.binormal(parameters, value)
            linked, thresholds = cutoffs.chosen(self, parameters, value, chosen_by)
            best, meeting = thresholds[..., :1], thresholds[..., 1:]
            accuracy = [classes.sensitivity(best), classes.specificity(best)]
            blocks += [classes.auc(), linked[..., :1], *accuracy, 1 - classes.errors(best)]
            given = np.array([cutoff.at for cutoff in self.cutoffs if cutoff.value == value])
            blocks += cutoffs.accuracy_at(self, parameters, value, given)
            blocks += [linked[..., 1:], classes.sensitivity(meeting)]
        return np.concatenate(blocks, axis=-1)

    @cached_property
    def _links(self) -> tuple[Array, Array, Array]:
        families = np.array([quantity.family for quantity in self.of_values])
        chances = np.array([quantity.kind == "probability" for quantity in self.of_values])
        of_cutoffs = np.flatnonzero(families == "cutoff").reshape(-1, 1 + len(self.at_specificity))
        return chances, families == "sd", of_cutoffs

    def unlinked(self, linked: Array) -> Array:
        """Values (..., quantity) on the scales of `linked`, as they are reported."""
        chances, sds, of_cutoffs = self._links
        values = linked.copy()
        values[..., chances] = ndtr(linked[..., chances])
        with np.errstate(over="ignore"):
            values[..., sds] = np.exp(linked[..., sds])
        for value, places in enumerate(of_cutoffs):
            values[..., places] = cutoffs.in_units(self, value, linked[..., places])
        return values

    def estimands(self, parameters: Parameters) -> Array:
        of_values = self.unlinked(self.linked(parameters))
        if self.single:
            return of_values
        of_tests = super().estimands(parameters)
        return np.concatenate([of_tests[..., :1], of_values, of_tests[..., 1:]], axis=-1)

    def prevalence(self, parameters: Parameters) -> Array:
        """The prevalence (..., 1) over all the subjects outside any validation panel."""
        return averages(self, self._population, parameters, [])[0]

    @property
    def headline(self) -> list[str]:
        if self.single:
            return names_of(self.by_class("mean"))
        prevalence, *of_tests = self._headline
        areas = [f"auc[{value}]" for value in self.values]
        given = [f"{kind}[{self.rule_of(c)}]" for c in self.cutoffs for kind in ACCURACY]
        return [prevalence, *areas, *given, *of_tests]

    def _log_jacobian(self) -> Array:
        lower, upper = self.intervals
        points = np.where(lower == upper, lower, 1)
        slopes = np.column_stack([self.scale.log_slope(x, v) for v, x in enumerate(points.T)])
        return np.asarray(self.counts * (slopes * (lower == upper)).sum(axis=1))

    def admissible(self, parameters: Parameters) -> bool:
        spike = is_spike(self, parameters, self.prevalence(parameters).item())
        return not spike and super().admissible(parameters)

    def with_model(
        self, transforms: Sequence[str] = (), variances: str = "", single: bool = False
    ) -> Self:
        """The same data under another model. With a `single` class it has none of the additions."""
        study = replace(self, variances=variances or self.variances, single=single)
        options = self.options | {"variances": study.variances}
        if transforms and tuple(transforms) != self.scale.transforms:
            least = np.array([LEAST[transform] for transform in transforms])
            ends = intervals(self.measured, self.status, self.steps, least)
            study = replace(study, scale=Scale.of(transforms, ends, self.counts))
            options["transform"] = self._spelt(transforms)
        study = replace(study, options=options)
        return study._without_additions() if single else study

    def _spelt(self, transforms: Sequence[str]) -> str:
        """As --transform takes them."""
        named = [f"{name}={each}" for name, each in zip(self.values, transforms, strict=True)]
        return transforms[0] if len(set(transforms)) == 1 else ",".join(named)

    @property
    def may_be_single(self) -> bool:
        """Whether nothing that is known requires a second class."""
        return bool(np.isnan(self.fixed).all()) and not self.anchored

    def _usable_transforms(self, value: int) -> list[str]:
        """One value's own, and then none, a logarithm and Box-Cox where its data allow them."""
        own = self.scale.transforms[value]
        ends = self.intervals[..., value]
        given = [cutoff.at for cutoff in self.cutoffs if cutoff.value == value]
        least = np.r_[ends[np.isfinite(ends)], given].min()
        logarithm = own if own.startswith("log") else "log" if least > 0 else "log1p"
        return [
            own,
            *(each if least > LEAST[each] else own for each in ("none", logarithm, BOX_COX)),
        ]

    def alternatives(self) -> dict[str, Self]:
        by_value = map(self._usable_transforms, range(len(self.values)))
        found = {}
        for transforms in dict.fromkeys(zip(*by_value, strict=True)):
            name = self._spelt(transforms)
            for variances in dict.fromkeys((self.variances, "unequal", "equal")):
                found[f"{name}, {variances}"] = self.with_model(transforms, variances)
            if self.may_be_single:
                found[f"{name}, one class"] = self.with_model(transforms, "equal", single=True)
        return found

    def _simpler(self) -> dict[str, Self]:
        other = "unequal" if self.shares_spread else "equal"
        found = {f"a model with {other} variances": self.with_model(variances=other)}
        found |= super()._simpler()
        measured = np.where(self.status == EXACT, self.measured, centres(self.intervals))
        exact = replace(self, measured=measured, stepped=())
        if self.stepped:
            found["taking each titre or rounded value as exact"] = exact
        if np.isin(self.status, (BELOW, ABOVE)).any():
            status = np.where(self.status == ABSENT, ABSENT, EXACT)
            found["taking each censored value as its limit"] = replace(exact, status=status)
        return found

    def _unidentified(self) -> Refusal | None:
        if self.single:
            return None
        return refusal(self, self.accuracy_names, (self.status != ABSENT).any(axis=1))

    def _remarks(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        transformed = [
            f"The means and SDs of {name} are on the {transform} scale."
            for name, transform in zip(self.values, self.scale.transforms, strict=True)
            if transform != "none"
        ]
        return transformed + super()._remarks(tables)

    def _scale_in_words(self, quantity: Quantity) -> str:
        of_classes = quantity.family in ("mean", "sd") and quantity.tests
        transforms = dict(zip(self.values, self.scale.transforms, strict=True))
        transform = transforms.get(quantity.tests[0], "none") if of_classes else "none"
        return "" if transform == "none" else f" ({transform} scale)"

    def _rule_in_words(self) -> str:
        return ""

    def _calls(self) -> Calls | None:
        """The binary tests, and those that the cut-offs make."""
        made = [self._results_at(cutoff) for cutoff in self.cutoffs]
        results = np.column_stack([self.results, *made])
        if results.shape[1] < 2:
            return None
        pattern, column = np.nonzero(results != MISSING)
        names = (*self.tests, *map(self.rule_of, self.cutoffs))
        counts = self.counts * ~self.in_panel
        return Calls(pattern, column, results[pattern, column], counts, names, categories=2)

    def _results_at(self, cutoff: Cutoff) -> Array:
        """A censored value gives a result only if all that it could be lies on one side."""
        sign = self.signs[cutoff.value]
        beyond = sign * (
            self.intervals[..., cutoff.value] - cutoffs.threshold(self, *astuple(cutoff))
        )
        positive = (beyond.min(axis=0) >= 0) & (beyond.max(axis=0) > 0)
        known = positive | (beyond.max(axis=0) <= 0)
        return np.where(known, positive, MISSING).astype(int)

    def _as_if_perfect(self, reference: Array, others: dict[str, Array]) -> Counted:
        counted = super()._as_if_perfect(reference, others)
        return {name: counts for name, counts in counted.items() if name in self.quantities}

    def _overview(self, study: Self) -> pd.Series:
        """The first value, in bins of even width on its transformed scale."""
        edges = self.edges(0, OVERVIEW_BINS + 2)[1:-1]
        shown = [f"{float(f'{edge:.3g}'):g}" for edge in edges]
        labels = [*(f"to {edge}" for edge in shown), f"over {shown[-1]}"]
        counts = study.counts * (study.status[:, 0] != ABSENT)
        bins = edges.searchsorted(centres(study.intervals)[:, 0])
        return tallied(bins, counts, labels, self.values[0], "Subjects")

    def _observations(self) -> Observations:
        known = np.where(self.outside, 2 + self.truth, self.truth)
        columns = [*self.intervals[0].T, *self.intervals[1].T, *self.results.T, known]
        names = [f"{value} {end}" for end in ("from", "to") for value in self.values]
        labels: list[str] = []
        outcomes = []
        for name, column in zip((*names, *self.tests, "state"), columns, strict=True):
            distinct, position = np.unique(column, return_inverse=True)
            outcomes.append(len(labels) + position)
            labels += [f"{name}={outcome}" for outcome in distinct.tolist()]
        pattern = np.tile(np.arange(len(self.counts)), len(columns))
        tests = (*self.values, *self.tests)
        return observations(tests, labels, pattern, np.concatenate(outcomes), self.counts)

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        estimate = estimates["estimate"]
        powers = estimate[names_of(self.powers())]
        notices = []
        if len(extreme := powers.index[powers.abs() > MOST_POWER - 0.01]):
            message = (
                f"The estimate of {listing(extreme)} is at its limit of ±{MOST_POWER:g}, so a "
                "Box-Cox transformation may not make those values normal."
            )
            notices.append(Notice("scale-boundary", message))
        if self.single:
            return notices
        parameters = {
            name: estimate[names_of(self.by_class(name))].to_numpy().reshape(2, -1)
            for name in ("mean", "sd")
        }
        parameters["power"] = powers.to_numpy()
        # Taken together, the binary tests may call the other class diseased.
        swapped = bool(estimate[self.per_test("youden")].sum() < 0) and not self.anchored
        notices += wrong_directions(self, parameters, swapped)
        for value in range(len(self.values)):
            notices += value_cautions(self, parameters, value, float(estimate["prevalence"]))
        return notices + super().cautions(estimates)
