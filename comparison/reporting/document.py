"""A document, and the last steps in making one: numbering its parts, and wording them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...studies.study import Study
from .blocks import SEE, Block, Figure, Section, Table, Text
from .wording import worded


class Document(NamedTuple):
    """A report. `source` is the data file, and `attachments` are exported but not shown.

    In Word, a `prefix` such as "S1." stands before the number of each table and figure.
    """

    title: str
    subtitle: str
    source: str
    sections: list[Section]
    attachments: Sequence[Table] = ()
    prefix: str = ""


def finished(sections: Iterable[Section], study: Study | None = None) -> list[Section]:
    """The sections that hold something, numbered and in a reader's words."""
    counts = Counter[str]()
    called = {}

    def numbered(block: Block) -> Block:
        if not isinstance(block, Table | Figure) or getattr(block, "hidden", False):
            return block
        kind = type(block).__name__
        counts[kind] += 1
        called[block.name] = f"{kind} {counts[kind]}"
        return replace(block, number=counts[kind])

    def shown(block: Block) -> Block:
        block = worded(block, study)
        if not isinstance(block, Text):
            return block
        text = block.text
        for name in block.see:
            text = text.replace(SEE, called[name], 1)
        return replace(block, text=text)

    # A paragraph may point ahead, so everything has its number before anything is worded.
    parts = [(title, list(map(numbered, blocks))) for title, blocks in sections if blocks]
    return [Section(title, list(map(shown, blocks))) for title, blocks in parts]
