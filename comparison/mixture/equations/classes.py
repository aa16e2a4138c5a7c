"""The probability of each class: its regression, and any pools and clusters."""

from ....studies.mixture.structure import BETA, Structure
from ....studies.reading.covariates import Covariates
from ...reporting.blocks import Equation
from ...reporting.notation import LOGIT, NORMAL, covariate_row
from ...results.words import capital, terms_in_words

COEFFICIENTS = {r"\gamma": "their coefficients"}
# The symbol of a subject's prevalence, what that symbol means, and the equations that give it.
Prevalence = tuple[str, dict[str, str], list[Equation]]


def two_classes(structure: Structure, covariates: Covariates, share: str) -> list[Equation]:
    """`share` is what the probability of class 1 is called, such as "the prevalence"."""
    clusters = structure.clusters
    if clusters and clusters.distribution == BETA:
        prevalence, symbols, found = _beta(covariates, share)
    elif clusters:
        prevalence, symbols, found = _logit_normal(covariates, share)
    else:
        prevalence, symbols, found = _unclustered(covariates, share)

    if clusters and clusters.free:
        symbols[prevalence] += ", if the cluster is infected"
        symbols["v_h"] = "1 if the subject's cluster is infected, and 0 if it is free of disease"
        prevalence = f"v_h {prevalence}"
        found.append(_infected())

    lead = "The probabilities of the two classes are"
    if structure.classes.members is not None:
        lead = "A pool is diseased if any of its members is:"
        prevalence = r"1 - \prod\limits_{j \in i} \left(1 - \pi_j\right)"
        symbols = {"j": "a member of the pool", r"\pi_j": f"{share} at the member's covariates"}
        found = [_regression(covariates, share, "j", "member")]
    elif structure.classes.pooled:
        lead = "A pool is diseased if any of its members is:"
        prevalence = rf"1 - \left(1 - {prevalence}\right)^{{n_i}}"
        symbols["n_i"] = "the number of individuals in the pool"
    return [Equation(lead, [f"p_{{i1}} = 1 - p_{{i0}} = {prevalence}"], symbols), *found]


def _unclustered(covariates: Covariates, share: str) -> Prevalence:
    if len(covariates.terms) == 1:
        return r"\pi", {r"\pi": share}, []
    if covariates.saturated:
        return r"\pi_g", _group(covariates) | {r"\pi_g": f"{share} in that group"}, []
    regression = _regression(covariates, share, "i", "subject")
    return r"\pi_i", {r"\pi_i": f"{share} at the subject's covariates"}, [regression]


def _regression(covariates: Covariates, share: str, index: str, who: str) -> Equation:
    return Equation(
        f"{capital(share)} follows a logistic regression:",
        [rf"\text{{logit}}(\pi_{index}) = x_{index}^{{\top}} \gamma"],
        LOGIT | {f"x_{index}": covariate_row(covariates, who)} | COEFFICIENTS,
    )


def _logit_normal(covariates: Covariates, share: str) -> Prevalence:
    prevalence = r"\pi_h"
    meaning = f"{share} in the subject's cluster"
    predictor = r"\gamma"
    symbols = {r"\gamma": "the intercept"}
    if len(covariates.terms) > 1:
        prevalence = r"\pi_i"
        meaning += " and at the subject's covariates"
        predictor = r"x_i^{\top} \gamma"
        symbols = {"x_i": covariate_row(covariates)} | COEFFICIENTS
    symbols |= {"u_h": "the cluster's effect", r"\omega": "the SD of the cluster effect"}
    effect = Equation(
        "Each cluster has an independent normal effect on the logit scale:",
        [rf"\text{{logit}}({prevalence}) = {predictor} + u_h", r"u_h \sim \text{N}(0, \omega^2)"],
        LOGIT | symbols | NORMAL,
    )
    return prevalence, {prevalence: meaning}, [effect]


def _beta(covariates: Covariates, share: str) -> Prevalence:
    mean = r"\xi_h" if len(covariates.terms) > 1 else r"\xi"
    lines = [rf"\pi_h \sim \text{{Beta}}({mean} \psi, (1 - {mean}) \psi)"]
    symbols = {
        r"\text{Beta}": "the beta distribution, with its two shapes",
        mean: "its mean",
        r"\psi": "its precision",
    }
    if len(covariates.terms) > 1:
        lines.append(r"\text{logit}(\xi_h) = x_h^{\top} \gamma")
        symbols |= LOGIT | {"x_h": covariate_row(covariates, "cluster")} | COEFFICIENTS
    drawn = Equation("Each cluster draws its prevalence independently:", lines, symbols)
    return r"\pi_h", {r"\pi_h": f"{share} in the subject's cluster"}, [drawn]


def _infected() -> Equation:
    return Equation(
        "Each cluster is infected or not, independently of the others:",
        [r"v_h \sim \text{Bernoulli}(\tau)"],
        {
            r"\text{Bernoulli}": "the distribution that gives 1 with that probability, or else 0",
            r"\tau": "the share of clusters infected",
        },
    )


def several_classes(covariates: Covariates) -> list[Equation]:
    """Three or more, which have no clusters."""
    lead = "The probabilities of the classes sum to 1:"
    if len(covariates.terms) == 1:
        return [Equation(lead, [r"p_{id} = \pi_d"], {r"\pi_d": "the prevalence of the class"})]
    if covariates.saturated:
        symbols = _group(covariates) | {r"\pi_{gd}": "the prevalence of the class in that group"}
        return [Equation(lead, [r"p_{id} = \pi_{gd}"], symbols)]
    regression = Equation(
        "The probabilities of the classes sum to 1, and follow a multinomial logit:",
        [r"\log\left(\frac{p_{id}}{p_{i0}}\right) = x_i^{\top} \gamma_d"],
        {
            "x_i": covariate_row(covariates),
            r"\gamma_d": "their coefficients for the class, which are 0 for the first class",
        },
    )
    return [regression]


def in_cluster_classes(covariates: Covariates, count: int) -> list[Equation]:
    """Vermunt 2003, for any number of classes."""
    kind = {"z_h": f"the class of the subject's cluster, one of {count}"}
    line = r"p_{id} = \pi_{z_h d}"
    symbols = {r"\pi_{z_h d}": "the prevalence of the subject's class in such a cluster"}
    if len(covariates.terms) > 1:
        line = r"\log\left(\frac{p_{id}}{p_{i0}}\right) = x_i^{\top} \gamma_d + \alpha_{z_h d}"
        symbols = {
            "x_i": covariate_row(covariates),
            r"\gamma_d": "their coefficients for the class, which are 0 for the first class",
            r"\alpha_{z_h d}": "what the cluster's class adds, which is 0 for the first of those",
        }
    drawn = Equation(
        "Each cluster draws its class independently:",
        [r"P(z_h = m) = \omega_m"],
        {
            "P": "the probability",
            "m": "a class of clusters",
            r"\omega_m": "the share of clusters in that class",
        },
    )
    return [Equation("A subject's class depends on its cluster's:", [line], kind | symbols), drawn]


def _group(covariates: Covariates) -> dict[str, str]:
    groups = len(covariates.groups)
    return {"g": f"the subject's group, one of {groups:,} by {terms_in_words(covariates)}"}
