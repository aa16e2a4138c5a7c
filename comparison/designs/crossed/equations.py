"""The equations that the two rater designs share (Xie et al. 2013; Zhang et al. 2012)."""

from ....studies.designs.crossed.study import Crossed
from ...reporting.blocks import Equation
from ...reporting.notation import LIKELIHOOD, NORMAL, PROBABILITY, indexed, sum_over_classes


def in_class(study: Crossed) -> str:
    """The index of a class, if there are several."""
    return "d" if study.classes > 1 else ""


def given(study: Crossed) -> str:
    """What a rating's probability is conditional on."""
    return ", ".join(filter(None, [in_class(study), "b_i", "c_j"]))


def likelihood(study: Crossed, classes: str, rating: str) -> Equation:
    """`classes` and `rating` say how each is numbered."""
    ratings = rf"\prod\limits_{{j}} \text{{P}}(Y_{{ij}} = y_{{ij}} \mid {given(study)})"
    terms = rf"\text{{E}}_b \left[ {ratings} \right]"
    symbols = LIKELIHOOD | {
        "i": "a subject",
        "j": f"a rater, of {len(study.raters):,}; the product has a factor for each rating that "
        "the subject was given",
        "Y_{ij}, y_{ij}": f"a rating, and its observed value: {rating}",
        "b_i, c_j": "the subject's effect, and the rater's",
        r"\text{E}_b": "the expectation over the subject's effect",
        r"\text{E}_c": "the expectation over all the raters' effects",
    }
    if study.classes > 1:
        experts = "w_{id} " if study.anchored else ""
        terms = rf"{sum_over_classes(study.classes)} \pi_d {experts}{terms}"
        symbols |= {"d": classes, r"\pi_d": "the share of subjects in the class"}
    if study.anchored:
        symbols["w_{id}"] = (
            "the probability of the experts' calls on the subject, given the class; it is 1 if "
            "they made none"
        )
    line = rf"L = \text{{E}}_c \left[ \prod\limits_{{i}} {terms} \right]"
    return Equation("The likelihood is", [line], symbols | PROBABILITY)


def scaled_effects(study: Crossed) -> tuple[str, dict[str, str]]:
    """What the two effects add to a probit."""
    sigma = indexed(r"\sigma", in_class(study))
    tau = indexed(r"\tau", in_class(study))
    where = " in the class" if study.classes > 1 else ""
    meaning = f"the SDs of the subject effect and the rater effect{where}, on the probit scale"
    return f"{sigma} b_i + {tau} c_j", {f"{sigma}, {tau}": meaning}


def effects(study: Crossed) -> list[Equation]:
    """The distribution of each."""
    return [
        _effect(study.subject_effect, "subjects", "b", "i"),
        _effect(study.rater_effect, "raters", "c", "j"),
    ]


def _effect(kind: str, whose: str, letter: str, index: str) -> Equation:
    effect = indexed(letter, index)
    lead = f"The {whose}' effects are independent"
    if kind == "normal":
        return Equation(f"{lead} and normal:", [rf"{effect} \sim \text{{N}}(0, 1)"], NORMAL)
    weight = indexed(r"\lambda", letter)
    separation = indexed(r"\delta", letter)
    lower, upper = (indexed(r"\mu", letter + part) for part in "12")
    variance = f"1 - {separation}^2"
    lines = [
        rf"{effect} \sim {weight} \text{{N}}({lower}, {variance})"
        rf" + (1 - {weight}) \text{{N}}({upper}, {variance})",
        rf"{lower} = -{separation} \sqrt{{\frac{{1 - {weight}}}{{{weight}}}}}",
        rf"{upper} = {separation} \sqrt{{\frac{{{weight}}}{{1 - {weight}}}}}",
    ]
    symbols = {
        weight: "the mixture's weight, which is the share of its lower part",
        f"{lower}, {upper}": "the means of the lower part and the upper",
        separation: "the mixture's separation, which is the SD of those means",
    }
    lead += ", from a mixture of two normals that has mean 0 and variance 1:"
    return Equation(lead, lines, NORMAL | symbols)
