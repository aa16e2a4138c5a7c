"""The variables that follow the priors of one fit."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.quantities import MAX_SCALE
from ...studies.study import Array
from ..tensors import Tensor
from .distributions import Beta, HalfNormal, Logarithm, Prior, confined
from .reading import Target
from .stated import Stated
from .variables import Mark, joint_prior, labelled, marked, numbered, replaced


class Chosen(Stated):
    """The priors, as variables of the current PyMC model."""

    def shapes(self, names: Sequence[str]) -> Array:
        """The Beta parameters of `names`, with shape (2, name)."""
        return np.array([[p.alpha, p.beta] for p in self.of(names)], dtype=float).T

    def are_betas(self, names: Sequence[str]) -> bool:
        """Whether each of these probabilities has a Beta prior."""
        return all(isinstance(prior, Beta) for prior in self.of(names))

    def probability(self, variable: str, names: Sequence[str], dims: str | None = None) -> Tensor:
        """A variable with an entry for each of `names`, whose prior is `usual` unless given."""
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
