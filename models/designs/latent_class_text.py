"""The rule for the labels of `latent_class`, in words and in a script."""

from itertools import compress

from ...studies.designs.latent_class.study import LatentClass
from ...studies.errors import listing
from ..mixture.part_text import Draft
from ..mixture.specification_text import STEEPNESS, MixtureText
from ..scripts.expressions import total
from ..text import as_a_factor


class LatentClassText(MixtureText[LatentClass]):
    """The diseased class is the one in which the tests are positive more often."""

    def default_priors(self) -> dict[str, str]:
        study = self.study
        words = super().default_priors()
        if not study.anchored:
            against = listing(compress(study.tests, study.directions.signs < 0))
            words["labels"] = "sensitivity + specificity exceeds 1 on average over the tests"
            words["labels"] += f", with {against} reversed" * bool(against)
            words["labels"] += as_a_factor(STEEPNESS, "the mean of their Youden indices")
        return words

    def write_labels(self, draft: Draft) -> None:
        if self.study.anchored:
            return
        script = draft.script
        script.explain("Against label switching: on average, the tests are better than chance.")
        terms = []
        for test, sign in enumerate(self.study.directions.signs):
            se, sp = (draft.central_accuracy[state, test] for state in (1, 0))
            terms.append(f"{se} + {sp} - 1" if sign > 0 else f"1 - {se} - {sp}")
        youden = script.let(
            "youden", f"({script.joined('some_youdens', terms, total)}) / {len(terms)}"
        )
        script.add("labelling", f"log(ilogit({STEEPNESS:g} * {youden}))")


text = LatentClassText
