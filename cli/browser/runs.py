"""The list of runs. Each keeps the answers that it was made from, and all that was made of it."""

import shutil
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ...comparison.analysis.text import as_text
from ...studies.errors import InputError
from .downloads import ANALYSIS, DOWNLOADS, SAVED
from .fields import Answers
from .jobs import DONE, Job
from .record import DATA_HASH
from .review import Review
from .wording import changes


@dataclass(eq=False)
class Product:
    """Something that a job makes, with the jobs that make each further file of it.

    Attributes
    ----------
    name
        What the page calls it, and how the names of its downloads begin.
    review
        The answers that it was made from. A saved result that was opened has none.
    given
        Those that were typed beside a result, if it was made from them.
    """

    name: str
    job: Job
    review: Review | None
    files: dict[str, Job] = field(default_factory=dict)
    given: Answers | None = None

    @property
    def tables(self) -> dict[str, Any] | None:
        """Its analysis, as a task takes it."""
        return self.review.plan.as_tables() if self.review else None


@dataclass(eq=False)
class Run(Product):
    """A fit, with what `changed` since the one before, and the latest check and prediction."""

    number: int = 0
    time: datetime = field(default_factory=datetime.now)
    changed: list[str] = field(default_factory=list)
    ticked: bool = False
    check: Product | None = None
    prediction: Product | None = None


def typed(answers: Answers, use: str) -> Answers:
    """The answers for one use of a result."""
    return {key: answer for key, answer in answers.items() if key[0] == use}


def differences(before: Review, after: Review) -> list[str]:
    """What would make a run of the later answers differ from one of the earlier."""
    found = changes(before.in_force, after.in_force, after.form)
    old, new = before.file, after.file
    if old and (new is None or (old.name, old.digest) != (new.name, new.digest)):
        was = "other contents" if new and new.name == old.name else old.name
        found.insert(0, f"Data file: {new.name if new else 'none'} (was {was})")
    return found


class Runs:
    """Runs take their turns. Any other job starts at once.

    Attributes
    ----------
    together
        The runs that were last set side by side.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._turns = ThreadPoolExecutor(1)
        self._jobs: list[Job] = []
        self._opened: Run | None = None
        self._ended_when_opened = 0
        self.every: list[Run] = []
        self.together: Product | None = None

    def _job(self, task: str, **arguments: Any) -> Job:
        self._jobs.append(Job(Path(tempfile.mkdtemp(dir=self._folder)), task, **arguments))
        return self._jobs[-1]

    def _started(self, task: str, **arguments: Any) -> Job:
        job = self._job(task, **arguments)
        threading.Thread(target=job.work, daemon=True).start()
        return job

    def _add(self, job: Job, review: Review | None, changed: list[str]) -> None:
        number = len(self.every) + 1
        self.every.append(Run(f"Run {number}", job, review, number=number, changed=changed))
        self._turns.submit(job.work)

    def start(self, review: Review) -> None:
        """Fit the answers as they stand, after any runs that are under way."""
        assert review.file
        earlier = [run for run in self.every if run.review]
        for run in earlier:
            if run.review and run.job.is_active and not differences(run.review, review):
                raise InputError(f"{run.name} is already under way with these answers.")
        changed = [f"The first run, of {review.file.name}"]
        if earlier and earlier[-1].review:
            changed = differences(earlier[-1].review, review) or [f"As {earlier[-1].name.lower()}"]
        job = self._job("run", plan=review.plan.as_tables(), folder=review.file.path.parent)
        notes = {name: note for name, note in review.plan.set_aside.items() if name == DATA_HASH}
        in_force = replace(review.plan, set_aside=notes)
        (job.folder / ANALYSIS).write_text(as_text(in_force), "utf-8")
        self._add(job, review, changed)

    def reopen(self, saved: Path) -> None:
        """Add a saved result to the list."""
        job = self._job("reopen", plan=None)
        shutil.copy(saved, job.folder / SAVED)
        self._add(job, None, [f"Opened from {saved.name}"])

    def numbered(self, number: str) -> Run:
        """The run that a control names."""
        return self.every[int(number) - 1]

    @property
    def finished(self) -> list[Run]:
        """Those that have a result."""
        return [run for run in self.every if run.job.state == DONE]

    @property
    def shown(self) -> Run | None:
        """The latest result, unless the user has opened another since it came."""
        finished = self.finished
        if self._opened and len(finished) == self._ended_when_opened:
            return self._opened
        return finished[-1] if finished else None

    def show(self, run: Run) -> None:
        """Open a run's result."""
        self._opened, self._ended_when_opened = run, len(self.finished)

    def set_side_by_side(self) -> None:
        """Make one report of the runs that are ticked, of which the earliest is the main one."""
        ticked = [run for run in self.finished if run.ticked]
        if len(ticked) < 2:
            raise InputError("Tick two runs or more.")
        saved = {run.name.lower(): run.job.folder / SAVED for run in ticked}
        job = self._started("side_by_side", plan=ticked[0].tables, saved=saved)
        self.together = Product(f"Runs {', '.join(str(run.number) for run in ticked)}", job, None)

    def use(self, run: Run, task: str, name: str, **arguments: Any) -> Product:
        """Start a task that puts a run's result to use."""
        job = self._started(task, plan=run.tables, saved=run.job.folder / SAVED, **arguments)
        return Product(f"{run.name} {name}", job, None)

    def file(self, product: Product, name: str) -> Job:
        """The job in whose folder a download lies, or will."""
        if not (task := DOWNLOADS[name].task):
            return product.job
        job = product.files.get(name)
        if job is None or not (job.is_active or job.state == DONE):
            source: dict[str, Any] = {"saved": product.job.folder / SAVED}
            if task == "supplement" and product.review and product.review.file:
                source = {"folder": product.review.file.path.parent}
            job = product.files[name] = self._started(task, plan=product.tables, **source)
        return job

    def products(self) -> dict[str, Product]:
        """All that can be shown or downloaded, by the name of its folder."""
        every = [
            self.together,
            *(one for run in self.every for one in (run, run.check, run.prediction)),
        ]
        return {product.job.folder.name: product for product in every if product}

    def stop(self) -> None:
        """End every job."""
        for job in self._jobs:
            job.cancel()
        self._turns.shutdown()
