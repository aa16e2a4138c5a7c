"""The usual analyses of a resolver study, which Hawkins et al. show to be biased."""

import numpy as np
import pandas as pd

from ....studies.designs.resolver.study import Resolver
from ....studies.proportions import normal_quantile, wilson_limits
from ....studies.study import Array


def biased_estimates(study: Resolver, level: float) -> pd.DataFrame | None:
    """Prevalence and the index test's accuracy, by each such method that the study allows."""
    rates = study.observed_rates()["p_disease"]
    frames = []

    def add(method: str, counted: Array, p_disease: Array) -> None:
        frames.append(_as_if_known(study, counted, p_disease, level).assign(method=method))

    if len(study.tests) == 2:
        index, reference = study.positive_in
        add("reference alone (percent agreement)", study.specimens, reference)
        discrepant = index != reference
        if not study.unresolved_cells[discrepant].any():
            add("discrepant resolution", study.specimens, np.where(discrepant, rates, reference))
    elif study.resolved.any():
        add("naive (verified subjects only)", study.resolved, rates)
    if not frames:
        return None
    columns = ["method", "name", "estimate", "se", "lower", "upper"]
    return pd.concat(frames, ignore_index=True)[columns]


def _as_if_known(study: Resolver, counted: Array, p_disease: Array, level: float) -> pd.DataFrame:
    """Binomial estimates, were `p_disease` (cell,) the truth about the `counted` specimens."""
    index = study.tests[0]
    names = ["prevalence", f"sensitivity[{index}]", f"specificity[{index}]"]
    total = counted.sum()
    diseased = counted @ p_disease
    values = study.estimands({"share": counted / total, "p_disease": p_disease})
    share = values[[list(study.quantities).index(name) for name in names]]
    trials = np.array([total, diseased, total - diseased])
    se = np.sqrt(share * (1 - share) / trials.clip(1e-12))
    lower, upper = wilson_limits(share, trials, normal_quantile(level))
    return pd.DataFrame(
        {"name": names, "estimate": share, "se": se, "lower": lower, "upper": upper}
    )
