"""The result that both engines return."""

import math
import os
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd

from .display import Displayed, Summary
from .errors import Notice, listing
from .study import Array, Parameters, Study

# Tables with a row per subject or iteration stay out of the JSON; `export` writes them.
LONG_TABLES = ("subjects", "trace", "loo")
WIDE_INTERVAL = 0.6


@cache
def _installed(name: str) -> str:
    return metadata.version(name)


def library_versions(*names: str) -> dict[str, str]:
    """The versions that a result depends on."""
    libraries = ("goldless", "numpy", "scipy", "pandas", *names)
    return {"python": python_version()} | {name: _installed(name) for name in libraries}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Displayed):
    """One engine's answer.

    estimates: indexed by name, with `estimate`, `se`, `lower`, `upper` and `mc_error`. For a
        posterior these are the median, the SD and an equal-tailed interval.
    log_likelihood: of the observed data, at the estimate (for a posterior, at its mean).
    log_likelihood_error: its Monte Carlo or approximation error; 0 where it is exact.
    tables: what else the design gives, such as "subjects", "curves" and "trace".
    settings: what was used, including the seed.
    parameters: the estimate in the design's own terms; for a posterior, with a leading draw axis.
    draws: a posterior's ArviZ object.
    """

    study: Study
    engine: str
    estimates: pd.DataFrame
    log_likelihood: float
    log_likelihood_error: float = 0.0
    converged: bool
    warnings: tuple[Notice, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    parameters: Parameters
    criteria: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    draws: Any = None

    @property
    def design(self) -> str:
        """The name of the study's design."""
        return self.study.design

    def to_dict(self) -> dict[str, Any]:
        """The fit as strict JSON values: None stands for a missing or infinite number."""
        tables = {name: table for name, table in self.tables.items() if name not in LONG_TABLES}
        content = {
            "design": self.design,
            "engine": self.engine,
            "subjects": self.study.subjects,
            "coding": self.study.coding,
            "log_likelihood": self.log_likelihood,
            "log_likelihood_error": self.log_likelihood_error,
            "converged": self.converged,
            "warnings": self.warnings,
            "estimates": self.estimates.to_dict("index"),
            "criteria": self.criteria,
            "tables": tables,
            "settings": self.settings,
            "versions": self.versions,
        }
        return {key: strict_json(value) for key, value in content.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit to one file, which `comparison.load` opens."""
        from .storage import save

        save(self, path, self.study)

    def _summary(self) -> Summary:
        state = "converged" if self.converged else "NOT converged"
        title = (
            f"{self.design} by {self.engine}: {self.study.subjects:,} subjects, "
            f"log-likelihood {self.log_likelihood:.3f}, {state}"
        )
        table = self.estimates[["estimate", "se", "lower", "upper"]]
        return Summary(title, table, self.study.coding, self.warnings)


def strict_json(value: Any) -> Any:
    """Convert to plain values that `json.dumps(allow_nan=False)` accepts."""
    if isinstance(value, pd.DataFrame):
        named = value.reset_index() if value.index.name else value
        return strict_json(named.to_dict("records"))
    if isinstance(value, Notice):
        return {"code": value.code, "message": value.message}
    if isinstance(value, dict):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def estimates_table(study: Study, **columns: Array | list[str] | float) -> pd.DataFrame:
    """A table of estimates, with the columns that every fit has and any others given."""
    blank = dict.fromkeys(("estimate", "se", "lower", "upper", "mc_error"), np.nan)
    return pd.DataFrame(blank | columns, index=pd.Index(list(study.quantities), name="name"))


def worse_than_chance(tests: tuple[str, ...], estimates: pd.DataFrame) -> list[Notice]:
    """Warn of tests whose sensitivity and specificity sum to less than 1."""
    value = estimates["estimate"]
    worse = [t for t in tests if value[f"sensitivity[{t}]"] + value[f"specificity[{t}]"] < 0.999]
    message = (
        f"{listing(worse)} came out worse than chance (sensitivity + specificity < 1). "
        "Check whether its results are coded the wrong way round."
    )
    return [Notice("worse-than-chance", message)] if worse else []


def wide_intervals(study: Study, estimates: pd.DataFrame) -> list[Notice]:
    """Warn of headline probabilities that the data hardly narrow down."""
    rows = estimates.loc[[n for n in study.headline if study.quantities[n] == "probability"]]
    width = (rows["upper"] - rows["lower"]).fillna(4 * rows["se"])
    vague = rows.index[(width > WIDE_INTERVAL) & rows["estimate"].notna()]
    message = (
        f"The data say little about {listing(vague)}: the interval spans most of 0 to 1. "
        "Do not rely on the point estimate."
    )
    return [Notice("weak-identification", message)] if len(vague) else []
