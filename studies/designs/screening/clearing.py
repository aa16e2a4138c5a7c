"""Whether the data speak against the assumption that disease never clears."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtri

from ...errors import Notice
from ...study import Array

# The level of both tests. docs/coverage.md gives its power.
LEVEL = 0.01


def _negatives_end_follow_up(subject: Array, positive: Array, among: Array) -> bool:
    """The Mantel-Haenszel test of some visits, with a stratum for each visit's number."""
    number = pd.Series(subject).groupby(subject).cumcount().to_numpy()[among]
    is_last = np.r_[subject[1:] != subject[:-1], True][among]
    negative = ~positive[among]
    visits, ended, negatives = (np.bincount(number, count) for count in (None, is_last, negative))
    share = negatives / visits.clip(1)
    excess = np.sum(is_last & negative) - ended @ share
    variance = (ended * (visits - ended) / (visits - 1).clip(1)) @ (share * (1 - share))
    return bool(excess > ndtri(1 - LEVEL) * np.sqrt(variance) + 1e-9)


def clearing_warning(subject: Array, positive: Array) -> list[Notice]:
    """McNemar's test, of the visit after each subject's first positive against their last visit.

    If disease never clears, a later visit is at least as likely to be positive as an earlier one,
    whatever came before either, and whatever the incidence and the test's accuracy.

    That does not hold of the last visit if a negative result tends to end follow-up. The model is
    still right then, so there is no warning.

    Parameters
    ----------
    subject, positive : (visit,)
        In order of time within each subject.
    """
    results = pd.Series(positive.astype(int))
    has_been_positive = results.groupby(subject).cumsum() > results
    later = results[has_been_positive].groupby(subject[has_been_positive])
    change = later.last() - later.first()
    fell, rose = int(np.sum(change < 0)), int(np.sum(change > 0))
    if not fell or bdtrc(fell - 1, fell + rose, 0.5) >= LEVEL:
        return []
    if _negatives_end_follow_up(subject, positive, has_been_positive.to_numpy()):
        return []
    message = (
        "The model assumes that disease never clears, and the data contradict that. After their "
        f"first positive result, {fell:,} subjects were positive at the next visit and negative at "
        f"their last, and only {rose:,} the other way round. The model counts such results as "
        "errors, so the accuracy and the incidence are likely to be too low."
    )
    remedy = "Do not report these estimates. Such data need a model in which subjects can recover."
    return [Notice("disease-clears", message, remedy)]
