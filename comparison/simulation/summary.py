"""Performance measures and their Monte Carlo errors (Morris, White and Crowther 2019)."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from ...studies.errors import Notice, listing
from ...studies.results.fit import COLUMNS
from ...studies.results.numbers import number
from ..public import Coverage
from ..verdict import VERDICTS
from .replicate import Record

# The size of the exact two-sided binomial test behind `flag`.
FLAG_LEVEL = 0.01
NO_ESTIMATE = "No estimate or no interval."


def _tidy(records: list[Record], methods: list[str]) -> pd.DataFrame:
    """Every replicate gets a row for every estimand and method, also where it failed."""
    keys = ["replicate", "estimand", "method"]
    numbers = ["truth", *COLUMNS]
    found = pd.DataFrame(
        [[record["replicate"], *row] for record in records for row in record["rows"]],
        columns=[*keys, *numbers, "converged"],
    ).astype(dict.fromkeys(numbers, float))
    estimands = list(found["estimand"].unique()) or ["(none)"]
    extra = set(zip(found["estimand"], found["method"], strict=True))
    every_method = dict.fromkeys([*methods, *found["method"].unique()])
    cells = [(e, m) for e in estimands for m in every_method if m in methods or (e, m) in extra]
    grid = pd.DataFrame(
        [
            (record["replicate"], estimand, method, record["errors"].get(method, NO_ESTIMATE))
            for record in records
            for estimand, method in cells
        ],
        columns=[*keys, "message"],
    )
    table = grid.merge(found, how="left", on=keys)
    failed = table[["estimate", "lower", "upper"]].isna().any(axis="columns")
    unconverged = table.pop("converged").eq(False)
    covered = (table["lower"] <= table["truth"]) & (table["truth"] <= table["upper"])
    table["covered"] = covered.astype(float).mask(failed)
    table["status"] = np.select([failed, unconverged], ["failed", "unconverged"], "ok")
    table["message"] = table.pop("message").where(failed, "")
    return table


def _measures(cell: pd.DataFrame, level: float) -> dict[str, Any]:
    used = cell[cell["status"] != "failed"]
    n = len(used)
    hits = int(used["covered"].sum())
    error = used["estimate"] - used["truth"]
    variance = used["se"] ** 2
    mean_se = np.sqrt(variance.mean())
    share = used["covered"].mean()
    length = used["upper"] - used["lower"]
    low = bdtr(hits, n, level)
    high = bdtrc(hits - 1, n, level)
    return {
        "truth": cell["truth"].mean(),
        "bias": error.mean(),
        "bias_mcse": error.sem(),
        "empirical_sd": error.std(),
        "empirical_sd_mcse": error.std() / np.sqrt(2 * max(n - 1, 1)),
        "mean_se": mean_se,
        "mean_se_mcse": variance.sem() / (2 * mean_se) if mean_se else 0.0,
        "mse": (error**2).mean(),
        "mse_mcse": (error**2).sem(),
        "coverage": share,
        "coverage_mcse": np.sqrt(share * (1 - share) / max(n, 1)),
        "length": length.mean(),
        "length_mcse": length.sem(),
        "flag": "low" if low < FLAG_LEVEL / 2 else "high" if high < FLAG_LEVEL / 2 else "",
        "replicates": len(cell),
        "failed": len(cell) - n,
        "unconverged": int((cell["status"] == "unconverged").sum()),
    }


def _shares(counts: dict[Any, int], names: list[str], total: int) -> pd.DataFrame:
    table = pd.DataFrame([(*key, n) for key, n in counts.items()], columns=[*names, "count"])
    share = table["count"].astype(float) / total
    return table.assign(share=share, share_mcse=np.sqrt(share * (1 - share) / total))


def _warnings(
    replicates: pd.DataFrame, rows: pd.DataFrame, records: list[Record], methods: list[str]
) -> list[Notice]:
    notices = []
    total = len(records)
    failed = replicates[replicates["status"] == "failed"]
    if len(failed):
        message = (
            f"{failed['replicate'].nunique()} of {total} replicates gave no interval by at least "
            "one method, and are left out of that method's results. The commonest cause: "
            f"{failed['message'].mode()[0]}"
        )
        notices.append(Notice("failed-replicates", message))
    unconverged = replicates[replicates["status"] == "unconverged"]
    if len(unconverged):
        message = (
            f"{unconverged['replicate'].nunique()} of {total} replicates did not converge by "
            f"{listing(unconverged['method'].unique())}. They are included in the results."
        )
        notices.append(Notice("unconverged-replicates", message))
    if lost := sum(record.get("refits_failed", 0) for record in records):
        message = f"{lost:,} bootstrap refits in all did not converge, and were left out."
        notices.append(Notice("bootstrap-failures", message))
    low = rows[(rows["flag"] == "low") & rows["method"].isin(methods)]
    if len(low):
        cells = [f"{r.estimand} by {r.method} ({number(r.coverage)})" for r in low.itertuples()]
        message = f"Coverage is significantly below the nominal level for {listing(cells)}."
        notices.append(Notice("low-coverage", message))
    return notices


def summarise(
    records: list[Record], settings: dict[str, Any], versions: dict[str, str]
) -> Coverage:
    """The study that these replicates make up."""
    replicates = _tidy(records, settings["methods"])
    rows = pd.DataFrame(
        {"estimand": estimand, "method": method} | _measures(cell, settings["level"])
        for (estimand, method), cell in replicates.groupby(["estimand", "method"], sort=False)
    )
    seen = Counter(record.get("verdict", "failed") for record in records)
    verdicts = {(v,): seen[v] for v in (*VERDICTS, "failed") if settings["verdicts"]}
    picks = Counter(
        pick
        for record in records
        for pick in record.get("selected", {"any": "failed"}).items()
        if settings["selection"]
    )
    return Coverage(
        rows=rows,
        replicates=replicates,
        verdicts=_shares(verdicts, ["verdict"], len(records)),
        selection=_shares(dict(sorted(picks.items())), ["criterion", "model"], len(records)),
        warnings=tuple(_warnings(replicates, rows, records, settings["methods"])),
        settings=settings,
        versions=versions,
    )
