"""Posterior draws and bootstrap resamples as tables, with a row for each."""

import numpy as np
import pandas as pd

from ...studies.errors import Notice
from ...studies.results.fit import Fit
from .blocks import Table

# About 400 MB of text.
MOST_VALUES = 20_000_000


def draw_tables(fit: Fit) -> tuple[list[Table], list[Notice]]:
    """A column for each quantity, after `chain` and `draw`, or after `resample`."""
    if "resamples" in fit.tables:
        resamples = fit.tables["resamples"]
        numbered = resamples.set_axis(pd.RangeIndex(1, len(resamples) + 1, name="resample"))
        return [Table("bootstrap_resamples", "", numbered)], []
    if fit.engine != "pymc":
        return [], []
    chains = fit.settings["chains"]
    length = len(next(iter(fit.parameters.values()))) // chains
    every = -(-chains * length * len(fit.study.quantities) // MOST_VALUES)
    chain, draw = np.indices((chains, length))[..., ::every].reshape(2, -1)
    kept = {name: values[chain * length + draw] for name, values in fit.parameters.items()}
    index = pd.MultiIndex.from_arrays([chain + 1, draw + 1], names=["chain", "draw"])
    frame = pd.DataFrame(fit.study.estimands(kept), index, list(fit.study.quantities))
    message = f"There are too many posterior draws to export, so one in {every} was kept."
    return [Table("posterior_draws", "", frame)], [Notice("thinned-export", message)] * (every > 1)
