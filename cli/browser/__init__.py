"""The app in the browser. It asks plain questions, and keeps the answers as an analysis file."""

from importlib.util import find_spec
from typing import Annotated

import typer

from ..printing import BAD_INPUT, say


def app(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on; by default, a free one.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """Open a page in your browser, and analyse a file without typing commands."""
    if not find_spec("shiny"):
        say('Error: The app is an extra. In goldless\'s folder, run: pip install ".[app]"')
        raise typer.Exit(BAD_INPUT)
    from .serving import serve

    serve(port, open_browser=not no_browser)
