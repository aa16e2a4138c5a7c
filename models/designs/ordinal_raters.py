"""The model of Xie et al.: the crossed-effects core, and its matrix along covariates."""

import pandas as pd

from ...studies.designs.ordinal_raters import OrdinalRaters
from ..inference.specification import Posterior
from .crossed.specification import CrossedModel
from .ordinal_raters_text import OrdinalText


class OrdinalModel(OrdinalText, CrossedModel[OrdinalRaters]):
    """Adds the misclassification matrix along each continuous covariate."""

    def tables(self, posterior: Posterior) -> dict[str, pd.DataFrame]:
        tables = super().tables(posterior)
        if len(self.study.covariates.curve):
            curves = posterior.summarise(self.study.curve_values(posterior.parameters))
            tables["curves"] = self.study.curve_table(**curves)
        return tables


specification = OrdinalModel
