"""The options that cannot be combined, and why. Every other mix of the parts makes a model.

The errors and the manual's table both come from `REFUSED`.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..accuracy import ACCURACY
from ..errors import InputError, listing
from ..study import MISSING, Array
from .data import Patterns
from .dependence import ADDITIVE
from .regression import Regression


class Mix(NamedTuple):
    """Two things that cannot be combined. The `reason` and the `remedy` are whole sentences."""

    first: str
    second: str
    reason: str
    remedy: str

    def message(self, culprit: str = "") -> str:
        """The error, which names any test, column or cluster that is at fault."""
        named = f" (here {culprit})" if culprit else ""
        return (
            f"{self.first} cannot be combined with {self.second}{named}. "
            f"{self.reason} {self.remedy}"
        )


class Lacking(NamedTuple):
    """Some `keywords` of one design that another does not take."""

    design: str
    keywords: tuple[str, ...]
    reason: str
    remedy: str

    def mix(self, keywords: Iterable[str]) -> Mix:
        """The design, and some of those keywords as flags."""
        flags = ", ".join(f"--{keyword.replace('_', '-')}" for keyword in keywords)
        return Mix(self.design, flags, self.reason, self.remedy)


REPEATED_PAIR = Mix(
    "--dependence covariance",
    "repeated results, on one subject, of a test in the pair",
    "A covariance is defined for one result of each of the two tests.",
    "Use --dependence random-effect.",
)
REGRESSED_PAIR = Mix(
    "--accuracy on a test",
    "a covariance of that test in that class, unless --covariance-by has the same groups",
    "A covariance's bounds depend on the accuracies, and would differ between subjects who share "
    "one covariance.",
    "Name the same factor in --covariance-by, use --dependence random-effect, or keep the "
    "covariance to the other class with --dependent-in.",
)
ADDITIVE_BESIDE = Mix(
    "--covariance-form additive",
    "a test that is repeated, or is in --varying",
    "The additive term enters every cell of the joint table of all the tests, so every subject "
    "must have the same table.",
    "Use the multiplicative form.",
)
MIXED_POOLS = Mix(
    "--pool whose members differ in --prevalence",
    "--cluster, or --fixed for a prevalence",
    "These options assume that all members of a pool have the same probability of disease.",
    "Put the column of herds in --prevalence, or use only covariates that are constant within "
    "each pool.",
)
REGRESSED_AND_FIXED = Mix(
    "--accuracy",
    "--fixed for the same accuracy",
    "An accuracy that is in both --fixed and --accuracy would be known and also estimated.",
    "Name it in only one of the two options.",
)
VARYING_PAIR = Mix(
    "--varying",
    "a covariance of that test",
    "A covariance's bounds depend on the accuracies, and would differ between sites.",
    "In --dependent, name only pairs of tests that do not vary.",
)
VARYING_EFFECT = Mix(
    "--varying",
    "--dependence random-effect on that test",
    "The random effects of the site and of the subject could not be integrated out separately.",
    "In --dependent, name only tests that do not vary.",
)
VARYING_PERFECT = Mix(
    "--varying",
    "an accuracy of that test that is --fixed at 1",
    "An accuracy of 1 has an infinite logit, which leaves nothing to vary between sites.",
    "Fix it just below 1, as at 0.999, or give it a prior.",
)
FIXED_SITES = Mix(
    "--site",
    "an --accuracy that gives each site a value of its own",
    "With a fixed effect for every site, there is no spread left for a random effect to describe.",
    "Name the column in only one of the two options.",
)
FIXED_CLUSTERS = Mix(
    "--cluster",
    "a --prevalence that gives each cluster a value of its own",
    "With a fixed effect for every cluster, there is no spread left for a random effect to "
    "describe.",
    "Name the column in only one of the two options.",
)
CROSSED_LEVELS = Mix(
    "--site",
    "a cluster that is in several sites",
    "The model nests clusters in sites, so each --cluster must lie within --site.",
    "If different sites reuse the same IDs, join the two columns, as in --cluster site:herd.",
)
MIXED_BETA = Mix(
    "--cluster-distribution beta",
    "a --prevalence that differs within a cluster",
    "A beta distribution gives each cluster one prevalence.",
    "Use the logit-normal distribution.",
)
FREE_WITHOUT_GROUPS = Mix(
    "--fixed for a prevalence",
    "a --prevalence that is missing or has a continuous covariate",
    "Only a group can be declared free of disease.",
    "Give a formula that has only factors, such as --prevalence farm.",
)
VALUE_AS_TEST = Mix(
    "--values",
    "--dependence, --accuracy or --varying for those values",
    "These options apply only to binary tests. Measured values depend only on the class and on "
    "each other.",
    "In these options, name only columns that are in --tests.",
)
CLUSTERED_CLASSES = Mix(
    "--cluster without --cluster-classes",
    "a number of classes other than two",
    "A cluster's random effect acts on the log odds between two classes.",
    "Give --cluster-classes or --classes 2, or put the column in --prevalence.",
)
CLUSTERED_CROWD = Mix(
    "--cluster",
    "a crowd of raters who each rate only some of the subjects",
    "The hierarchical model that is used for a crowd assumes that subjects are independent.",
    "Put the column in --prevalence.",
)
LACKING = (
    *(
        Lacking(
            design,
            ("cluster_classes",),
            "In this design, prevalence has a continuous distribution over the clusters.",
            "Use the categorical design, or give --free-clusters if some clusters may be free of "
            "disease.",
        )
        for design in ("latent-class", "continuous")
    ),
    Lacking(
        "continuous",
        ("pool_size", "pool"),
        "A pool's measured value depends on how many of its members are diseased, which the model "
        "does not describe.",
        "Dichotomise the values at a cut-off, and use latent-class.",
    ),
    Lacking(
        "continuous",
        ("test", "result", "duplicates", "cells", "positives", "repeats"),
        "These file layouts can hold only binary results.",
        "Give a row for each subject, with a column for each value and test.",
    ),
    Lacking(
        "categorical",
        (
            *("dependence", "dependent", "dependent_in", "loadings", "accuracy", "site"),
            *("covariance_by", "covariance_form"),
            *("varying", "site_correlation", "fixed", "differences", "combine", "at_prevalence"),
        ),
        "These options act on a sensitivity and a specificity, and in this design each test has a "
        "confusion matrix instead.",
        "For binary results, use latent-class.",
    ),
    Lacking(
        "categorical",
        (
            "free_clusters",
            "cluster_distribution",
            "design_prevalence",
            "pool_size",
            "pool",
            "validation",
        ),
        "This design marks no class as the diseased one. It assumes that subjects are sampled "
        "individually from the population, and that any random effect of a cluster is normal.",
        "For binary results, use latent-class.",
    ),
)
REFUSED = (
    *(REPEATED_PAIR, REGRESSED_PAIR, ADDITIVE_BESIDE, REGRESSED_AND_FIXED),
    *(VARYING_PAIR, VARYING_EFFECT, VARYING_PERFECT, FIXED_SITES),
    *(FIXED_CLUSTERS, CROSSED_LEVELS, MIXED_BETA, MIXED_POOLS, FREE_WITHOUT_GROUPS),
    *(VALUE_AS_TEST, CLUSTERED_CLASSES, CLUSTERED_CROWD),
    *(lacking.mix(lacking.keywords) for lacking in LACKING),
)


def as_markdown() -> str:
    """The table of docs/designs.md."""
    header = ("option or design", "cannot be combined with", "why", "what to do")
    rows = [header, ("---",) * 4, *REFUSED]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    values = "covariance|random-effect|additive|beta|farm|site:herd|2"
    return re.sub(rf"--[a-z][a-z-]*(?: (?:{values})\b)?", r"`\g<0>`", table)


def refuse_lacking(design: str, keywords: Iterable[str]) -> None:
    """Say why a design does not take some of the `keywords`, if they are another design's parts."""
    for lacking in LACKING:
        given = [keyword for keyword in keywords if keyword in lacking.keywords]
        if given and lacking.design == design:
            raise InputError(lacking.mix(given).message())


def senseless_mixes(study: Patterns) -> Iterator[str]:
    """Each reason why the options of a study of two classes make no model."""
    paired = {test for pair in study.pairs for test in pair}
    for test in sorted(paired):
        if study.repeated.count(test) > 1:
            yield REPEATED_PAIR.message(study.tests[test])
    if study.covariance_form == ADDITIVE and (study.repeated or study.varying):
        yield ADDITIVE_BESIDE.message()
    if study.members is not None and (study.clusters or study.free_groups):
        yield MIXED_POOLS.message()
    for regression in study.regressions:
        name = _accuracy_name(study, regression.state, regression.test)
        is_linked = regression.state in study.covarying and (
            regression.test in paired or study.covariance_form == ADDITIVE
        )
        if is_linked and _differs_within_groups(study, regression):
            yield REGRESSED_PAIR.message(name)
        if np.isfinite(study.fixed[1 - regression.state, regression.test]):
            yield REGRESSED_AND_FIXED.message(name)
    for test in study.varying:
        if test in paired:
            yield VARYING_PAIR.message(study.tests[test])
        if test in study.sharing:
            yield VARYING_EFFECT.message(study.tests[test])
        for state in np.flatnonzero(study.fixed[::-1, test] == 1).tolist():
            yield VARYING_PERFECT.message(_accuracy_name(study, state, test))
    if study.site is not None and (mixed := _mixed_clusters(study, study.site[:, None])):
        yield CROSSED_LEVELS.message(mixed)
    if study.beta_clusters and (mixed := _mixed_clusters(study, study.basis)):
        yield MIXED_BETA.message(mixed)


def _differs_within_groups(study: Patterns, regression: Regression) -> bool:
    """Whether subjects who share their covariances have different covariates of an accuracy."""
    taken = (study.results[:, study.test_of == regression.test] != MISSING).any(axis=1)
    seen = (
        taken & (study.counts > 0) & (True if regression.measured is None else regression.measured)
    )
    kinds = np.unique(np.c_[study.covariance_of, regression.basis.round(9)][seen], axis=0)
    return not study.covariance_groups or len(kinds) > len(np.unique(kinds[:, 0]))


def _accuracy_name(study: Patterns, state: int, test: int) -> str:
    return f"{ACCURACY[1 - state]}[{study.tests[test]}]"


def _mixed_clusters(study: Patterns, values: Array) -> str:
    """The clusters within which some `values` (pattern, column) differ."""
    if study.cluster is None or len(study.cluster) != len(study.counts):
        return ""
    inside = (study.cluster != MISSING) & (study.counts > 0)
    kinds = np.unique(np.c_[study.cluster, values.round(9)][inside], axis=0)
    mixed = np.flatnonzero(np.bincount(kinds[:, 0].astype(int)) > 1)
    return listing([f"cluster {study.clusters[cluster]}" for cluster in mixed], 3)
