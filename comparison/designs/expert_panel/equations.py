"""The equations of the expert-panel design (Zhang et al. 2012)."""

from ....studies.designs.expert_panel import ExpertPanel
from ...reporting.blocks import Equation
from ...reporting.notation import PROBIT, TWO_STATES
from ..crossed import equations as crossed

AVERAGES = Equation(
    "The accuracy that is reported is the average over subjects and raters:",
    [
        r"\text{Se} = \text{E}_c \text{E}_b \left[\Phi(\beta_1 + \sigma_1 b_i + \tau_1 c_j)\right]",
        r"\text{Sp} = 1 - \text{E}_c \text{E}_b "
        r"\left[\Phi(\beta_0 + \sigma_0 b_i + \tau_0 c_j)\right]",
    ],
    {r"\text{Se}, \text{Sp}": "the sensitivity and specificity"},
)


def equations(study: ExpertPanel) -> list[Equation]:
    """The likelihood, the raters' calls and their effects, and any experts' calls."""
    likelihood = crossed.likelihood(study, TWO_STATES, "1 if positive, and 0 if negative")
    effects, scales = crossed.scaled_effects(study)
    probit = Equation(
        "A rater's call follows a probit model:",
        [rf"\text{{P}}(Y_{{ij}} = 1 \mid {crossed.given(study)}) = \Phi(\beta_d + {effects})"],
        {r"\beta_d": "the intercept in the class"} | scales | PROBIT,
    )
    experts = [_experts(study)] if study.anchored else []
    return [likelihood, probit, *crossed.effects(study), *experts, AVERAGES]


def _experts(study: ExpertPanel) -> Equation:
    experts = study.expert_table.shape[1] - 1
    seen = study.expert_calls[study.counts > 0, 1]
    symbols = {
        "t_i": "the number of experts who called the subject positive",
        "A_d": f"the probability, in the class, that so many of all {experts} experts call a "
        "subject positive. It is taken as known, and is tabulated under Data",
    }
    if ((seen == 0) | (seen == experts)).all():
        return Equation("The experts' calls enter by their count:", ["w_{id} = A_d(t_i)"], symbols)
    ways = rf"\frac{{C(n_i, t_i) C({experts} - n_i, m)}}{{C({experts}, t_i + m)}}"
    symbols |= {
        "n_i": "the number of experts who saw the subject",
        "m": "the number of the others who would have called it positive",
        "C": "the binomial coefficient",
    }
    return Equation(
        "The experts' calls enter by their count, with any missing calls summed out:",
        [rf"w_{{id}} = \sum\limits_{{m=0}}^{{{experts} - n_i}} A_d(t_i + m) {ways}"],
        symbols,
    )
