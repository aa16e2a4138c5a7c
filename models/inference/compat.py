"""Every branch between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from ...studies.study import Array

with warnings.catch_warnings(action="ignore", category=FutureWarning):
    import arviz as az  # 0.23 announces version 1 on import.
    import nutpie as nutpie

DATA_TREES = int(az.__version__.split(".")[0]) >= 1


def _native_model(target: Any, initial_point: Callable[[int], Array]) -> Any:
    """Hand nutpie the C functions themselves, so that no step of a chain waits for Python."""
    from nutpie.compile_pymc import CompiledPyMCModel

    given = {
        "compiled_logp_func": target.log_density,
        "compiled_expand_func": target.keep,
        "initial_point_func": initial_point,
        "user_data": target.context,
        "n_expanded": target.size,
        "shape_info": (["x"], [slice(target.size)], [(target.size,)]),
        "_n_dim": target.size,
        "_shapes": {"x": (target.size,)},
        "_coords": {},
        "dims": {},
    }
    if missing := given.keys() - {item.name for item in fields(CompiledPyMCModel)}:
        raise ImportError(f"This nutpie lacks {missing}.")
    return CompiledPyMCModel(
        **{item.name: given.get(item.name) for item in fields(CompiledPyMCModel)}
    )


def _python_model(target: Any, initial_point: Callable[[int], Array]) -> Any:
    """The same through nutpie's public interface, which is slower."""
    from nutpie.compiled_pyfunc import from_pyfunc

    call = target.log_density.callable(5)

    def log_density(x: Array) -> tuple[float, Array]:
        out = np.empty(len(x) + 1)
        at = out.ctypes.data
        failed = call(len(x), x.ctypes.data, at + 8, at, target.context.ctypes.data)
        return -np.inf if failed else out[0], out[1:]

    return from_pyfunc(
        target.size,
        lambda: log_density,
        lambda *seeds: lambda x: {"x": x},
        [np.dtype(float)],
        [(target.size,)],
        ["x"],
        make_initial_point_fn=initial_point,
    )


def sample(
    target: Any, initial_point: Callable[[int], Array], *, low_rank: bool, **settings: Any
) -> dict[str, xr.Dataset]:
    """Run NUTS, and return the posterior and the sampler's statistics."""
    try:
        compiled = _native_model(target, initial_point)
    except ImportError:
        compiled = _python_model(target, initial_point)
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
