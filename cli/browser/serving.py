"""Starting the app on loopback, and leaving nothing behind when it stops."""

import secrets
import signal
import socket
import warnings
import webbrowser
from contextlib import suppress
from pathlib import Path

import typer
import uvicorn
from shiny import App

from ... import studies
from ..printing import BAD_INPUT, say
from .guard import Guard
from .layout import page
from .scratch import scratch_folder
from .session import connect
from .workbench import Workbench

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
    warnings.simplefilter("ignore", studies.GoldlessWarning)  # The page shows them.
    with listener, scratch_folder() as folder:
        bench = Workbench(folder)
        script = {"/page.js": Path(__file__).with_name("page.js")}
        app = App(page(), lambda i, _, session: connect(bench, i, session), static_assets=script)
        guarded = Guard(app, port, token)
        web = uvicorn.Server(
            uvicorn.Config(guarded, log_level="error", timeout_graceful_shutdown=2)
        )

        def stop(*_: object) -> None:
            web.should_exit = True

        # Uvicorn passes a signal on once it has stopped, which would skip the cleaning up.
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            with suppress(AttributeError):
                signal.signal(getattr(signal, name), stop)
        address = f"http://{LOOPBACK}:{port}/{token}/"
        print(address, flush=True)
        say("The app is at that address, for you alone. To stop it, press Ctrl-C.")
        if open_browser:
            webbrowser.open(address)
        try:
            web.run(sockets=[listener])
        finally:
            bench.runs.stop()
