"""A model's own log density, compiled as a function of one unconstrained vector."""

import logging
import threading
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.replace import graph_replace

from ...studies.study import Array
from .specification import Specification, Support, Values

EDGE = 1e-11
MOST_COMPILED = 32
_compiled: dict[tuple[str, str], Any] = {}
# A compiled function keeps its inputs and outputs in itself, and compiling shares global state.
_one_thread = threading.RLock()


@cache
def _say_compiling() -> None:
    logging.getLogger("goldless").warning(
        "Compiling the PyMC model; this is slowest the first time."
    )


def compiled_once(purpose: str, specification: Specification[Any], compiler: Any) -> Any:
    """Compile `compiler(specification)`, or reuse what a like study compiled in this process."""
    key = purpose, specification.key()
    with _one_thread:
        if key not in _compiled:
            _say_compiling()
            if len(_compiled) >= MOST_COMPILED:
                del _compiled[next(iter(_compiled))]
            with warnings.catch_warnings(action="ignore"):  # Numba's notes on speed and caching.
                _compiled[key] = compiler(specification)
        return _compiled[key]


class Evaluation(NamedTuple):
    """The log density that a mode maximises, its gradient, and its parts."""

    objective: Array
    gradient: Array
    log_likelihood: Array
    log_prior: Array
    pointwise: Array
    class_probability: Array


def _constrain(x: Any, support: Support | None, math: Any) -> Any:
    """Squares, unlike logits, put a boundary at a finite point where the slope is 0."""
    if support is None:
        return x
    if support == "simplex":
        return (x**2 + 1e-3 * EDGE) / (x**2 + 1e-3 * EDGE).sum(axis=-1, keepdims=True)
    lower, upper = support
    return lower + (upper - lower) * (EDGE + (1 - 2 * EDGE) * math.sin(x) ** 2)


def _unconstrain(value: Array, support: Support | None) -> Array:
    if support is None:
        return value
    if support == "simplex":
        return np.asarray(np.sqrt(value))
    lower, upper = support
    return np.asarray(np.arcsin(np.sqrt(np.clip((value - lower) / (upper - lower), 0, 1))))


def _compile(specification: Specification[Any]) -> tuple[Any, list[str]]:
    model = remove_value_transforms(specification.build())
    # The random effects come last, where an integrator can find them.
    free = sorted(model.free_RVs, key=lambda rv: rv.name == specification.random_effects)
    latent = [rv for rv in free if rv.name == specification.random_effects]
    priors = [rv for rv in free if rv not in latent]
    priors += [term for term in model.potentials if term.name != "likelihood"]
    parts = [
        model["likelihood"],
        model["pointwise"],
        model.named_vars.get("class_probability", model["pointwise"]),
    ]
    likelihood, *by_unit = model.replace_rvs_by_values(parts)
    outputs = [likelihood, model.logp(priors, jacobian=False), *by_unit]
    outputs.append(
        model.logp(latent, jacobian=False) if latent else pt.constant(0.0, dtype="float64")
    )

    inputs = [model.rvs_to_values[rv].type(f"{rv.name}_x") for rv in free]
    replacements = {
        model.rvs_to_values[rv]: _constrain(x, specification.supports.get(rv.name), pt)
        for rv, x in zip(free, inputs, strict=True)
    }
    data = {model[name]: model[name].type(name) for name in specification.data()}
    outputs = graph_replace(outputs, replacements | data, strict=False)
    likelihood, prior, pointwise, classes, effects = outputs
    weight = pt.dscalar("prior_weight")
    objective = likelihood + effects + weight * prior
    gradient = pt.concatenate([part.ravel() for part in pytensor.grad(objective, inputs)])
    outputs = [objective, gradient, likelihood, prior, pointwise, classes]
    # Parameters are valid by construction, so PyMC's run-time checks are dropped.
    with model:
        model.check_bounds = False
        function = pm.compile(
            [*inputs, weight, *data.values()], outputs, mode="NUMBA", on_unused_input="ignore"
        )
    function.trust_input = True
    # Numba compiles on the first call, so make that call here.
    start = specification.start(0, np.random.default_rng(0))
    first = [np.full(np.shape(start[rv.name]), 0.5) for rv in free]
    function(*first, np.array(1.0), *specification.arrays().values())
    return function, [rv.name for rv in free]


class Graph:
    """The compiled density of one study. `prior_weight` is 0 for flat priors and 1 otherwise."""

    def __init__(self, specification: Specification[Any], prior_weight: float) -> None:
        self.specification, self._weight = specification, np.array(float(prior_weight))
        self._function, names = compiled_once("density", specification, _compile)
        self._data = list(specification.arrays().values())
        template = specification.start(0, np.random.default_rng(0))
        self._shapes = {name: np.shape(template[name]) for name in names}
        ends = np.cumsum([np.size(template[name]) for name in names])
        self.places = {
            n: slice(end - np.size(template[n]), end) for n, end in zip(names, ends, strict=True)
        }

    def __call__(self, x: Array) -> Evaluation:
        parts = (x[place].reshape(self._shapes[name]) for name, place in self.places.items())
        with _one_thread:
            return Evaluation(*self._function(*parts, self._weight, *self._data))

    def values(self, x: Array) -> Values:
        """The free variables at vectors along the last axis."""
        supports = self.specification.supports
        return {
            name: _constrain(
                x[..., place].reshape(x.shape[:-1] + self._shapes[name]), supports.get(name), np
            )
            for name, place in self.places.items()
        }

    def vector(self, values: Values) -> Array:
        """The inverse of `values`."""
        parts = []
        for name, shape in self._shapes.items():
            part = np.asarray(_unconstrain(values[name], self.specification.supports.get(name)))
            parts.append(part.reshape(*part.shape[: part.ndim - len(shape)], -1))
        return np.concatenate(parts, axis=-1)
