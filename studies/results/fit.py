"""The result that both engines return."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib import metadata
from itertools import compress
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd

from ..errors import Notice, in_terminal, listing
from ..quantities import MAX_SCALE
from ..study import Array, Parameters, Study
from ..tags import saved_as
from .display import Displayed, Summary, as_text
from .infinite import with_infinities
from .numbers import number
from .storage import save

# Tables with a row per subject or iteration stay out of the JSON; `export` writes them.
LONG_TABLES = (
    *("subjects", "trace", "resamples", "loo", "prior_quantiles", "posterior_quantiles"),
    *("roc", "risk"),
)
POOLED, UNIFORM = DEFAULT_PRIORS = ("pooled", "uniform")
# Each kind of interval that the MCEM engine gives. All but the pooled are confidence intervals.
METHODS = {
    "profile": "profile-likelihood",
    "louis": "Wald-type",
    "wilson": "Wilson",
    "pooled": "pooled raters' credible",
    "range": "whole-range",
    "bootstrap-normal": "normal bootstrap",
    "bootstrap-percentile": "percentile bootstrap",
}
# On more degrees of freedom, Student's t differs from the normal only in the third decimal.
AS_GOOD_AS_NORMAL = 1000
WIDE_INTERVAL = 0.6
NEGLIGIBLE_SCALE = 0.02
COLUMNS = ["estimate", "se", "lower", "upper"]
ODDS_RATIOS = {"estimate": "odds_ratio", "lower": "odds_ratio_lower", "upper": "odds_ratio_upper"}
NAIVE_COLUMNS = ["estimate", "lower", "upper", "ours"]


@cache
def _installed(name: str) -> str:
    return metadata.version(name)


def library_versions(*names: str) -> dict[str, str]:
    """The versions that a result depends on."""
    libraries = ("goldless", "numpy", "scipy", "pandas", *names)
    return {"python": python_version()} | {name: _installed(name) for name in libraries}


class DeferredTables(Mapping[str, pd.DataFrame]):
    """Tables that are made when first read, since a small fit takes less time than they do."""

    def __init__(self, make: Callable[[], dict[str, pd.DataFrame]]) -> None:
        self._content: Callable[[], dict[str, pd.DataFrame]] | dict[str, pd.DataFrame] = make

    def _tables(self) -> dict[str, pd.DataFrame]:
        if callable(self._content):
            self._content = self._content()
        return self._content

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables())

    def __len__(self) -> int:
        return len(self._tables())

    def __repr__(self) -> str:
        return repr(self._tables())

    def __reduce__(self) -> tuple[type, tuple[dict[str, pd.DataFrame]]]:
        return dict, (self._tables(),)


@saved_as("Fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Displayed):
    """One engine's answer.

    Attributes
    ----------
    estimates
        Indexed by name, with `estimate`, `se`, `lower`, `upper` and `mc_error`. For a posterior
        these are the median, the SD and an equal-tailed interval, and it has the `mean` too and,
        for a difference or a coefficient, `p_positive`. A coefficient on the logit scale has its
        `odds_ratio`, with `odds_ratio_lower` and `odds_ratio_upper`.
    log_likelihood
        Of the observed data, at the estimate (for a posterior, at its mean).
    log_likelihood_error
        Its Monte Carlo or approximation error; 0 where it is exact.
    tables
        What else the design gives, such as "subjects", "curves" and "trace".
    settings
        What was used, including the seed.
    parameters
        The estimate in the design's own terms; for a posterior, with a leading draw axis.
    draws
        A posterior's ArviZ object.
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
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    draws: Any = None

    def __post_init__(self) -> None:
        # Done here, it also serves a fit that was saved with the number where a search stopped.
        estimates = self.estimates
        if self.engine == "mcem":
            estimates = with_infinities(self.study, estimates, self.warnings)
        if self.engine != "mode":
            object.__setattr__(self, "estimates", _with_odds_ratios(self.study, estimates))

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
        save(self, path, self.study)

    def _summary(self) -> Summary:
        state = "converged" if self.converged else "NOT converged"
        title = (
            f"{self.design} by {self.engine}: {self.study.subjects:,} subjects, "
            f"log-likelihood {self.log_likelihood:.3f}, {state}"
        )
        notes = (*self.study.coding, *self._remarks())
        if self.engine != "mode":
            notes = (f"These are {described([self], self.estimates.index, counted=True)}.", *notes)
        extra = self.estimates.filter(["mean", "p_positive", "odds_ratio"])
        table = self.estimates[COLUMNS].join(extra.dropna(axis="columns", how="all"))
        return Summary(title, table, notes, self.warnings)

    def _remarks(self) -> list[str]:
        remarks = self.study._remarks(self.tables)
        if self.study.taken_as_perfect is not None and "naive" in self.tables:
            naive = self.tables["naive"].set_index("name").rename_axis(None)
            shown = naive.loc[naive.index.isin(self.study.headline), NAIVE_COLUMNS]
            remarks.append(
                f"With {self.study.taken_as_perfect} taken as perfect, beside our estimates:"
            )
            remarks += as_text(shown).splitlines()
        if "entropy" in self.criteria:
            remarks.append(f"Relative entropy {number(self.criteria['entropy'])}.")
        if is_published(self):
            remarks.append(
                f"By the method of {self.settings['source']}, whose log-likelihood ended "
                f"{self.settings['gap']:.3g} below the maximum."
            )
        if self.settings.get("starts", 0) > 1 and (found := self.settings.get("starts_at_best")):
            remarks.append(f"{found} of {self.settings['starts']} starts reached the best maximum.")
        return remarks


def _with_odds_ratios(study: Study, estimates: pd.DataFrame) -> pd.DataFrame:
    """The table with the exponential of each log odds ratio, if the study has any."""
    names = [name for name, record in study._reported.items() if record.is_log_odds_ratio]
    if not names:
        return estimates
    chosen = estimates.index.isin(names)
    with np.errstate(over="ignore"):
        ratios = {
            ratio: np.where(chosen, np.exp(estimates[column].to_numpy()), np.nan)
            for column, ratio in ODDS_RATIOS.items()
        }
    return estimates.assign(**ratios)


def strict_json(value: Any) -> Any:
    """Convert to plain values that `json.dumps(allow_nan=False)` accepts."""
    if isinstance(value, pd.DataFrame):
        named = value.reset_index() if value.index.name else value
        return strict_json(named.to_dict("records"))
    if isinstance(value, Notice):
        return {"code": value.code, "message": value._worded(in_terminal)}
    if isinstance(value, dict):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [strict_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def is_published(fit: Fit) -> bool:
    """Whether a paper's own algorithm made this fit."""
    return bool(fit.settings.get("algorithm") == "published")


def is_pooled(fit: Fit) -> bool:
    """Whether the MCEM engine pooled a crowd of raters, which makes its fit a Bayesian one."""
    return bool(fit.settings.get("interval") == "pooled")


def intervals_used(fit: Fit, names: Iterable[str]) -> dict[str, int]:
    """How many of some quantities have each kind of interval, the kind asked for first."""
    counts = fit.estimates["interval"].reindex(list(names)).value_counts()
    kinds = sorted(
        counts.index.intersection(METHODS), key=lambda k: (k != fit.settings["interval"], k)
    )
    return {kind: int(counts[kind]) for kind in kinds}


def profile_degrees(fit: Fit) -> float | None:
    """The degrees of freedom of Student's t in a mixture's intervals, if they matter."""
    degrees = fit.settings.get("profile_degrees")
    return degrees if degrees and degrees <= AS_GOOD_AS_NORMAL else None


def described(fits: Sequence[Fit], names: Iterable[str], counted: bool = False) -> str:
    """What some quantities' estimates and intervals are, in fits by one method.

    For one fit, `counted` adds how many intervals are of each kind, and any Student's t.
    """
    level = f"{100 * fits[0].settings['level']:g}%"
    if fits[0].engine == "pymc":
        return f"posterior medians with {level} equal-tailed credible intervals"
    if is_pooled(fits[0]):
        return (
            f"posterior means with {level} credible intervals, the raters pooled under fixed priors"
        )
    names = list(names)
    used = {kind: n for fit in fits for kind, n in intervals_used(fit, names).items()}
    if not used:
        return "maximum likelihood estimates"
    degrees = counted and "profile" in used and profile_degrees(fits[0])
    # A quantity that is learnt from a few clusters or sites has fewer.
    most = "at most " * any(getattr(fits[0].study, units, ()) for units in ("clusters", "sites"))
    cut_off = f"; the profiles use t on {most}{degrees:.0f} degrees of freedom" if degrees else ""
    if counted and len(used) > 1:
        kinds = ", ".join(f"{METHODS[kind]} for {n:,}" for kind, n in used.items())
        return f"maximum likelihood estimates with {level} confidence intervals ({kinds}){cut_off}"
    kinds = " or ".join(METHODS[kind] for kind in used)
    return f"maximum likelihood estimates with {level} {kinds} confidence intervals{cut_off}"


def informative(priors: Mapping[str, list[float]]) -> dict[str, list[float]]:
    """The Beta priors in a result's settings that are not the uniform default."""
    return {name: pair for name, pair in priors.items() if pair != [1, 1]}


def given_priors(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The priors of a posterior or a coverage study, as `models.fit` takes them."""
    return informative(settings.get("priors", {})) | dict(settings.get("stated_priors", {}))


def default_priors_of(settings: Mapping[str, Any]) -> str:
    """The default priors of a result. One that does not say was made before there was a choice."""
    return str(settings.get("default_priors") or UNIFORM)


def estimates_table(study: Study, **columns: Array | list[str] | float) -> pd.DataFrame:
    """A table of estimates, with the columns that every fit has and any others given."""
    index = _name_index(tuple(study.quantities)).copy()
    blank = {name: np.full(len(index), np.nan) for name in (*COLUMNS, "mc_error")}
    return pd.DataFrame(blank | columns, index=index)


@lru_cache(maxsize=32)
def _name_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, name="name")


def worse_than_chance(tests: tuple[str, ...], estimates: pd.DataFrame) -> list[Notice]:
    """Warn of tests whose sensitivity and specificity sum to less than 1."""
    value = dict(zip(estimates.index.tolist(), estimates["estimate"].tolist(), strict=True))
    worse = [t for t in tests if value[f"sensitivity[{t}]"] + value[f"specificity[{t}]"] < 0.999]
    message = f"{listing(worse)} came out worse than chance (sensitivity + specificity < 1)."
    remedy = "Check whether its results are coded the wrong way round."
    return [Notice("worse-than-chance", message, remedy)] if worse else []


def extreme_scales(study: Study, estimates: pd.DataFrame) -> list[Notice]:
    """Warn of random effects whose scale is at 0 or at its limit."""
    extreme = [
        name
        for (name, kind), value in zip(
            study.quantities.items(), estimates["estimate"].tolist(), strict=True
        )
        if kind == "scale" and not NEGLIGIBLE_SCALE < value < MAX_SCALE - NEGLIGIBLE_SCALE
    ]
    message = (
        f"The estimate of {listing(extreme)} is at or near 0 or its upper limit of {MAX_SCALE:g}. "
        "The data determine such an SD poorly, and its standard error is only a rough guide."
    )
    return [Notice("scale-boundary", message)] if extreme else []


def wide_intervals(study: Study, estimates: pd.DataFrame) -> list[Notice]:
    """Warn of headline probabilities that the data hardly narrow down."""
    estimate, se, lower, upper = (estimates[name].to_numpy() for name in COLUMNS)
    with np.errstate(invalid="ignore"):  # A ratio can be infinite at both ends.
        width = np.where(np.isnan(upper - lower), 4 * se, upper - lower)
    wide = set(compress(study.quantities, (width > WIDE_INTERVAL) & ~np.isnan(estimate)))
    vague = [n for n in study.headline if n in wide and study.quantities[n] == "probability"]
    message = (
        f"The data say little about {listing(vague)}: the plausible values cover more than "
        f"{WIDE_INTERVAL:.0%} of the range from 0 to 1."
    )
    remedy = "Report an interval, and do not rely on the point estimate."
    return [Notice("weak-identification", message, remedy)] if len(vague) else []
