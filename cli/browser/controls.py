"""Each field as a control, drawn from the answers."""

from collections.abc import Mapping
from typing import Any

from shiny import ui

from ...studies.reading.coding import code, label_meaning
from ...studies.reading.files import cell_text
from ...studies.study import MISSING
from . import beliefs, pictures
from .fields import Field, Key
from .markup import button, identity, select, sends, table, text_box, tick_box
from .offers import items_of
from .record import GIVEN_FOR
from .review import MOST_WORDS, Review
from .source import Word
from .wording import answer_in_words, label_of

MOST_TICKS = 300
NO_RESULT = {"missing": "No result"}
# By the field that draws them: what a word can be said to mean.
MEANINGS = {
    "positive": {"positive": "Positive", "negative": "Negative", **NO_RESULT},
    "undetected": {"undetected": "No signal, which is a result", **NO_RESULT},
}
USUAL = {1: "Positive, as usual", 0: "Negative, as usual", MISSING: "No result"}
INFERRED = USUAL | {
    1: "Positive, given your other answers",
    0: "Negative, given your other answers",
}
BELIEF_PARTS = {
    "likely": "Most likely value",
    "sure": "How sure, in %",
    "side": "That it is",
    "limit": "This value",
}


def faults_of(review: Review, key: Key) -> list[ui.Tag]:
    """What is wrong with an answer, or still missing from it."""
    found = []
    for fault in review.faults:
        if fault.key == key:
            asks = (GIVEN_FOR, *key) in review.answers
            offer = asks and button("It holds for this file too", "confirm", key)
            found.append(
                ui.p(fault.message, " ", offer or None, class_="fault" if fault.given else "wanted")
            )
    return found


def anchor(key: Key) -> str:
    """The ID of a field's box, to which a link can lead."""
    return identity("field", *key)


def _boxed(
    review: Review, field: Field, key: Key, *content: ui.TagChild, labels: str = ""
) -> ui.Tag:
    """A field's label, hint, controls and faults. The label is that of the control `labels`."""
    words = label_of(field, "".join(key[1:]), review.study)
    title = ui.tags.label(words, for_=labels) if labels else ui.tags.legend(words)
    hint = ui.p(field.hint, class_="hint") if field.hint else None
    problems = ui.div(faults_of(review, key), id=f"{anchor(key)}-faults")
    box = ui.div if labels else ui.tags.fieldset
    return box(
        title, hint, *content, problems, id=anchor(key), class_="field", data_field=field.name
    )


def _described(review: Review, key: Key) -> dict[str, Any]:
    faulty = any(fault.key == key and fault.given for fault in review.faults)
    return {"aria-describedby": f"{anchor(key)}-faults", "aria-invalid": "true" if faulty else None}


def _offered(review: Review, field: Field, key: Key) -> dict[str, str]:
    """A field's list, and then whatever else it holds, marked if that is set aside."""
    offered = {answer: choice.words for answer, choice in field.choices.items()}
    offered |= review.offers.listed(field.among)
    aside = {item for one in review.asides if one.key == key for item in one.items}
    held = items_of(review.answers.get(key))
    shown = dict(list(offered.items())[:MOST_TICKS]) if field.kind == "several" else offered
    return shown | {one: offered.get(one, one) + " (set aside)" * (one in aside) for one in held}


def _blank(review: Review, field: Field) -> dict[str, str]:
    """What a list says when nothing is chosen from it."""
    contents = review.offers.contents
    if field.among == "rows":
        if contents is None or (field.name, review.offers.name) in review.answers:
            return {"": "Detect it"}
        return {"": f"Detected: row {contents.grid.header_row}"}
    if field.default is not None:
        return {}
    return {"": "Choose one" if field.required or field.among == "sheets" else "None"}


def _one(review: Review, field: Field, key: Key) -> ui.Tag:
    attributes = sends("set", key) | _described(review, key)
    chosen = review.answers.get(key, field.default or "")
    choices = _blank(review, field) | _offered(review, field, key)
    if not any(choice.fields for choice in field.choices.values()):
        return _boxed(
            review, field, key, select(attributes, choices, chosen), labels=attributes["id"]
        )
    radios = [
        tick_box(
            sends("set", key, one) | {"name": anchor(key), "value": one},
            words,
            one == chosen,
            "radio",
        )
        for one, words in choices.items()
        if one
    ]
    return _boxed(review, field, key, ui.div(radios, class_="radios"))


def _several(review: Review, field: Field, key: Key) -> ui.Tag | None:
    held = review.answers.get(key, ())
    offered = _offered(review, field, key)
    if not offered and not faults_of(review, key):
        return None
    boxes = [
        tick_box(sends("tick", key, one), words, one in held) for one, words in offered.items()
    ]
    return _boxed(review, field, key, ui.div(boxes, class_="ticks"))


def _typed(review: Review, field: Field, key: Key) -> ui.Tag:
    attributes = sends("set", key) | _described(review, key)
    box = text_box(attributes, ", ".join(items_of(review.answers.get(key))))
    return _boxed(review, field, key, box, labels=attributes["id"])


def _flag(review: Review, field: Field, key: Key) -> ui.Tag:
    box = tick_box(sends("set", key), field.label, key in review.answers)
    return ui.div(
        box, faults_of(review, key), id=anchor(key), class_="field", data_field=field.name
    )


def _kept(review: Review, field: Field, key: Key) -> ui.Tag | None:
    if key not in review.answers:
        return None
    shown = ui.code(answer_in_words(key, review.answers[key], review.form))
    return _boxed(review, field, key, ui.p(shown, " ", button("Remove", "remove", key)))


def _table(review: Review, field: Field, key: Key) -> ui.Tag | None:
    """One that was uploaded. The page offers the upload whenever this box is there."""
    if key in review.answers:
        return _kept(review, field, key)
    has_formula = any((one.name,) in review.answers for one in review.form.making("prevalence"))
    return ui.div(data_field=field.name) if has_formula else None


def _meanings(review: Review, field: Field, key: Key) -> ui.Tag | None:
    """A list for each word. The field of the negative words is drawn with that of the positive."""
    words: Mapping[str, Word] = getattr(review.offers, field.among)
    if field.name not in MEANINGS or not 0 < len(words) <= MOST_WORDS:
        problems = faults_of(review, key)
        return _boxed(review, field, key) if problems else None
    choices = MEANINGS[field.name]
    given = {code(word): name for name in choices for word in review.answers.get((name,), ())}
    usual = review.meanings() if field.name == "positive" else {}
    lists = []
    for plain, word in words.items():
        attributes = sends("mean", key, word.spelling)
        blank = "Choose one"
        if plain in usual and plain not in given:
            is_inferred = bool(given) and label_meaning(plain) != usual[plain]
            blank = (INFERRED if is_inferred else USUAL)[usual[plain]]
        label = ui.tags.label(f"“{word.spelling}”, {word.times:,} times", for_=attributes["id"])
        lists.append(ui.div(label, select(attributes, {"": blank} | choices, given.get(plain, ""))))
    return _boxed(review, field, key, ui.div(lists, class_="line"))


def _order(review: Review, field: Field, key: Key) -> ui.Tag | None:
    grades = review.offers.grades(field)
    if not 0 < len(review.offers.words) <= MOST_WORDS:
        return _boxed(review, field, key) if faults_of(review, key) else None
    ordered = {code(grade) for grade in grades}
    left_out = [
        word.spelling for plain, word in review.offers.words.items() if plain not in ordered
    ]

    def row(grade: str) -> ui.Tag:
        moves = [
            button(
                words,
                "move",
                key,
                grade,
                value=by,
                id=identity(words, grade),
                aria_label=f"Move {grade} {words.lower()}",
            )
            for words, by in (("Up", -1), ("Down", 1))
            if grade in grades
        ]
        no_result = sends("mean", key, grade) | {"aria-label": f"{grade} is no result"}
        box = tick_box(no_result, "No result", grade in left_out)
        return ui.tags.li(ui.span(grade), moves, box, id=identity("grade", grade))

    given = review.in_force.get(key) == grades
    confirm = None if given else button("This order is right", "move", key, value=0)
    rows = ui.tags.ol([row(grade) for grade in [*grades, *left_out]], class_="grades")
    return _boxed(review, field, key, rows, confirm)


def _belief(review: Review, field: Field, key: Key) -> ui.Tag:
    belief = review.answers[key]
    parts = []
    for part, words in BELIEF_PARTS.items():
        attributes = sends("state", key, part) | {"aria-describedby": f"{anchor(key)}-faults"}
        control = text_box(attributes, belief[part])
        if part == "side":
            control = select(attributes, {"above": "above", "below": "below"}, belief[part])
        parts.append(ui.div(ui.tags.label(words, for_=attributes["id"]), control))
    asides = [
        ui.p(f"Set aside. {one.reason}", class_="wanted") for one in review.asides if one.key == key
    ]
    drawing = pictures.density(beliefs.as_beta(belief)) if key in review.in_force else None
    remove = button("Remove this belief", "remove", key)
    content = ui.div(parts, class_="line"), ui.div(asides, drawing), remove
    return _boxed(review, field, key, *content).add_class("card-like")


DRAWN_BY = {
    **dict.fromkeys(("question", "choice", "one"), _one),
    **dict.fromkeys(("number", "text", "codes"), _typed),
    "several": _several,
    "flag": _flag,
    "kept": _kept,
    "table": _table,
    "meanings": _meanings,
    "order": _order,
    "belief": _belief,
}


def control(review: Review, field: Field, item: str | None = None) -> ui.Tag | None:
    """A field, for one `item` if it is asked of each."""
    key = (field.name,) if item is None else (field.name, item)
    return DRAWN_BY[field.kind](review, field, key)


def first_rows(review: Review, rows: int = 6, columns: int = 60) -> ui.TagChild:
    """The top of the file, under the header that is in use."""
    if (contents := review.offers.contents) is None:
        return None
    cells = contents.grid.cells
    shown = cells.iloc[:rows, :columns]
    size = f"{len(cells):,} rows and {cells.shape[1]:,} columns"
    caption = f"{contents.path.name} has {size}. These are the first."
    body = [[cell_text(cell) for cell in row] for row in shown.itertuples()]
    return table(caption, ["Row", *contents.columns[:columns]], body)
