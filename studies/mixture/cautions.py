"""Warnings that follow from a latent-class study's estimates, whichever engine made them."""

import numpy as np

from ..errors import Notice, listing
from .data import Patterns
from .effects import in_pool
from .labelling import Directions


def ambiguous_labels(tests: tuple[str, ...], directions: Directions) -> list[Notice]:
    """Warn where the tests split evenly on which class is diseased."""
    if not directions.arbitrary:
        return []
    along, against = (listing(np.array(tests)[directions.signs == s]) for s in (1, -1))
    message = (
        "The data cannot say which class is diseased: one class is more often positive on "
        f"{along}, and the other on {against}. The rarer class is shown as diseased. If it is in "
        "fact the healthy class, prevalence is 1 minus that shown."
    )
    return [Notice("ambiguous-labels", message, "Recode any test that is reversed.")]


def impossible_rates(study: Patterns) -> list[Notice]:
    """A test's positive rate must lie between 1 - specificity and sensitivity."""
    if np.isnan(study.fixed).all():
        return []
    groups = {"": ~study.outside}
    for group, row in zip(study.covariates.groups, study.covariates.group_basis, strict=True):
        groups[f" at {group}"] = np.isclose(study.basis, row).all(axis=1) & ~study.outside
    fixed = study.fixed.copy()
    fixed[:, study.varying] = np.nan  # One site's accuracy need not be the median's.
    problems = []
    for where, rows in groups.items():
        negative, positive = (study.counts * rows @ tally for tally in study.tallies(study.results))
        tested = negative + positive
        for test, found, n, se, sp in zip(study.tests, positive, tested, *fixed, strict=True):
            seen = f"{test} is positive in {found:,.0f} of {n:,.0f}{where}"
            if found < (1 - sp) * n:
                problems.append(f"{seen}, fewer positives than a specificity of {sp:g} allows")
            elif found > se * n:
                problems.append(f"{seen}, more positives than a sensitivity of {se:g} allows")
    message = f"{listing(problems, 3)}. Unless that is chance, the fixed value is wrong here."
    return [Notice("fixed-conflict", message, "Check the fixed value.")] if problems else []


def saturated_pools(study: Patterns, prevalence: float) -> list[Notice]:
    """Warn of pools so large that nearly all are diseased."""
    inside = study.counts * ~study.outside
    if not study.pooled or inside @ (1 - in_pool(np.array(prevalence), study.sizes)) >= 3:
        return []
    message = (
        "At this prevalence almost no pool is free of disease, so the data say little about how "
        "high the prevalence may be. Smaller pools would be more informative."
    )
    return [Notice("weak-identification", message)] if study.sizes.max() > 1 else []
