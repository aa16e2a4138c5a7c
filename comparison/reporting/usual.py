"""The report's section on the usual analysis: agreement, and one test taken as perfect."""

import pandas as pd

from ...studies.agreement import MOST_PAIRED, OVERALL
from ...studies.results.fit import described
from ...studies.usual_analysis import usual_tables
from ..results.comparison import Result, fits_of
from ..results.labels import named
from .blocks import Block, Table
from .intervals import as_in_a_journal

MEASURES = {
    "observed": "Observed agreement",
    "kappa": "Cohen's kappa",
    "linear_kappa": "Linearly weighted",
    "quadratic_kappa": "Quadratically weighted",
    "fleiss_kappa": "Fleiss's kappa",
}
MOST_PAIRS_SHOWN = 30


def usual_analysis(result: Result) -> list[Block]:
    """The tables that the study has."""
    fit = fits_of(result)[0]
    level = f"{100 * fit.settings['level']:g}%"
    tables = usual_tables(fit.study, fit.estimates, fit.settings["level"])
    blocks: list[Block] = []
    if "naive" in tables:
        naive = tables["naive"]
        ours = naive[["ours", "ours_lower", "ours_upper"]].set_axis(
            ["estimate", "lower", "upper"], axis=1
        )
        shown = pd.DataFrame(
            {"name": naive["name"], "naive": _worded(naive), "ours": _worded(ours)}
        )
        reference = named(str(fit.study.taken_as_perfect), fit.study)
        caption = (
            f"With {reference} taken as perfect, and Wilson's {level} intervals, "
            f"beside our {described([fit], naive['name'])}. "
            "The naive ones are biased unless it is."
        )
        blocks.append(Table("naive", caption, naive, shown.assign(difference=naive["difference"])))
    if "agreement" in tables:
        table = tables["agreement"]
        overall = table["tests"] == OVERALL
        caption = (
            f"with {level} intervals that take the subjects as independent and the tests or "
            "raters as given. Agreement is not accuracy: tests can agree and be wrong."
        )
        if overall.all():
            caption += f" Pairs are listed for up to {MOST_PAIRED} raters."
        blocks.append(
            _agreement("agreement_overall", f"Overall agreement, {caption}", table[overall])
        )
        if not overall.all():
            blocks.append(
                _agreement("agreement_by_pair", "The same for each pair.", table[~overall])
            )
    return blocks


def _worded(rows: pd.DataFrame) -> pd.Series:
    return rows.assign(se=1.0).apply(as_in_a_journal, axis="columns")


def _agreement(name: str, caption: str, table: pd.DataFrame) -> Table:
    shown = table.groupby("tests", sort=False)["subjects"].first().to_frame("Subjects")
    for measure, rows in table.groupby("measure", sort=False):
        shown[MEASURES[measure]] = _worded(rows.set_index("tests"))
    return Table(name, caption, table, shown.rename_axis("Tests"), MOST_PAIRS_SHOWN, labelled=True)
