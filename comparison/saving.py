"""Opening a saved result."""

from collections.abc import Callable
from typing import Any

from ..studies.errors import InputError
from ..studies.results import storage
from ..studies.results.fit import Fit
from ..studies.results.outputs import PathLike
from .choice import Choice
from .public import Analysis, Check, Comparison

Saved = Fit | Comparison | Check | Choice | Analysis


def _restore_draws(fit: Fit, groups: storage.Groups) -> Any:
    from ..models.inference.draws import restore_draws

    return restore_draws(fit, groups)


def load(path: PathLike) -> Saved:
    """Open what `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path
        The file of a saved fit, comparison, check, choice or analysis.
    """
    return _opened(path, _restore_draws)


def load_without_draws(path: PathLike) -> Saved:
    """The same, for its study and settings. It is quicker, since it needs no PyMC."""
    return _opened(path, lambda fit, groups: None)


def _opened(path: PathLike, make_draws: Callable[[Fit, storage.Groups], Any]) -> Saved:
    result, recorded_hash = storage.load(path, make_draws)
    if (
        not isinstance(result, Saved)
        or storage.data_hash((result.analysis if isinstance(result, Choice) else result).study)
        != recorded_hash
    ):
        raise InputError(f"{path} is damaged: its data do not match the hash saved with them.")
    return result
