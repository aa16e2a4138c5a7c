"""Witte et al. (2017): repeated imperfect screens, with a perfect test to confirm each positive.

The paper has no priors, and these are uniform. With many distinct visit times, a uniform prior on
their masses outweighs the data. So `models.fit` has this likelihood with a smooth hazard instead.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...studies.study import Array


def model(c: Array, x: Array, z: Array) -> pm.Model:
    """The model of section 2. The paper's alpha_1 is the sensitivity, and alpha_2 the specificity.

    Parameters
    ----------
    c : (subject, visit)
        The times of the visits, all above 0, with NaN after a subject's last.
    x, z : (subject, visit)
        1 where the screen was positive, and 1 where that was confirmed. Otherwise 0.
    """
    # Section 2.2: what the likelihood needs of each subject.
    j = np.arange(1, c.shape[1] + 1)
    r = np.isfinite(c).sum(axis=1)  # The number of visits.
    e = z.max(axis=1)  # Whether an event was confirmed.
    false_positives = (x - z).sum(axis=1)  # The paper's l+.
    last_false = ((x - z) * j).max(axis=1)  # The paper's l.

    # Section 3: onset has a mass p_u at each distinct time tau_u, and one more after them all.
    tau = np.unique(c[np.isfinite(c)])
    with pm.Model(coords={"tau": tau}) as witte:
        alpha_1 = pm.Beta("sensitivity", 1, 1)
        alpha_2 = pm.Beta("specificity", 1, 1)
        p = pm.Dirichlet("p", np.ones(len(tau) + 1))
        incidence = pm.Deterministic("incidence", pt.cumsum(p)[:-1], dims="tau")  # The paper's F.

        # Equation 2. Onset lies just before some visit j that follows the last false positive,
        # or else after the last visit.
        by_visit = incidence[np.searchsorted(tau, np.nan_to_num(c))]
        by_last_visit = by_visit[np.arange(len(c)), r - 1]
        since_previous = pt.diff(pt.concatenate([np.zeros((len(c), 1)), by_visit], axis=1))
        true_negatives = j - last_false[:, None] - 1
        misses = r[:, None] - j
        possible = (true_negatives >= 0) & (misses >= 0)
        screens = alpha_2**true_negatives * (1 - alpha_1) ** misses
        last_screen = alpha_1**e * (1 - alpha_1) ** (1 - e)
        during = (possible * screens * since_previous).sum(axis=1) * last_screen
        after = (1 - e) * alpha_2 ** (r - last_false) * (1 - by_last_visit)
        before = (1 - alpha_2) ** false_positives * alpha_2 ** (last_false - false_positives)

        pm.Potential("screens", pt.log(before * (during + after)).sum())  # Equation 1.
    return witte
