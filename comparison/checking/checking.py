"""From someone's estimates or draws to a verdict on them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import pandas as pd

from ...studies.errors import InputError, Notice, announce
from ...studies.reading.columns import Source
from ...studies.results.outputs import PathLike
from ...studies.study import Study
from ..public import Check
from ..results.comparison import Result, fits_of
from .draws_file import Draws, read_draws
from .estimates_file import read_estimates
from .of_draws import check_draws
from .of_estimates import check_estimates

Estimates: TypeAlias = Source | Mapping[str, object]
DrawsFiles: TypeAlias = PathLike | Sequence[PathLike] | pd.DataFrame


class Theirs(NamedTuple):
    """What was read of someone's work, and the `files` that it came from, by flag."""

    content: pd.DataFrame | Draws
    files: dict[str, list[str]]
    warnings: list[Notice]


def read_theirs(study: Study, estimates: Estimates | None, draws: DrawsFiles | None) -> Theirs:
    """Read them, which needs no fit."""
    if estimates is not None and draws is None:
        claims, notices = read_estimates(estimates, study)
        name = "THEIRS.csv" if isinstance(estimates, Mapping | pd.DataFrame) else str(estimates)
        return Theirs(claims, {"estimates": [name]}, notices)
    if draws is not None and estimates is None:
        found = read_draws(draws, study)
        names = ["THEIRS.csv"] if isinstance(draws, pd.DataFrame) else draws
        listed = names if isinstance(names, list | tuple) else [names]
        return Theirs(found, {"draws_file": list(map(str, listed))}, found.warnings)
    raise InputError("Give either --estimates or --draws-file.")


def judged(result: Result, theirs: Theirs) -> Check:
    """The check of what `read_theirs` gave."""
    fits = {fit.engine: fit for fit in fits_of(result)}
    if not isinstance(theirs.content, Draws):
        finding = check_estimates(fits.get("mcem"), fits.get("pymc"), theirs.content)
    elif "pymc" in fits:
        finding = check_draws(fits.get("mcem"), fits["pymc"], theirs.content)
    else:
        raise InputError("Draws are checked against a posterior: give models.fit's, or compare's.")
    finding = finding._replace(warnings=(*theirs.warnings, *finding.warnings))
    return Check(result=result, files=theirs.files, **finding._asdict())


def check(
    result: Result, estimates: Estimates | None = None, *, draws: DrawsFiles | None = None
) -> Check:
    """Check someone else's estimates, or their posterior, against ours of the same study.

    Parameters
    ----------
    result
        A fit or a comparison, under their model and any priors of theirs.
    estimates
        A file or a DataFrame with the columns `name` and `estimate`, and perhaps `lower` and
        `upper`; or a mapping of names to values. Give values as text to keep trailing zeros, since
        each is matched by its printed precision.
    draws
        Instead, one or more files of posterior draws: JAGS's CODA, CSV, Stan's CSV or ArviZ's
        netCDF. A DataFrame will do too.

    Returns
    -------
    A `Check`, with the `verdict`.

    Examples
    --------
    >>> from goldless import comparison, mcem, studies
    >>> study = studies.resolver_tables([[40, 10], [10, 40]], resolved=10, positive=[9, 6, 4, 1])
    >>> fit = mcem.fit(study, seed=1)
    >>> comparison.check(fit, {"prev": "50%", "se[1]": "0.84"}).verdict
    'reproduced'
    """
    found = judged(result, read_theirs(fits_of(result)[0].study, estimates, draws))
    announce(found.warnings)
    return found
