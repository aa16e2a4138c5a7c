"""The tables of sites, which both engines fill in."""

import numpy as np
import pandas as pd

from ..accuracy import ACCURACY
from ..study import Array
from .study import TwoClasses


def fewest_sites(study: TwoClasses, accuracies: tuple[str, ...]) -> int:
    """How many inform the least known of these. A healthy panel says nothing of sensitivity."""
    if study.site is None:
        return 0
    ruled_out = {"sensitivity": 0, "specificity": 1}
    informing = [(study.counts > 0) & (study.truth != ruled_out[name]) for name in accuracies]
    return max(2, min(len(np.unique(study.site[rows])) for rows in informing))


def as_tables(
    study: TwoClasses, summaries: list[dict[str, Array]], covariance: Array, limits: Array
) -> dict[str, pd.DataFrame]:
    """The tables `sites`, `new_site` and `summary_point`.

    Parameters
    ----------
    summaries
        For each of the `varying_accuracies`, columns (site,) that end with a new site's value.
    covariance : (varying accuracy, varying accuracy)
        Of the logits of their estimates.
    limits : (varying accuracy, 2)
        Of their own intervals. A new site is known no better than the median site is.
    """
    assert study.site is not None
    subjects = np.bincount(study.site, study.counts).astype(int)
    labels = pd.DataFrame({"site": study.sites, "subjects": subjects})
    seen, new = [], []
    for accuracy, summary in zip(study.varying_accuracies, summaries, strict=True):
        table = pd.DataFrame({"name": accuracy.name} | summary)
        seen.append(labels.join(table))
        new.append(table.tail(1))
    new_site = pd.concat(new, ignore_index=True)
    new_site["lower"] = np.fmin(new_site["lower"], limits[:, 0])
    new_site["upper"] = np.fmax(new_site["upper"], limits[:, 1])
    point = {
        "test": [study.tests[test] for test in study.varying],
        "logit_sensitivity_variance": covariance.diagonal()[::2],
        "logit_specificity_variance": covariance.diagonal()[1::2],
        "covariance": covariance.diagonal(1)[::2],
        "sites": fewest_sites(study, ACCURACY),
    }
    return {
        "sites": pd.concat(seen, ignore_index=True),
        "new_site": new_site,
        "summary_point": pd.DataFrame(point),
    }
