"""The estimator of Hawkins et al.: the unresolved specimens' states are the missing data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.resolver.study import Resolver
from ....studies.errors import Notice, listing
from ....studies.results.fit import estimates_table
from ....studies.study import Array, Parameters
from ...engine.estimator import Outcome, Solution
from ...engine.newton import EDGE, Box
from ...engine.smooth import Point, delta_se
from ...intervals.wald import normal_quantile, wilson_limits
from ..two_class import TwoClassEstimator, snap


class ResolverEstimator(TwoClassEstimator[Resolver]):
    """The likelihood is a product of binomials. theta: for each stratum but the last, its share of
    what the earlier ones leave; in each stratum P(index +), and P(reference + | index +, index -)
    if there is a reference; and the disease rate (the paper's r) in each cell.
    """

    default_starts = 1
    refit_method = "the closed form for resamples, and exact Newton steps for profiles"

    def __init__(self, study: Resolver, **options: Any) -> None:
        super().__init__(study, **options)
        table = study.specimens.reshape(-1, 2, len(study.signs) // 2)  # (stratum, index, reference)
        sizes, by_index = table.sum(axis=(1, 2)), table.sum(axis=2)
        splits = np.concatenate([by_index[:, None], *[table] * (len(study.tests) - 1)], axis=1)
        later = sizes[::-1].cumsum()[::-1][1:]
        self.yes = np.r_[sizes[:-1], splits[..., 0].ravel(), study.positive]
        self.no = np.r_[later, splits[..., 1].ravel(), study.resolved - study.positive]
        self.strata, self.first_rate = len(sizes), table.size - 1
        # A cell with nothing resolved has a flat likelihood, and imputing it would only drift.
        imputed = (study.specimens > study.resolved) & (study.resolved > 0)
        self.imputed = self.first_rate + np.flatnonzero(imputed)
        self.counts = (study.specimens - study.resolved)[imputed]
        ones = np.ones(len(self.yes))
        self.box = Box(EDGE * ones, (1 - EDGE) * ones, ones)

    def unpack(self, theta: Array) -> Parameters:
        batch, sticks = theta.shape[:-1], theta[..., : self.strata - 1]
        one = np.ones((*batch, 1))
        stratum = np.concatenate([sticks, one], -1) * np.concatenate([one, 1 - sticks], -1).cumprod(
            -1
        )
        positive = theta[..., self.strata - 1 : self.first_rate].reshape(*batch, self.strata, -1)
        splits = np.stack([positive, 1 - positive], axis=-1)
        share = (stratum[..., None] * splits[..., 0, :])[..., None]
        if len(self.study.tests) == 2:
            share = share * splits[..., 1:, :]
        return {"share": share.reshape(*batch, -1), "p_disease": theta[..., self.first_rate :]}

    def reported(self, theta: Array) -> Parameters:
        return self.unpack(snap(theta))

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        others = rng.uniform(0.1, 0.9, (count - 1, len(self.yes)))
        return [Point(np.full(len(self.yes), 0.5)), *map(Point, others)]

    def robust_limits(self, solution: Solution, index: int, level: float) -> tuple[float, float]:
        """A stratum's own quantities owe nothing to the other strata."""
        tests = len(self.study.tests)
        number, own = divmod(index - 1 - 4 * tests, 1 + 2 * tests)
        if number < 0:
            return super().robust_limits(solution, index, level)
        alone = ResolverEstimator(self.study.stratum(number), e_step="exact")
        rates = np.where(alone.yes + alone.no > 0, alone.yes / (alone.yes + alone.no).clip(1), 0.5)
        maximum = alone.conclude(Point(rates.clip(EDGE, 1 - EDGE)), np.random.default_rng(0))
        return alone.robust_limits(maximum, own, level)

    def restarts(self, solution: Solution, count: int) -> list[Array]:
        return super().restarts(solution, 1)  # The likelihood is concave.

    def classify(self, theta: Array) -> tuple[float, Array]:
        rate = theta[self.imputed]
        return float(self.yes @ np.log(theta) + self.no @ np.log1p(-theta)), np.c_[1 - rate, rate]

    def _completed(self, split: Array) -> tuple[Array, Array]:
        yes, no = self.yes.copy(), self.no.copy()
        yes[self.imputed] += self.counts * split[:, 1]
        no[self.imputed] += self.counts * split[:, 0]
        return yes, no

    def score(self, theta: Array, split: Array) -> Array:
        yes, no = self._completed(split)
        return np.asarray(yes / theta - no / (1 - theta))

    def m_step(self, theta: Array, split: Array) -> Array:
        yes, no = self._completed(split)
        return np.asarray(np.divide(yes, yes + no, theta.copy(), where=yes + no > 0))

    def louis(self, theta: Array, split: Array) -> tuple[Array, Array, Array]:
        missing = np.zeros(len(theta))
        missing[self.imputed] = self.counts / split.prod(axis=1)
        observed = self.yes / theta**2 + self.no / (1 - theta) ** 2
        return self.yes / theta - self.no / (1 - theta), np.diag(observed), np.diag(missing)

    def conclude(self, state: Point, rng: np.random.Generator) -> Solution:
        solution = super().conclude(state, rng)
        study = self.study
        loose = np.isin(list(study.quantities), study.bounds_table().index)
        notices = [n for n in solution.warnings if n.code != "unidentified" or not loose.any()]
        uniform = (study.resolved > 0) & (study.positive % study.resolved.clip(1) == 0)
        if uniform.any():
            cells = [study.cell_name(cell) for cell in np.array(study.cells)[uniform]]
            message = (
                f"The resolver gave one result throughout {listing(cells)}. Standard errors take "
                "that rate as certain and so are too small; the intervals do not."
            )
            notices.append(Notice("boundary", message))
        return replace(
            solution,
            estimate=np.where(loose, np.nan, solution.estimate),
            se=np.where(loose, np.nan, solution.se),
            irregular=solution.irregular | loose,
            warnings=tuple(notices),
        )

    def resample(self, solution: Solution, count: int, rng: np.random.Generator) -> Array:
        """Resample the specimens, and the resolver's results within each cell."""
        study, rates = self.study, self.study.observed_rates()
        share = rng.multinomial(study.subjects, rates["share"], count) / study.subjects
        positive = rng.binomial(study.resolved.astype(int), rates["p_disease"], share.shape)
        return study.estimands({"share": share, "p_disease": positive / study.resolved.clip(1)})

    def comparators(self, solution: Solution, level: float) -> pd.DataFrame | None:
        study, rates = self.study, self.study.observed_rates()["p_disease"]
        assumed = {}  # By method: the specimens that it counts, and their disease rates.
        if len(study.tests) == 1 and study.resolved.any():
            assumed["naive (verified subjects only)"] = study.resolved, rates
        if len(study.tests) == 2:
            index, reference = study.positive_in
            assumed["reference alone (percent agreement)"] = study.specimens, reference
            if not study.unresolved_cells[index != reference].any():
                mended = np.where(index != reference, rates, reference)
                assumed["discrepant resolution"] = study.specimens, mended
        frames, shown = [], [0, 1, 1 + len(study.tests)]
        for method, (counted, p_disease) in assumed.items():
            total, diseased = counted.sum(), counted @ p_disease
            share = study.estimands({"share": counted / total, "p_disease": p_disease})[shown]
            size = np.array([total, diseased, total - diseased])
            lower, upper = wilson_limits(share, size, normal_quantile(level))
            columns = {
                "method": method,
                "name": np.array(study.headline)[shown],
                "estimate": share,
                "se": np.sqrt(share * (1 - share) / size.clip(1e-12)),
            }
            frames.append(pd.DataFrame(columns).assign(lower=lower, upper=upper))
        return pd.concat(frames, ignore_index=True) if frames else None

    def tables(self, outcome: Outcome) -> dict[str, pd.DataFrame]:
        study = self.study
        if study.unresolved_cells.any():
            return {"bounds": study.bounds_table()}
        rates = study.observed_rates()
        se = np.sqrt(sampling_variance(study, rates, study.resolved))
        table = estimates_table(study, estimate=study.estimands(rates), se=se)
        return {"closed_form": table[["estimate", "se"]]}


def variance_parts(study: Resolver, rates: Parameters) -> tuple[Array, Array]:
    """The delta method's two parts: each quantity's variance from the first table, and its
    variance from each cell (quantity, cell) were one specimen resolved there.
    """
    share, rate = rates["share"], rates["p_disease"]
    # The estimands are rational functions, so a complex step gives exact derivatives.
    steps = 1e-20j * np.eye(len(share))
    by_share = (
        study.estimands({"share": share + steps, "p_disease": rate + 0 * steps}).imag.T * 1e20
    )
    by_rate = study.estimands({"share": share + 0 * steps, "p_disease": rate + steps}).imag.T * 1e20
    multinomial = (np.diag(share) - np.outer(share, share)) / study.subjects
    return delta_se(by_share, multinomial) ** 2, by_rate**2 * rate * (1 - rate)


def sampling_variance(study: Resolver, rates: Parameters, resolved: Array) -> Array:
    """Each quantity's variance (equations 7 to 16 of the paper, corrected)."""
    first_table, by_cell = variance_parts(study, rates)
    return np.asarray(first_table + by_cell @ (1 / resolved.clip(1e-12)))
