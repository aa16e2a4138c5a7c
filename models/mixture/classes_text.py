"""The latent classes in a script. `prevalence_text` and `shares_text` give their priors."""

from collections.abc import Callable
from typing import Any

from ...studies.study import MISSING
from .part_text import Draft, PartText, Request

# From a class, or the index of the classes, to the formula of P(outcomes | class).
GivenClass = Callable[[Any], str]


class ClassesText(PartText):
    """`count` is how many classes the likelihood sums over."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.record = self.structure.classes
        self.count = self.record.count

    def write_mixture(self, draft: Draft, given_class: GivenClass) -> Callable[[str], str]:
        """A function from an individual's chance of the second of two classes to P(outcomes)."""
        known = self.record.known
        if_diseased = draft.script.let("if_diseased", given_class(1))
        if_healthy = draft.script.let("if_healthy", given_class(0))
        if (known != MISSING).any():
            may_be_diseased = draft.column("may_be_diseased", known != 0)
            if_diseased += f" * {may_be_diseased}"
            if_healthy += f" * {draft.column('may_be_healthy', known != 1)}"

        def mixture(risk: str) -> str:
            if self.record.pooled and risk != "0":
                risk = draft.script.let("pool_is_diseased", f"1 - (1 - {risk}) ** {draft.size}")
            if self.record.outside.any():  # A validation panel's states are given, not drawn.
                risk = draft.script.let(
                    "risk", f"ifelse({draft.sampled}, {risk}, {may_be_diseased})"
                )
            return f"{risk} * {if_diseased} + (1 - {risk}) * {if_healthy}"

        return mixture
