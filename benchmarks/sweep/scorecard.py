"""The sweep's records, summed up in Markdown by design and by kind of study."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from goldless.comparison.reporting.formats import to_markdown

from . import gate
from .gate import EVERY, SCHOOLS, Record
from .journey import TURNS

FAULTS = {
    "crashes": {"crash"},
    "stopped": {"too slow"},
    "false refusals": {"false refusal"},
    "disagree": {"disagree"},
    "false sentences": {"false sentence"},
    "bad intervals": {"no width", "estimate left out"},
}
ENGINES = {"confidence": "MCEM", "credible": "PyMC"}
SLOWEST = 5
Row = dict[str, object]


def _interval(records: list[Record], school: str, sort: str) -> str:
    """Coverage, with the mean length in brackets, and the number of studies."""
    scores = pd.DataFrame([r[school][sort] for r in records if sort in r.get(school, ())])
    if scores.empty:
        return ""
    return f"{scores['coverage'].mean():.3f} ({scores['length'].mean():#.2g}) of {len(scores):,}"


def faults(records: list[Record]) -> Row:
    """How many of the studies showed each fault."""
    shown = [{fault["kind"] for fault in record["faults"]} for record in records]
    counts = {name: sum(bool(kinds & own) for own in shown) for name, kinds in FAULTS.items()}
    return {"studies": len(records), **counts}


def outcomes(records: list[Record]) -> Row:
    """What became of the studies, and how their headline intervals and fit checks did."""
    checks = [score for score in map(gate.rejected, records) if score is not None]
    converged = [record.get("converged", {}) for record in records]
    return {
        "studies": len(records),
        "refused": sum(bool({"read", "mcem"} & set(r.get("refused", ()))) for r in records),
        "MCEM not converged": sum(each.get("mcem") is False for each in converged),
        "PyMC not converged": sum(each.get("pymc") is False for each in converged),
        "weakly identified": sum(r.get("verdict") == "weakly-identified" for r in records),
        "fit rejected": f"{np.mean(checks):.3f} of {len(checks):,}" if checks else "",
        **{school: _interval(records, school, "headline") for school in SCHOOLS},
    }


def _other_intervals(records: list[Record]) -> Row:
    sorts = product(gate.OTHER_INTERVALS, SCHOOLS)
    return {f"{sort}, {school}": _interval(records, school, sort) for sort, school in sorts}


def _freedom(records: list[Record]) -> pd.DataFrame:
    """Of the herds that were given about the same `p_free`, the share that were free."""
    rows = []
    for school, band in product(SCHOOLS, gate.P_FREE_BANDS):
        herds = map(partial(gate.herds_in, school, band), records)
        means = [(stated.mean(), free.mean()) for stated, free in herds if len(stated)]
        if means:
            rows.append(
                (ENGINES[school], "{:g} to {:g}".format(*band), len(means), *np.mean(means, axis=0))
            )
    return pd.DataFrame(rows, columns=["engine", "p_free", "studies", "mean p_free", "share free"])


def _refusals(records: list[Record]) -> pd.DataFrame:
    """Refusals have no codes, so those whose messages open alike count as one reason."""
    refused: dict[tuple[str, str, str], list[str]] = {}
    for record in records:
        for step, message in record.get("refused", {}).items():
            opening = re.split(r"[.,] | \(", re.sub(r"\d([\d,.]*\d)?", "N", message))[0]
            refused.setdefault((record["design"], step, opening), []).append(record["name"])
    rows = [(*key, len(names), names[0]) for key, names in sorted(refused.items())]
    return pd.DataFrame(rows, columns=["design", "step", "reason", "studies", "first"])


def _slowest(records: list[Record]) -> pd.DataFrame:
    def waited(record: Record) -> float:
        steps = ("read", "mcem", "pymc", "compare")
        return float(sum(record["seconds"].get(step, 0) for step in steps))

    return pd.DataFrame(
        {
            "study": record["name"],
            "seconds": round(waited(record)),
            "steps": ", ".join(
                step for step in ("mcem", "pymc", "compare") if step in record["seconds"]
            ),
            "kinds": ", ".join(record["kinds"]),
        }
        for record in sorted(records, key=waited, reverse=True)[:SLOWEST]
    )


def _table(
    groups: dict[tuple[str, str], list[Record]], row: Callable[[list[Record]], Row]
) -> pd.DataFrame:
    """A row for each group. A row or a column with nothing in it is left out."""
    rows = {key: row(members) for key, members in groups.items()}
    table = pd.DataFrame(
        {"design": design, "kind": kind} | cells
        for (design, kind), cells in rows.items()
        if any(cells.values())
    )
    return table.loc[:, (table != "").any() & (table != EVERY).any()]


def _opening(records: list[Record], seed: int) -> str:
    commits = Counter(record["commit"] for record in records)
    code = " and ".join(f"`{commit}` ({count:,} studies)" for commit, count in commits.items())
    steps = Counter(step for record in records for step in record["seconds"])
    steps["every interval"] = sum(
        "every interval" in r["steps"] for r in records if "report" in r["seconds"]
    )
    names = ("mcem", "pymc", "report", "save", *TURNS)
    taken = ", ".join(f"{step} {steps[step]:,}" for step in names if steps[step])
    return (
        f"# Scorecard of the sweep\n\nAll data are simulated. The seed is {seed}, and the commit "
        f"is {code}.\nThese many studies took each step: {taken}.\n"
    )


def tables(records: list[Record]) -> dict[str, pd.DataFrame]:
    """Those that follow the gate's verdict, by their titles."""
    groups = gate.groups(records)
    designs = {(design, kind): rows for (design, kind), rows in groups.items() if kind == EVERY}
    # A kind that several designs share gets one row, over them all.
    shared = {kind for design, kind in groups if design == EVERY}
    kinds = {
        (design, kind): rows
        for (design, kind), rows in sorted(groups.items(), key=lambda item: item[0][1])
        if kind != EVERY and (design == EVERY or kind not in shared)
    }
    scripts = pd.DataFrame([record["script"] for record in records if "script" in record])
    return {
        "Faults": _table(designs, faults),
        "By design": _table(designs, outcomes),
        "By kind": _table(kinds, outcomes),
        "Other intervals, by design": _table(designs, _other_intervals),
        "Other intervals, by kind": _table(kinds, _other_intervals),
        "Chance of freedom": _freedom(records),
        "Refusals": _refusals(records),
        "Scripts": scripts if scripts.empty else scripts.value_counts().reset_index(name="scripts"),
        "Slowest studies": _slowest(records),
    }


def scorecard(records: list[Record], verdicts: pd.DataFrame, seed: int) -> str:
    """The whole page."""
    outside = verdicts[verdicts["outside"]].drop(columns=["outside", "uncorrected"])
    found = tables(records).items()
    sections = [
        _opening(records, seed),
        f"## The gate\n\nOf {len(verdicts):,} measures of a design or a kind, {len(outside):,} lie "
        "significantly outside their range.\n",
        *[to_markdown(outside)] * (not outside.empty),
        "Below, an interval's entry is its coverage, then its mean length in brackets, and then "
        "the number of studies.\n",
        *(f"## {title}\n\n{to_markdown(table)}" for title, table in found if len(table)),
    ]
    return "\n".join(sections)


def by_kind(records: list[Record]) -> pd.DataFrame:
    """Every column of the scorecard, for each kind within each design."""
    return _table(
        gate.groups(records), lambda rows: faults(rows) | outcomes(rows) | _other_intervals(rows)
    )
