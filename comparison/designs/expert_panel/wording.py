"""How a report words the expert-panel design."""

import numpy as np
import pandas as pd

from ....studies.designs.expert_panel import ExpertPanel
from ...reporting.blocks import Equation, Table
from ..crossed.wording import CrossedPresenter
from .equations import equations
from .fit_check import EXPERTS, RATERS, panel_cell


class PanelPresenter(CrossedPresenter[ExpertPanel]):
    """Zhang et al. 2012."""

    title = "Accuracy of raters, by way of an expert panel"
    references = (
        "Zhang B, Chen Z, Albert PS (2012). Estimating diagnostic accuracy of raters without a "
        "gold standard by exploiting a group of experts. Biometrics 68:1294–1302.",
    )

    def model(self) -> list[str]:
        study = self.study
        panel = (
            f"The calls of {study.expert_table.shape[1] - 1} experts entered as an imperfect "
            "reference of known accuracy."
        )
        return [
            "We fitted a two-class probit model with crossed random effects (Zhang et al. 2012) to "
            f"calls on {study.subjects:,} subjects by {len(study.raters)} raters.",
            self.effects(),
            *[panel] * study.anchored,
        ]

    def lead(self) -> pd.DataFrame:
        return self.lead_of_one("Typical rater")

    def equations(self) -> list[Equation]:
        return equations(self.study)

    def assumptions(self) -> list[str]:
        experts = [
            "The experts' accuracy is known: the intervals do not allow for error in it.",
            "Experts are exchangeable, and independent of the raters given the true state.",
        ]
        return experts * self.study.anchored + super().assumptions()

    def data(self) -> list[Table]:
        study = self.study
        tables = super().data()
        if study.anchored:
            counts = np.bincount(panel_cell(study), study.counts, len(EXPERTS) * len(RATERS))
            table = pd.DataFrame(counts.reshape(-1, len(RATERS)).T, RATERS, EXPERTS)
            caption = "Subjects, by the share of positive raters (rows) and the experts' calls."
            tables.append(Table("experts", caption, table.rename_axis("positive raters")))
            assumed = pd.DataFrame(study.expert_table.T, columns=["healthy", "diseased"])
            caption = "The assumed chance of each number of positive experts."
            tables.append(Table("expert_table", caption, assumed.rename_axis("positive experts")))
        return tables
