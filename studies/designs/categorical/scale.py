"""Whether the tests share a scale, and so what the classes are."""

import re
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...errors import InputError, Notice, Option, Remedy, listing, plural
from ...reading.coding import code, label_meaning
from ...reading.scales import lacking, share_a_scale, stray_labels
from ...study import Array

UNDECIDED = (
    r"inconclusive|indeterminate|equivocal|borderline|doubtful|suspect|invalid|un(sure|clear)"
)


class Scale(NamedTuple):
    """The labels that all tests share, if they do, and what follows from them."""

    shared: tuple[str, ...]
    categories: Array  # (test, label): a mask of each test's own
    classes: int
    warnings: list[Notice]


def find_scale(
    subject: Array,
    test: Array,
    label: Array,
    counts: Array,
    tests: list[str],
    labels: list[str],
    states: list[str],
    classes: int | None,
) -> Scale:
    """Settle the categories, and the number of classes unless `classes` gives it.

    Parameters
    ----------
    subject, test, label : (rating,)
        Each rating's place in `counts`, in `tests` and in `labels`.
    states
        The true states that were recorded.
    """
    tally = np.zeros((len(tests), len(labels)))
    np.add.at(tally, (test, label), counts[subject])
    used = tally > 0
    seen = tally.any(axis=0)
    undecided = _undecided(labels, seen)

    stray = np.isin(range(len(labels)), stray_labels(subject, label, counts))
    stray &= ~undecided & ~np.isin(labels, states)
    if classes not in (None, (seen & ~stray).sum()) or not share_a_scale(tally[:, seen & ~stray]):
        stray[:] = False
    common = seen & ~stray
    constant = used.sum(axis=1) == 1
    shared = common.sum() > 1 and share_a_scale(tally[:, common])
    if lacking(tally)[:, undecided].any() and not constant.any():
        shared = False  # Only some tests can be inconclusive.

    if shared:
        scale = tuple(compress(labels, common))
        categories = used | common
    elif constant.any():
        never_vary = listing(compress(tests, constant))
        raise InputError(f"{never_vary}: every result is the same. Leave it out.")
    else:
        scale = ()
        categories = used
    notices = [_stray_warning(tally, tests, labels, k) for k in np.flatnonzero(stray).tolist()]
    if classes is not None:
        return Scale(scale, categories, int(classes), notices)

    two_states = not used[:, undecided].all() and len(states) <= 2
    if shared and set(states) <= set(scale) and not two_states:
        if undecided.any():
            message = (
                f"Every test gives '{listing(compress(labels, undecided))}', so it is taken as a "
                "true class."
            )
            remedy: Remedy = ("If it is not a true state, give ", Option("classes", 2), ".")
            notices.append(Notice("assumed-classes", message, remedy))
        return Scale(scale, categories, len(scale), notices)
    if not states and used.all(axis=0).sum() > 2:
        message = (
            f"Only some tests give {listing(compress(labels, seen & ~used.all(axis=0)))}, so the "
            "tests do not share one set of categories, and two unnamed classes are fitted."
        )
        remedy = (
            "Give ",
            Option("classes"),
            ", or list any category that means no result in ",
            Option("missing"),
            ".",
        )
        notices.append(Notice("assumed-classes", message, remedy))
    return Scale(scale, categories, max(2, len(states)), notices)


def _undecided(labels: list[str], seen: Array) -> Array:
    """A mask of the labels, beside a positive and a negative, for a result that is neither."""
    meanings = {label_meaning(label) for label in compress(labels, seen)}
    neither = np.array([bool(re.fullmatch(UNDECIDED, code(label))) for label in labels])
    return np.asarray(neither & seen & ({0, 1} <= meanings))


def _stray_warning(tally: Array, tests: list[str], labels: list[str], stray: int) -> Notice:
    message = (
        f"'{labels[stray]}' occurs in only {plural(tally[:, stray].sum(), 'rating')} of "
        f"{tally.sum():,.0f}, from {listing(compress(tests, tally[:, stray]))}, and no subject was "
        "given it twice. It counts as a wrong rating, and not as a class."
    )
    return Notice("stray-label", message, ("Correct it, or list it in ", Option("missing"), "."))
