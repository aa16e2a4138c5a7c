"""C classes, and tests that are independent given the class (Dawid and Skene 1979)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from ...calls import Calls
from ...errors import Notice, Option, listing, plural
from ...mixture.census import STANDARDISED
from ...mixture.cluster_classes import central_shares, in_order, rising, shares_by_cluster_class
from ...observations import Observations, observations
from ...proportions import logit_normal_mean
from ...quantities import Quantity, names_of
from ...relabelling import matching_order
from ...results.fit import extreme_scales
from ...study import MISSING, Array, Counted, Matrix, Parameters, Refusal, tallied
from ...tags import saved_as
from .data import Ratings
from .identification import refusal
from .raters import ClassesMet

# From the parameters and some rows of the basis, to values (..., row, value).
AtRows = Callable[[Parameters, Array], Array]
CLOSE_SCORES = 0.02
FEW_SUBJECTS = 3
LEAST_CHOICE = 4


@saved_as("Categorical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Categorical(Ratings):
    """The ratings, with what is reported of them."""

    design = "categorical"

    @property
    def _nested(self) -> bool:  # type: ignore[override]
        """A bootstrap test of the number of cluster classes would need a long search each time."""
        return not self.cluster_classes

    def _matrix_entries(self, test: int) -> list[Quantity]:
        return [
            Quantity("p_result", tests=(self.tests[test],), result=category, state=state)
            for state in self.class_names
            for category in self.categories[test]
        ]

    def result_names(self, test: int) -> list[str]:
        """One test's confusion matrix, class by class."""
        return names_of(self._matrix_entries(test))

    def _matrices(self) -> dict[str | None, Matrix]:
        return {
            test: Matrix(self.result_names(j), self.class_names, self.categories[j])
            for j, test in enumerate(self.tests)
        }

    @property
    def headline(self) -> list[str]:
        shown = self.classes + (len(self.tests) if self.named else self.classes * self.results.size)
        return list(self.quantities)[:shown] + names_of(self._of_populations())

    def _of_populations(self) -> list[Quantity]:
        """What is reported of the clusters, and of any standard population."""
        states = self.class_names
        labels = self.cluster_labels if self.cluster_classes > 1 else ()
        return [
            *[Quantity("cluster_sd", "scale")] * self.has_cluster_sd,
            *(Quantity("cluster_share", state=k) for k in labels),
            *(
                Quantity("prevalence", state=d, group=f"cluster_class={k}")
                for k in labels
                for d in states
            ),
            *(replace(STANDARDISED, state=d) for d in states if self.census),
        ]

    def _quantities(self) -> list[Quantity]:
        states = self.class_names
        quantities = [Quantity("prevalence", state=state) for state in states]
        if self.named:
            quantities += [Quantity("accuracy", tests=(test,)) for test in self.tests]
        for test in range(len(self.tests)):
            quantities += self._matrix_entries(test)
        for group in self.covariates.groups:
            quantities += [Quantity("prevalence", state=state, group=group) for state in states]
        terms = self.covariates.terms if len(self.covariates.terms) > 1 else ()
        for state in states[1:]:
            quantities += [Quantity("coefficient", "real", term=t, state=state) for t in terms]
        return quantities + self._of_populations()

    @property
    def group_positions(self) -> slice:
        """Where the groups' prevalences lie among the quantities."""
        first = self.classes * (1 + self.results.size) + len(self.tests) * self.named
        return slice(first, first + self.classes * len(self.covariates.groups))

    @cached_property
    def entry_order(self) -> Array:
        """The places in a flat (class, cell) array, in the order of `result_names`."""
        return np.argsort(np.tile(self.results.test, self.classes), kind="stable")

    def over_subjects(self, parameters: Parameters, at_rows: AtRows) -> Array:
        """The mean (..., value) over the subjects of a function of their covariates."""
        shares = self.group_shares
        block = max(1, 2_000_000 // parameters["logit"][..., 0].size)
        parts = [
            shares[at : at + block] @ at_rows(parameters, self.basis[at : at + block])
            for at in range(0, len(shares), block)
        ]
        return np.asarray(np.sum(parts, axis=0))

    def estimands(self, parameters: Parameters) -> Array:
        logit = parameters["logit"]
        chance = parameters["p_result"]
        batch = logit.shape[:-2]
        prevalence = self.over_subjects(parameters, mean_shares)
        blocks = [prevalence]
        if self.named:
            matrices = chance[..., self.scale_cells]
            blocks.append(np.einsum("...d,...dtd->...t", prevalence, matrices))
        blocks.append(chance.reshape(*batch, -1)[..., self.entry_order])
        if self.basis.shape[1] > 1:
            by_group = mean_shares(parameters, self.covariates.group_basis)
            blocks.append(by_group.reshape(*batch, -1))
            against_first = logit[..., 1:, :] - logit[..., :1, :]
            blocks.append((against_first @ self.covariates.rotation.T).reshape(*batch, -1))
        if self.has_cluster_sd:
            blocks.append(parameters["cluster_sd"])
        if len(self.cluster_labels) > 1:
            blocks += [parameters["cluster_share"], self.over_subjects(parameters, _side_by_side)]
        if self.census:
            blocks.append(self.census.weights @ mean_shares(parameters, self.census.basis))
        return np.concatenate(blocks, axis=-1)

    def curve_table(self, estimate: Array, lower: Array, upper: Array) -> pd.DataFrame:
        """Each class's prevalence along the covariates, from (point, class) arrays."""
        points = self.covariates.points()[0]
        return (
            points.loc[points.index.repeat(self.classes)]
            .reset_index(drop=True)
            .assign(quantity=list(self.quantities)[: self.classes] * len(points))
            .assign(estimate=estimate.ravel(), lower=lower.ravel(), upper=upper.ravel())
        )

    def class_scores(self, chance: Array) -> Array:
        """Each class's mean place among the categories, from 0 for the first to 1 for the last."""
        results = self.results
        position = results.category / (results.sizes[results.test] - 1)
        return np.asarray(chance @ position / len(self.tests))

    @property
    def free_classes(self) -> Array:
        """The classes whose label no recorded state pins down."""
        return np.flatnonzero([name not in self.states for name in self.class_names])

    def class_profiles(self, chance: Array) -> Array:
        """`p_result` (..., class, cell), weighted so that a busy rater counts for more."""
        ratings = self.results.totals(self.cell_totals)[self.results.test]
        return np.asarray(chance * np.sqrt(ratings))

    def class_order(self, chance: Array, free: Array | None = None) -> Array:
        """The one labelling rule, for `p_result` (class, cell). A recorded state stays put.

        Classes that a scale names are matched to it so that the raters are right most often. Any
        others rise in `class_scores`. Only the `free` classes move: by default, `free_classes`.
        """
        order = np.arange(self.classes)
        free = self.free_classes if free is None else free
        if self.named:
            from scipy.optimize import linear_sum_assignment  # Slow to import.

            ratings = self.results.totals(self.cell_totals)
            given = ratings @ chance[:, self.scale_cells]
            order[free] = free[linear_sum_assignment(-given[np.ix_(free, free)].T)[1]]
        else:
            order[free] = free[np.argsort(self.class_scores(chance)[free], kind="stable")]
        return order

    def _relabelled(self, parameters: Parameters, order: Array) -> Parameters | None:
        if not np.isin(np.flatnonzero(order != np.arange(self.classes)), self.free_classes).all():
            return None
        return self.reordered(parameters, order)

    def reordered(self, parameters: Parameters, order: Array) -> Parameters:
        """The same fit with the subjects' classes in another order."""
        moved = {name: parameters[name][..., order, :] for name in ("logit", "p_result")}
        if self.cluster_labels:
            moved["cluster_logit"] = parameters["cluster_logit"][..., order]
        return parameters | moved

    def oriented(self, parameters: Parameters, pivot: Parameters | None = None) -> Parameters:
        """The same fit with all its classes in their standard order, or in that of a `pivot`."""
        chance = parameters["p_result"]
        if pivot is None:
            order = self.class_order(chance)
        else:
            theirs = self.class_profiles(pivot["p_result"])
            order = matching_order(self.class_profiles(chance), theirs, self.free_classes)
        if (np.diff(order) < 0).any():
            parameters = self.reordered(parameters, order)
        if not self.cluster_labels:
            return parameters
        shares = central_shares(parameters)
        order = rising(shares)
        if pivot is not None:
            order = matching_order(shares, central_shares(pivot), np.arange(len(shares)))
        return in_order(parameters, order) if (np.diff(order) < 0).any() else parameters

    def _calls(self) -> Calls | None:
        if len(set(self.categories[0]).intersection(*self.categories)) < 2:
            return None
        pattern, cell = self.results.of(np.arange(len(self.counts)))
        rater = self.results.test[cell]
        return Calls(
            pattern, rater, self.cell_label[cell], self.counts, self.tests, len(self.labels)
        )

    @property
    def _can_be_naive(self) -> bool:
        return self.named

    def _as_if_perfect(self, reference: Array, others: dict[str, Array]) -> Counted:
        """The scale comes first among the labels. The reference's stray ones stand for no class."""
        classes = self.classes
        counted = {
            f"prevalence[{state}]": (count, reference[:classes].sum())
            for state, count in zip(self.class_names, reference[:classes], strict=True)
        }
        for test, table in others.items():
            counted[f"accuracy[{test}]"] = table[:classes].trace(), table[:classes].sum()
        for test, table in others.items():
            for entry in self._matrix_entries(self.tests.index(test)):
                row = table[self.labels.index(str(entry.state))]
                counted[entry.name] = row[self.labels.index(str(entry.result))], row.sum()
        return counted

    def entropy(self, class_probability: Array) -> float:
        """Relative entropy: 1 if every subject's class is certain, and 0 if all are as likely."""
        doubt = -self.counts @ xlogy(class_probability, class_probability).sum(axis=1)
        most = self.subjects * np.log(self.classes)
        return float(1 - doubt / most) if most else np.nan

    def classified(self, class_probability: Array) -> dict[str, pd.DataFrame]:
        """The tables that follow from each pattern's class probabilities."""
        pattern = self.rows["pattern"].to_numpy()
        values = np.where(pattern[:, None] == MISSING, np.nan, class_probability[pattern])
        likeliest = np.array(self.class_names, dtype=object)[class_probability.argmax(axis=1)]
        subjects = self.rows.drop(columns="pattern").assign(
            **{f"p_class[{d}]": values[:, n] for n, d in enumerate(self.class_names)},
            likeliest=np.where(pattern == MISSING, "", likeliest[pattern]),
        )
        summary = {
            "entropy": self.entropy(class_probability),
            "mean_certainty": self.counts @ class_probability.max(axis=1) / self.subjects,
        }
        tables = {"subjects": subjects, "classification": pd.DataFrame([summary])}
        return tables | {"classes_met": ClassesMet(self, class_probability).table()}

    def _overview(self, study: Self) -> pd.Series:
        results = self.results
        steps = int(min(10, (results.sizes.max() - 1) * results.lengths.max()))
        position = results.category / (results.sizes[results.test] - 1)
        lengths = study.results.lengths
        mean = study.results.by_cell @ position / lengths.clip(1)
        # A subject of known class may have no result.
        counts = study.counts * (lengths > 0)
        labels = [f"{n / steps:.2g}" for n in range(steps + 1)]
        by = "Mean place of the results, from the first category (0) to the last (1)"
        return tallied((steps * mean).round(), counts, labels, by, "Subjects")

    def alternatives(self) -> dict[str, Self]:
        """From the fewest classes to those asked for, or to the first that are unidentified.

        With classes of clusters, it is their number that varies.
        """
        if self.cluster_classes:
            return {
                plural(count, "cluster class"): replace(
                    self, cluster_classes=count, options=self.options | {"cluster_classes": count}
                )
                for count in range(1, self.cluster_classes + 1)
            }
        most = int(self.options.get("classes") or max(self.classes + 1, LEAST_CHOICE))
        if self.clusters:
            most = 2
        found = {}
        for classes in range(max(1, len(self.states)), most + 1):
            study = replace(self, classes=classes, options=self.options | {"classes": classes})
            found[f"{classes} class{'es' * (classes > 1)}"] = study
            if study.refusal():
                break
        return found

    @cached_property
    def _refusal(self) -> Refusal | None:
        if self.crowd and self.named and self.results.lengths.max() > 1:
            return None  # Pooling needs no more, and `_only_pairs` warns of what pairs leave open.
        return refusal(self)

    def _unidentified(self) -> Refusal | None:
        return self._refusal

    def _limiting_factor(self) -> str | None:
        return f"the {len(self.clusters):,} clusters" if self.clustered else None

    def _observations(self) -> Observations:
        labels = [
            f"{t}={c}"
            for t, of_test in zip(self.tests, self.categories, strict=True)
            for c in of_test
        ]
        pattern, cell = self.results.of(np.arange(len(self.counts)))
        known = np.flatnonzero(self.truth != MISSING)
        outcome = np.r_[cell, len(labels) + self.truth[known]]
        labels += self.states
        return observations(self.tests, labels, np.r_[pattern, known], outcome, self.counts)

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        values = estimates["estimate"].to_numpy()
        names = self.class_names
        first = self.classes + len(self.tests) * self.named
        chance = np.empty(len(self.entry_order))
        chance[self.entry_order] = values[first : first + len(chance)]
        problems = [
            f"class {name} holds about {size:.1f} subjects"
            for name, size in zip(names, values[: self.classes] * self.subjects, strict=True)
            if size < FEW_SUBJECTS
        ]
        if self.named:
            matrices = chance.reshape(self.classes, -1)[:, self.scale_cells]
            usual = (self.results.totals(self.cell_totals) @ matrices).argmax(axis=1)
            problems += [
                f"class {names[d]} is more often rated {names[k]}"
                for d, k in enumerate(usual)
                if k != d
            ]
        elif not self.states:
            gaps = np.diff(self.class_scores(chance.reshape(self.classes, -1)))
            problems += [
                (f"classes {d} and {d + 1} nearly tie in mean category, which orders them")
                for d in np.flatnonzero(gaps < CLOSE_SCORES)
            ]
        message = (
            f"The classes may not be distinct, or may be wrongly labelled: {listing(problems)}."
        )
        remedy = (
            "Read the confusion matrices before you name the classes, and try fewer classes with ",
            Option("classes"),
            ".",
        )
        notices = [Notice("indistinct-classes", message, remedy)] if problems else []
        return notices + self._only_pairs() + extreme_scales(self, estimates)

    def _only_pairs(self) -> list[Notice]:
        if self.results.lengths.max() > 2 or self.states or not self.crowd:
            return []
        message = (
            "No subject has more than two ratings. Pairs of ratings show how well raters agree, "
            "but say little about how common each class is, so the prevalence depends on the model "
            "for the raters. A third rating of some subjects, or their true class, would identify "
            "it."
        )
        return [Notice("unidentified", message)]

    def _supported(
        self, estimates: pd.DataFrame, class_probability: Array
    ) -> tuple[pd.DataFrame, list[Notice]]:
        met = ClassesMet(self, class_probability)
        names = list[str]()
        for rater in np.flatnonzero(met.unmet.any(axis=1)).tolist():
            rows = np.reshape(self.result_names(rater), (self.classes, -1))
            names += rows[met.unmet[rater]].ravel().tolist()
            names += [f"accuracy[{self.tests[rater]}]"] * self.named
        estimates = estimates.copy()
        estimates.loc[names, ["estimate", "se"]] = np.nan
        return estimates, met.warnings(self.named)


def shares_at(logit: Array, basis: Array) -> Array:
    """The prevalence (..., point, class) at some covariate rows, if there are no clusters."""
    log_odds = basis @ np.swapaxes(logit, -1, -2)
    return np.asarray(softmax(log_odds, axis=-1) if len(basis) else log_odds)


def mean_shares(parameters: Parameters, basis: Array) -> Array:
    """The same, averaged over any cluster effect."""
    if "cluster_sd" in parameters:
        log_odds = basis @ np.swapaxes(parameters["logit"], -1, -2)
        return logit_normal_mean(
            log_odds - log_odds[..., ::-1], parameters["cluster_sd"][..., None]
        )
    if "cluster_share" in parameters and len(basis):
        weights = parameters["cluster_share"][..., None, :, None]
        return np.asarray((weights * shares_by_cluster_class(parameters, basis)).sum(axis=-2))
    return shares_at(parameters["logit"], basis)


def _side_by_side(parameters: Parameters, basis: Array) -> Array:
    shares = shares_by_cluster_class(parameters, basis)
    return shares.reshape(*shares.shape[:-2], -1)
