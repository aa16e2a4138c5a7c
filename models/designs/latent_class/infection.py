"""How prevalence is spread over the clusters, and what it means for a pool.

After Branscum, Gardner and Johnson (2004): a share of the clusters is infected, and their
prevalences are beta or logit-normal. The others, at the first node, have none.
"""

import numpy as np
import pytensor.tensor as pt
from scipy.special import log_expit

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...inference.integration import log_sum_exp, subject_grid
from ...tensors import Tensor

# The log odds of a free cluster.
NO_DISEASE = -150.0
# A beta prior is as narrow as the results of this many subjects for each unit of resolution⁴.
PRECISION_PER_UNIT = 6.0


class Infection:
    """The nodes over which a cluster of up to `largest` samples is integrated.

    Attributes
    ----------
    nodes : (node,)
        The standard normal effect of an infected cluster or, under a beta, its log odds.
    """

    def __init__(self, study: LatentClass, largest: int, resolution: float) -> None:
        self.study = study
        self.nodes = np.zeros(1)
        if study.beta_clusters:
            self._lay_out_beta(largest, PRECISION_PER_UNIT * resolution**4)
        elif study.clusters:
            # A subject says at most a quarter about a logit, where a probit rating says 0.7.
            self.nodes = subject_grid((0.9 if study.pooled else 0.6) * resolution, largest)

    def _lay_out_beta(self, largest: int, precision: float) -> None:
        """The density is summed far into its tails, where no cluster could tell two nodes apart."""
        step = min(0.1, 1.6 / np.sqrt(largest + precision))
        even = np.linspace(-3, 3, 2 * int(3 / step) + 3)
        bent = even + even**5 / 45
        self._points = 2 * np.sinh(bent)
        self._log_spacing = np.log(np.cosh(bent) * (1 + even**4 / 9))
        reach = np.log(largest * self.study.sizes.max()) + (8 if precision < 1000 else 12)
        inner = self._points[np.abs(self._points) < reach]
        self.nodes = np.r_[-2 * reach, inner, 2 * reach]
        merged = np.searchsorted(inner, self._points) + (self._points > -reach)
        self._merging = 1.0 * (merged[:, None] == np.arange(len(self.nodes)))

    def log_odds(self, central: Tensor, parameters: dict[str, Tensor]) -> Tensor:
        """Those of an individual (row, node), from the `central` ones (row,) of the formula."""
        if self.study.beta_clusters:
            log_odds = pt.zeros_like(central)[:, None] + self.nodes
        else:
            log_odds = central[:, None] + parameters.get("cluster_sd", 0) * self.nodes
        if self.study.free_clusters:
            log_odds = pt.concatenate([pt.zeros_like(central)[:, None] + NO_DISEASE, log_odds], 1)
        return log_odds.clip(NO_DISEASE, -NO_DISEASE)

    def log_weights(self, central: Tensor, parameters: dict[str, Tensor]) -> Tensor:
        """Of the nodes, as (row, node)."""
        if self.study.beta_clusters:
            mean = pt.sigmoid(central)[:, None]
            kernel = mean * log_expit(self._points) + (1 - mean) * log_expit(-self._points)
            density = parameters["cluster_precision"] * kernel + self._log_spacing
            weights = pt.exp(density - log_sum_exp(density, axis=1)[:, None])
            log_weights = pt.log(weights @ self._merging + 1e-250)
        else:
            density = -(self.nodes**2) / 2
            log_weights = pt.zeros_like(central)[:, None] + density - np.logaddexp.reduce(density)
        if not self.study.free_clusters:
            return log_weights
        infected = parameters["infected_clusters"]
        free = pt.zeros_like(central)[:, None] + pt.log1p(-infected)
        return pt.concatenate([free, pt.log(infected) + log_weights], axis=1)

    def drawn(
        self, rng: np.random.Generator, central: Array, cluster: Array, **given: Array
    ) -> Array:
        """Each subject's log odds, in clusters that are drawn afresh."""
        _, first, cluster = np.unique(cluster, return_index=True, return_inverse=True)
        if self.study.beta_clusters:
            mean = np.exp(log_expit(central[first])).clip(1e-12, 1 - 1e-12)
            precision = given["cluster_precision"]
            prevalence = rng.beta(mean * precision, (1 - mean) * precision).clip(1e-60, 1 - 1e-15)
            log_odds = np.log(prevalence / (1 - prevalence))[cluster]
        else:
            log_odds = central + rng.normal(0, given.get("cluster_sd", 0), len(first))[cluster]
        infected = rng.random(len(first)) < given.get("infected_clusters", 1)
        return np.where(infected[cluster], log_odds, NO_DISEASE)


def pooled_log_odds(log_odds: Tensor, size: Tensor) -> Tensor:
    """Those that a pool of `size` individuals holds a diseased one."""
    minus_log_healthy = size * pt.softplus(log_odds)
    return minus_log_healthy + pt.log(-pt.expm1(-minus_log_healthy))
