"""The one list of designs. Every layer finds its part of a design here, by name."""

import importlib
from collections.abc import Callable
from types import ModuleType

from .errors import unknown
from .study import Study

# To add a design, list it here and give each `designs` folder a module of the same name.
DESIGNS = (
    *("latent-class", "resolver", "screening", "ordinal-raters", "expert-panel"),
    *("categorical", "continuous"),
)


def design_module(layer: str, design: str, suffix: str = "") -> ModuleType:
    """A layer's part of `design`, or the module with a `suffix` beside it, once it is needed."""
    if design not in DESIGNS:
        raise unknown("design", design, DESIGNS)
    return importlib.import_module(f"goldless.{layer}.designs.{design.replace('-', '_')}{suffix}")


def reader(design: str) -> Callable[..., Study]:
    """The function that makes a study of `design`."""
    module = design_module("studies", design)
    function: Callable[..., Study] = getattr(module, design.replace("-", "_"))
    return function
