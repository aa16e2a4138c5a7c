"""A report's warnings, and apart from them its advice on what to do next."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

from ...studies.errors import Notice, Remedy, in_terminal, plural
from ...studies.results.ranking import by_cause, ranked
from .blocks import Advice, Block, Items, Text

MOST_BOXES = 2
TYPED = re.compile(r"(?<![\w-])--[a-z]|`")


def runs(step: Remedy) -> list[tuple[str, bool]]:
    """A step's pieces of text, and whether each is something to type."""
    return [
        ("".join(part if isinstance(part, str) else in_terminal(part) for part in parts), typed)
        for typed, parts in groupby(step, lambda part: not isinstance(part, str))
    ]


def apart(text: str) -> tuple[str, str]:
    """A text's sentences for a reader, and then those that say what to type.

    It is for text that has no remedy of its own: a refusal, or what an earlier release saved.
    """
    sentences = re.split(r"(?<=[.?]) (?=[A-Z`-])", text)
    typed = [sentence for sentence in sentences if TYPED.search(sentence)]
    plain = [sentence for sentence in sentences if sentence not in typed]
    return " ".join(plain), " ".join(typed).replace("`", "")


def in_order(notices: Iterable[Notice]) -> list[Notice]:
    """The warnings as a report numbers them: the gravest first, and each with its remedy apart."""
    found = []
    for notice in ranked(dict.fromkeys(notices)):
        message, remedy = apart(notice.message)
        if message and remedy and not notice.remedy:
            notice = replace(notice, message=message, remedy=remedy)
        found.append(notice)
    return found


def warnings(notices: Iterable[Notice], steps: Sequence[Remedy] = ()) -> list[Block]:
    """A box for each of the gravest causes, the rest folded away, and a box of all the remedies.

    `steps` are further things to do, which follow from no warning.
    """
    ordered = in_order(notices)
    numbers = {notice: f"({n}) " for n, notice in enumerate(ordered, 1)}
    causes = by_cause(ordered)
    blocks: list[Block] = []
    for title, alike in causes[:MOST_BOXES]:
        text = " ".join(numbers[notice] + notice.message for notice in alike)
        blocks.append(Text(text, f"{title or 'Warning'}.", "warning"))
    if rest := [notice for cause in causes[MOST_BOXES:] for notice in cause.notices]:
        items = [numbers[notice] + notice.message for notice in rest]
        blocks.append(Items(items, fold=f"{plural(len(rest), 'more warning')}."))
    remedies = [
        (f"On warning {n}: ", *one.remedy) for n, one in enumerate(ordered, 1) if one.remedy
    ]
    every = [*filter(None, steps), *remedies]
    return [*blocks, *[Advice(every)] * bool(every)]
