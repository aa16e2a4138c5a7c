"""A reader's words for what the code calls by key."""

import re
from collections.abc import Sequence

from goldless.studies.reading.covariates import Covariates

from ...studies.study import Study

STATES = {"0": "the healthy", "1": "the diseased"}
# Each kind of quantity, and how it joins what stands in its brackets.
KINDS = {
    "accuracy": ("accuracy", "of"),
    "cluster_sd": ("SD of the cluster effect", ""),
    "correlation": ("correlation", "of"),
    "covariance": ("covariance", "of"),
    "hazard_ratio": ("hazard ratio", "for"),
    "incidence": ("cumulative incidence", "at time"),
    "lr_negative": ("negative likelihood ratio", "of"),
    "lr_positive": ("positive likelihood ratio", "of"),
    "npv": ("negative predictive value", "of"),
    "p_correct": ("chance of a correct rating", "at"),
    "p_disease": ("disease rate", "in cell"),
    "p_off_by_one": ("chance of a rating off by one", "at"),
    "p_off_by_two": ("chance of a rating off by two", "at"),
    "ppv": ("positive predictive value", "of"),
    "prevalence": ("prevalence", "at"),
    "rater_mixture": ("raters' mixture", ":"),
    "sensitivity": ("sensitivity", "of"),
    "share": ("share of specimens", "in cell"),
    "sigma": ("SD of the subject effect", "for"),
    "specificity": ("specificity", "of"),
    "subject_mixture": ("subjects' mixture", ":"),
    "tau": ("SD of the rater effect", "for"),
    "total_risk": ("total risk", "at time"),
}
HEADINGS = {
    "assumed": "Assumed value",
    "elpd_loo": "PSIS-LOO",
    "empirical_sd": "Empirical SD",
    "half_width": "Median half-width",
    "log_likelihood": "Log-likelihood",
    "lower": "Lower limit",
    "mean_certainty": "Mean certainty",
    "mean_se": "Mean SE",
    "mle": "Maximum likelihood",
    "mode": "Flat-prior mode",
    "mse": "Mean squared error",
    "name": "Quantity",
    "prior_mode": "Mode under these priors",
    "prior_pull": "Pull of the prior",
    "sd_ratio": "SD ratio",
    "se": "SE",
    "share_mcse": "Monte Carlo error",
    "upper": "Upper limit",
    "z": "Standardised residual",
}
METHODS = {
    "profile": "profile-likelihood",
    "louis": "Wald-type (Louis information)",
    "wilson": "Wilson",
    "pooled": "integrated-likelihood",
    "range": "whole-range",
    "bootstrap-normal": "normal bootstrap",
    "bootstrap-percentile": "percentile bootstrap",
}
CRITERIA = {"aic": "AIC", "bic": "BIC", "ichq": "IC(H,Q)", "entropy": "relative entropy"}
# A key in running text. One that follows a flag is for typing, and so stays.
KEY = re.compile(
    rf"(--[a-z-]+[ =]['\"]?)?(?<![\w\[])((?:{'|'.join(KINDS)}|coefficient|p_rating|p_result)"
    r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]|cluster_sd|p_correct|p_off_by_one|p_off_by_two|p_disease)"
)


def in_words(items: Sequence[str]) -> str:
    """Items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capital(text: str) -> str:
    """With a capital first letter, and the rest as it was."""
    return text[:1].upper() + text[1:]


def term_words(term: str) -> str:
    """A formula's term, or a group's label."""
    term = re.sub(r"\bC\(([^(),]*)[^()]*\)", r"\1", term)
    term = re.sub(r"\bI\(([^()]*)\)", r"\1", term)
    term = re.sub(r"\s*\*\*\s*([23])(?![\d.])", lambda power: "²³"[int(power[1]) - 2], term)
    term = re.sub(r"\[(?:T\.)?([^\[\]]*)\]", r"=\1", term)
    return re.sub(r"(?<![<>= ])=(?![= ])", " = ", term).replace("`", "")


def terms_in_words(covariates: Covariates) -> str:
    """A formula's terms, with a factor named once."""
    terms = [re.sub(r"\[[^\[\]]*\]", "", term) for term in covariates.terms[1:]]
    return in_words([term_words(term).replace(":", " × ") for term in dict.fromkeys(terms)])


def _entry_words(name: str, study: Study | None) -> str:
    """An entry of a misclassification matrix, under the scale's own labels."""
    kind, _, inside = name[:-1].partition("[")
    entry, _, group = inside.partition(";") if kind == "p_rating" else (inside, "", "")
    result, _, state = entry.rpartition("|")
    if kind == "p_result":
        test, _, result = result.rpartition("=")
        return f"chance that {test} gives {result} in class {state}"
    matrix = study._matrices().get(group or None) if study else None
    if matrix and name in matrix.names:
        result = matrix.results[matrix.names.index(name) % len(matrix.results)]
    return f"chance of rating {result} in class {state}{f', {term_words(group)}' * bool(group)}"


def _row_words(kind: str, inside: str) -> str:
    """A set of shares that takes a Dirichlet prior."""
    test, _, rest = inside.partition("*")
    if kind == "prevalence":
        return f"class shares at {term_words(rest[1:])}"
    return f"chances of each result{f' of {test[:-1]}' * bool(test)} in class {rest[1:]}"


def quantity_words(name: str, study: Study | None = None) -> str:
    """A quantity's name as a phrase. Any other text comes back as it is."""
    kind, bracket, inside = name.partition("[")
    if not bracket or not name.endswith("]"):
        return KINDS[name][0] if name in KINDS else name
    inside = inside[:-1]
    if f"]-{kind}[" in inside:
        first, _, second = inside.partition(f"]-{kind}[")
        return f"{kind} of {first} minus that of {second}"
    if kind in ("p_rating", "p_result", "prevalence") and re.search(r"(^|=)\*[|;]", inside):
        return _row_words(kind, inside)
    if kind in ("p_rating", "p_result"):
        return _entry_words(name, study)
    if kind == "coefficient":
        term, _, target = inside.partition("|")
        what = "intercept" if term == "Intercept" else f"coefficient of {term_words(term)}"
        if target and "[" not in target:
            return f"{what} in class {target}"
        return f"{what} for {quantity_words(target) or 'prevalence'}"
    if kind not in KINDS:
        return name
    noun, link = KINDS[kind]
    if kind in ("covariance", "correlation"):
        pair, _, state = inside.partition("|")
        among = f" in {STATES[state]}" if state in STATES else ""
        return f"{noun} of {pair.replace(':', ' and ')}{among}"
    own, _, group = inside.partition(";")
    if (kind == "prevalence" and "=" not in own) or (kind in ("sigma", "tau") and own.isdigit()):
        link = "of class" if kind == "prevalence" else "in class"
    elif link == "at" or kind == "hazard_ratio":
        own = term_words(own)
    phrase = f"{noun}: {own}" if link == ":" else f"{noun} {link} {own}"
    return f"{phrase}, {term_words(group)}" if group else phrase


def quantity_label(name: str, study: Study | None = None) -> str:
    """A quantity's name for a table's row or a plot's axis."""
    words = quantity_words(name, study)
    return capital(words) if words != name or name in KINDS else name


def prose(text: str, study: Study | None = None) -> str:
    """Running text, with each quantity's key put in words."""

    def worded(match: re.Match[str]) -> str:
        if match[1]:
            return match[0]
        words, before = quantity_words(match[2], study), text[: match.start()]
        return capital(words) if not before or before.endswith(". ") else words

    return KEY.sub(worded, text)
