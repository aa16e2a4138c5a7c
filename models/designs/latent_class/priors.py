"""What takes a prior in the latent-class model, and its defaults in words."""

from itertools import compress
from typing import Any

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import listing
from ....studies.study import Array
from ...priors import Chosen, Priors, Target
from ...priors.pooling import SLOPE_SD, groups_in_words
from ...priors.reading import read_priors, targets
from ..screening.specification import ACCURACY
from .covariance import covariances
from .model import CLUSTER_SD, SIGMA_SD
from .prevalence import prevalence_names


def _free_accuracies(study: LatentClass) -> list[Target]:
    every = [target for name in ACCURACY for target in targets(study.per_test(name), name)]
    return list(compress(every, np.isnan(study.fixed).ravel()))


def prior_targets(study: LatentClass) -> list[Target]:
    """Every parameter, and the overall prevalence."""
    formulas = (None, *study.regressions)
    coefficients = [name for formula in formulas for name in study.coefficient_names(formula)]
    pairs = [f"covariance[{study.joined(pair)}]" for pair in study.pairs] * len(study.covarying)
    return [
        *targets(dict.fromkeys(["prevalence", *prevalence_names(study)]), "prevalence"),
        *_free_accuracies(study),
        *targets(coefficients, "coefficient", "real"),
        *targets(study.sigma_names, "sigma", "scale"),
        *targets(["cluster_sd"] * bool(study.clusters), "cluster_sd", "scale"),
        *(
            Target(name, "covariance", "covariance", aliases=(pair,))
            for name, pair in zip(study.pair_names("covariance"), pairs, strict=True)
        ),
    ]


def read(study: LatentClass, priors: Priors, every: list[Target]) -> dict[str, Any]:
    """The priors by quantity, unless two of them would decide each other."""
    chosen = Chosen(read_priors(priors, every))
    groups = prevalence_names(study) if study.has_covariates else []
    if "prevalence" in chosen and chosen.name_any(groups):  # Then it stands for the other groups.
        chosen = Chosen(dict.fromkeys(groups, chosen.pop("prevalence")) | chosen)
    for regression in (None, *study.regressions):
        average = "prevalence" if regression is None else study.regressed(regression)
        chosen.yield_to([average], study.coefficient_names(regression)[:1], named=priors)
    chosen.forbid_both(groups, study.coefficient_names())
    return chosen


def uniform_names(study: LatentClass, priors: Chosen) -> list[str]:
    """The reported probabilities whose default prior is Beta(1, 1)."""
    regressed = [study.regressed(regression) for regression in study.regressions]
    accuracies = [target.name for target in _free_accuracies(study) if target.name not in regressed]
    adjusted = study.has_covariates and priors.name_any(["prevalence", *study.coefficient_names()])
    plain = not (priors.pooled or study.clusters or adjusted)
    return prevalence_names(study) * plain + accuracies


def _prevalence_in_words(study: LatentClass, priors: Chosen) -> dict[str, str]:
    names = prevalence_names(study)
    coefficients = study.coefficient_names()
    if set(uniform_names(study, priors)) & set(names) or any(
        chosen_names and priors.among(chosen_names).all() for chosen_names in (names, coefficients)
    ):
        return {}
    other = "other " * priors.name_any([*names, *coefficients])
    moved = ", all then shifted to the overall prevalence" * ("prevalence" in priors)
    if priors.pooled:
        words = groups_in_words(study.covariates, study.basis[~study.outside])
        return {f"the {other}groups' prevalences": words + moved}
    if not names:
        return {
            f"{other}coefficients": f"Normal(0, {SLOPE_SD}) on orthonormalised covariates{moved}"
        }
    where = " in the middle cluster" * bool(study.clusters)
    return {f"each {other}population's prevalence{where}": f"Beta(1, 1){moved}"}


def defaults_in_words(study: LatentClass, priors: Chosen) -> dict[str, str]:
    """The priors that are neither given nor among the `uniform_names`."""
    words = _prevalence_in_words(study, priors)
    for regression in study.regressions:
        intercept, *slopes = study.coefficient_names(regression)
        accuracy = f"the {ACCURACY[1 - regression.state]} of {study.tests[regression.test]}"
        if not priors.name_any([study.regressed(regression), intercept]):
            words[f"{accuracy} at the covariates' mean"] = "Beta(1, 1)"
        if not priors.among(slopes).all():
            other = "other " * priors.name_any(slopes)
            words[f"{other}slopes of {accuracy}"] = (
                f"Normal(0, {SLOPE_SD}) on orthonormalised covariates"
            )
    between = "uniform between the bounds that the accuracies allow"
    words |= priors.for_the_rest("covariance", study.pair_names("covariance"), between)
    words |= priors.for_the_rest("sigma", study.sigma_names, f"HalfNormal({SIGMA_SD:g})")
    clusters = ["cluster_sd"] * bool(study.clusters)
    words |= priors.for_the_rest("cluster_sd", clusters, f"HalfNormal({CLUSTER_SD})")
    if not study.anchored:
        against = listing(compress(study.tests, study.directions.signs < 0))
        words["labels"] = "sensitivity + specificity exceeds 1 on average over the tests"
        words["labels"] += f", with {against} reversed" * bool(against)
    return words


def covariance_quantiles(study: LatentClass, priors: Chosen, shares: Array) -> dict[str, Array]:
    """A covariance's bounds vary with the accuracies, so its prior is simulated."""
    rng = np.random.default_rng(0)
    size = 20_000
    accuracy = []
    for name, known in zip(ACCURACY, study.fixed, strict=True):
        drawn = [prior.quantiles(rng.random(size)) for prior in priors.of(study.per_test(name))]
        accuracy.append(np.where(np.isnan(known), np.column_stack(drawn), known))
    position = rng.random((size, len(study.covarying), len(study.pairs)))
    values = covariances(study, priors, accuracy[0], accuracy[1], position, np).reshape(size, -1)
    quantiles = np.quantile(values, shares, axis=0).T
    return dict(zip(study.pair_names("covariance"), quantiles, strict=True))
