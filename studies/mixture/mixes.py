"""The options that cannot be combined, and why."""

from collections.abc import Iterator

import numpy as np

from ..accuracy import ACCURACY
from ..errors import listing
from ..study import MISSING, Array
from .data import Patterns


def senseless_mixes(study: Patterns) -> Iterator[str]:
    """Each reason why the study's options make no model."""
    yield from _with_covariances(study)
    for regression in study.regressions:
        if np.isfinite(study.fixed[1 - regression.state, regression.test]):
            name = _accuracy_name(study, regression.state, regression.test)
            yield f"{name} is in both --fixed and --accuracy. Choose one."
    yield from _with_sites(study)
    if study.beta_clusters and (mixed := _mixed_clusters(study, study.basis)):
        yield (
            "--cluster-distribution beta cannot be combined with a --prevalence that differs "
            f"within a cluster, as it does in {mixed}. Use logit-normal."
        )


def _accuracy_name(study: Patterns, state: int, test: int) -> str:
    return f"{ACCURACY[1 - state]}[{study.tests[test]}]"


def _with_covariances(study: Patterns) -> Iterator[str]:
    for test in {test for pair in study.pairs for test in pair}:
        if study.repeated.count(test) > 1:
            yield (
                f"--dependence covariance cannot take {study.tests[test]}, which is repeated on "
                "a subject. Use --dependence random-effect."
            )
        for regression in study.regressions:
            if regression.test == test and regression.state in study.covarying:
                yield (
                    f"--accuracy on {_accuracy_name(study, regression.state, test)} cannot be "
                    "combined with a covariance of that test in that class, whose bounds would "
                    "differ between subjects. Use --dependence random-effect, or --dependent-in "
                    "for the other class."
                )


def _with_sites(study: Patterns) -> Iterator[str]:
    for test in study.varying:
        name = study.tests[test]
        if any(test in pair for pair in study.pairs):
            yield (
                f"--varying {name} cannot be combined with a covariance of that test, whose bounds "
                "would differ between sites. Other pairs may be --dependent."
            )
        if test in study.sharing:
            yield (
                f"--varying {name} cannot be combined with --dependence random-effect on that "
                "test. Name the other tests that share the effect in --dependent."
            )
        for state in np.flatnonzero(study.fixed[::-1, test] == 1).tolist():
            yield (
                f"--varying {name} cannot be combined with --fixed "
                f"{_accuracy_name(study, state, test)}=1, which leaves nothing to vary. Fix it "
                "just below 1, as at 0.999, or give it a prior."
            )
    if study.site is not None and (mixed := _mixed_clusters(study, study.site[:, None])):
        yield (
            f"--cluster must lie within --site, but {mixed} is in several sites. If the IDs start "
            "again in each site, join both columns, as in --cluster site:herd."
        )


def _mixed_clusters(study: Patterns, values: Array) -> str:
    """The clusters within which some `values` (pattern, column) differ."""
    if study.cluster is None or len(study.cluster) != len(study.counts):
        return ""
    inside = (study.cluster != MISSING) & (study.counts > 0)
    kinds = np.unique(np.c_[study.cluster, values.round(9)][inside], axis=0)
    mixed = np.flatnonzero(np.bincount(kinds[:, 0].astype(int)) > 1)
    return listing([f"cluster {study.clusters[cluster]}" for cluster in mixed], 3)
