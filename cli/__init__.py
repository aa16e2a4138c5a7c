"""The goldless command. It parses, calls the library and prints; the library loads on demand."""

import atexit
import gc
import sys

import typer

from . import fitting, planning, simulation, using

app = typer.Typer(
    help="Accuracy of diagnostic tests and raters without a gold standard, by MCEM and by PyMC.",
    epilog="Exit status: 0 done, 1 a lost worker, 2 bad input, 3 the engines disagree or a check "
    "fails.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for _command in (
    fitting.demo,
    fitting.fit,
    fitting.compare,
    using.check,
    using.predict,
    fitting.choose,
    fitting.report,
    simulation.simulate,
    simulation.coverage,
    planning.size,
    planning.plan,
):
    app.command()(_command)


def main() -> None:
    """Run the command."""
    for stream in (sys.stdout, sys.stderr):
        # A label that the terminal cannot show must not stop the output.
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    # The libraries' imports leave a great many objects, which are slow to search for cycles.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    app(prog_name="goldless")
