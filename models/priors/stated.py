"""The priors of one fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...studies.errors import InputError, listing
from ...studies.study import Array
from .distributions import UNIFORM, Beta, Prior
from .reading import Priors, Target

# A result keeps the edition of the priors that it was made with. In the first, a prior on an
# average was on a central value. The second had no `pooled` default for accuracy by group, or for
# a resolver's cells. Up to the third, the default for prevalence did not allow for pooled samples.
CENTRAL, SECOND, THIRD, CURRENT = 1, 2, 3, 4


def edition_of(settings: Mapping[str, Any]) -> int:
    """That of a posterior, from its settings."""
    return int(settings.get("prior_edition", SECOND if "default_priors" in settings else CENTRAL))


class Stated(dict[str, Any]):
    """The user's priors by name. What they leave is `pooled` where it can be, or else uniform."""

    pooled = False
    edition = CURRENT
    # The prior of a probability that was given none, and is not pooled.
    usual: Prior = UNIFORM

    @property
    def central(self) -> bool:
        """Whether a prior on an average is on the middle cluster, or at the covariates' mean."""
        return self.edition == CENTRAL

    def among(self, names: Sequence[str]) -> Array:
        """A mask of the `names` that were given a prior."""
        return np.array([name in self for name in names], dtype=bool)

    def name_any(self, names: Sequence[str]) -> bool:
        """Whether any of the `names` was given a prior."""
        return any(name in self for name in names)

    def forbid_both(self, some: Sequence[str], others: Sequence[str]) -> None:
        """Refuse priors on two sets of quantities, either of which would decide the other's."""
        first, second = ([name for name in names if name in self] for names in (some, others))
        if first and second:
            raise InputError(
                f"A prior on {listing(first, 3)} cannot hold together with one on "
                f"{listing(second, 3)}, since each follows from the other. Keep one of the two."
            )

    def yield_to(self, some: Sequence[str], others: Sequence[str], named: Priors) -> None:
        """As `forbid_both`, but any of the `others` that was not `named` outright gives way."""
        for name in others if self.name_any(some) else ():
            if name not in named:
                self.pop(name, None)
        self.forbid_both(some, others)

    def of(self, names: Sequence[str]) -> list[Any]:
        """The prior of each probability."""
        return [self.get(name, self.usual) for name in names]

    def weights(self, targets: Sequence[Target]) -> Array | None:
        """The rows' Dirichlet weights (row, share), unless one has some other kind of prior."""
        weights = np.ones((len(targets), len(targets[0].entries)))
        for of_row, row in zip(weights, targets, strict=True):
            if row.name in self:
                of_row[:] = self[row.name].weights
            for position in np.flatnonzero(self.among(row.entries)):
                prior = self[row.entries[position]]
                if len(of_row) > 2 or not isinstance(prior, Beta):
                    return None
                of_row[position] = prior.alpha
                of_row[1 - position] = prior.beta
        return weights

    def name_any_row(self, targets: Sequence[Target]) -> bool:
        """Whether any of these sets of shares, or one share of them, was given a prior."""
        return bool(self) and any(self.name_any([row.name, *row.entries]) for row in targets)

    def for_the_rest(self, family: str, names: Sequence[str], words: str) -> dict[str, str]:
        """A default prior in `words`, under the name of those of a family that still have it."""
        rest = [name for name in names if name not in self]
        if len(rest) == len(names):
            return {family: words} if rest else {}
        return dict.fromkeys(rest if len(rest) <= 3 else [f"every other {family}"], words)

    def as_settings(self, names: Sequence[str] = ()) -> dict[str, Any]:
        """Beta priors by their parameters, with the uniform ones of `names`; the rest in words."""
        every = dict.fromkeys(names, UNIFORM) | self
        betas = {name: [p.alpha, p.beta] for name, p in every.items() if isinstance(p, Beta)}
        stated = {n: p if isinstance(p, str) else str(p) for n, p in self.items() if n not in betas}
        # One that is uniform by choice is no default: it may replace pooling.
        stated |= {name: "uniform(0, 1)" for name, prior in self.items() if prior == UNIFORM}
        beliefs = {n: p.belief for n, p in self.items() if isinstance(p, Prior) and p.belief}
        extras = {"stated_priors": stated, "beliefs": beliefs}
        return {"priors": betas} | {name: words for name, words in extras.items() if words}
