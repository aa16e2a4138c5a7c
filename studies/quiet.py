"""Silencing a library's warnings in this thread alone.

`warnings.catch_warnings` swaps the whole process's filters. Where threads overlap, it hides their
warnings too, and can leave every warning off for good. Here two filters stay in place, and match
only inside `quietly` and `strictly`.
"""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

# What this thread does with some categories: "ignore" or "error".
_actions: ContextVar[tuple[tuple[str, type[Warning]], ...]] = ContextVar("actions", default=())


class _ByThread(type):
    """To a filter, a category is a subclass of such a class if this thread gives it the action."""

    action: str

    def __subclasscheck__(cls, category: type) -> bool:
        actions = [action for action, chosen in _actions.get() if issubclass(category, chosen)]
        return actions[-1:] == [cls.action]


class _Ignored(Warning, metaclass=_ByThread):
    action = "ignore"


class _Raised(Warning, metaclass=_ByThread):
    action = "error"


@contextmanager
def _treating(action: str, category: type[Warning]) -> Iterator[None]:
    if [entry[2] for entry in warnings.filters[:2]] != [_Raised, _Ignored]:
        warnings.simplefilter("ignore", _Ignored)
        warnings.simplefilter("error", _Raised)
    token = _actions.set((*_actions.get(), (action, category)))
    try:
        yield
    finally:
        _actions.reset(token)


def quietly(category: type[Warning] = Warning) -> AbstractContextManager[None]:
    """Ignore this thread's warnings of a category."""
    return _treating("ignore", category)


def strictly(category: type[Warning]) -> AbstractContextManager[None]:
    """Raise this thread's warnings of a category as errors."""
    return _treating("error", category)
