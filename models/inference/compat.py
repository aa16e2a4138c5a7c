"""Every branch between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import inspect
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any

import arviz as az
import numpy as np
import nutpie as nutpie
import xarray as xr

from ...studies.quiet import quietly
from ...studies.study import Array

DATA_TREES = int(az.__version__.split(".")[0]) >= 1


def _native_model(size: int, code: Any, initial_point: Callable[[int], Array]) -> Any:
    """Hand nutpie the C functions themselves, so that no step of a chain waits for Python."""
    from nutpie.compile_pymc import CompiledPyMCModel

    given = {
        "compiled_logp_func": code.log_density,
        "compiled_expand_func": code.keep,
        "initial_point_func": initial_point,
        "user_data": code.context,
        "n_expanded": size,
        "shape_info": (["x"], [slice(size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"x": (size,)},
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

    def log_density(x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, gradient = target(x)
        return value if np.isfinite(value + gradient.sum()) else -np.inf, gradient

    log_density(initial_point(0))  # Any compiling is done before the chains' threads start.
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
    compiled = None
    if code := target.compiled():
        try:
            compiled = _native_model(target.size, code, initial_point)
        except (ImportError, TypeError) as error:
            logging.getLogger("goldless").warning("Sampling through Python, since: %s", error)
    compiled = compiled or _python_model(target, initial_point)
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
    # ArviZ can say nothing of a quantity that is undefined or constant, and complains of one.
    varies = ~np.isnan(values).any(axis=(0, 1)) & (values != values[0, 0]).any(axis=(0, 1))
    found = {name: np.full(len(varies), np.nan) for name in ("rhat", "ess_bulk", "ess_tail")}
    if not varies.any():
        return found
    data = xr.Dataset({"value": (("chain", "draw", "quantity"), values[..., varies])})
    with quietly(), np.errstate(all="ignore"):
        found["rhat"][varies] = az.rhat(data, method="rank")["value"]
        found["ess_bulk"][varies] = az.ess(data, method="bulk")["value"]
        found["ess_tail"][varies] = az.ess(data, method="tail", prob=(0.05, 0.95))["value"]
    return found


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """Each unit's PSIS-LOO log predictive density and Pareto k, from (draw, unit) values."""
    dims = ("chain", "draw", "unit")
    groups = {
        "posterior": xr.Dataset({"value": (dims, log_likelihood[None, :, :1])}),
        "log_likelihood": xr.Dataset({"value": (dims, log_likelihood[None])}),
    }
    with quietly(), np.errstate(all="ignore"):
        found = az.loo(arviz_object(groups), pointwise=True, var_name="value", reff=1.0)
    return (found.elpd_i if DATA_TREES else found.loo_i).to_numpy(), found.pareto_k.to_numpy()
