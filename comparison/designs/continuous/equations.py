"""The equations of values that are normal in each class, once they are transformed."""

from itertools import compress

import numpy as np

from ....studies.designs.continuous.study import Continuous
from ....studies.mixture.scales import ABOVE, ABSENT, BELOW, BOX_COX
from ....studies.mixture.structure import NormalValues
from ...mixture.equations.likelihood import OfBlocks
from ...reporting.blocks import Equation
from ...reporting.notation import NORMAL, PROBABILITY, indexed
from ...results.labels import named
from ...results.words import in_words

# What each transformation is called, and its formula.
TRANSFORMS = {
    "none": ("is left as it is", "Y_{ij}"),
    "log": ("is taken as its natural logarithm", r"\log(Y_{ij})"),
    "log10": ("is taken as its logarithm to base 10", r"\log_{10}(Y_{ij})"),
    "log1p": ("is increased by 1 before its natural logarithm is taken", r"\log(1 + Y_{ij})"),
    BOX_COX: (
        "has a normalised Box-Cox transformation",
        r"G_j \frac{\left(Y_{ij} / G_j\right)^{\lambda_j} - 1}{\lambda_j}",
    ),
}


def normal_values(study: Continuous, block: NormalValues, factor: str) -> list[Equation]:
    """Their distribution, the likelihood of what was recorded, and any transformations."""
    transforms = dict.fromkeys(block.scale.transforms)
    transformed = list(transforms) != ["none"]
    found = [_distribution(study, transformed), _recorded(study, block, factor, transformed)]
    return found + [_transformation(study, each) for each in transforms if transformed]


def _in_class(study: Continuous) -> str:
    return "" if study.single else "d"


def _values(transformed: bool) -> str:
    return "T_i" if transformed else "Y_i"


def _distribution(study: Continuous, transformed: bool) -> Equation:
    values = _values(transformed)
    mean = indexed(r"\mu", _in_class(study))
    spread = indexed(r"\Sigma", "" if study.shares_spread else "d")
    names = in_words([named(value, study) for value in study.values])
    symbols = {values: "the subject's value", mean: "its mean", spread: "its variance"}
    lead = f"The value of {names} is normal"
    if study.value_pairs:
        symbols = {
            values: "the vector of the subject's values",
            mean: "their means",
            spread: "their covariance matrix",
        }
        lead = f"The values of {names} are multivariate normal"
    symbols[values] += ", once transformed" * transformed
    if not study.single:
        lead += " in each class"
        symbols[mean] += " in the class"
        symbols[spread] += ", which the classes share" if study.shares_spread else " in the class"
    lead += ", once transformed" * transformed
    return Equation(f"{lead}:", [rf"{values} \sim \text{{N}}({mean}, {spread})"], symbols | NORMAL)


def _recorded(study: Continuous, block: NormalValues, factor: str, transformed: bool) -> Equation:
    """Exact values have a density, and the others a probability given the exact ones."""
    lower, upper = block.lower[study.counts > 0], block.upper[study.counts > 0]
    any_exact = (lower == upper).any()
    any_interval = ((lower < upper) & (np.isfinite(lower) | np.isfinite(upper))).any()
    terms = []
    symbols = {}
    given = [_in_class(study)]
    if any_exact:
        density = indexed(r"\phi", _in_class(study))
        terms.append(f"{density}(O_i)")
        given.append("O_i")
        symbols["O_i"] = "whichever of the subject's values were recorded exactly"
        symbols["O_i"] += ", once transformed" * transformed
        symbols[density] = "their density under that distribution, or 1 if there are none"
    if any_exact and transformed:
        terms.append("J_i")
        symbols["J_i"] = "the Jacobian of the transformation of those values"
    if any_interval:
        event = rf"A_i \le {_values(transformed)} \le B_i"
        condition = ", ".join(filter(None, given))
        event += rf" \mid {condition}" * bool(condition)
        terms.append(rf"\text{{P}}({event})")
        symbols |= {"A_i, B_i": _intervals(study, transformed)} | PROBABILITY
    return Equation(
        "What was recorded has the likelihood", [f"{factor} = {' '.join(terms)}"], symbols
    )


def _intervals(study: Continuous, transformed: bool) -> str:
    scale = ", on the transformed scale" * transformed
    sentences = [f"the ends of the interval in which each value is known to lie{scale}"]
    if np.isin(study.status, (BELOW, ABOVE)).any():
        sentences.append("A censored value may lie anywhere beyond its limit")
    if (study.status == ABSENT).any():
        sentences.append("A missing value may lie anywhere")
    for value, step in zip(study.values, study.steps, strict=True):
        if step:
            interval = "up to the next dilution" if step.dilution else "that rounds to it"
            sentences.append(
                f"A record of {named(value, study)} stands for the interval {interval}"
            )
    return ". ".join(sentences)


def _transformation(study: Continuous, transform: str) -> Equation:
    words, formula = TRANSFORMS[transform]
    chosen = np.array(study.scale.transforms) == transform
    names = in_words([named(value, study) for value in compress(study.values, chosen)])
    symbols = {"j": "an assay", "Y_{ij}": "the subject's value, in the assay's own units"}
    if transform == BOX_COX:
        means = in_words([f"{mean:.6g}" for mean in study.scale.geometric_mean[chosen]])
        symbols[r"\lambda_j"] = "the assay's Box-Cox power"
        symbols["G_j"] = f"the geometric mean of its values, which is a constant: {means}"
    return Equation(f"For {names}, the value {words}:", [f"T_{{ij}} = {formula}"], symbols)


BLOCKS: OfBlocks = {NormalValues: normal_values}
