"""NUTS through nutpie, and the diagnostics of its draws."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from ...studies.errors import InputError, Notice, Option, listing
from ...studies.results.fit import estimates_table
from ...studies.study import Array, Parameters
from . import compat
from .density import Density
from .labels import relabelled
from .specification import CLASS_ORDER, Posterior, Specification, Values
from .unbounded import Unbounded

GOOD_RHAT = 1.01
HOPELESS_RHAT = 1.1
ESS_PER_CHAIN = 100
# The scales of the effects that are integrated by quadrature.
SCALES = ("sigma", "cluster_sd")
# In a large study of a rare disease, up to half of the chains settle with their classes swapped.
# Of 16, all would do so once in 65,000 times.
PILOT = {"chains": 16, "tune": 100, "draws": 50}


class Effort(NamedTuple):
    """The sampler's settings."""

    draws: int
    tune: int
    chains: int
    target_accept: float


@dataclass(frozen=True)
class Sample:
    """One run: ArviZ groups, the pooled draws, and their summary."""

    specification: Specification[Any]
    effort: Effort
    groups: dict[str, Any]
    values: Values
    parameters: Parameters
    quantities: Array  # (draw, quantity)
    estimates: pd.DataFrame

    @property
    def divergences(self) -> int:
        """How many transitions diverged."""
        return int(self.groups["sample_stats"]["diverging"].sum())

    @property
    def unmixed(self) -> pd.Series:
        """R-hat where it is too high."""
        return self.estimates["rhat"][self.estimates["rhat"] > GOOD_RHAT]

    @property
    def hopeless(self) -> bool:
        """Whether the chains disagree by more than further draws would cure."""
        return bool((self.estimates["rhat"] > HOPELESS_RHAT).any())

    @property
    def chains(self) -> Array:
        """Each chain's places among the pooled draws, as (chain, draw)."""
        return np.arange(len(self.quantities)).reshape(self.effort.chains, -1)

    @property
    def heights(self) -> Array:
        """Each chain's mean log posterior density."""
        return np.asarray(self.groups["sample_stats"]["logp"].to_numpy().mean(axis=1))

    @property
    def scarce(self) -> pd.Series:
        """The effective sample size where it is too low."""
        least = self.estimates[["ess_bulk", "ess_tail"]].min(axis="columns")
        return least[least < ESS_PER_CHAIN * self.effort.chains]

    @property
    def converged(self) -> bool:
        """Whether the chains agree, and hardly any transition diverged."""
        return self.unmixed.empty and self.divergences <= len(self.quantities) / 200

    def warnings(self) -> list[Notice]:
        """The diagnostics that failed, in words."""
        notices = []
        if len(self.unmixed):
            message = (
                f"The chains disagree on {listing(self.unmixed.index, 3)} (R-hat up to "
                f"{self.unmixed.max():.3f}), so this posterior cannot be relied on."
            )
            remedy = ("Try more ", Option("draws"), ", informative priors or a simpler model.")
            notices.append(Notice("high-rhat", message, remedy))
        if len(self.scarce):
            message = (
                f"The effective sample size is as low as {self.scarce.min():.0f} for "
                f"{listing(self.scarce.index, 3)}, so the intervals are imprecise."
            )
            notices.append(Notice("low-ess", message, ("Try more ", Option("draws"), ".")))
        if self.divergences:
            message = (
                f"{self.divergences} of the sampler's {len(self.quantities):,} transitions "
                "diverged, so it may have missed part of the posterior."
            )
            remedy = ("Try ", Option("target_accept", 0.99), " or informative priors.")
            notices.append(Notice("divergences", message, remedy))
        return notices


def _chains(
    specification: Specification[Any],
    effort: Effort,
    seed: int,
    cores: int | None,
    start: Values | None = None,
) -> tuple[Values, dict[str, Any]]:
    """The pooled draws of the free variables, and the two small ArviZ groups."""
    density = specification.density(Density)
    target = Unbounded(density)
    centre = target.vector(start or specification.start(0, np.random.default_rng(0)))
    own_start = specification.chain_starts(seed)

    def initial_point(own_seed: int) -> Array:
        rng = np.random.default_rng(own_seed)
        if own_start:
            return target.vector(own_start(rng))
        return np.asarray(centre + rng.uniform(-1, 1, len(centre)))

    try:
        with threadpool_limits(1):  # Chains already run side by side.
            groups = compat.sample(
                target,
                initial_point,
                low_rank=specification.low_rank,
                seed=seed,
                cores=cores,
                **effort._asdict(),
            )
    except RuntimeError as error:
        raise InputError(f"The sampler could not start on these data and priors: {error}") from None
    points = groups["posterior"]["x"].to_numpy()
    if points.shape[1] < effort.draws or np.isnan(points).any():
        raise KeyboardInterrupt("The sampler stopped before its chains were complete.")
    values = density.completed(target.values(points.reshape(-1, target.size)))
    values = relabelled(specification, values, seed)

    model = density.model
    sizes = {"chain": effort.chains, "draw": effort.draws}
    dims = model.named_vars_to_dims | {CLASS_ORDER: ("class",)}
    variables = {name: (dims.get(name, ()), values[name]) for name in values}
    variables |= specification.derived(values)
    labels = {
        dim: list(model.coords[dim]) for its_dims, _ in variables.values() for dim in its_dims
    }
    groups["posterior"] = xr.Dataset(
        {
            name: ((*sizes, *its_dims), draws.reshape(*sizes.values(), *draws.shape[1:]))
            for name, (its_dims, draws) in variables.items()
        },
        {dim: np.arange(size) for dim, size in sizes.items()} | labels,
    )
    return values, groups


def run(
    specification: Specification[Any],
    effort: Effort,
    seed: int,
    level: float,
    cores: int | None,
    start: Values | None = None,
) -> Sample:
    """Sample once."""
    study = specification.study
    values, groups = _chains(specification, effort, seed, cores, start)
    parameters = specification.parameters(values)
    quantities = study.estimands(parameters)

    tails = ((1 - level) / 2, (1 + level) / 2)
    in_units = np.isin(list(study.quantities.values()), ("real", "ratio"))
    with np.errstate(invalid="ignore"):  # A ratio is infinite where a test is fixed as perfect.
        summary = Posterior(parameters, np.empty(0), tails).summarise(quantities)
        size = np.where(in_units, np.abs(np.median(quantities, axis=0)), 1)
        constant = ~(np.ptp(quantities, axis=0) > 1e-12 * size)
        summary = {
            name: np.where(constant, quantities[0], column) for name, column in summary.items()
        }
        se = np.where(constant, 0, quantities.std(axis=0, ddof=1))
    checks = compat.diagnostics(quantities.reshape(effort.chains, effort.draws, -1))
    checks = {name: np.where(constant, np.nan, column) for name, column in checks.items()}
    # NUTS's draws can be worth more than their number for a mean, but far less so for a median.
    effective = checks["ess_bulk"].clip(max=effort.chains * effort.draws)
    mc_error = np.nan_to_num(se * np.sqrt(np.pi / 2 / effective))
    if (bounds := specification.undetermined(parameters)) is not None:
        only_bounded = (bounds[1] - bounds[0]).max(axis=0) > 1e-9
        summary["lower"][only_bounded] = np.quantile(bounds[0], tails[0], axis=0)[only_bounded]
        summary["upper"][only_bounded] = np.quantile(bounds[1], tails[1], axis=0)[only_bounded]
        summary["estimate"][only_bounded] = se[only_bounded] = np.nan
    known = ~np.isnan(summary["estimate"])
    records = study._reported.values()
    # A ratio's posterior often has no finite mean, and then the mean of the draws is only noise.
    has_mean = known & [record.kind != "ratio" for record in records]
    signed = known & [record.null == 0 for record in records]
    with np.errstate(invalid="ignore"):
        checks["mean"] = np.where(has_mean, quantities.mean(axis=0), np.nan)
        checks["p_positive"] = np.where(signed, (quantities > 0).mean(axis=0), np.nan)
    estimates = estimates_table(study, **summary, se=se, mc_error=mc_error, **checks)
    return Sample(specification, effort, groups, values, parameters, quantities, estimates)


def _stranded(found: Sample) -> Array:
    """A mask of the chains whose classes have the wrong labels, or nearly so."""
    chains = [{n: draws[rows] for n, draws in found.parameters.items()} for rows in found.chains]
    return np.array([found.specification.stranded(chain) for chain in chains])


def _sound_heights(found: Sample) -> Array:
    """Each chain's mean log posterior density, or minus infinity if it is stranded."""
    return np.where(_stranded(found), -np.inf, found.heights)


def _start_for_stranded(found: Sample, seed: int, cores: int | None) -> Values | None:
    """Where to start again, if chains are stuck at a mode that has the classes swapped.

    If all are, they agree and R-hat shows nothing. Many short chains then seek a higher mode.
    """
    specification = found.specification
    stranded = _stranded(found)
    # Chains that start at the model's own mode have the labels that known states call for.
    if not stranded.any() or specification.chain_starts(seed):
        return None
    if stranded.all():
        pilot = run(specification, found.effort._replace(**PILOT), seed + 1, 0.95, cores)
        if _sound_heights(pilot).max() < found.heights.max():
            return None
        found = pilot
    elif not found.hopeless:
        return None
    rows = found.chains[_sound_heights(found).argmax()]
    return {name: draws[rows].mean(axis=0) for name, draws in found.values.items()}


def sample(
    specification: Specification[Any],
    effort: Effort,
    seed: int,
    level: float,
    *,
    cores: int | None = None,
    persist: bool = True,
) -> Sample:
    """Sample; again if a chain was stranded, the nodes too coarse, or `persist`ing may help."""
    found = run(specification, effort, seed, level, cores)
    if start := _start_for_stranded(found, seed, cores):
        found = run(specification, effort, seed, level, cores, start)
    scale = max(np.quantile(found.values.get(n, np.zeros(1)), 0.9, axis=0).max() for n in SCALES)
    coarse = scale > 1.3 * specification.resolution
    curable = persist and not found.hopeless
    harder = effort
    if curable and (len(found.unmixed) or len(found.scarce)):
        harder = harder._replace(draws=3 * effort.draws)
    if curable and found.divergences:
        harder = harder._replace(target_accept=max(effort.target_accept, 0.97))
    if not coarse and harder == effort:
        return found
    specification = specification.resolving(scale) if coarse else specification
    return run(specification, harder, seed, level, cores, start)
