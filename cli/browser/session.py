"""One open page: it passes each action to the workbench, and is drawn afresh from it."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from shiny import Inputs, Session, reactive, ui
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response

from ...comparison.analysis.text import as_text
from ...studies.errors import InputError
from . import results, steps, summary
from .downloads import DOWNLOADS
from .edits import Edit
from .jobs import DONE, Job
from .layout import NOTED, UPLOADS
from .markup import button, notice
from .review import Review
from .wording import attempt
from .workbench import Workbench

SECONDS_BETWEEN_DRAWINGS = 0.4


class Page:
    """What one browser has been sent.

    Attributes
    ----------
    handled
        The number of its last action. It ignores a drawing that is older than its own actions.
    """

    def __init__(self, bench: Workbench, session: Session) -> None:
        self.bench = bench
        self.handled = 0
        self._address = session.dynamic_route("file", self._file)
        self._sent: dict[str, str] = {}
        self._drawn_from: Review | None = None
        self._awaited: list[tuple[Job, dict[str, str]]] = []

    def _file(self, request: Request) -> Response:
        """Only a download of something that was made, and never a path that the request names."""
        product = self.bench.runs.products().get(request.query_params.get("of", ""))
        name = request.query_params.get("name", "")
        if product and name in DOWNLOADS:
            path = product.files.get(name, product.job).folder / name
            if path.is_file():
                return FileResponse(path)
        return PlainTextResponse("There is no such file.", 404)

    def act(self, number: int, action: str, key: list[str], item: str, value: Any) -> None:
        """Do what a control asks. Every region is then sent again, to put right any control."""
        if number <= self.handled:
            return
        self.handled = number
        self._sent.clear()
        self._drawn_from = None
        if action == "download":
            self._download(key[0], item)
        elif action != "save":  # Each drawing comes with the analysis file, which the page saves.
            self.bench.act(action, Edit(tuple(key), item, value))

    def _download(self, folder: str, name: str) -> None:
        if product := self.bench.runs.products().get(folder):
            stem = "-".join(product.name.lower().replace(",", "").split())
            link = {"href": f"{self._address}&of={folder}&name={name}", "name": f"{stem}-{name}"}
            self._awaited.append((self.bench.runs.file(product, name), link))

    def _regions(self) -> dict[str, Any]:
        """What draws each region. Those that follow the answers alone are drawn once for each."""
        bench, address = self.bench, self._address
        review, runs, note = bench.review, bench.runs, bench.note
        regions: dict[str, Any] = {
            "undoing": lambda: button("Undo", "undo", disabled=not bench.can_undo),
            "latest": lambda: summary.latest(runs, review),
            "progress": lambda: results.under_way(runs),
            "runs": lambda: results.listed(runs),
            "together": lambda: results.together(runs, address),
            "results": lambda: results.shown(runs, review, address),
            "their-estimates": lambda: results.their_estimates(runs, review),
            "check": lambda: results.check(runs, review, address),
            "new-subjects": lambda: results.new_subjects(runs, review),
            "prediction": lambda: results.prediction(runs, review),
        }
        regions |= {f"note-{place}": lambda: None for place in (*NOTED, "other")}
        if note:
            place = note.action if note.action in NOTED else "other"
            regions[f"note-{place}"] = lambda: notice("bad", note.text)
        if review is not self._drawn_from:
            self._drawn_from = review
            regions |= {
                "missing": lambda: summary.missing(review, bench.standing),
                "data": lambda: steps.data(review),
                "study": lambda: steps.study(review),
                "model": lambda: steps.model(review),
                "before": lambda: steps.before_running(review, bench.standing),
            }
        return regions

    def news(self) -> dict[str, Any] | None:
        """The regions that have changed, and the downloads that have become ready."""
        changed = {}
        for name, draw in self._regions().items():
            drawn = attempt(draw)
            markup = str(
                ui.TagList(notice("bad", str(drawn)) if isinstance(drawn, InputError) else drawn)
            )
            if markup != self._sent.get(name):
                changed[name] = self._sent[name] = markup
        ready = [link for job, link in self._awaited if job.state == DONE]
        self._awaited = [
            (job, link) for job, link in self._awaited if job.is_active and link not in ready
        ]
        if not (changed or ready):
            return None
        analysis = as_text(self.bench.review.plan)
        return {
            "handled": self.handled,
            "regions": changed,
            "downloads": ready,
            "analysis": analysis,
            "file": self.bench.review.file.name if self.bench.review.file else "",
        }


def connect(bench: Workbench, inputs: Inputs, session: Session) -> None:
    """Join a page to the workbench."""
    page = Page(bench, session)

    async def send() -> None:
        if news := page.news():
            await session.send_custom_message("news", news)

    @reactive.effect
    @reactive.event(inputs["actions"])
    async def _act() -> None:
        for action in json.loads(inputs["actions"]()):
            attempt(partial(page.act, *action))
        await send()

    def receive(kind: str) -> None:
        @reactive.effect
        @reactive.event(inputs[kind])
        async def _receive() -> None:
            upload = inputs[kind]()[0]
            bench.upload(kind, upload["name"], Path(upload["datapath"]))
            await send()

    for kind in UPLOADS:
        receive(kind)

    @reactive.effect
    async def _watch() -> None:
        reactive.invalidate_later(SECONDS_BETWEEN_DRAWINGS)
        await send()
