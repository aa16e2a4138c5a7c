"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from ..studies import Notice

WORKER_LOST = 1
BAD_INPUT = 2
DISAGREEMENT = 3
INTERRUPTED = 130


def say(message: str) -> None:
    """A line for the person, never for a pipe."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn bad input into one message. Warnings wait for `show`, which prints each once."""
    from ..studies.errors import GoldlessWarning, InputError, WorkerLostError

    try:
        with warnings.catch_warnings(action="ignore", category=GoldlessWarning):
            yield
    except InputError as error:
        say(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except WorkerLostError as error:
        say(f"Error: {error}")
        raise typer.Exit(WORKER_LOST) from None
    except KeyboardInterrupt as stop:
        say(f"Interrupted. {stop}".strip())
        raise typer.Exit(INTERRUPTED) from None


def show(result: Any, as_json: bool) -> None:
    """Print a result, and then its warnings."""
    summary = result._summary()
    text = (
        json.dumps(result.to_dict(), allow_nan=False) if as_json else summary._replace(warnings=())
    )
    print(text, flush=True)
    warn(summary.warnings)


def warn(notices: "Iterable[Notice]") -> None:
    """Print warnings, grouped by what to do about them."""
    from ..studies.errors import in_terminal
    from ..studies.results.ranking import warning_lines

    for line in warning_lines(notices, in_terminal):
        say(line)
