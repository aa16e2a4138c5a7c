"""The model that the two rater designs share, with each subject's class and effect summed out."""

from functools import cached_property
from math import comb
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import ndtri, softmax

from ....studies.designs.crossed.study import MIXTURE_LOWER, MIXTURE_UPPER, Crossed, relabel
from ....studies.study import MAX_SCALE, Array, Parameters
from ...inference.integration import log_sum_exp, normal_cdf, subject_grid
from ...inference.specification import Posterior, Specification, Support, Values
from ...priors import Priors
from .marginal import Marginal

Design = TypeVar("Design", bound=Crossed)
SIGMA_SD, TAU_SD, COEFFICIENT_SD = 1.5, 1.0, 1.0
STEEPNESS = 30.0
# Just above the rounding error of a difference of two probabilities.
LEAST_CHANCE = 1e-14
# Up to this many cells per rating, a table of counts beats looking up each rating.
DENSE = 25


class CrossedModel(Specification[Design]):
    """P(rating <= k | class d) = Phi(cutpoints[d, k] + sigma[d] b + tau[d] c + x coefficients[d]).

    The cutpoints (the papers' gamma and beta) come from `profile`, a class's rating probabilities
    under normal effects. A prior on that scale stays weak whatever sigma and tau are.
    """

    supports: ClassVar[dict[str, Support]] = {
        **dict.fromkeys(("prevalence", "profile"), "simplex"),
        **dict.fromkeys(("sigma", "tau"), (0.0, MAX_SCALE)),
        **dict.fromkeys(("subject_mixture", "rater_mixture"), (MIXTURE_LOWER, MIXTURE_UPPER)),
    }
    random_effects = "rater_effect"
    low_rank = True
    target_accept = 0.9

    def __init__(self, study: Design, priors: Priors | None) -> None:
        super().__init__(study, priors)
        # More classes and mixtures bring more local maxima, and longer trajectories.
        self.costly = study.classes > 3
        self.mode_starts = 50 if self.costly else study.classes**2 + 3 * len(study.mixtures)

    def define(self, data: dict[str, Any]) -> None:
        study = self.study
        profile = pm.Dirichlet("profile", data["profile_prior"], dims=("class", "category"))
        sigma = pm.HalfNormal("sigma", SIGMA_SD, dims="class")
        tau = pm.HalfNormal("tau", TAU_SD, dims="class")
        rater_effect = self._rater_effect()
        node, node_weight = data["node"], self._node_weight(data["node"])
        spread = pt.sqrt(1 + sigma**2 + tau**2)[:, None]
        cutpoints = (
            pm.math.probit(pt.cumsum(profile[:, :-1], axis=1).clip(1e-14, 1 - 1e-14)) * spread
        )

        # An edge is one rater's cutpoint, and a cell lies between two. Both are (., class, node).
        edge = cutpoints.T[data["edge_cutpoint"]] + tau * rater_effect[data["edge_rater"]][:, None]
        if "edge_covariates" in data:
            coefficients = pm.Normal("coefficients", 0, COEFFICIENT_SD, dims=("basis", "class"))
            edge += data["edge_covariates"] @ coefficients
        below = normal_cdf(edge[..., None] + sigma[:, None] * node).reshape((edge.shape[0], -1))
        below = pt.concatenate([below, pt.zeros_like(below[:1]), pt.ones_like(below[:1])])
        log_cell = pt.log(below[data["cell_upper"]] - below[data["cell_lower"]] + LEAST_CHANCE)

        by_node = self._sum_ratings(log_cell, data).reshape((-1, study.classes, node.shape[0]))
        by_class = log_sum_exp(by_node + node_weight, axis=2) + data["log_experts"]
        if study.classes > 1:
            by_class += pt.log(pm.Dirichlet("prevalence", data["prevalence_prior"], dims="class"))
        if study.classes > 1 and not study.anchored:
            mean_rating = (profile * data["score"]).sum(axis=1)
            pm.Potential(
                "order", -pt.softplus(STEEPNESS * (mean_rating[:-1] - mean_rating[1:])).sum()
            )
        pointwise = pm.Deterministic("pointwise", log_sum_exp(by_class, axis=1))
        pm.Deterministic("class_probability", pt.exp(by_class - pointwise[:, None]))
        pm.Potential("likelihood", (data["count"] * pointwise).sum())

    def _rater_effect(self) -> Any:
        if self.study.rater_effect == "normal":
            return pm.Normal("rater_effect", 0, 1, dims="rater")
        weights, means, sd = _mixture("rater_mixture")
        return pm.NormalMixture("rater_effect", w=weights, mu=means, sigma=sd, dims="rater")

    def _node_weight(self, node: Any) -> Any:
        density = pt.exp(-(node**2) / 2)
        if self.study.subject_effect == "mixture":
            weights, means, sd = _mixture("subject_mixture")
            density = (weights * pt.exp(-(((node[:, None] - means) / sd) ** 2) / 2)).sum(axis=1)
        return pt.log(density / density.sum() + 1e-100)

    def _sum_ratings(self, log_cell: Any, data: dict[str, Any]) -> Any:
        """Add up the rows of each pattern's cells."""
        if self._dense:
            return data["ratings"] @ log_cell
        total = pt.zeros((data["count"].shape[0], log_cell.shape[1]))
        return total[data["rating_pattern"]].inc(log_cell[data["rating_cell"]])

    @property
    def _dense(self) -> bool:
        return len(self.study.cell_rater) * len(self.study.counts) <= DENSE * len(self.study.cells)

    def prior_names(self) -> list[str]:
        return []

    def default_priors(self) -> dict[str, str]:
        study = self.study
        priors = {
            "prevalence and each class's rating probabilities": "uniform Dirichlet",
            "sigma": f"HalfNormal({SIGMA_SD:g})",
            "tau": f"HalfNormal({TAU_SD:g})",
        } | dict.fromkeys(
            study.mixtures, "uniform weight (0.05 to 0.95) and separation (0 to 0.95)"
        )
        if study.cell_covariates.size:
            priors["coefficients"] = f"Normal(0, {COEFFICIENT_SD:g}) on orthonormalised covariates"
        if study.classes > 1 and not study.anchored:
            priors["labels"] = "classes in order of mean rating"
        return priors

    def coords(self) -> dict[str, list[str]]:
        study = self.study
        return {
            "class": [str(d) for d in range(study.classes)],
            "category": list(study.categories),
            "rater": list(study.raters),
            "shape": ["weight", "separation"],
        } | ({"basis": list(study.covariates.terms[1:])} if study.cell_covariates.size else {})

    def structure(self) -> tuple[object, ...]:
        return self.study.mixtures, self.study.anchored, self._dense

    @cached_property
    def _observed(self) -> Values:
        study = self.study
        data = _edges(study)
        if self._dense:
            data["ratings"] = np.zeros((len(study.counts), len(study.cell_rater)))
            np.add.at(data["ratings"], (study.rating_pattern, study.cells), 1)
        else:
            data |= {"rating_pattern": study.rating_pattern, "rating_cell": study.cells}
        calls, row = np.unique(study.expert_calls, axis=0, return_inverse=True)
        chance = np.array(
            [_calls_given_class(study.expert_table, *pair) for pair in calls.tolist()]
        )
        return data | {"count": study.counts, "log_experts": np.log(chance + 1e-200)[row.ravel()]}

    def data(self) -> Values:
        study = self.study
        most = int(np.diff(study.offsets).max())
        return self._observed | {
            "node": subject_grid(self.resolution, most, study.subject_effect == "mixture"),
            "score": study.category_scores,
            "profile_prior": np.ones((study.classes, len(study.categories))),
            "prevalence_prior": np.ones(study.classes),
        }

    def start(self, number: int, rng: np.random.Generator) -> Values:
        """Each class's ratings centre on its own stretch of the scale."""
        study, noise = self.study, float(number > 0)
        scores = study.category_scores
        centres = np.linspace(scores.min(), scores.max(), study.classes)
        if number % 2 and not study.anchored:
            centres = np.sort(rng.uniform(scores.min() - 0.3, scores.max() + 0.3, study.classes))
        log_profile = -2 * np.abs(scores - centres[:, None]) * (study.classes > 1)
        values = {
            "profile": softmax(rng.normal(log_profile.clip(-5), noise / 3), axis=1),
            "sigma": rng.lognormal(-0.4, noise / 2, study.classes),
            "tau": rng.lognormal(-0.9, noise / 2, study.classes),
            "rater_effect": np.zeros(len(study.raters)),
        }
        if study.classes > 1:
            values["prevalence"] = softmax(rng.normal(0, noise / 2, study.classes))
        if study.cell_covariates.size:
            values["coefficients"] = np.zeros((study.cell_covariates.shape[1], study.classes))
        for name in study.mixtures:
            values[name] = rng.uniform((0.15, 0.6), (0.85, 0.9)) if number else np.array([0.5, 0.6])
        return values

    def parameters(self, values: Values) -> Parameters:
        sigma, tau = values["sigma"], values["tau"]
        cumulative = values["profile"][..., :-1].cumsum(axis=-1).clip(1e-14, 1 - 1e-14)
        coefficients = values.get("coefficients", np.zeros((*sigma.shape[:-1], 0, sigma.shape[-1])))
        return {
            "prevalence": values.get("prevalence", np.ones_like(sigma)),
            "cutpoints": ndtri(cumulative) * np.sqrt(1 + sigma**2 + tau**2)[..., None],
            "coefficients": np.swapaxes(coefficients, -1, -2),
        } | {name: values[name] for name in ("sigma", "tau", "rater_effect", *self.study.mixtures)}

    def oriented(self, parameters: Parameters) -> Parameters:
        return relabel(parameters, self.study.class_order(parameters))

    def marginal(self, prior_weight: float) -> Marginal:
        return Marginal(self, prior_weight)

    def unit_counts(self) -> Array:
        return self.study.counts

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        effects = posterior.parameters["rater_effect"]
        raters = pd.DataFrame({"rater": self.study.raters, **posterior.summarise(effects)})
        raters.insert(2, "se", effects.std(axis=0))
        return {"subjects": self.study.by_subject(posterior.class_probability), "raters": raters}


def _edges(study: Crossed) -> Values:
    """The distinct cutpoints that cells lie between. Two more places stand for the two ends."""
    cells = np.c_[study.cell_category, study.cell_rater, study.cell_covariates]
    sides = np.r_[cells - np.eye(cells.shape[1])[0], cells]
    finite = (sides[:, 0] >= 0) & (sides[:, 0] < len(study.categories) - 1)
    edges, position = np.unique(sides[finite], axis=0, return_inverse=True)
    place = len(edges) + (sides[:, 0] >= 0)
    place[finite] = position.ravel()
    return {
        "edge_cutpoint": edges[:, 0].astype(int),
        "edge_rater": edges[:, 1].astype(int),
        "cell_lower": place[: len(cells)],
        "cell_upper": place[len(cells) :],
    } | ({"edge_covariates": edges[:, 2:]} if study.cell_covariates.size else {})


def _mixture(name: str) -> tuple[Any, Any, Any]:
    """The weights, means and SD of a two-part normal mixture with mean 0 and variance 1."""
    shape = pm.Uniform(name, MIXTURE_LOWER, MIXTURE_UPPER, dims="shape")
    weights = pt.stack([shape[0], 1 - shape[0]])
    means = shape[1] * pt.sqrt(weights[::-1] / weights) * np.array([-1, 1])
    return weights, means, pt.sqrt(1 - shape[1] ** 2)


def _calls_given_class(table: Array, positive: int, seen: int) -> Array:
    """P(calls | class), summed over how many of the absent experts would have said positive."""
    experts = table.shape[1] - 1
    ways = [
        comb(seen, positive) * comb(experts - seen, more) / comb(experts, positive + more)
        for more in range(experts - seen + 1)
    ]
    return np.asarray(table[:, positive : positive + len(ways)] @ ways)
