"""The changes that the page's controls can make to the answers. Each returns new answers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...studies.options import as_names
from ...studies.reading.coding import code
from .beliefs import BLANK
from .fields import Answers, Key
from .questions import FIELDS
from .record import GIVEN_FOR, check_answer, holds_for_one_file, is_filled
from .review import Review

MEANINGS = ("positive", "negative", "undetected", "missing")


class Edit(NamedTuple):
    """What a control sends: its answer's key, its own `item` of that answer, and its value."""

    key: Key = ()
    item: str = ""
    value: Any = None


def _with(answers: Answers, key: Key, answer: Any) -> Answers:
    """An answer that is given afresh is given for the present file."""
    kept = {other: one for other, one in answers.items() if other != (GIVEN_FOR, *key)}
    if not is_filled(key, answer):
        return {other: one for other, one in kept.items() if other != key}
    check_answer(key, answer)
    return kept | {key: answer}


def _set(review: Review, edit: Edit) -> Answers:
    value = edit.value
    if edit.key[0] in FIELDS and FIELDS[edit.key[0]].kind == "codes":
        # A word that was chosen from the results may have a comma of its own.
        whole = [word for word in review.answers.get(edit.key, ()) if "," in word and word in value]
        for word in whole:
            value = value.replace(word, "")
        value = sorted({*whole, *as_names(value)})
    elif edit.key[0] in FIELDS and FIELDS[edit.key[0]].kind in ("text", "number"):
        value = value.strip()
    return _with(review.answers, edit.key, value)


def _tick(review: Review, edit: Edit) -> Answers:
    """Ticked items stand in the order of their list, whatever the order of the ticks."""
    held = [item for item in review.answers.get(edit.key, ()) if item != edit.item]
    if edit.value:
        field = review.form.fields[edit.key[0]]
        place = {item: n for n, item in enumerate(review.offers.listed(field.among))}
        later = [n for n, item in enumerate(held) if place.get(item, -1) > place.get(edit.item, 0)]
        held.insert(min(later, default=len(held)), edit.item)
    return _with(review.answers, edit.key, held)


def _mean(review: Review, edit: Edit) -> Answers:
    """A word has one meaning, or its usual one. A tick says that it is no result."""
    meaning = "missing" if edit.value is True else edit.value
    answers = review.answers
    for name in MEANINGS:
        others = [word for word in answers.get((name,), ()) if code(word) != code(edit.item)]
        answers = _with(answers, (name,), sorted(others + [edit.item] * (name == meaning)))
    return answers


def _move(review: Review, edit: Edit) -> Answers:
    """Move a grade by some places. A move by none confirms the order as it is shown."""
    grades = review.offers.grades(review.form.fields[edit.key[0]])
    if edit.item in grades:
        place = grades.index(edit.item)
        grades.insert(max(place + int(edit.value), 0), grades.pop(place))
    return _with(review.answers, edit.key, grades)


def _believe(review: Review, edit: Edit) -> Answers:
    """Begin a belief about a quantity."""
    key = ("belief", edit.value)
    is_new = (
        edit.value and key not in review.answers and ("prior", edit.value) not in review.answers
    )
    return _with(review.answers, key, dict(BLANK)) if is_new else review.answers


def _state(review: Review, edit: Edit) -> Answers:
    """Give one part of a belief."""
    belief = review.answers.get(edit.key, BLANK)
    return _with(review.answers, edit.key, belief | {edit.item: edit.value.strip()})


def _without(answers: Answers, key: Key, items: tuple[str, ...] = ()) -> Answers:
    held = answers.get(key)
    if items and isinstance(held, list):
        return _with(answers, key, [item for item in held if item not in items])
    return {other: one for other, one in answers.items() if other not in (key, (GIVEN_FOR, *key))}


def _remove(review: Review, edit: Edit) -> Answers:
    return _without(review.answers, edit.key)


def _discard(review: Review, edit: Edit) -> Answers:
    """Remove what is set aside of one answer, or with no key, of every answer."""
    answers = review.answers
    for aside in review.asides:
        if edit.key in ((), aside.key):
            answers = _without(answers, aside.key, aside.items)
    return answers


def _confirm(review: Review, edit: Edit) -> Answers:
    """Say that an answer holds for the present file too."""
    return _without(review.answers, (GIVEN_FOR, *edit.key))


EDITS: dict[str, Callable[[Review, Edit], Answers]] = {
    function.__name__.lstrip("_"): function
    for function in (_set, _tick, _mean, _move, _believe, _state, _remove, _discard, _confirm)
}


def for_another_file(answers: Answers, before: list[str], after: list[str]) -> Answers:
    """Mark each answer that holds for one file with that file's name and hash.

    An analysis that was written by hand has the name of its file, and no hash.
    """

    def is_same(source: list[str]) -> bool:
        if not source[1]:
            return source[0] in ("", after[0]) or after[0].startswith(f"{source[0]}, ")
        return source[1] == after[1]

    marked = dict(answers)
    for key, answer in answers.items():
        if holds_for_one_file(key, answer):
            source = marked.pop((GIVEN_FOR, *key), before)
            if not is_same(source):
                marked[GIVEN_FOR, *key] = source
    return marked
