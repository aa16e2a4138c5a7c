"""The names that a report gives to tests, raters and groups. They change no estimate's key."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from .errors import InputError, unknown
from .options import ASSIGNS, Names, split_assignment, splits
from .study import Study

Labels = Mapping[str, str] | Names
# Quotation marks settle where a label that holds = begins and ends.
QUOTED_LABEL = r'(.*?)="(.*=.*)"'


def labels_as_flags(given: Labels) -> list[str]:
    """Each NAME=LABEL, from a mapping or from text such as "t1=Smear, direct,farm=a=Upland"."""
    if isinstance(given, Mapping):
        flags = [f'{k}="{v}"' if "=" in str(v) else f"{k}={v}" for k, v in given.items()]
    else:
        texts = [given] if isinstance(given, str) else given
        flags = [flag for text in texts for flag in _separated(text)]
    for flag in flags:
        if not all(split_assignment(flag)):
            raise InputError(f"--labels takes NAME=LABEL, as in 't1=Microscopy', not '{flag}'.")
    return [flag.replace("\n", " ").strip() for flag in flags]


def _separated(text: str) -> list[str]:
    """A comma begins another label if NAME= follows, but not within brackets or a quoted label."""
    flags = [""]
    for piece in re.split(rf",(?=[^,]*{ASSIGNS})", text):
        last = flags[-1]
        is_open = last.count("(") > last.count(")") or ('="' in last and last.count('"') % 2)
        if "=" in last and not is_open:
            flags.append(piece)
        else:
            flags[-1] = f"{last},{piece}" if last else piece
    return flags


def labels_of(study: Study | None) -> dict[str, str]:
    """Those that a study was given."""
    if study is None:
        return {}
    labels = {}
    for flag in study.options.get("labels", ()):
        if quoted := re.fullmatch(QUOTED_LABEL, flag):
            key, label = quoted.groups()
        else:
            key, label = split_assignment(flag, known_names(study) if flag.count("=") > 1 else ())
        labels[key] = label
    return labels


@lru_cache(maxsize=1)  # A report asks once for each cell of its tables.
def known_names(study: Study) -> dict[str, None]:
    return dict.fromkeys(_names(study))


def _names(study: Study) -> Iterable[str]:
    """All that a label may stand for. A group goes by its column, its level, or both."""
    for quantity in study._reported.values():
        yield from quantity.tests
        for part in quantity.group.split(";") if quantity.group else ():
            yield part
            yield from (side for sides in splits(part) for side in sides)
        if quantity.term:
            yield from (*re.findall(r"\w+", quantity.term), quantity.term)
    for field in ("tests", "raters", "values", "sites", "clusters"):
        yield from getattr(study, field, ())
    yield from (study.options[name] for name in ("screen", "index") if name in study.options)


def check_labels(study: Study) -> None:
    """Refuse a label for something that the study lacks."""
    if labels := labels_of(study):
        known = list(known_names(study))
        for key in labels.keys() - set(known):
            raise unknown("test, rater or group to label called", key, known)
