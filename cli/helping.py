"""A design's own help, and what to say of a flag or a command that does not exist."""

import os
import shutil
import textwrap
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from .designs import DESIGNS
from .flags import spelt
from .printing import BAD_INPUT, say

# What a command cannot do without, besides its design's flags.
NEEDS = {"check": " --estimates theirs.csv", "code": " --out script"}
# Where a flag's help starts, unless the flag is too long.
HELP_COLUMN = 18
# The arguments and flags that name a file or a folder.
PATHS = {
    *("file", "saved", "analysis", "scenario", "estimates", "draws_file"),
    *("out", "save", "export"),
}


def design_help(command: str, design: str) -> str:
    """That design's flags alone, with an example."""
    purpose, example, flags = DESIGNS[design]
    room = max(shutil.get_terminal_size().columns, 80)
    fill = partial(textwrap.fill, width=room, break_on_hyphens=False)
    indent = " " * HELP_COLUMN
    lines = []
    for text, names in groupby(flags, flags.__getitem__):  # Flags that share help share a line.
        together = "  " + ", ".join(map(spelt, names))
        if len(together) > room // 2:
            lines.append(fill(together, subsequent_indent="  "))
            lines.append(fill(indent + text, subsequent_indent=indent))
        else:
            lines.append(fill(f"{together:<{HELP_COLUMN - 2}}  {text}", subsequent_indent=indent))
    example = f"goldless {command} {design} data.csv {example}{NEEDS.get(command, '')}"
    rest = f"For the options that all designs share, run: goldless {command} --help"
    return "\n".join([fill(purpose), f"Example: {example}", "", *lines, "", rest])


def _refuse(what: str, name: str, choices: list[str], advice: str) -> None:
    from ..studies.errors import nearest

    near = nearest(name, choices)
    say(f"Error: There is no {what} '{name}'.{f' Did you mean {near!r}?' * bool(near)} {advice}")
    raise typer.Exit(BAD_INPUT)


def _from_home(path: Any) -> Any:
    """Expand a leading ~, which the shells of Windows leave to the program."""
    if isinstance(path, list | tuple):
        return type(path)(map(_from_home, path))
    if isinstance(path, str) and (path == "~" or path.startswith(("~/", f"~{os.sep}"))):
        return str(Path.home()) + path[1:]
    return path


class Command(TyperCommand):
    """Typer's own suggestions reach too far, and leave out the flags that are hidden."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Typer would show a switch as if it took a value, and a repeatable flag as a list."""
        parameters: list[Any] = super().get_params(ctx)
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = " "
            elif parameter.multiple:
                parameter.metavar = "<str>"
        return parameters

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        parameters = self.get_params(ctx)
        options = {flag: p for p in parameters for flag in (*p.opts, *p.secondary_opts)}
        design = next((word for word in args if word in DESIGNS), None)
        if "--tests" not in options:
            design = None
        if design and "--help" in args:
            print(design_help(str(self.name), design))
            raise typer.Exit
        words = iter(args)
        for word in words:
            flag, assigned, _ = word.partition("=")
            if word == "--":
                break
            if flag.startswith("--") and flag not in options:
                own = map(spelt, DESIGNS[design].flags) if design else ()
                shown = [f for f, p in options.items() if not getattr(p, "hidden", False)]
                advice = f"See: goldless {self.name} {f'{design} ' * bool(design)}--help"
                _refuse("flag", flag, [*own, *(f for f in shown if f.startswith("--"))], advice)
            if flag.startswith("--") and not (assigned or getattr(options[flag], "is_flag", False)):
                next(words, None)  # Its value, which may look like a flag.
        rest = list(super().parse_args(ctx, args))
        for name in PATHS & ctx.params.keys():
            ctx.params[name] = _from_home(ctx.params[name])
        return rest


class Commands(TyperGroup):
    """The same for the name of a command."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            _refuse("command", args[0], list(self.commands), "See: goldless --help")
        return super().resolve_command(ctx, args)
