"""What a design says of its model without PyMC: what takes a prior, and the model as a script."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic

from ..studies.errors import InputError
from ..studies.options import as_choice
from ..studies.results.fit import DEFAULT_PRIORS, POOLED
from ..studies.study import Design
from .priors import UNIFORM, Priors, Stated, Target
from .priors.distributions import OfCovariance
from .priors.reading import read_priors
from .priors.stated import CURRENT
from .scripts.script import Script

# The largest SD of a random effect that quadrature nodes are at first spaced for.
RESOLUTION = 2.0


class ModelText(ABC, Generic[Design]):
    """One design's model, bound to a study and its priors. A `Specification` extends it."""

    _kind_of_priors: ClassVar[type[Stated]] = Stated

    def __init__(
        self, study: Design, priors: Priors, pooled: bool = False, edition: int = CURRENT
    ) -> None:
        self.study = study
        self.priors = self._kind_of_priors(self._read(priors) if priors else {})
        self.priors.edition = edition
        self.priors.pooled = pooled and self.defaults_differ()

    def _read(self, priors: Priors) -> dict[str, Any]:
        return read_priors(priors, self.prior_targets())

    @abstractmethod
    def prior_targets(self) -> list[Target]:
        """What takes a prior."""

    def uniform_names(self) -> list[str]:
        """The probabilities whose prior is Beta(1, 1), unless another was given."""
        return []

    def can_pool(self) -> bool:
        """Whether there are groups or raters that the pooled defaults can learn from."""
        return False

    def defaults_differ(self) -> bool:
        """Whether the `pooled` and `uniform` defaults are different priors."""
        return self.can_pool()

    @abstractmethod
    def default_priors(self) -> dict[str, str]:
        """The other priors, in words."""

    def refuse_unidentified(self) -> None:
        """Refuse a model that the data cannot identify, unless priors were given to do it."""
        reason = self.study.refusal()
        if reason and all(
            prior == UNIFORM or isinstance(prior, OfCovariance) for prior in self.priors.values()
        ):
            raise InputError(reason)

    @abstractmethod
    def write(self, script: Script) -> None:
        """Add the data, the priors, the likelihood and the reported quantities to a script."""


def as_a_factor(steepness: float, margin: str) -> str:
    """How a rule for the labels enters the prior, since NUTS cannot take a hard edge."""
    return f", for which the prior is multiplied by the inverse logit of {steepness:g} × {margin}"


def checked(priors: Priors | None, defaults: str) -> tuple[Priors, bool]:
    """The user's priors, and whether the default ones are pooled."""
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must map names to priors, as in {'sensitivity[t1]': (9, 1)}.")
    return priors or {}, as_choice(defaults, "default_priors", DEFAULT_PRIORS) == POOLED
