"""Class probabilities of new subjects, with intervals that carry the fit's uncertainty."""

from typing import Unpack

import numpy as np
import pandas as pd

from ...mcem.intervals.functions import ROWS_AT_A_TIME, probability_limits
from ...mcem.revisiting import revisit
from ...studies.accuracy import as_prevalence
from ...studies.errors import InputError, Notice, Option, announce, listing
from ...studies.options import Numbers, as_level, as_names, as_numbers
from ...studies.reading.columns import Decoding, Reading, Source, refuse_others
from ...studies.registry import design_module
from ...studies.results.display import Summary
from ...studies.results.fit import Fit
from ...studies.results.ranking import DOUBTS
from ...studies.study import MISSING, Array, Parameters, Study
from ..results.check import CheckData, ours_of
from ..results.comparison import Result, fit_by
from .subjects import Subjects, note_blank_rows

MOST_DRAWS = 2000
DRAWS_AT_A_TIME = 50


def predict(
    result: Result | CheckData,
    data: Source,
    *,
    at_prevalence: Numbers | None = None,
    engine: str | None = None,
    level: float | None = None,
    **reading: Unpack[Decoding],
) -> pd.DataFrame:
    """Each new subject's class probabilities, given their results and covariates.

    Parameters
    ----------
    result
        A fit or a comparison.
    data
        A DataFrame or a file, with the columns that the fit read. Results may be missing. A new
        herd or rater is averaged over.
    at_prevalence
        The prevalence among the new subjects, or with more classes the share of each. It replaces
        what the fit says of prevalence. By default, the study's own `at_prevalence`, if it has one.
    engine
        "mcem" or "pymc". By default, the posterior where there is one.
    level
        Of the intervals; by default, the fit's.
    positive, negative, missing, sheet, header_row, encoding, decimal
        How to read the data. By default, results have the codes that they had in the fit.

    Returns
    -------
    The rows and columns of `data`, and then `probability`, `lower` and `upper`: of disease, or of
    the second class. More classes have `probability[CLASS]` and so on, and `likeliest`.

    Examples
    --------
    >>> import pandas as pd
    >>> from goldless import comparison, mcem, studies
    >>> data, keywords, truth = studies.simulate("hui-walter", seed=1)
    >>> fit = mcem.fit(studies.latent_class(data, **keywords), seed=1, interval="none")
    >>> new = pd.DataFrame({"t1": [1, 0], "t2": [1, None]})
    >>> list(comparison.predict(fit, new, at_prevalence=0.05).columns)
    ['t1', 't2', 'probability', 'lower', 'upper']
    """
    refuse_others(reading, Decoding)
    found = prediction(result, data, engine, at_prevalence, level, Reading(labels=None, **reading))
    announce(found.warnings)
    return found.table


def prediction(
    result: Result | CheckData,
    data: Source,
    engine: str | None,
    at_prevalence: Numbers | None,
    level: float | None,
    reading: Reading,
) -> Summary:
    """The table of `predict`, with what a person should be told of it."""
    fit = fit_by(ours_of(result), engine)
    study = fit.study
    read = getattr(design_module("comparison", study.design), "new_subjects", None)
    if read is None:
        raise InputError(
            f"{study.design} has no classes to predict. Its curves give the risk by time and group."
        )
    level = as_level(fit.settings["level"] if level is None else level)
    if at_prevalence is None:
        at_prevalence = getattr(study, "at_prevalence", None)
    subjects: Subjects = read(fit, data, reading, _shares(study, at_prevalence))
    if (subjects.pattern == MISSING).all():
        raise InputError("No row of the new data has every covariate that the fit depends on.")
    note_blank_rows(subjects.table, subjects.pattern)
    names = _column_names(subjects)

    method, values = _probabilities(fit, subjects, level)
    unknown = np.isnan(values[0]).any(axis=1) | subjects.undetermined
    values[:, unknown] = np.array([np.nan, 0, 1])[:, None, None]
    by_row = np.where((subjects.pattern == MISSING)[:, None], np.nan, values[:, subjects.pattern])
    added = {name: by_row[part, :, d] for (part, d), name in names.items()}
    if len(subjects.classes) > 2:
        likeliest = np.array(subjects.classes, dtype=object)[by_row[0].argmax(axis=1)]
        added["likeliest"] = np.where(np.isnan(by_row[0, :, 0]), "", likeliest)
    table = subjects.table.as_read
    table = pd.concat([table, pd.DataFrame(added, index=table.index)], axis="columns")

    of = f"of being {subjects.classes[1]}" if len(subjects.classes) == 2 else "of each class"
    title = f"Probabilities {of}, with {100 * level:g}% intervals: {method}."
    moved = f"They are for a prevalence of {listing(as_names(at_prevalence), 20)}."
    notes = (*subjects.table.coding, *[moved] * (at_prevalence is not None))
    warnings = [
        *subjects.table.warnings,
        *_unknown_warning(subjects, unknown),
        *_doubts(ours_of(result), fit),
    ]
    return Summary(title, table, notes, tuple(dict.fromkeys(warnings)))


def _shares(study: Study, at_prevalence: Numbers | None) -> Array | None:
    if at_prevalence is None:
        return None
    classes = getattr(study, "classes", 2)
    shares = np.array(as_numbers(at_prevalence, "--at-prevalence"))
    if classes == 2 and len(shares) == 1:
        return np.array([1 - as_prevalence(shares[0]), shares[0]])
    if len(shares) != classes or shares.min() <= 0 or abs(shares.sum() - 1) > 0.011:
        raise InputError(
            f"--at-prevalence takes a share for each of the {classes} classes, in their order. "
            "Each must be above 0, and they must sum to 1."
        )
    return shares


def _column_names(subjects: Subjects) -> dict[tuple[int, int], str]:
    """By (estimate or limit, class). Of two classes, only the second has columns."""
    parts = ("probability", "lower", "upper")
    if len(subjects.classes) == 1:
        raise InputError("The fit has one class, so there is nothing to predict.")
    names = {(n, 1): part for n, part in enumerate(parts)}
    if len(subjects.classes) > 2:
        names = {
            (n, d): f"{part}[{name}]"
            for d, name in enumerate(subjects.classes)
            for n, part in enumerate(parts)
        }
    wanted = {*names.values(), *["likeliest"] * (len(subjects.classes) > 2)}
    if taken := wanted.intersection(subjects.table.headers):
        raise InputError(
            f"The new data already have the column {listing(sorted(taken))}, which the prediction "
            "needs. Rename it."
        )
    return names


def _posterior(subjects: Subjects, parameters: Parameters, patterns: Array) -> Array:
    joint = subjects.joint(parameters, patterns)
    with np.errstate(invalid="ignore"):
        return np.asarray(joint / joint.sum(axis=-1, keepdims=True))


def _probabilities(fit: Fit, subjects: Subjects, level: float) -> tuple[str, Array]:
    """The method in words; and the estimate and the two limits, as (3, pattern, class)."""
    count = int(subjects.pattern.max()) + 1
    parts = np.array_split(np.arange(count), -(-count // ROWS_AT_A_TIME))
    if fit.engine == "pymc":
        values = [_over_draws(subjects, fit.parameters, part, level) for part in parts]
        return "posterior means and equal-tailed limits", np.concatenate(values, axis=1)

    maximum = revisit(fit)
    limits = maximum.limits(level)
    if limits.draws and (fit.settings["interval"] == "pooled" or not limits.likelihood):
        values = [_over_draws(subjects, limits.draws(), part, level) for part in parts]
        return "means and quantiles with the raters pooled", np.concatenate(values, axis=1)

    estimate = np.concatenate([_posterior(subjects, fit.parameters, part) for part in parts])
    if limits.likelihood is None or getattr(fit.study, "light_crowd", False):
        message = "This fit cannot give intervals for its predictions."
        remedy = ("Predict from a posterior, by ", Option("engine", "pymc"), ".")
        subjects.table.warnings.append(Notice("no-prediction", message, remedy))
        return "maximum likelihood", np.stack([estimate, estimate * np.nan, estimate * np.nan])

    # Of two classes, the second's limits will do.
    wanted = np.isfinite(estimate) & ~np.reshape(subjects.undetermined, (-1, 1))
    wanted[:, 0] &= len(subjects.classes) > 2
    pattern, state = np.nonzero(wanted)

    def log_odds(parameters: Parameters, rows: Array) -> Array:
        """From the classes' own chances, since 1 less a probability near 1 has no digits left."""
        patterns, position = np.unique(pattern[rows], return_inverse=True)
        chances = _posterior(subjects, parameters, patterns)[..., position, :].clip(1e-300)
        is_own = state[rows, None] == np.arange(len(subjects.classes))
        own, others = ((chances * mask).sum(axis=-1) for mask in (is_own, ~is_own))
        return np.asarray(np.log(own) - np.log(others))

    found = np.stack([estimate] * 3)
    if wanted.any():
        lower, upper = probability_limits(limits.likelihood, maximum.solution, log_odds, len(state))
        found[1, wanted] = np.fmin(lower, estimate[wanted])
        found[2, wanted] = np.fmax(upper, estimate[wanted])
    return "maximum likelihood", found


def _over_draws(subjects: Subjects, draws: Parameters, patterns: Array, level: float) -> Array:
    total = len(next(iter(draws.values())))
    kept = np.arange(0, total, -(-total // MOST_DRAWS))
    batches = np.array_split(kept, -(-len(kept) // DRAWS_AT_A_TIME))
    values = np.concatenate(
        [
            _posterior(subjects, {n: v[batch] for n, v in draws.items()}, patterns)
            for batch in batches
        ]
    )
    mean = values.mean(axis=0)
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return np.stack([mean, np.minimum(lower, mean), np.maximum(upper, mean)])


def _unknown_warning(subjects: Subjects, unknown: Array) -> list[Notice]:
    rows = subjects.table.rows[unknown[subjects.pattern] & (subjects.pattern != MISSING)]
    message = (
        f"The probability is blank in row {listing(rows)}. Either the fitted model gives those "
        "results no probability in any class, or no specimen with those results was resolved."
    )
    return [Notice("no-prediction", message)] if len(rows) else []


def _doubts(result: Result, fit: Fit) -> list[Notice]:
    """What is wrong with a fit is wrong with its predictions."""
    notices = [*fit.warnings, *(notice for notice in result.warnings if notice.code == "poor-fit")]
    return [n._of("In the fit") for n in notices if n.code in DOUBTS]
