"""The analysis of every model that a design offers, by information criteria and PSIS-LOO."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..studies.errors import GoldlessWarning, InputError, Notice, announce, keeping
from ..studies.options import as_choice
from ..studies.quiet import quietly
from ..studies.results import storage
from ..studies.results.display import Displayed, Summary
from ..studies.results.fit import COLUMNS, DEFAULT_PRIORS, POOLED, Fit, strict_json
from ..studies.results.outputs import PathLike
from ..studies.simulators import MOST_SIMULATED, TOO_LARGE
from ..studies.study import Study, check_study, choose_seed
from ..studies.tags import saved_as
from .applicable import priors_by_model, unused_priors
from .criteria import check_same_data, ranking
from .fit_checks import check_fit, suggested_models
from .jobs import Fitter, Job, by_label, maximum, posterior
from .nested import likelihood_ratio_tests
from .public import Analysis
from .reporting.presenter import presenter
from .results.analysis import Entry

if TYPE_CHECKING:
    from ..models.priors import Priors


@saved_as("Choice")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Choice(Displayed):
    """Models side by side.

    Attributes
    ----------
    criteria
        A row per model. Lower is better for `aic`, `bic` and `ichq` (IC_H(0),Q), and higher for
        `elpd_loo`. `elpd_diff` is measured from the best model. Where each model adds a class,
        `lrt_p` is from the bootstrap likelihood-ratio test against the one before.
        Where they transform the data differently, every criterion includes the `log_jacobian`.
    estimates
        Each model's headline estimates by maximum likelihood, with their intervals, their
        `engine` and their `change` from the first model's.
    best
        The model that each criterion picks.
    fits, posteriors
        Each model's fits, by label.
    refused
        Why each of the other models has none.
    command
        What repeats it, if the command made it.
    """

    criteria: pd.DataFrame
    estimates: pd.DataFrame
    best: dict[str, str]
    fits: dict[str, Fit]
    posteriors: dict[str, Fit]
    warnings: tuple[Notice, ...]
    seed: int
    refused: dict[str, str] = field(default_factory=dict)
    command: str = ""

    @property
    def analysis(self) -> Analysis:
        """The same models as an `Analysis`, whose `estimates` are those of both engines."""
        entries = _entries(self.fits, self.posteriors, self.refused)
        of_entries = _warnings_of(entries)
        return Analysis(
            entries=entries,
            criteria=self.criteria,
            best=self.best,
            command=self.command,
            warnings=tuple(notice for notice in self.warnings if notice not in of_entries),
        )

    def to_html(self, path: PathLike | None = None) -> str:
        """The report as one self-contained page, written to `path` if one is given."""
        return self.analysis.to_html(path)

    def save(self, path: PathLike) -> None:
        """Write every model's fits to one file, which `load` opens."""
        storage.save(self, path, self.analysis.study)

    def to_dict(self) -> dict[str, Any]:
        """The choice as strict JSON values. `intervals` has both engines' estimates."""
        names = ("criteria", "estimates", "best", "warnings", "seed")
        content = {name: getattr(self, name) for name in names}
        content["intervals"] = self.analysis._headline()
        return {name: strict_json(value) for name, value in content.items()}

    def _summary(self) -> Summary:
        order = pd.MultiIndex.from_product([["estimate", "change"], self.criteria.index])
        wide = self.estimates.pivot(index="name", columns="model", values=["estimate", "change"])
        wide = wide.reindex(index=self.estimates["name"].unique(), columns=order)
        changes = wide["change"].iloc[:, 1:].add_prefix("change: ")
        if "lrt" in self.best:  # A class is not the same thing from one model to the next.
            reported = (fit.study._reported.values() for fit in self.fits.values())
            shares = [q.name for q in chain(*reported) if q.family == "prevalence"]
            wide = wide[wide.index.isin(shares)]
            changes = changes.iloc[:, :0]
        analysis = self.analysis
        points = wide["estimate"].rename_axis(columns=None).join(changes)
        kinds = dict.fromkeys(fit.settings["interval"] for fit in self.fits.values())
        intervals = f"\nWith 95% intervals (for mcem, {' or '.join(kinds)})"
        notes = (
            analysis._picks(),
            str(Summary("\nEstimates by maximum likelihood (mcem)", points)),
            str(Summary(intervals, analysis._intervals().loc[list(wide.index)])),
        )
        return Summary("Model comparison", analysis._criteria_by_engine(), notes, self.warnings)


def _entries(
    fits: Mapping[str, Fit], posteriors: Mapping[str, Fit], refused: Mapping[str, str]
) -> tuple[Entry, ...]:
    return tuple(
        Entry(
            model=label,
            fits=tuple(found[label] for found in (fits, posteriors) if label in found),
            refusal=refused.get(label, ""),
        )
        for label in {**fits, **refused}
    )


def _warnings_of(entries: tuple[Entry, ...]) -> list[Notice]:
    return [notice._of_model(entry.model) for entry in entries for notice in entry._notices()]


def _fitted(jobs: list[Job], refused: dict[str, str]) -> dict[str, Fit]:
    """Each model's fit. One that has none joins the `refused`."""
    outcomes = {job.label: outcome for job, outcome in Fitter()(jobs).items()}
    refused |= {label: why for label, why in outcomes.items() if isinstance(why, str)}
    return {label: fit for label, fit in outcomes.items() if isinstance(fit, Fit)}


def _suggested(study: Study, fits: Mapping[str, Fit], seed: int) -> dict[str, Study]:
    """If the study's own model fits poorly, those with the covariance that would help most."""
    own = next((fit for fit in fits.values() if fit.study is study), next(iter(fits.values())))
    check = check_fit(own, None, seed)
    models = suggested_models(own.study, check.pairs) if check.status == "poor" else ()
    return {f"covariance {model.options['dependent']}": model for _, model in models}


def choose(
    study: Study | Mapping[str, Study],
    *,
    loo: bool | None = None,
    seed: int | None = None,
    starts: int | None = None,
    priors: "Priors | None" = None,
    default_priors: str = POOLED,
    backend: str = "auto",
    interval: str = "louis",
) -> Choice:
    """Fit every model that the study's design offers, or the labelled studies that are given.

    Parameters
    ----------
    study
        A study, or several of the same data by label.
    loo
        Also sample each posterior, for PSIS-LOO. By default yes, but for the slow rater designs
        and for `continuous`, which has many models.
    priors, default_priors, backend
        For those posteriors. Each model takes the priors that apply to it.
    seed, starts, interval
        As for `mcem.fit`, but that the default interval is the quickest.

    Returns
    -------
    A `Choice`.
    """
    if priors or as_choice(default_priors, "default_priors", DEFAULT_PRIORS) != POOLED:
        if loo is False:
            raise InputError("Priors enter only PSIS-LOO, so they cannot go with --no-loo.")
        loo = True
    candidates = dict(study) if isinstance(study, Mapping) else check_study(study).alternatives()
    if len(candidates) < 2:
        raise InputError("There is only one model here, so there is nothing to choose.")
    if isinstance(study, Mapping):
        check_same_data(candidates)
    refused = {label: why for label, each in candidates.items() if (why := each.refusal())}
    usable = {label: each for label, each in candidates.items() if label not in refused}
    if priors and usable:
        priors_by_model(usable, priors)  # A faulty prior is refused before any work.
    seed = choose_seed(seed)

    def maxima(models: Mapping[str, Study]) -> dict[str, Fit]:
        options = {"seed": seed, "starts": starts, "interval": interval}
        return _fitted([Job(n, maximum, each, options) for n, each in models.items()], refused)

    fits = maxima(usable)
    if not fits:
        raise InputError(refused[next(iter(usable or refused))])
    posteriors: dict[str, Fit] = {}
    with keeping(lambda: by_label(fits) | by_label(posteriors)):
        if isinstance(study, Study) and study._models_pairs:
            with quietly(GoldlessWarning):
                fits |= maxima(_suggested(study, fits, seed))

        usable = {label: fit.study for label, fit in fits.items()}
        notices = []
        if presenter(next(iter(usable.values()))).quick_to_sample if loo is None else loo:
            by_model = priors_by_model(usable, priors or {})
            notices += unused_priors(by_model, priors or {})
            options = {"seed": seed, "default_priors": default_priors, "backend": backend}
            jobs = [Job(n, posterior, usable[n], options | {"priors": by_model[n]}) for n in usable]
            posteriors = _fitted(jobs, refused)
            if not posteriors:
                raise InputError(refused[next(iter(usable))])

        entries = _entries(fits, posteriors, refused)
        criteria, best, of_ranking = ranking(entries)
        notices += of_ranking
        if isinstance(study, Study) and study._nested and len(fits) > 1:
            if study.subjects > MOST_SIMULATED:
                message = f"{TOO_LARGE}, so there is no bootstrap likelihood-ratio test."
                notices.append(Notice("no-bootstrap", message))
            else:
                tests, best["lrt"] = likelihood_ratio_tests(fits, seed)
                criteria = criteria.join(tests)
    first = next(iter(fits.values())).estimates["estimate"]
    frames = {
        label: fit.estimates.loc[fit.study.headline, COLUMNS].assign(
            change=fit.estimates["estimate"] - first, engine=fit.engine
        )
        for label, fit in fits.items()
    }
    notices = list(dict.fromkeys([*_warnings_of(entries), *notices]))
    announce(notices)
    return Choice(
        criteria=criteria,
        estimates=pd.concat(frames, names=["model"]).reset_index(),
        best=best,
        fits=fits,
        posteriors=posteriors,
        warnings=tuple(notices),
        seed=seed,
        refused=refused,
    )
