"""The type of what the models' equations are written in."""

from typing import Any, TypeAlias

# A variable of a PyTensor graph. An array will do wherever the value is constant.
Tensor: TypeAlias = Any
