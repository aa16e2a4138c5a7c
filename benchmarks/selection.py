"""Small herds, for tests/comparison/test_sparse_data.py."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from goldless import mcem, studies


def herds_covered(spread, seed):
    """Ten herds of 20, with three tests."""
    rng = np.random.default_rng(seed)
    truth = expit(logit(0.3) + rng.normal(0, spread, 10))
    diseased = rng.random((200, 1)) < truth.repeat(20)[:, None]
    positive = np.where(diseased, (0.85, 0.8, 0.75), (0.07, 0.05, 0.05))
    data = pd.DataFrame(1 * (rng.random((200, 3)) < positive), columns=["t1", "t2", "t3"])
    study = studies.latent_class(
        data.assign(herd=np.arange(200) // 20), tests="t1,t2,t3", cluster="herd"
    )
    fit = mcem.fit(study, seed=seed, interval="none")
    at_zero = fit.estimates["estimate"]["cluster_sd"] < 0.05
    return fit.tables["clusters"].assign(truth=truth, at_zero=at_zero)


def quietly(work, seed):
    """pytest already ignores the library's warnings."""
    return work(seed)
