"""A finished analysis: several fits of one study, and which of them a report leads with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ...studies.errors import InputError, Notice, plural
from ...studies.options import as_choice
from ...studies.results.display import Displayed, Summary
from ...studies.results.fit import Fit, strict_json
from ...studies.results.numbers import number, span
from ...studies.study import Study
from ...studies.tags import saved_as
from .check import CheckData, ours_of
from .comparison import ComparisonData, Result, fits_of, reported_names
from .prior_refits import AS_GIVEN, refit_labels

BAYESIAN, LIKELIHOOD, BOTH = REPORTS = ("bayesian", "likelihood", "both")
ENGINES = {BAYESIAN: ("pymc",), LIKELIHOOD: ("mcem",), BOTH: ("mcem", "pymc")}
# What a model is called if it is the only one, and was given no name.
MAIN = "main"
KEYS = ["model", "prior_set", "left_out"]
VALUES = ["estimate", "lower", "upper"]


@saved_as("AnalysisEntry")
@dataclass(frozen=True, kw_only=True, eq=False)
class Entry:
    """One model, under one set of priors, with one group or none left out.

    Attributes
    ----------
    model, prior_set, left_out
        Their names. The last two are blank for the main priors and for all the data.
    fits
        One or two, MCEM's first; or none, if it was refused.
    comparison
        Of those fits, with the verdict and the check of fit, where one was made.
    refusal
        Why there is no fit, or why an engine that was asked for gave none.
    """

    model: str = MAIN
    prior_set: str = ""
    left_out: str = ""
    fits: tuple[Fit, ...] = ()
    comparison: ComparisonData | None = None
    refusal: str = ""

    @property
    def label(self) -> str:
        """What tells it from the main analysis, in a few words."""
        if self.left_out:
            return f"without {self.left_out}"
        return f"{self.prior_set} priors" if self.prior_set else self.model

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Those of its comparison, or else of its fits."""
        if self.comparison:
            return self.comparison.warnings
        return tuple(dict.fromkeys(notice for fit in self.fits for notice in fit.warnings))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AnalysisData(Displayed):
    """Several models, sets of priors and subsets of one study, side by side.

    Attributes
    ----------
    entries
        The models, then the sets of priors, then the groups left out. Each has its `model`,
        `prior_set` and `left_out`, and its `fits` and `comparison` or else a `refusal`.
    report
        What the tables, figures and methods lead with: "bayesian", "likelihood" or "both".
    leave_out
        The column whose groups were left out in turn, if any.
    criteria, best
        A row for each model, as in `Choice`, and the model that each criterion picks. They are
        empty unless several models were fitted to the same observations.
    check
        The check of someone else's estimates against the main analysis, if one was made.
    command
        What repeats the whole analysis, if that is not the main fit's own command.
    warnings
        Those of the analysis as a whole. Each entry has its own.
    """

    entries: tuple[Entry, ...]
    report: str = BOTH
    leave_out: str | None = None
    criteria: pd.DataFrame = field(default_factory=pd.DataFrame)
    best: dict[str, str] = field(default_factory=dict)
    check: CheckData | None = None
    command: str = ""
    warnings: tuple[Notice, ...] = ()

    @property
    def main(self) -> Entry:
        """The first entry that was not refused."""
        return next(entry for entry in self.entries if entry.fits)

    @property
    def result(self) -> Result:
        """The main entry's comparison, or else the first fit that it leads with."""
        return self.main.comparison or self._leading(self.main)[0]

    @property
    def study(self) -> Study:
        """The study of the main entry."""
        return self.result.study

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each entry, engine and quantity, with those of any refits by `vary_priors`."""
        tables = []
        for entry in self.entries:
            tables += [_rows(entry, fit) for fit in entry.fits]
            if entry.comparison and (refits := entry.comparison.prior_refits) is not None:
                refits = refits[refits["change"] != AS_GIVEN]
                keys = {"model": entry.model, "prior_set": refit_labels(refits), "left_out": ""}
                tables.append(refits.assign(**keys, engine="pymc"))
        return pd.concat(tables, ignore_index=True)[[*KEYS, "engine", "name", *VALUES]]

    def _leading(self, entry: Entry) -> list[Fit]:
        """The fits of an entry that the report leads with; failing those, any that it has."""
        return [fit for fit in entry.fits if fit.engine in ENGINES[self.report]] or list(entry.fits)

    def _all_warnings(self) -> tuple[Notice, ...]:
        """The analysis's and the main entry's, then what is new in each other entry."""
        notices = [*self.warnings, *self.main.warnings]
        for entry in self.entries:
            own = [notice for notice in entry.warnings if notice not in self.main.warnings]
            own += [Notice("model-refused", entry.refusal)] * bool(entry.refusal)
            notices += [replace(one, message=f"{entry.label}: {one.message}") for one in own]
        return tuple(notices)

    def to_dict(self) -> dict[str, Any]:
        """The analysis as strict JSON values."""
        entries = [
            {key: getattr(entry, key) for key in (*KEYS, "refusal")}
            | {"verdict": entry.comparison and entry.comparison.verdict}
            | {"converged": {fit.engine: fit.converged for fit in entry.fits}}
            for entry in self.entries
        ]
        content = {
            "design": self.study.design,
            "report": self.report,
            "entries": entries,
            "estimates": self.estimates,
            "criteria": self.criteria,
            "best": self.best,
            "warnings": self._all_warnings(),
            "main": self.result.to_dict(),
        }
        return {key: strict_json(value) for key, value in content.items()}

    def _summary(self) -> Summary:
        rows = {}
        for entry in self.entries:
            for fit in self._leading(entry):
                for row in fit.estimates.reindex(fit.study.headline).itertuples():
                    interval = f"({span(row.lower, row.upper)})" if pd.notna(row.lower) else ""
                    cells = rows.setdefault(row.Index, {}).setdefault(entry.label, {})
                    cells[fit.engine] = f"{number(row.estimate)} {interval}"
        table = pd.concat({name: pd.DataFrame(cells).T for name, cells in rows.items()})
        level = 100 * self.main.fits[0].settings["level"]
        fitted = sum(bool(entry.fits) for entry in self.entries)
        title = (
            f"{self.study.design}: {self.study.subjects:,} subjects, {fitted} of "
            f"{plural(len(self.entries), 'fit')} made, {level:g}% intervals"
        )
        opening = [
            f"{entry.label}: the verdict is {entry.comparison.verdict}. "
            f"{entry.comparison.fit_check.explanation}"
            for entry in self.entries
            if entry.comparison
        ]
        notes = []
        if self.best:
            picks = "; ".join(f"{name} picks {model}" for name, model in self.best.items())
            notes = [str(Summary("\nCriteria", self.criteria.T.rename_axis(columns=None)))]
            notes.append(f"{picks}.")
        table = table[[engine for engine in ENGINES[BOTH] if engine in table]]
        return Summary(title, table, tuple(notes), self._all_warnings(), (*opening, ""))


def _rows(entry: Entry, fit: Fit) -> pd.DataFrame:
    rows = fit.estimates.loc[reported_names(fit), VALUES].rename_axis("name").reset_index()
    return rows.assign(**{key: getattr(entry, key) for key in KEYS}, engine=fit.engine)


def entry_of(result: Result | CheckData, model: str = MAIN) -> Entry:
    """A fit or a comparison, as a model of an analysis."""
    ours = ours_of(result)
    comparison = ours if isinstance(ours, ComparisonData) else None
    return Entry(model=model, fits=tuple(fits_of(ours)), comparison=comparison)


def _side_by_side(results: Mapping[str, Any]) -> AnalysisData:
    """Results that were made apart. An analysis among them gives its main entry."""
    entries = tuple(
        replace(as_analysis(result).main, model=str(label), prior_set="", left_out="")
        for label, result in results.items()
    )
    if not entries:
        raise InputError("There is no result to report.")
    fits = [fit for entry in entries for fit in entry.fits]
    if len({fit.design for fit in fits}) > 1:
        raise InputError("Results can be set side by side only if they are of one design.")
    if len({fit.settings["level"] for fit in fits}) > 1:
        raise InputError("These results' intervals have different levels.")
    return AnalysisData(entries=entries)


def as_analysis(results: Any, report: str | None = None) -> AnalysisData:
    """Whatever a report is asked of, as an analysis. A single fit is an analysis of one.

    Parameters
    ----------
    results
        A fit, a comparison, a check, a choice or an analysis; or several, in a list or by label.
    report
        What to lead with, in place of the analysis's own choice.
    """
    if isinstance(results, Mapping):
        analysis = _side_by_side(results)
    elif isinstance(results, Sequence) and not isinstance(results, str):
        analysis = _side_by_side({f"model {n}": one for n, one in enumerate(results, 1)})
    elif isinstance(found := getattr(results, "analysis", results), AnalysisData):
        analysis = found
    else:
        check = results if isinstance(results, CheckData) else None
        analysis = AnalysisData(entries=(entry_of(results),), check=check)
    if report is None:
        return analysis
    engines = ENGINES[as_choice(report, "--report", REPORTS)]
    if not any(fit.engine in engines for fit in analysis.main.fits):
        lacking = "posterior" if report == BAYESIAN else "maximum likelihood estimate"
        raise InputError(f"The report cannot be {report}, since this result has no {lacking}.")
    return replace(analysis, report=report)
