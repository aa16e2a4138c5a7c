"""The type of what the models' equations are written in."""

from typing import TypeAlias

import pytensor.tensor as pt

# A variable of a PyTensor graph. An array will do wherever the value is constant.
Tensor: TypeAlias = pt.TensorVariable
