"""The observed variable of a model, with its `logp` and `random`, and the speed-ups inside them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op

from ...studies.study import Array
from ..tensors import Tensor
from .integration import log_sum_exp

# Beyond this many values, the observations stay tallied, and enter the model as a Potential.
MOST_OBSERVED = 50_000_000


class Likelihood(ABC):
    """Subjects with the same outcomes and context form a unit, whose chance is worked out once.

    Attributes
    ----------
    outcomes
        (unit, slot), with -1 for no result.
    counts
        Each unit's subjects.
    """

    # The observed variable, and its two dimensions.
    name = "results"
    dims = ("subject", "test")

    outcomes: Array
    counts: Array
    classes = 2

    @cached_property
    def units(self) -> Array:
        """Each subject's unit."""
        return np.repeat(np.arange(len(self.counts)), self.counts.astype(int))

    @abstractmethod
    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        """What `joint` needs of some `outcomes`, each row in the context of its `unit`."""

    @abstractmethod
    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        """log P(row's outcomes, class), with shape (row, class)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        """New outcomes (subject, slot) for the same subjects."""

    def _logp(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        joint = self.joint(data, **parameters)
        if self.classes == 2:
            return joint, joint[:, 0] + pt.softplus(joint[:, 1] - joint[:, 0])
        return joint, joint[:, 0] if self.classes == 1 else log_sum_exp(joint, axis=1)

    def describe(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor], shares: Tensor
    ) -> None:
        """Name what the likelihood says of each unit. `shares` is (unit, class)."""
        if self.classes > 1:
            pm.Deterministic("class_probability", shares)

    def observe(self, **parameters: Tensor) -> None:
        """Add the observed variable to the current model, with its likelihood unit by unit."""
        parameters = {
            n: pt.as_tensor(value) for n, value in parameters.items() if value is not None
        }
        arrays = self.tally(self.outcomes, np.arange(len(self.counts)))
        data = {name: _tensor(f"{self.name}_{name}", array) for name, array in arrays.items()}
        joint, pointwise = self._logp(data, parameters)
        pointwise = pm.Deterministic("pointwise", pointwise)
        self.describe(data, parameters, pt.exp(joint - pointwise[:, None]))
        small = self.counts.sum() * self.outcomes.shape[1] <= MOST_OBSERVED
        total = (pm.Deterministic if small else pm.Potential)(
            "likelihood", (self.counts * pointwise).sum()
        )
        total.tag.joint = joint
        total.tag.source = self
        total.tag.parameters = parameters
        if small:
            self._add_variable(data, parameters)

    def _add_variable(self, data: dict[str, Tensor], parameters: dict[str, Tensor]) -> None:
        observed = self.outcomes[self.units]
        dtype = "float64" if observed.dtype.kind == "f" else "int64"
        names = list(parameters)

        def logp(value: Tensor, shape: Tensor, *given: Tensor) -> Tensor:
            named = dict(zip(names, given, strict=True))
            if isinstance(value, Constant) and np.array_equal(value.data, observed):
                return self._logp(data, named)[1][self.units]
            tallied = _Tally(self, data)(value, return_list=True)
            return self._logp(dict(zip(data, tallied, strict=True)), named)[1]

        def random(
            shape: Array, *given: Array, rng: np.random.Generator, size: tuple[int, ...] | None
        ) -> Array:
            batch = np.broadcast_shapes(
                size or (),
                *(
                    g.shape[: g.ndim - p.ndim]
                    for g, p in zip(given, parameters.values(), strict=True)
                ),
            )
            full = [
                np.broadcast_to(g, batch + g.shape[g.ndim - p.ndim :])
                for g, p in zip(given, parameters.values(), strict=True)
            ]
            drawn = [
                self.draw(rng, **{n: g[at] for n, g in zip(names, full, strict=True)})
                for at in np.ndindex(batch)
            ]
            return np.reshape(drawn, batch + observed.shape).astype(dtype)

        axes = [
            ",".join(f"p{n}_{a}" for a in range(p.ndim)) for n, p in enumerate(parameters.values())
        ]
        model = pm.modelcontext(None)
        for dim, length in zip(self.dims, observed.shape, strict=True):
            if dim not in model.coords:
                model.add_coord(dim, length=length)
        pm.CustomDist(
            self.name,
            pt.zeros(observed.shape, dtype="int8"),  # It gives the variable its shape.
            *parameters.values(),
            logp=logp,
            random=random,
            signature=f"(n,k),({'),('.join(axes)})->(n,k)",
            dtype=dtype,
            observed=observed,
            dims=self.dims,
            class_name=type(self).__name__,
        )


def _tensor(name: str, array: Array) -> Tensor:
    """Data of no fixed length, as whole numbers or as floats. nutpie needs it to have a name."""
    kind = np.int64 if array.dtype.kind == "i" else float
    return pytensor.shared(np.array(array, order="C", dtype=kind), name=name, borrow=True)


class _Tally(Op):  # type: ignore[misc]
    """`Likelihood.tally` inside a graph, for outcomes other than those observed."""

    def __init__(self, likelihood: Likelihood, like: dict[str, Tensor]) -> None:
        self.likelihood = likelihood
        self.types = {name: item.type for name, item in like.items()}

    def make_node(self, value: Any) -> Any:
        return Apply(self, [value], [kind() for kind in self.types.values()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        found = self.likelihood.tally(inputs[0], self.likelihood.units)
        for output, (name, kind) in zip(outputs, self.types.items(), strict=True):
            output[0] = np.array(found[name], dtype=kind.dtype, order="C")
