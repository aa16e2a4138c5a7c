"""What takes a prior in the latent-class model, and its defaults in words."""

from itertools import compress
from typing import Any

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import listing
from ....studies.quantities import names_of
from ....studies.structure import PRECISIONS
from ....studies.study import Array
from ...priors import Chosen, Priors, Target
from ...priors.pooling import SLOPE_SD, groups_in_words
from ...priors.reading import read_priors, targets
from ..screening.specification import ACCURACY
from .covariance import covariances
from .model import CLUSTER_SD, PRECISION, SIGMA_SD
from .prevalence import prevalence_names
from .sites import SITE_SD


def _free_accuracies(study: LatentClass) -> list[Target]:
    every = [target for name in ACCURACY for target in targets(study.per_test(name), name)]
    return list(compress(every, np.isnan(study.fixed).ravel()))


def _cluster_sd(study: LatentClass) -> list[str]:
    return ["cluster_sd"] if study.clusters and not study.beta_clusters else []


def prior_targets(study: LatentClass) -> list[Target]:
    """Every parameter, and the overall prevalence."""
    formulas = (None, *study.regressions)
    coefficients = [name for formula in formulas for name in study.coefficient_names(formula)]
    pairs = [f"covariance[{study.joined(pair)}]" for pair in study.pairs] * len(study.covarying)
    family = study.risk_family
    # Beside a free population, the overall prevalence is not the formula's average.
    overall = [] if study.free_groups else [family]
    correlations = study.site_correlations if study.site_correlation is None else []
    precision = Target("cluster_precision", "cluster_precision", "ratio", within=PRECISIONS)
    return [
        *targets(dict.fromkeys([*overall, *prevalence_names(study)]), family),
        *_free_accuracies(study),
        *targets(coefficients, "coefficient", "real"),
        *targets(study.sigma_names, "sigma", "scale"),
        *targets(names_of(study.site_sds), "site_sd", "scale"),
        *targets(names_of(correlations), "site_correlation", "difference"),
        *targets(["infected_clusters"] * study.free_clusters, "infected_clusters"),
        *[precision] * study.beta_clusters,
        *targets(_cluster_sd(study), "cluster_sd", "scale"),
        *(
            Target(name, "covariance", "covariance", aliases=(pair,))
            for name, pair in zip(study.pair_names("covariance"), pairs, strict=True)
        ),
    ]


def read(study: LatentClass, priors: Priors, every: list[Target]) -> dict[str, Any]:
    """The priors by quantity, unless two of them would decide each other."""
    chosen = Chosen(read_priors(priors, every))
    family = study.risk_family
    groups = [name for name in prevalence_names(study) if name != family]
    if family in chosen and chosen.name_any(groups):  # Then it stands for the other groups.
        chosen = Chosen(dict.fromkeys(groups, chosen.pop(family)) | chosen)
    for regression in (None, *study.regressions):
        average = family if regression is None else study.regressed(regression)
        chosen.yield_to([average], study.coefficient_names(regression)[:1], named=priors)
    chosen.forbid_both(groups, study.coefficient_names())
    return chosen


def uniform_names(study: LatentClass, priors: Chosen) -> list[str]:
    """The reported probabilities whose default prior is Beta(1, 1)."""
    regressed = [study.regressed(regression) for regression in study.regressions]
    accuracies = [target.name for target in _free_accuracies(study) if target.name not in regressed]
    adjusted = study.has_covariates and priors.name_any(
        [study.risk_family, *study.coefficient_names()]
    )
    plain = not (priors.pooled or _cluster_sd(study) or adjusted)
    return (
        prevalence_names(study) * plain + accuracies + ["infected_clusters"] * study.free_clusters
    )


def _prevalence_in_words(study: LatentClass, priors: Chosen) -> dict[str, str]:
    names = prevalence_names(study)
    coefficients = study.coefficient_names()
    if set(uniform_names(study, priors)) & set(names) or any(
        chosen_names and priors.among(chosen_names).all() for chosen_names in (names, coefficients)
    ):
        return {}
    other = "other " * priors.name_any([*names, *coefficients])
    moved = ", all then shifted to the overall prevalence" * (study.risk_family in priors)
    if priors.pooled:
        words = groups_in_words(study.covariates, study.basis[~study.outside])
        return {f"the {other}groups' prevalences": words + moved}
    if not names:
        return {
            f"{other}coefficients": f"Normal(0, {SLOPE_SD}) on orthonormalised covariates{moved}"
        }
    infected = " infected" * study.free_clusters
    where = f" in the middle{infected} cluster" * bool(_cluster_sd(study))
    return {f"each {other}population's prevalence{where}": f"Beta(1, 1){moved}"}


def defaults_in_words(study: LatentClass, priors: Chosen) -> dict[str, str]:
    """The priors that are neither given nor among the `uniform_names`."""
    words = _prevalence_in_words(study, priors)
    for regression in study.regressions:
        intercept, *slopes = study.coefficient_names(regression)
        accuracy = f"the {study.regressed(regression)}"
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
    words |= priors.for_the_rest("site_sd", names_of(study.site_sds), f"HalfNormal({SITE_SD:g})")
    if study.site_correlation is None:
        correlations = names_of(study.site_correlations)
        words |= priors.for_the_rest("site_correlation", correlations, "Uniform(-1, 1)")
    words |= priors.for_the_rest("cluster_sd", _cluster_sd(study), f"HalfNormal({CLUSTER_SD})")
    precision = ["cluster_precision"] * study.beta_clusters
    words |= priors.for_the_rest("cluster_precision", precision, str(PRECISION))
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
