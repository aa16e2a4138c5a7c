"""The estimator for every latent-class model beyond that of Kang et al.

The missing datum is each subject's class or, where there are clusters, each cluster's effect. The
rest is summed or integrated out.
"""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ....studies.designs.latent_class.data import ACCURACY
from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import Notice, listing
from ....studies.study import MISSING, Array, Parameters
from ...engine.estimator import Outcome, Solution
from ...engine.newton import Box, Expansion
from ...engine.region import Region, inside, maximise
from ...engine.smooth import ON_THE_WALL, Expectation, Point, ascend
from .herds import cluster_table
from .independent import SATURATED, IndependentTests
from .kernels import Rows
from .likelihood import Likelihood
from .mixing import Mixed

INNER_STARTS = 8
# An outcome this unlikely is never drawn, though its score may be vast.
UNDRAWN = 1e-6


class Extended(IndependentTests):
    """Dependence, covariates on accuracy, repeated tests, validation rows and clusters."""

    e_steps = ("binomial", "exact", "augmented")

    def __init__(self, study: LatentClass, **options: Any) -> None:
        super().__init__(study, **options)
        self.model = Likelihood(study, Box(*self.box[:3]))
        self.box, self.counts = self.model.box, study.counts
        self.scales = np.isin(
            np.arange(self.model.size),
            [n for name in ("sigma", "cluster_sd") for n in self.model.places.get(name, ())],
        )
        if study.random_effect:
            self.default_starts = INNER_STARTS + min(4 * self.tests, 40)
        self._latest: tuple[bytes, Any] = (b"", None)

    def evaluate(self, theta: Array) -> tuple[Mixed, Array]:
        """A step's line search ends where the next E-step begins, so the last result is kept."""
        latest = self._latest
        if latest[0] != theta.tobytes():
            latest = self._latest = theta.tobytes(), self.model.evaluate(theta)
        return latest[1]  # type: ignore[no-any-return]

    def classify(self, theta: Array, rows: Rows | None = None) -> tuple[float, Array]:
        mixed = self.evaluate(theta)[0]
        return mixed.log_likelihood, mixed.split

    def expand(self, theta: Array) -> Expansion:
        return Expansion(*self.evaluate(theta)[0][:3])

    def _missing_data(self, theta: Array) -> tuple[Array, Array, Array]:
        """Each unit's count, its outcomes' posterior chances, and their complete-data scores."""
        mixed, scores = self.evaluate(theta)
        if self.study.clusters:
            return np.ones(len(mixed.posterior)), mixed.posterior, mixed.node_scores
        return self.counts, mixed.split, scores

    def e_step(self, split: Array, draws: int, rng: np.random.Generator) -> Array:
        """The share of `draws` imputations of each cluster's effect, or of each subject's class."""
        if self.study.clusters:
            return np.asarray(
                rng.multinomial(draws, split / split.sum(axis=1, keepdims=True)) / draws
            )
        with np.errstate(invalid="ignore"):  # A pattern that is only predicted has no draws.
            return np.nan_to_num(super().e_step(split.clip(0, 1), draws, rng))

    def m_step(self, theta: Array, split: Array) -> Array:
        """One Newton step on the complete-data likelihood (Lange 1995)."""
        error, missing = self._imputation(theta, split)
        here = self.expand(theta)
        complete = Expansion(here.log_likelihood, here.score + error, here.information + missing)
        return ascend(theta, complete, lambda other: self.classify(other)[0], self.box, slack=1.0)

    def _imputation(self, theta: Array, drawn: Array) -> tuple[Array, Array]:
        """How far the `drawn` shares move the score, and the missing information."""
        counts, chances, scores = self._missing_data(theta)
        scores = np.where(chances[..., None] > UNDRAWN, scores, 0)
        scores = np.where(chances[..., None] > UNDRAWN, scores - chances[:, None] @ scores, 0)
        inner = np.minimum(theta - self.box.lower, self.box.upper - theta) > ON_THE_WALL
        flat, weights = scores.reshape(-1, len(theta)) * inner, counts[:, None] * chances
        return (counts[:, None] * (drawn - chances)).ravel() @ flat, flat.T * weights.ravel() @ flat

    def expect(self, point: Point, draws: int, rng: np.random.Generator) -> Expectation:
        theta, here = point.theta, self.expand(point.theta)
        drawn, error, variance = self._missing_data(theta)[1], 0.0, None
        if draws:
            drawn = self.e_step(drawn, draws, rng)
            error, missing = self._imputation(theta, drawn)  # type: ignore[assignment]
            variance = missing / draws
        return Expectation(
            log_likelihood=here.log_likelihood,
            score=here.score + error,
            guide=here.score,
            information=here.information,
            score_variance=variance,
            value=lambda other: self.classify(other)[0],
            m_step=lambda: self.m_step(theta, drawn),
        )

    def unpack(self, theta: Array) -> Parameters:
        return self.model.unpack(theta)

    def pack(self, parameters: Parameters) -> Array:
        return self.model.pack(parameters)

    def reported(self, theta: Array) -> Parameters:
        parameters, exact = super().reported(theta), self.unpack(theta)
        for regression in self.study.regressions:  # Its logit must stay finite.
            name = ACCURACY[1 - regression.state]
            parameters[name][..., regression.test] = exact[name][..., regression.test]
        return parameters

    def random_start(self, number: int, rng: np.random.Generator) -> Parameters:
        places = self.model.places
        extras = {name: np.zeros(len(place)) for name, place in places.items()}
        extras |= {
            name: rng.uniform(0.3, 1.2, len(places[name]))
            for name in ("sigma", "cluster_sd")
            if name in places
        }
        if number and "covariance" in places:
            extras["covariance"] = rng.uniform(0, 0.03, len(places["covariance"]))
        return super().random_start(number, rng) | extras

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        points = super().starts(count, rng)
        if self.study.random_effect and count > INNER_STARTS:
            # This model often peaks where one test is perfect, which inner starts seldom reach.
            # So make each perfect in turn: at the best inner maximum, then at random starts.
            best = max(
                (self._climb(p.theta) for p in points[:INNER_STARTS]), key=lambda found: found[1]
            )[0]
            for turn, point in enumerate(points[INNER_STARTS:]):
                theta = (best if turn < 2 * self.tests else point.theta).copy()
                if turn % (2 * self.tests) not in self.model.logits:
                    theta[turn % (2 * self.tests)] = 1 - 1e-6
                points[INNER_STARTS + turn] = Point(inside(theta, self.box))
        return points

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        # With an effect, the search has tried each test as perfect, and its maxima are starts too.
        return super().restarts(solution, min(count, 2 if self.study.random_effect else 4))

    def adapt(self, theta: Array) -> Array:
        held = self.box._replace(lower=self.box.lower.copy(), upper=self.box.upper.copy())
        held.lower[self.coefficients] = held.upper[self.coefficients] = theta[self.coefficients]
        theta = maximise(lambda at, _: self.expand(at), None, theta, held, 1.0)[0]
        return self.pack(self.moderated(self.unpack(theta)))

    def moderated(self, parameters: Parameters) -> Parameters:
        scales = {
            name: parameters[name].clip(0.2, 3)
            for name in ("sigma", "cluster_sd")
            if name in parameters
        }
        slopes = {name: parameters[name].clip(-2, 2) for name in ("slopes",) if name in parameters}
        return super().moderated(parameters) | scales | slopes

    def loosen(self, theta: Array) -> Array | None:
        loose, study = super().loosen(theta), self.study
        for first, regression, slopes in zip(
            self.model.logits, study.regressions, study.slope_places, strict=True
        ):
            own = np.r_[first, self.model.places["slopes"][slopes]]
            if np.abs(logits := regression.basis @ theta[own]).max() > SATURATED:
                loose = theta.copy() if loose is None else loose
                loose[own] = (study.counts * logits.clip(-4, 4)) @ regression.basis / study.subjects
        if (theta[self.scales] < 0.02).any():  # The likelihood is even in a scale.
            loose = np.where(self.scales & (theta < 0.02), 0.2, theta if loose is None else loose)
        return loose

    def _climb(self, theta: Array) -> tuple[Array, float, bool]:
        return maximise(lambda at, _: self.expand(at), None, theta, self.box, 1e-6)

    def maximum_near(self, parameters: Parameters) -> Parameters:
        return self.unpack(self._climb(self.pack(self.moderated(parameters)))[0])

    def resampled(self, start: Array, rng: np.random.Generator) -> tuple[Array, bool]:
        """Resample the clusters, or else the subjects, and each validation panel on its own."""
        study, counts = self.study, np.zeros(len(self.counts))
        for own in (
            study.outside & (study.truth == 0),
            study.outside & (study.truth == 1),
            ~study.outside,
        ):
            if total := int(study.counts @ own):
                counts += rng.multinomial(total, study.counts * own / total)
        pattern, columns = np.flatnonzero(counts), {}
        if study.cluster is not None:
            chosen = [MISSING, *rng.integers(len(study.clusters), size=len(study.clusters))]
            rows = [np.flatnonzero(study.cluster == cluster) for cluster in chosen]
            pattern, counts = np.concatenate(rows), np.where(study.outside, counts, study.counts)
            columns = {"cluster": np.repeat(np.arange(len(chosen)) - 1, list(map(len, rows)))}
        theta, _, converged = Extended(
            study.regrouped(pattern, counts[pattern], **columns)[0]
        )._climb(start)
        return theta, converged

    def solution(self, point: Point, expected: Expectation) -> Solution:
        if not isinstance(self.box, Region):
            return super().solution(point, expected)
        room, normals = self.box.walls(point.theta)
        held = normals[room < 1e-7]
        found = super().solution(
            point,
            expected._replace(
                information=expected.information + 1e6 * self.study.subjects * held.T @ held
            ),
        )
        on_pairs = (self.kinds == "covariance") | np.char.startswith(
            list(self.study.quantities), "correlation["
        )
        bound = np.tile(held[:, self.model.places["covariance"]].any(axis=0), 2)
        if not bound.any():
            return found
        se = found.se.copy()
        se[np.flatnonzero(on_pairs)[bound]] = np.nan
        message = (
            f"{listing(compress(self.study.pair_names('covariance'), bound))}: on the bound that "
            "the accuracies allow, so there is no standard error. Read the interval."
        )
        return replace(
            found,
            se=se,
            irregular=~found.fixed,
            warnings=(*found.warnings, Notice("boundary", message)),
        )

    def cut_off(self, index: int, level: float) -> float:
        """What is learnt from the clusters rests on only so many of them."""
        name = list(self.study.quantities)[index]
        if (self.study.clusters and not name.startswith(("s", "lr_", "co"))) or (
            self.study.clusters and name.startswith("coefficient") and "|" not in name
        ):
            return float(stdtrit(len(self.study.clusters) - 1, 0.5 + level / 2))
        return super().cut_off(index, level)

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        tables = super().tables(outcome)
        if self.study.clusters:
            tables["clusters"] = cluster_table(
                self.model, outcome.solution.state.theta, outcome.level
            )
        return tables
