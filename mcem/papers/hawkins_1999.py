"""The estimator of Hawkins et al. (1999), with their equation numbers.

Specimens fall into cells by an index and a reference test, and a perfect resolver is run on some
from each cell. The paper's estimate has a closed form, and so needs no iteration. Our EM for the
same model is in `designs/resolver/algorithm`.

The likelihood is a product of binomials, and theta holds their probabilities:

1. for each stratum but the last, its share of what the earlier ones leave;
2. in each stratum, P(index +) and, with a reference, P(reference + | index +, index -);
3. in each cell, the disease rate r.
"""

from typing import NamedTuple

import numpy as np

from ...studies.designs.resolver.study import Resolver
from ...studies.study import Array, Parameters
from ..engine.solution import delta_se


class Data(NamedTuple):
    """The binomials' counts.

    Attributes
    ----------
    yes, no : (parameter,)
    rates : (cell,)
        The positions in theta of the disease rates of the cells that have specimens to impute.
    unresolved : (cell,)
        How many those are.
    """

    yes: Array
    no: Array
    rates: Array
    unresolved: Array


def binomials(study: Resolver) -> Data:
    """The study's tables, as the successes and failures behind each entry of theta."""
    table = study.specimens.reshape(-1, 2, len(study.signs) // 2)  # (stratum, index, reference)
    in_stratum = table.sum(axis=(1, 2))
    in_later_strata = in_stratum[::-1].cumsum()[::-1][1:]
    tests = table.sum(axis=2)[:, None]  # (stratum, binomial, result)
    if len(study.tests) == 2:
        tests = np.concatenate([tests, table], axis=1)
    unresolved = study.specimens - study.resolved
    # A cell with nothing resolved has a flat likelihood, and imputing it would only drift.
    imputed = (unresolved > 0) & (study.resolved > 0)
    return Data(
        yes=np.r_[in_stratum[:-1], tests[..., 0].ravel(), study.positive],
        no=np.r_[in_later_strata, tests[..., 1].ravel(), study.resolved - study.positive],
        rates=table.size - 1 + np.flatnonzero(imputed),
        unresolved=unresolved[imputed],
    )


def unpack(study: Resolver, theta: Array) -> Parameters:
    """Each cell's `share` (the paper's p) and `p_disease` (its r), from theta (..., parameter)."""
    batch = theta.shape[:-1]
    strata = max(len(study.strata), 1)
    first_rate = len(study.specimens) - 1
    taken = theta[..., : strata - 1]
    one = np.ones((*batch, 1))
    left = np.concatenate([one, 1 - taken], axis=-1).cumprod(axis=-1)
    of_stratum = left * np.concatenate([taken, one], axis=-1)
    positive = theta[..., strata - 1 : first_rate].reshape(*batch, strata, -1)
    of_result = np.stack([positive, 1 - positive], axis=-1)  # (..., stratum, binomial, result)
    share = (of_stratum[..., None] * of_result[..., 0, :])[..., None]
    if len(study.tests) == 2:
        share = share * of_result[..., 1:, :]
    return {"share": share.reshape(*batch, -1), "p_disease": theta[..., first_rate:]}


# The paper's estimate. `Resolver.estimands` has equations 8 to 10, which give the accuracy.


def closed_form(data: Data) -> Array:
    """The observed proportions (equations 5 and 6), and one half where there are no trials."""
    trials = data.yes + data.no
    return np.where(trials > 0, data.yes / trials.clip(1), 0.5)


def variance_parts(study: Resolver, rates: Parameters) -> tuple[Array, Array]:
    """The two parts of the delta method (equations 7 and 11 to 16).

    Returns
    -------
    first_table : (quantity,)
        Each quantity's variance from the cells' shares.
    by_cell : (quantity, cell)
        Its variance from each cell's disease rate, were one specimen resolved there.
    """
    share = rates["share"]
    rate = rates["p_disease"]
    # The estimands are rational functions, so a complex step gives exact derivatives.
    steps = 1e-20j * np.eye(len(share))
    by_share = study.estimands({"share": share + steps, "p_disease": rate + 0 * steps}).imag.T
    by_rate = study.estimands({"share": share + 0 * steps, "p_disease": rate + steps}).imag.T
    multinomial = (np.diag(share) - np.outer(share, share)) / study.subjects  # Equation 11.
    return delta_se(1e20 * by_share, multinomial) ** 2, (1e20 * by_rate) ** 2 * rate * (1 - rate)


def sampling_variance(study: Resolver, rates: Parameters, resolved: Array) -> Array:
    """Each quantity's variance, with `resolved` (cell,) as the paper's m.

    Equation 14 divides the multinomial terms by m, where n is meant.
    """
    first_table, by_cell = variance_parts(study, rates)
    return np.asarray(first_table + by_cell @ (1 / resolved.clip(1e-12)))
