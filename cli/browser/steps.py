"""The four steps that lead to a run, drawn from the answers."""

from collections.abc import Sequence

from shiny import ui

from ...comparison.results.words import quantity_label
from ...studies.errors import InputError
from ...studies.mixture.scales import BOX_COX, FUNCTIONS
from . import pictures
from .controls import anchor, control, faults_of, first_rows
from .fields import Field, Step
from .markup import button, identity, notice, select
from .questions import LABELS, SCALES
from .record import ALSO
from .review import FILE, Review
from .standing import Standing, cautions, skewed
from .wording import answer_in_words, attempt, on_the_page, subject_of

NO_DATA = "This follows once a file has been read."
MOST_ROWS = 30
MOST_QUANTITIES = 500


def _fields(review: Review, step: Step) -> list[Field]:
    return [field for field in review.form.fields.values() if field.step == step]


def _items(review: Review, fields: Sequence[Field]) -> list[str]:
    """What some fields are asked of: the first of their list, and all that have an answer."""
    names = {field.name for field in fields}
    answered = [*review.in_force, *(fault.key for fault in review.faults)]
    listed = list(review.offers.listed(fields[0].each))[:MOST_ROWS]
    return list(dict.fromkeys([*listed, *(key[1] for key in answered if key[0] in names)]))


def _folded(
    review: Review, name: str, fields: Sequence[Field], content: ui.TagChild
) -> ui.TagChild:
    """A fold that opens by itself when it holds an answer or a fault, so that it hides neither."""
    names = {field.name for field in fields}
    keys = [*review.answers, *(fault.key for fault in review.faults)]
    in_use = any(key[0] in names for key in keys)
    own = identity(name, fields[0].step)
    return ui.tags.details(ui.tags.summary(name), content, open=in_use, id=own)


def _usual_then_rare(review: Review, fields: Sequence[Field]) -> ui.TagChild:
    drawn: list[ui.TagChild] = []
    of_values = [field for field in fields if field.each == "values"]
    for field in fields:
        if of_values and field is of_values[0]:
            drawn += [_assay(review, of_values, column) for column in _items(review, of_values)]
            drawn += [notice("bad", "Choose a logarithm.", text) for text in skewed(review)]
        elif not (field.rare or field.each):
            drawn.append(control(review, field))
    if rare := [field for field in fields if field.rare]:
        drawn.append(_folded(review, "More options", rare, [control(review, one) for one in rare]))
    return drawn


def _histograms(review: Review, column: str) -> ui.TagChild:
    """The values on the chosen scale. Until one is chosen, on the two usual ones."""
    if (contents := review.offers.contents) is None:
        return None
    answers = review.in_force
    missing = answers.get(("missing",), [])
    values = attempt(lambda: contents.numbers(column, answers.get(("decimal",)), missing))
    if isinstance(values, InputError):
        return None
    chosen = answers.get(("transform", column))
    drawn = []
    for scale in [chosen] if chosen in FUNCTIONS else ["none", "log"]:
        words = SCALES["log" if scale == BOX_COX else scale].lower()
        drawn.append(pictures.histogram(values, scale, f"Histogram of {column}: {words}."))
    return ui.div(drawn, class_="pair")


def _assay(review: Review, fields: Sequence[Field], column: str) -> ui.Tag:
    """All that is asked of one column of values."""
    advice = (
        "Choose the scale on which the healthy and the diseased are each bell-shaped. Titres and "
        "counts usually need a logarithm. A value at or beyond a limit, such as a titre of 0, is "
        "taken as lying somewhere beyond it."
    )
    return ui.div(
        ui.h3(f"The values of {column}"),
        ui.p(advice, class_="hint"),
        ui.div(_histograms(review, column)),
        ui.div([control(review, field, column) for field in fields], class_="line"),
        id=identity("assay", column),
        class_="card-like",
    )


def data(review: Review) -> ui.TagChild:
    """How the file is read, and its first rows."""
    problems = ui.div(faults_of(review, FILE), id=anchor(FILE), data_field="file")
    if review.file is None:
        return problems
    listed = review.offers.listed
    shown = [
        control(review, field, review.file.name if field.each else None)
        for field in _fields(review, "data")
        if not field.among or len(listed(field.among)) > 1
    ]
    return [problems, ui.div(shown, class_="line", id="reading"), first_rows(review)]


def study(review: Review) -> ui.TagChild:
    """The design, and where its results are."""
    if review.offers.contents is None and not review.plan.study:
        return ui.p(NO_DATA)
    return _usual_then_rare(review, _fields(review, "study"))


def _known(review: Review, fields: Sequence[Field]) -> ui.TagChild:
    of_tests = [field for field in fields if field.each == "tests"]
    drawn: list[ui.TagChild] = [
        ui.div(
            [control(review, field, test) for field in of_tests],
            class_="line",
            id=identity("known", test),
        )
        for test in (_items(review, of_tests) if of_tests else ())
    ]
    drawn += [
        control(review, f, item) for f in fields if f.each == "any" for item in _items(review, [f])
    ]
    if single := [control(review, field) for field in fields if not field.each]:
        drawn.append(ui.div(single, class_="line"))
    advice = ui.p(
        "Leave an accuracy blank unless it is known exactly. A perfect one is 1.", class_="hint"
    )
    return ui.div(ui.h3("Known accuracy"), advice, drawn, id="known") if drawn else None


def _beliefs(review: Review) -> ui.TagChild:
    fields = review.form.fields
    if "belief" not in fields:
        text = "Maximum likelihood uses no beliefs. To state one, choose another method in step 4."
        return ui.div(ui.h3("Beliefs"), ui.p(text, class_="hint"), id="beliefs")
    stated = sorted(key for key in review.answers if key[0] in ("belief", "prior"))
    taken = {key[1] for key in stated}
    names = [
        one.name for one in review.targets if one.kind == "probability" and one.name not in taken
    ]
    choices = {name: quantity_label(name, review.study) for name in names[:MOST_QUANTITIES]}
    adding = ui.div(
        ui.tags.label("A new belief about", for_="new-belief"),
        select({"id": "new-belief"}, {"": "Choose one"} | choices, ""),
        button("Add the belief", "believe", data_list="new-belief", look="btn-outline-secondary"),
        class_="beside",
        id="adding",
    )
    advice = "A belief from earlier studies becomes a prior. It moves the Bayesian results alone."
    if review.study is None:
        advice += " You can add one once the study can be read."
    cards = [control(review, fields[name], about) for name, about in stated]
    return ui.div(
        ui.h3("Beliefs"),
        ui.p(advice, class_="hint"),
        cards,
        adding if choices else None,
        id="beliefs",
    )


def model(review: Review) -> ui.TagChild:
    """Known accuracy, dependence, beliefs and names."""
    if review.offers.contents is None and not review.plan.study:
        return ui.p(NO_DATA)
    fields = _fields(review, "model")
    names = [control(review, LABELS, item) for item in _items(review, [LABELS])]
    return [
        _known(review, [field for field in fields if field.known]),
        ui.div(
            _usual_then_rare(review, [field for field in fields if not field.known]), id="of-tests"
        ),
        _beliefs(review),
        _folded(review, "Names in the report", [LABELS], ui.div(names, class_="line"))
        if names
        else None,
    ]


def _carried(review: Review) -> ui.TagChild:
    """What an analysis file says besides the page's fields."""
    items = [
        ui.tags.li(
            f"{key[2]}: {answer_in_words(key, value, review.form)} ",
            button("Remove", "remove", key, aria_label=f"Remove {key[2]}"),
            faults_of(review, key),
            id=anchor(key),
        )
        for key, value in review.in_force.items()
        if key[0] == ALSO
    ]
    text = "The page has no field for these, and the run uses them."
    return (
        ui.div(ui.h3("Also in the analysis file"), ui.p(text, class_="hint"), ui.tags.ul(items))
        if items
        else None
    )


def _asides(review: Review) -> ui.TagChild:
    items = []
    for key, reason, some in review.asides:
        subject = subject_of(key, review.form)
        answer = answer_in_words(key, list(some) or review.answers[key], review.form)
        discard = button("Remove", "discard", key, aria_label=f"Remove {subject}")
        items.append(ui.tags.li(ui.tags.b(f"{subject}: {answer}."), f" {reason} ", discard))
    if not items:
        return None
    text = "A run does not use these. Each comes back by itself when it applies again."
    every = button("Remove them all", "discard") if len(items) > 1 else None
    return notice("doubtful", "Answers set aside.", text, ui.tags.ul(items), every)


def before_running(review: Review, standing: Standing) -> ui.TagChild:
    """The method, and all that the user should know before pressing Run."""
    read = None
    if study := review.study:
        coding = on_the_page(" ".join(study.coding), review.form, study)
        read = ui.p(f"{study.subjects:,} subjects enter the model. {coding}")
    return [
        ui.div(_usual_then_rare(review, _fields(review, "run"))),
        ui.div(_carried(review)),
        ui.div(_asides(review), id="set-aside"),
        ui.div(
            notice(standing.tone, standing.lead, standing.text),
            read,
            [notice("doubtful", "Warning.", text) for text in cautions(review)],
            id="status",
        ),
    ]
