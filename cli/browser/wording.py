"""The library's messages and the user's answers, in the words of the page."""

import logging
import re
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from ...comparison.results.words import capital, prose, quantity_words, term_words
from ...studies.errors import Command, InputError, Notice, Option, Remedy, listing, spelled
from ...studies.study import Study
from .beliefs import WORDS
from .fields import Answers, Field, Form, Key
from .questions import FIELDS, IN_HERDS, REPORTS
from .record import ALSO

Found = TypeVar("Found")
# A flag in running text, with what may be its value.
VALUE = r"""'[^']*'|"[^"]*"|(?!--)[^\s)]*[^\s.,;)]|[.,](?!\S)"""
FLAG = re.compile(rf"(?<![\w-])--([a-z][a-z-]*)(?:([ =])({VALUE}))?")
# Flags that go by another keyword on the page.
SAME_AS = {"prior": "priors", "lower_is_positive": "lower", "names": "theirs"}
SAME_AS |= dict.fromkeys(("expert_logit", "expert_table"), "expert_sensitivity")
# What to call the parts of the page that are not one field.
PLACES = {
    "priors": "“Beliefs”",
    "fixed": "“Known accuracy”",
    "limits": "the lower and upper limits of the values",
    "at_prevalence": "“Prevalence among the new subjects”",
    "theirs": "the table of their estimates",
}
# The page has ticks and questions where the library has formulas and designs.
PHRASES = {
    r"the `categorical` design": f"the answer “{REPORTS.choices['categories'].words}”",
    r"If that is wrong, give --steps\.": "If that is wrong, change its steps.",
    r" --limits takes the lowest.*": "",
    r"give --cluster \S+ instead": f"answer “{IN_HERDS}” instead",
    r"--transform \S+ cannot take": "That scale cannot take",
    r"Remove it from the formula": "Untick it",
    r"write C\(.*\)": "tick it under “Groups”",
}
TERM = r"\b[CI]\([^()]*\)(?:\[[^\]]*\])?"
COMMANDS = {
    "compare": "the method “Both, and compare them”",
    "choose": "runs of other models, set side by side",
}


def attempt(work: Callable[[], Found]) -> Found | InputError:
    """What some work gives, or why it failed. No fault of ours may end the page's connection."""
    try:
        return work()
    except InputError as error:
        return error
    except Exception as error:
        logging.getLogger("goldless").exception("An unexpected error")
        return InputError(
            f"goldless met an error that it did not expect ({type(error).__name__}: {error}). Your "
            "answers are kept. If it came from a file, save that again as CSV or xlsx."
        )


def label_of(field: Field, item: str = "", study: Study | None = None) -> str:
    """A field's label, for one of the items that it is asked of."""
    if field.each in ("quantities", "any"):
        item = quantity_words(item, study)
    return field.label.format(item or "…")


def _place(form: Form, keyword: str, value: object = None) -> str:
    """Where on the page a keyword is given, and what to choose there."""
    keyword = SAME_AS.get(keyword, keyword)
    field = form.pointing_to(keyword)
    if keyword in PLACES and (field or keyword not in ("priors", "fixed")):
        return PLACES[keyword]
    if field is None:
        return f"the key “{keyword}” of an analysis file"
    place = f"“{label_of(field).removesuffix(' of …').removesuffix(' for …')}”"
    chosen = [one for one in field.choices.values() if keyword in one.sets]
    named = field.choices.get(str(value).rpartition("=")[2]) if value else None
    if choice := named or next(iter(chosen), None):
        return f"“{choice.words}” under {place}"
    typed = field.kind in ("number", "codes", "text") and value not in (None, True)
    return f"{value} under {place}" if typed else place


def _for_flag(form: Form, found: re.Match[str]) -> str:
    keyword, sign, word = found[1].replace("-", "_"), found[2] or "", found[3] or ""
    field = form.pointing_to(keyword)
    is_choice = bool(field and field.keyword and word in field.choices)
    if is_choice or sign == "=" or re.search(r"[\d=:'\"(]", word):
        return _place(form, keyword, word.strip("'\""))
    return f"{_place(form, keyword)}{sign}{word}"


def on_the_page(text: str, form: Form, study: Study | None = None) -> str:
    """An error or a remark, which the library words for a terminal, with fields for its flags."""
    for pattern, words in PHRASES.items():
        text = re.sub(pattern, words, text)
    text = FLAG.sub(partial(_for_flag, form), text)
    text = re.sub(r"(“[^”]*”)(?:(?:,| or| and) (?:in )?\1)+", r"\1", text)
    text = re.sub(TERM, lambda term: term_words(term[0]), text)
    return prose(text, study).replace("`", "")


def remedy_on_the_page(remedy: Remedy, form: Form, study: Study | None) -> str:
    """What to do, with fields for its options."""

    def spell(part: Option | Command) -> str:
        if isinstance(part, Command):
            return COMMANDS.get(part.name, f"the command goldless {part.name}")
        return _place(form, part.name, part.value)

    return on_the_page(spelled(remedy, spell), form, study)


def notice_on_the_page(notice: Notice, form: Form, study: Study | None) -> str:
    """A warning with its remedy."""
    return remedy_on_the_page((notice.message, " ", *notice.remedy), form, study).strip()


def subject_of(key: Key, form: Form) -> str:
    """What an answer is about."""
    if key[0] == ALSO:
        return f"The analysis file's {key[2]}"
    field = form.fields.get(key[0]) or FIELDS[key[0]]
    if field.kind == "meanings":
        return f"Read as {field.name}"
    return capital(label_of(field, "".join(key[1:]))).removesuffix("?")


def answer_in_words(key: Key, answer: Any, form: Form) -> str:
    """An answer as the page shows it."""
    field = form.fields.get(key[0]) or FIELDS.get(key[0])
    if field and field.kind == "belief" and answer:
        return WORDS.format(**{part: text or "…" for part, text in answer.items()})
    if field and field.kind == "table" and answer:
        checksum = zlib.crc32(repr(answer).encode())
        return f"a table of {listing(answer, 12)} (checksum {checksum:08x})"
    if isinstance(answer, list | dict):
        return listing(answer, 12)
    if field and (choice := field.choices.get(str(answer or field.default))):
        return choice.words
    if isinstance(answer, bool):
        return "yes" if answer else "no"
    return "none" if answer is None else str(answer)


def changes(before: Answers, after: Answers, form: Form) -> list[str]:
    """What differs between two sets of answers."""
    found = []
    for key in after | before:
        if before.get(key) != after.get(key):
            old, new = (answer_in_words(key, one.get(key), form) for one in (before, after))
            found.append(f"{subject_of(key, form)}: {new} (was {old})")
    return found
