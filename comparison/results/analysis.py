"""A finished analysis: several fits of one study, and which of them a report leads with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from ...studies.errors import InputError, Notice, listing
from ...studies.options import as_choice
from ...studies.results.display import Displayed, Summary
from ...studies.results.fit import Fit, strict_json
from ...studies.results.numbers import number, with_interval
from ...studies.study import Study
from ...studies.tags import saved_as
from .check import CheckData, ours_of
from .comparison import ComparisonData, Result, fits_of, reported_names, with_brief_misfit
from .prior_refits import AS_GIVEN, decided, refit_labels, refit_sentence, with_prior_sets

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

    def _is_of_likelihood(self, notice: Notice) -> bool:
        """Whether a warning holds for its maximum likelihood fit, and not for its posterior."""
        whose = [fit.engine for fit in self.fits if notice in fit.warnings]
        return len(self.fits) > 1 and whose == ["mcem"]

    def _notices(self) -> list[Notice]:
        """Its warnings, after any refusal."""
        return [*[Notice("model-refused", self.refusal)] * bool(self.refusal), *self.warnings]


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
    changed, moved
        What differs from the last run in the same folder: "the data", and keys of the file. Then
        the headline estimates that differ as printed, with `old_estimate`, `old_lower` and
        `old_upper`.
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
    changed: tuple[str, ...] = ()
    moved: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: tuple[Notice, ...] = ()

    @property
    def main(self) -> Entry:
        """The first entry that was not refused."""
        return next(entry for entry in self.entries if entry.fits)

    @property
    def result(self) -> Fit | ComparisonData:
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

    @property
    def _refits(self) -> pd.DataFrame | None:
        """The main posterior's headline estimates under every other prior that was tried."""
        main = self.main
        if main.fits[-1].engine != "pymc":
            return None
        others = [e for e in self.entries if e.model == main.model and e is not main and e.fits]
        sets = {entry.prior_set: entry.fits[-1] for entry in others if entry.prior_set}
        table = main.comparison.prior_refits if main.comparison else None
        return with_prior_sets(table, main.fits[-1], sets)

    def _all_warnings(self) -> tuple[Notice, ...]:
        """The analysis's and the main entry's, then what is new in each other entry."""
        of_main = self.main.warnings
        refits = self._refits

        def placed(notice: Notice, entry: Entry) -> Notice:
            is_aside = self.report == BAYESIAN and entry._is_of_likelihood(notice)
            return notice._of("By maximum likelihood") if is_aside else notice

        notices = [*self.warnings, *(placed(one, self.main) for one in decided(of_main, refits))]
        for entry in self.entries:
            own = [notice for notice in entry._notices() if notice not in of_main]
            if refits is not None and entry.model == self.main.model:  # The refits have decided.
                own = [notice for notice in own if notice.code != "prior-driven"]
            notices += [placed(notice, entry)._of_model(entry.label) for notice in own]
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
            "changed": self.changed,
            "moved": self.moved,
            "warnings": self._all_warnings(),
            "main": self.result.to_dict(),
        }
        return {key: strict_json(value) for key, value in content.items()}

    def _headline(self) -> pd.DataFrame:
        """The rows of `estimates` that each entry leads with."""
        tables = [
            _rows(entry, fit).loc[lambda rows, fit=fit: rows["name"].isin(fit.study.headline)]
            for entry in self.entries
            for fit in self._leading(entry)
        ]
        return pd.concat(tables, ignore_index=True)[[*KEYS, "engine", "name", *VALUES]]

    def _intervals(self) -> pd.DataFrame:
        """Those rows as text, by quantity and entry, with a column for each engine."""
        cells: dict[str, dict[str, dict[str, str]]] = {}
        for entry in self.entries:
            for fit in self._leading(entry):
                for row in fit.estimates.reindex(fit.study.headline).itertuples():
                    of_entry = cells.setdefault(row.Index, {}).setdefault(entry.label, {})
                    of_entry[fit.engine] = as_printed(row.estimate, row.lower, row.upper)
        table = pd.concat({name: pd.DataFrame(entries).T for name, entries in cells.items()})
        return table[[engine for engine in ENGINES[BOTH] if engine in table]]

    def _criteria_by_engine(self) -> pd.DataFrame:
        """A row for each criterion, with the engine that it comes from."""
        fits = [fit for entry in self.entries for fit in entry.fits]
        sampled = {name for fit in fits if fit.engine == "pymc" for name in fit.criteria}
        sampled |= {"elpd_diff", "elpd_diff_se"}
        table = self.criteria.T.rename_axis(columns=None)
        engines = ["pymc" if name in sampled else "mcem" for name in table.index]
        return table.set_index(pd.Index(engines), append=True)

    def _picks(self) -> str:
        return "; ".join(f"{name} picks {model}" for name, model in self.best.items()) + "."

    def _movement(self) -> list[str]:
        """What has changed since the last run, and what that did to the models' estimates."""
        if not self.changed:
            return []
        lines = [f"\nChanged since the last run: {listing(self.changed, 12)}."]
        if self.moved.empty:
            return [*lines, "No main estimate changed."]
        of_models = (self.moved["prior_set"] == "") & (self.moved["left_out"] == "")
        shown = self.moved[of_models] if of_models.any() else self.moved
        for row in shown.itertuples():
            label = Entry(model=row.model, prior_set=row.prior_set, left_out=row.left_out).label
            before = as_printed(row.old_estimate, row.old_lower, row.old_upper)
            after = as_printed(row.estimate, row.lower, row.upper)
            lines.append(f"{row.name} ({label}, {row.engine}) moved from {before} to {after}.")
        if rest := len(self.moved) - len(shown):
            lines.append(f"So did {rest:,} under other priors or with a group left out.")
        return lines

    def _summary(self) -> Summary:
        level = 100 * self.main.fits[0].settings["level"]
        refused = sum(not entry.fits for entry in self.entries)
        count = f"{len(self.entries):,} {'analysis' if len(self.entries) == 1 else 'analyses'}"
        title = (
            f"{self.study.design}: {self.study.subjects:,} subjects, {level:g}% intervals, "
            f"{count}{f' ({refused} refused)' * bool(refused)}"
        )
        opening = [
            f"{entry.label}: the verdict is {entry.comparison.verdict}. "
            f"{entry.comparison.fit_check.explanation}"
            for entry in self.entries
            if entry.comparison
        ]
        if (refits := self._refits) is not None:
            opening.append(f"Priors: {refit_sentence(refits)}")
        notes = list(self.study.coding)
        if self.best:
            notes += [str(Summary("\nCriteria", self._criteria_by_engine())), self._picks()]
        notes += self._movement()
        warnings = with_brief_misfit(self._all_warnings())
        return Summary(title, self._intervals(), tuple(notes), warnings, (*opening, ""))


def as_printed(estimate: float, lower: float, upper: float) -> str:
    """An estimate, with its interval if it has one."""
    return number(estimate) if pd.isna(lower) else with_interval(estimate, lower, upper)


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
