"""A linear predictor in a script, in the user's own covariates and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..studies.reading.covariates import Covariates
from ..studies.study import Array
from .priors.distributions import Prior
from .priors.given_text import write_prior
from .priors.pooling_text import (
    GROUP_SPREAD,
    MEAN_SD,
    SLOPE_SD,
    pooled_factors,
    write_members,
    write_spread,
)
from .scripts.expressions import at, number, total
from .scripts.script import Script


class Effects(NamedTuple):
    """A `formula` over an `index`, or else one number, and what each entry adds on the basis.

    Attributes
    ----------
    coefficients : (entry, basis)
    code
        For a factor, the level of each row. Slopes have none.
    """

    formula: str
    over: str
    coefficients: Array
    code: str = ""


def word_for(covariates: Covariates) -> str:
    """What the groups of a formula are called: by its column, if it has only one."""
    columns = list(covariates.record.values) if covariates.record else []
    return str(columns[0]) if len(columns) == 1 else "group"


@dataclass
class Predictor:
    """centre + each factor's effect + slopes times centred covariates

    Attributes
    ----------
    stem
        What its variables' names begin with.
    basis : (row, basis)
        At each value of the index `rows`.
    by
        The index of the classes, if each has a predictor of its own.
    terms
        The positions among the formula's terms of those that have the `slopes`.
    """

    script: Script
    stem: str
    covariates: Covariates
    basis: Array
    rows: str
    by: tuple[str, ...] = ()
    centre: str = "0"
    factors: list[Effects] = field(default_factory=list)
    slopes: Effects | None = None
    terms: list[int] = field(default_factory=list)

    def _term_axis(self, terms: Sequence[int] | Array) -> str:
        self.terms = list(terms)
        labels = [self.covariates.terms[term] for term in terms]
        return self.script.axis("t", f"{self.stem}term", labels) if len(terms) > 1 else ""

    def _slope_name(self) -> str:
        only = f"_{self.covariates.terms[self.terms[0]]}" * (len(self.terms) == 1)
        return f"{self.stem}slope{only}"

    def _weighted(self, name: str, weights: Array, effects: Effects, *over: str) -> str:
        """The sum of some effects, with `weights` (*over, entry)."""
        if not (effects.over or over):
            return f"{number(weights.item())} * {effects.formula}"
        if not effects.over:
            return f"{self.script.constant(name, weights[..., 0], *over)} * {effects.formula}"
        constant = self.script.constant(name, weights, *over, effects.over)
        return f"sum({constant} * {effects.formula}, {effects.over})"

    def add_slopes(self, sd: float) -> None:
        """Slopes that are Normal(0, sd) on covariates that are orthonormal, also to any factors."""
        script, rotation = self.script, self.covariates.rotation
        levels = np.vstack([np.eye(len(rotation))[:1], *(f.coefficients for f in self.factors)])
        directions = null_space(levels, rcond=1e-8).T if self.factors else np.eye(len(rotation))[1:]
        if not len(directions):
            return
        in_factors = np.abs(rotation[1:] @ levels.T).max(axis=1) / np.linalg.norm(
            rotation[1:], axis=1
        )
        index = self._term_axis(1 + np.sort(np.argsort(in_factors)[: len(directions)]))
        scaling = rotation[self.terms] @ directions.T
        if index:
            other = script.axis("u", f"{self.stem}direction", len(scaling))
            standard = script.sample(
                f"{self.stem}standard_slope", f"Normal(0, {number(sd)})", *self.by, other
            )
            source = Effects(standard, other, directions)
            slope = script.let(
                self._slope_name(), self._weighted(f"{self.stem}rotation", scaling, source, index)
            )
        else:
            prior = f"Normal(0, {number(sd * abs(scaling.item()))})"
            slope = script.sample(self._slope_name(), prior, *self.by)
        self.slopes = Effects(slope, index, np.linalg.solve(scaling.T, directions))

    def add_pooled(
        self,
        inside: Array,
        information: Array,
        start: float | None,
        scale: float = 1.0,
        mean: str = "0",
        centre: float = 0,
    ) -> None:
        """The prior of `pooled_coefficients`, with each of its SDs times a `scale`.

        Parameters
        ----------
        inside, information : (row,)
            A mask of the rows that were sampled, and a guess at what each says of its logit.
        start
            A guess at the mean logit, or None if another prior is to set that mean.
        mean
            The mean logit in that case.
        centre
            The prior mean of the mean logit, where `start` is given.
        """
        script, covariates = self.script, self.covariates
        if start is not None:
            prior = f"Normal({centre:g}, {number(scale * MEAN_SD)})"
            mean = script.sample("mean_logit", prior, *self.by, start=round(start, 1))
        terms = np.linalg.inv(covariates.rotation).T
        for levels in pooled_factors(covariates, self.basis[inside]):
            level = (self.basis @ levels.T).argmax(axis=1)
            index = code = self.rows
            if not covariates.saturated:
                named = np.linalg.norm(levels[1:, None] - terms, axis=-1).argmin(axis=1)
                labels = ["the reference level", *(covariates.terms[term] for term in named)]
                index = script.axis("g", "level", labels)
                code = script.codes(index, level, self.rows)
            word = script.axes[index].word
            sd = write_spread(script, f"{self.stem}{word}_sd", GROUP_SPREAD)
            sd = f"{number(scale)} * {sd}"
            by_level = np.bincount(level, information * inside, len(levels))
            over = (*self.by, index)
            logits = write_members(script, f"{self.stem}{word}_logit", mean, sd, over, by_level)
            self.factors.append(Effects(logits, index, levels, code))
            mean, start = "0", None  # The first factor carries it.
        self.add_slopes(scale * SLOPE_SD)

    def mean(self) -> str:
        """The predictor at the covariates' mean."""
        means = (self._weighted("level_share", f.coefficients[:, 0], f) for f in self.factors)
        return total([self.centre, *means])

    def centre_on(self, value: str) -> None:
        """Shift the predictor so that it has this value at the covariates' mean."""
        self.as_coefficients()
        self.centre = value

    def as_coefficients(self, prefix: str = "default_") -> None:
        """The same prior, with a slope for every term in place of the factors."""
        if not self.factors:
            return
        script, rotation = self.script, self.covariates.rotation
        sources = [*self.factors, *filter(None, [self.slopes])]
        self.centre = script.let(f"{self.stem}centre", self.mean())
        index = self._term_axis(range(1, len(rotation)))
        over = [index] * bool(index)
        parts = []
        for source in sources:
            contrasts = rotation[1:] @ source.coefficients.T
            parts.append(
                self._weighted("contrast", contrasts if index else contrasts[0], source, *over)
            )
        slope = script.let(prefix + self._slope_name(), total(parts))
        self.factors = []
        self.slopes = Effects(
            slope, index, np.linalg.inv(rotation).T[1:] * (np.arange(len(rotation)) > 0)
        )

    def give(self, priors: Mapping[tuple[int, ...], Prior], ratios: bool = False) -> None:
        """Let some coefficients, or the `ratios` whose logarithms they are, follow their priors.

        The `priors` are by any class, and then by term. Term 0 is the intercept.
        """
        if not priors:
            return
        self.as_coefficients()
        script, slopes = self.script, self.slopes
        assert slopes
        script.explain("The coefficients that have a prior of their own.")
        given = {}
        for (*state, term), prior in priors.items():
            words = [
                self.stem + ("ratio" if ratios else "given"),
                self.covariates.terms[term],
                *state,
            ]
            value = write_prior(script, "_".join(map(str, words)), prior, start=float(ratios))
            given[(*state, term)] = f"log({value})" if ratios else value
        along = [*self.by, *filter(None, [slopes.over])]
        entries = {(*key[:-1], key[-1] - 1)[: len(along)]: f for key, f in given.items() if key[-1]}
        formula = script.entries(f"final_{self._slope_name()}", along, entries, slopes.formula)
        self.slopes = slopes._replace(formula=formula)
        means = np.linalg.inv(self.covariates.rotation)[0, 1:]
        at_mean = self._weighted(f"{self.stem}covariate_mean", means, self.slopes)
        centres = {
            key[:-1]: f"{intercept} + {at(at_mean, dict(zip(self.by, key, strict=False)))}"
            for key, intercept in given.items()
            if not key[-1]
        }
        self.centre = script.entries(f"{self.stem}centre", self.by, centres, self.centre)

    def offset(self) -> str:
        """All but the centre. It adds the covariates to the data, and so is called only once."""
        script = self.script
        terms = [at(factor.formula, {factor.over: factor.code}) for factor in self.factors]
        if slopes := self.slopes:
            values = self.basis @ slopes.coefficients.T
            headers = [f"{self.covariates.terms[term]}_centred" for term in self.terms]
            if slopes.over:
                x = script.columns(
                    f"{self.stem}covariates", headers, values, self.rows, slopes.over
                )
                terms.append(f"sum({x} * {slopes.formula}, {slopes.over})")
            else:
                terms.append(
                    f"{slopes.formula} * {script.column(headers[0], values[:, 0], self.rows)}"
                )
        return total(terms)

    def offset_at(self, name: str, basis: Array, *indices: str) -> str:
        """All but the centre, at another `basis`, with an axis for each of the `indices`.

        With two indices, the first is the data's rows, and the covariates join the data.
        """
        self.as_coefficients()
        assert self.slopes
        values = np.moveaxis(basis @ self.slopes.coefficients.T, -1, 0)
        terms = []
        for (term, slope), value in zip(self.each_slope().items(), values, strict=True):
            label = f"{name}_{self.covariates.terms[term]}_centred"
            if len(indices) == 1:
                terms.append(f"{slope} * {self.script.constant(label, value, *indices)}")
            else:
                headers = [f"{label}_{n + 1}" for n in range(value.shape[1])]
                terms.append(f"{slope} * {self.script.columns(label, headers, value, *indices)}")
        return self.script.joined(f"{name}_offset", terms, total)

    def each_slope(self) -> dict[int, str]:
        """By its term's position in the formula."""
        slopes = self.slopes
        return {t: at(slopes.formula, {slopes.over: n}) for n, t in enumerate(self.terms) if slopes}
