"""The observed variable: the blocks' densities, the class summed out, the levels integrated out.

    L = prod over sites  integral  prod over clusters  integral  prod over subjects
            sum over classes  P(class)  prod over blocks  P(outcomes | class)

With no level, this is equation 1 of Kang et al. (2013).
"""

from functools import cached_property, partial, reduce

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.quantities import MAX_SCALE
from ...studies.study import MISSING, Array, input_order
from ..inference.integration import sum_over_nodes
from ..inference.likelihood import Likelihood
from ..tensors import Tensor
from .part import Outcomes, Subjects, Tensors
from .parts import Parts
from .site_nodes import site_nodes
from .units import Units, describe_units, total_by_group, total_by_row


class Mixture(Likelihood):
    """A row is a subject or, where there are levels, a whole unit of the outermost one.

    Attributes
    ----------
    tables
        Each part's outcomes. Side by side, they are a subject's columns.
    nested
        The layout of the rows, if they are units.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        structure = parts.structure
        self.tables = {name: t for block in parts.blocks for name, t in block.outcomes().items()}
        self._tests_alone = not self.tables
        column = parts.blocks[0].columns_are if parts.blocks else "result"
        if parts.accuracy:
            self.tables |= parts.accuracy.outcomes()
            study = parts.request.study
            if self._tests_alone and not study.anchored:
                del self.tables["state"]
                column = "result" if study.repeated else "test"
        self.dims = "subject", column
        self.outcomes = np.hstack(list(self.tables.values()))
        self.counts = structure.counts
        self.classes = parts.classes.count
        self.nested = None
        if structure.levels:
            covariates = np.column_stack([t for part in parts.every for t in part.covariates()])
            self.nested = Units(structure, self.outcomes, covariates)
            self.dims = "site" if structure.sites else "cluster", "result"
            self.outcomes = self.nested.outcomes
            self.counts = self.nested.counts
            self.classes = 1

    def joint(self, data: Tensors, **parameters: Tensor) -> Tensor:
        parts = self.parts
        log_joint = self.log_joint(data, parameters)
        if not self.nested:
            return log_joint
        by_row = partial(self._by_row, data, parameters, log_joint)
        if not (parts.sites and parts.request.for_mode):
            return by_row(self._sampled_effects(parameters))
        fine = parts.request.resolution >= MAX_SCALE
        effects, log_weights = site_nodes(by_row, parts.structure, parameters["site_sd"], fine)
        return sum_over_nodes(by_row(effects) + log_weights)[:, None]

    def log_joint(self, data: Tensors, parameters: Tensors) -> Tensor:
        """log P(class, the blocks' outcomes), as (row or sort, class)."""
        classes = self.parts.classes
        # The blocks are independent given the class.
        terms = [block.log_density(block.own(data), parameters) for block in self.parts.blocks]
        if "ruled_out" in classes.own(data):
            terms.append(classes.own(data)["ruled_out"])
        if not self.parts.clusters:  # Otherwise P(class) depends on the cluster's effect.
            terms.append(classes.log_probability(classes.own(data), parameters))
        return reduce(pt.add, terms) if terms else pt.zeros((data["context"].shape[0], 2))

    def _sampled_effects(self, parameters: Tensors) -> Tensor:
        """Those of the sites that the sampler holds, as one node; or None if there are no sites."""
        return parameters["site_effect"][:, :, None] if self.parts.sites else None

    def _by_class(
        self, data: Tensors, parameters: Tensors, log_joint: Tensor, effects: Tensor
    ) -> list[Tensor]:
        """`log_joint` with the tests that vary by site, for each class as (sort, site's node)."""
        by_class = [log_joint[:, state, None] for state in range(self.parts.classes.count)]
        if sites := self.parts.sites:
            varying = sites.given_effects(sites.own(data), parameters, effects)
            return [steady + own for steady, own in zip(by_class, varying, strict=True)]
        return by_class

    def _by_row(
        self, data: Tensors, parameters: Tensors, log_joint: Tensor, effects: Tensor
    ) -> Tensor:
        """The log-likelihood (row, node) at the sites' `effects` (site, varying accuracy, node)."""
        by_class = self._by_class(data, parameters, log_joint, effects)
        if clusters := self.parts.clusters:
            by_node = clusters.log_joint(clusters.own(data), parameters, *by_class)
            by_group = sum_over_nodes(by_node.reshape((-1, by_node.shape[2])))
            by_group = by_group.reshape((by_node.shape[0], -1))
        else:
            healthy, diseased = by_class
            by_group = total_by_group(data, healthy + pt.softplus(diseased - healthy))
        return total_by_row(data, by_group)

    def describe(self, data: Tensors, parameters: Tensors, shares: Tensor) -> None:
        """With levels, `class_probability` is that of the second class, as (entry, 1)."""
        parts = self.parts
        if not self.nested:
            if self.classes > 1:
                pm.Deterministic("class_probability", shares[:, 1] if self._tests_alone else shares)
            return
        if parts.sites and parts.request.for_mode:
            return
        log_joint = self.log_joint(data, parameters)
        effects = self._sampled_effects(parameters)
        by_class = self._by_class(data, parameters, log_joint, effects)
        if clusters := parts.clusters:
            clusters.describe(clusters.own(data), parameters, *by_class)
        else:
            describe_units(data, pt.ones((data["row"].shape[0], 1)), by_class[1] - by_class[0])

    @cached_property
    def units(self) -> Array:
        if self.nested:
            return np.repeat(np.arange(len(self.counts)), self.counts.astype(int))
        return input_order(self.parts.request.study.rows, self.counts)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        data = {"context": unit}
        if self.nested:
            outcomes, data = self.nested.tally(outcomes, unit)
        ends = np.cumsum([table.shape[1] for table in self.tables.values()])
        tables = dict(zip(self.tables, np.hsplit(outcomes, ends[:-1]), strict=True))
        for part in self.parts.every:
            own = part.tally(tables, data["context"])
            data |= {part.prefixed(key): array for key, array in own.items()}
        return data

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        if not self.nested:
            return self._draw_subjects(rng, parameters, self.units)
        members = self.nested.members[self.units]
        subjects = self._draw_subjects(rng, parameters, members[members != MISSING])
        return self.nested.side_by_side(subjects, members)

    def _draw_subjects(
        self, rng: np.random.Generator, parameters: Tensors, context: Array
    ) -> Array:
        """New outcomes (subject, column): first the clusters, then the classes, then the blocks."""
        parts = self.parts
        shift = parts.clusters.draw(rng, parameters, context) if parts.clusters else 0.0
        state = parts.classes.draw(rng, parameters, context, shift)
        subjects = Subjects(context, state, rng)
        drawn: Outcomes = {
            name: np.full((len(context), table.shape[1]), MISSING)
            for name, table in self.tables.items()
        }
        for block in filter(None, [*parts.blocks, parts.sites]):
            # Blocks that share a table leave each other's columns MISSING.
            for name, table in block.draw(subjects, parameters).items():
                drawn[name] = np.where(table == MISSING, drawn[name], table)
        if parts.accuracy:
            drawn |= parts.accuracy.as_recorded(subjects, drawn["results"])
        return np.hstack([drawn[name] for name in self.tables])
