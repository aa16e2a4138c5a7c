"""What each design contributes to a report."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic

import pandas as pd

from ...studies.accuracy import ACCURACY
from ...studies.registry import design_module
from ...studies.results.fit import Fit
from ...studies.study import Design, Study
from ..results.comparison import Result
from ..results.words import capital, rule_words
from .blocks import Block, Equation, Figure, Table


class Presenter(ABC, Generic[Design]):
    """One design's words, tables and figures, bound to a study."""

    title: ClassVar[str]
    references: ClassVar[tuple[str, ...]]
    # Whether sampling every alternative model is quick enough to do by default.
    quick_to_sample: ClassVar[bool] = True

    def __init__(self, study: Design) -> None:
        self.study = study

    @abstractmethod
    def model(self) -> list[str]:
        """The model, in a few sentences for a methods section."""

    def has_gaps(self) -> bool:
        """Whether some subject lacks a result that another has."""
        return False

    def observed(self) -> list[str]:
        """What was seen, in a few sentences for a results section."""
        return []

    def cross_tabulation(self) -> Table | None:
        """Every pattern of results in every group, unless `data` shows as much as can be shown."""
        return None

    @abstractmethod
    def equations(self) -> list[Equation]:
        """The model, from its likelihood downwards, with no term that this study lacks."""

    def cited(self) -> list[str]:
        """The references for the model that was fitted."""
        return list(self.references)

    def interval_departures(self, fit: Fit) -> list[str]:
        """Sentences on any way in which a fit's confidence intervals depart from the usual."""
        return []

    def lead(self) -> pd.DataFrame:
        """The table that a journal prints, with a quantity's name in each cell."""
        tests = list(getattr(self.study, "tests", ()))
        rules = [rule.name for rule in getattr(self.study, "combinations", ())]
        names = {capital(kind): [f"{kind}[{test}]" for test in tests + rules] for kind in ACCURACY}
        return pd.DataFrame(
            names,
            pd.Index([*tests, *(rule_words(rule, self.study) for rule in rules)], name="Test"),
        )

    def also_told(self) -> list[str]:
        """Quantities that the Results tell of, though they are not in the headline."""
        return []

    def lead_subject(self) -> str:
        """What that table's caption says that it holds."""
        return "Estimated accuracy."

    def lead_of_one(self, label: str) -> pd.DataFrame:
        """`lead`, where there is one sensitivity and one specificity."""
        return pd.DataFrame({capital(k): [k] for k in ACCURACY}, pd.Index([label], name="Test"))

    @abstractmethod
    def assumptions(self) -> list[str]:
        """What must hold for the estimates to be right."""

    @abstractmethod
    def data(self) -> list[Table]:
        """The observations, cross-tabulated."""

    def figures(self, result: Result) -> list[Figure]:
        """The design's own figures."""
        return []

    def extras(self, result: Result) -> list[Block]:
        """The design's own tables."""
        return []


def presenter(study: Study) -> Presenter[Any]:
    """The presenter of the study's design."""
    found: Presenter[Any] = design_module("comparison", study.design).presenter(study)
    return found
