"""Classes of clusters, each with its own shares of the subjects' classes (Vermunt 2003).

    P(cluster's outcomes) = sum over k of  cluster_share[k]  prod over its subjects of
                            sum over classes d of  P(d | k, covariates) f(outcomes | d)

    cluster_share ~ uniform Dirichlet,  and so is P(d | k) at the covariates' mean, for each k

The first cluster class has the variable `share` of `shares`, and the rest have `other_share`.
Covariates act alike in all of them.
"""

from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.mixture.cluster_classes import rising
from ...studies.study import Array, Parameters
from ..inference.integration import log_sum_exp
from ..inference.specification import Specification, Values
from ..priors.variables import adjustable
from ..tensors import Tensor
from .cluster_classes_text import STEEPNESS, ClusterClassesText
from .part import Outcomes, Part, Request, Tensors, dimension
from .units import total_by_group


class ClusterClasses(ClusterClassesText, Part):
    """With one cluster class it has no variable, and only makes the clusters the units."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.several = len(self.labels) > 1
        self.supports = {"cluster_share": "simplex", "other_share": "simplex"}

    def variables(self, earlier: Tensors) -> Tensors:
        if not self.several:
            return {}
        dims = {
            "cluster_share": (dimension("cluster_class", self.labels),),
            "other_share": (
                dimension("other_cluster_class", self.labels[1:]),
                dimension("class", self.study.class_names),
            ),
        }
        shapes = {
            "cluster_share": len(self.labels),
            "other_share": (len(self.labels) - 1, self.study.classes),
        }
        found = {}
        for name in dims:
            # Pooled variables cannot be relabelled, so those that are must then be copies.
            dirichlet = partial(pm.Dirichlet, a=np.ones(shapes[name]), dims=dims[name])
            found[name] = adjustable(name, self.priors.pooled, dirichlet)
            if self.priors.pooled:
                pm.Deterministic(name, found[name], dims=dims[name])
        return found

    def _offsets(self, parameters: Tensors, xp: ModuleType) -> Tensor:
        """What each cluster class adds to the logits of the first, as (cluster class, class)."""
        if not self.several:
            return np.zeros((1, self.study.classes))
        others = xp.log(parameters["other_share"]) - parameters["central_logit"]
        return xp.concatenate([np.zeros((1, self.study.classes)), others])

    def log_order(self, parameters: Tensors) -> Tensor:
        if not self.several:
            return 0.0
        logits = parameters["central_logit"] + self._offsets(parameters, pt)
        shares = pt.exp(logits - log_sum_exp(logits, axis=1)[:, None])
        mean_class = shares @ np.arange(self.study.classes, dtype=float)
        return -pt.softplus(-STEEPNESS * (mean_class[1:] - mean_class[:-1])).sum()

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        return {"covariates": self.study.group[context]}

    def log_joint(self, data: Tensors, parameters: Tensors, *by_class: Tensor) -> Tensor:
        """log P(cluster's outcomes, its class), as (cluster, 1, cluster class).

        Parameters
        ----------
        by_class : (sort, 1) for each class
            log P(outcomes | class).
        """
        logits = parameters["log_share"][:, None] + self._offsets(parameters, pt)
        log_shares = logits - log_sum_exp(logits, axis=2)[:, :, None]
        joint = log_shares[data["covariates"]] + pt.concatenate(by_class, axis=1)[:, None]
        by_cluster = total_by_group(data, log_sum_exp(joint, axis=2))
        if self.several:
            by_cluster += pt.log(parameters["cluster_share"])
        return by_cluster[:, None]

    def describe(self, data: Tensors, parameters: Tensors, *by_class: Tensor) -> None:
        """Nothing is needed, since the tables follow from the draws once they are relabelled."""

    def draw(self, rng: np.random.Generator, parameters: Parameters, context: Array) -> Array:
        """What each subject's cluster, drawn afresh, adds to the logits (subject, class)."""
        shares = parameters.get("cluster_share", np.ones(1))
        kind = rng.choice(len(shares), len(self.record.names), p=shares / shares.sum())
        return np.asarray(self._offsets(parameters, np)[kind[self.record.unit[context]]])

    def start(self, number: int, rng: np.random.Generator) -> Values:
        if not self.several:
            return {}
        count, classes = len(self.labels), self.study.classes
        others = rng.dirichlet(np.full(classes, 2.0), count - 1)
        return {"cluster_share": np.full(count, 1 / count), "other_share": others}

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        central = earlier["logit"][..., None, :, 0]
        if not self.several:
            return {"cluster_share": np.ones_like(central[..., 0]), "cluster_logit": 0 * central}
        offsets = np.concatenate([0 * central, np.log(values["other_share"]) - central], axis=-2)
        return {"cluster_share": values["cluster_share"], "cluster_logit": offsets}

    def reordered(self, values: Values, order: Array) -> Values:
        """The cluster classes then take their own order, which rests on that of the classes."""
        if not self.several:
            return {}
        others = np.take_along_axis(values["other_share"], order[:, None], axis=-1)
        shares = np.concatenate([values["share"][:, None], others], axis=1)
        kinds = rising(shares)
        shares = np.take_along_axis(shares, kinds[..., None], axis=1)
        weights = np.take_along_axis(values["cluster_share"], kinds, axis=1)
        return {"share": shares[:, 0], "other_share": shares[:, 1:], "cluster_share": weights}

    def tune(self, model: Specification[Any]) -> None:
        model.target_accept = max(model.target_accept, 0.9)


part = ClusterClasses
