"""A prior, stated as a belief; and how many more beliefs a study needs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.priors import Beta, Target
from ...models.priors.stated import CURRENT
from ...models.text import ModelText
from ...studies.registry import design_module
from ...studies.study import Refusal, Study
from .fields import Range, as_number

Belief = Mapping[str, str]
BLANK = {"likely": "", "sure": "95", "side": "above", "limit": ""}
RANGES = {
    "likely": Range(0, 1, advice="Give the most likely value, from 0 to 1."),
    "sure": Range(0, 100, advice="Say how sure you are, from 0 to 100%."),
    "limit": Range(0, 1, advice="Give the value that you are sure it exceeds, or stays below."),
}
WORDS = "most likely {likely}, {sure}% sure it is {side} {limit}"
# A slope below this is the rounding of a numerical derivative.
FLAT = 1e-4


def _numbers(belief: Belief) -> dict[str, float]:
    return {part: as_number(belief[part], within) for part, within in RANGES.items()}


def as_beta(belief: Belief) -> Beta:
    """Its distribution, or else a ValueError that says what is lacking."""
    numbers = _numbers(belief)
    limit = {"below" if belief["side"] == "below" else "above": numbers["limit"]}
    return Beta.from_belief(numbers["likely"], sure=numbers["sure"] / 100, **limit)


def as_prior(belief: Belief) -> str:
    """A whole belief, as the analysis file spells it."""
    numbers = {
        part: np.format_float_positional(x, trim="-") for part, x in _numbers(belief).items()
    }
    return WORDS.format(side=belief["side"], **numbers)


def of_prior(prior: str) -> dict[str, str] | None:
    """The belief that a prior states, if it is spelt as `as_prior` would spell it."""
    parts = {part: rf"(?P<{part}>[\d.]+)" for part in RANGES}
    found = re.fullmatch(WORDS.format(side="(?P<side>above|below)", **parts), prior)
    return found.groupdict() if found else None


def model_text(study: Study, priors: Mapping[str, Any]) -> ModelText[Any]:
    """The Bayesian model without PyMC, which is slow to load. It refuses a faulty prior."""
    module = design_module("models", study.design, "_text")
    model: ModelText[Any] = module.text(study, priors, True, CURRENT)
    return model


class Shortfall(NamedTuple):
    """How many more beliefs it takes to identify a study, and what they could be about."""

    beliefs: int
    about: list[str]


def shortfall(refusal: Refusal, targets: Sequence[Target], believed: Sequence[str]) -> Shortfall:
    """Each belief settles one flat direction of the likelihood, unless others have settled it."""
    slopes = refusal.undetermined
    held = [slopes[name] for name in believed if name in slopes]

    def settled(*more: Any) -> int:
        return int(np.linalg.matrix_rank([*held, *more], tol=FLAT)) if held or more else 0

    # Where a quantity's slope is not known, its belief is taken to settle a direction of its own.
    lacking = refusal.surplus - settled() - (len(believed) - len(held))
    names = [target.name for target in targets if target.kind == "probability"]
    about = [name for name in names if name in slopes and settled(slopes[name]) > settled()]
    return Shortfall(max(lacking, 0), about)
