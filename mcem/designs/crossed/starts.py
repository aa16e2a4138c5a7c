"""Starting points from the subjects' mean ratings."""

import numpy as np
from scipy.special import ndtri

from ....studies.designs.crossed.study import Crossed
from ....studies.study import Parameters

MIXTURE_STARTS = np.array([(0.5, 0.8), (0.25, 0.8), (0.75, 0.8), (0.5, 0.4)])


def starting_parameters(study: Crossed, number: int, rng: np.random.Generator) -> Parameters:
    """Cut the subjects into classes by mean rating; after the first start, at random."""
    classes, categories = study.classes, len(study.categories)
    tally = study.tally()
    overall = study.counts @ tally / (study.counts @ tally).sum()
    scores = study.category_scores
    mean = (tally + 0.1 * overall) @ scores / (tally.sum(axis=1) + 0.1)
    shares = overall[np.argsort(scores)] if classes == categories else np.full(classes, 1 / classes)
    sigma, tau = np.full(classes, 0.6 if classes > 1 else 1.0), np.full(classes, 0.4)
    if number:
        mean = mean + rng.normal(0, rng.uniform(0, 0.3) * mean.std() + 1e-9, len(mean))
        shares = rng.dirichlet(1 + 3 * classes * shares)
        sigma, tau = rng.uniform(0.2, 1.2, classes), rng.uniform(0.2, 0.8, classes)

    order = np.argsort(mean, kind="stable")
    reached = np.r_[0, study.counts[order].cumsum()]
    edges = study.subjects * np.r_[0, shares.cumsum()]
    members = np.diff(reached[:, None].clip(edges[:-1], edges[1:]), axis=0)  # (pattern, class)
    frequency = members.T @ tally[order] + 0.5
    frequency = 0.95 * frequency / frequency.sum(axis=1, keepdims=True) + 0.05 * overall
    spread = np.sqrt(1 + sigma**2 + tau**2)[:, None]
    parameters = {
        "prevalence": 0.95 * shares + 0.05 / classes,
        "cutpoints": ndtri(frequency.cumsum(axis=1)[:, :-1]) * spread,
        "sigma": sigma,
        "tau": tau,
        "coefficients": np.zeros((classes, study.cell_covariates.shape[1])),
    }
    for turn, name in enumerate(study.mixtures):
        parameters[name] = MIXTURE_STARTS[(number + turn * (number // 4)) % 4]
    return parameters
