"""What takes a prior in the model of Zhang et al., and what its script reports."""

from ...studies.designs.expert_panel import ExpertPanel
from ..averages_text import Weights
from ..priors import Target
from ..scripts.expressions import at
from ..scripts.script import Script
from .crossed.model_text import CrossedText
from .crossed.names import Names


class ExpertPanelText(CrossedText[ExpertPanel]):
    """With two categories, each set of shares is one probability and its complement."""

    def names(self) -> Names:
        def pair(name: str) -> Target:
            return Target(f"{name} and its complement", name, "shares", (f"1 - {name}", name))

        sensitivity = pair("sensitivity")
        positive_first = sensitivity._replace(entries=sensitivity.entries[::-1])
        return Names(pair("prevalence"), [pair("specificity"), positive_first], [], [])

    def prior_targets(self) -> list[Target]:
        return [*(Target(name, name) for name in self.study.headline), *self._effect_targets()]

    def _accuracy_is_reported(self) -> bool:
        """Under a mixture, the default `profile` is close to the accuracy but is not it."""
        return not self.study.mixtures or self.priors.name_any_row(self.names().rows)

    def uniform_names(self) -> list[str]:
        return self.study.headline if self._accuracy_is_reported() else ["prevalence"]

    def default_priors(self) -> dict[str, str]:
        words_for_accuracy = (
            {} if self._accuracy_is_reported() else {"accuracy under normal effects": "uniform"}
        )
        return super().default_priors() | words_for_accuracy

    def write_summaries(
        self, script: Script, prevalence: Weights, matrix: str, category: str
    ) -> None:
        """Class 1 is diseased, and a positive call is the first category."""
        state = prevalence.over
        script.report(at(prevalence.formula, {state: 1}), "prevalence")
        script.report(at(matrix, {state: 1, category: 0}), "sensitivity")
        script.report(at(matrix, {state: 0, category: 1}), "specificity")


text = ExpertPanelText
