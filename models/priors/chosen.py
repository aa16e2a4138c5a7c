"""The priors of one fit, and the variables that follow them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.errors import InputError, listing
from ...studies.quantities import MAX_SCALE
from ...studies.study import Array
from ..tensors import Tensor
from .distributions import UNIFORM, Beta, HalfNormal, Logarithm, Prior, confined
from .reading import Priors, Target
from .variables import Mark, joint_prior, labelled, marked, numbered, replaced


class Chosen(dict[str, Any]):
    """The user's priors by name. What they leave is `pooled` where it can be, or else uniform."""

    pooled = False
    # Results saved before priors were put on the reported averages had them on central values.
    central = False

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
        return [self.get(name, UNIFORM) for name in names]

    def shapes(self, names: Sequence[str]) -> Array:
        """The Beta parameters of `names`, with shape (2, name)."""
        return np.array([[p.alpha, p.beta] for p in self.of(names)], dtype=float).T

    def are_betas(self, names: Sequence[str]) -> bool:
        """Whether each of these probabilities has a Beta prior."""
        return all(isinstance(prior, Beta) for prior in self.of(names))

    def probability(self, variable: str, names: Sequence[str], dims: str | None = None) -> Tensor:
        """A variable with an entry for each of `names`: Beta(1, 1), unless a prior was given."""
        if not self.are_betas(names):
            return joint_prior(variable, self.of(names), dims)
        shapes = self.shapes(names) if dims else self.shapes(names)[:, 0]
        data = pm.Data(f"{variable.removeprefix('free_')}_prior", shapes)
        mark = Mark(start=shapes[0] / shapes.sum(axis=0), support=(0.0, 1.0))
        return marked(pm.Beta(variable, data[0], data[1], dims=dims), mark)

    def scale(
        self, variable: str, names: Sequence[str], sd: float, dims: str | None = None
    ) -> Tensor:
        """A variable with an entry for each of `names`: HalfNormal(sd), unless given a prior."""
        if not self.name_any(names):
            return pm.HalfNormal(variable, sd, dims=dims)
        usual = confined(HalfNormal(sd), 0, MAX_SCALE)
        return joint_prior(variable, [self.get(name, usual) for name in names], dims)

    def given(self, variable: str, names: Sequence[str]) -> Tensor:
        """A vector of those probabilities among `names` that were given a prior."""
        names = [name for name in names if name in self]
        return self.probability(variable, names, labelled(variable, names))

    def rows(self, variable: str, rows: Tensor, targets: Sequence[Target]) -> Tensor:
        """`rows` (row, share) of default shares, with those that were given a prior replaced.

        A row has a Dirichlet, or else one share has a prior and the others split what it leaves.
        """
        whole = self.among([row.name for row in targets])
        if whole.any():
            names = [row.name for row in targets if row.name in self]
            weights = np.array([self[name].weights for name in names])
            positions = numbered(weights.shape[1])
            dims = labelled(f"{variable}_row", names), labelled(f"{variable}_place", positions)
            mark = Mark(start=weights / weights.sum(axis=1, keepdims=True), support="simplex")
            rows = replaced(rows, whole, marked(pm.Dirichlet(variable, weights, dims=dims), mark))
        single = np.array([self.among(row.entries) for row in targets])
        if (partly := single.any(axis=1)).any():
            entries = [name for row in targets for name in row.entries]
            share = self.given(f"{variable}_entry", entries)[:, None]
            rest = rows[np.flatnonzero(partly)] * ~single[partly]
            rest = rest / rest.sum(axis=1, keepdims=True)
            rows = replaced(rows, partly, share * single[partly] + (1 - share) * rest)
        return rows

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

    def slopes(
        self,
        variable: str,
        slopes: Tensor,
        rotation: Array,
        names: Sequence[str],
        log: bool = False,
    ) -> Tensor:
        """Default `slopes` on a basis, moved so that those given a prior follow it.

        Parameters
        ----------
        rotation : (term, basis)
            From the basis to the coefficients that are reported, the intercept first.
        names : (term - 1,)
            What the priors of the other terms are called.
        log
            Whether they are priors on ratios, whose logarithms the coefficients are.
        """
        chosen = self.among(names)
        rotation = rotation[1:, 1:]
        if not chosen.any():
            return slopes
        names = [name for name in names if name in self]
        priors: list[Prior] = [Logarithm(self[name]) if log else self[name] for name in names]
        unit = np.linalg.norm(rotation[chosen], axis=1)
        given = unit * joint_prior(variable, priors, labelled(variable, names), unit)
        change = given - pt.as_tensor(rotation[chosen]) @ slopes
        return slopes + pt.as_tensor(np.linalg.inv(rotation)[:, chosen]) @ change

    def coefficients(
        self, variable: str, coefficients: Tensor, rotation: Array, names: Sequence[str]
    ) -> Tensor:
        """As `slopes`, for all the `coefficients` on a basis, the first being the mean logit."""
        centre = coefficients[0]
        slopes = self.slopes(variable, coefficients[1:], rotation, names[1:])
        if names[0] in self:
            intercept = joint_prior(f"{variable}_intercept", [self[names[0]]], None)
            centre = intercept - (rotation[0, 1:] * slopes).sum()
        return pt.concatenate([centre[None], slopes])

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
        return {"priors": betas} | ({"stated_priors": stated} if stated else {})
