"""The results of several tests, with the true state summed out."""

from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import MISSING, Array, input_order
from ...inference.integration import log_sum_exp, normal_cdf, probit, subject_grid
from ...inference.likelihood import Likelihood

IMPOSSIBLE = -1e4


class MixtureOfTests(Likelihood):
    """Where the true state is known for some, it is one more column of the results."""

    by_unit = ("log_odds",)

    def __init__(self, study: LatentClass, resolution: float) -> None:
        self.study, self.resolution, self.counts = study, resolution, study.counts
        self.outcomes = np.c_[study.results, study.truth] if study.anchored else study.results
        if study.anchored:
            self.dims = ("subject", "test_or_truth")

    @cached_property
    def units(self) -> Array:
        return input_order(self.study.rows, self.counts)

    def tally(self, outcomes: Array, unit: Array) -> dict[str, Array]:
        study, results = self.study, outcomes[:, : len(self.study.tests)]
        data = {"positive": results == 1, "negative": results == 0}
        if study.anchored:
            data["ruled_out"] = IMPOSSIBLE * (outcomes[:, -1:] == np.array([1, 0]))
        if study.random_effect:
            data["node"] = subject_grid(1.5 * self.resolution, len(study.tests))
        return data

    def joint(self, data: dict[str, Any], **parameters: Any) -> Any:
        log_odds, sigma = parameters["log_odds"], parameters.get("sigma")
        positive, negative = data["positive"], data["negative"]
        if sigma is None:
            healthy = _independent(negative, positive, parameters["specificity"])
            diseased = _independent(positive, negative, parameters["sensitivity"])
        else:
            healthy = _shared(negative, positive, parameters["specificity"], sigma[0], data["node"])
            diseased = _shared(
                positive, negative, parameters["sensitivity"], sigma[1], data["node"]
            )
        log_healthy = -pt.softplus(log_odds)
        joint = pt.stack([log_healthy + healthy, log_healthy + log_odds + diseased], axis=1)
        return joint + data["ruled_out"] if "ruled_out" in data else joint

    def draw(self, rng: np.random.Generator, **parameters: Any) -> Array:
        diseased = (rng.logistic(size=len(self.units)) < parameters["log_odds"]).astype(int)
        right = ndtri(np.stack([parameters["specificity"], parameters["sensitivity"]]))[diseased]
        if "sigma" in parameters:
            sigma = parameters["sigma"][diseased, None]
            right = right * np.sqrt(1 + sigma**2) + sigma * rng.normal(size=sigma.shape)
        results = (rng.normal(size=right.shape) < right) == diseased[:, None]
        drawn = np.c_[results, diseased][:, : self.outcomes.shape[1]]
        return np.where(self.outcomes[self.units] == MISSING, MISSING, drawn)


def _independent(right: Any, wrong: Any, accuracy: Any) -> Any:
    """log P(results | class), from (pattern, test) indicators of right and wrong results."""
    return right @ pt.log(accuracy) + wrong @ pt.log1p(-accuracy)


def _shared(right: Any, wrong: Any, accuracy: Any, sigma: Any, node: Any) -> Any:
    """The same with a subject effect integrated out; `accuracy` is averaged over that effect."""
    index = (probit(accuracy) * pt.sqrt(1 + sigma**2))[:, None] + sigma * node
    given_effect = _independent(right, wrong, normal_cdf(index).clip(1e-200, 1 - 1e-16))
    return log_sum_exp(given_effect - node**2 / 2, axis=1) - pt.log(pt.exp(-(node**2) / 2).sum())
