"""All that the app holds. It outlives any page, so a reload loses nothing."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ...comparison.analysis import text
from ...comparison.analysis.plan import Plan, draft_of
from ...studies.errors import InputError
from ...studies.mixture.census import as_lists
from ...studies.reading import files
from .edits import EDITS, Edit, for_another_file
from .examples import EXAMPLES, write_example
from .fields import Answers, Key
from .record import BLANK_PLAN, DATA_HASH, USES, answers_of, as_opened
from .review import Review
from .runs import Product, Run, Runs, typed
from .source import DataFile
from .standing import standing
from .wording import attempt, on_the_page

SHEET = ("sheet",)
DATA_FILES = {".csv", ".tsv", ".xls", *files.SPREADSHEETS, *files.STATISTICAL_READERS}
PARTS = ("estimate", "lower", "upper")


class Note(NamedTuple):
    """Why the last action did nothing, and that action's name, beside whose control it is said."""

    action: str
    text: str


class Workbench:
    """The analysis, the data file and the runs.

    Attributes
    ----------
    review
        Its `plan` is the one record of the answers. Every change starts from that record.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.runs = Runs(folder)
        self.review = Review(answers_of(BLANK_PLAN), None, BLANK_PLAN)
        self.standing = standing(self.review)
        self.note: Note | None = None
        self._history: list[tuple[Plan, DataFile | None]] = []
        self._typing_in: tuple[Key, str] | None = None

    @property
    def can_undo(self) -> bool:
        """Whether anything has been changed."""
        return bool(self._history)

    def _take(self, plan: Plan, file: DataFile | None, answers: Answers | None = None) -> None:
        """Make a record the present one, after any change in its answers."""
        if answers is not None:
            plan = Review(answers, file, plan).plan
        review = Review(answers_of(plan), file, plan)
        self.standing = standing(review)
        self.review = review

    def _change(self, plan: Plan, file: DataFile | None, answers: Answers | None = None) -> None:
        before = self.review.plan, self.review.file
        self._take(plan, file, answers)
        self._typing_in = None
        if before != (self.review.plan, self.review.file):
            self._history.append(before)

    def act(self, action: str, edit: Edit) -> None:
        """Do what a control asks. If that fails, nothing changes, and the `note` says why."""
        actions: dict[str, Callable[[Edit], None]] = {
            "example": self._example,
            "undo": self._undo,
            "clear": lambda _: self._change(BLANK_PLAN, None),
            "run": self._run,
            "cancel": lambda edit: self.runs.numbered(edit.item).job.cancel(),
            "show": lambda edit: self.runs.show(self.runs.numbered(edit.item)),
            "restore": self._restore,
            "select": lambda edit: setattr(self.runs.numbered(edit.item), "ticked", edit.value),
            "together": lambda _: self.runs.set_side_by_side(),
            "check": self._check_typed,
        }
        self._try(
            action, lambda: self._edit(action, edit) if action in EDITS else actions[action](edit)
        )

    def upload(self, kind: str, name: str, received: Path) -> None:
        """Take a file: the data, a census, earlier work, a paper's estimates or new subjects."""
        takers: dict[str, Callable[[Path], object]] = {
            "file": lambda path: self._use_file(DataFile(path), self.review.plan),
            "earlier": self._open,
            "theirs": lambda path: self._check(str(path)),
            "subjects": self._predict,
            "census": self._use_census,
        }
        self._try(kind, lambda: takers[kind](self._kept(name, received)))

    def _try(self, action: str, work: Callable[[], object]) -> None:
        self.note = None
        if isinstance(error := attempt(work), InputError):
            self.note = Note(action, on_the_page(str(error), self.review.form))

    def _kept(self, name: str, received: Path) -> Path:
        """A folder of its own lets a file keep its name, whatever that is."""
        own = re.sub(r"[\0-\x1f]", "_", PureWindowsPath(f"./{name}").name)
        path = Path(tempfile.mkdtemp(dir=self._folder), own if own.strip(".") else "data")
        shutil.move(received, path)
        return path

    def _edit(self, action: str, edit: Edit) -> None:
        """What is typed into one field is undone all at once."""
        control = (edit.key, edit.item) if isinstance(edit.value, str) else None
        goes_on = control is not None and control == self._typing_in
        steps = len(self._history)
        file = self.review.file
        answers = EDITS[action](self.review, edit)
        if file and edit.key == SHEET:
            before, after = (
                file.identity(one.get(SHEET)) for one in (self.review.answers, answers)
            )
            answers = for_another_file(answers, before, after)
        self._change(self.review.plan, file, answers)
        if goes_on:
            del self._history[steps:]
        self._typing_in = control if goes_on or len(self._history) > steps else None

    def _undo(self, _: Edit) -> None:
        self._typing_in = None
        if self._history:
            self._take(*self._history.pop())

    def _use_file(self, file: DataFile, plan: Plan) -> None:
        """Even a file that cannot be read replaces the last, which must not be fitted unawares."""
        answers = answers_of(plan)
        before = [plan.data, str(plan.set_aside.get(DATA_HASH, ""))]
        answers = for_another_file(answers, before, file.identity(answers.get(SHEET)))
        self._change(replace(plan, data=file.name), file, answers)

    def _use_census(self, path: Path) -> None:
        """Its rows go into the analysis, which then names no second file."""
        try:
            table = as_lists(path, self.review.answers.get(("decimal",)))
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None
        self._edit("set", Edit(("standardise",), value=table))

    def _example(self, edit: Edit) -> None:
        if edit.value not in EXAMPLES:
            raise InputError("Choose an example from the list.")
        path = write_example(edit.value, Path(tempfile.mkdtemp(dir=self._folder)))
        answers = answers_of(BLANK_PLAN) | EXAMPLES[edit.value].answers
        self._change(replace(BLANK_PLAN, data=path.name), DataFile(path, edit.value), answers)

    def _open(self, path: Path) -> None:
        """An analysis file goes with the data that are on the page, unless they are an example."""
        if path.suffix.lower() in DATA_FILES:
            raise InputError(f"{path.name} looks like data. Choose it in the first box, above.")
        if zipfile.is_zipfile(path):
            self.runs.reopen(path)
            return
        try:
            plan = as_opened(text.read(path)._replace(name=path.name).plan(draft_of))
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None
        file = self.review.file
        if file and (file.name == plan.data or not file.scenario):
            self._use_file(file, plan)
        else:
            self._change(plan, None)

    def _run(self, _: Edit) -> None:
        if not self.standing.can_run:
            raise InputError(f"Nothing was run. {self.standing.lead}")
        self.runs.start(self.review)

    def _restore(self, edit: Edit) -> None:
        if review := self.runs.numbered(edit.item).review:
            answers = {key: one for key, one in review.answers.items() if key[0] not in USES}
            of_uses = {key: one for key, one in self.review.answers.items() if key[0] in USES}
            self._change(review.plan, review.file, answers | of_uses)

    def _shown(self) -> Run:
        if self.runs.shown is None:
            raise InputError("There is no result yet.")
        return self.runs.shown

    def _check(self, theirs: object) -> Product:
        run = self._shown()
        run.check = self.runs.use(run, "check", "check", theirs=theirs)
        return run.check

    def _check_typed(self, _: Edit) -> None:
        answers = self.review.answers
        rows = [
            {"name": name} | {part: answers.get(("theirs", name, part), "") for part in PARTS}
            for name, *_ in self._shown().job.outcome["headline"]
        ]
        rows = [row for row in rows if any(row[part] for part in PARTS)]
        if not rows or not all(row["estimate"] for row in rows):
            raise InputError("Give at least one estimate, and one beside each interval.")
        self._check(rows).given = typed(answers, "theirs")

    def _predict(self, path: Path) -> None:
        run = self._shown()
        prevalence = self.review.answers.get(("at_prevalence",))
        run.prediction = self.runs.use(
            run, "predict", "new subjects", file=path, prevalence=prevalence
        )
        run.prediction.given = typed(self.review.answers, "at_prevalence")
