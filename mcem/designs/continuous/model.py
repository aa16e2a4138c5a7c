"""The model of continuous results, which may have only one class."""

from functools import cached_property

import numpy as np

from ....studies.designs.continuous.study import Continuous
from ....studies.quantities import names_of
from ....studies.study import Array, Parameters
from ...engine.parametrisation import Parametrisation
from ...mixture.two_classes.model import TwoClassModel


class _Meaning(Parametrisation):
    def fixed_quantities(self, theta: Array) -> Array:
        """What follows from the normals is never fixed, though far out in a tail it seems so."""
        assert isinstance(self.study, Continuous)
        of_values = np.isin(self.names, names_of(self.study.of_values))
        return np.asarray(super().fixed_quantities(theta) & ~of_values)


class ContinuousModel(TwoClassModel):
    """With one class, the parameters still describe two, which are copies of each other."""

    study: Continuous

    @cached_property
    def parametrisation(self) -> Parametrisation:
        return _Meaning(self.study, self.bounds, self.unpack, self.reported)

    def unpack(self, theta: Array) -> Parameters:
        return _with_both_classes(super().unpack(theta))

    def reported(self, theta: Array) -> Parameters:
        return _with_both_classes(super().reported(theta))


def _with_both_classes(parameters: Parameters) -> Parameters:
    if "sensitivity" in parameters:
        return parameters
    return parameters | {"sensitivity": 1 - parameters["specificity"]}
