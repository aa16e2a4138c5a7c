"""What a categorical study holds: its ratings, its classes and its testing rule."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ...interval_rules import (
    FEWEST_IN_A_CROWD,
    FEWEST_RATINGS_FOR_A_PARAMETER,
    RATINGS_FOR_A_SQUARED_PARAMETER,
)
from ...mixture.base import Mixture
from ...mixture.census import Census
from ...mixture.ratings import Results, patterns_of
from ...mixture.structure import Categories, Classes, ClusterClasses, Clusters, Structure
from ...reading.covariates import Covariates
from ...rules.conditions import KNOWN_STATE, Covariate, covariates_of
from ...rules.ratings import RatingTable
from ...rules.rule import Rule
from ...study import MISSING, Array
from ...tags import added


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ratings(Mixture):
    """A cell is one category of one test. Like subjects form a pattern.

    Pattern i's results are `cells[starts[i]:starts[i + 1]]`, so memory follows the ratings.
    Parameters: `logit` (class, basis), whose softmax is the prevalence; `p_result` (class, cell);
    and with clusters, `cluster_sd` (1,), or else those of `ClusterClasses`.
    """

    tests: tuple[str, ...]
    categories: tuple[tuple[str, ...], ...]
    # The categories that all tests share, if they do. A test may have stray ones besides.
    scale: tuple[str, ...]
    classes: int
    starts: Array
    cells: Array
    counts: Array
    # The true states that were recorded, and each pattern's place among them, or MISSING.
    states: tuple[str, ...]
    truth: Array
    # The distinct covariate rows (group, basis), and each pattern's place among them.
    basis: Array
    group: Array
    covariates: Covariates
    rows: pd.DataFrame
    # Each pattern's cluster, whose effect moves the log odds of the second of two classes.
    cluster: Array | None = added(None)
    clusters: tuple[str, ...] = added(())
    # How many classes the clusters fall into, if they do so in place of having a normal effect.
    cluster_classes: int = added(0)
    census: Census | None = added(None)

    @property
    def subjects(self) -> int:
        return int(self.counts.sum())

    def _structure(self) -> Structure:
        classes = Classes(
            count=self.classes,
            basis=self.basis[self.group],
            known=self.known,
            outside=np.zeros(len(self.counts), dtype=bool),
            sizes=np.ones(len(self.counts)),
            parameter="logit",
        )
        clusters = None
        if self.cluster is not None and self.has_cluster_sd:
            clusters = Clusters(unit=self.cluster, names=self.clusters)
        elif self.cluster is not None and self.clustered:
            clusters = ClusterClasses(
                unit=self.cluster, names=self.clusters, count=self.cluster_classes
            )
        blocks = (Categories(results=self.results),)
        return Structure(counts=self.counts, classes=classes, blocks=blocks, clusters=clusters)

    @property
    def clustered(self) -> bool:
        """Whether the model has a cluster effect. With one class there is no prevalence to vary."""
        return bool(self.clusters) and self.classes > 1

    @property
    def has_cluster_sd(self) -> bool:
        """Whether that effect is normal."""
        return self.clustered and not self.cluster_classes

    @property
    def cluster_labels(self) -> tuple[str, ...]:
        """Those of the model's classes of clusters."""
        return tuple(str(k + 1) for k in range(self.cluster_classes * self.clustered))

    def regrouped(self, pattern: Array, counts: Array, **columns: Array) -> tuple[Self, Array]:
        """A study of `pattern`'s rows with some `columns` changed, and each row's place in it."""
        return self.with_results(pattern, counts, *self.results.of(pattern), **columns)

    def with_results(
        self, pattern: Array, counts: Array, owner: Array, cell: Array, **columns: Array
    ) -> tuple[Self, Array]:
        """The same with other results: each one's place in `pattern`, and its cell."""
        held = {"truth": self.truth, "group": self.group, "cluster": self.cluster}
        kept = {name: values[pattern] for name, values in held.items() if values is not None}
        fields, position = patterns_of(owner, cell, counts, **kept | columns)
        return replace(self, rows=pd.DataFrame({"pattern": position}), **fields), position

    @cached_property
    def results(self) -> Results:
        """The results as sparse matrices."""
        return Results(
            self.starts, self.cells, np.array([len(categories) for categories in self.categories])
        )

    @property
    def named(self) -> bool:
        """Whether there is a class for each category of a shared scale."""
        return self.classes == len(self.scale) and set(self.states) <= set(self.scale)

    @cached_property
    def crowd(self) -> bool:
        """Whether many raters share a scale and the subjects, each seeing under half of them."""
        pairs = self.counts @ self.results.by_test.astype(bool).sum(axis=1)
        shared = pairs <= self.subjects * len(self.tests) / 2
        return bool(
            self.scale and self.classes > 1 and len(self.tests) >= FEWEST_IN_A_CROWD and shared
        )

    @property
    def _matrix_parameters(self) -> int:
        return self.classes * (self.results.size - len(self.tests))

    @cached_property
    def _biased_crowd(self) -> bool:
        """Whether a crowd has too few ratings for the bias of its maximum to be negligible."""
        enough = RATINGS_FOR_A_SQUARED_PARAMETER * self._matrix_parameters**2
        return bool(self.crowd and self.cell_totals.sum() < enough)

    @cached_property
    def light_crowd(self) -> bool:
        """Whether it has so few that no interval about the maximum holds."""
        enough = FEWEST_RATINGS_FOR_A_PARAMETER * self._matrix_parameters
        return bool(self.crowd and self.cell_totals.sum() < enough)

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        """The scale's categories, or else the recorded states, or else numbers."""
        if self.named:
            return self.scale
        if not self.states:
            return tuple(map(str, range(self.classes)))
        others = self.classes - len(self.states)
        return (*self.states, *(f"other{n + 1 if others > 1 else ''}" for n in range(others)))

    @cached_property
    def scale_cells(self) -> Array:
        """Each test's cell for each category of the scale, with shape (test, category)."""
        positions = [
            [categories.index(label) for label in self.scale] for categories in self.categories
        ]
        return np.asarray(self.results.first[:, None] + np.array(positions, dtype=int))

    @cached_property
    def known(self) -> Array:
        """Each pattern's class where it was recorded, and MISSING elsewhere."""
        return np.asarray(
            np.array([*map(self.class_names.index, self.states), MISSING])[self.truth]
        )

    @cached_property
    def ruled_out(self) -> Array:
        """A mask (pattern, class) of the classes that a recorded state excludes."""
        known = self.known[:, None]
        return np.asarray((known != MISSING) & (known != np.arange(self.classes)))

    @cached_property
    def group_shares(self) -> Array:
        """The share of the subjects at each row of `basis`."""
        return np.asarray(np.bincount(self.group, self.counts, len(self.basis)) / self.counts.sum())

    @cached_property
    def cell_totals(self) -> Array:
        """How often each cell was used."""
        return np.asarray(self.counts @ self.results.by_cell)

    @property
    def free_parameters(self) -> int:
        """Counted from the categories that are used."""
        used = np.count_nonzero(self.cell_totals) - len(self.tests)
        of_clusters = self.has_cluster_sd + self.classes * len(self.cluster_labels[1:])
        return int(self.classes * used + (self.classes - 1) * self.basis.shape[1] + of_clusters)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Every category of any test, and the classes' names if some were recorded."""
        categories = (label for of_test in self.categories for label in of_test)
        names = self.class_names if self.states else ()
        return tuple(dict.fromkeys([*self.scale, *categories, *names]))

    @cached_property
    def cell_label(self) -> Array:
        """Each cell's place among the `labels`."""
        return np.array(
            [self.labels.index(label) for categories in self.categories for label in categories]
        )

    @cached_property
    def class_label(self) -> Array:
        """Each class's place among the `labels`, or 0 if no class was recorded."""
        return np.array([self.labels.index(d) if self.states else 0 for d in self.class_names])

    @cached_property
    def known_label(self) -> Array:
        """Each pattern's recorded class as a place among the `labels`, or MISSING."""
        return np.where(self.known == MISSING, MISSING, self.class_label[self.known])

    @cached_property
    def _rating_table(self) -> RatingTable:
        pattern, cell = self.results.of(np.arange(len(self.counts)))
        covariates = covariates_of(self.covariates, self.basis[self.group])
        if self.cluster is not None:
            covariates.append(Covariate("the cluster", self.cluster, self.clusters))
        return RatingTable(
            pattern,
            self.results.test[cell],
            self.cell_label[cell],
            self.counts,
            self.tests,
            self.labels,
            (KNOWN_STATE, self.known_label),
            covariates,
        )

    @cached_property
    def _rule(self) -> Rule:
        """The testing rule, over the columns of `_rating_table`."""
        return self._rating_table.learnt_rule()

    def _rule_in_words(self) -> str:
        return self._rule.in_words()

    def as_recorded(
        self,
        cells: Array,
        state: Array,
        pattern: Array,
        rng: np.random.Generator,
        evenly: bool = False,
    ) -> Array:
        """A mask of the new `cells` (subject, column), and last the class, that the rule keeps."""
        complete = np.c_[self.cell_label[cells], self.class_label[state]]
        observed = self._rating_table.record.outcomes[pattern]
        return np.asarray(self._rule.followed(complete, observed, pattern, rng, evenly) != MISSING)

    def redrawn(
        self,
        chance: Array,
        state: Array,
        pattern: Array,
        rng: np.random.Generator,
        evenly: bool = False,
    ) -> tuple[Array, Array, Array]:
        """New results from `chance` (class, cell) for subjects of some `state` and `pattern`.

        Returns each result's subject and cell, and whether each subject's class is recorded.
        """
        results = self.results
        if not self._rule:
            owner, cell = results.of(pattern)
            cell = results.draw(chance, state[owner], results.test[cell], rng)
            return owner, cell, self.truth[pattern] != MISSING
        tests = self._rating_table.rater[self._rating_table.filled(pattern, rng)]
        cells = results.draw(chance, state.repeat(tests.shape[1]), tests.ravel(), rng)
        kept = self.as_recorded(cells.reshape(tests.shape), state, pattern, rng, evenly)
        return np.nonzero(kept[:, :-1])[0], cells[kept[:, :-1].ravel()], kept[:, -1]
