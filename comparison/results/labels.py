"""Putting the user's labels in place of the names of tests, raters and groups."""

import re
from dataclasses import replace
from typing import Any, TypeVar, cast

from ...studies.errors import InputError
from ...studies.labels import Labels, check_labels, labels_as_flags, labels_of
from ...studies.options import splits
from ...studies.study import Study

Labelled = TypeVar("Labelled")
# The fields through which a result reaches its studies.
HOLDERS = (
    *("entries", "check", "fits", "comparison"),
    *("result", "mcem", "pymc", "mode", "prior_mode", "study"),
)
# Where a column has one of these names, the word in a sentence is more often ours than the user's.
OUR_WORDS = frozenset(
    """
    a all and both class cluster clusters confirm control data disease diseased estimate expert
    first group groups healthy herd high index low mean model negative new no none old other pool
    population positive prevalence prior rater raters rating reference resolver result results
    rule sample scale score screen second site sites size standard state status study subject test
    tests time true truth value values yes
    """.split()  # noqa: SIM905
)


def named(name: str, study: Study | None) -> str:
    """The label of a test, a rater, a site or a column, or else its name."""
    return labels_of(study).get(name, name)


def _column_and_level(part: str, labels: dict[str, str]) -> tuple[str, str]:
    """Either may hold = too, so a reading under which one has a label comes first."""
    readings = splits(part) or [(part, "")]
    return next((sides for sides in readings if labels.keys() & sides), readings[0])


def group_named(group: str, study: Study | None) -> str | None:
    """The label of a group such as "farm=a;sex=f", if any part of it has one."""
    labels = labels_of(study)
    parts = [(part, *_column_and_level(part, labels)) for part in group.split(";")]
    if not any(key in labels for keys in parts for key in keys):
        return None
    for test in getattr(study, "tests", ()):  # A column may have the name of a test of --cells.
        labels.pop(test, None)
    return ", ".join(
        labels.get(whole) or labels.get(level) or f"{labels.get(column, column)} = {level}"
        for whole, column, level in parts
    )


def in_sentence(text: str, study: Study | None) -> str:
    """Running text, with a label for each name that can be told from an ordinary word or number.

    What follows a flag is for typing, and so keeps its names.
    """
    labels = labels_of(study)
    words = {
        key: label
        for key, label in labels.items()
        if len(key) > 1 and re.search(r"[^\W\d]", key) and key.casefold() not in OUR_WORDS
    }
    if not labels:
        return text
    # Two names together are names, whatever they are called.
    any_name = "|".join(map(re.escape, labels))
    pair = rf"(?<![\w.-])({any_name}) and ({any_name})(?![\w=]|\.\d)"
    # A label may hold a name itself, and is then left whole.
    every = "|".join(map(re.escape, sorted({*words, *labels.values()}, key=len, reverse=True)))
    typed = r"""--[a-z-]+[ =](?:'[^']*'|"[^"]*"|\S+)"""

    def labelled(found: re.Match[str]) -> str:
        if found[1] and not found[1].isdigit():
            return f"{labels[found[1]]} and {labels[found[2]]}"
        return words.get(found[0], found[0])

    return re.sub(rf"{typed}|{pair}|(?<![\w-])(?:{every})(?!\w)", labelled, text)


def with_labels(result: Labelled, labels: Labels | None) -> Labelled:
    """The result, with these labels added to those of its study."""
    if not labels:
        return result
    if getattr(result, "study", None) is None:
        raise InputError("--labels is for the report of a fit, a comparison or a check.")

    def relabelled(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(relabelled, part))
        if isinstance(part, Study):
            flags = [*part.options.get("labels", ()), *labels_as_flags(labels)]
            return replace(part, options=part.options | {"labels": flags})
        return replace(part, **{n: relabelled(vars(part)[n]) for n in HOLDERS if vars(part).get(n)})

    changed: Any = relabelled(result)
    check_labels(changed.study)  # Only the main one: another may lack a group or a test.
    return cast(Labelled, changed)
