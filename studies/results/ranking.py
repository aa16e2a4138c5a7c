"""Warnings in order of how much they matter, with those of one cause together."""

from collections.abc import Iterable
from typing import NamedTuple

from ..errors import Notice

# Each cause and its codes, the gravest first. What was read wrongly spoils all that follows.
CAUSES = {
    "The data may have been misread": (
        *("unused-count", "labels-overruled", "missing-code", "na-label", "reused-ids"),
        *("identical-repeats", "identical-tests", "stray-label", "similar-labels", "numeric-code"),
        *("formula", "assumed-classes", "unchecked-cells", "total-row", "cell-order"),
        "outlying-values",
    ),
    "The model does not suit the data": (
        *("skewed-values", "poor-fit", "skewed-class", "fixed-conflict", "heaped-values"),
        *("risk-reversal", "disease-clears"),
    ),
    "The classes are in doubt": (
        *("no-second-class", "worse-than-chance", "ambiguous-labels", "indistinct-classes"),
    ),
    "The maximum was not settled": ("not-converged", "few-effective-draws", "mode-not-converged"),
    "The posterior was not fully sampled": ("high-rhat", "divergences", "low-ess"),
    "The data say too little": (
        *("unidentified", "unresolved-cell", "separation", "weak-identification"),
        *("weak-sensitivity", "no-experts", "constant-test", "not-unique"),
    ),
    "The priors matter": ("prior-driven", "distant-posterior"),
    "The raters have too few ratings": ("light-raters", "unmet-class", "few-raters"),
    "Some data were left out": ("dropped-rows", "dropped-raters"),
    "The likelihood has several peaks": ("longer-search", "multiple-maxima"),
    "Some estimates are on a boundary": ("boundary", "scale-boundary", "undefined"),
}
# The warnings of a fit that hold for whatever is made from it.
DOUBTS = {
    *("poor-fit", "fixed-conflict", "worse-than-chance", "ambiguous-labels", "indistinct-classes"),
    *("not-converged", "high-rhat", "unidentified", "separation", "weak-identification"),
    *("no-second-class", "risk-reversal", "outlying-values", "skewed-values", "skewed-class"),
    "disease-clears",
}
CAUSE_OF = {code: cause for cause, codes in CAUSES.items() for code in codes}
RANKS = {code: rank for rank, code in enumerate(CAUSE_OF)}


class Cause(NamedTuple):
    """Warnings that have one cause. The title is blank where a code stands alone."""

    title: str
    notices: list[Notice]


def ranked(notices: Iterable[Notice]) -> list[Notice]:
    """The gravest first."""
    return sorted(notices, key=lambda notice: RANKS.get(notice.code, len(RANKS)))


def by_cause(notices: Iterable[Notice]) -> list[Cause]:
    """The gravest cause first."""
    groups: dict[str, list[Notice]] = {}
    for notice in ranked(notices):
        groups.setdefault(CAUSE_OF.get(notice.code, notice.code), []).append(notice)
    return [Cause(key if key in CAUSES else "", members) for key, members in groups.items()]
