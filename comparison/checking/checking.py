"""From someone's estimates or draws to a verdict on them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from ...studies.errors import InputError, Notice, announce, listing, plural
from ...studies.reading.columns import Source
from ...studies.results.fit import Fit
from ...studies.results.outputs import PathLike
from ...studies.study import Study
from ..public import Check
from ..results.check import INCOMPLETE, PASSED, Finding, not_compared
from ..results.comparison import Result, fits_of
from .draws_file import Draws, SummaryGivenError, paths_of, read_draws
from .estimates_file import Claims, read_estimates
from .from_arviz import is_arviz
from .names import Matching, Names
from .of_draws import check_draws
from .of_estimates import check_estimates
from .other_defaults import under_other_defaults

Estimates: TypeAlias = Source | Mapping[str, object]
# The last is an ArviZ object, whose type differs between ArviZ's versions.
DrawsFiles: TypeAlias = PathLike | Sequence[PathLike] | pd.DataFrame | Any


class Theirs(NamedTuple):
    """What was read of someone's work, and the `files` that it came from, by flag.

    `for_study` reads it again for another form of the model, where a name may mean another thing.
    """

    content: Claims | Draws
    files: dict[str, list[str]]
    for_study: Callable[[Study], "Theirs"]


def read_theirs(
    study: Study, estimates: Estimates | None, draws: DrawsFiles | None, names: Names | None = None
) -> Theirs:
    """Read them and match their names to ours, which needs no fit."""
    if (estimates is None) == (draws is None):
        raise InputError("Give either --estimates or --draws-file.")
    again = partial(read_theirs, estimates=estimates, draws=draws, names=names)
    if estimates is not None and not is_arviz(estimates):
        name = "THEIRS.csv" if isinstance(estimates, Mapping | pd.DataFrame) else str(estimates)
        return Theirs(read_estimates(estimates, study, names), {"estimates": [name]}, again)
    source: Any = estimates if draws is None else draws
    paths = paths_of(source)
    try:
        found = read_draws(source, study, names)
    except SummaryGivenError:
        if len(paths) > 1:
            raise
        return read_theirs(study, paths[0] if paths else source, None, names)
    files = [str(path) for path in paths] or ["THEIRS.nc" if is_arviz(source) else "THEIRS.csv"]
    return Theirs(found, {"draws_file": files}, again)


def judged(result: Result, theirs: Theirs) -> Check:
    """The check of what `read_theirs` gave."""
    fits = {fit.engine: fit for fit in fits_of(result)}
    content = theirs.content
    matching = content.matching
    is_posterior = isinstance(content, Draws) or content.summary is not None
    if is_posterior and "pymc" not in fits:
        raise InputError("A posterior is checked against ours: give models.fit's, or compare's.")

    def judge(refit: Fit) -> Finding:
        if refit.study is fits["pymc"].study:
            return _compared(content, fits.get("mcem"), refit)
        return _compared(theirs.for_study(refit.study).content, None, refit)

    finding = _compared(content, fits.get("mcem"), fits.get("pymc"))
    if is_posterior:
        finding = under_other_defaults(finding, fits["pymc"], judge)
    finding.values.insert(0, "given", list(matching.ours))
    finding = _limited(finding, result.study, matching, is_posterior)
    warnings = [*content.warnings, *finding.warnings]
    if unasked := [name for name in matching.unused if name not in matching.left_out]:
        message = f"These match no quantity of ours, and were not checked: {listing(unasked)}."
        warnings.insert(0, Notice("unused-draws", message))
    return Check(
        result=result,
        files=theirs.files,
        names=tuple(f"{name}={ours}" for name, ours in matching.stated.items()),
        unused=tuple(matching.unused),
        **finding._replace(warnings=tuple(warnings))._asdict(),
    )


def _compared(content: Claims | Draws, mle: Fit | None, posterior: Fit | None) -> Finding:
    if isinstance(content, Claims):
        return check_estimates(mle, posterior, content)
    assert posterior is not None
    return check_draws(mle, posterior, content)


def _limited(finding: Finding, study: Study, matching: Matching, is_posterior: bool) -> Finding:
    """Keep a pass to what was compared.

    A few values from a paper are all that it claims. A posterior claims every quantity, and a name
    that was not matched may be one of those that are missing.
    """
    missing = listing(not_compared(study, finding.values.index))
    if finding.verdict not in PASSED or not missing:
        return finding
    if not is_posterior and not matching.unused:
        scope = f"They give nothing for {missing}, and the verdict says nothing of those."
        return finding._replace(explanation=f"{finding.explanation} {scope}")
    cause = "Ask for their values too."
    if matching.unused:
        cause = (
            f"Those may be among their unused {listing(matching.unused)}. Say which is which, as "
            'in --names "THEIRS=OURS".'
        )
    explanation = (
        f"Only {plural(len(matching.ours), 'value')} could be compared. {finding.explanation} "
        f"Nothing of theirs was matched to {missing}."
    )
    return finding._replace(verdict=INCOMPLETE, explanation=explanation, cause=cause)


def check(
    result: Result,
    estimates: Estimates | None = None,
    *,
    draws: DrawsFiles | None = None,
    names: Names | None = None,
) -> Check:
    """Check someone else's estimates, or their posterior, against ours of the same study.

    Parameters
    ----------
    result
        A fit or a comparison, under their model and any priors of theirs.
    estimates
        A file or a DataFrame with the columns `name` and `estimate`, and perhaps `lower` and
        `upper`; or a mapping of names to values. Give values as text to keep trailing zeros, since
        each is matched by its printed precision. The table of `arviz.summary` will do too.
    draws
        Instead, one or more files of posterior draws: JAGS's CODA, R's .rds, CSV, Stan's CSV or
        ArviZ's netCDF. A DataFrame or an ArviZ object will do too.
    names
        Our name for any of theirs, as in {"covDp": "covariance[a:b|1]"}, or as text such as
        "covDp=covariance[a:b|1]". {"S": "sensitivity"} names every entry of S, and a blank leaves
        one out.

    Returns
    -------
    A `Check`, with the `verdict` and the `matching` of their names to ours.

    Examples
    --------
    >>> from goldless import comparison, mcem, studies
    >>> study = studies.resolver_tables([[40, 10], [10, 40]], resolved=10, positive=[9, 6, 4, 1])
    >>> fit = mcem.fit(study, seed=1)
    >>> comparison.check(fit, {"prev": "50%", "se[1]": "0.84"}).verdict
    'reproduced'
    """
    found = judged(result, read_theirs(fits_of(result)[0].study, estimates, draws, names))
    announce(found.warnings)
    return found
