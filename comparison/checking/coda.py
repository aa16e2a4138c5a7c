"""The CODA files of JAGS and BUGS: an index says which lines of each chain hold each variable."""

import re
from pathlib import Path

import pandas as pd

from ...studies.errors import InputError
from ...studies.study import Array

INDEX_LINE = re.compile(rb"\s*[^\s\d,;][^\s;]*[ \t]+\d+[ \t]+\d+\s*")
CHAIN_LINE = re.compile(rb"\s*\d+[ \t]+[-+\d.eE]+\s*")
# JAGS gives the number 0 to a monitor of all chains together, such as pD, and tables to means.
NOT_A_CHAIN = re.compile(r".*(chain0|index0|table\d+)\.txt")


def indices_at(path: Path) -> list[Path]:
    """JAGS writes STEMindex.txt, so the stem or its folder will do. Any other path is kept."""
    found = sorted(path.glob("*[iI]ndex.txt")) if path.is_dir() else [Path(f"{path}index.txt")]
    return found if found and found[0].is_file() and not path.is_file() else [path]


def read_coda(indices: list[Path], chains: list[Path]) -> list[dict[str, Array]]:
    """Each chain's draws by variable. An index brings its chains, unless some of them are named."""
    runs: dict[Path, list[Path]] = {index: [] for index in indices}
    for chain in chains:
        runs.setdefault(_index_of(chain, indices), []).append(chain)
    return [
        draws
        for index, named in runs.items()
        for draws in _read_run(index, named or _chains_beside(index))
    ]


def _index_of(chain: Path, named: list[Path]) -> Path:
    stem = re.sub(r"(chain)?\d*$", "", chain.stem, flags=re.IGNORECASE)
    beside = [chain.with_name(stem + ending) for ending in ("index.txt", "Index.txt", ".ind")]
    found = [index for index in named for path in beside if index.resolve() == path.resolve()]
    found += [path for path in beside if path.is_file()]
    if not found and len(named) != 1:
        raise InputError(f"{chain} needs one index file, such as {beside[0].name}. Name it too.")
    return (found or named)[0]


def _chains_beside(index: Path) -> list[Path]:
    stem = re.escape(re.sub("index$", "", index.stem, flags=re.IGNORECASE))
    pattern = re.compile(rf"{stem}(?:chain)?\d*\.(txt|out)", re.IGNORECASE)
    found = [
        path
        for path in index.parent.iterdir()
        if pattern.fullmatch(path.name) and not NOT_A_CHAIN.fullmatch(path.name)
    ]
    if not found:
        raise InputError(f"No chain file, such as CODAchain1.txt, lies beside {index}.")
    return sorted(found, key=lambda path: (len(path.name), path.name))


def _columns(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path, sep=r"\s+", header=None, encoding_errors="replace")
    except (ValueError, OSError) as error:
        raise InputError(f"{path} is not a CODA file: {str(error).strip()}.") from None


def _read_run(index: Path, chains: list[Path]) -> list[dict[str, Array]]:
    lines = _columns(index)
    if not all(map(pd.api.types.is_integer_dtype, lines.dtypes[1:])):
        raise InputError(f"Each line of {index} needs a name, a first line and a last.")
    found = []
    for path in chains:
        values = pd.to_numeric(_columns(path).iloc[:, -1], errors="coerce").to_numpy(dtype=float)
        if len(values) != lines[2].max():
            raise InputError(
                f"{path} has {len(values):,} lines, where {index.name} lists "
                f"{lines[2].max():,}. They are from different runs, or one was cut short."
            )
        rows = lines.itertuples(index=False)
        found.append({str(name): values[first - 1 : last] for name, first, last in rows})
    return found
