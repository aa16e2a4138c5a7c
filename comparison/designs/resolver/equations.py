"""The equations of the resolver design (Hawkins et al. 1999)."""

from ....studies.designs.resolver.study import Resolver
from ...reporting.blocks import Equation
from ...reporting.notation import LIKELIHOOD
from ...results.labels import named
from ...results.words import in_words


def equations(study: Resolver) -> list[Equation]:
    """The likelihood, and the accuracy that follows from its parameters."""
    tests = in_words([named(test, study) for test in study.tests])
    results = "pair of results" if len(study.tests) == 2 else "result"
    within = f", within one of the {len(study.strata):,} strata" * bool(study.strata)
    likelihood = Equation(
        "The cells are multinomial, and the resolver's findings in each cell are binomial:",
        [r"L = \prod\limits_{c} p_c^{n_c} r_c^{x_c} \left(1 - r_c\right)^{m_c - x_c}"],
        LIKELIHOOD
        | {
            "c": f"a cell: one {results} of {tests}{within}",
            "n_c": "the number of specimens in the cell",
            "m_c": "the number of those that were resolved",
            "x_c": "the number of those that were found to be diseased",
            "p_c": "the probability of the cell; these sum to 1 over all the cells",
            "r_c": "the probability of disease in the cell",
        },
    )
    lead = "Prevalence and accuracy follow from those probabilities"
    if study.strata:
        lead += ". A stratum's own come from its cells, scaled to a total probability of 1. Overall"
    accuracy = Equation(
        f"{lead}:",
        [
            r"\pi = \sum\limits_{c} p_c r_c",
            r"\text{Se}_k = \frac{1}{\pi} \sum\limits_{c} y_{kc} p_c r_c",
            r"\text{Sp}_k = \frac{1}{1 - \pi} \sum\limits_{c} (1 - y_{kc}) p_c (1 - r_c)",
        ],
        {
            r"\pi": "the prevalence",
            "k": "a test",
            "y_{kc}": "1 if the test is positive in the cell, and 0 if it is negative",
            r"\text{Se}_k, \text{Sp}_k": "the test's sensitivity and specificity",
        },
    )
    return [likelihood, accuracy]
