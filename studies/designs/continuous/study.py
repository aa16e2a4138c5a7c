"""What is reported of a study of continuous results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr, ndtri

from ...accuracy import ACCURACY
from ...calls import Calls
from ...errors import Notice, listing
from ...mixture.averaging import averages
from ...mixture.identification import refusal
from ...mixture.scales import ABOVE, ABSENT, BELOW, BOX_COX, EXACT, LEAST, MOST_POWER, Scale
from ...observations import Observations, observations
from ...quantities import Kind, Quantity, names_of
from ...study import MISSING, Array, Counted, Parameters, Refusal, tallied
from ...tags import saved_as
from .data import Cutoff, Measurements
from .spikes import censored_share, is_spike

STATES = ("0", "1")
OVERVIEW_BINS = 9
MOSTLY_CENSORED = 0.9


@saved_as("Continuous")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Continuous(Measurements):
    """The measurements, with what is reported of them."""

    design = "continuous"

    def rule_of(self, cutoff: Cutoff) -> str:
        """The test that a cut-off makes, as in "v>40"."""
        return (
            f"{self.values[cutoff.value]}{'<' if self.lower_is_positive else '>'}{cutoff.at:.12g}"
        )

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
        return [Quantity("lambda", "real", (v,)) for v in self.values if self.scale.has_power]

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

    def linked(self, parameters: Parameters) -> Array:
        """`of_values` on unbounded scales: probits, log SDs and transformed cut-offs."""
        batch = parameters["mean"].shape[:-2]
        by_class = parameters["mean"], np.log(parameters["sd"]), parameters["correlation"]
        blocks = [block[..., : 2 - self.single, :].reshape(*batch, -1) for block in by_class]
        if self.scale.has_power:
            blocks.append(parameters["power"])
        for value in () if self.single else range(len(self.values)):
            classes = self.binormal(parameters, value)
            best = classes.best_cutoff()
            accuracy = [classes.sensitivity(best), classes.specificity(best)]
            blocks += [classes.auc(), self.scale.to_plain(best, parameters, value), *accuracy]
            blocks.append(ndtr(accuracy[0]) + ndtr(accuracy[1]) - 1)

            given = np.array([cutoff.at for cutoff in self.cutoffs if cutoff.value == value])
            given = self.scale.forward(given, parameters, value)
            blocks += [classes.sensitivity(given), classes.specificity(given)]
            meeting = classes.cutoff_at(ndtri(np.array(self.at_specificity)))
            blocks.append(self.scale.to_plain(meeting, parameters, value))
            blocks.append(classes.sensitivity(meeting))
        return np.concatenate(blocks, axis=-1)

    @cached_property
    def _links(self) -> tuple[Array, Array, Array]:
        families = np.array([quantity.family for quantity in self.of_values])
        chances = np.array([quantity.kind == "probability" for quantity in self.of_values])
        return chances, families == "sd", families == "cutoff"

    def unlinked(self, linked: Array) -> Array:
        """Values (..., quantity) on the scales of `linked`, as they are reported."""
        chances, sds, cutoffs = self._links
        values = linked.copy()
        values[..., chances] = ndtr(linked[..., chances])
        with np.errstate(over="ignore"):
            values[..., sds] = np.exp(linked[..., sds])
        values[..., cutoffs] = self.scale.from_plain(linked[..., cutoffs])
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
        slopes = np.where(self.status == EXACT, self.scale.log_slope(self.measured), 0)
        return np.asarray(self.counts * slopes.sum(axis=1))

    def admissible(self, parameters: Parameters) -> bool:
        spike = is_spike(self, parameters, self.prevalence(parameters).item())
        return not spike and super().admissible(parameters)

    def with_model(self, transform: str, variances: str, single: bool = False) -> Self:
        """The same data under another model. With a `single` class it has none of the additions."""
        scale = self.scale
        if transform != scale.transform:
            scale = Scale.of(
                transform, self.measured, self.counts[:, None] * (self.status != ABSENT)
            )
        options = self.options | {"transform": transform, "variances": variances}
        study = replace(self, scale=scale, variances=variances, single=single, options=options)
        return study._without_additions() if single else study

    @property
    def may_be_single(self) -> bool:
        """Whether nothing that is known requires a second class."""
        return bool(np.isnan(self.fixed).all()) and not self.anchored

    def alternatives(self) -> dict[str, Self]:
        own = self.scale.transform
        points = [*self.measured[self.status != ABSENT], *(c.at for c in self.cutoffs)]
        least = min(points)
        logarithm = own if own.startswith("log") else "log" if least > 0 else "log1p"
        usable = [name for name in (own, "none", logarithm, BOX_COX) if least > LEAST[name]]
        found = {}
        for transform in dict.fromkeys(usable):
            for variances in dict.fromkeys((self.variances, "unequal", "equal")):
                found[f"{transform}, {variances}"] = self.with_model(transform, variances)
            if self.may_be_single:
                found[f"{transform}, one class"] = self.with_model(transform, "equal", single=True)
        return found

    def _simpler(self) -> dict[str, Self]:
        other = "unequal" if self.shares_spread else "equal"
        found = {f"a model with {other} variances": self.with_model(self.scale.transform, other)}
        found |= super()._simpler()
        if np.isin(self.status, (BELOW, ABOVE)).any():
            status = np.where(self.status == ABSENT, ABSENT, EXACT)
            found["taking each censored value as its limit"] = replace(self, status=status)
        return found

    def _allowing_for(self, first: str, second: str) -> tuple[str, Self] | None:
        return None if self.single else super()._allowing_for(first, second)

    def _unidentified(self) -> Refusal | None:
        if self.single:
            return None
        return refusal(self, self.accuracy_names, (self.status != ABSENT).any(axis=1))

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
        beyond = self.sign * (self.measured[:, cutoff.value] - cutoff.at)
        status = self.status[:, cutoff.value]
        known = (status == EXACT) | ((status != ABSENT) & (self.sign * status * beyond >= 0))
        positive = np.where(status == EXACT, beyond > 0, self.sign * status > 0)
        return np.where(known, positive, MISSING).astype(int)

    def _as_if_perfect(self, reference: Array, others: dict[str, Array]) -> Counted:
        counted = super()._as_if_perfect(reference, others)
        return {name: counts for name, counts in counted.items() if name in self.quantities}

    def _overview(self, study: Self) -> pd.Series:
        """The first value, in bins of even width on its transformed scale."""
        edges = self.evenly(0, OVERVIEW_BINS + 1)[1:-1]
        shown = [f"{float(f'{edge:.3g}'):g}" for edge in edges]
        labels = [*(f"to {edge}" for edge in shown), f"over {shown[-1]}"]
        counts = study.counts * (study.status[:, 0] != ABSENT)
        bins = edges.searchsorted(study.measured[:, 0])
        return tallied(bins, counts, labels, self.values[0], "Subjects")

    def _observations(self) -> Observations:
        known = np.where(self.outside, 2 + self.truth, self.truth)
        columns = [*(self.measured.T + 1j * self.status.T), *self.results.T, known]
        labels: list[str] = []
        outcomes = []
        for name, column in zip((*self.values, *self.tests, "state"), columns, strict=True):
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
            message = f"{listing(extreme)}: at the limit of ±{MOST_POWER:g}. No power suits it."
            notices.append(Notice("scale-boundary", message))
        if self.single:
            return notices
        parameters = {
            name: estimate[names_of(self.by_class(name))].to_numpy().reshape(2, -1)
            for name in ("mean", "sd")
        }
        parameters["power"] = powers.to_numpy()
        for value in range(len(self.values)):
            notices += self._value_cautions(parameters, value, float(estimate["prevalence"]))
        return notices + super().cautions(estimates)

    def _value_cautions(
        self, parameters: Parameters, value: int, prevalence: float
    ) -> list[Notice]:
        name = self.values[value]
        classes = self.binormal(parameters, value)
        if classes.separation < 0:
            message = (
                f"{name} is {'higher' if self.lower_is_positive else 'lower'} in the diseased, so "
                "its AUC is below one half and its cut-offs mean nothing. Check "
                "--lower-is-positive; if the values run opposite ways, reverse that column."
            )
            return [Notice("worse-than-chance", message)]
        notices = []
        hidden = censored_share(self, parameters, value) > MOSTLY_CENSORED
        for state in np.array(("healthy", "diseased"))[hidden]:
            message = (
                f"Nearly all of the {state} are censored in {name}, so their mean and SD, and the "
                "AUC, rest on the normal shape and on few values."
            )
            notices.append(Notice("weak-identification", message))
        ends = self.distinct(value)[0][[0, -1]][:: int(self.sign)]
        log_odds = logit(prevalence) + classes.log_ratio(
            self.scale.forward(ends, parameters, value)
        )
        at_means = logit(prevalence) + classes.log_ratio(parameters["mean"][:, value])
        wrong = (np.array([1, -1]) * log_odds > 0) & (np.array([1, -1]) * at_means < 0)
        for end, state in zip(ends[wrong], np.array(("diseased", "healthy"))[wrong], strict=True):
            message = (
                f"The {state} class is so much the wider that the model calls a subject with "
                f"{name} = {end:g} {state}, at the wrong end of the scale. Do not use its chance "
                "of disease there; another --transform may suit better."
            )
            notices.append(Notice("risk-reversal", message))
        return notices
