"""A model's log density and gradient as one C function, which sampler, mode and LOO all call.

It takes the free variables on their own scales, end to end in one vector.
"""

import math
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.study import Array
from ..priors.variables import mark_of
from . import interpreter
from .specification import Specification, Values
from .tape import Positions, Tape, Value

# PyMC's rewriting of graphs keeps global state.
_one_thread = threading.Lock()


class Evaluation(NamedTuple):
    """The log density that is sampled or maximised, its gradient, and two of its parts."""

    objective: Array
    gradient: Array
    log_likelihood: Array
    log_prior: Array


class _Program:
    """A tape that is ready to run: three `totals`, the first one's gradient, and a `matrix`."""

    def __init__(self, tape: Tape, size: int, totals: Value, matrix: Value) -> None:
        placed = tape.placed(matrix)
        self.size = size
        self.shape = placed.at.shape
        outputs = tape.in_order(totals), tape.in_order(placed), placed.at.size
        rows = np.array(tape.rows, dtype=np.int64)
        self.header = np.array([len(rows), rows.ctypes.data, tape.size, size, *outputs], np.int64)
        self._kept = (rows, tape.kept)
        self._call = interpreter.interpreter().callable(6)

    def __call__(self, points: Array, weight: float, matrix: Array | None = None) -> Evaluation:
        work = np.empty((len(points), 2 * self.size + 4))
        work[:, : self.size] = points
        work[:, self.size] = weight
        table = self.header.ctypes.data
        start = work.ctypes.data
        stride = work.strides[0]
        after = 8 * self.size
        end = 16 * self.size + 8
        for n in range(len(points)):
            row = start + n * stride
            address = 0 if matrix is None else matrix[n].ctypes.data
            self._call(row, row + after, table, row + after + 8, row + end, address)
        return Evaluation(work[:, -3], work[:, self.size + 1 : -3], work[:, -2], work[:, -1])


class Density:
    """One study's density: likelihood + random effects + `weight` times the prior.

    `by_unit` gives log P(unit, class), or else the model's matrix that `shown` names.

    The design's own variables are those of its `start`. Where a prior makes one of them a function
    of other free variables, `completed` works it out, and so the design need not know how.
    """

    def __init__(self, specification: Specification[Any], shown: str | None = None) -> None:
        self.specification = specification
        self.code = interpreter.interpreter()
        with _one_thread:
            self.model = model = specification.build()
            # The random effects come last, where an integrator can find them.
            free = sorted(model.free_RVs, key=lambda rv: rv.name == specification.random_effects)
            self.marks = {rv.name: mark_of(rv) for rv in free}
            template = specification.start(0, np.random.default_rng(0))
            self.shapes = {name: np.shape(value) for name, value in self.free(template).items()}
            self.supports = {
                name: mark.support or specification.supports.get(mark.stands_for or name)
                for name, mark in self.marks.items()
            }
            self._dependent = {
                variable.name: np.shape(template[variable.name])
                for variable in model.deterministics
                if variable.name in template
            }
            ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
            self.places = dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=False))
            self.size: int = ends[-1]
            self._record(free, shown)

    def _record(self, free: list[Any], shown: str | None) -> None:
        inputs = dict[Any, Value]()
        terms = {}
        positions = self.by_variable(np.arange(self.size))
        for rv in free:
            value = rv.type()
            inputs[rv] = inputs[value] = Positions(positions[rv.name])
            terms[rv.name] = pm.logp(rv, value).sum()
        likelihood = self.model["likelihood"]
        weight = pt.dscalar()
        inputs[weight] = Positions(np.array(self.size))

        def program(totals: Any, matrix: Any) -> _Program:
            tape = Tape(self.size + 1)
            known = inputs.copy()
            return _Program(tape, self.size, tape.value(totals, known), tape.value(matrix, known))

        effects = terms.pop(self.specification.random_effects, 0.0)
        penalties = [p for p in self.model.potentials if p.name not in self.specification.unsampled]
        prior = pt.add(0.0, *terms.values(), *(term.sum() for term in penalties))
        totals = pt.stack([likelihood + effects + weight * prior, likelihood, prior])
        self._whole = program(totals, self.model[shown] if shown else likelihood.tag.joint)
        self.header = self._whole.header

        stated = pt.add(0.0, *(terms[name] for name in self._stated))
        dependent = [self.model[name].ravel() for name in self._dependent]
        self._priors = program(pt.stack([stated] * 3), pt.concatenate([stated[None], *dependent]))

    @property
    def _stated(self) -> list[str]:
        """The variables whose priors are stated outright, and not drawn about a learnt mean."""
        names = [name for name, mark in self.marks.items() if mark.role != "member"]
        return [name for name in names if name != self.specification.random_effects]

    def free(self, values: Values) -> Values:
        """The free variables, from some `values` or else from their own starts."""
        return {
            name: np.asarray(values.get(name, values.get(str(mark.stands_for), mark.start)))
            for name, mark in self.marks.items()
        }

    def completed(self, values: Values) -> Values:
        """The free variables, with those of the design that follow from them."""
        if not self._dependent:
            return values
        flat = self.flatten(values)
        points = flat.reshape(-1, self.size)
        found = np.empty((len(points), *self._priors.shape))
        first = 1
        dependent = {}
        self._priors(points, 0, found)
        for name, shape in self._dependent.items():
            columns = found[:, first : first + math.prod(shape)]
            dependent[name] = columns.reshape(flat.shape[:-1] + shape)
            first = first + columns.shape[1]
        return values | dependent

    def unbounded_log_prior(self, points: Array) -> Array:
        """The stated priors' log density, taken on the logit scale wherever there are bounds."""
        log_prior = self._priors(points, 0).log_prior.copy()
        values = self.by_variable(points)
        for name in self._stated:
            support = self.supports[name]
            value = values[name]
            if support is None:
                continue
            if support != "simplex":
                room = (value - support[0]) * (support[1] - value)
                value = np.where(np.isfinite(room), room, 1)
            log_prior += np.log(value.clip(1e-300)).reshape(len(points), -1).sum(axis=1)
        return log_prior

    def flatten(self, values: Values) -> Array:
        """The variables end to end, along the last axis."""
        parts = [np.asarray(values[name], dtype=float) for name in self.shapes]
        lead = parts[0].shape[: parts[0].ndim - len(next(iter(self.shapes.values())))]
        return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)

    def by_variable(self, flat: Array) -> Values:
        """The inverse of `flatten`."""
        lead = flat.shape[:-1]
        return {n: flat[..., self.places[n]].reshape(lead + s) for n, s in self.shapes.items()}

    def __call__(self, points: Array, weight: float, joint: Array | None = None) -> Evaluation:
        """At each of `points` (point, value). `joint` (point, unit, class) is filled if given."""
        return self._whole(points, weight, joint)

    def by_unit(self, points: Array) -> Iterator[tuple[Evaluation, Array]]:
        """In batches, the density with log P(unit, class) of shape (point, unit, class)."""
        step = max(1, 2_000_000 // math.prod(self._whole.shape))
        for first in range(0, len(points), step):
            batch = points[first : first + step]
            joint = np.empty((len(batch), *self._whole.shape))
            yield self(batch, 0, joint), joint
