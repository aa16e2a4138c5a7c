"""Several models of one study, by information criteria and cross-validation."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import mcem
from ..mcem.maximum import CRITERIA
from ..studies.errors import GoldlessWarning, InputError, Notice, announce, listing, plural
from ..studies.limits import LIMITS
from ..studies.options import as_choice
from ..studies.quiet import quietly
from ..studies.results.display import Displayed, Summary
from ..studies.results.fit import COLUMNS, DEFAULT_PRIORS, POOLED, Fit, strict_json
from ..studies.simulators import MOST_SIMULATED, TOO_LARGE
from ..studies.study import Array, Study, check_study, choose_seed
from .fit_checks import check_fit, suggested_models
from .nested import likelihood_ratio_tests
from .reporting.presenter import presenter

if TYPE_CHECKING:
    from ..models.priors import Priors

OF_THE_MAXIMUM = ["log_likelihood", "mc_error", "log_jacobian"]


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
        Each model's headline estimates, with their `change` from the first model's.
    best
        The model that each criterion picks.
    fits, posteriors
        Each model's fits, by label.
    """

    criteria: pd.DataFrame
    estimates: pd.DataFrame
    best: dict[str, str]
    fits: dict[str, Fit]
    posteriors: dict[str, Fit]
    warnings: tuple[Notice, ...]
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """The choice as strict JSON values."""
        names = ("criteria", "estimates", "best", "warnings", "seed")
        return {name: strict_json(getattr(self, name)) for name in names}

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
        estimates = Summary("\nEstimates", wide["estimate"].rename_axis(columns=None).join(changes))
        picks = "; ".join(f"{criterion} picks {model}" for criterion, model in self.best.items())
        notes = (f"{picks}.", str(estimates))
        return Summary(
            "Model comparison", self.criteria.T.rename_axis(columns=None), notes, self.warnings
        )


def _jacobians(models: Mapping[str, Study]) -> dict[str, Array]:
    """What puts each model on the scale of the data, if their scales differ."""
    found = {
        n: terms for n, study in models.items() if (terms := study._log_jacobian()) is not None
    }
    totals = {float(terms.sum().round(6)) for terms in found.values()}
    return found if len(totals) > 1 else {}


def _criteria(fit: Fit, jacobian: Array | None) -> dict[str, float]:
    row = {
        "log_likelihood": fit.log_likelihood,
        "mc_error": fit.log_likelihood_error,
    } | fit.criteria
    if jacobian is None:
        return row
    total = float(jacobian.sum())
    multiples = {"log_likelihood": 1, "elpd_loo": 1, "aic": -2, "bic": -2, "dic": -2}
    return {n: v + multiples.get(n, 0) * total for n, v in row.items()} | {"log_jacobian": total}


def _by_subject(posterior: Fit, jacobian: Array | None) -> Array | None:
    """Each subject's or cluster's LOO value, in the order of the input."""
    from ..models.inference.specification import specify

    if posterior.study.subjects > LIMITS["rows"]:
        return None
    likelihood = specify(posterior.study).likelihood
    row = (likelihood.counts > 0).cumsum() - 1
    values = posterior.tables["loo"]["elpd"].to_numpy()[row[likelihood.units]]
    if jacobian is not None:
        values = values + (jacobian / likelihood.counts.clip(1))[likelihood.units]
    return np.asarray(values)


def _loo_table(posteriors: dict[str, Fit], jacobians: dict[str, Array]) -> pd.DataFrame:
    rows = {label: _criteria(fit, jacobians.get(label)) for label, fit in posteriors.items()}
    table = pd.DataFrame(rows).T.drop(columns=OF_THE_MAXIMUM, errors="ignore")
    if "elpd_loo" not in table:
        return table
    values = {label: _by_subject(fit, jacobians.get(label)) for label, fit in posteriors.items()}
    if len({len(pointwise) for pointwise in values.values() if pointwise is not None}) > 1:
        return table.iloc[:, :0]  # Some leave out a cluster and some a subject.
    best = values[table["elpd_loo"].idxmax()]
    table["elpd_diff"] = table["elpd_loo"] - table["elpd_loo"].max()
    for label, pointwise in values.items():
        if pointwise is not None and best is not None:
            table.loc[label, "elpd_diff_se"] = np.sqrt(len(pointwise) * np.var(pointwise - best))
    return table


def _loo_warnings(label: str, posterior: Fit) -> list[Notice]:
    influential = posterior.criteria["high_pareto_k"]
    message = f"{label}: PSIS-LOO is unreliable for {plural(influential, 'subject')}."
    return [Notice("unreliable-loo", message)] if influential else []


def _check_same_data(candidates: dict[str, Study]) -> None:
    """A criterion ranks models of one set of observations. Fewer results always look likelier."""
    (first, one), *rest = ((label, check_study(study)) for label, study in candidates.items())
    ours = one._observations()
    for label, other in rest:
        theirs = other._observations()
        if other.design != one.design:
            difference = f"are of the designs {one.design} and {other.design}"
        elif theirs.tests != ours.tests:
            difference = f"do not both have {listing(sorted(theirs.tests ^ ours.tests))}"
        elif other.subjects != one.subjects:
            difference = f"have {one.subjects:,} and {other.subjects:,} subjects"
        elif theirs != ours:
            difference = "hold different results or known states"
        else:
            continue
        raise InputError(
            "Models can be compared only on the same design and the same subjects, with the same "
            f"tests and results. '{first}' and '{label}' {difference}."
        )


def _priors_by_model(models: dict[str, Study], priors: "Priors") -> dict[str, dict[str, Any]]:
    """The priors that suit each model. One that suits none is refused."""
    from ..models.inference.specification import specify

    found: dict[str, dict[str, Any]] = {label: {} for label in models}
    for name, prior in priors.items():
        errors = []
        for label, study in models.items():
            try:
                specify(study, {name: prior})
                found[label][name] = prior
            except InputError as error:
                errors.append(error)
        if len(errors) == len(models):
            raise errors[-1]
    for label, study in models.items():
        specify(study, found[label])
    return found


def _maxima(
    models: dict[str, Study], seed: int, starts: int | None
) -> tuple[dict[str, Fit], list[Notice]]:
    """Each model's fit, or why it has no maximum that may be reported."""
    fits = {}
    errors = {}
    for label, study in models.items():
        try:
            fits[label] = mcem.fit(study, seed=seed, starts=starts, interval="louis")
        except InputError as error:
            errors[label] = error
    if not fits:
        raise next(iter(errors.values()))
    return fits, [Notice("model-refused", f"{label}: {error}") for label, error in errors.items()]


def choose(
    study: Study | Mapping[str, Study],
    *,
    loo: bool | None = None,
    seed: int | None = None,
    starts: int | None = None,
    priors: "Priors | None" = None,
    default_priors: str = POOLED,
    backend: str = "auto",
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
    seed, starts
        As for `mcem.fit`.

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
        _check_same_data(candidates)
    refused = {label: why for label, each in candidates.items() if (why := each.refusal())}
    if len(refused) == len(candidates):
        raise InputError(next(iter(refused.values())))
    notices = [Notice("model-refused", f"{label}: {why}") for label, why in refused.items()]
    usable = {label: each for label, each in candidates.items() if label not in refused}
    seed = choose_seed(seed)
    posteriors = {}
    by_model = {}
    if priors:
        _priors_by_model(usable, priors)  # A faulty prior is refused before any work.
    with quietly(GoldlessWarning):
        fits, without_maximum = _maxima(usable, seed, starts)
        notices += without_maximum
        usable = {label: usable[label] for label in fits}
        if not isinstance(study, Mapping) and study._models_pairs:
            labelled = next(
                (fit for fit in fits.values() if fit.study is study), next(iter(fits.values()))
            )
            check = check_fit(labelled, None, seed)
            for model in (
                suggested_models(labelled.study, check.pairs) if check.status == "poor" else ()
            ):
                label = f"covariance {model[1].options['dependent']}"
                usable[label] = model[1]
                fits[label] = mcem.fit(model[1], seed=seed, starts=starts, interval="louis")
        if presenter(next(iter(usable.values()))).quick_to_sample if loo is None else loo:
            from .. import models

            by_model = _priors_by_model(usable, priors or {})
            for label, applicable in by_model.items():
                posteriors[label] = models.fit(
                    usable[label],
                    seed=seed,
                    priors=applicable,
                    default_priors=default_priors,
                    backend=backend,
                )
    for label, fit in [*fits.items(), *posteriors.items()]:
        notices += [notice._of(label) for notice in fit.warnings]
    for label, posterior in posteriors.items():
        notices += _loo_warnings(label, posterior)
    for label, applicable in by_model.items():
        if unused := [name for name in priors or () if name not in applicable]:
            message = f"{label}: the prior on {listing(unused)} does not apply to this model."
            notices.append(Notice("unused-prior", message))

    jacobians = _jacobians({label: usable[label] for label in fits})
    rows = {label: _criteria(fit, jacobians.get(label)) for label, fit in fits.items()}
    criteria = pd.DataFrame(rows).T.join(_loo_table(posteriors, jacobians)).rename_axis("model")
    best = {name: criteria[name].idxmin() for name in CRITERIA if name in criteria}
    if "elpd_loo" in criteria:
        best["elpd_loo"] = criteria["elpd_loo"].idxmax()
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
            change=fit.estimates["estimate"] - first
        )
        for label, fit in fits.items()
    }
    if posteriors and "elpd_loo" not in criteria:
        message = "PSIS-LOO cannot compare models that leave out different units."
        notices.append(Notice("unreliable-loo", message))
    notices = list(dict.fromkeys(notices))
    announce(notices)
    return Choice(
        criteria=criteria,
        estimates=pd.concat(frames, names=["model"]).reset_index(),
        best=best,
        fits=fits,
        posteriors=posteriors,
        warnings=tuple(notices),
        seed=seed,
    )
