"""Someone's posterior: JAGS's CODA files, a CSV file, Stan's CSV files, or ArviZ's netCDF."""

import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import InputError, Notice, listing
from ...studies.limits import check_limit
from ...studies.reading.table import Table
from ...studies.results.outputs import PathLike
from ...studies.study import Array, Study
from .names import our_name

FEWEST_DRAWS = 20
HDF5 = b"\x89HDF"
INDEX_LINE = re.compile(rb"\s*[^\s\d,;][^\s;]*[ \t]+\d+[ \t]+\d+\s*")
CHAIN_LINE = re.compile(rb"\s*\d+[ \t]+[-+\d.eE]+\s*")
CHAIN_HEADERS = ("chain", ".chain", "chain__")
ITERATION_HEADERS = ("iteration", ".iteration", "iter", "draw")
# What samplers record besides the model's own variables.
BOOKKEEPING = re.compile(r"\.?(chain|iter|iteration|draw|deviance|x)|.*__", re.IGNORECASE)


class Draws(NamedTuple):
    """`values` (chain, draw, quantity), under our `names` and those that were `given`."""

    names: list[str]
    given: list[str]
    values: Array
    warnings: list[Notice]


def read_draws(source: PathLike | Sequence[PathLike] | pd.DataFrame, study: Study) -> Draws:
    """The draws of every variable that is one of the study's quantities."""
    if isinstance(source, pd.DataFrame):
        chains = _from_table(source, study)
    else:
        paths = [source] if isinstance(source, str | os.PathLike) else source
        chains = _from_files([Path(path) for path in paths], study)
    names: dict[str, str] = {}
    for theirs in chains[0]:
        if name := our_name(theirs, study):
            names.setdefault(name, theirs)
    if not names:
        raise InputError(
            f"None of the draws' variables ({listing(chains[0], 12)}) is a quantity of this study. "
            f"Call them se[1], sp[1] and prev, or by our names: {listing(study.quantities)}."
        )
    given = list(names.values())
    if any(name not in chain for chain in chains for name in given):
        raise InputError("The chains do not all hold the same variables.")
    lengths = [len(chain) for chain in chains]
    if min(lengths) < FEWEST_DRAWS:
        raise InputError(f"A chain has {min(lengths)} draws, and needs at least {FEWEST_DRAWS}.")
    values = np.stack([chain[given].tail(min(lengths)).to_numpy(dtype=float) for chain in chains])
    for column in np.flatnonzero(np.isnan(values).any(axis=(0, 1))).tolist():
        raise InputError(f"Some draws of {given[column]} are blank, or are not numbers.")
    for column, name in enumerate(names):
        draws = values[..., column]
        if study.quantities[name] == "probability" and not 0 <= draws.min() <= draws.max() <= 1:
            raise InputError(
                f"Some draws of {given[column]} lie outside 0 to 1, and {name} is a probability. "
                "Is it on another scale?"
            )

    unused = [name for name in chains[0] if name not in given and not BOOKKEEPING.fullmatch(name)]
    sentences = [f"Not a quantity of this study, and so not checked: {listing(unused)}."] * bool(
        unused
    )
    if min(lengths) < max(lengths):
        sentences.append(f"The chains differ in length, so each one's last {min(lengths):,} count.")
    notices = [Notice("unused-draws", sentence) for sentence in sentences]
    return Draws(list(names), given, values, notices)


def _from_files(paths: list[Path], study: Study) -> list[pd.DataFrame]:
    if not paths:
        raise InputError("Name at least one file of draws.")
    paths = [_index_for_stem(path) for path in paths]
    starts = [_start_of(path) for path in paths]
    first_lines = [start.partition(b"\n")[0] for start in starts]
    indices = [p for p, line in zip(paths, first_lines, strict=True) if INDEX_LINE.fullmatch(line)]
    coda = [p for p, line in zip(paths, first_lines, strict=True) if CHAIN_LINE.fullmatch(line)]
    if len(indices) + len(coda) == len(paths):
        return _from_coda(indices, coda)
    chains = []
    for path, start in zip(paths, starts, strict=True):
        if start.startswith(HDF5):
            chains += _from_netcdf(path, study)
        else:
            chains += _from_table(_from_stan(path) if start.startswith(b"#") else path, study)
    return chains


def _index_for_stem(path: Path) -> Path:
    """JAGS writes STEMindex.txt, so the stem or its folder will do."""
    found = [*path.glob("*[iI]ndex.txt")] if path.is_dir() else [Path(f"{path}index.txt")]
    return found[0] if len(found) == 1 and found[0].is_file() and not path.is_file() else path


def _start_of(path: Path) -> bytes:
    try:
        check_limit("bytes in a file", path.stat().st_size)
        with path.open("rb") as file:
            return file.read(4096).removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def _from_coda(indices: list[Path], chains: list[Path]) -> list[pd.DataFrame]:
    """An index says which lines of each chain's file hold each variable."""
    if not indices:
        stem = re.sub(r"(chain)?\d*$", "", chains[0].stem, flags=re.IGNORECASE)
        names = (f"{stem}index.txt", f"{stem}Index.txt", f"{stem}.ind")
        indices = [path for name in names if (path := chains[0].with_name(name)).is_file()][:1]
    if len(indices) != 1:
        raise InputError("CODA chains need one index file, such as CODAindex.txt. Name it too.")
    if not chains:
        stem = re.escape(re.sub("index$", "", indices[0].stem, flags=re.IGNORECASE))
        pattern = re.compile(rf"{stem}(?:chain)?\d*\.(txt|out)", re.IGNORECASE)
        found = (path for path in indices[0].parent.iterdir() if pattern.fullmatch(path.name))
        chains = sorted(found, key=lambda path: (len(path.name), path.name))
    if not chains:
        raise InputError(f"No chain file, such as CODAchain1.txt, lies beside {indices[0]}.")

    def columns(path: Path) -> pd.DataFrame:
        try:
            return pd.read_csv(path, sep=r"\s+", header=None, encoding_errors="replace")
        except (ValueError, OSError) as error:
            raise InputError(f"{path} is not a CODA file: {str(error).strip()}.") from None

    index = columns(indices[0])
    if not all(map(pd.api.types.is_integer_dtype, index.dtypes[1:])):
        raise InputError(f"Each line of {indices[0]} needs a name, a first line and a last.")
    frames = []
    for path in chains:
        values = pd.to_numeric(columns(path).iloc[:, -1], errors="coerce").to_numpy()
        if len(values) != index[2].max():
            raise InputError(
                f"{path} has {len(values):,} lines, where {indices[0].name} lists "
                f"{index[2].max():,}. They are from different runs, or one was cut short."
            )
        lines = index.itertuples(index=False)
        frames.append(pd.DataFrame({n: pd.Series(values[a - 1 : b]) for n, a, b in lines}))
    return frames


def _from_stan(path: Path) -> pd.DataFrame:
    """Any saved warm-up comes before the comment that ends the adaptation."""
    lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    adapted = next((n for n, line in enumerate(lines) if "Adaptation terminated" in line), 0)
    rows = [(n, line) for n, line in enumerate(lines) if line.strip() and not line.startswith("#")]
    kept = [line for position, (n, line) in enumerate(rows) if n > adapted or not position]
    try:
        return pd.read_csv(io.StringIO("\n".join(kept)))
    except ValueError as error:
        raise InputError(f"{path} is not a table of draws: {str(error).strip()}.") from None


def _from_table(source: Path | pd.DataFrame, study: Study) -> list[pd.DataFrame]:
    """A column for each variable, or a row for each value. With no `chain`, a count restarts."""
    table = Table(source, [], {})
    chain = np.zeros(len(table.rows), dtype=int)
    if header := next((name for name in CHAIN_HEADERS if name in table), None):
        chain = pd.factorize(table.identifiers(header))[0]
    variable = next((name for name in ("parameter", "variable", "name") if name in table), None)
    if variable and "value" in table:
        long = pd.DataFrame({"name": table.identifiers(variable), "value": table.numbers("value")})
        long["draw"] = long.groupby([chain, "name"]).cumcount()
        return [
            rows.pivot(index="draw", columns="name", values="value")
            for _, rows in long.groupby(chain)
        ]

    counter = next((name for name in ITERATION_HEADERS if name in table), None)
    if counter and not header:
        chain = np.cumsum(np.diff(table.numbers(counter), prepend=-np.inf) <= 0)
    wide = pd.DataFrame(np.nan, range(len(chain)), list(dict.fromkeys(table.headers)))
    for name in wide:
        if our_name(name, study):
            values, unreadable = table.try_numbers(name)
            infinite = unreadable.copy()
            if unreadable.any():  # A ratio is infinite where a test is fixed as perfect.
                infinite &= np.isin(table.labels(name), ("inf", "Inf"))
            table.refuse(name, unreadable & ~infinite, "is not a number.")
            wide[name] = np.where(infinite, np.inf, values)
    return [rows for _, rows in wide.groupby(chain)]


def _from_netcdf(path: Path, study: Study) -> list[pd.DataFrame]:
    import xarray as xr

    try:
        posterior = xr.load_dataset(path, group="posterior", engine="h5netcdf")
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} has no posterior that can be read: {error}.") from None
    if not {"chain", "draw"} <= set(posterior.dims):
        raise InputError(f"The posterior in {path} lacks the dimensions chain and draw.")
    columns: dict[str, Array] = {}
    # In our own draws, a variable of the model may have the name of one that is reported.
    for key in sorted(posterior.data_vars, key=lambda key: not str(key).startswith("overall_")):
        variable = posterior[key]
        family = re.sub(r"^(overall|combined)_|_by_group$", "", str(key))
        if {"chain", "draw"} <= set(variable.dims) and variable.ndim <= 3:
            values = np.atleast_3d(variable.transpose("chain", "draw", ...).to_numpy())
            for n, name in enumerate(_entry_names(family, variable, study)):
                columns.setdefault(name, values[..., n])
    chains = range(posterior.sizes["chain"])
    return [pd.DataFrame({name: draws[c] for name, draws in columns.items()}) for c in chains]


def _entry_names(family: str, variable: Any, study: Study) -> list[str]:
    """Python counts from 0, where the usual names count from 1."""
    others = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if not others:
        return [family]
    labels = variable[others[0]].to_numpy().tolist()
    names = [f"{family}[{label}]" for label in labels]
    if labels == list(range(len(labels))) and not set(names) <= study.quantities.keys():
        return [f"{family}[{label + 1}]" for label in labels]
    return names
