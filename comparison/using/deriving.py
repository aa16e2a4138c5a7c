"""Any function of a study's quantities, with an interval from each school."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from ...mcem.intervals.functions import any_interval
from ...mcem.revisiting import revisit
from ...studies.errors import InputError, Notice, announce, unknown
from ...studies.options import as_level
from ...studies.results.fit import COLUMNS, Fit, is_pooled
from ...studies.study import Array, Parameters, Study
from ..results.check import CheckData, ours_of
from ..results.comparison import Result, fits_of

Function = Callable[[Mapping[str, float]], float]
PROBABILITY = "probability"


class _Quantities(Mapping[str, float]):
    """What the user's function reads. It notes which of the values those are."""

    def __init__(self, study: Study) -> None:
        self.position = {name: n for n, name in enumerate(study.quantities)}
        self.values_now = np.full(len(self.position), np.nan)
        self.read: set[int] = set()
        # Whether the function has returned True or False.
        self.is_question = False

    def __getitem__(self, name: str) -> float:
        if name not in self.position:
            raise unknown("quantity", str(name), list(self.position))
        self.read.add(self.position[name])
        value: float = self.values_now[self.position[name]]
        return value

    def __contains__(self, name: object) -> bool:
        return name in self.position

    def __iter__(self) -> Iterator[str]:
        return iter(self.position)

    def __len__(self) -> int:
        return len(self.position)

    def apply(self, function: Function, values: Array) -> float:
        """The function at some values (quantity,)."""
        self.values_now = values
        with np.errstate(all="ignore"):
            found = function(self)
        if np.ndim(found) or not isinstance(np.asarray(found).item(), int | float):
            raise InputError(f"The function must return one number, not {found!r}.")
        self.is_question |= isinstance(np.asarray(found).item(), bool)
        return float(found)


def derive(
    result: Result | CheckData, function: Function, *, level: float | None = None
) -> pd.DataFrame:
    """Estimate any function of the quantities that a fit reports, by each engine in the result.

    Parameters
    ----------
    result
        A fit or a comparison.
    function
        Takes the quantities by name, and returns a number. For a confidence interval it should be
        continuous. If it returns True or False, the estimate is the posterior probability of True.
    level
        Of the intervals; by default, the fit's.

    Returns
    -------
    A row for each engine, with `estimate`, `se`, `lower`, `upper` and the kind of `interval`: a
    profile-likelihood one, or the posterior's equal-tailed one about its median. With a crowd of
    raters pooled, the MCEM engine's is a credible interval too. A probability has
    the kind "probability" and no limits, and maximum likelihood has no row for it.

    Examples
    --------
    >>> from goldless import comparison, mcem, studies
    >>> data, keywords, truth = studies.simulate("hui-walter", seed=1)
    >>> fit = mcem.fit(studies.latent_class(data, **keywords), seed=1, interval="none")
    >>> odds_ratio = comparison.derive(fit, lambda q: q["lr_positive[t1]"] / q["lr_negative[t1]"])
    >>> odds_ratio["interval"]["mcem"]
    'profile'
    """
    if not callable(function):
        raise InputError("derive takes a function, as in lambda q: q['prevalence'] / 2.")
    fits = fits_of(ours_of(result))
    level = as_level(fits[0].settings["level"] if level is None else level)
    rows: dict[str, tuple[object, ...]] = {}
    for fit in fits[::-1]:  # Only draws can show that a function gives nothing but 0 and 1.
        is_question = any(row[-1] == PROBABILITY for row in rows.values())
        if not is_question:
            rows = {fit.engine: _row(fit, function, level), **rows}
    table = pd.DataFrame.from_dict(rows, "index", columns=[*COLUMNS, "interval"])
    if blank := list(table.index[table["estimate"].isna()]):
        message = (
            f"By {' and '.join(blank)}, the function has no estimate: it is undefined at the "
            "fitted values, or uses a quantity that the data do not determine."
        )
        announce([Notice("undefined", message)])
    return table.rename_axis("engine")


def _row(fit: Fit, function: Function, level: float) -> tuple[object, ...]:
    quantities = _Quantities(fit.study)
    blank = fit.estimates["estimate"].isna().reindex(list(quantities), fill_value=False).to_numpy()
    if fit.engine == "pymc":
        found = _over_draws(fit.study, quantities, function, fit.parameters, level)
        supported = not blank[list(quantities.read)].any()
        kind = PROBABILITY if quantities.is_question else "equal-tailed"
        return (*(found if supported else [np.nan] * 4), kind)

    maximum = revisit(fit)
    solution = maximum.solution
    limits = maximum.limits(level)
    if limits.draws and is_pooled(fit):
        found = _over_draws(fit.study, quantities, function, limits.draws(), level)
        return (*found, PROBABILITY if quantities.is_question else "pooled")
    estimate = quantities.apply(function, solution.estimate)
    if quantities.is_question:
        raise InputError(
            "This function answers yes or no, and only a posterior gives that a probability. "
            "Derive it from models.fit, or return the difference itself for a confidence interval."
        )
    likelihood = limits.likelihood
    if likelihood is None or getattr(fit.study, "light_crowd", False):
        raise InputError("This fit has no profile likelihood. Derive from the posterior instead.")
    if np.isnan(estimate):
        return estimate, np.nan, np.nan, np.nan, "none"
    se, (lower, upper) = any_interval(likelihood, solution, partial(quantities.apply, function))
    regular = not solution.irregular[list(quantities.read)].any()
    limit = np.fmin(lower, estimate), np.fmax(upper, estimate)
    return estimate, se if regular else np.nan, *limit, "profile"


def _over_draws(
    study: Study, quantities: _Quantities, function: Function, draws: Parameters, level: float
) -> list[float]:
    values = np.array([quantities.apply(function, draw) for draw in study.estimands(draws)])
    quantities.is_question |= set(values) == {0, 1}
    if quantities.is_question:
        return [values.mean(), np.nan, np.nan, np.nan]
    with np.errstate(invalid="ignore"):
        median, lower, upper = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2])
        return [median, values.std(ddof=1), lower, upper]
