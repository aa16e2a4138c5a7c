"""The result of comparing the two engines."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...studies.errors import InputError, Notice
from ...studies.options import as_choice
from ...studies.quantities import RANGES
from ...studies.results.display import Displayed, Summary
from ...studies.results.fit import COLUMNS, Fit, described, strict_json
from ...studies.study import Study
from ...studies.tags import added
from .coverage import CoverageData
from .fit_check import FitCheck
from .headline import LEADS, Schools, schools
from .prior_refits import decided, refit_sentence

DERIVED = ("ppv", "npv", "lr_positive", "lr_negative", "youden")
# A mode is on a boundary if it is nearer to it than this share of the credible interval's length.
ON_BOUNDARY = 1e-4
# Where the MLE is infinite, a mode under priors that is larger than this is infinite too.
ENDLESS = 1e6
# What the printed table's other columns hold.
LEGEND = {
    ("pymc", "p_positive"): "p_positive: the posterior probability that the quantity is above 0.",
    ("mode", "flat"): "mode flat: the posterior mode under flat priors, which should equal the "
    "maximum likelihood estimate.",
    ("prior", "pull"): "prior pull: how far the priors move the mode from that estimate, in "
    "standard errors.",
    ("prior", "moved"): "prior: the prior's median, the prior SDs by which the data moved it, and "
    "the posterior SD over the prior SD.",
}


def with_brief_misfit(warnings: Iterable[Notice]) -> tuple[Notice, ...]:
    """Warnings to print below the fit check's explanation, which `poor-fit` would repeat."""
    brief = "The fit check found that the model fits poorly, so the estimates may be biased."
    return tuple(
        replace(n, message=f"{n.model}: " * bool(n.model) + brief) if n.code == "poor-fit" else n
        for n in warnings
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ComparisonData(Displayed):
    """Both engines' answers to one study.

    Attributes
    ----------
    verdict
        "agree", "weakly-identified", "disagree" or "no-mle", with its `explanation`. With the last,
        `mcem` and `mode` are None.
    mode, prior_mode
        PyMC's mode under flat priors, and under the priors that were used.
    agreement
        By estimand, the `mle`, the `mode`, their `difference` and its `tolerance`; and
        `prior_pull`, the distance of `prior_mode` from the MLE in standard errors.
    assumption
        The estimates as something that the model takes as known varies, if anything does.
    prior_refits
        The headline estimates under other priors, if `vary_priors` asked for them.
    warnings
        The comparison's own, then those of both fits.
    """

    verdict: str
    explanation: str
    mcem: Fit | None
    pymc: Fit
    mode: Fit | None
    prior_mode: Fit
    agreement: pd.DataFrame
    fit_check: FitCheck
    assumption: pd.DataFrame | None
    coverage: CoverageData | None
    warnings: tuple[Notice, ...]
    settings: dict[str, Any]
    prior_refits: pd.DataFrame | None = added(None)

    def __post_init__(self) -> None:
        # Done here, it also serves a comparison that was saved with both findings.
        object.__setattr__(self, "warnings", decided(self.warnings, self.prior_refits))

    @property
    def study(self) -> Study:
        """The study that both engines fitted."""
        return (self.mcem or self.pymc).study

    @property
    def estimates(self) -> pd.DataFrame:
        """Confidence and credible intervals side by side."""
        return pd.concat({fit.engine: fit.estimates[COLUMNS] for fit in fits_of(self)}, axis=1)

    def _schools(self) -> Schools:
        return schools(self.mcem, self.pymc, self.verdict == "disagree", self.fit_check)

    def _as_shown(self, modes: pd.Series) -> pd.Series:
        """A mode's values for reading, with no rounding error in those on a boundary."""
        assert self.mcem
        mle = self.mcem.estimates["estimate"].reindex(modes.index)
        credible = self.pymc.estimates.reindex(modes.index)
        near = ON_BOUNDARY * (credible["upper"] - credible["lower"])
        ranges = np.array([RANGES[self.study.quantities[name]] for name in modes.index])
        ranges = ranges.reshape(-1, 2)
        bounded = np.isfinite(ranges).all(axis=1)
        for end in ranges.T:
            gap = (modes - end).abs()
            at_end = (bounded | (mle == end)) & (gap < near) & (gap <= (modes - mle).abs())
            modes = modes.mask(at_end, end)
        return modes.mask((mle == 0) & (modes.abs() < near), 0.0)  # A covariance's bound can be 0.

    def _mode_as_dict(self, mode: Fit | None, endless: float) -> dict[str, Any] | None:
        """A mode, which is infinite where the MLE is if it lies beyond `endless`."""
        if mode and self.mcem and self.verdict != "disagree":
            values = mode.estimates["estimate"]
            mle = self.mcem.estimates["estimate"].reindex(values.index)
            values = values.mask(np.isinf(mle) & (values.abs() > endless), mle)
            mode = replace(mode, estimates=mode.estimates.assign(estimate=values))
        return mode.to_dict() if mode else None

    def to_dict(self) -> dict[str, Any]:
        """The comparison as strict JSON values."""
        parts = ("mcem", "pymc", "fit_check")
        return {
            "design": self.study.design,
            "verdict": self.verdict,
            "explanation": self.explanation,
            "schools": self._schools()._asdict(),
            "warnings": strict_json(self.warnings),
            "agreement": strict_json(self.agreement.to_dict("index")),
            **{name: getattr(self, name) and getattr(self, name).to_dict() for name in parts},
            "mode": self._mode_as_dict(self.mode, 0),
            "prior_mode": self._mode_as_dict(self.prior_mode, ENDLESS),
            "assumption": strict_json(self.assumption),
            "prior_refits": strict_json(self.prior_refits),
            "coverage": self.coverage and self.coverage.to_dict(),
            "settings": strict_json(self.settings),
        }

    def _summary(self) -> Summary:
        table = self.estimates.drop(columns="se", level=1).loc[primary_names(self)]
        if self.mode:
            # Where the data choose no value, the mode's is wherever its search stopped.
            chosen = np.isfinite(table["mcem", "estimate"])
            table["mode", "flat"] = self._as_shown(self.mode.estimates["estimate"]).where(chosen)
            table["prior", "pull"] = self.agreement["prior_pull"]
        else:
            for name in ("prior_median", "moved", "sd_ratio"):
                table["prior", name.removeprefix("prior_")] = self.pymc.tables["prior_update"][name]
        signed = self.pymc.estimates.reindex(index=table.index, columns=["p_positive"])
        if signed["p_positive"].notna().any():
            table.insert(3 * len(fits_of(self)), ("pymc", "p_positive"), signed["p_positive"])
        title = (
            f"{self.study.design}: {self.study.subjects:,} subjects, "
            f"{100 * self.pymc.settings['level']:g}% intervals"
        )
        both = self._schools()
        opening = [
            f"Verdict: {self.verdict}. {self.explanation}",
            f"Fit: {self.fit_check.explanation}",
            f"Intervals: {LEADS[both.status]} {both.comparison} {both.advice}",
        ]
        if self.prior_refits is not None:
            opening.append(f"Priors: {refit_sentence(self.prior_refits)}")
        kinds = (f"{f.engine}: {described([f], table.index, counted=True)}." for f in fits_of(self))
        legend = (words for column, words in LEGEND.items() if column in table)
        notes = (*kinds, *legend, *self.study.coding, *fits_of(self)[0]._remarks())
        warnings = with_brief_misfit(self.warnings)
        return Summary(title, table, notes, warnings, (*opening, ""))


Result = Fit | ComparisonData


def fits_of(result: Result) -> list[Fit]:
    """The one or two fits that a result shows, MCEM first."""
    if isinstance(result, ComparisonData):
        return [fit for fit in (result.mcem, result.pymc) if fit]
    if not isinstance(result, Fit) or result.engine == "mode":
        raise InputError("Expected the result of mcem.fit, models.fit or comparison.compare.")
    return [result]


def fit_by(result: Result, engine: str | None) -> Fit:
    """A result's fit by one engine. By default, its posterior if it has one."""
    fits = {fit.engine: fit for fit in fits_of(result)}
    if engine is not None and as_choice(engine, "--engine", ("mcem", "pymc")) not in fits:
        raise InputError(f"This result has no fit by {engine}.")
    return fits[engine] if engine else list(fits.values())[-1]


def reported_names(result: Result) -> list[str]:
    """The quantities that a result holds. One saved by an earlier release may lack some."""
    held = [set(fit.estimates.index) for fit in fits_of(result)]
    return [name for name in result.study.quantities if all(name in index for index in held)]


def primary_names(result: Result) -> list[str]:
    """The headline quantities, then the rest but for those that follow from an accuracy."""
    study = result.study
    rest = [name for name in reported_names(result) if study._reported[name].family not in DERIVED]
    return list(dict.fromkeys([*study.headline, *rest]))
