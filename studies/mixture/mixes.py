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
    "a test of the pair that is repeated on a subject",
    "A covariance links one result of each test.",
    "Use --dependence random-effect.",
)
REGRESSED_PAIR = Mix(
    "--accuracy on a test",
    "a covariance of that test in that class, unless the two have the same groups",
    "The covariance's bounds would differ between subjects who share it.",
    "Name the same factor in --covariance-by, use --dependence random-effect, or give "
    "--dependent-in for the other class.",
)
ADDITIVE_BESIDE = Mix(
    "--covariance-form additive",
    "a test that is repeated, or is in --varying",
    "Its term is added to every cell of one table of all the tests, which all subjects share.",
    "Use the multiplicative form.",
)
MIXED_POOLS = Mix(
    "--pool whose members differ in --prevalence",
    "--cluster, or --fixed for a prevalence",
    "Those take a sample's members to have one chance of disease.",
    "Put the herds in --prevalence, or use covariates that each pool's members share.",
)
REGRESSED_AND_FIXED = Mix(
    "--accuracy",
    "--fixed for the same accuracy",
    "One that is in both --fixed and --accuracy would be known and yet estimated.",
    "Choose one.",
)
VARYING_PAIR = Mix(
    "--varying",
    "a covariance of that test",
    "The covariance's bounds would differ between sites.",
    "Other pairs may be --dependent.",
)
VARYING_EFFECT = Mix(
    "--varying",
    "--dependence random-effect on that test",
    "The site's effect and the subject's cannot then be integrated out one at a time.",
    "Name the other tests that share the effect in --dependent.",
)
VARYING_PERFECT = Mix(
    "--varying",
    "an accuracy of that test that is --fixed at 1",
    "That leaves nothing to vary.",
    "Fix it just below 1, as at 0.999, or give it a prior.",
)
FIXED_SITES = Mix(
    "--site",
    "an --accuracy that gives each site a value of its own",
    "There is no spread left to estimate.",
    "Name the column in only one of the two.",
)
FIXED_CLUSTERS = Mix(
    "--cluster",
    "a --prevalence that gives each cluster a value of its own",
    "There is no spread left to estimate.",
    "Name the column in only one of the two.",
)
CROSSED_LEVELS = Mix(
    "--site",
    "a cluster that is in several sites",
    "Each --cluster must lie within --site.",
    "If the IDs start again in each site, join both columns, as in --cluster site:herd.",
)
MIXED_BETA = Mix(
    "--cluster-distribution beta",
    "a --prevalence that differs within a cluster",
    "A beta distribution gives each cluster one prevalence.",
    "Use logit-normal.",
)
FREE_WITHOUT_GROUPS = Mix(
    "--fixed for a prevalence",
    "a --prevalence that is not of groups alone",
    "Only a group can be declared free of disease.",
    "Give a formula such as --prevalence farm.",
)
VALUE_AS_TEST = Mix(
    "--values",
    "--dependence, --accuracy or --varying for those values",
    "These options act on binary tests, and values depend only on the class and on each other.",
    "Name binary tests, from --tests.",
)
CLUSTERED_CLASSES = Mix(
    "--cluster alone",
    "any number of classes but two",
    "A cluster's effect moves the log odds of one class against the other.",
    "Give --cluster-classes or --classes 2, or put the column in --prevalence.",
)
CLUSTERED_CROWD = Mix(
    "--cluster",
    "a crowd of raters",
    "The interval that pools a crowd's matrices takes the subjects as independent.",
    "Put the column in --prevalence.",
)
LACKING = (
    *(
        Lacking(
            design,
            ("cluster_classes",),
            "Its clusters' prevalences have a continuous distribution.",
            "Use categorical, or --free-clusters for a class that is free of disease.",
        )
        for design in ("latent-class", "continuous")
    ),
    Lacking(
        "continuous",
        ("pool_size", "pool"),
        "A pool's value depends on how many of its members are diseased.",
        "Cut the values, and use latent-class.",
    ),
    Lacking(
        "continuous",
        ("test", "result", "duplicates", "cells", "positives", "repeats"),
        "These layouts hold binary results alone.",
        "Give a row for each subject, with a column for each value and test.",
    ),
    Lacking(
        "categorical",
        (
            *("dependence", "dependent", "dependent_in", "loadings", "accuracy", "site"),
            *("covariance_by", "covariance_form"),
            *("varying", "site_correlation", "fixed", "differences", "combine", "at_prevalence"),
        ),
        "Each test has a confusion matrix, and no one sensitivity and specificity to act on.",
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
        "No class is marked as the diseased one, and every subject is taken as sampled alone from "
        "a population with normal cluster effects.",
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
    rows = [("this", "cannot be combined with", "why", "instead"), ("---",) * 4, *REFUSED]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", table)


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
