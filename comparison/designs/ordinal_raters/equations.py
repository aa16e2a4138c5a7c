"""The equations of the ordinal-raters design (Xie et al. 2013)."""

from ....studies.designs.ordinal_raters import OrdinalRaters
from ...reporting.blocks import Equation
from ...reporting.notation import PROBIT, indexed
from ...results.words import terms_in_words
from ..crossed import equations as crossed


def equations(study: OrdinalRaters) -> list[Equation]:
    """The likelihood, the cumulative probit and the effects."""
    rating = f"a category from {study.categories[0]} to {study.categories[-1]}"
    likelihood = crossed.likelihood(study, "the true class", rating)
    return [likelihood, _cumulative_probit(study), *crossed.effects(study)]


def _cumulative_probit(study: OrdinalRaters) -> Equation:
    in_class = crossed.in_class(study)
    where = " in the class" if in_class else ""
    cutpoint = indexed(r"\gamma", in_class + "k")
    effects, scales = crossed.scaled_effects(study)
    probit = f"{cutpoint} + {effects}"
    symbols = {
        "k": "any category but the highest",
        cutpoint: f"its cutpoint{where}; these rise with the category",
    }
    symbols |= scales
    if terms := terms_in_words(study.covariates):
        coefficients = indexed(r"\beta", in_class)
        probit += rf" + x_{{ij}}^{{\top}} {coefficients}"
        symbols["x_{ij}"] = f"a vector of the rating's terms for {terms}, less their means"
        symbols[coefficients] = f"their coefficients{where}; a positive one lowers the ratings"
    line = rf"\text{{P}}(Y_{{ij}} \le k \mid {crossed.given(study)}) = \Phi({probit})"
    return Equation("A rating follows a cumulative probit model:", [line], symbols | PROBIT)
