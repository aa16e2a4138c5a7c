"""Observed against expected spreads of ratings."""

from itertools import product

import pandas as pd

from ....studies.designs.ordinal_raters import OrdinalRaters
from ....studies.results.fit import Fit
from ....studies.study import Array
from ..crossed.fit_check import CORRECTION, CrossedChecker


class OrdinalChecker(CrossedChecker[OrdinalRaters]):
    """How far apart the raters are, along the scale."""

    method = f"Subjects are counted by their lowest and highest rating. {CORRECTION}"

    def __init__(self, mle: Fit, seed: int) -> None:
        assert isinstance(mle.study, OrdinalRaters)
        pairs = product(mle.study.categories, repeat=2)
        self.cells = pd.DataFrame(pairs, columns=["lowest rating", "highest rating"])
        super().__init__(mle, seed)

    def cell(self, study: OrdinalRaters) -> Array:
        used = study.tally() > 0
        size = len(study.categories)
        cell: Array = size * used.argmax(axis=1) + size - 1 - used[:, ::-1].argmax(axis=1)
        return cell


checker = OrdinalChecker.if_testable
