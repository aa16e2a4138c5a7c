"""The latent-class model, whose binary tests say which class is diseased."""

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array, Parameters
from ...mixture.two_classes.model import TwoClassModel


class LatentClassModel(TwoClassModel):
    """Where two classes nearly tie in the rule for labels, a refit must not swap them."""

    study: LatentClass

    def matched(self, theta: Array, pivot: Parameters) -> Array:
        """The point or its mirror image: the one whose tests run the way that the pivot's do."""

        def youden(parameters: Parameters) -> Array:
            return np.asarray(parameters["sensitivity"] + parameters["specificity"] - 1)

        agrees = youden(self.unpack(theta)) @ youden(pivot) >= 0
        if agrees or self.study.anchored or not self.study.symmetric:
            return theta
        return self.mirrored(theta)
