"""Hawkins et al. (1999): an index and a reference test, and a perfect resolver on some specimens.

The paper has no priors. These are uniform, which is the default of `models.fit`.
"""

import numpy as np
import pymc as pm

from ...studies.study import Array


def model(n: Array, m: Array, diseased: Array) -> pm.Model:
    """The model of the section "Sampling approaches".

    Each array runs over the paper's cells 11, 12, 21 and 22. The first digit is the index test's
    result and the second the reference test's, with 1 for positive.

    Parameters
    ----------
    n : (cell,)
        How many specimens fell in each cell.
    m, diseased : (cell,)
        How many of those were resolved, and how many the resolver found diseased.
    """
    with pm.Model(coords={"cell": ["11", "12", "21", "22"]}) as hawkins:
        # Equation 5 estimates the cells' probabilities.
        p = pm.Dirichlet("p", np.ones(4), dims="cell")
        pm.Multinomial("n", n.sum(), p, observed=n, dims="cell")

        # Equation 6 is the standard error of each cell's probability of disease.
        r = pm.Beta("r", 1, 1, dims="cell")
        pm.Binomial("diseased", m, r, observed=diseased, dims="cell")

        # Equations 9 and 10 print r11 where r21 is meant.
        true_positive = p[0] * r[0] + p[1] * r[1]  # Equation 8.
        false_negative = p[2] * r[2] + p[3] * r[3]  # Equation 9.
        prevalence = pm.Deterministic("prevalence", true_positive + false_negative)
        pm.Deterministic("sensitivity", true_positive / prevalence)  # Equation 10.

        true_negative = p[2] * (1 - r[2]) + p[3] * (1 - r[3])
        pm.Deterministic("specificity", true_negative / (1 - prevalence))
    return hawkins
