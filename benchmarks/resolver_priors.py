"""How often a resolver's credible intervals cover, under each default prior.

The posterior is conjugate, so it is drawn directly. The studies are the sweep's, with one stratum
and some specimen resolved in every cell.
"""

import warnings

import numpy as np
import pandas as pd

from goldless import studies
from sweep.designs import resolver

SEED = 2
STUDIES = 3000
DRAWS = 2000
SHAPES = {"Beta(0.5, 0.5)": 0.5, "uniform": 1.0}


def intervals(number: int) -> list[dict]:
    """A row for each prior and headline quantity, unless its truth is 1."""
    rng = np.random.default_rng([SEED, number])
    case = resolver.draw(rng)
    if "strata" in case.keywords:
        return []
    try:
        study = studies.resolver(case.data, **case.keywords)
    except studies.InputError:
        return []
    if study.unresolved_cells.any():
        return []
    share = rng.dirichlet(study.specimens + 1, DRAWS)
    rows = []
    for prior, shape in SHAPES.items():
        healthy = study.resolved - study.positive
        rate = rng.beta(study.positive + shape, healthy + shape, share.shape)
        draws = study.estimands({"share": share, "p_disease": rate})
        limits = pd.DataFrame(draws, columns=study.quantities).quantile([0.025, 0.975])
        for name in study.headline:
            lower, upper = limits[name]
            if (truth := case.truth[name]) < 1:
                row = {"number": number, "prior": prior, "rare": "rare disease" in case.kinds}
                rows.append(row | {"covered": lower <= truth <= upper, "length": upper - lower})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", studies.GoldlessWarning)
    table = pd.DataFrame([row for number in range(STUDIES) for row in intervals(number)])
    summary = {"number": "nunique", "covered": "mean", "length": "mean"}
    for by in (["prior"], ["rare", "prior"]):
        print(table.groupby(by).agg(summary).round(3))
