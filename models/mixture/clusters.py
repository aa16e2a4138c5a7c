"""Prevalence that varies between clusters (Branscum, Gardner and Johnson 2004).

    logit-normal:  logit(prevalence) ~ Normal(the formula's log odds, cluster_sd)
    beta:          prevalence ~ Beta(m cluster_precision, (1 - m) cluster_precision)

Here m is the formula's prevalence. If some clusters may be free of disease, only the share
`infected_clusters` has either distribution. A cluster's prevalence is integrated out on a grid.
"""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit, log_expit, log_softmax, logit

from ...studies.mixture.structure import BETA, PRECISIONS, Structure
from ...studies.quantities import MAX_SCALE
from ...studies.study import Array, Parameters
from ..grids import subject_grid
from ..inference.integration import log_sum_exp, sum_over_nodes
from ..inference.specification import Values
from ..priors.distributions import confined
from ..priors.variables import joint_prior
from ..tensors import Tensor
from .classes import MOST_LOG_ODDS, pooled_log_odds
from .cluster_loop import LOOP
from .clusters_text import CLUSTER_SD, PRECISION, ClustersText
from .part import Outcomes, Part, Request, Tensors
from .units import describe_units, total_by_group

# What a free cluster adds to the log odds.
FREE = -2 * MOST_LOG_ODDS
# A beta prior is as narrow as the results of this many subjects for each unit of resolution⁴.
PRECISION_PER_UNIT = 6.0


class Grid:
    """The nodes over which a cluster of up to `largest` samples is integrated.

    Attributes
    ----------
    nodes : (node,)
        The standard normal effect of an infected cluster or, under a beta, its log odds. Where
        clusters may be free, the methods put one more node first.
    """

    def __init__(self, structure: Structure, largest: int, resolution: float) -> None:
        assert structure.clusters is not None
        self.free = structure.clusters.free
        self.beta = structure.clusters.distribution == BETA
        if self.beta:
            individuals = largest * structure.classes.sizes.max()
            self._lay_out_beta(largest, individuals, PRECISION_PER_UNIT * resolution**4)
        else:
            # A subject says at most a quarter about a logit, where a probit rating says 0.7.
            scale = (0.9 if structure.classes.pooled else 0.6) * resolution
            self.nodes = subject_grid(scale, largest)

    def _lay_out_beta(self, largest: int, individuals: float, precision: float) -> None:
        """The density is summed far into its tails, where no cluster could tell two nodes apart."""
        step = min(0.1, 1.6 / np.sqrt(largest + precision))
        even = np.linspace(-3, 3, 2 * int(3 / step) + 3)
        bent = even + even**5 / 45
        self._points = 2 * np.sinh(bent)
        self._log_spacing = np.log(np.cosh(bent) * (1 + even**4 / 9))
        reach = np.log(individuals) + (8 if precision < 1000 else 12)
        inner = self._points[np.abs(self._points) < reach]
        self.nodes = np.r_[-2 * reach, inner, 2 * reach]
        merged = np.searchsorted(inner, self._points) + (self._points > -reach)
        self._merging = 1.0 * (merged[:, None] == np.arange(len(self.nodes)))

    def log_odds(self, central: Tensor, parameters: Tensors) -> tuple[Tensor, Tensor]:
        """An individual's log odds, as a term for each row plus a term for each node.

        Parameters
        ----------
        central : (row,)
            The log odds of the formula.
        """
        if self.beta:
            by_row, by_node = pt.zeros_like(central), pt.as_tensor(self.nodes)
        else:
            by_row = central.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)
            by_node = parameters["cluster_sd"] * self.nodes
        return by_row, pt.concatenate([np.array([FREE]), by_node]) if self.free else by_node

    def log_weights(self, central: Tensor, parameters: Tensors) -> Tensor:
        """The log of each node's prior probability, as (row, node)."""
        if self.beta:
            mean = pt.sigmoid(central)[:, None]
            kernel = mean * log_expit(self._points) + (1 - mean) * log_expit(-self._points)
            density = parameters["cluster_precision"] * kernel + self._log_spacing
            weights = pt.exp(density - log_sum_exp(density, axis=1)[:, None])
            log_weights = pt.log(weights @ self._merging + 1e-250)
        else:
            log_weights = pt.zeros_like(central)[:, None] + log_softmax(-(self.nodes**2) / 2)
        if not self.free:
            return log_weights
        infected = parameters["infected_clusters"]
        free = pt.zeros_like(central)[:, None] + pt.log1p(-infected)
        return pt.concatenate([free, pt.log(infected) + log_weights], axis=1)


class Clusters(ClustersText, Part):
    """The innermost level.

    Subjects with the same covariates and outcomes are of one sort. `units.py` lays out the data,
    in which a cluster is a `group`.
    """

    uses_quadrature = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.supports = {"cluster_sd": (0.0, MAX_SCALE)}

    def variables(self, earlier: Tensors) -> Tensors:
        priors = self.priors
        parameters = {}
        if self.record.free:
            share = priors.probability("infected_clusters", ["infected_clusters"])
            parameters["infected_clusters"] = share
        if self.beta:
            prior = priors.get("cluster_precision", confined(PRECISION, *PRECISIONS))
            parameters["cluster_precision"] = joint_prior("cluster_precision", [prior], None)
        else:
            parameters["cluster_sd"] = priors.scale("cluster_sd", ["cluster_sd"], CLUSTER_SD)
        return parameters

    @cached_property
    def grid(self) -> Grid:
        """Every node of it is taken at every node of a site's effects, so sites make it coarser."""
        largest = int(np.bincount(self.record.unit + 1, self.structure.counts)[1:].max())
        resolution = self.request.resolution
        resolution = min(resolution, 3.0) if self.structure.sites else resolution
        return Grid(self.structure, largest, resolution)

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        classes = self.structure.classes
        return {"inside": ~classes.outside[context], "size": classes.sizes[context]}

    def log_odds(self, data: Tensors, parameters: Tensors) -> Tensor:
        """Those that a sample is diseased, as (sort, node); or 0 where its state is given."""
        by_sort, by_node = self.grid.log_odds(parameters["log_odds"][data["context"]], parameters)
        log_odds = by_sort[:, None] + by_node
        if self.structure.classes.pooled:
            log_odds = pooled_log_odds(log_odds, data["size"][:, None])
        return log_odds * data["inside"][:, None]

    def log_joint(
        self, data: Tensors, parameters: Tensors, healthy: Tensor, diseased: Tensor
    ) -> Tensor:
        """log P(cluster's outcomes, its prevalence), as (cluster, site's node, cluster's node).

        At a node whose prevalence is p and whose prior weight is w, that is

            log w + sum over the cluster's subjects of log[(1 - p) f0 + p f1]

        Parameters
        ----------
        healthy, diseased : (sort, site's node)
            log P(outcomes | class): log f0 and log f1.
        """
        log_odds = self.log_odds(data, parameters)[:, None]
        log_healthy = -pt.softplus(log_odds) * data["inside"][:, None, None]
        posterior_log_odds = log_odds + (diseased - healthy)[:, :, None]
        either = log_healthy + healthy[:, :, None] + pt.softplus(posterior_log_odds)
        totals = total_by_group(data, either.reshape((either.shape[0], -1)))
        if healthy.type.shape[1] == 1 and not self.structure.classes.pooled:
            # The tape runs a compiled loop for these totals. PyTensor runs the lines above.
            by_class = pt.concatenate([healthy, diseased], axis=1)
            terms = self.grid.log_odds(parameters["log_odds"][data["context"]], parameters)
            tallied = (data[name] for name in ("inside", "sort", "count", "group", "row"))
            totals = LOOP.stands_for(totals, by_class, *terms, *tallied)
        log_weights = self.grid.log_weights(parameters["log_odds"][data["like"]], parameters)
        totals = totals.reshape((totals.shape[0], -1, len(self.grid.nodes) + self.record.free))
        return totals + log_weights[data["kind_of_group"]][:, None]

    def describe(
        self, data: Tensors, parameters: Tensors, healthy: Tensor, diseased: Tensor
    ) -> None:
        """Add the posterior of each cluster's effect, and of each entry's second class."""
        by_node = self.log_joint(data, parameters, healthy, diseased)[:, 0]
        effect = pt.exp(by_node - sum_over_nodes(by_node)[:, None])
        describe_units(data, effect, diseased - healthy + self.log_odds(data, parameters))

    def log_order(self, parameters: Tensors) -> Tensor:
        """Its term of the prior on the labels. It has none of its own."""
        return 0.0

    def reordered(self, values: Values, order: Array) -> Values:
        """Any of the draws that change when the classes are put in another `order`."""
        return {}

    def draw(self, rng: np.random.Generator, parameters: Parameters, context: Array) -> Array:
        """What each subject's cluster, drawn afresh, adds to the formula's log odds."""
        unit = self.record.unit[context]
        _, first, cluster = np.unique(unit, return_index=True, return_inverse=True)
        if self.beta:
            central = parameters["log_odds"][context[first]]
            mean = expit(central).clip(1e-12, 1 - 1e-12)
            precision = parameters["cluster_precision"]
            prevalence = rng.beta(mean * precision, (1 - mean) * precision)
            shift = logit(prevalence.clip(1e-60, 1 - 1e-15)) - central
        else:
            shift = rng.normal(0, parameters["cluster_sd"], len(first))
        infected = rng.random(len(first)) < parameters.get("infected_clusters", 1)
        return np.where(infected, shift, FREE)[cluster]

    def start(self, number: int, rng: np.random.Generator) -> Values:
        noise = float(number > 0)
        values = {self.spread: np.array(rng.lognormal(2 if self.beta else -0.4, noise / 2))}
        if self.record.free:
            values["infected_clusters"] = np.array(expit(rng.normal(0.3, noise)))
        return values

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        names = [*self.uniform_names(), self.spread]
        return {name: np.asarray(values[name])[..., None] for name in names}


def average_risk(structure: Structure, central: Tensor, size: Array, parameters: Tensors) -> Tensor:
    """The chance (row,) that a sample of some `size` is diseased, averaged over any clusters."""
    log_odds = central.clip(-MOST_LOG_ODDS, MOST_LOG_ODDS)[:, None]
    weights = 1.0
    if structure.clusters:
        grid = Grid(structure, largest=4, resolution=2.0)
        by_row, by_node = grid.log_odds(central, parameters)
        log_odds = by_row[:, None] + by_node
        weights = pt.exp(grid.log_weights(central, parameters))
    if structure.classes.pooled:
        log_odds = pooled_log_odds(log_odds, size[:, None])
    return (weights * pt.sigmoid(log_odds)).sum(axis=1)


part = Clusters
