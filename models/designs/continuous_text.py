"""The rule for the labels of `continuous`, and its accuracies, in words and in a script."""

from ...studies.designs.continuous.cutoffs import threshold
from ...studies.designs.continuous.data import JUST_INSIDE
from ...studies.designs.continuous.study import Continuous
from ..mixture.blocks.normal_text import NormalText
from ..mixture.part_text import Draft
from ..mixture.specification_text import STEEPNESS, MixtureText
from ..scripts.expressions import number, total
from ..text import as_a_factor


class ContinuousText(MixtureText[Continuous]):
    """The values say which class is diseased."""

    def default_priors(self) -> dict[str, str]:
        study = self.study
        words = super().default_priors()
        if not (study.anchored or study.single):
            words["labels"] = f"the diseased have {study.direction_in_words()}" + as_a_factor(
                STEEPNESS, "the mean probit of the areas under the ROC curves"
            )
        return words

    def write_labels(self, draft: Draft) -> None:
        study = self.study
        script = draft.script
        normal = self.parts.blocks[0]
        assert isinstance(normal, NormalText)
        mean, sd = normal.mean, normal.sd

        def beyond(v: int, one: str, other: str) -> str:
            """How much further one point lies towards the positive end than the other."""
            return f"({one} - ({other}))" if study.signs[v] > 0 else f"({other} - ({one}))"

        stepped = " Where values come in steps, a cut-off stands where the record would change."
        script.explain(
            "The area under the ROC curve, and the accuracy at any cut-off."
            + stepped * bool(study.cutoffs and any(study.steps))
        )
        leads = []
        for v, label in enumerate(study.values):
            lead = f"{beyond(v, mean[1, v], mean[0, v])} / sqrt({sd[0, v]} ** 2 + {sd[1, v]} ** 2)"
            leads.append(script.let(f"separation_{label}", lead))
            script.report(script.let(f"auc_{label}", f"phi({leads[-1]})"), f"auc[{label}]")
        for cutoff in study.cutoffs:
            v, rule = cutoff.value, study.rule_of(cutoff)
            point = max(float(threshold(study, v, cutoff.at)), study.scale.least[v] + JUST_INSIDE)
            point_on_scale = normal.transformed(v, f"({number(point, 15)})")
            se = script.let(
                f"se_{rule}", f"phi({beyond(v, mean[1, v], point_on_scale)} / {sd[1, v]})"
            )
            sp = script.let(
                f"sp_{rule}", f"phi({beyond(v, point_on_scale, mean[0, v])} / {sd[0, v]})"
            )
            script.report(se, f"sensitivity[{rule}]")
            script.report(sp, f"specificity[{rule}]")
        if not study.anchored:
            script.explain("Against label switching: the diseased lie towards the positive end.")
            script.add("labelling", f"log(ilogit({STEEPNESS:g} * ({total(leads)}) / {len(leads)}))")


text = ContinuousText
