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
from . import interpreter
from .specification import Specification, Values
from .tape import Places, Tape

# PyMC's rewriting of graphs keeps global state.
_one_thread = threading.Lock()


class Evaluation(NamedTuple):
    """The log density that is sampled or maximised, its gradient, and two of its parts."""

    objective: Array
    gradient: Array
    log_likelihood: Array
    log_prior: Array


class Density:
    """One study's density: likelihood + random effects + `weight` times the prior.

    `by_unit` gives log P(unit, class), or else the model's matrix that `shown` names.
    """

    def __init__(self, specification: Specification[Any], shown: str | None = None) -> None:
        self._shown = shown
        self.specification, self.code = specification, interpreter.interpreter()
        self._call = self.code.callable(6)
        with _one_thread:
            self.model = specification.build()
            # The random effects come last, where an integrator can find them.
            free = sorted(
                self.model.free_RVs, key=lambda rv: rv.name == specification.random_effects
            )
            template = specification.start(0, np.random.default_rng(0))
            self.shapes = {rv.name: np.shape(template[rv.name]) for rv in free}
            ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
            self.places = dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=False))
            self.size: int = ends[-1]
            self._record(free)

    def _record(self, free: list[Any]) -> None:
        tape, known, terms = Tape(self.size + 1), dict[Any, Any](), {}
        places = self.split(np.arange(self.size))
        for rv in free:
            value = rv.type()
            known[rv] = known[value] = Places(places[rv.name])
            terms[rv.name] = pm.logp(rv, value).sum()
        likelihood, weight = self.model["likelihood"], pt.dscalar()
        known[weight] = Places(np.array(self.size))
        effects = terms.pop(self.specification.random_effects, 0.0)
        penalties = [p for p in self.model.potentials if p.name not in self.specification.unsampled]
        prior = pt.add(0.0, *terms.values(), *(term.sum() for term in penalties))
        totals = pt.stack([likelihood + effects + weight * prior, likelihood, prior])
        joint = tape.placed(
            tape.value(self.model[self._shown] if self._shown else likelihood.tag.joint, known)
        )
        self._joint_shape = joint.at.shape
        outputs = tape.in_order(tape.value(totals, known)), tape.in_order(joint), joint.at.size
        rows = np.array(tape.rows, dtype=np.int64)
        self.header = np.array(
            [len(rows), rows.ctypes.data, tape.size, self.size, *outputs], np.int64
        )
        self._kept = rows, tape.kept

    def flatten(self, values: Values) -> Array:
        """The variables end to end, along the last axis."""
        parts = [np.asarray(values[name], dtype=float) for name in self.shapes]
        lead = parts[0].shape[: parts[0].ndim - len(next(iter(self.shapes.values())))]
        return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)

    def split(self, flat: Array) -> Values:
        """The inverse of `flatten`."""
        lead = flat.shape[:-1]
        return {n: flat[..., self.places[n]].reshape(lead + s) for n, s in self.shapes.items()}

    def __call__(self, points: Array, weight: float, joint: Array | None = None) -> Evaluation:
        """At each of `points` (point, value). `joint` (point, unit, class) is filled if given."""
        work = np.empty((len(points), 2 * self.size + 4))
        work[:, : self.size], work[:, self.size] = points, weight
        table, start, stride = self.header.ctypes.data, work.ctypes.data, work.strides[0]
        after, end = 8 * self.size, 16 * self.size + 8
        for n in range(len(points)):
            row, own = start + n * stride, 0 if joint is None else joint[n].ctypes.data
            self._call(row, row + after, table, row + after + 8, row + end, own)
        return Evaluation(work[:, -3], work[:, self.size + 1 : -3], work[:, -2], work[:, -1])

    def by_unit(self, points: Array) -> Iterator[tuple[Evaluation, Array]]:
        """In batches, the density with log P(unit, class) of shape (point, unit, class)."""
        step = max(1, 2_000_000 // math.prod(self._joint_shape))
        for first in range(0, len(points), step):
            batch = points[first : first + step]
            joint = np.empty((len(batch), *self._joint_shape))
            yield self(batch, 0, joint), joint
