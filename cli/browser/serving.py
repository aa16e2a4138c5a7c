"""Starting the app on loopback, and leaving nothing behind when it stops."""

import secrets
import signal
import socket
import tempfile
import warnings
import webbrowser
from contextlib import suppress

import typer
import uvicorn
from shiny import App

from ... import studies
from ..printing import BAD_INPUT, say
from .guard import Guard
from .layout import page
from .running import Run
from .session import server

LOOPBACK = "127.0.0.1"


def serve(port: int, open_browser: bool) -> None:
    """Serve until Ctrl-C, or until the terminal closes."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        say(f"Error: Cannot listen on port {port}: {error.strerror}. Leave out --port.")
        raise typer.Exit(BAD_INPUT) from None
    port = listener.getsockname()[1]
    token = secrets.token_urlsafe(24)
    guarded = Guard(App(page(), server), port, token)
    config = uvicorn.Config(guarded, log_level="error", timeout_graceful_shutdown=2)
    web = uvicorn.Server(config)

    def stop(*_: object) -> None:
        web.should_exit = True

    # Uvicorn passes a signal on once it has stopped, which would skip the cleaning up.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        with suppress(AttributeError):
            signal.signal(getattr(signal, name), stop)
    warnings.simplefilter("ignore", studies.GoldlessWarning)  # The page shows them.
    with listener, tempfile.TemporaryDirectory(prefix="goldless-") as folder:
        tempfile.tempdir = folder  # Shiny puts each upload there.
        address = f"http://{LOOPBACK}:{port}/{token}/"
        print(address, flush=True)
        say("The app is at that address, for you alone. To stop it, press Ctrl-C.")
        if open_browser:
            webbrowser.open(address)
        try:
            web.run(sockets=[listener])
        finally:
            Run.cancel_all()
            tempfile.tempdir = None
