"""What a model of two classes most often lacks: dependence, or differences between groups."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...studies.accuracy import ACCURACY
from ...studies.errors import Option
from ...studies.mixture.regression import Regression
from ...studies.mixture.study import TwoClasses
from ...studies.reading.covariates import Covariates
from ...studies.reading.formula_names import quoted
from ...studies.study import MISSING, Array, Parameters
from ..additions import Addition
from .expected import chances_by_group, risk_before_testing

# Only so many pairs, and so many tests, are tried: those that are furthest from the model.
SUSPECTS = 3
# A subject effect on fewer tests is seldom identified, and covariances then do as well.
FEWEST_SHARING = 4
# With more groups than this, a coefficient for each is slow to fit and poor advice.
MOST_TERMS = 30


def additions(study: TwoClasses, parameters: Parameters, pairs: pd.DataFrame) -> list[Addition]:
    """The likely additions that make a model."""
    if not study.tests:
        return list(_prevalence_by_group(study))
    return [
        *dependent_pairs(study, pairs),
        *_subject_effect(study),
        *_prevalence_by_group(study),
        *_accuracy_by_group(study, parameters),
    ]


def dependent_pairs(study: TwoClasses, pairs: pd.DataFrame) -> Iterator[Addition]:
    """A covariance for each of the pairs that are furthest from the model.

    One pair's dependence bends the fit of the others, so the largest residual may be an innocent
    pair's, and with three tests none may stand out. With four, a pair and the other two can fit
    exactly alike.
    """
    of_tests = pairs["first"].isin(study.tests) & pairs["second"].isin(study.tests)
    for suspect in pairs[of_tests].head(SUSPECTS).itertuples():
        pair = study.tests.index(suspect.first), study.tests.index(suspect.second)
        model = study._with_dependence("covariance", (*study.pairs, pair))
        if set(pair) in map(set, study.pairs) or model.senseless_mix():
            continue
        words = f"a covariance between {suspect.first} and {suspect.second}"
        if study.random_effect:
            words += ", in place of the subject effect"
        dependent = Option("dependent", model.options["dependent"])
        yield Addition(words, (Option("dependence", "covariance"), " with ", dependent), model)


def _subject_effect(study: TwoClasses) -> Iterator[Addition]:
    if study.dependence != "none" or len(study.test_of) < FEWEST_SHARING:
        return
    model = study._with_dependence("random-effect")
    if not model.senseless_mix():
        options = (Option("dependence", "random-effect"),)
        yield Addition("a subject effect that the tests share", options, model)


def _prevalence_by_group(study: TwoClasses) -> Iterator[Addition]:
    """For one prevalence, where the sites or a formula for accuracy tell the subjects apart."""
    if study.has_covariates or study.free_groups:
        return
    formulas = {
        each.covariates.record.text: (each.covariates, each.basis)
        for each in study.regressions
        if each.covariates.record and each.measured is None
    }
    if study.site is not None and (column := study.options.get("site")):
        formulas[f"C({quoted(column)})"] = _by_site(study)
    for text, (covariates, basis) in formulas.items():
        model = replace(study, covariates=covariates, basis=basis * ~study.outside[:, None])
        has_term_for_each_cluster = len(covariates.terms) == len(study.clusters)
        if not model.senseless_mix() and not has_term_for_each_cluster:
            words = f"a prevalence that depends on {_columns(covariates) or column}"
            yield Addition(words, (Option("prevalence", text),), model)


def _by_site(study: TwoClasses) -> tuple[Covariates, Array]:
    """The sites as a factor, with each pattern's row of its orthonormal basis."""
    assert study.site is not None
    sizes = np.bincount(study.site, study.counts * ~study.outside, len(study.sites))
    sampled = np.flatnonzero(sizes)
    matrix = np.c_[np.ones(len(sizes)), np.eye(len(sizes))[:, sampled[1:]]]
    triangle = np.linalg.qr(matrix * np.sqrt(sizes / sizes.sum())[:, None], mode="r")
    rotation = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    groups = tuple(study.sites[site] for site in sampled)
    covariates = replace(
        Covariates.constant(),
        terms=("Intercept", *groups[1:]),
        rotation=rotation,
        groups=groups,
        group_basis=matrix[sampled] @ rotation,
        curve_basis=np.empty((0, len(groups))),
    )
    return covariates, (matrix @ rotation)[study.site]


def _columns(covariates: Covariates) -> str:
    return " and ".join(map(str, covariates.record.values)) if covariates.record else ""


def _accuracy_by_group(study: TwoClasses, parameters: Parameters) -> Iterator[Addition]:
    """A test's sensitivity, its specificity or both, under the formula for prevalence."""
    covariates, basis = _formula(study)
    if (
        study.members is not None
        or not covariates.record
        or not 1 < len(covariates.terms) <= MOST_TERMS
    ):
        return
    regressed = {(each.state, each.test) for each in study.regressions}
    for test in _least_alike(study, parameters, basis):
        for states in ((1,), (0,), (1, 0)):
            if any((state, test) in regressed for state in states):
                continue
            new = [
                Regression(state=state, test=test, covariates=covariates, basis=basis)
                for state in states
            ]
            every = sorted([*study.regressions, *new], key=lambda each: (-each.state, each.test))
            model = replace(study, regressions=tuple(every))
            kinds = " and a ".join(ACCURACY[1 - state] for state in states)
            verb = "depends" if len(states) == 1 else "depend"
            words = f"a {kinds} of {study.tests[test]} that {verb} on {_columns(covariates)}"
            options: list[str | Option] = []
            for each in new:
                formula = f"{study.regressed(each)} ~ {covariates.record.text}"
                options += [" and "] * bool(options) + [Option("accuracy", formula)]
            if study.pairs and model.senseless_mix():
                model = model._with_dependence("none")
                words += ", in place of any covariance"
                options += [" in place of ", Option("dependence"), " and its options"]
            if not model.senseless_mix():
                yield Addition(words, tuple(options), model)


def _formula(study: TwoClasses) -> tuple[Covariates, Array]:
    """The covariates of prevalence and their basis (pattern, term), with any free populations.

    Validation samples get the mean covariates.
    """
    covariates, basis = study.covariates, study.basis.copy()
    if study.free_groups and study.free_group is not None:
        whole = study.free_groups.covariates
        of_sampled = np.array([whole.groups.index(group) for group in covariates.groups])
        of_free = np.array(study.free_groups.positions)[study.free_group]
        group = np.where(study.declared_free, of_free, of_sampled[covariates.group_of(basis)])
        covariates, basis = whole, whole.group_basis[group]
    basis[study.in_panel] = np.eye(basis.shape[1])[0]
    return covariates, basis


def _least_alike(study: TwoClasses, parameters: Parameters, basis: Array) -> list[int]:
    """The tests whose residual rates of positives vary most along a `basis` (pattern, term)."""
    tests = np.arange(len(study.tests))
    rows = np.full((len(tests), len(study.test_of)), MISSING)
    rows[tests, study.test_of.searchsorted(tests)] = 1
    chance, group = chances_by_group(study, parameters, rows)
    risk = risk_before_testing(study, parameters)[:, None]
    rate = (1 - risk) * chance[group, :, 0] + risk * chance[group, :, 1]
    negative, positive = study.tallies(study.results)
    taken = negative + positive
    scores = basis[:, 1:].T * study.counts @ (positive - taken * rate)
    variance = study.counts @ (taken * rate * (1 - rate))
    statistic = (scores**2).sum(axis=0) / variance.clip(1e-9)
    open_to_it = ~study.known_accuracy & ~np.isin(tests, study.varying)
    return [int(k) for k in np.argsort(-statistic) if open_to_it[k]][:SUSPECTS]
