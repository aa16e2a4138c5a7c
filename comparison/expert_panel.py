"""The expert-panel design in a comparison."""

from itertools import product

import numpy as np
import pandas as pd

from ..studies.expert_panel import ExpertPanel
from ..studies.results import Fit
from ..studies.study import Array
from .blocks import Table
from .crossed import CrossedChecker, CrossedPresenter

EXPERTS = ("no call", "all negative", "divided", "all positive")
RATERS = ("no call", "none", "up to a third", "between", "two thirds or more", "all")


def _cell(study: ExpertPanel) -> Array:
    positive, seen = study.expert_calls.T
    experts = np.select([seen == 0, positive == 0, positive < seen], [0, 1, 2], 3)
    yes, no = study.tally().T
    bands = [yes + no == 0, yes == 0, 2 * yes <= no, yes < 2 * no, no > 0]
    return np.asarray(len(RATERS) * experts + np.select(bands, list(range(5)), 5))


class PanelChecker(CrossedChecker[ExpertPanel]):
    """The raters against the experts, which also tests the experts' assumed accuracy."""

    method = (
        "Subjects are counted by the experts' calls and the share of raters who said positive. "
        "Simulated studies keep these raters and are not refitted, so the p-values err on the "
        "high side."
    )
    remedy = f"Check the experts' assumed accuracy. {CrossedChecker.remedy}"
    cells = pd.DataFrame(product(EXPERTS, RATERS), columns=["experts", "positive raters"])

    def cell(self, study: ExpertPanel) -> Array:
        return _cell(study)


class PanelPresenter(CrossedPresenter[ExpertPanel]):
    """Zhang et al. 2012."""

    title = "Accuracy of raters, by way of an expert panel"
    references = (
        "Zhang B, Chen Z, Albert PS (2012). Estimating diagnostic accuracy of raters without a "
        "gold standard by exploiting a group of experts. Biometrics 68:1294–1302.",
    )

    def model(self) -> str:
        study = self.study
        panel = (
            f" The calls of {study.expert_table.shape[1] - 1} experts entered as an imperfect "
            "reference of known accuracy."
        )
        return (
            "We fitted a two-class probit model with crossed random effects (Zhang et al. 2012) to "
            f"calls on {study.subjects:,} subjects by {len(study.raters)} raters. {self.effects()}"
            f"{panel * study.anchored}"
        )

    def assumptions(self) -> list[str]:
        experts = [
            "The experts' accuracy is known: the intervals do not allow for error in it.",
            "Experts are exchangeable, and independent of the raters given the true state.",
        ]
        return experts * self.study.anchored + super().assumptions()

    def data(self) -> list[Table]:
        study, tables = self.study, super().data()
        if study.anchored:
            counts = np.bincount(_cell(study), study.counts, len(EXPERTS) * len(RATERS))
            table = pd.DataFrame(counts.reshape(-1, len(RATERS)).T, RATERS, EXPERTS)
            caption = "Subjects, by the share of positive raters (rows) and the experts' calls."
            tables.append(Table("experts", caption, table.rename_axis("positive raters")))
            assumed = pd.DataFrame(study.expert_table.T, columns=["healthy", "diseased"])
            caption = "The assumed chance of each number of positive experts."
            tables.append(Table("expert_table", caption, assumed.rename_axis("positive experts")))
        return tables

    def checker(self, mle: Fit, seed: int) -> PanelChecker:
        return PanelChecker(mle, seed)


presenter = PanelPresenter
