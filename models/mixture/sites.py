"""Accuracy that varies between sites (Chu, Chen and Louis 2009).

    (logit sensitivity, logit specificity) ~ Normal(those of the median site, covariance)
    site_sd ~ HalfNormal(1),  site_correlation ~ Uniform(-1, 1)

The sampler draws each site's effects. A mode and LOO need them integrated out: see `site_nodes`.
"""

from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, logit

from ...studies.quantities import MAX_SCALE, names_of
from ...studies.study import Array, Parameters
from ..inference.specification import Specification, Values
from ..priors.distributions import Uniform
from ..priors.variables import Mark, joint_prior, marked
from ..tensors import Tensor
from .blocks.binary import BinaryTests
from .part import Outcomes, Request, Subjects, Tensors, dimension
from .sites_text import SITE_SD, SitesText


class Sites(SitesText, BinaryTests):
    """The outermost level. Given a site's effects, its varying tests are a block of binary ones."""

    uses_quadrature = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.shape = len(self.record.names), len(self.sd_names)
        self.supports = {"site_sd": (0.0, MAX_SCALE), "site_correlation": (-1.0, 1.0)}

    def variables(self, earlier: Tensors) -> Tensors:
        priors = self.priors
        site = dimension("site", self.record.names)
        test = dimension("varying_test", [self.study.tests[k] for k in self.tests])
        accuracy = dimension("varying_accuracy", names_of(self.study.varying_accuracies))
        sd = priors.scale("site_sd", self.sd_names, SITE_SD, accuracy)
        if self.record.correlation is not None:
            correlation = np.full(len(self.tests), self.record.correlation)
        elif priors.name_any(self.correlation_names):
            each = [priors.get(name, Uniform(-1, 1)) for name in self.correlation_names]
            correlation = joint_prior("site_correlation", each, test)
        else:
            correlation = pm.Uniform("site_correlation", -1, 1, dims=test)
        parameters = {"site_sd": sd, "site_correlation": correlation}
        if not self.request.for_mode:
            effect = pm.Normal("site_effect", 0, 1, dims=(site, accuracy))
            mark = Mark(start=np.zeros(self.shape), role="member")
            parameters["site_effect"] = marked(effect, mark)
        return parameters

    def shifts(self, standard: Tensor, sd: Tensor, correlation: Tensor, xp: ModuleType) -> Any:
        """What is added to each varying accuracy's logit, as a list of (site, node).

        Parameters
        ----------
        standard : (site, varying accuracy, node)
            Independent standard normal effects.
        xp
            PyTensor for the model, and NumPy for draws.
        """
        found = []
        for n in range(len(self.tests)):
            first, second = standard[:, 2 * n], standard[:, 2 * n + 1]
            rest = xp.sqrt(1 - correlation[n] ** 2 + 1e-14)
            found.append(sd[2 * n] * first)
            found.append(sd[2 * n + 1] * (correlation[n] * first + rest * second))
        return found

    def covariates(self) -> list[Array]:
        return [*super().covariates(), self.record.unit]

    def tally(self, outcomes: Outcomes, context: Array) -> dict[str, Array]:
        data = super().tally(outcomes, context)
        return data | {"site": self.record.unit[data["context"]]}

    def given_effects(self, data: Tensors, parameters: Tensors, effects: Tensor) -> list[Tensor]:
        """For each class, log P(varying tests' results | class, site's effects) as (sort, node)."""
        shifts = self.shifts(effects, parameters["site_sd"], parameters["site_correlation"], pt)
        results = data["negative"] + data["positive"]
        by_class = []
        for state, right in enumerate((data["negative"], data["positive"])):
            median = pm.math.logit(self.accuracy(parameters, state, data["context"], pt))
            terms = []
            for n, shift in enumerate(shifts[1 - state :: 2]):
                at_site = median[:, n, None] + shift[data["site"]]
                terms.append(
                    right[:, n, None] * at_site - results[:, n, None] * pt.softplus(at_site)
                )
            by_class.append(sum(terms[1:], terms[0])[data["kind"]])
        return by_class

    def draw_right(self, subjects: Subjects, parameters: Parameters, accuracy: Array) -> Array:
        context, state, rng = subjects
        standard = parameters.get("site_effect", rng.normal(size=self.shape))[..., None]
        spread = parameters["site_sd"], parameters["site_correlation"]
        shifts = np.hstack(self.shifts(standard, *spread, np))[self.record.unit[context]]
        shift = np.where(state[:, None], shifts[:, ::2], shifts[:, 1::2])
        return super().draw_right(subjects, parameters, expit(logit(accuracy) + shift))

    def start(self, number: int, rng: np.random.Generator) -> Values:
        noise = float(number > 0)
        return {
            "site_sd": rng.lognormal(-0.4, noise / 2, len(self.sd_names)),
            "site_correlation": rng.uniform(-0.7, 0.7, len(self.tests)) * noise,
        }

    def parameters(self, values: Values, earlier: Parameters) -> Parameters:
        sd = values["site_sd"]
        if self.record.correlation is None:
            return {"site_sd": sd, "site_correlation": values["site_correlation"]}
        return {
            "site_sd": sd,
            "site_correlation": np.full_like(sd[..., ::2], self.record.correlation),
        }

    def tune(self, model: Specification[Any]) -> None:
        model.target_accept = max(model.target_accept, 0.92)
        model.most_revisited = 500
        model.mode_starts = min(model.mode_starts, 8)
        if self.every_test.regressions:  # These mix slowly, and would need a second run.
            model.draws = 2000


part = Sites
