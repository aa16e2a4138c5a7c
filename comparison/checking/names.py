"""What other people call our quantities: se[1], Sp.2, prev and the like."""

import re

from ...studies.quantities import Quantity
from ...studies.study import Study

FAMILIES = {
    **dict.fromkeys(("se", "sn", "sen", "sens", "sensitivity"), "sensitivity"),
    **dict.fromkeys(("sp", "spe", "spec", "specificity"), "specificity"),
    **dict.fromkeys(("p", "pi", "pr", "prev", "prevalence"), "prevalence"),
    **{family: family for family in ("ppv", "npv", "youden", "accuracy", "auc", "cutoff")},
}
SPELLING = re.compile(r"([a-z]+?)(?:\s*[\[(]\s*(.+?)\s*[\])]|[._ ](.+?)\.?|(\d+))?", re.IGNORECASE)
# As in the templates of runjags: covse12, and covsp12.
COVARIANCE = re.compile(r"cov_?(se|sp)_?(\d)_?(\d)", re.IGNORECASE)


def our_name(theirs: str, study: Study) -> str | None:
    """The quantity that a name stands for. A number counts tests, groups or classes from 1."""
    known = study._reported
    folded = {"".join(name.casefold().split()): name for name in known}
    if theirs in known:
        return theirs
    if (plain := "".join(theirs.casefold().split())) in folded:
        return folded[plain]
    if pair := COVARIANCE.fullmatch(theirs):
        return _covariance(study, pair[1].lower() == "se", int(pair[2]), int(pair[3]))
    spelt = SPELLING.fullmatch(theirs)
    if not spelt or spelt[1].lower() not in FAMILIES:
        return None
    family = FAMILIES[spelt[1].lower()]
    label = spelt[2] or spelt[3] or spelt[4]
    members = _members(study, family)
    if label is None:
        alone = [family] if family in known else [member.name for member in members]
        return alone[0] if len(alone) == 1 else None
    if label.isdecimal() and len(label) < 6:
        return members[int(label) - 1].name if 0 < int(label) <= len(members) else None
    matches = [
        member.name
        for member in members
        if label.casefold() in (member.label.casefold(), member.label.rpartition("=")[2].casefold())
    ]
    return matches[0] if len(matches) == 1 else None


def _members(study: Study, family: str) -> list[Quantity]:
    """A family's quantities for each test, class or group, in the study's order."""
    whole = [q for q in study._reported.values() if q.family == family and q.minus is None]
    overall = [q for q in whole if q.group is None and not q.combined]
    by_group = [q for q in whole if q.group is not None]
    return by_group if len(overall) == 1 and not overall[0].label and by_group else overall


def _covariance(study: Study, diseased: bool, first: int, second: int) -> str | None:
    tests = getattr(study, "tests", ())
    pair = {test for n, test in enumerate(tests, 1) if n in (first, second)}
    for name, quantity in study._reported.items():
        same = set(quantity.tests) == pair and quantity.state == str(int(diseased))
        if quantity.family == "covariance" and same:
            return name
    return None
