"""Information criteria and cross-validation, for several models of the same observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..mcem.maximum import CRITERIA
from ..studies.errors import InputError, Notice, listing, plural
from ..studies.limits import LIMITS
from ..studies.results.fit import Fit
from ..studies.study import Array, Study, check_study
from .results.analysis import AnalysisData, Entry

Analysed = TypeVar("Analysed", bound=AnalysisData)
OF_THE_MAXIMUM = ["log_likelihood", "mc_error", "log_jacobian"]


class Ranking(NamedTuple):
    """A row of `criteria` for each model, and the model that each criterion picks."""

    criteria: pd.DataFrame
    best: dict[str, str]
    warnings: list[Notice]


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
    study = posterior.study
    levels = {"site": getattr(study, "sites", ()), "cluster": getattr(study, "clusters", ())}
    unit = next((name for name, has in levels.items() if has), "subject")
    message = (
        f"{label}: PSIS-LOO is unreliable, since Pareto k is above 0.7 for "
        f"{plural(influential, unit)}."
    )
    return [Notice("unreliable-loo", message)] if influential else []


def check_same_data(candidates: Mapping[str, Study]) -> None:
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


def ranking(models: Sequence[Entry]) -> Ranking:
    """The criteria of whichever fits the models have. `check_same_data` must have passed them."""
    fits, posteriors = (
        {entry.model: fit for entry in models for fit in entry.fits if fit.engine == engine}
        for engine in ("mcem", "pymc")
    )
    jacobians = _jacobians({label: fit.study for label, fit in (posteriors | fits).items()})
    rows = {label: _criteria(fit, jacobians.get(label)) for label, fit in fits.items()}
    labels = pd.Index([entry.model for entry in models if entry.fits], name="model")
    criteria = pd.DataFrame(rows).T.reindex(labels).join(_loo_table(posteriors, jacobians))
    best = {name: criteria[name].idxmin() for name in CRITERIA if name in criteria}
    notices = [notice for label, fit in posteriors.items() for notice in _loo_warnings(label, fit)]
    if "elpd_loo" in criteria:
        best["elpd_loo"] = criteria["elpd_loo"].idxmax()
    elif posteriors:
        message = (
            "PSIS-LOO cannot compare these models, since they leave out different units (subjects, "
            "clusters or sites)."
        )
        notices.append(Notice("unreliable-loo", message))
    # A criterion that the other models lack picks nothing.
    least = min(2, len(criteria))
    best = {name: model for name, model in best.items() if criteria[name].count() >= least}
    return Ranking(criteria, best, notices)


def with_criteria(analysis: Analysed) -> Analysed:
    """The analysis with the criteria of its models, if it has several that can be compared."""
    models = [e for e in analysis.entries if e.fits and not (e.prior_set or e.left_out)]
    if len(models) < 2:
        return analysis
    try:
        check_same_data({entry.model: entry.fits[0].study for entry in models})
    except InputError as error:
        notice = Notice(
            "incomparable-models", f"The models were not compared by AIC, BIC or PSIS-LOO. {error}"
        )
        return replace(analysis, warnings=(*analysis.warnings, notice))
    criteria, best, notices = ranking(models)
    return replace(analysis, criteria=criteria, best=best, warnings=(*analysis.warnings, *notices))
