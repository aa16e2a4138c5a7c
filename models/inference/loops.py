"""A hand-written loop that stands in for part of a graph on a tape. PyMC itself uses the graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable

from ...studies.fingerprint import fingerprint
from ..tensors import Tensor
from .addresses import c_function, integers, pointer
from .machine_code import MachineCode, machine_code


@dataclass(frozen=True, kw_only=True)
class Loop:
    """`forward(*inputs, *outputs)` fills a result and any notes, whose `shapes` follow the inputs'.

    `backward(*inputs, *outputs, slope, *gradients)` adds to those of the first `varying` inputs.
    `arrays` gives each input's and output's type and number of axes, as in "f2" or "i1".
    """

    forward: Callable[..., None]
    backward: Callable[..., None]
    shapes: Callable[..., list[tuple[int, ...]]]
    arrays: tuple[str, ...]
    inputs: int
    varying: int

    def stands_for(self, graph: Tensor, *inputs: Tensor) -> Tensor:
        """Mark a graph as equal to this loop on these inputs."""
        graph.tag.shortcut = self, [pt.as_tensor(item) for item in inputs]
        return graph

    def code(self) -> MachineCode:
        """The C function that a tape calls."""
        identity = fingerprint(self.forward), fingerprint(self.backward), self.arrays
        return machine_code(f"{self.forward.__name__} {identity}", self._compile)

    def _compile(self) -> Any:
        values = []
        slopes = []
        position = 0
        for n, (kind, axes) in enumerate(map(tuple, self.arrays)):
            shape = "".join(f"table[{position + 1 + axis}], " for axis in range(int(axes)))
            rest = f"table[{position}]), ({shape}), np.{'int64' if kind == 'i' else 'float64'})"
            constant = self.varying <= n < self.inputs
            values.append(f"carray(pointer({'' if constant else 'work + 8 * '}{rest}")
            slopes.append(f"carray(pointer(slopes + 8 * {rest}")
            position += 1 + int(axes)
        gradients = [slopes[self.inputs], *slopes[: self.varying]]
        # The number of arguments differs between loops, so the wrapper is written out.
        source = f"""
def loop(back, work, slopes, table_at):
    table = integers(table_at)
    arrays = {", ".join(values)}
    if back:
        backward(*arrays + ({", ".join(gradients)}))
    else:
        forward(*arrays)
    return 0
"""
        inlined = register_jitable(error_model="numpy", fastmath={"reassoc", "contract"})
        scope = {"np": np, "carray": numba.carray, "pointer": pointer, "integers": integers}
        scope |= {"forward": inlined(self.forward), "backward": inlined(self.backward)}
        exec(source, scope)
        return c_function(scope["loop"], 4)
