"""Can a design with two classes identify its parameters, whatever the results turn out to be?"""

import math
from typing import Any

import numpy as np

from ..accuracy import ACCURACY
from ..errors import listing
from ..quantities import Quantity
from ..study import MISSING, Array, Parameters, Refusal, collapse
from .data import Patterns
from .effects import across_clusters, in_pool
from .patterns import class_chance
from .structure import Structure

MAX_PROBES = 3000
REMEDY = (
    "Add a test or a population with another prevalence (--prevalence), give known values "
    "(--fixed, --truth), or give informative priors (--prior) to compare or --engine pymc."
)


def lone_subjects(structure: Structure) -> Refusal | None:
    """The spread between units shows only in how alike the members of one unit are."""
    if clusters := structure.clusters:
        inside = clusters.unit != MISSING
        individuals = structure.counts * structure.classes.sizes
        if np.bincount(clusters.unit[inside], individuals[inside]).max() < 2:
            return Refusal(
                "Not identified: no cluster has more than one subject, so the data cannot "
                "determine how prevalence varies between clusters.",
                "Give --cluster a column that several subjects share, or leave it out.",
            )
    if (sites := structure.sites) and structure.tests:
        results = structure.counts * structure.tests.tallies(sites.tests).sum(axis=0).T
        if max(np.bincount(sites.unit, of_test).max() for of_test in results) < 2:
            return Refusal(
                "Not identified: no site has more than one result of a test in --varying, so the "
                "data cannot determine how accuracy varies between sites.",
                "Give --site a column that several subjects share, or leave it out.",
            )
    return None


def refusal(study: Patterns, accuracy_names: list[str], with_values: Array) -> Refusal | None:
    """The reason to refuse the study, or None.

    Parameters
    ----------
    with_values : (pattern,)
        A mask of the patterns that have a continuous value. A mixture of normals is identified
        (Yakowitz and Spragins 1968), so these reveal as much as a known state would.
    """
    if lone := lone_subjects(study.structure):
        return lone
    seen = study.counts > 0
    results = study.results if seen.all() else study.results[seen]
    # A test that never varies cannot help to identify the rest, unless its accuracy is known.
    varies = np.logical_and(*(tally.any(axis=0) for tally in study.tallies(results)))
    varies |= study.known_accuracy
    alike = (results == results[0]).all() and np.ptp(study.truth[seen]) == 0
    if alike and not varies.any() and not with_values.any():
        return Refusal(
            f"All subjects ({study.subjects:,}) have the same results, so the data cannot "
            "separate diseased from healthy.",
            "Give a test's sensitivity and specificity (--fixed), or use --engine pymc with "
            "informative priors (--prior).",
        )
    given = (study.results != MISSING) & varies[study.test_of]
    if _known_to_be_identified(study, given[seen], with_values[seen], varies[study.test_of]):
        return None

    names, jacobian = _probe_jacobian(study, given, with_values, accuracy_names, varies)
    _, strength, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    rank = int((strength > 1e-8 * strength[0]).sum())
    if rank == len(names):
        return None
    undetermined = dict.fromkeys(np.array(names)[np.linalg.norm(directions[rank:], axis=0) > 1e-4])
    constant = "" if varies.all() else " (a test that never varies does not count)"
    rule = f" {study._rule.in_words()}" * study._rule.excludes
    besides = " besides those of the values" if with_values.any() else ""
    tied = "" if with_values.any() else tied_counts(_free_counts(study, given), rank)
    return Refusal(
        f"Not identified: the model has {len(names)} parameters{besides}, and this design gives "
        f"{rank} degrees of freedom to fit them{constant}.{tied} The data cannot determine "
        f"{listing(undetermined, 10)}.{rule}",
        REMEDY,
        len(names) - rank,
        _slopes(study, names, directions[rank:].T),
    )


def _slopes(study: Patterns, names: list[str], flat: Array) -> dict[str, Array]:
    """Each quantity's slope in the directions `flat` (parameter, direction), by its name."""
    coefficients = flat[np.array(names) == "prevalence"]
    covariates = study.covariates
    groups = [Quantity("prevalence", group=group).name for group in covariates.groups]
    by_group = dict(zip(groups, covariates.group_basis @ coefficients, strict=True))
    return dict(zip(names, flat, strict=True)) | {"prevalence": coefficients[0]} | by_group


def tied_counts(free_counts: int, rank: int) -> str:
    """Why a reader who counts the cells of the tables finds more than the `rank`."""
    if free_counts <= rank:
        return ""
    return (
        f" A count of the cells gives {free_counts:,}, but under this model {rank:,} of them fix "
        f"the other {free_counts - rank:,}, which can test its fit and cannot determine a "
        "parameter."
    )


def _free_counts(study: Patterns, given: Array) -> int:
    """The cells of each population's table, less one for its total; or 0 if it has no such table.

    `given` (pattern, column) marks the results of tests that vary.
    """
    seen = study.counts > 0
    formulas = [study.covariates, *(regression.covariates for regression in study.regressions)]
    if study.structure.levels or study.anchored or any(len(each.curve) for each in formulas):
        return 0
    keys = np.column_stack(
        [study.risk_keys, study.covariance_of, *(r.basis for r in study.regressions)]
    )
    first, population, _ = collapse(keys[seen].round(9), study.counts[seen])
    run = given[seen]
    if (run != run[first][population]).any():
        return 0
    turns = run[first] @ np.eye(len(study.tests), dtype=int)[study.test_of]
    return sum(math.prod(row) - 1 for row in (turns + 1).tolist())


def _known_to_be_identified(
    study: Patterns, given: Array, with_values: Array, varies: Array
) -> bool:
    """Whether a theorem settles it. `given` (pattern, column) marks results of tests that vary."""
    if study.structure.levels or study.regressions or study.pooled:
        return False
    if study.dependence == "none" and with_values.any():
        return bool(given[with_values].any(axis=0)[varies].all())
    # Three conditionally independent tests are identified (Kruskal 1977), and five identify the
    # scale of a subject effect too.
    independent = study.dependence == "none" and not study.outside.any()
    one_scale = study.random_effect and study.loadings != "test" and not study.dependent
    enough = independent or (one_scale and given.sum(axis=1).max() >= 5)
    together = given[given.sum(axis=1) >= 3].any(axis=0)
    return bool(enough and together.any() and together[varies].all() and not study._rule.excludes)


def _generic_point(study: Patterns, rng: np.random.Generator) -> Parameters:
    """Parameters with no special relation between them."""
    accuracy = np.where(
        np.isnan(study.fixed), rng.uniform(0.6, 0.9, study.fixed.shape), study.fixed
    )
    terms = study.basis.shape[1]
    slopes = sum(regression.basis.shape[1] - 1 for regression in study.regressions)
    point: dict[str, Any] = dict(zip(ACCURACY, accuracy, strict=True)) | {
        "coefficients": rng.uniform(0.3, 0.7, terms) / np.sqrt(terms),
        "slopes": rng.uniform(0.3, 0.7, slopes),
        "covariance": rng.uniform(
            0.005, 0.02, (len(study.covarying), len(study.covariance_labels) * len(study.pairs))
        ),
        "sigma": rng.uniform(0.7, 1.3, study.loading.shape[2]),
        "cluster_sd": rng.uniform(1, 1.5, int(bool(study.clusters) and not study.beta_clusters)),
        "cluster_precision": rng.uniform(2, 3, int(study.beta_clusters)),
        "infected_clusters": rng.uniform(0.5, 0.7, int(study.free_clusters)),
    }
    # Large pools would otherwise all be diseased.
    point["coefficients"][0] -= np.log(study.sizes[~study.outside].mean())
    return point


def _spanning_rows(basis: Array) -> Array:
    """A row for each coefficient, so that no small group is left out of a sample of rows."""
    from scipy.linalg import qr  # Slow to import.

    return np.asarray(qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])


def _allowed_patterns(
    study: Patterns, rows: Array, varies: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Random patterns that the rule allows, as weights on a negative, a positive and each class."""
    # Each row has its own rate, so that unanimous patterns come up however many the tests.
    complete = 1 * (rng.random(study.recorded[rows].shape) < rng.random((len(rows), 1)))
    complete[:, -1] = np.where(study.outside[rows], study.truth[rows], complete[:, -1])
    recorded = study._rule.followed(complete, study.recorded[rows], rows, rng, evenly=True)
    results = np.where(varies[study.test_of], recorded[:, :-1], MISSING)
    return 1.0 * (results != 1), 1.0 * (results != 0), 1.0 * (recorded[:, -1:] != [1, 0])


def _probe_jacobian(
    study: Patterns, given: Array, with_values: Array, accuracy_names: list[str], varies: Array
) -> tuple[list[str], Array]:
    """Each free parameter's name, and derivatives of random moments of the observable results.

    A probe is E[u(D) prod_k (1 + t_k Y_k)] for random t over the tests that a subject took, and
    random u if the truth D or a value is seen. Subjects of one cluster are also probed in threes,
    or in fours if some clusters are free, as far as the largest cluster allows. Enough probes span
    all that the design can reveal. Where a testing rule excludes some patterns, a probe is instead
    the chance of one that it allows.

    Sites are taken as alike. Their spread shows in how they differ, and we do not let the shape of
    that spread stand in for a missing test.
    """
    rng = np.random.default_rng(0)
    seen = np.flatnonzero(study.counts)
    point = _generic_point(study, rng)
    revealed = (study.truth != MISSING) | with_values
    layout = np.c_[given, np.where(study.outside, 2 + study.truth, revealed)][seen]
    bases = [study.basis[seen], *(regression.basis[seen] for regression in study.regressions)]
    bases += [study.risk_keys[seen]] * study.pooled
    if groups := study.covariance_groups:
        bases.append(groups.group_basis[study.covariance_of[seen]])
    kinds, cells = (
        collapse(keys, np.ones(len(seen)))[0] for keys in (layout, np.hstack([layout, *bases]))
    )
    spanning = [_spanning_rows(basis) for basis in bases if len(cells) > MAX_PROBES // 10]
    cells = seen[np.concatenate([kinds, *spanning, rng.permutation(cells)[: MAX_PROBES // 10]])]
    size = sum(values.size for values in point.values())
    rows = np.repeat(cells, int(np.clip(MAX_PROBES // len(cells), 4, size + 2)))
    t = rng.uniform(-0.9, 2, (len(rows), given.shape[1])) * given[rows]
    u = np.where(revealed[rows, None], rng.uniform(-1, 1, (len(rows), 2)), 1)
    if_negative = np.ones_like(t)
    if_positive = 1 + t
    if study._rule.excludes:
        rows = np.resize(cells, max(MAX_PROBES, 4 * len(cells)))
        if_negative, if_positive, u = _allowed_patterns(study, rows, varies, rng)
        u[with_values[rows]] *= rng.uniform(0.2, 1, (with_values[rows].sum(), 2))
    herdmates = np.empty((0, 1), dtype=int)
    if study.cluster is not None:
        largest = np.bincount(study.cluster + 1, study.counts)[1:].max()
        together = int(min(3 + study.free_clusters, largest))
        inside = np.flatnonzero(~study.outside[rows])
        herdmates = rng.choice(inside, (10 * size, together))
        if study.beta_clusters:  # A cluster's members share their covariates.
            kind = collapse(study.basis[rows].round(9), np.ones(len(rows)))[1]
            alike = (inside[kind[inside] == kind[first]] for first in herdmates[:, 0])
            herdmates = np.array([rng.choice(members, together) for members in alike])

    def probes(at: Parameters) -> Array:
        by_class = u * class_chance(study, at, if_negative, if_positive, rows)
        healthy, diseased = by_class.T[..., None]
        risk, weights = across_clusters(study, at, rows, 61 if study.beta_clusters else 15)
        if study.pooled:
            risk = in_pool(risk, study.sizes[rows, None])
        risk = np.where(study.outside[rows, None], study.truth[rows, None], risk)
        moments = healthy + risk * (diseased - healthy)
        jointly = moments[herdmates].prod(axis=1) * weights[herdmates[:, 0]]
        return np.asarray(np.r_[moments * weights, jointly].sum(axis=1))

    labels = dict(zip(ACCURACY, np.split(np.array(accuracy_names), 2), strict=True))
    held = dict(zip(ACCURACY, np.isfinite(study.fixed) | ~varies, strict=True))
    words = {"coefficients": "prevalence", "slopes": "the coefficients of --accuracy"}
    names = []
    columns = []
    for name, values in point.items():
        for n, step in enumerate(1e-5 * np.eye(values.size).reshape(values.size, *values.shape)):
            if name not in held or not held[name][n]:
                names.append(labels[name][n] if name in labels else words.get(name, name))
                columns.append(
                    probes(point | {name: values + step}) - probes(point | {name: values - step})
                )
    scale = np.abs(probes(point)).clip(1e-200 if study._rule.excludes else 1)
    return names, np.column_stack(columns) / scale[:, None]
