"""The parts of `latent-class`, `categorical` and `continuous`, and which mixes of them are legal.

The library's table of refused mixes says which. A mix is a design and a set of these parts.
"""

from collections.abc import Collection, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from goldless.studies.mixture import mixes

DESIGNS = ("latent-class", "continuous", "categorical")


class Part(NamedTuple):
    """Something that a study may have.

    Attributes
    ----------
    kind
        What the scorecard files it under.
    keywords
        The options of `latent_class` that it sets, or may set.
    needs
        Another part, which it brings with it.
    design
        The only design that has it, if it is not one of `latent_class`.
    """

    kind: str
    keywords: tuple[str, ...] = ()
    needs: str | None = None
    design: str | None = None


PARTS = {
    "groups": Part("2 to 12 groups", ("prevalence",)),
    "covariate": Part("continuous covariate", ("prevalence",)),
    "free-population": Part("a free population", ("fixed",), needs="groups"),
    "pools": Part("pools", ("pool_size", "pool")),
    "members": Part("pools whose members differ", ("pool",), needs="pools"),
    "census": Part("standardised", ("standardise",), needs="groups"),
    "known-states": Part("known states", ("truth",)),
    "validation": Part("validation panel", ("validation",)),
    "clusters": Part("clusters", ("cluster",)),
    "free-herds": Part("free herds", ("free_clusters", "design_prevalence"), needs="clusters"),
    "beta-clusters": Part("beta clusters", ("cluster_distribution",), needs="clusters"),
    "sites": Part("sites", ("site", "varying", "site_correlation")),
    "two-varying": Part("two varying tests", ("varying",), needs="sites"),
    "covariance": Part("covariance", ("dependence", "dependent", "dependent_in")),
    "covariance-groups": Part("covariances by group", ("covariance_by",), needs="covariance"),
    "additive": Part("additive covariance", ("covariance_form",), needs="covariance"),
    "random-effect": Part("random effect", ("dependence", "dependent", "loadings")),
    "accuracy-covariate": Part("covariate on accuracy", ("accuracy",)),
    "accuracy-groups": Part("accuracy by group", ("accuracy",)),
    "fixed": Part("fixed accuracy", ("fixed",)),
    "repeats": Part("repeats", ("test", "result", "duplicates")),
    "missing": Part("missing by chance"),
    "rule": Part("missing by rule"),
    "three-classes": Part("three classes", design="categorical"),
    "extra-category": Part("fewer classes than categories", design="categorical"),
    "cluster-classes": Part("classes of clusters", design="categorical"),
    "crowd": Part("a crowd", design="categorical"),
}
# The entries of the library's table that keep two parts out of one study. Each of its other entries
# refuses them only on the same test or the same column, and the simulator keeps them on different
# ones.
REFUSED_PAIRS = [
    (mixes.FREE_WITHOUT_GROUPS, {"free-population", "covariate"}),
    (mixes.CLUSTERED_CLASSES, {"clusters", "three-classes"}),
    (mixes.CLUSTERED_CROWD, {"clusters", "crowd"}),
    (mixes.CLUSTERED_CROWD, {"cluster-classes", "crowd"}),
    (mixes.ADDITIVE_BESIDE, {"additive", "repeats"}),
    (mixes.ADDITIVE_BESIDE, {"additive", "sites"}),
    (mixes.REGRESSED_PAIR, {"additive", "accuracy-covariate"}),
    (mixes.REGRESSED_PAIR, {"additive", "accuracy-groups"}),
    (mixes.MIXED_POOLS, {"members", "clusters"}),
    (mixes.MIXED_POOLS, {"members", "free-population"}),
]
# These are two values of one option, two models of the clusters, and two layouts of a file.
EITHER_OR = [
    {"covariance", "random-effect"},
    {"clusters", "cluster-classes"},
    {"members", "repeats"},
]
# The chances that a mix has 0, 1 or 2 parts beside the pair that it is drawn for.
FURTHER_PARTS = (0.3, 0.4, 0.3)


def completed(parts: Collection[str]) -> set[str]:
    """The parts, with those that they need."""
    return {*parts, *filter(None, (PARTS[part].needs for part in parts))}


def is_legal(design: str, parts: Collection[str]) -> bool:
    """Whether the library's table lets a study of this design have all of these parts."""
    parts = completed(parts)
    lacks = {key for each in mixes.LACKING if each.design == design for key in each.keywords}
    for part in map(PARTS.__getitem__, parts):
        if part.design not in (None, design) or lacks.intersection(part.keywords):
            return False
    refused = [pair for _, pair in REFUSED_PAIRS]
    return not any(pair <= parts for pair in (*refused, *EITHER_OR))


def legal_pairs() -> list[tuple[str, tuple[str, str]]]:
    """Each design, with each two parts that it may have together."""
    every = ((design, pair) for design in DESIGNS for pair in combinations(sorted(PARTS), 2))
    return [(design, pair) for design, pair in every if is_legal(design, pair)]


def covering(rng: np.random.Generator) -> Iterator[tuple[str, list[str]]]:
    """Random legal mixes, until every legal pair has been in one."""
    pairs = legal_pairs()
    covered = set()
    for design, pair in map(pairs.__getitem__, rng.permutation(len(pairs))):
        if (design, pair) in covered:
            continue
        parts = completed(pair)
        for _ in range(rng.choice(len(FURTHER_PARTS), p=FURTHER_PARTS)):
            others = sorted(PARTS.keys() - parts)
            legal = [part for part in others if is_legal(design, {*parts, part})]
            parts = completed({*parts, str(rng.choice(legal))})
        covered.update((design, two) for two in combinations(sorted(parts), 2))
        yield design, sorted(parts)
