"""The ArviZ object of a posterior. Its groups with a value per subject are made only when read."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor
import xarray as xr
from pytensor.compile.mode import Mode
from scipy.special import logsumexp
from xarray.backends import BackendArray
from xarray.core import indexing

from ...studies.errors import InputError
from ...studies.results.fit import Fit, given_priors
from ...studies.results.storage import Groups
from ...studies.study import Array, Study
from ..priors.distributions import SAVED_AS
from .compat import arviz_object
from .density import Density
from .likelihood import MOST_OBSERVED
from .specification import CLASS_ORDER, Specification, Values, specification_of

# The most values that one reading of a large group may make: 2 GB of log-likelihoods.
MOST_VALUES = 250_000_000
SAMPLE = ("chain", "draw")


class _Source:
    """Makes the large groups from the draws. It can be pickled, so it holds no compiled code."""

    def __init__(self, specification: Specification[Any], values: Values, seed: int) -> None:
        self.specification = specification
        self.integrated = specification.integrated()
        self.values = values
        self.seed = seed

    def _at(self, rows: Array) -> Values:
        return {name: draws[rows] for name, draws in self.values.items()}

    def observed(self, rows: Array, subjects: Any) -> Array:
        likelihood = self.specification.likelihood
        return np.asarray(likelihood.outcomes[likelihood.units[subjects]][None])

    def log_likelihood(self, rows: Array, subjects: Any) -> Array:
        density = self.integrated.density(Density)
        units = self.specification.likelihood.units
        batches = density.by_unit(density.flatten(self._at(rows)))
        return np.concatenate(
            [logsumexp(joint, axis=-1)[:, units[subjects]] for _, joint in batches]
        )

    def predictive(self, rows: Array, subjects: Any) -> Array:
        """Each draw has its own random stream, so a part of the group equals that of the whole."""
        model = self.specification.density(Density).model
        likelihood = model["likelihood"].tag.source
        wanted = model["likelihood"].tag.parameters
        inputs = model.free_RVs
        parameters = pytensor.function(
            inputs, list(wanted.values()), mode=Mode("py", None), on_unused_input="ignore"
        )
        drawn = []
        for row in rows.tolist():
            given = parameters(*(self.values[rv.name][row] for rv in inputs))
            rng = np.random.default_rng([self.seed, 2, row])
            drawn.append(
                likelihood.draw(rng, **dict(zip(wanted, given, strict=True)))[subjects].astype(
                    likelihood.outcomes.dtype
                )
            )
        return np.array(drawn)


class _Lazy(BackendArray):  # type: ignore[misc]
    """An array (chain, draw, subject, ...), or with no `sample` axes, made as it is indexed."""

    def __init__(
        self,
        make: Callable[[Array, Any], Array],
        sample: tuple[int, ...],
        rest: tuple[int, ...],
        dtype: Any,
    ) -> None:
        self.make = make
        self.sample = sample
        self.shape = sample + rest
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: Any) -> Array:
        found: Array = indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )
        return found

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _read(self, key: tuple[Any, ...]) -> Array:
        wanted = np.broadcast_to(0, self.shape)[key]
        subjects, *slots = key[len(self.sample) :]
        if wanted.size > MOST_VALUES or self.shape[len(self.sample)] > MOST_OBSERVED:
            raise InputError(
                f"This group has a value for every subject and draw, and {wanted.size:,} of them "
                f"would not fit in memory: the limit is {MOST_VALUES:,}, for up to "
                f"{MOST_OBSERVED:,} subjects. Select fewer draws first, as in "
                "draws.isel(draw=slice(None, None, 10)), or use criteria['elpd_loo']."
            )
        if not wanted.size:
            return np.empty(wanted.shape, self.dtype)
        rows = np.arange(math.prod(self.sample)).reshape(self.sample)[key[: len(self.sample)]]
        return self.make(np.ravel(rows), subjects)[(..., *slots)].reshape(wanted.shape)


def _lazy(dims: tuple[str, ...], array: _Lazy) -> xr.Variable:
    return xr.Variable(dims, indexing.MemoryCachedArray(indexing.LazilyIndexedArray(array)))


def reported_quantities(study: Study, quantities: Array, posterior: xr.Dataset) -> dict[str, Any]:
    """The quantities (chain, draw, quantity) as variables: `ppv[t1]` joins `ppv`, along `test`."""
    families: dict[tuple[str, bool], dict[str, int]] = {}
    for n, quantity in enumerate(study._reported.values()):
        base = quantity.family
        label = quantity.label
        if quantity.minus is not None:
            base = f"{base}_difference"
            label = f"{label}-{quantity.minus}"
        if quantity.combined:
            base = f"combined_{base}"
        if np.isfinite(quantities[..., n]).all():  # ArviZ can do nothing with the rest.
            families.setdefault((base, bool(label)), {})[label] = n
    known = {
        tuple(values.tolist()): str(dim)
        for dim, values in posterior.coords.items()
        if dim not in SAMPLE
        for values in [values.to_numpy()]
    }
    variables = {}
    for (base, indexed), members in families.items():
        values = quantities[..., list(members.values())]
        same = base in posterior and posterior[base][0, 0].size == len(members)
        if same and (indexed or np.allclose(posterior[base].to_numpy().ravel(), values.ravel())):
            continue
        if not indexed:
            variables[f"overall_{base}" if base in posterior else base] = SAMPLE, values[..., 0]
            continue
        name = f"{base}_by_group" if (base, False) in families or base in posterior else base
        dim = known.setdefault(tuple(members), DIMENSIONS.get(base, f"{base}_label"))
        dim = (
            dim
            if dim not in posterior.coords or posterior.sizes[dim] == len(members)
            else f"{base}_label"
        )
        variables[name] = xr.DataArray(values, dims=(*SAMPLE, dim), coords={dim: list(members)})
    return variables


DIMENSIONS = {
    "prevalence": "group",
    "coefficient": "term",
    "incidence": "time",
    "p_rating": "entry",
    "covariance": "pair_and_class",
    "correlation": "pair_and_class",
}


def _constant_data(model: Any) -> xr.Dataset:
    """Without these, PyMC 5 takes the priors to have changed, and predicts from them instead."""
    return xr.Dataset(
        {
            data.name: ([f"{data.name}_dim_{axis}" for axis in range(data.ndim)], data.get_value())
            for data in model.data_vars
        }
    )


def arviz_draws(
    specification: Specification[Any], model: Any, groups: dict[str, xr.Dataset], seed: int
) -> Any:
    """Add the reported quantities and the other groups to `posterior` and `sample_stats`."""
    posterior = groups["posterior"]
    likelihood = specification.likelihood
    sample = tuple(posterior.sizes[dim] for dim in SAMPLE)
    names = [*specification.start(0, np.random.default_rng(0)), *(v.name for v in model.free_RVs)]
    values = {
        name: posterior[name].to_numpy().reshape(-1, *posterior[name].shape[2:])
        for name in (*names, CLASS_ORDER)
        if name in posterior
    }
    study = specification.study
    quantities = study.estimands(specification.parameters(values)).reshape(*sample, -1)
    kept = posterior[[*values, *specification.derived(values)]]  # A saved one has the rest too.
    posterior = kept.assign(reported_quantities(study, quantities, kept))
    source = _Source(specification, values, seed)
    shape = int(likelihood.counts.sum()), likelihood.outcomes.shape[1]
    labels = {
        dim: posterior[dim].to_numpy() for dim in likelihood.dims[1:] if dim in posterior.coords
    }
    labels = labels if all(len(v) == shape[1] for v in labels.values()) else {}
    subjects = {likelihood.dims[0]: pd.RangeIndex(shape[0])} if shape[0] <= MOST_OBSERVED else {}
    sampled = {dim: posterior[dim].to_numpy() for dim in SAMPLE} | subjects
    kind = likelihood.outcomes.dtype
    name = likelihood.name
    large = {
        "observed_data": (
            likelihood.dims,
            _Lazy(source.observed, (), shape, kind),
            subjects | labels,
        ),
        "log_likelihood": (
            (*SAMPLE, likelihood.dims[0]),
            _Lazy(source.log_likelihood, sample, shape[:1], float),
            sampled,
        ),
        "posterior_predictive": (
            (*SAMPLE, *likelihood.dims),
            _Lazy(source.predictive, sample, shape, kind),
            sampled | labels,
        ),
    }
    made = {
        group: xr.Dataset({name: _lazy(dims, array)}, coords)
        for group, (dims, array, coords) in large.items()
    }
    return arviz_object(
        groups | {"posterior": posterior, "constant_data": _constant_data(model)} | made
    )


def restore_draws(fit: Fit, groups: Groups) -> Any:
    """The ArviZ object of a saved posterior, which holds only the two small groups."""
    small = {name: xr.Dataset(g["variables"], g["coordinates"]) for name, g in groups.items()}
    # A PyMC prior is saved by name. Any other in its place gives the same free variables.
    priors = {
        name: "logit-normal(0, 1)" if str(prior).startswith(SAVED_AS) else prior
        for name, prior in given_priors(fit.settings).items()
    }
    resolution = fit.settings.get("resolution", Specification.resolution)
    specification = specification_of(fit, priors).resolving(resolution)
    return arviz_draws(specification, specification.build(), small, fit.settings["seed"])
