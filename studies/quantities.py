"""What a fit reports. A quantity is a record, and its name is made from that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

Kind = Literal["probability", "difference", "covariance", "ratio", "scale", "real"]

# The models' own bound on a random effect's scale: beyond it a probit curve is a step.
MAX_SCALE = 6.0
INTERCEPT = "Intercept"
RANGES: dict[Kind, tuple[float, float]] = {
    "probability": (0.0, 1.0),
    "difference": (-1.0, 1.0),
    "covariance": (-0.25, 0.25),
    "ratio": (0.0, np.inf),
    "scale": (0.0, MAX_SCALE),
    "real": (-np.inf, np.inf),
}


@dataclass(frozen=True)
class Quantity:
    """One thing that is estimated.

    Attributes
    ----------
    family
        What it measures, such as "sensitivity".
    kind
        Its scale, which decides its range.
    tests
        The test or rater that it belongs to, or the pair.
    result
        For an entry of a misclassification matrix, the result whose chance it is.
    state
        The true class that it belongs to.
    term
        For a coefficient or a hazard ratio, the term of the formula.
    at
        The time, the cell of a table, or the part of a mixture.
    group
        The subjects that it is confined to, such as "farm=a".
    acts_on
        For a coefficient on an accuracy, that accuracy.
    minus
        For a difference, the test whose value is subtracted.
    combined
        Whether its one test is a rule that combines several.
    link
        For a coefficient, the scale of its regression.
    """

    family: str
    kind: Kind = "probability"
    tests: tuple[str, ...] = ()
    result: str | None = None
    state: str | None = None
    term: str | None = None
    at: str | None = None
    group: str | None = None
    acts_on: "Quantity | None" = None
    minus: str | None = None
    combined: bool = False
    link: Literal["logit", "probit"] = "logit"

    @property
    def null(self) -> float | None:
        """The value that means no effect, if a reader would ask whether the interval holds one."""
        if self.family == "hazard_ratio":
            return 1.0
        is_slope = self.family == "coefficient" and self.term != INTERCEPT
        return 0.0 if is_slope or self.minus is not None or self.family == "covariance" else None

    @property
    def is_log_odds_ratio(self) -> bool:
        """Whether it is a coefficient of a logistic regression, other than the intercept."""
        return self.family == "coefficient" and self.link == "logit" and self.term != INTERCEPT

    @cached_property
    def label(self) -> str:
        """What tells it from the rest of its family, as in "t1;farm=a"."""
        tests = ":".join(self.tests) if self.tests else None
        subject = _joined("=", tests, self.result, self.term, self.at)
        given = self.acts_on.name if self.acts_on else self.state
        return _joined(";", _joined("|", subject, given), self.group) or ""

    @cached_property
    def name(self) -> str:
        """As in "sensitivity[t1;farm=a]"."""
        name = f"{self.family}[{self.label}]" if self.label else self.family
        return name if self.minus is None else f"{name}-{self.family}[{self.minus}]"


def _joined(separator: str, *parts: str | None) -> str | None:
    present = [part for part in parts if part is not None]
    return separator.join(present) if present else None


def names_of(quantities: list[Quantity]) -> list[str]:
    """Each one's name."""
    return [quantity.name for quantity in quantities]
