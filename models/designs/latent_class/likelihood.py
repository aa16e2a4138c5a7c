"""The results of several tests, with the true state summed out."""

from functools import cached_property
from itertools import product
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, log_expit, logit, ndtri

from ....studies.designs.latent_class.study import LatentClass
from ....studies.mixture.covarying import redraw_linked
from ....studies.mixture.dependence import Sets, linked
from ....studies.study import MISSING, Array, collapse, input_order
from ...inference.integration import normal_cdf, probit, subject_grid, sum_over_nodes
from ...inference.likelihood import Likelihood
from ...tensors import Tensor
from ..screening.specification import ACCURACY
from .infection import NO_DISEASE, pooled_log_odds

IMPOSSIBLE = -1e4


class MixtureOfTests(Likelihood):
    """Where the true state is known for some, it is one more column of the results.

    A row's `context` is the study's pattern whose covariates it has.
    """

    def __init__(self, study: LatentClass, resolution: float) -> None:
        self.study = study
        self.resolution = resolution
        self.counts = study.counts
        self.patterns = np.c_[study.results, study.truth] if study.anchored else study.results
        self.outcomes = self.patterns
        if study.anchored or study.repeated:
            self.dims = ("subject", "result")

    @cached_property
    def units(self) -> Array:
        return input_order(self.study.rows, self.counts)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        study = self.study
        negative, positive = study.tallies(outcomes[:, : len(study.test_of)])
        data = {"positive": positive, "negative": negative, "context": unit}
        if study.anchored:
            data["ruled_out"] = IMPOSSIBLE * (outcomes[:, -1:] == np.array([1, 0]))
        if study.validation is not None:
            data["inside"] = ~study.validation[unit]
        if study.random_effect:
            data["node"] = subject_grid(1.5 * self.resolution, len(study.test_of))
        if study.random_effect and not study.regressions:
            # The integral is costly, and rows that differ only in their prevalence share it.
            first, kind, _ = collapse(np.c_[negative, positive], np.ones(len(negative)))
            data |= {"positive": positive[first], "negative": negative[first], "kind": kind}
        return data

    def _accuracy(
        self, parameters: dict[str, Tensor], state: int, context: Tensor, xp: ModuleType
    ) -> Tensor:
        """The chance of a right result in a class: (row or 1, test)."""
        study = self.study
        central = parameters[ACCURACY[1 - state]]
        accuracy = central[None]
        for regression, position in zip(study.regressions, study.slope_positions, strict=True):
            if regression.state == state:
                shift = (regression.basis[:, 1:] @ parameters["slopes"][position])[context]
                odds = (
                    central[regression.test]
                    / (1 - central[regression.test])
                    * xp.exp(shift.clip(-30, 30))
                )
                rate = (odds / (1 + odds)).clip(1e-14, 1 - 1e-14)
                accuracy = xp.where(
                    np.arange(len(study.tests)) == regression.test, rate[:, None], accuracy
                )
        return accuracy

    def given_class(self, data: dict[str, Tensor], parameters: dict[str, Tensor]) -> Tensor:
        """log P(row's results | class), with shape (row, class)."""
        study = self.study
        by_class = []
        for state, (right, wrong) in enumerate(
            ((data["negative"], data["positive"]), (data["positive"], data["negative"]))
        ):
            accuracy = self._accuracy(parameters, state, data["context"], pt)
            if study.random_effect:
                sigma = study.loading[state] @ parameters["sigma"]
                varying = [
                    regression.test for regression in study.regressions if regression.state == state
                ]
                steady = [k for k in range(len(study.tests)) if k not in varying]
                # A test with no covariates has the same costly curve in every row.
                given_effect = sum(
                    _given_effect(right[:, k], wrong[:, k], rows[:, k], sigma[k], data["node"])
                    for k, rows in ((steady, accuracy[0][None]), (varying, accuracy))
                    if k
                )
                by_class.append(_integrated(given_effect, data["node"]))
                continue
            by_class.append(_independent(right, wrong, accuracy[..., None])[:, 0])
            if state in study.covarying:
                covariance = parameters["covariance"][study.covarying.index(state)]
                by_class[-1] += _covarying(right, wrong, accuracy, study.pairs, covariance)
        chance = pt.stack(by_class, axis=1)
        if "kind" in data:
            chance = chance[data["kind"]]
        return chance + data.get("ruled_out", 0)

    def joint(self, data: dict[str, Tensor], **parameters: Tensor) -> Tensor:
        log_odds = parameters["log_odds"][data["context"], None]
        if self.study.pooled:
            size = pt.as_tensor(self.study.sizes)[data["context"], None]
            log_odds = pooled_log_odds(log_odds.clip(NO_DISEASE, -NO_DISEASE), size)
        shares = log_odds * np.array([0.0, 1.0]) - pt.softplus(log_odds)
        if "inside" in data:  # A validation panel's states are given, not drawn.
            shares *= data["inside"][:, None]
        return shares + self.given_class(data, parameters)

    def describe(
        self, data: dict[str, Tensor], parameters: dict[str, Tensor], shares: Tensor
    ) -> None:
        pm.Deterministic("class_probability", shares[:, 1])

    def draw(self, rng: np.random.Generator, **parameters: Array) -> Array:
        return self._draw_subjects(rng, parameters, self.units, 0.0)

    def _draw_subjects(
        self,
        rng: np.random.Generator,
        parameters: dict[str, Tensor],
        context: Array,
        shift: Array | float,
        by_site: Array | None = None,
    ) -> Array:
        """`shift` moves the log odds, and `by_site` (subject, varying accuracy) those logits."""
        study = self.study
        log_odds = parameters["log_odds"][context] + shift
        if study.pooled:
            log_odds = logit(-np.expm1(study.sizes[context] * log_expit(-log_odds)))
        diseased = rng.logistic(size=len(context)) < log_odds
        state = np.where(study.outside[context], study.truth[context], diseased)
        by_class = [self._accuracy(parameters, d, context, np) for d in (0, 1)]
        accuracy = np.where(state[:, None], by_class[1], by_class[0])
        if by_site is not None:
            moved = np.where(state[:, None], by_site[:, ::2], by_site[:, 1::2])
            accuracy[:, study.varying] = expit(logit(accuracy[:, study.varying]) + moved)
        index = ndtri(accuracy)
        if study.random_effect:
            sigma = (study.loading @ parameters["sigma"])[state]
            index = index * np.sqrt(1 + sigma**2) + sigma * rng.normal(size=(len(state), 1))
        right = rng.normal(size=(len(state), len(study.test_of))) < index[:, study.test_of]
        column = study.test_of.searchsorted(range(len(study.tests)))
        run = study.results[context][:, column] != MISSING
        for (n, d), tables in product(enumerate(study.covarying), study.joint_tables):
            position = np.ix_(state == d, column)
            accuracy = parameters[ACCURACY[1 - d]]
            of_pair = right[position]
            covariance = parameters["covariance"][n]
            redraw_linked(of_pair, run[state == d], tables, study.pairs, accuracy, covariance, rng)
            right[position] = of_pair
        drawn = study.as_recorded(np.c_[right == state[:, None], state], context, rng)
        return drawn[:, : self.patterns.shape[1]]


def _independent(right: Tensor, wrong: Tensor, accuracy: Tensor) -> Tensor:
    """log P(results) (row, node), from counts (row, test) and accuracy (row or 1, test, node)."""
    if accuracy.type.shape[0] == 1:
        return right @ pt.log(accuracy[0]) + wrong @ pt.log1p(-accuracy[0])
    return (right[..., None] * pt.log(accuracy) + wrong[..., None] * pt.log1p(-accuracy)).sum(
        axis=1
    )


def _covarying(
    right: Tensor, wrong: Tensor, accuracy: Tensor, pairs: Sets, covariance: Tensor
) -> Tensor:
    """The log of the factor by which covariances change the chance of independent results."""
    pull = right / accuracy - wrong / (1 - accuracy)
    first, second = np.array(pairs).T
    of_group = np.array(
        [np.isin(range(len(pairs)), group) for group in linked(pairs)], dtype=float
    ).T
    factor = 1 + (covariance * pull[:, first] * pull[:, second]) @ of_group
    return pt.log(pt.maximum(factor, 1e-14)).sum(axis=1)


def _given_effect(
    right: Tensor, wrong: Tensor, accuracy: Tensor, sigma: Tensor, node: Tensor
) -> Tensor:
    """log P(results) (row, node) at each subject effect; `accuracy` is averaged over it."""
    index = (probit(accuracy) * pt.sqrt(1 + sigma**2))[..., None] + sigma[:, None] * node
    return _independent(right, wrong, normal_cdf(index).clip(1e-200, 1 - 1e-16))


def _integrated(given_effect: Tensor, node: Tensor) -> Tensor:
    """Over the standard normal effect, on the log scale."""
    return sum_over_nodes(given_effect - node**2 / 2) - pt.log(pt.exp(-(node**2) / 2).sum())
