"""Warnings as they are shown: grouped by what the user should do, and one for each cause."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..errors import Notice, Option, Remedy, Spelling

# Every code, the most serious first. Data that were read wrongly spoil all that follows.
ACTIONS = {
    "Check the data and how they were read": (
        *("unused-count", "labels-overruled", "missing-code", "na-label", "reused-ids"),
        *("identical-repeats", "identical-tests", "constant-test", "stray-label", "similar-labels"),
        *("numeric-code", "formula", "assumed-classes", "unchecked-cells", "total-row"),
        *("cell-order", "outlying-values", "ambiguous-labels", "worse-than-chance", "mixed-units"),
        *("unused-draws", "absent-test"),
    ),
    "Reconsider the model": (
        *("no-second-class", "disease-clears", "poor-fit", "skewed-values", "skewed-class"),
        *("risk-reversal", "heaped-values", "fixed-conflict", "indistinct-classes", "separation"),
        *("few-effective-draws", "model-refused"),
    ),
    "Run the computation for longer": (
        *("not-converged", "high-rhat", "divergences", "low-ess", "mode-not-converged"),
        *("higher-maximum", "multiple-maxima", "unconverged-refits", "few-resamples"),
    ),
    "Add information, or report only the intervals": (
        *("unidentified", "weak-identification", "unresolved-cell", "weak-sensitivity"),
        *("no-experts", "not-unique", "few-raters", "unmet-class"),
    ),
    "Consider another method": (
        *("low-coverage", "bootstrap-failures", "approximate-errors", "unreliable-loo"),
        *("no-bootstrap", "incomparable-models", "no-prediction"),
    ),
    "Report this with the results": (
        *("prior-driven", "distant-posterior", "light-raters", "dropped-rows", "dropped-raters"),
        *("longer-search", "boundary", "scale-boundary", "undefined", "extrapolated"),
        *("other-limits", "refit-skipped", "failed-replicates", "unconverged-replicates"),
        *("rough-size", "no-coverage"),
    ),
    "Check the saved files before you share them": (
        *("supplement-data", "mixed-versions", "foreign-files"),
    ),
    "No action is needed": (
        *("unused-category", "unused-prior", "new-unit", "thinned-export", "stopping-rule"),
        "backend-fallback",
    ),
}
# Codes that are signs of one cause, and their joint remedy. A blank stands for the first code's.
CAUSES: dict[tuple[str, ...], Remedy] = {
    ("ambiguous-labels", "worse-than-chance"): (
        "Check whether any test is coded, or any direction is declared, the wrong way round."
    ),
    ("skewed-values", "skewed-class", "risk-reversal"): "",
    ("high-rhat", "divergences", "low-ess"): (
        *("Try more ", Option("draws"), ", with ", Option("target_accept", 0.99)),
        " if any transitions diverged. If that fails, use informative priors or a simpler model.",
    ),
    ("multiple-maxima", "longer-search"): "",
    ("unidentified", "weak-identification", "prior-driven", "distant-posterior"): (
        "Do not rely on these point estimates. Report the intervals, or add information: more "
        "data, known values or informative priors."
    ),
    ("boundary", "scale-boundary", "undefined"): "",
}
# The warnings of a fit that hold for whatever is made from it.
DOUBTS = {
    *("poor-fit", "fixed-conflict", "worse-than-chance", "ambiguous-labels", "indistinct-classes"),
    *("not-converged", "high-rhat", "unidentified", "separation", "weak-identification"),
    *("no-second-class", "risk-reversal", "outlying-values", "skewed-values", "skewed-class"),
    "disease-clears",
}
ACTION_OF = {code: action for action, codes in ACTIONS.items() for code in codes}
CAUSE_OF = {code: codes for codes in CAUSES for code in codes}
RANKS = {code: rank for rank, code in enumerate(ACTION_OF)}


class Merged(NamedTuple):
    """The warnings of one cause: their codes, and one notice with every finding and the remedy."""

    codes: tuple[str, ...]
    notice: Notice

    @property
    def tags(self) -> str:
        """The codes, each in brackets."""
        return " ".join(f"[{code}]" for code in self.codes)


def ranked(notices: Iterable[Notice]) -> list[Notice]:
    """The most serious first."""
    return sorted(notices, key=lambda notice: RANKS.get(notice.code, len(RANKS)))


def _remedy(notices: Sequence[Notice]) -> Remedy:
    """The joint remedy, and then any warning's own that offers another option or command."""
    own = list(dict.fromkeys(notice.remedy for notice in notices if notice.remedy))
    if len(own) < 2:
        return own[0] if own else ""
    remedy = tuple(CAUSES[CAUSE_OF[notices[0].code]] or own[0])
    for other in own:
        typed = [part for part in remedy if not isinstance(part, str)]
        offered = {*typed, *(Option(part.name) for part in typed)}
        if any(not isinstance(part, str) and part not in offered for part in other):
            remedy = (*remedy, " ", *other)
    return remedy


def merged(notices: Iterable[Notice]) -> list[Merged]:
    """One warning for each cause in each model, the most serious first."""
    causes: dict[object, list[Notice]] = {}
    for notice in ranked(dict.fromkeys(notices)):
        cause = CAUSE_OF.get(notice.code, notice)
        causes.setdefault((cause, notice.model), []).append(notice)
    found = []
    for first, *rest in causes.values():
        findings = [first.message, *(n.message.removeprefix(f"{n.model}: ") for n in rest)]
        notice = Notice(first.code, " ".join(findings), _remedy([first, *rest]))
        found.append(Merged(tuple(dict.fromkeys(n.code for n in (first, *rest))), notice))
    return found


def by_action(notices: Iterable[Notice]) -> dict[str, list[Merged]]:
    """The merged warnings under their headings. A later release may have saved an unknown code."""
    groups: dict[str, list[Merged]] = {}
    for one in merged(notices):
        groups.setdefault(ACTION_OF.get(one.notice.code, "Other warnings"), []).append(one)
    return groups


def warning_lines(notices: Iterable[Notice], spell: Spelling) -> Iterator[str]:
    """Each heading, and under it a line for each cause."""
    for action, group in by_action(notices).items():
        yield f"{action}:"
        yield from (f"Warning {one.tags}: {one.notice._worded(spell)}" for one in group)
