"""The estimator of Hawkins et al.: the unresolved specimens' states are the missing data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....studies.designs.resolver import CELLS, POSITIVE_IN, Resolver
from ....studies.errors import Notice, listing
from ....studies.results.fit import estimates_table
from ....studies.study import Array, Parameters
from ...engine.estimator import Outcome, Solution
from ...engine.newton import EDGE, Box
from ...engine.smooth import Point, delta_se
from ...intervals.wald import normal_quantile, wilson_limits
from ..two_class import TwoClassEstimator, snap


class ResolverEstimator(TwoClassEstimator[Resolver]):
    """The likelihood is seven binomials. theta: P(index +); P(reference + | index +, index -);
    and the disease rate (the paper's r) in each cell.
    """

    default_starts = 1
    refit_method = "the closed form for resamples, and exact Newton steps for profiles"

    def __init__(self, study: Resolver, **options: Any) -> None:
        super().__init__(study, **options)
        both, index_only, reference_only, neither = study.specimens
        self.yes = np.r_[both + index_only, both, reference_only, study.positive]
        self.no = np.r_[
            reference_only + neither, index_only, neither, study.resolved - study.positive
        ]
        # A cell with nothing resolved has a flat likelihood, and imputing it would only drift.
        imputed = (study.specimens > study.resolved) & (study.resolved > 0)
        self.imputed = 3 + np.flatnonzero(imputed)
        self.counts = (study.specimens - study.resolved)[imputed]
        self.box = Box(np.full(7, EDGE), np.full(7, 1 - EDGE), np.ones(7))

    def unpack(self, theta: Array) -> Parameters:
        index, if_positive, if_negative = np.moveaxis(theta[..., :3], -1, 0)
        share = [
            index * if_positive,
            index * (1 - if_positive),
            (1 - index) * if_negative,
            (1 - index) * (1 - if_negative),
        ]
        return {"share": np.stack(share, axis=-1), "p_disease": theta[..., 3:]}

    def reported(self, theta: Array) -> Parameters:
        return self.unpack(snap(theta))

    def starts(self, count: int, rng: np.random.Generator) -> list[Point]:
        return [Point(np.full(7, 0.5)), *(Point(t) for t in rng.uniform(0.1, 0.9, (count - 1, 7)))]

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
        missing = np.zeros(7)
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
            cells = [study.cell_name(cell) for cell in np.array(CELLS)[uniform]]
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
        positive = rng.binomial(study.resolved.astype(int), rates["p_disease"], (count, 4))
        return study.estimands({"share": share, "p_disease": positive / study.resolved.clip(1)})

    def comparators(self, solution: Solution, level: float) -> pd.DataFrame:
        study, rates = self.study, self.study.observed_rates()["p_disease"]
        reference = POSITIVE_IN[1]
        discordant = POSITIVE_IN[0] != reference
        assumed = {"reference alone (percent agreement)": reference}
        if not study.unresolved_cells[discordant].any():
            assumed["discrepant resolution"] = np.where(discordant, rates, reference)
        frames = []
        for method, p_disease in assumed.items():
            diseased = study.specimens @ p_disease
            values = study.estimands(
                {"share": study.specimens / study.subjects, "p_disease": p_disease}
            )
            share = values[[0, 1, 3]]
            size = np.array([study.subjects, diseased, study.subjects - diseased])
            lower, upper = wilson_limits(share, size, normal_quantile(level))
            columns = {
                "method": method,
                "name": np.array(study.headline)[[0, 1, 3]],
                "estimate": share,
                "se": np.sqrt(share * (1 - share) / size.clip(1e-12)),
            }
            frames.append(pd.DataFrame(columns).assign(lower=lower, upper=upper))
        return pd.concat(frames, ignore_index=True)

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
    steps = 1e-20j * np.eye(4)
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
