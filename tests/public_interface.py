"""The public interface as a set of lines. Run this file to add new ones to the snapshot."""

import dataclasses
import inspect
from pathlib import Path

import typer

from goldless import comparison, mcem, models, studies
from goldless.cli import app
from goldless.studies.tags import SAVED_TYPES

SNAPSHOT = Path(__file__).parent / "fixtures" / "public-interface.txt"


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind is argument.VAR_KEYWORD:
            yield f"{name}(**{argument.name})"
            continue
        position = "keyword" if argument.kind is argument.KEYWORD_ONLY else place
        yield f"{name}({argument.name}) {position}"
        if argument.default is argument.empty:
            yield f"{name}({argument.name}) required"
        elif isinstance(argument.default, str | int | float | None):
            yield f"{name}({argument.name}) = {argument.default!r}"


def _members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{item.name}" for item in dataclasses.fields(kind))
    for member in set(dir(kind)) - set(dir(Exception)):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if callable(getattr(kind, member)):
                yield from _arguments(f"{name}.{member}", getattr(kind, member))


def _python():
    for module in (studies, mcem, models, comparison, comparison.plots):
        for own in module.__all__:
            name, value = f"{module.__name__}.{own}", getattr(module, own)
            yield name
            if inspect.isclass(value):
                yield from _members(name, value)
            elif callable(value):
                yield from _arguments(name, value)


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"goldless {name}"
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts):
                yield f"goldless {name} {flag.lower()}"
            if option.required:
                yield f"goldless {name} {option.opts[0].lower()} required"
    yield from (f"scenario {name}" for name in studies.scenario_names())


def _saved():
    for tag, kind in SAVED_TYPES.items():
        for item in dataclasses.fields(kind):
            yield f"saved {tag}.{item.name}"
            if not item.metadata.get("added"):
                yield f"saved {tag}.{item.name} in format 1"


def current():
    return {*_python(), *_commands(), *_saved()}


def recorded():
    return set(SNAPSHOT.read_text("utf-8").splitlines())


def promises(lines):
    """That something is required is a demand, which a later release may drop."""
    return {line for line in lines if not line.endswith(" required")}


if __name__ == "__main__":
    SNAPSHOT.touch()
    SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(recorded() | current())), "utf-8")
