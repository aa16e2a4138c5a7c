"""The crossed-effects likelihood of a tiny study, by a product rule over every effect."""

from itertools import product

import numpy as np
from scipy import stats

# Subject scales run larger than raters' do, and need the finer grid.
SUBJECT_GRID, RATER_GRID = np.linspace(-5.5, 5.5, 67), np.linspace(-5.5, 5.5, 34)


def _weights(grid, mixture):
    weight, separation = mixture
    means = separation * np.array([-np.sqrt((1 - weight) / weight), np.sqrt(weight / (1 - weight))])
    density = stats.norm.pdf(grid[:, None], means, np.sqrt(1 - separation**2)) @ [
        weight,
        1 - weight,
    ]
    return density / density.sum()


def log_likelihood(ratings, parameters, expert_chance=1.0):
    """`ratings` (subject, rater) is NaN where missing; `expert_chance` is (subject, class)."""
    subject_weight = _weights(SUBJECT_GRID, parameters.get("subject_mixture", (0.5, 0)))
    rater_weight = _weights(RATER_GRID, parameters.get("rater_mixture", (0.5, 0)))
    sigma, tau = (parameters[name][:, None, None] for name in ("sigma", "tau"))
    shift = sigma * SUBJECT_GRID + tau * RATER_GRID[:, None]
    below = stats.norm.cdf(shift[..., None] + parameters["cutpoints"][:, None, None])
    chance = np.diff(below, prepend=0, append=1)  # (class, rater effect, subject effect, category)
    effects = np.array(list(product(range(len(RATER_GRID)), repeat=ratings.shape[1])))
    total = np.log(rater_weight[effects]).sum(axis=1)
    shares = np.broadcast_to(parameters["prevalence"] * expert_chance, (len(ratings), len(chance)))
    for row, share in zip(ratings, shares, strict=True):
        joint = np.ones((len(chance), len(effects), len(SUBJECT_GRID)))
        for rater in np.flatnonzero(~np.isnan(row)):
            joint *= chance[..., int(row[rater])][:, effects[:, rater]]
        total += np.log(share @ (joint @ subject_weight) + 1e-300)
    return float(np.logaddexp.reduce(total))
