"""Prior sensitivity by refitting: with priors widened or dropped, and under the other default."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ..studies.errors import GoldlessWarning, InputError, Notice, Option, listing
from ..studies.progress import Progress
from ..studies.quiet import quietly
from ..studies.results.fit import POOLED, UNIFORM, Fit, default_priors_of
from .results.prior_refits import AS_GIVEN, DROPPED, OTHER_DEFAULT, WIDENED

# With more priors than this, those of one family that are alike are varied together.
MOST_SINGLY = 8


class Variation(NamedTuple):
    """What is changed and how, the prior that it then has, and all the priors of the refit."""

    varied: str
    change: str
    prior: str
    priors: dict[str, Any]
    defaults: str


def _variations(posterior: Fit) -> Iterator[Variation]:
    from ..models.inference.specification import specification_of
    from ..models.priors import UNIFORM as FLAT
    from ..models.priors.distributions import Positive

    specification = specification_of(posterior)
    defaults = default_priors_of(posterior.settings)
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
        if not isinstance(prior, Positive) and (wider := prior._widened(alike[0].limits)) != prior:
            priors = given | dict.fromkeys(names, wider)
            yield Variation(varied, WIDENED, str(wider), priors, defaults)
        rest = {name: its_prior for name, its_prior in given.items() if name not in names}
        yield Variation(varied, DROPPED, "the default", rest, defaults)
    other = UNIFORM if defaults == POOLED else POOLED
    yield Variation("default priors", OTHER_DEFAULT, other, given, other)


def _rows(
    variation: Variation, estimates: pd.DataFrame, converged: bool, base: Fit
) -> pd.DataFrame:
    names = [name for name in base.study.headline if base.estimates["se"][name] != 0]
    rows = estimates.loc[names, ["estimate", "lower", "upper"]]
    moved = (rows["estimate"] - base.estimates["estimate"]) / base.estimates["se"]
    rows = rows.assign(moved=moved, converged=converged).reset_index()
    for position, column in enumerate(("varied", "change", "prior")):
        rows.insert(position, column, getattr(variation, column))
    return rows


def prior_refits(posterior: Fit) -> tuple[pd.DataFrame, list[Notice]]:
    """The headline estimates under other priors, with the posterior's own seed and effort.

    `moved` is the change in the median, in the first posterior's SDs.
    """
    from ..models.inference.sampling import Effort, sample
    from ..models.inference.specification import backend_asked, specification_of, specify

    settings = posterior.settings
    pooled = specification_of(posterior).priors.pooled
    effort = Effort(*(settings[name] for name in Effort._fields))
    first = Variation("nothing", AS_GIVEN, "as stated", {}, "")
    frames = [_rows(first, posterior.estimates, posterior.converged, posterior)]
    variations = list(_variations(posterior))
    skipped = []
    unsettled = []
    progress = Progress("Other priors", "refits", len(variations))
    for variation in variations:
        label = f"{variation.varied} ({variation.change})"
        try:
            backend = backend_asked(posterior)
            model = specify(posterior.study, variation.priors, variation.defaults, backend=backend)
        except InputError as error:
            skipped.append(f"{label}. {error}")
            continue
        if variation.change == DROPPED and not model.identified():
            skipped.append(f"{label}, since the model would not be identified.")
            continue
        estimates = posterior.estimates
        converged = posterior.converged
        # With nothing to pool, the two defaults are one model.
        if variation.change != OTHER_DEFAULT or model.priors.pooled != pooled:
            with quietly(GoldlessWarning):
                found = sample(model, effort, settings["seed"], settings["level"])
            estimates = found.estimates
            converged = found.converged
        frames.append(_rows(variation, estimates, converged, posterior))
        unsettled += [label] * (not converged)
        progress.tick(finished=1)

    notices = [Notice("refit-skipped", f"No refit was made for {why}") for why in skipped]
    if unsettled:
        message = f"The refit did not converge for {listing(unsettled)}."
        notices.append(Notice("unconverged-refits", message, ("Try more ", Option("draws"), ".")))
    return pd.concat(frames, ignore_index=True), notices
