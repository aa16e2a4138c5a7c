"""The user's priors, checked against the things that take one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ...studies.errors import InputError, listing, unknown
from ...studies.options import as_number
from ...studies.quantities import RANGES, Kind
from .distributions import (
    Beta,
    Dirichlet,
    Gamma,
    Limits,
    Normal,
    OfCovariance,
    OnPrecision,
    Prior,
    Truncated,
    Uniform,
    confined,
)
from .text import of_covariance, parse

# By name: a `Beta`, its two parameters, text, or a PyMC distribution.
Priors = Mapping[str, Any]
# A prior with less than half of its weight in a quantity's range was meant for something else.
LEAST_WEIGHT = 0.499


class Target(NamedTuple):
    """Something that takes a prior.

    Attributes
    ----------
    family
        The name that stands for it and its like together, as `sensitivity` does.
    kind
        "shares" are the `entries` together. A "covariance" takes only "positive" or "flat".
    aliases
        Other names for it.
    within
        Its range, if that is narrower than its kind's.
    average
        The name of its average over the groups. A pattern that matches both means that alone.
    """

    name: str
    family: str
    kind: Kind | Literal["shares"] = "probability"
    entries: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    within: Limits | None = None
    average: str = ""

    @property
    def is_sd(self) -> bool:
        """Whether it is that of a random effect, or of a continuous value."""
        return self.kind == "scale" or self.family == "sd"

    @property
    def limits(self) -> Limits:
        """The values that it can take."""
        return self.within or RANGES["probability" if self.kind == "shares" else self.kind]


def targets(names: Iterable[str], family: str, kind: Kind = "probability") -> list[Target]:
    """Several numbers of one family."""
    return [Target(name, family, kind) for name in names]


def with_entries(rows: Iterable[Target]) -> list[Target]:
    """Some sets of shares, and each share on its own."""
    return [each for row in rows for each in (row, *targets(row.entries, row.family))]


def _as_prior(prior: object, target: Target) -> Prior | Dirichlet | OfCovariance:
    if isinstance(prior, Prior | Dirichlet | OfCovariance):
        return prior
    if target.kind == "covariance" and (named := of_covariance(prior)):
        return named
    if hasattr(prior, "owner"):  # Every PyTensor variable has one.
        from .from_pymc import FromPyMC

        return FromPyMC.of(prior, target.limits)
    if isinstance(prior, tuple | list) and len(prior) == 2:
        return Beta(*(as_number(value, "Beta") for value in prior))
    if isinstance(prior, tuple | list) and target.kind == "shares":
        return Dirichlet(tuple(as_number(value, "Dirichlet") for value in prior))
    return parse(prior)


def _suited(
    prior: Prior | Dirichlet | OfCovariance, target: Target
) -> Prior | Dirichlet | OfCovariance:
    """The prior within the target's range, unless it is of the wrong sort."""
    name = target.name
    lower, upper = target.limits
    if (target.kind == "covariance") != isinstance(prior, OfCovariance):
        raise InputError(
            f"The prior for {name} is uniform between its bounds, or 'positive' or 'flat', "
            f"not '{prior}'."
        )
    if target.kind == "shares":
        if not isinstance(prior, Dirichlet) or len(prior.weights) != len(target.entries):
            raise InputError(
                f"{name} takes a Dirichlet prior with a number for each of "
                f"{listing(target.entries)}, not {prior}. Or give a prior to one of those."
            )
    elif isinstance(prior, Dirichlet):
        raise InputError(f"{name} is one number, so it cannot have the prior {prior}.")
    if not isinstance(prior, Prior):
        return prior
    if target.kind == "probability":
        _check_probability(prior, name)
    elif target.is_sd:
        _check_sd(prior, target)
    elif isinstance(prior.whole if isinstance(prior, Truncated) else prior, OnPrecision):
        raise InputError(f"{name} is not an SD, so it cannot have a prior on its precision.")
    return confined(prior, lower, upper)


def _check_probability(prior: Prior, name: str) -> None:
    """Scripts put a normal prior on a probability's logit."""
    if 0 <= prior.limits[0] < prior.limits[1] <= 1:
        return
    if isinstance(prior, Uniform):
        raise InputError(f"The range for {name} must rise within 0 to 1, unlike {prior}.")
    if isinstance(prior, OnPrecision):
        raise InputError(f"{name} is not an SD, so it cannot have a prior on its precision.")
    numbers = f"{prior.mean:g}, {prior.sd:.3g}" if type(prior) is Normal else "mean, SD"
    about_zero = type(prior) is Normal and prior.mean <= 0
    if about_zero or prior.below(1) - prior.below(0) < LEAST_WEIGHT:
        raise InputError(
            f"{name} is a probability, and most of this prior lies outside 0 to 1. For one on its "
            f"logit, write logit-normal({numbers}). To cut it to that range, add 'between 0 and 1'."
        )


def _check_sd(prior: Prior, target: Target) -> None:
    """Scripts put a vague gamma prior on a precision. On the SD it piles up at 0, or far out."""
    if isinstance(prior, Gamma) and (
        prior.shape < 1 or prior.below(target.limits[1]) < LEAST_WEIGHT
    ):
        raise InputError(
            f"{target.name} is an SD, and {prior} is a prior that scripts put on a precision. For "
            f"that, write 'precision {prior}'. To put it on the SD itself, add 'between 0 and "
            f"{target.limits[1]:g}'."
        )


def named_targets(name: str, every: Sequence[Target]) -> tuple[int, list[Target]]:
    """How particular a name is, from 0 for a family to 2 for one thing, and what it stands for."""
    if exact := [target for target in every if name == target.name]:
        return 2, exact
    if aliased := [target for target in every if name in target.aliases]:
        return 2, aliased
    if "*" in name:
        pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
        matches = {target.name: target for target in every if pattern.fullmatch(target.name)}
        return 1, [target for target in matches.values() if target.average not in matches]
    return 0, [target for target in every if name == target.family]


def read_priors(priors: Priors, every: Sequence[Target]) -> dict[str, Any]:
    """Each target's prior. One that is named overrides one for a pattern, or for its family."""
    named = []
    for name, prior in priors.items():
        rank, matches = named_targets(str(name), every)
        if not matches:
            known = dict.fromkeys([*(one.family for one in every), *(one.name for one in every)])
            raise unknown("prior for", str(name), list(known))
        named.append((rank, matches, prior))
    chosen = {}
    for _, matches, given in sorted(named, key=lambda item: item[0]):
        prior = _as_prior(given, matches[0])
        # A pattern matches both a row and its entries, and the prior shows which is meant.
        apt = [t for t in matches if (t.kind == "shares") == isinstance(prior, Dirichlet)]
        for target in apt or matches:
            chosen[target.name] = _suited(prior, target)
    for row in every:
        if sum(name in chosen for name in (row.name, *row.entries)) > 1:
            raise InputError(
                f"{listing(row.entries)} sum to 1, so they cannot have separate priors. Give one "
                f"of them a prior, or give {row.name} a Dirichlet."
            )
    return chosen
