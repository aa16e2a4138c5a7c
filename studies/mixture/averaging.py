"""The overall prevalence and accuracy, as averages over the study's own covariates."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..accuracy import ACCURACY
from ..study import Array, Parameters, collapse
from .data import Patterns
from .effects import sample_risk

# Rows are taken in slices, so that no array has many more values than this.
MOST_VALUES = 2_000_000


class Population(NamedTuple):
    """The distinct individuals, and the distinct samples, outside any validation panel.

    Attributes
    ----------
    basis : (individual, coefficient)
        Of prevalence.
    shares : (individual,)
        Of those who are at risk.
    patterns : (row,)
        One for each distinct sample.
    accuracy_bases : (row, coefficient) for each regression
    accuracy_shares : (row,) for each regression
        Of the samples. A row that lacks the regression's covariates has none.
    at_risk
        The share of the individuals who are outside any population that is declared free.
    """

    basis: Array
    shares: Array
    patterns: Array
    accuracy_bases: list[Array]
    accuracy_shares: list[Array]
    at_risk: float


def population_of(study: Patterns) -> Population:
    """What a study's averages are taken over."""
    keys = [study.risk_keys, *(regression.basis for regression in study.regressions)]
    keys += [r.measured for r in study.regressions if r.measured is not None]
    first, _, samples = collapse(np.column_stack(keys).round(12), study.counts * ~study.outside)
    _, basis, counts = study.individuals
    distinct, _, individuals = collapse(basis.round(12), counts)
    measured = [True if r.measured is None else r.measured[first] for r in study.regressions]
    everyone = (study.counts * study.sizes) @ ~study.in_panel
    return Population(
        basis=basis[distinct],
        shares=individuals / individuals.sum(),
        patterns=first,
        accuracy_bases=[regression.basis[first] for regression in study.regressions],
        accuracy_shares=[samples * rows / samples.sum() for rows in measured],
        at_risk=float(individuals.sum() / everyone),
    )


def averages(
    study: Patterns, population: Population, parameters: Parameters, coefficients: list[Array]
) -> list[Array]:
    """Prevalence averaged over the subjects, and each accuracy over its class.

    Parameters
    ----------
    coefficients : (..., coefficient) for each regression
        With none, only prevalence is averaged.

    Returns
    -------
    Prevalence (..., 1), sensitivity (..., test) and specificity (..., test).
    """
    batch = parameters["coefficients"].shape[:-1]
    step = max(1, MOST_VALUES // math.prod(batch))
    prevalence = np.zeros(batch)
    regressions = study.regressions if coefficients else ()
    right, size = np.zeros((2, len(regressions), *batch))
    for start in range(0, len(population.shares), step):
        part = slice(start, start + step)
        risk = study.risk(parameters, population.basis[part])
        prevalence += population.at_risk * (risk @ population.shares[part])
    for start in range(0, len(population.patterns) * bool(regressions), step):
        part = slice(start, start + step)
        risk = sample_risk(study, parameters, population.patterns[part])
        for n, regression in enumerate(regressions):
            # The small term leaves an average even where the class is empty.
            in_class = (risk if regression.state else 1 - risk) + 1e-100
            in_class = in_class * population.accuracy_shares[n][part]
            by_row = expit(coefficients[n] @ population.accuracy_bases[n][part].T)
            right[n] += (in_class * by_row).sum(axis=-1)
            size[n] += in_class.sum(axis=-1)
    accuracy = [np.array(parameters[name]) for name in ACCURACY]
    for n, regression in enumerate(regressions):
        if population.accuracy_shares[n].any():  # Otherwise it stays at the covariates' mean.
            accuracy[1 - regression.state][..., regression.test] = right[n] / size[n]
    return [prevalence[..., None], *accuracy]
