"""Someone's posterior: JAGS's CODA files, R's .rds, a CSV file, Stan's CSV, or ArviZ's draws."""

import io
import os
import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...studies.errors import InputError, Notice, listing
from ...studies.limits import check_limit
from ...studies.reading.table import Table
from ...studies.study import Array, Study
from .coda import CHAIN_LINE, INDEX_LINE, NOT_A_CHAIN, indices_at, read_coda
from .from_arviz import chains_of, column_names, is_arviz, open_netcdf, unstacked
from .from_r import is_from_r, read_rds
from .names import Matching, Names, match, refuse_empty
from .summary_file import is_summary

FEWEST_DRAWS = 20
HDF5 = b"\x89HDF"
CHAIN_HEADERS = ("chain", ".chain", "chain__")
ITERATION_HEADERS = ("iteration", ".iteration", "iter", "draw")
# What samplers record besides the model's own variables.
BOOKKEEPING = re.compile(r"\.?(chain|iter|iteration|draw|deviance|x)|.*__", re.IGNORECASE)


class SummaryGivenError(InputError):
    """What was given as draws is a summary of them."""


class Draws(NamedTuple):
    """`values` (chain, draw, quantity), under our `names`."""

    names: list[str]
    values: Array
    matching: Matching
    warnings: list[Notice]


class _Chain(NamedTuple):
    """A chain's variables, and a way to get the draws of one, since most are never needed."""

    variables: Sequence[str]
    draws: Callable[[str], Array]


def paths_of(source: Any) -> list[Path]:
    """The files that were named, if any were."""
    if isinstance(source, pd.DataFrame) or is_arviz(source):
        return []
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(paths, Sequence) or not all(isinstance(p, str | os.PathLike) for p in paths):
        raise InputError("Give draws as files, as one DataFrame, or as one ArviZ object.")
    return [Path(path) for path in paths]


def read_draws(source: Any, study: Study, names: Names | None = None) -> Draws:
    """The draws of every variable that is one of the study's quantities."""
    if isinstance(source, pd.DataFrame):
        levels = [name for name in source.index.names if name and name not in source]
        chains = _from_table(source.reset_index(levels) if levels else source, study)
    elif is_arviz(source):
        chains = _held(chains_of(source, study))
    else:
        chains = _from_files(paths_of(source), study)
    variables = list(dict.fromkeys(name for chain in chains for name in chain.variables))
    matching = match(variables, study, names)
    refuse_empty(matching, study)
    for chain in chains:
        if absent := sorted(matching.ours.keys() - set(chain.variables)):
            raise InputError(
                f"Some of their chains lack {listing(absent)}. Give runs that monitor the same "
                "variables."
            )

    columns = [[chain.draws(name) for name in matching.ours] for chain in chains]
    lengths = [len(draws) for chain in columns for draws in chain]
    shortest = min(lengths)
    if shortest < FEWEST_DRAWS:
        raise InputError(f"A chain has {shortest} draws, and needs at least {FEWEST_DRAWS}.")
    values = np.array([[draws[-shortest:] for draws in chain] for chain in columns], dtype=float)
    values = values.transpose(0, 2, 1)
    for column, (theirs, ours) in enumerate(matching.ours.items()):
        draws = values[..., column]
        if np.isnan(draws).any():
            raise InputError(f"Some draws of {theirs} are blank, or are not numbers.")
        if study.quantities[ours] == "probability" and not 0 <= draws.min() <= draws.max() <= 1:
            raise InputError(
                f"Some draws of {theirs} lie outside 0 to 1, and {ours} is a probability. "
                "Is it on another scale?"
            )

    notices = []
    if shortest < max(lengths):
        message = (
            f"The chains differ in length, so only the last {shortest:,} draws of each are used."
        )
        notices.append(Notice("unused-draws", message))
    unused = [name for name in matching.unused if not BOOKKEEPING.fullmatch(name)]
    return Draws(list(matching.ours.values()), values, matching._replace(unused=unused), notices)


def _held(chains: list[dict[str, Array]]) -> list[_Chain]:
    return [_Chain(list(chain), chain.__getitem__) for chain in chains]


def _from_files(named: list[Path], study: Study) -> list[_Chain]:
    # A file that is named twice would pass for twice the draws.
    distinct = {path.resolve(): path for one in named for path in indices_at(one)}
    chains = []
    indices = []
    coda = []
    for path in distinct.values():
        start = _start_of(path)
        first_line = start.partition(b"\n")[0]
        if NOT_A_CHAIN.fullmatch(path.name) and b"," not in first_line:
            continue
        if is_from_r(path):
            chains += _held(read_rds(path))
        elif INDEX_LINE.fullmatch(first_line):
            indices.append(path)
        elif CHAIN_LINE.fullmatch(first_line):
            coda.append(path)
        elif start.startswith(HDF5):
            chains += _held(chains_of(open_netcdf(path), study))
        else:
            chains += _from_table(_from_stan(path) if start.startswith(b"#") else path, study)
    chains += _held(read_coda(indices, coda))
    if not chains:
        raise InputError(
            "Name at least one file of draws. JAGS's tables, and its files numbered 0, hold none."
        )
    return chains


def _start_of(path: Path) -> bytes:
    try:
        check_limit("bytes in a file", path.stat().st_size)
        with path.open("rb") as file:
            return file.read(4096).removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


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


def _from_table(source: Path | pd.DataFrame, study: Study) -> list[_Chain]:
    """A column for each variable, or a row for each value. With no `chain`, a count restarts."""
    table = Table(source, [], {})
    if is_summary(table):
        raise SummaryGivenError("A summary of draws cannot be checked along with other files.")
    chain = np.zeros(len(table.rows), dtype=int)
    if header := next((name for name in CHAIN_HEADERS if name in table), None):
        chain = pd.factorize(table.identifiers(header))[0]
    variable = next((name for name in ("parameter", "variable", "name") if name in table), None)
    if variable and "value" in table:
        long = pd.DataFrame({"name": table.identifiers(variable), "value": table.numbers("value")})
        by_name = [rows.groupby("name", sort=False)["value"] for _, rows in long.groupby(chain)]
        return _held([{name: draws.to_numpy() for name, draws in one} for one in by_name])
    if (posterior := unstacked(table)) is not None:
        return _held(chains_of(posterior, study))

    counter = next((name for name in ITERATION_HEADERS if name in table), None)
    if counter and not header:
        chain = np.cumsum(np.diff(table.numbers(counter), prepend=-np.inf) <= 0)
    elif counter:  # Runs that were joined into one table each number their chains afresh.
        keys = pd.DataFrame({"chain": chain, "draw": table.identifiers(counter)})
        run = keys.groupby(["chain", "draw"]).cumcount().to_numpy()
        chain = chain + run * (chain.max() + 1)
    headers = column_names(table.headers)
    numbers = cache(partial(_numbers, table))

    def draws(rows: Array, name: str) -> Array:
        return np.asarray(numbers(headers[name])[rows])

    return [_Chain(list(headers), partial(draws, chain == n)) for n in np.unique(chain)]


def _numbers(table: Table, header: str) -> Array:
    values, unreadable = table.try_numbers(header)
    infinite = unreadable.copy()
    if unreadable.any():  # A ratio is infinite where a test is fixed as perfect.
        infinite &= np.isin(table.labels(header), ("inf", "Inf"))
    table.refuse(header, unreadable & ~infinite, "is not a number.")
    return np.where(infinite, np.inf, values)
