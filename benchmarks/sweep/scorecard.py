"""The sweep's records, summed up by design and by kind of study."""

from collections import Counter

import numpy as np
import pandas as pd

from goldless.comparison.reporting.formats import to_markdown

from .journey import TURNS, Record

COUNTED = {
    "crashes": {"crash"},
    "stopped": {"too slow"},
    "false refusals": {"false refusal"},
    "disagree": {"disagree"},
    "false sentences": {"false sentence"},
    "bad intervals": {"no width", "estimate left out"},
}
SLOWEST = 5


def _interval(records: list[Record], school: str) -> str:
    """Coverage, with the mean length of a probability's interval."""
    scores = pd.DataFrame([record[school] for record in records if school in record])
    if scores.empty:
        return ""
    return f"{scores['coverage'].mean():.3f} ({scores['length'].mean():.2f})"


def _row(records: list[Record]) -> dict[str, object]:
    checks = [r["fit"] == "poor" for r in records if r.get("fit") in ("poor", "adequate")]
    faults = [{fault["kind"] for fault in record["faults"]} for record in records]
    return {
        "studies": len(records),
        "both engines": sum("verdict" in record for record in records),
        "rightly refused": sum(bool({"read", "mcem"} & set(r.get("refused", ()))) for r in records),
        **{name: sum(bool(kinds & own) for own in faults) for name, kinds in COUNTED.items()},
        "fit rejected": f"{np.mean(checks):.3f} of {len(checks)}" if checks else "",
        "confidence": _interval(records, "confidence"),
        "credible": _interval(records, "credible"),
    }


def table(records: list[Record], by_design: bool, by_kind: bool) -> pd.DataFrame:
    """A row for each design, each kind, or each kind within each design."""
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        for kind in set(record["kinds"]) if by_kind else [""]:
            key = (record["design"],) * by_design + (kind,) * by_kind
            groups.setdefault(key, []).append(record)
    names = ["design"] * by_design + ["kind"] * by_kind
    return pd.DataFrame(
        dict(zip(names, key, strict=True)) | _row(groups[key]) for key in sorted(groups)
    )


def _slowest(records: list[Record]) -> pd.DataFrame:
    def waited(record: Record) -> float:
        return float(sum(record["seconds"].get(step, 0) for step in ("read", "mcem", "compare")))

    return pd.DataFrame(
        {
            "study": str(record["number"]),
            "seconds": round(waited(record)),
            "engines": "both" if "compare" in record["seconds"] else "MCEM",
            "design": record["design"],
            "kinds": ", ".join(record["kinds"]),
        }
        for record in sorted(records, key=waited, reverse=True)[:SLOWEST]
    )


def scorecard(records: list[Record]) -> str:
    """The tables in Markdown. By kind, a count that is 0 throughout is left out."""
    by_kind = table(records, by_design=False, by_kind=True)
    by_kind = by_kind.drop(columns=[name for name in COUNTED if not by_kind[name].any()])
    steps = Counter(step for record in records for step in record["seconds"])
    steps["every interval"] = sum(
        "every interval" in r["steps"] for r in records if "report" in r["seconds"]
    )
    taken = ", ".join(f"{step} {steps[step]:,}" for step in ("mcem", "report", "save", *TURNS))
    tables = [table(records, by_design=True, by_kind=False), by_kind, _slowest(records)]
    if scripts := [record["script"] for record in records if "script" in record]:
        tables.append(pd.DataFrame(scripts).value_counts(sort=False).reset_index(name="scripts"))
    return "\n".join([f"Studies that took each step: {taken}.\n", *map(to_markdown, tables)])
