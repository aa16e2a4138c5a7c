"""The sweep's figures in the manual, from the latest record of each study of a whole sweep."""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from records import Figures, Record, finished, markdown

from . import gate, scorecard, series

WHOLE = sum(series.SHARES.values())
# Each block's table in the scorecard.
BLOCKS = {
    "sweep-designs": "By design",
    "sweep-kinds": "By kind",
    "sweep-others": "Other intervals, by design",
    "sweep-freedom": "Chance of freedom",
    "sweep-faults": "Faults",
}


@cache
def _studies(results: Path, seed: int | None) -> tuple[int, list[Record]]:
    """A seed and its records. By default it is the seed with the most, and then the latest."""
    found: list[tuple[int, list[Record]]] = [(0, [])]
    journals = results.glob(f"sweep/seed-{'*' if seed is None else seed}/studies.jsonl")
    for journal in sorted(journals, key=lambda path: -path.stat().st_mtime):
        if (number := journal.parent.name.removeprefix("seed-")).isdecimal():
            records, names = finished(journal), islice(series.plan(int(number)), WHOLE)
            found.append((int(number), [records[name] for name in names if name in records]))
    return max(found, key=lambda each: len(each[1]))


def _outside(records: list[Record]) -> str:
    """A row for each design and measure, with those of its kinds that are outside on one side."""
    verdicts = gate.verdicts(records)
    table = verdicts[verdicts["uncorrected"] < gate.FALSE_ALARM]
    table = table.assign(side=np.where(table["mean"] < table["from"], "below", "above"))
    rows = []
    for (side, measure, design), own in table.groupby(["side", "measure", "design"]):
        marks = np.where(own["outside"], "**", "")
        kinds = (
            f"{mark}{row.kind}{mark}: {row.mean:.3f} of {row.studies:,}"
            for mark, row in zip(marks, own.itertuples(), strict=True)
        )
        limit = own["from" if side == "below" else "to"].iloc[0]
        row = {"measure": measure, "mean": f"{side} {limit:g}", "design": design}
        rows.append(row | {"kinds": "; ".join(kinds)})
    rows.sort(key=lambda row: row["mean"].startswith("above"))
    return (
        f"Of {len(verdicts):,} measures of a design or a kind, {len(table):,} are significantly "
        f"outside their range, and {table['outside'].sum():,} remain so after correction."
    ) + f"\n\n{markdown(rows)}" * bool(rows)


def _text(table: pd.DataFrame) -> str:
    cells = table.map(lambda cell: f"{cell:.3f}" if isinstance(cell, float) else cell)
    return markdown(cells.to_dict("records")) if len(table) else "No study had such a result."


def figures(results: Path, seed: int | None) -> Iterator[tuple[str, Figures]]:
    """Each of the sweep's blocks."""
    seed, records = _studies(results, seed)
    texts = dict.fromkeys([*BLOCKS, "sweep-outside"], "")
    if records:
        tables = scorecard.tables(records)
        counted = ["design", "kind", "fit rejected", *gate.SCHOOLS]
        tables["By kind"] = tables["By kind"].filter(counted)
        texts = {name: _text(tables[title]) for name, title in BLOCKS.items()}
        texts["sweep-outside"] = _outside(records)
    studies = f"From {len(records):,} of the {WHOLE:,} studies of the sweep with seed {seed}."
    for name, text in texts.items():
        yield name, Figures(f"{text}\n\n{studies}", records)


def headline(results: Path, seed: int | None) -> Figures:
    """The README's sentence on coverage."""
    records, sentences = _studies(results, seed)[1], []
    for school in gate.SCHOOLS:
        scores = ((record["design"], gate.MEASURES[school].score(record)) for record in records)
        table = pd.DataFrame(scores, columns=["design", "score"]).dropna()
        if len(table):
            means = table.groupby("design")["score"].mean()
            sentences.append(
                f"Over {len(table):,} varied simulated studies, the default 95% {school} intervals "
                f"had a coverage of {table['score'].mean():.3f} (from {means.min():.3f} to "
                f"{means.max():.3f}, by design)."
            )
    return Figures(" ".join(sentences), records if sentences else [])
