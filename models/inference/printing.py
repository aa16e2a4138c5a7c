"""A built model's `str_repr`, with its priors' numbers.

PyMC prints a parameter only if it is one constant number. Ours are often vectors, and are held as
`pm.Data` so that one compiled model serves every prior. It would print them as `f()`.
"""

import re
from functools import partial

import numpy as np
import pymc as pm
from pymc.printing import str_for_model
from pytensor.compile.mode import Mode
from pytensor.graph import ancestors
from pytensor.tensor.random.op import RandomVariable

from ...studies.study import Array
from ..priors.variables import mark_of
from ..tensors import Tensor

# PyTensor's Python back end compiles nothing.
UNCOMPILED = Mode("py", None)


def with_printed_priors(model: pm.Model) -> pm.Model:
    """The same model, which now prints its priors' numbers, as text and in a notebook."""
    model.str_repr = partial(_str_repr, model, list(model.free_RVs))
    model._repr_latex_ = partial(model.str_repr, "latex")
    return model


def _str_repr(
    model: pm.Model, ours: list[Tensor], formatting: str = "plain", include_params: bool = True
) -> str:
    """PyMC's own text. Variables that the user has added since are left as PyMC prints them."""
    text: str = str_for_model(model, formatting, include_params)
    for variable in ours if include_params else ():
        if arguments := _arguments(variable):
            text = _with_arguments(text, variable.name, arguments, "latex" in formatting)
    return text


def _with_arguments(text: str, name: str, arguments: str, latex: bool) -> str:
    """The text, with these between the brackets of that variable's distribution."""
    if latex:
        label = re.escape(name.replace("_", r"\_"))
        row = rf"(\\text\{{{label}\}} &\\sim & [^(]*\().*?(\)(\\\\|$))"
        arguments = rf"\text{{{arguments}}}"
    else:
        row = rf"^( *{re.escape(name)} ~ \w+\().*(\))$"
    return re.sub(row, lambda found: found[1] + arguments + found[2], text, flags=re.MULTILINE)


def _arguments(variable: Tensor) -> str | None:
    """What a prior's brackets should hold, or None if it depends on other variables."""
    if priors := mark_of(variable).priors:
        return "; ".join(priors)
    operation = variable.owner.op
    if not isinstance(operation, RandomVariable):
        return None
    parameters = operation.dist_params(variable.owner)
    if any(isinstance(getattr(a.owner, "op", None), RandomVariable) for a in ancestors(parameters)):
        return None
    values = (parameter.eval(mode=UNCOMPILED) for parameter in parameters)
    return ", ".join(map(_numbers, values, operation.ndims_params))


def _numbers(values: Array, axes: int) -> str:
    """One parameter, whose last `axes` belong to one draw. If all draws share it, it shows once."""
    entries = values.reshape(-1, *values.shape[values.ndim - axes :])
    shown = entries[0] if (entries == entries[0]).all() else values
    text = np.array2string(np.asarray(shown), separator=", ", formatter={"all": "{:.4g}".format})
    return " ".join(text.split())
