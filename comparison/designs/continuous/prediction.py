"""New subjects of a fit to continuous results."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from ....mcem.mixture.model import Model
from ....mcem.mixture.posteriors import log_densities
from ....studies.designs.continuous.columns import read_limits, read_values
from ....studies.designs.continuous.study import Continuous
from ....studies.errors import InputError
from ....studies.reading.columns import Reading, Source
from ....studies.reading.new_covariates import new_basis
from ....studies.results.fit import Fit
from ....studies.study import MISSING, Array, Parameters
from ...using.subjects import TWO_CLASSES, Subjects, open_table, present


def new_subjects(fit: Fit, data: Source, reading: Reading, shares: Array | None) -> Subjects:
    """Read them, with the fit's limits. Any column of known states is not used."""
    study = fit.study
    assert isinstance(study, Continuous)
    if study.single:
        raise InputError("The fit has one class, so there is nothing to predict.")
    table = open_table(study, data, (*study.values, *study.tests), reading)
    given = present(table, (*study.values, *study.tests))
    limits = read_limits(study.options.get("limits"), study.values)
    measured, status = read_values(table, study.values, limits, study.scale.transform)
    count = len(table.rows)
    results = np.full((count, len(study.tests)), MISSING, dtype=np.int8)
    if tests := [test for test in study.tests if test in given]:
        results[:, np.isin(study.tests, tests)] = table.results(tests)
    basis, usable = np.zeros((count, study.basis.shape[1])), np.ones(count, dtype=bool)
    if shares is None:
        basis, usable = new_basis(table, study.covariates, study.options.get("prevalence", ""))

    columns: dict[str, Any] = {
        "measured": measured,
        "status": status,
        "results": results,
        "basis": basis,
    }
    new = replace(study, truth=np.full(count, MISSING), validation=None, **columns)
    pattern = np.full(count, MISSING)
    if usable.any():
        new, pattern[usable] = new.regrouped(np.flatnonzero(usable), np.ones(usable.sum()))

    def joint(parameters: Parameters, patterns: Array) -> Array:
        part, place = new.regrouped(patterns, np.ones(len(patterns)))
        model = Model(part)
        batch = parameters["mean"].shape[:-2]
        chance = np.empty((*batch, len(part.counts), 2))
        for at in np.ndindex(batch):
            drawn = {name: value[at] for name, value in parameters.items()}
            chance[at] = log_densities(model, drawn).sum(axis=0).T
        # A perfect test rules a class out, whatever the values say.
        rates = np.stack([1 - parameters["specificity"], parameters["sensitivity"]], axis=-1)
        negative, positive = part.tallies(part.results)
        ruled_out = positive @ (rates == 0) + negative @ (rates == 1)
        chance = softmax(np.where(ruled_out, -1e100, chance), axis=-1) * (ruled_out == 0)
        risk = study.risk(parameters, part.basis)
        before = np.stack([1 - risk, risk], axis=-1) if shares is None else shares
        return np.asarray((chance * before)[..., place, :])

    return Subjects(table, TWO_CLASSES, pattern, joint)
