"""The equations of the categorical design (Dawid and Skene 1979)."""

from ....studies.designs.categorical.study import Categorical
from ....studies.mixture.structure import Categories
from ...mixture.equations import classes, likelihood
from ...reporting.blocks import Equation
from ...reporting.notation import indexed
from ...results.words import in_words


def equations(study: Categorical) -> list[Equation]:
    """The likelihood, the confusion matrices and the classes."""
    names = study.class_names
    meaning = "the true class"
    if names != tuple(map(str, range(study.classes))):
        meaning += ": " + in_words([f"{d} for “{name}”" for d, name in enumerate(names)])
    found = likelihood.equations(study, meaning, {Categories: _confusion})
    if study.cluster_labels:
        found += classes.in_cluster_classes(study.covariates, study.cluster_classes)
    elif study.classes == 2:
        share = f"the prevalence of class “{names[1]}”"
        found += classes.two_classes(study.structure, study.covariates, share)
    elif study.classes > 2:
        found += classes.several_classes(study.covariates)
    return found


def _confusion(study: Categorical, block: Categories, factor: str) -> list[Equation]:
    several = study.classes > 1
    theta = indexed(r"\theta", "kdc" if several else "kc")
    symbols = {
        "k": f"a test or rater, of {len(study.tests):,}",
        "c": "one of its categories",
        "y_{ikc}": "the number of times that it put the subject in the category",
        theta: f"the probability of the category{' in the class' * several}; these sum to 1 over "
        "the categories",
    }
    line = rf"{factor} = \prod\limits_{{k}} \prod\limits_{{c}} {theta}^{{y_{{ikc}}}}"
    return [Equation("Each result is an independent draw from the categories:", [line], symbols)]
