"""Opening a saved fit or comparison."""

from typing import Any

from ..studies import storage
from ..studies.covariates import Covariates
from ..studies.errors import InputError, Notice
from ..studies.outputs import PathLike
from ..studies.results import Fit
from ..studies.study import Study
from .fit_checks import FitCheck
from .result import Comparison
from .simulation import Coverage


def _study_types(base: type) -> list[type]:
    children: list[type] = base.__subclasses__()
    return [kind for child in children for kind in (child, *_study_types(child))]


def _restore_draws(groups: storage.Groups) -> Any:
    from ..models.compat import restore_draws

    return restore_draws(groups)


def load(path: PathLike) -> Fit | Comparison:
    """Open what `save` wrote. Nothing in the file is run."""
    types = [Comparison, Covariates, Coverage, Fit, FitCheck, Notice, *_study_types(Study)]
    result, recorded_hash = storage.load(path, types, _restore_draws)
    if not isinstance(result, Fit | Comparison) or storage.data_hash(result.study) != recorded_hash:
        raise InputError(f"{path} is damaged: its data do not match the hash saved with them.")
    return result
