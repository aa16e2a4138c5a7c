"""A model's log density and gradient, which the sampler, the mode and LOO all call.

It takes the free variables on their own scales, end to end in one vector.
"""

import logging
import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ...studies.errors import InputError, Notice
from ...studies.study import Array
from ..priors.variables import mark_of
from ..tensors import Tensor
from .programs import Equations, Evaluation, PyTensorProgram, TapeProgram, discrepancy, one_thread
from .specification import AUTO, PYTENSOR, TAPE, Specification, Values

# The tapes that have passed their check. A coverage study records the same one many times.
_checked: set[tuple[int, ...]] = set()


@cache  # A comparison compiles several models, and says so once.
def _say_compiling() -> None:
    logging.getLogger("goldless").warning("Compiling with PyTensor, which may take minutes.")


class Density:
    """One study's density: likelihood + random effects + `weight` times the prior.

    `by_unit` gives log P(unit, class), or else the model's matrix that `shown` names.

    The design's own variables are those of its `start`. Where a prior makes one of them a function
    of other free variables, `completed` works it out, and so the design need not know how.

    Attributes
    ----------
    backend
        Which runs it: "tape" or "pytensor".
    warnings
        Why the tape does not, if it was tried.
    """

    def __init__(self, specification: Specification[Any], shown: str | None = None) -> None:
        self.specification = specification
        # Noting where each variable was made slows the building of a large graph.
        with one_thread, pytensor.config.change_flags(traceback__limit=0):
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
            self.slices = dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=False))
            self.size: int = ends[-1]
            self._make_programs(*self._equations(free, shown), template)

    def _equations(self, free: list[Tensor], shown: str | None) -> tuple[Equations, Equations]:
        """Those of the whole density; and of the stated priors and the dependent variables."""
        inputs = {}
        terms = {}
        positions = self.by_variable(np.arange(self.size))
        for rv in free:
            value = rv.type()
            inputs[rv] = inputs[value] = positions[rv.name]
            terms[rv.name] = pm.logp(rv, value).sum()
        likelihood = self.model["likelihood"]
        weight = pt.dscalar()
        effects = terms.pop(self.specification.random_effects, 0.0)
        penalties = [p for p in self.model.potentials if p.name not in self.specification.unsampled]
        prior = pt.add(0.0, *terms.values(), *(term.sum() for term in penalties))
        totals = pt.stack([likelihood + effects + weight * prior, likelihood, prior])
        matrix = self.model[shown] if shown else likelihood.tag.joint
        whole = Equations(inputs, self.size, weight, totals, matrix)

        stated = pt.add(0.0, *(terms[name] for name in self._stated))
        dependent = [self.model[name].ravel() for name in self._dependent]
        matrix = pt.concatenate([stated[None], *dependent])
        return whole, whole._replace(totals=pt.stack([stated] * 3), matrix=matrix)

    def _make_programs(self, whole: Equations, priors: Equations, start: Values) -> None:
        """Use the tape if it was asked for or, by default, if it works and agrees with PyTensor."""
        asked = self.specification.backend
        rng = np.random.default_rng(0)
        point = self.point_near(start, rng)
        self.program: TapeProgram | PyTensorProgram
        self._priors: TapeProgram | PyTensorProgram
        self.warnings: tuple[Notice, ...] = ()
        if asked != PYTENSOR:
            try:
                self.program = tape = TapeProgram(whole)
                self._priors = TapeProgram(priors)
                fault = ""
                if asked == AUTO and tape.operations not in _checked:
                    fault = discrepancy(tape, whole, point, self.point_near(start, rng))
                    _checked.update([] if fault else [tape.operations])
            except NotImplementedError as error:
                fault = str(error)
            except Exception as error:  # A private interface can move in any way.
                fault = f"it failed with {error!r}"
            if not fault:
                self.backend = TAPE
                return
            if asked == TAPE:
                raise InputError(f"--backend tape cannot run this model: {fault}. Use pytensor.")
            message = (
                "PyTensor compiled this model, which is slower but as accurate. goldless's own "
                f"interpreter (the tape backend) could not run it, since {fault}."
            )
            self.warnings = (Notice("backend-fallback", message),)
        _say_compiling()
        self.backend = PYTENSOR
        self.program = PyTensorProgram(whole, point)
        self._priors = PyTensorProgram(priors, point)

    def point_near(self, start: Values, rng: np.random.Generator) -> Array:
        """An irregular point, well inside every variable's range."""
        values = self.free(start)
        for name, support in self.supports.items():
            noise = rng.uniform(0, 1, self.shapes[name])
            if support == "simplex":
                shares = values[name] + 0.1 * noise
                values[name] = shares / shares.sum(axis=-1, keepdims=True)
            elif support is None:
                values[name] = values[name] + 0.2 * noise
            else:
                lower, upper = support
                margin = 0.1 * np.minimum(np.subtract(upper, lower), 1)
                values[name] = (
                    values[name].clip(lower + margin, upper - 2 * margin) + margin * noise
                )
        return self.flatten(values)

    @property
    def _stated(self) -> list[str]:
        """The variables whose priors are stated outright, and not drawn about a learnt mean."""
        names = [name for name, mark in self.marks.items() if mark.role != "member"]
        return [name for name in names if name != self.specification.random_effects]

    def free(self, values: Values) -> Values:
        """The free variables, from some `values` or else from their own starts."""
        return {name: mark.value(name, values) for name, mark in self.marks.items()}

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
        log_prior = self._priors(points, 0, np.empty((len(points), *self._priors.shape))).log_prior
        log_prior = log_prior.copy()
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
        return {n: flat[..., self.slices[n]].reshape(lead + s) for n, s in self.shapes.items()}

    def __call__(self, points: Array, weight: float, joint: Array | None = None) -> Evaluation:
        """At each of `points` (point, value). `joint` (point, unit, class) is filled if given."""
        return self.program(points, weight, joint)

    def by_unit(self, points: Array) -> Iterator[tuple[Evaluation, Array]]:
        """In batches, the density with log P(unit, class) of shape (point, unit, class)."""
        step = max(1, 2_000_000 // math.prod(self.program.shape))
        for first in range(0, len(points), step):
            batch = points[first : first + step]
            joint = np.empty((len(batch), *self.program.shape))
            yield self(batch, 0, joint), joint
