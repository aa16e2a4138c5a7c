"""Observed against expected calls of raters and experts."""

from itertools import product

import numpy as np
import pandas as pd

from ....studies.designs.expert_panel import ExpertPanel
from ....studies.study import Array
from ..crossed.fit_check import CORRECTION, CrossedChecker

EXPERTS = ("no call", "all negative", "divided", "all positive")
RATERS = ("no call", "none", "up to a third", "between", "two thirds or more", "all")


def panel_cell(study: ExpertPanel) -> Array:
    positive, seen = study.expert_calls.T
    experts = np.select([seen == 0, positive == 0, positive < seen], [0, 1, 2], 3)
    yes, no = study.tally().T
    bands = [yes + no == 0, yes == 0, 2 * yes <= no, yes < 2 * no, no > 0]
    return np.asarray(len(RATERS) * experts + np.select(bands, list(range(5)), 5))


class PanelChecker(CrossedChecker[ExpertPanel]):
    """The raters against the experts, which also tests the experts' assumed accuracy."""

    method = (
        "Subjects are counted by the experts' calls and the share of raters who said positive. "
        f"{CORRECTION}"
    )
    remedy = ("Check the experts' assumed accuracy. ", *CrossedChecker.remedy)
    cells = pd.DataFrame(product(EXPERTS, RATERS), columns=["experts", "positive raters"])

    def cell(self, study: ExpertPanel) -> Array:
        return panel_cell(study)


checker = PanelChecker.if_testable
