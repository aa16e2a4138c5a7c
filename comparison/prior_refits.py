"""Prior sensitivity by refitting: with priors widened or dropped, and under the other default."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from ..studies.errors import InputError, Notice, Option, listing
from ..studies.results.fit import POOLED, UNIFORM, Fit, default_priors_of
from .jobs import Fitter, Job, posterior
from .results.comparison import ComparisonData
from .results.prior_refits import AS_GIVEN, DROPPED, OTHER_DEFAULT, WIDENED, refit_rows

Compared = TypeVar("Compared", bound=ComparisonData)
# With more priors than this, those of one family that are alike are varied together.
MOST_SINGLY = 8


class Variation(NamedTuple):
    """What is changed and how, the prior that it then has, and all the priors of the refit."""

    varied: str
    change: str
    prior: str
    priors: dict[str, Any]
    defaults: str

    @property
    def label(self) -> str:
        """What a warning calls it."""
        return f"{self.varied} ({self.change})"


def _variations(base: Fit) -> Iterator[Variation]:
    from ..models.inference.specification import specification_of
    from ..models.priors import UNIFORM as FLAT
    from ..models.priors.distributions import OfCovariance

    specification = specification_of(base)
    defaults = default_priors_of(base.settings)
    given = dict(specification.priors)
    targets = [
        target for target in specification.prior_targets() if given.get(target.name, FLAT) != FLAT
    ]
    sets: dict[object, list[Any]] = {}
    for target in targets:
        key = target.name if len(targets) <= MOST_SINGLY else (target.family, given[target.name])
        sets.setdefault(key, []).append(target)
    for alike in sets.values():
        names = [twin.name for twin in alike]
        prior = given[alike[0].name]
        varied = listing(names, 2)
        if (
            not isinstance(prior, OfCovariance)
            and (wider := prior._widened(alike[0].limits)) != prior
        ):
            priors = given | dict.fromkeys(names, wider)
            yield Variation(varied, WIDENED, str(wider), priors, defaults)
        rest = {name: its_prior for name, its_prior in given.items() if name not in names}
        yield Variation(varied, DROPPED, "the default", rest, defaults)
    other = UNIFORM if defaults == POOLED else POOLED
    yield Variation("default priors", OTHER_DEFAULT, other, given, other)


def _rows(variation: Variation, refit: Fit, base: Fit) -> pd.DataFrame:
    keys = {name: getattr(variation, name) for name in ("varied", "change", "prior")}
    rows = refit_rows(refit.estimates, base, converged=refit.converged)
    return pd.DataFrame(keys, rows.index).join(rows)


def _jobs(base: Fit) -> tuple[list[tuple[Variation, Job | None]], list[Notice]]:
    """The refits that can be made, with the posterior's own seed and effort, and why not the rest.

    One that is the same model as the posterior's needs no job.
    """
    from ..models.inference.sampling import Effort
    from ..models.inference.specification import backend_asked, specification_of, specify

    settings = {name: base.settings[name] for name in ("seed", "level", *Effort._fields)}
    settings["backend"] = backend_asked(base)
    pooled = specification_of(base).priors.pooled
    jobs: list[tuple[Variation, Job | None]] = []
    skipped = []
    for variation in _variations(base):
        try:
            model = specify(base.study, variation.priors, variation.defaults)
        except InputError as error:
            skipped.append(_skipped(variation, f". {error}"))
            continue
        if variation.change == DROPPED and not model.identified():
            skipped.append(_skipped(variation, ", since the model would not be identified."))
        elif variation.change == OTHER_DEFAULT and model.priors.pooled == pooled:
            jobs.append((variation, None))  # With nothing to pool, the two defaults are one.
        else:
            priors = {"priors": variation.priors, "default_priors": variation.defaults}
            jobs.append((variation, Job(variation.label, posterior, base.study, settings | priors)))
    return jobs, skipped


def _skipped(variation: Variation, why: str) -> Notice:
    return Notice(
        "refit-skipped", f"No refit under other priors was made for {variation.label}{why}"
    )


def with_refits(comparison: Compared, fitter: Fitter) -> tuple[Compared, list[Notice]]:
    """The comparison with its `prior_refits`, and the warnings that those have added to it.

    In that table, `moved` is the change in the median, in the first posterior's SDs.
    """
    base = comparison.pymc
    jobs, notices = _jobs(base)
    outcomes = fitter([job for _, job in jobs if job])
    frames = [_rows(Variation("nothing", AS_GIVEN, "as stated", {}, ""), base, base)]
    unsettled = []
    for variation, job in jobs:
        refit = outcomes[job] if job else base
        if isinstance(refit, str):
            notices.append(_skipped(variation, f". {refit}"))
            continue
        frames.append(_rows(variation, refit, base))
        unsettled += [variation.label] * (not refit.converged)
    if unsettled:
        message = f"The refit under other priors did not converge for {listing(unsettled)}."
        notices.append(Notice("unconverged-refits", message, ("Try more ", Option("draws"), ".")))
    table = pd.concat(frames, ignore_index=True)
    warnings = (*notices, *comparison.warnings)
    refitted = replace(comparison, prior_refits=table, warnings=warnings)
    return refitted, [notice for notice in refitted.warnings if notice not in comparison.warnings]
