"""The names under which types are saved. A tag never changes, whatever becomes of its class."""

from collections.abc import Callable
from dataclasses import field, fields
from typing import Any, TypeVar

Tagged = TypeVar("Tagged", bound=type)
SAVED_TYPES: dict[str, type] = {}


def saved_as(tag: str) -> Callable[[Tagged], Tagged]:
    """Let a dataclass be saved and loaded. Its fields' names are part of the format too."""

    def register(kind: Tagged) -> Tagged:
        SAVED_TYPES[tag] = kind
        return kind

    return register


def tag_of(value: object) -> str:
    """The tag of a value's type, or of its nearest saved ancestor."""
    tags = {kind: tag for tag, kind in SAVED_TYPES.items()}
    return next(tags[kind] for kind in type(value).__mro__ if kind in tags)


def added(default: Any, *, hashed: bool = True) -> Any:
    """A field that came after format 1. At its default it is neither saved nor hashed.

    One that changes neither the data nor the model is never `hashed`.
    """
    return field(default=default, metadata={"added": True, "hashed": hashed})


def saved_fields(value: Any, only_hashed: bool = False) -> dict[str, Any]:
    """What a file holds of a dataclass."""
    content = {}
    for item in fields(value):
        if only_hashed and not item.metadata.get("hashed", True):
            continue
        held = getattr(value, item.name)
        if not (
            item.metadata.get("added") and type(held) is type(item.default) and held == item.default
        ):
            content[item.name] = held
    return content
