"""One visitor's page: the study that they describe, and what is wrong with it."""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import Any

from shiny import Inputs, Outputs, Session, reactive, render, ui

from ... import models, studies
from . import layout
from .answers import Answers, of_test
from .beliefs import MOST_BELIEFS, PARTS, Belief, drawing, read_belief
from .examples import EXAMPLES
from .outcome import show_runs
from .questions import MOST_QUESTIONS, OF_THE_MODEL, Form, Question, field_names, on_the_page
from .repeating import ENGINES, Recipe
from .request import KNOWN, MOST_TESTS_LISTED, Fault, Request, is_filled

CAN_FIX = ("latent-class", "continuous")
NO_DATA = "Choose a file or an example first."
CAN_BE_AT_FAULT = (
    *("file", "sheet", "encoding", "engine", "seed"),
    *field_names(),
    *(f"{part}_{n}" for part in (*KNOWN, "label") for n in range(MOST_TESTS_LISTED)),
    *(f"{part}_{n}" for part in PARTS for n in range(MOST_BELIEFS)),
)


def _outcome(work: Callable[[], Any]) -> Any:
    """What some work returns, or the `Fault` that it raises."""
    try:
        return work()
    except Fault as fault:
        return fault


class Described:
    """The study as it stands. Each part is worked out again only when what it rests on changes."""

    def __init__(self, inputs: Inputs, answers: Answers) -> None:
        self.inputs = inputs
        self.answers = answers
        # These decide which inputs there are. They are set only when they differ, and stay while
        # something is at fault, lest an input be drawn afresh under the visitor's hands.
        self.form = reactive.Value[Form | None](None)
        self.tests = reactive.Value[tuple[str, ...]](())
        self.prior_names = reactive.Value[tuple[str, ...]](())
        self.belief_count = reactive.Value(1)
        # Each row has its own, so that a change elsewhere leaves alone what is being typed in it.
        self.test_rows = [reactive.Value[str | None](None) for _ in range(MOST_TESTS_LISTED)]
        self.belief_rows = [reactive.Value(False) for _ in range(MOST_BELIEFS)]
        self.plain = reactive.calc(lambda: _outcome(self._plain))
        self.study = reactive.calc(lambda: _outcome(self._study))
        self.recipe = reactive.calc(lambda: _outcome(self._recipe))

    def _request(self) -> Request:
        data, form = self.answers.data(), self.form()
        if data is None or form is None:
            raise Fault("", NO_DATA)
        return Request(form, data.path, data.columns, data.reading)

    def _values(self, request: Request, of_the_model: bool) -> dict[str, Any]:
        fields = [f for f in request.form.fields if of_the_model or f.name not in OF_THE_MODEL]
        values = {field.name: self.answers[field.name] for field in fields}
        for field in fields:  # A list can offer only what the file or the study has.
            offered = request.tests if field.kind in ("test", "tests") else request.columns
            if field.kind in ("columns", "tests"):
                values[field.name] = [name for name in values[field.name] or () if name in offered]
            elif field.kind in ("column", "test") and values[field.name] not in offered:
                values[field.name] = None
        parts = ("label", *KNOWN * (request.form.design in CAN_FIX))
        for n, test in enumerate(request.tests):
            values |= {f"{part}_{n}": self.answers[of_test(part, test)] for part in parts}
        return values

    def _plain(self) -> studies.Study:
        """The study before anything is said of its tests."""
        request = self._request()
        return request.study(self._values(request, of_the_model=False))

    def _study(self) -> tuple[studies.Study, dict[str, Any]]:
        if isinstance(plain := self.plain(), Fault):
            raise plain
        request = self._request()._replace(tests=self.tests())
        values = self._values(request, of_the_model=True)
        return request.study(values), request.keywords(values)

    def belief(self, number: int) -> Belief | None:
        """One row's, if it is about something that takes a prior."""
        values = {f"{part}_{number}": self.answers[f"{part}_{number}"] for part in PARTS}
        return (
            read_belief(values, number) if values[f"about_{number}"] in self.prior_names() else None
        )

    def priors(self) -> dict[str, str]:
        """The beliefs, by what they are about."""
        found = {}
        for number in range(self.belief_count()):
            if belief := self.belief(number):
                if belief.name in found:
                    raise Fault(f"about_{number}", "You have stated a belief about this already.")
                found[belief.name] = belief.text
        return found

    def _recipe(self) -> Recipe:
        if isinstance(described := self.study(), Fault):
            raise described
        study, keywords = described
        data = self.answers.data()
        assert data is not None
        seed, engine, priors = self.inputs["seed"](), self.inputs["engine"](), self.priors()
        if not is_filled(seed) or seed < 0 or seed % 1:
            raise Fault("seed", "Give a whole number, 0 or more.")
        identified = study.refusal() is None
        if engine not in ENGINES or (engine == "mcem" and priors and not identified):
            raise Fault("engine", "Maximum likelihood cannot use your beliefs. Choose another.")
        name = data.path.name
        return Recipe(
            study.design, name, keywords, priors, engine, int(seed), identified, data.scenario
        )

    def fault(self) -> Fault | None:
        """The first thing that is wrong."""
        found = self.recipe()
        return found if isinstance(found, Fault) else None


def _follow(described: Described, session: Session) -> None:
    """Take in new data, and keep up the lists that the inputs are drawn from."""
    inputs, answers = described.inputs, described.answers

    def keep(value: reactive.Value[Any], new: object) -> None:
        with reactive.isolate():
            if value() != new:
                value.set(new)

    @reactive.effect
    @reactive.event(inputs["file"])
    def _upload() -> None:
        upload = inputs["file"]()[0]
        answers.take_upload(upload["name"], upload["datapath"])
        ui.update_select("example", selected="")

    @reactive.effect
    @reactive.event(inputs["example"])
    def _example() -> None:
        if inputs["example"]() in EXAMPLES:
            answers.take_example(inputs["example"]())

    @reactive.effect
    @reactive.event(inputs["sheet"], inputs["encoding"], ignore_init=True)
    def _read_again() -> None:
        answers.read()

    @reactive.effect(priority=3)
    def _form() -> None:
        keep(described.form, answers.way())

    @reactive.effect(priority=2)
    def _tests() -> None:
        if not isinstance(study := described.plain(), Fault):
            names = getattr(study, "tests", getattr(study, "raters", ()))
            keep(described.tests, tuple(names[:MOST_TESTS_LISTED]))

    @reactive.effect(priority=1)
    def _prior_names() -> None:
        if not isinstance(found := described.study(), Fault):
            keep(described.prior_names, tuple(models.prior_names(found[0])))

    @reactive.effect(priority=1)
    def _rows() -> None:
        for row, test in zip_longest(described.test_rows, described.tests()):
            keep(row, test)
        beliefs = described.belief_count() if described.prior_names() else 0
        for number, shown in enumerate(described.belief_rows):
            keep(shown, number < beliefs)

    @reactive.effect
    @reactive.event(inputs["add_belief"])
    def _add_belief() -> None:
        described.belief_count.set(min(described.belief_count() + 1, MOST_BELIEFS))

    session.on_ended(answers.discard)


def _question(answers: Answers, number: int) -> ui.TagChild:
    question = answers.way(number)
    if answers.data() is None:
        return None if number else ui.p(NO_DATA)
    if not isinstance(question, Question):
        return None
    key, held = answers.lookup(f"answer_{number}")
    choices = {answer: words for answer, (words, _) in question.answers.items()}
    return ui.input_radio_buttons(
        key, question.text, choices, selected=held if held in choices else None
    )


def _fields(described: Described) -> ui.TagChild:
    data, form = described.answers.data(), described.form()
    if data is None or form is None:
        return None
    fields = [field for field in form.fields if field.name not in OF_THE_MODEL]
    return layout.controls(fields, described.answers.lookup, data.columns)


def _advice(described: Described) -> ui.TagChild:
    form, tests = described.form(), described.tests()
    if form is None or not (tests or described.prior_names()):
        return ui.p("This follows once the columns are chosen. All of it is optional.")
    if tests and form.design in CAN_FIX:
        return ui.p("Leave an accuracy blank unless it is known exactly. A perfect one is 1.")
    return None


def _test(described: Described, number: int) -> ui.TagChild:
    form, test = described.form(), described.test_rows[number]()
    if form is None or test is None:
        return None
    return layout.test_row(number, test, described.answers.lookup, form.design in CAN_FIX)


def _model(described: Described) -> ui.TagChild:
    data, form, tests = described.answers.data(), described.form(), described.tests()
    if data is None or form is None or not tests:
        return None
    fields = [field for field in form.fields if field.name in OF_THE_MODEL]
    return layout.controls(fields, described.answers.lookup, data.columns, tests)


def _beliefs(described: Described) -> ui.TagChild:
    advice = "A belief from earlier studies becomes a prior. It moves the Bayesian results alone."
    return [ui.h3("Beliefs"), ui.p(advice)] if described.prior_names() else None


def _belief(described: Described, number: int) -> ui.TagChild:
    shown = described.belief_rows[number]()
    return layout.belief_row(number, described.answers.lookup) if shown else None


def _subject(described: Described, number: int) -> ui.TagChild:
    return layout.belief_subject(number, described.answers.lookup, described.prior_names())


def _more(described: Described) -> ui.TagChild:
    return ui.input_action_button("add_belief", "Add a belief") if described.prior_names() else None


def _drawing(described: Described, number: int) -> ui.TagChild:
    belief = _outcome(partial(described.belief, number))
    return drawing(belief) if isinstance(belief, Belief) else None


def _fault(described: Described, name: str) -> ui.TagChild:
    faults = [described.answers.unread(), described.fault()]
    return [
        ui.p(fault.message, class_="fault") for fault in faults if fault and fault.field == name
    ]


def _status(described: Described) -> ui.TagChild:
    """Before any fit: what was read, and whether it is identified."""
    fault = described.fault()
    if fault:
        return layout.notice(
            "doubtful", "Not ready.", "See the message in red." if fault.field else NO_DATA
        )
    study, _ = described.study()
    refusal = study.refusal()
    verdict = layout.notice("good", "The study is identified.", "Its data can determine the model.")
    if refusal and described.recipe().priors:
        text = "Your beliefs must do the rest, and the results will rest on them."
        verdict = layout.notice("doubtful", "The data alone do not identify this study.", text)
    elif refusal:
        text = f"{refusal} On this page, that means more columns, known accuracies or beliefs."
        verdict = layout.notice("bad", "The study is not identified.", text)
    read = f"{study.subjects:,} subjects enter the {study.design} model. {' '.join(study.coding)}"
    spell = partial(on_the_page, described.form())
    warnings = [layout.notice("doubtful", "Warning.", n._worded(spell)) for n in study.warnings]
    return [verdict, ui.p(read), warnings]


def server(inputs: Inputs, output: Outputs, session: Session) -> None:
    """Connect the page to one visitor's answers."""
    answers = Answers(inputs)
    described = Described(inputs, answers)
    _follow(described, session)

    def show(name: str, part: Callable[..., ui.TagChild], *arguments: object) -> None:
        def drawn() -> ui.TagChild:
            return part(*arguments)

        output(id=name)(render.ui(drawn))

    def rows() -> ui.TagChild:
        data = answers.data()
        return data and layout.rows(data.table, data.path.name)

    show("rows", rows)
    for number in range(MOST_QUESTIONS):
        show(f"question_{number}", _question, answers, number)
    for part in (_fields, _advice, _model, _beliefs, _more, _status):
        show(part.__name__.lstrip("_"), part, described)
    for number in range(MOST_TESTS_LISTED):
        show(f"test_{number}", _test, described, number)
    for number in range(MOST_BELIEFS):
        show(f"belief_{number}", _belief, described, number)
        show(f"subject_{number}", _subject, described, number)
        show(f"drawing_{number}", _drawing, described, number)
    for name in CAN_BE_AT_FAULT:
        show(f"fault_{name}", _fault, described, name)
    show_runs(inputs, output, session, described.recipe, answers.data)
