"""An analysis as a report sees it: the fits that it leads with, and what bears on them."""

from functools import cached_property
from typing import Any

from ...studies.errors import Notice
from ...studies.results.fit import Fit
from ..results.analysis import AnalysisData, Entry
from ..results.comparison import Result
from ..results.headline import preferred
from ..results.prior_refits import decided
from .presenter import Presenter, presenter

CRITERIA_OF = {"mcem": ("aic", "bic"), "pymc": ("elpd_loo",)}


class View:
    """The main analysis, from which every document is written.

    Attributes
    ----------
    fits, others
        The main entry's fits that the report leads with, MCEM's first, and any that it does not.
    quoted
        The one fit whose numbers go into sentences.
    whole
        The main entry's comparison or, if none was made, the fit that is quoted.
    shown
        As much of that as the report leads with, for the figures.
    refits
        The headline estimates under every other prior that was tried.
    """

    def __init__(self, analysis: AnalysisData) -> None:
        self.analysis = analysis
        self.main = analysis.main
        self.study = analysis.study
        self.design: Presenter[Any] = presenter(self.study)
        self.comparison = self.main.comparison
        self.fits = analysis._leading(self.main)
        self.others = [fit for fit in self.main.fits if fit not in self.fits]
        self.quoted = preferred(*self.fits) if len(self.fits) > 1 else self.fits[0]
        self.whole: Result = self.comparison or self.quoted
        self.shown: Result = self.whole if len(self.fits) > 1 else self.quoted
        self.posterior = posterior_of(self.main)
        self.refits = analysis._refits

    @property
    def is_bayesian(self) -> bool:
        """Whether the posterior is among the fits that the report leads with."""
        return self.posterior in self.fits

    def criteria(self, *engines: str) -> list[str]:
        """The criteria to set beside the models of some engines: their own, or else any others."""
        found = self.analysis.criteria.columns
        own = [name for engine in engines for name in CRITERIA_OF[engine] if name in found]
        return own or [name for names in CRITERIA_OF.values() for name in names if name in found]

    @cached_property
    def compared_by(self) -> list[str]:
        """Those of the fits that the report leads with."""
        return self.criteria(*(fit.engine for fit in self.fits))

    @cached_property
    def models(self) -> list[Entry]:
        """The other models that were fitted."""
        return [e for e in self._variants if not e.prior_set and not e.left_out]

    @cached_property
    def prior_sets(self) -> dict[str, Fit]:
        """The main model's posterior under each of the user's other sets of priors."""
        return {
            e.prior_set: fit for e in self._variants if e.prior_set and (fit := posterior_of(e))
        }

    @cached_property
    def left_out(self) -> list[Entry]:
        """The main model without each group in turn."""
        return [entry for entry in self._variants if entry.left_out]

    @property
    def _variants(self) -> list[Entry]:
        return [entry for entry in self.analysis.entries if entry.fits and entry is not self.main]

    @cached_property
    def _warnings(self) -> tuple[Notice, ...]:
        return decided((*self.analysis.warnings, *self.main.warnings), self.refits)

    @cached_property
    def other_warnings(self) -> list[Notice]:
        """Those that concern only a fit that the report does not lead with."""
        ours = [notice for fit in self.fits for notice in fit.warnings]
        theirs = [n for fit in self.others for n in fit.warnings if n not in ours]
        if self.posterior in self.others:
            theirs += [notice._of("By the posterior") for notice in theirs]
            theirs += [notice for notice in self._warnings if notice.code == "prior-driven"]
        return [notice for notice in self._warnings if notice in theirs]

    @cached_property
    def warnings(self) -> list[Notice]:
        """The rest, but for a poor fit, which has a place of its own."""
        rest = [notice for notice in self._warnings if notice not in self.other_warnings]
        return [notice for notice in rest if notice.code != "poor-fit"]


def posterior_of(entry: Entry) -> Fit | None:
    """An entry's Bayesian fit, if it has one."""
    return next((fit for fit in entry.fits if fit.engine == "pymc"), None)
