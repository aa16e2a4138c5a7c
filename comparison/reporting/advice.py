"""A report's warnings, and apart from them its advice on what to do next."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count, groupby

from ...studies.errors import Notice, Remedy, in_terminal, plural
from ...studies.results.ranking import by_action, ranked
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
    """The warnings, the most serious first, and each with its remedy apart."""
    found = []
    for notice in ranked(dict.fromkeys(notices)):
        message, remedy = apart(notice.message)
        if message and remedy and not notice.remedy:
            notice = replace(notice, message=message, remedy=remedy)
        found.append(notice)
    return found


def warnings(notices: Iterable[Notice], steps: Sequence[Remedy] = ()) -> list[Block]:
    """A box for each of the most serious groups, the rest folded away, and a box of remedies.

    `steps` are further things to do, which follow from no warning.
    """
    blocks: list[Block] = []
    folded: list[str] = []
    remedies = list(filter(None, steps))
    numbers = count(1)
    for action, group in by_action(in_order(notices)).items():
        texts = []
        for one, n in zip(group, numbers, strict=False):
            texts.append(f"({n}) {one.notice.message} {one.tags}")
            remedies += [(f"On warning {n}: ", *one.notice.remedy)] * bool(one.notice.remedy)
        if len(blocks) < MOST_BOXES:
            blocks.append(Text(" ".join(texts), f"{action}.", "warning"))
        else:
            folded += [f"{action}. {text}" for text in texts]
    if folded:
        blocks.append(Items(folded, fold=f"{plural(len(folded), 'more warning')}."))
    return [*blocks, *[Advice(remedies)] * bool(remedies)]
