"""The model of Zhang et al.: the crossed-effects core with two classes and two categories."""

import numpy as np

from ...studies.designs.expert_panel import ExpertPanel
from ...studies.study import Array
from .crossed.specification import CrossedModel


class ExpertPanelModel(CrossedModel[ExpertPanel]):
    """With two categories each Dirichlet is a Beta, so users can give their own."""

    def prior_names(self) -> list[str]:
        # Under a mixture, `profile` is close to the accuracy but is not it.
        return ["prevalence"] if self.study.mixtures else self.study.headline

    def default_priors(self) -> dict[str, str]:
        priors = dict(list(super().default_priors().items())[1:])
        return priors | (
            {"accuracy under normal effects": "uniform"} if self.study.mixtures else {}
        )

    def concentrations(self) -> tuple[Array, Array]:
        prevalence, sensitivity, specificity = self.priors.shapes(self.study.headline).T
        return prevalence[::-1], np.stack([specificity[::-1], sensitivity])


specification = ExpertPanelModel
