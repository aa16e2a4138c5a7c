"""ArviZ's draws: the object, its netCDF file, and the tables that `to_dataframe` makes of it."""

import ast
import re
from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...studies.errors import InputError
from ...studies.reading.table import Table
from ...studies.study import Array, Study

SAMPLE = ("chain", "draw")
# In our own draws, a reported quantity gets one of these where a model variable has its name.
OUR_AFFIXES = re.compile(r"^(overall|combined)_|_by_group$")


def is_arviz(source: object) -> bool:
    """Whether it is an InferenceData, a DataTree or a Dataset."""
    return any(hasattr(type(source), name) for name in ("data_vars", "groups"))


def open_netcdf(path: Path) -> Any:
    """The posterior group of a file."""
    import xarray as xr

    try:
        return xr.load_dataset(path, group="posterior", engine="h5netcdf")
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} has no posterior that can be read: {error}.") from None


def chains_of(source: Any, study: Study) -> list[dict[str, Array]]:
    """Each chain's draws, with the entries named as `arviz.summary` names them."""
    posterior = getattr(source, "posterior", source)
    if not set(SAMPLE) <= set(getattr(posterior, "dims", ())):
        raise InputError("Their draws need a posterior with the dimensions chain and draw.")
    family_size = Counter(quantity.family for quantity in study._reported.values())
    columns: dict[str, Array] = {}
    for key in sorted(map(str, posterior.data_vars), key=lambda key: not OUR_AFFIXES.search(key)):
        if not set(SAMPLE) <= set(posterior[key].dims):
            continue
        variable = posterior[key].transpose(*SAMPLE, ...)
        values = variable.to_numpy().reshape(*variable.shape[:2], -1)
        labels = list(product(*(variable[dim].to_numpy().tolist() for dim in variable.dims[2:])))
        # A study of one population has its prevalence along a dimension of length 1.
        if values.shape[-1] == 1 and key in study.quantities and family_size[key] == 1:
            labels = [()]
        superseded = key in study.quantities and f"overall_{key}" in posterior
        for n, label in enumerate(labels):
            ours = _named(OUR_AFFIXES.sub("", key), label)
            if ours in study.quantities:
                columns.setdefault(ours, values[..., n])
            elif not superseded:
                columns[_named(key, label)] = values[..., n]
    chains = range(posterior.sizes["chain"])
    return [{name: draws[chain] for name, draws in columns.items()} for chain in chains]


def _named(variable: str, labels: Sequence[object]) -> str:
    return f"{variable}[{', '.join(map(str, labels))}]" if labels else variable


def column_names(headers: Sequence[str]) -> dict[str, str]:
    """The header of each variable. ArviZ 0.23 writes tuples, as in ('posterior', 'se[0]', 'a')."""
    parts = {header: _as_tuple(header) for header in headers}
    grouped = any(part[:1] == ("posterior",) for part in parts.values())
    names = {}
    for header, part in parts.items():
        if not part:
            names[header] = header
        elif part[0] == "posterior" or not grouped:
            variable, *labels = part[grouped:]
            # A coordinate says which entry this is, where a position would only be counted.
            names[_named(variable.partition("[")[0], labels) if labels else variable] = header
    return names


def _as_tuple(header: str) -> tuple[str, ...]:
    if not header.startswith(("('", '("')):
        return ()
    try:
        parts = ast.literal_eval(re.sub(r"np\.\w+\((.*?)\)(?=[,)])", r"\1", header))
    except (ValueError, SyntaxError):
        return ()
    return tuple(map(str, parts)) if isinstance(parts, tuple) and len(parts) > 1 else ()


def unstacked(table: Table) -> Any:
    """The posterior behind xarray's `to_dataframe`, or None if the table has a row for each draw.

    That table has a row for each combination of all dimensions, which are its first columns. A
    variable repeats along those that it lacks.
    """
    if not set(SAMPLE) <= set(table.headers) or any("[" in header for header in table.headers):
        return None
    keys = pd.DataFrame({name: table.numbers(name) for name in SAMPLE})
    rest = [header for header in table.headers if header not in SAMPLE]
    while keys.duplicated().any() and rest:
        dimension = rest.pop(0)
        keys[dimension] = table.labels(dimension)
    every_combination = np.prod(keys.nunique().to_numpy(float)) == len(keys)
    if keys.shape[1] == len(SAMPLE) or keys.duplicated().any() or not every_combination:
        return None
    values = {name: table.try_numbers(name)[0] for name in rest}
    posterior = pd.DataFrame(values, pd.MultiIndex.from_frame(keys)).to_xarray()
    for name, dimension in product(rest, keys.columns[len(SAMPLE) :]):
        first = posterior[name].isel({dimension: 0}, drop=True)
        if (posterior[name] == first).all():
            posterior[name] = first
    return posterior
