"""A reader's words for what the code calls by key."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...studies.accuracy import ACCURACY
from ...studies.errors import listing
from ...studies.labels import labels_of
from ...studies.quantities import Quantity
from ...studies.reading.covariates import Covariates
from ...studies.study import Study
from .labels import group_named, in_sentence, named
from .saved_names import record_of

# In the name of a prior, this stands for every result or class.
EVERY = "*"
# A sentence lists at most this many values. Of more, it gives the range.
MOST_TOLD = 6
STATES = {"0": "the healthy", "1": "the diseased"}
# Each family of quantities, and how it joins what stands in its brackets.
FAMILIES = {
    "accuracy": ("accuracy", "of"),
    "auc": ("area under the ROC curve", "of"),
    "cluster_icc": ("correlation of the true states within an infected cluster", ""),
    "cluster_precision": ("precision of the clusters' beta distribution", ""),
    "cluster_sd": ("SD of the cluster effect", ""),
    "cluster_share": ("share of clusters", "in"),
    "coefficient": ("coefficient", "of"),
    "correlation": ("correlation", "of"),
    "covariance": ("covariance", "of"),
    "covariance_term": ("additive term", "of"),
    "cutoff": ("cut-off", "of"),
    "hazard_ratio": ("hazard ratio", "for"),
    "incidence": ("cumulative incidence", "at time"),
    "infected_clusters": ("share of clusters infected", ""),
    "kappa": ("model-based kappa", ""),
    "lambda": ("Box-Cox power", "of"),
    "lr_negative": ("negative likelihood ratio", "of"),
    "lr_positive": ("positive likelihood ratio", "of"),
    "mean": ("mean", "of"),
    "npv": ("negative predictive value", "of"),
    "p_correct": ("chance of a correct rating", "at"),
    "p_disease": ("disease rate", "in cell"),
    "p_off_by_one": ("chance of a rating off by one", "at"),
    "p_off_by_two": ("chance of a rating off by two", "at"),
    "ppv": ("positive predictive value", "of"),
    "prevalence": ("prevalence", "at"),
    "prevalence_in_infected": ("prevalence in infected clusters", "at"),
    "prevalence_standardised": ("standardised prevalence", ""),
    "rater_mixture": ("raters' mixture", ":"),
    "sd": ("SD", "of"),
    "sensitivity": ("sensitivity", "of"),
    "share": ("share of specimens", "in cell"),
    "sigma": ("SD of the subject effect", "for"),
    "site_correlation": ("correlation across sites of the logit sensitivity and specificity", "of"),
    "site_sd": ("SD between sites", "of"),
    "specificity": ("specificity", "of"),
    "subject_mixture": ("subjects' mixture", ":"),
    "tau": ("SD of the rater effect", "for"),
    "total_risk": ("total risk", "at time"),
    "youden": ("Youden's index", "of"),
}
HEADINGS = {
    "assumed": "Assumed value",
    "elpd_loo": "PSIS-LOO",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "given": "Their name",
    "ours_lower": "Our lower limit",
    "ours_upper": "Our upper limit",
    "rhat": "R-hat",
    "empirical_sd": "Empirical SD",
    "half_width": "Median half-width",
    "log_likelihood": "Log-likelihood",
    "lower": "Lower limit",
    "mean_certainty": "Mean certainty",
    "mean_se": "Mean SE",
    "mle": "Maximum likelihood",
    "mode": "Mode under flat priors",
    "mse": "Mean squared error",
    "name": "Quantity",
    "p_free": "Chance of freedom",
    "prior_mode": "Mode under these priors",
    "prior_pull": "Distance between them",
    "sd_ratio": "SD ratio",
    "se": "SE",
    "share_mcse": "Monte Carlo error",
    "upper": "Upper limit",
    "z": "Standardised residual",
}
CRITERIA = {
    "aic": "AIC",
    "bic": "BIC",
    "ichq": "IC(H,Q)",
    "entropy": "relative entropy",
    "dic": "DIC",
    "p_dic": "effective parameters, for DIC",
    "elpd_loo": "ELPD",
    "elpd_loo_se": "SE of ELPD",
    "elpd_diff": "ELPD minus the best",
    "elpd_diff_se": "SE of that difference",
    "p_loo": "effective parameters, for ELPD",
    "high_pareto_k": "observations with Pareto k above 0.7",
    "log_likelihood": "log-likelihood",
    "log_jacobian": "log Jacobian",
    "mc_error": "Monte Carlo error of the log-likelihood",
    "lrt": "the bootstrap likelihood-ratio test",
    "lrt_p": "p of the bootstrap likelihood-ratio test",
}
# A key in running text. One that follows a flag is for typing, and so stays.
KEY = re.compile(
    rf"(--[a-z-]+[ =]['\"]?)?(?<![\w\[])((?:{'|'.join(FAMILIES)}|p_rating|p_result)"
    r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]|cluster_(?:sd|icc|precision)|infected_clusters"
    r"|prevalence_in_infected|prevalence_standardised|p_correct|p_off_by_one|p_off_by_two|p_disease)"
)
SENTENCE_STARTS = re.compile(r"(^|\. |\(\d+\) )$")
# One article serves a whole list.
HAS_ARTICLE = re.compile(r"(\b[Tt]he |, | and |\(|: )$")


def in_words(items: Sequence[str]) -> str:
    """Items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def few(items: Iterable[str], most: int = MOST_TOLD) -> str:
    """Items as in "a, b and c", with a count in place of any beyond the `most`."""
    words = list(items)
    return listing(words, most) if words[most:] else in_words(words)


def capital(text: str) -> str:
    """With a capital first letter, and the rest as it was."""
    return text[:1].upper() + text[1:]


def term_words(term: str, study: Study | None = None) -> str:
    """A formula's term, or a group's label."""
    term = re.sub(r"\bC\(([^(),]*)[^()]*\)", r"\1", term)
    term = re.sub(r"\bI\(([^()]*)\)", r"\1", term)
    term = re.sub(r"\s*\*\*\s*([23])(?![\d.])", lambda power: "²³"[int(power[1]) - 2], term)
    term = re.sub(r"\[(?:T\.)?([^\[\]]*?)(?:(?<=\d)\.0)?\]", r"=\1", term).replace("`", "")
    term = term.replace("cluster_class=", "cluster class=")
    labelled = group_named(term, study) if "=" in term else named(term, study)
    return re.sub(r"(?<![<>= ])=(?![= ])", " = ", labelled or term)


def rule_words(rule: str, study: Study | None = None) -> str:
    """A combination of tests, with a space after each comma."""
    names = sorted(labels_of(study), key=len, reverse=True)  # A name may hold a space.
    words = "|".join([*map(re.escape, names), r"[^\s(),]+"])
    labelled = re.sub(rf"(?:{words})(?![^\s(),])", lambda word: named(word[0], study), rule)
    return re.sub(r",(?! )", ", ", labelled)


def terms_in_words(covariates: Covariates) -> str:
    """A formula's terms, with a factor named once."""
    terms = [re.sub(r"\[[^\[\]]*\]", "", term) for term in covariates.terms[1:]]
    return in_words([term_words(term).replace(":", " × ") for term in dict.fromkeys(terms)])


def _entry_words(entry: Quantity, study: Study | None) -> str:
    """An entry of a misclassification matrix under the scale's own labels, or a whole row."""
    if entry.result == EVERY:
        tests = "".join(f" of {test}" for test in entry.tests)
        return f"chances of each result{tests} in class {entry.state}"
    if entry.tests:
        return f"chance that {entry.tests[0]} gives {entry.result} in class {entry.state}"
    result = entry.result
    matrix = study._matrices().get(entry.group) if study else None
    if matrix and entry.name in matrix.names:
        result = matrix.results[matrix.names.index(entry.name) % len(matrix.results)]
    group = f", {term_words(entry.group, study)}" if entry.group else ""
    return f"chance of rating {result} in class {entry.state}{group}"


def _coefficient_words(coefficient: Quantity, study: Study | None) -> str:
    term = str(coefficient.term)
    what = "intercept" if term == "Intercept" else f"coefficient of {term_words(term, study)}"
    if coefficient.state is not None:
        return f"{what} in class {coefficient.state}"
    return f"{what} for {_words(coefficient.acts_on or Quantity('prevalence'), study)}"


def _assay_words(quantity: Quantity, phrase: str) -> str:
    """An assay that gives a number has an accuracy only at some cut-off."""
    if quantity.group:
        return f"{phrase} at {term_words(quantity.group)}"
    if quantity.family == "cutoff":
        return f"best {phrase}"
    return phrase + " at its best cut-off" * (quantity.family in (*ACCURACY, "youden"))


def _words(quantity: Quantity, study: Study | None = None) -> str:
    family = quantity.family
    of_assay = bool(study and quantity.tests and f"auc[{quantity.tests[0]}]" in study.quantities)
    if not quantity.combined:
        minus = quantity.minus and named(quantity.minus, study)
        tests = tuple(named(test, study) for test in quantity.tests)
        quantity = replace(quantity, tests=tests, minus=minus)
    if quantity.result is not None:
        return _entry_words(quantity, study)
    if family == "coefficient" and quantity.term is not None:
        return _coefficient_words(quantity, study)
    noun, link = FAMILIES[family]
    if quantity.acts_on is not None:
        return f"{noun} {link} the logit {_words(quantity.acts_on, study)}"
    if quantity.minus is not None:
        return f"{noun} of {quantity.tests[0]} minus that of {quantity.minus}"
    if len(quantity.tests) > 1 or (quantity.tests and quantity.state in STATES):
        among = f" in {STATES[quantity.state]}" if quantity.state in STATES else ""
        where = f" at {term_words(quantity.group, study)}" if quantity.group else ""
        return f"{noun} of {' and '.join(quantity.tests)}{among}{where}"
    group = term_words(quantity.group or "", study)
    if quantity.state == EVERY and group:
        return f"class shares at {group}"

    if family == "cluster_share":
        return f"{noun} in cluster class {quantity.state}"
    if of_assay:
        return _assay_words(quantity, f"{noun} {link} {quantity.tests[0]}")

    if quantity.combined:
        phrase = f"{noun} {link} “{rule_words(quantity.tests[0], study)}”"
    elif quantity.state is not None:
        phrase = (
            f"{noun} {'of' if family.startswith('prevalence') else 'in'} class {quantity.state}"
        )
    elif quantity.term is not None:
        phrase = f"{noun} {link} {term_words(quantity.term, study)}"
    elif subject := "".join(quantity.tests) or quantity.at:
        phrase = f"{noun}: {subject}" if link == ":" else f"{noun} {link} {subject}"
    else:
        return f"{noun} at {group}" if group else noun
    if group and quantity.state is not None:  # A comma would be lost in a list of such phrases.
        return f"{phrase} at {group}"
    return f"{phrase}, {group}" if group else phrase


def quantity_words(name: str, study: Study | None = None) -> str:
    """A quantity's name as a phrase. Any other text comes back as it is."""
    quantity = record_of(name, study)
    known = quantity.family in FAMILIES or quantity.result is not None
    scale = study._scale_in_words(quantity) if study else ""
    return _words(quantity, study) + scale if known else name


def quantity_label(name: str, study: Study | None = None) -> str:
    """A quantity's name for a table's row or a plot's axis."""
    words = quantity_words(name, study)
    return capital(words) if words != name or name in FAMILIES else name


def prose(text: str, study: Study | None = None) -> str:
    """Running text, with each quantity's key put in words, and each name under its label."""

    def worded(match: re.Match[str]) -> str:
        if match[1]:
            return match[0]
        words = quantity_words(match[2], study)
        before = text[: match.start()]
        if SENTENCE_STARTS.search(before):
            return capital(words)
        return words if HAS_ARTICLE.search(before) or words == match[2] else f"the {words}"

    return in_sentence(KEY.sub(worded, text), study)
