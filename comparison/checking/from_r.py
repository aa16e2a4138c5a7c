"""R's draws: an .rds file that holds coda's `mcmc.list` or `mcmc`, or a runjags object."""

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...studies.errors import InputError, listing
from ...studies.study import Array

# What saveRDS() writes holds one object. What save() writes holds a whole workspace.
RDS = ".rds"
WORKSPACES = (".rdata", ".rda")
HOW_TO_SAVE = 'In R, save the draws with saveRDS(coda::as.mcmc.list(draws), "draws.rds").'


def is_from_r(path: Path) -> bool:
    """Whether a file is named as R's own are. They are compressed, so their start says nothing."""
    return path.suffix.lower() in (RDS, *WORKSPACES)


def read_rds(path: Path) -> list[dict[str, Array]]:
    """Each chain's draws by variable."""
    if path.suffix.lower() in WORKSPACES:
        raise InputError(f"{path} is an R workspace, which may hold anything. {HOW_TO_SAVE}")
    try:
        # The library warns of each R class that it does not know, and leaves the data as they are.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            classes, matrices = _classes_and_chains(path)
    except ImportError:
        raise InputError(
            "Reading .rds files needs the `formats` extra: pip install rdata."
        ) from None
    except Exception as error:  # A damaged file fails in whichever step of the parser meets it.
        reason = str(error) or type(error).__name__
        raise InputError(
            f"{path} cannot be read as an .rds file ({reason}). {HOW_TO_SAVE}"
        ) from None
    if not matrices:
        held = f"an object of class {listing(classes)}" if classes else "an object with no class"
        raise InputError(f"{path} holds {held}, and no chains of class mcmc. {HOW_TO_SAVE}")
    return [_by_variable(matrix, path) for matrix in matrices]


def _classes_and_chains(path: Path) -> tuple[list[str], list[Any]]:
    """The saved object's R classes, and its chains if it has any."""
    from rdata.conversion import convert
    from rdata.parser import parse_file

    parsed = parse_file(path, extension=RDS)
    saved = parsed.object
    encoding = parsed.extra.encoding or "utf-8"
    attributes = convert(saved.attributes, default_encoding=encoding) if saved.attributes else {}
    classes = [str(name) for name in attributes.get("class", ())]
    if "runjags" in classes:
        # Only its chains are converted, since its other entries may hold R functions.
        chains = saved.value[list(attributes["names"]).index("mcmc")]
        return classes, convert(chains, default_encoding=encoding)
    if "mcmc.list" in classes:
        chains = convert(parsed)
        return classes, list(chains.values()) if isinstance(chains, dict) else chains
    if "mcmc" in classes:
        return classes, [convert(parsed)]
    return classes, []


def _by_variable(matrix: Any, path: Path) -> dict[str, Array]:
    """A chain (draw, variable) with column names arrives as a DataArray with those as labels."""
    dimensions: tuple[str, ...] = getattr(matrix, "dims", ())
    if len(dimensions) != 2 or dimensions[1] not in matrix.coords:
        raise InputError(
            f"A chain in {path} is not a matrix with a named column for each variable. In R, set "
            "the names with coda::varnames()."
        )
    names = [str(name) for name in matrix[dimensions[1]].to_numpy()]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"A chain in {path} has more than one column named {listing(repeated)}.")
    if not np.issubdtype(matrix.dtype, np.number):
        raise InputError(f"The draws in {path} are not numbers.")
    return dict(zip(names, matrix.to_numpy().T, strict=True))
