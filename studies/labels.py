"""The names that a report gives to tests, raters and groups. They change no estimate's key."""

import re
from collections.abc import Iterable, Mapping

from .errors import InputError, unknown
from .options import Names
from .study import Study

Labels = Mapping[str, str] | Names


def as_labels(given: Labels | None) -> dict[str, str]:
    """A mapping, or text such as "t1=Smear, direct,farm=a=Upper farm"."""
    if isinstance(given, Mapping):
        given = [f"{key}={label}".replace("\n", " ") for key, label in given.items()]
    else:
        texts = [given] if isinstance(given, str) else given or ()
        given = [item for text in texts for item in re.split(r",(?=[^,=]*=)", text)]
    labels = {}
    for item in given:
        key, _, label = (part.strip() for part in item.rpartition("="))
        if not (key and label):
            raise InputError(f"--labels takes NAME=LABEL, as in 't1=Microscopy', not '{item}'.")
        labels[key] = label
    return labels


def labels_as_flags(given: Labels) -> list[str]:
    """The labels as a study's `options` hold them."""
    return [f"{key}={label}" for key, label in as_labels(given).items()]


def labels_of(study: Study | None) -> dict[str, str]:
    """Those that a study was given."""
    return as_labels(study.options.get("labels")) if study else {}


def _names(study: Study) -> Iterable[str]:
    """All that a label may stand for. A group goes by its column, its level, or both."""
    for quantity in study._reported.values():
        yield from quantity.tests
        for part in quantity.group.split(";") if quantity.group else ():
            yield from (part, *part.split("=", 1))
        yield from re.findall(r"\w+", quantity.term or "")
    for field in ("tests", "raters", "values", "sites", "clusters"):
        yield from getattr(study, field, ())
    yield from (study.options[name] for name in ("screen", "index") if name in study.options)


def check_labels(study: Study) -> None:
    """Refuse a label for something that the study lacks."""
    if labels := labels_of(study):
        known = list(dict.fromkeys(_names(study)))
        for key in labels.keys() - set(known):
            raise unknown("test, rater or group to label called", key, known)
