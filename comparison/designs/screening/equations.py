"""The equations of the screening design (Witte et al. 2017), and of its options."""

from ....studies.accuracy import ACCURACY
from ....studies.designs.screening.study import Screening
from ...reporting.blocks import Equation
from ...reporting.notation import ACCURACY_SYMBOLS, LIKELIHOOD, PROBABILITY, figure
from ...results.words import terms_in_words


def equations(study: Screening) -> list[Equation]:
    """The likelihood, the screens, any known accuracy and the time of onset."""
    found = [_likelihood(), _screens(study)]
    values = study.sensitivity, study.specificity
    for accuracy, symbol, known in zip(ACCURACY, ACCURACY_SYMBOLS, values, strict=True):
        if known is not None:
            lead = f"The {accuracy} is taken as known:"
            found.append(Equation(lead, [f"{symbol} = {figure(known)}"], {}))
    return [*found, _onset(study)]


def _likelihood() -> Equation:
    onset = r"\text{P}(t_{i,j-1} < T_i \le t_{ij})"
    screens = r"\left(\prod\limits_{v < j} a_{iv}\right) \left(\prod\limits_{v \ge j} b_{iv}\right)"
    symbols = {
        "i": "a subject",
        "m_i": "the subject's number of visits",
        "v": "one of those visits, in order of time",
        "j": "the first visit at or after onset, or one more than the last if onset is later",
        "t_{ij}": "the time of that visit, taken as −∞ before the first visit and ∞ after the last",
        "T_i": "the subject's time of onset",
        "a_{iv}, b_{iv}": "the probability of the visit's outcome before onset, and from onset on",
    }
    return Equation(
        "The likelihood sums over the intervals between visits in which onset may lie:",
        [rf"L = \prod\limits_{{i}} \sum\limits_{{j=1}}^{{m_i + 1}} {onset} {screens}"],
        LIKELIHOOD | symbols | PROBABILITY,
    )


def _screens(study: Screening) -> Equation:
    symbols = {"y_{iv}": "1 if the screen was positive, and 0 if it was negative"}
    lead = "A positive screen may be true or false:"
    false_positive = true_positive = "y_{iv}"
    if not study.unconfirmed:
        lead = "The confirmatory test tells a true positive screen from a false one:"
        false_positive = "(y_{iv} - c_{iv})"
        true_positive = "c_{iv}"
        symbols["c_{iv}"] = "1 if the screen was positive and the event was confirmed; otherwise 0"
    lines = [
        rf"a_{{iv}} = (1 - y_{{iv}}) \text{{Sp}} + {false_positive} (1 - \text{{Sp}})",
        rf"b_{{iv}} = (1 - y_{{iv}}) (1 - \text{{Se}}) + {true_positive} \text{{Se}}",
    ]
    symbols[", ".join(ACCURACY_SYMBOLS)] = "the screen's sensitivity and specificity"
    return Equation(lead, lines, symbols)


def _onset(study: Screening) -> Equation:
    survival = "1 - F(t)"
    whose = ""
    symbols = {}
    if study.covariates or study.prevalent:
        survival = rf"\left({survival}\right)"
    if study.prevalent:
        survival = rf"(1 - \pi) {survival}"
        whose += " among those free of the disease at entry"
        symbols[r"\pi"] = "the prevalence at entry"
    if study.covariates:
        survival += r"^{\exp(x_i^{\top} \beta)}"
        whose += ", at the mean of the covariates"
        terms = terms_in_words(study.covariates)
        symbols["x_i"] = f"a vector of the subject's terms for {terms}, less their means"
        symbols[r"\beta"] = "the logarithms of their hazard ratios"
    incidence = {
        "t": "a time since entry, of 0 or more",
        "F": f"the cumulative incidence{whose}, which starts at 0. Maximum likelihood leaves its "
        "shape free, and a Bayesian fit gives it a piecewise constant hazard",
    }
    line = rf"\text{{P}}(T_i > t) = {survival}"
    return Equation("The time of onset has the distribution", [line], incidence | symbols)
