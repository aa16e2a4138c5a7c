"""Everything that differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import inspect
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ...studies.results.storage import Groups
from ...studies.study import Array

with warnings.catch_warnings(action="ignore", category=FutureWarning):
    import arviz as az  # 0.23 announces version 1 on import.
    import nutpie as nutpie

DATA_TREES = int(az.__version__.split(".")[0]) >= 1


def sample(compiled: Any, *, low_rank: bool, **settings: Any) -> dict[str, xr.Dataset]:
    """Run NUTS, and return the posterior and the sampler's statistics."""
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        settings["adaptation"] = "low_rank" if low_rank else "diag"
    else:
        settings["low_rank_modified_mass_matrix"] = low_rank
    # Left to wait for itself, nutpie swallows Ctrl-C and pads the chains with NaN.
    sampler = nutpie.sample(
        compiled, save_warmup=False, progress_bar=False, blocking=False, **settings
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        with suppress(Exception):
            sampler.cancel()
        raise
    groups = {name: trace[name] for name in ("posterior", "sample_stats")}
    return {name: g.to_dataset() if isinstance(g, xr.DataTree) else g for name, g in groups.items()}


def arviz_object(groups: dict[str, xr.Dataset]) -> Any:
    """A DataTree or an InferenceData, whichever the installed ArviZ works on."""
    return xr.DataTree.from_dict(groups) if DATA_TREES else az.InferenceData(**groups)


def restore_draws(groups: Groups) -> Any:
    """The ArviZ object of a saved posterior."""
    return arviz_object(
        {n: xr.Dataset(g["variables"], g["coordinates"]) for n, g in groups.items()}
    )


def diagnostics(values: Array) -> dict[str, Array]:
    """Rank-normalised R-hat and effective sample sizes of (chain, draw, quantity) values."""
    data = xr.Dataset({"value": (("chain", "draw", "quantity"), values)})
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        found = {
            "rhat": az.rhat(data, method="rank"),
            "ess_bulk": az.ess(data, method="bulk"),
            "ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95)),
        }
    return {name: result["value"].to_numpy().copy() for name, result in found.items()}


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """Each unit's PSIS-LOO log predictive density and Pareto k, from (draw, unit) values."""
    dims = ("chain", "draw", "unit")
    groups = {
        "posterior": xr.Dataset({"value": (dims, log_likelihood[None, :, :1])}),
        "log_likelihood": xr.Dataset({"value": (dims, log_likelihood[None])}),
    }
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        found = az.loo(arviz_object(groups), pointwise=True, var_name="value", reff=1.0)
    return (found.elpd_i if DATA_TREES else found.loo_i).to_numpy(), found.pareto_k.to_numpy()
