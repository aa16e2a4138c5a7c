"""Can a latent-class design identify its parameters, whatever the results turn out to be?"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...errors import listing
from ...study import MISSING, Array, collapse
from .patterns import pattern_chance

MAX_PROBES = 20_000
REMEDY = (
    "Add a test or a population with another prevalence (--prevalence), give known values "
    "(--fixed, --truth), or fit with --engine pymc and informative priors (--prior)."
)


class Observed(NamedTuple):
    """What the check needs of a study."""

    results: Array
    truth: Array
    basis: Array
    counts: Array
    fixed: Array
    accuracy_names: list[str]
    random_effect: bool


def latent_class_refusal(study: Observed) -> str | None:
    """The reason to refuse the study, or None."""
    seen = study.counts > 0
    results, verified = study.results[seen], study.truth[seen] != MISSING
    free = np.isnan(study.fixed).ravel()
    if (results == results[0]).all() and np.ptp(study.truth[seen]) == 0:
        return (
            f"All {study.counts.sum():,.0f} subject(s) have the same results, so the data cannot "
            "separate diseased from healthy. More varied data, or --engine pymc with "
            "informative priors (--prior), are needed."
        )
    given = results != MISSING
    # A test that never varies cannot help to identify the others.
    varies = (results == 1).any(axis=0) & (results == 0).any(axis=0)
    given &= varies
    free &= np.tile(varies, 2)
    tests, coefficients = int(varies.sum()), study.basis.shape[1]
    parameters = int(free.sum()) + coefficients + 2 * study.random_effect
    if study.random_effect and tests < 4 and not verified.any() and coefficients == 1:
        freedom = 2**tests - 1
        if parameters > freedom:
            return (
                f"Not identified: with a subject effect the model has {parameters} parameters, "
                f"and {tests} tests give {freedom} degrees of freedom. {REMEDY}"
            )
    if given[given.sum(axis=1) >= 3].any(axis=0)[varies].all() and tests >= 3:
        return None  # Three conditionally independent tests identify each other (Kruskal 1977).

    jacobian = _probe_jacobian(given, verified, study.basis[seen], study.fixed)
    jacobian = jacobian[:, np.r_[free, np.ones(coefficients, dtype=bool)]]
    _, strength, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    rank = int((strength > 1e-9 * strength[0]).sum())
    if rank == jacobian.shape[1]:
        return None
    names = np.r_[np.array(study.accuracy_names)[free], ["prevalence"] * coefficients]
    loose = dict.fromkeys(names[np.linalg.norm(directions[rank:], axis=0) > 1e-6])
    constant = "" if varies.all() else " (a test that never varies does not count)"
    return (
        f"Not identified: the model has {jacobian.shape[1]} parameters, and this design gives "
        f"{rank} degrees of freedom to fit them{constant}. The data cannot determine "
        f"{listing(loose, 10)}. {REMEDY}"
    )


def _probe_jacobian(given: Array, verified: Array, basis: Array, fixed: Array) -> Array:
    """Derivatives of random moments of the observable results, at a generic point.

    A probe is E[u(D) prod_k (1 + t_k Y_k)] for random t over the tests that a subject took, and
    random u if the truth D is seen. Enough probes span all that the design can reveal.
    """
    rng = np.random.default_rng(0)
    tests, coefficients = given.shape[1], basis.shape[1]
    layout = np.c_[given, verified]
    kinds, _, _ = collapse(layout, np.ones(len(layout)))
    cells, _, _ = collapse(np.c_[layout, basis], np.ones(len(layout)))
    cells = np.r_[kinds, rng.permutation(cells)[: MAX_PROBES // 10]]
    repeats = int(np.clip(MAX_PROBES // len(cells), 8, 2 * tests + coefficients + 2))
    rows = np.repeat(cells, repeats)

    accuracy = np.where(np.isnan(fixed), rng.uniform(0.6, 0.9, fixed.shape), fixed)
    positive_rate = np.stack([accuracy[0], 1 - accuracy[1]])[:, None]
    prevalence = expit(basis[rows] @ rng.uniform(0.3, 0.7, coefficients) / np.sqrt(coefficients))
    t = rng.uniform(-0.9, 1, (len(rows), tests)) * given[rows]
    u = np.where(verified[rows], rng.uniform(-1, 1, (2, len(rows))), 1)
    factors = 1 + t * positive_rate
    moment = u * pattern_chance(np.ones_like(t), 1 + t, positive_rate[:, 0]).T
    share = np.stack([prevalence, 1 - prevalence])
    by_accuracy = (share * moment)[..., None] * t / factors
    by_prevalence = (share.prod(axis=0) * (moment[0] - moment[1]))[:, None] * basis[rows]
    return np.hstack([*by_accuracy, by_prevalence])
