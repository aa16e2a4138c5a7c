"""The goldless command. It parses, calls the library and prints; the library loads on demand."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from . import analyses, browser, fitting, planning, simulation, using
from .helping import Command, Commands

app = typer.Typer(
    cls=Commands,
    help="Estimate the accuracy of diagnostic tests and raters when there is no gold standard. "
    "Each model can be fitted by two engines: maximum likelihood (`mcem`, for Monte Carlo "
    "EM) and Bayesian (`pymc`). To see an example, run `goldless demo`.",
    epilog="The exit status is 0 on success, 1 if a worker process was lost, 2 for bad input, 3 if "
    "the engines disagree or `check` does not reproduce the estimates, and 130 after Ctrl-C.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for _command in (
    browser.app,
    fitting.demo,
    fitting.fit,
    fitting.compare,
    analyses.run,
    using.check,
    using.predict,
    using.code,
    analyses.choose,
    analyses.report,
    simulation.simulate,
    simulation.coverage,
    planning.size,
    planning.plan,
):
    app.command(cls=Command)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"goldless {version('goldless')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command."""
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot show must not stop the output.
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    # The libraries' imports leave a great many objects, which are slow to search for cycles.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # On Windows, Typer would expand the ~, * and % of a formula or a prior as if it were a path.
    app(prog_name="goldless", windows_expand_args=False)
