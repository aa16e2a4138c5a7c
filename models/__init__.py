"""Bayesian inference with PyMC."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .fitting import build, fit, prior_names
    from .inference.modes import mode
    from .priors import Beta
    from .writing import code

__all__ = ["Beta", "build", "code", "fit", "mode", "prior_names"]
_MODULES = {"Beta": ".priors", "code": ".writing", "mode": ".inference.modes"}


def __getattr__(name: str) -> Any:
    """Each name is loaded when it is first used, since `code` has no need of PyMC."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module(".importing" if name not in ("Beta", "code") else ".priors", __name__)
    return getattr(import_module(_MODULES.get(name, ".fitting"), __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
