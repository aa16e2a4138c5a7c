"""One visitor's runs: starting and cancelling one, its progress, and its results."""

import asyncio
from collections.abc import AsyncIterator, Callable

from shiny import Inputs, Outputs, Session, reactive, render, ui
from starlette.requests import Request
from starlette.responses import FileResponse, Response

from . import layout
from .answers import Data
from .repeating import Recipe
from .request import Fault
from .running import REPORT, SAVED, Run

# Each download's file name, and what makes it.
FILES: dict[str, tuple[str, Callable[[Run], bytes]]] = {
    "word": ("report.docx", Run.word),
    "html": (REPORT, lambda run: (run.folder / REPORT).read_bytes()),
    "csv": ("estimates.csv", Run.csv),
    "saved": (SAVED, lambda run: (run.folder / SAVED).read_bytes()),
}


def _progress(run: Run) -> ui.TagChild:
    if run.running:
        doing = run.lines[-1] if run.lines else "Starting."
        text = f"{doing} A model's first run also compiles it, which takes a minute or so."
        return [ui.tags.progress(), layout.notice("", f"Running, for {run.seconds:.0f} s.", text)]
    if run.cancelled:
        return layout.notice("", "Cancelled.", "All that you filled in is still here.")
    if run.succeeded:
        return layout.notice("good", "Done.", "The results are below.")
    return layout.notice("bad", "The run failed.", " ".join(run.lines[-1:]))


def show_runs(
    inputs: Inputs,
    output: Outputs,
    session: Session,
    recipe: Callable[[], Recipe | Fault],
    data: Callable[[], Data | None],
) -> None:
    """The last results stay until another run has succeeded."""
    latest = reactive.Value[tuple[Run, Recipe] | None](None)
    finished = reactive.Value[tuple[Run, Recipe] | None](None)
    refused = reactive.Value(False)
    runs: list[Run] = []

    @reactive.effect
    @reactive.event(inputs["run"])
    def _start() -> None:
        wanted, source = recipe(), data()
        if runs and runs[-1].running:
            return
        if isinstance(wanted, Fault) or source is None or not (wanted.identified or wanted.priors):
            refused.set(True)
            return
        refused.set(False)
        runs.append(Run(wanted.words(), source.path))
        latest.set((runs[-1], wanted))

    @reactive.effect
    @reactive.event(inputs["cancel"])
    def _cancel() -> None:
        for run in runs:
            run.cancel()

    @reactive.effect
    def _forgive() -> None:
        recipe()
        refused.set(False)

    @reactive.effect
    def _watch() -> None:
        if not (current := latest()):
            return
        running = current[0].running
        ui.update_action_button("cancel", disabled=not running)
        if running:
            reactive.invalidate_later(0.5)
        elif current[0].succeeded:
            finished.set(current)

    @output(id="progress")
    @render.ui
    def _show_progress() -> ui.TagChild:
        if refused():
            return layout.notice("bad", "Nothing was run.", "See the message above the method.")
        if current := latest():
            if current[0].running:
                reactive.invalidate_later(1)
            return _progress(current[0])
        return None

    @output(id="results")
    @render.ui
    def _show_results() -> ui.TagChild:
        if not (current := finished()):
            return None

        def report(_: Request) -> Response:
            return FileResponse(current[0].folder / REPORT)

        return layout.results(current[1], session.dynamic_route("report", report))

    def offer(name: str, file: str, make: Callable[[Run], bytes]) -> None:
        @output(id=f"download_{name}")
        @render.download_button(filename=file)
        async def _download() -> AsyncIterator[bytes]:
            if current := finished():
                yield await asyncio.to_thread(make, current[0])

    def discard() -> None:
        for run in runs:
            run.discard()

    for name, (file, make) in FILES.items():
        offer(name, file, make)
    session.on_ended(discard)
