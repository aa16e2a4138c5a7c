"""The units that subjects come in: sites, clusters, pools, and populations that are free."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, unknown
from ..limits import check_limit
from ..options import Names, as_assignments, as_choice, as_names, as_number
from ..reading.covariates import Covariates, read_covariates
from ..reading.ordering import naturally
from ..reading.table import Table
from ..study import MISSING, Array
from . import mixes
from .data import FreeGroups
from .structure import BETA, LOGIT_NORMAL

FEWEST_UNITS = 3
MANY_GROUPS = "For so many herds or sites, give --cluster {} instead."


def _numbered(table: Table, name: str, inside: Array, counted: Array) -> tuple[Array, list[str]]:
    """Each row's unit, or MISSING if it is not `inside`; and the units that hold a subject."""
    labels = table.identifiers(name, named=True, needed=inside & counted)
    units = naturally(labels[inside & counted])
    return np.where(inside, pd.Index(units).get_indexer(labels), MISSING), units


def read_clusters(
    table: Table, name: str, inside: Array, counted: Array, prevalence: Covariates
) -> dict[str, Any]:
    """The fields `cluster` and `clusters`."""
    cluster, clusters = _numbered(table, name, inside, counted)
    if len(clusters) < FEWEST_UNITS:
        raise InputError(
            f"{len(clusters)} clusters are too few to learn how they vary. Give each its own "
            f"prevalence, with --prevalence 'C({name})'."
        )
    refuse_fixed_and_random(table, name, len(clusters), prevalence, mixes.FIXED_CLUSTERS)
    return {"cluster": cluster, "clusters": tuple(clusters)}


def read_sites(table: Table, name: str, usable: Array, counted: Array) -> dict[str, Any]:
    """The fields `site` and `sites`."""
    site, sites = _numbered(table, name, usable, counted)
    if len(sites) < FEWEST_UNITS:
        raise InputError(
            f"{len(sites)} sites are too few to estimate their spread. Give each its own accuracy, "
            f"as in --accuracy 'sensitivity ~ C({name})'."
        )
    return {"site": site, "sites": tuple(sites)}


def refuse_fixed_and_random(
    table: Table, name: str, units: int, covariates: Covariates, mix: mixes.Mix
) -> None:
    """A formula with a coefficient for every unit leaves nothing for their random effect."""
    named = covariates.record.values if covariates.record else ()
    columns = {table.position(part) for column in named for part in table.parts(column)}
    if columns >= set(map(table.position, table.parts(name))) and len(covariates.terms) >= units:
        raise InputError(mix.message(f"'{name}'"))


def read_pool_sizes(table: Table, name: str, inside: Array) -> Array:
    """How many individuals each row's sample holds. A sample of known state counts as one."""
    sizes = table.numbers(name)
    proper = (sizes >= 1) & (sizes == np.round(sizes))
    table.refuse(name, inside & ~proper, "is not the size of a pool: a whole number, 1 or more.")
    return np.where(inside, sizes, 1.0)


def site_model(
    tests: tuple[str, ...], site: str | None, varying: Names | None, correlation: float | None
) -> dict[str, Any]:
    """The fields `varying` and `site_correlation`."""
    names = as_names(varying)
    if site and not names:
        raise InputError(
            "--site needs --varying, the test whose accuracy differs between sites. If only "
            f"prevalence does, give --prevalence 'C({site})' or --cluster {site}."
        )
    for flag, given in (("--varying", names), ("--site-correlation", correlation is not None)):
        if given and not site:
            raise InputError(f"{flag} needs --site, the column that names each site or study.")
    for name in set(names) - set(tests):
        raise unknown("test", name, tests)
    check_limit("tests in --varying", len(set(names)))
    if correlation is not None:
        correlation = as_number(correlation, "--site-correlation")
        if abs(correlation) > 1:
            raise InputError(f"--site-correlation must lie from -1 to 1, unlike {correlation:g}.")
    return {"varying": tuple(sorted(map(tests.index, set(names)))), "site_correlation": correlation}


def cluster_model(
    cluster: str | None, free: bool, distribution: str | None, design_prevalence: float | None
) -> dict[str, Any]:
    """The fields `free_clusters`, `cluster_distribution` and `design_prevalence`."""
    given = {
        "--free-clusters": free,
        "--cluster-distribution": distribution,
        "--design-prevalence": design_prevalence is not None,
    }
    if not cluster and any(given.values()):
        flag = next(flag for flag, value in given.items() if value)
        raise InputError(f"{flag} needs --cluster, the column that names each herd.")
    if design_prevalence is not None:
        design_prevalence = as_number(design_prevalence, "--design-prevalence")
        if not 0 < design_prevalence < 1:
            raise InputError(
                "--design-prevalence must lie between 0 and 1, as in 0.02, not "
                f"{design_prevalence:g}."
            )
    choices = LOGIT_NORMAL, BETA
    return {
        "free_clusters": bool(free),
        "cluster_distribution": as_choice(
            distribution or LOGIT_NORMAL, "--cluster-distribution", choices
        ),
        "design_prevalence": design_prevalence,
    }


def split_fixed(fixed: Mapping[str, float] | str | None) -> tuple[dict[str, Any], list[str]]:
    """What --fixed says of accuracy, and the names of the prevalences that it sets to 0."""
    given = as_assignments(fixed, "--fixed")
    free = [name for name in given if name.partition("[")[0] == "prevalence"]
    for name in free:
        if name == "prevalence" or as_number(given.pop(name), name) != 0:
            raise InputError(
                "Of prevalences, --fixed can only declare a population free of disease, as in "
                "'prevalence[farm=A]=0'. Give any other belief about one as a --prior."
            )
    return given, free


def read_free_groups(
    table: Table, formula: str | None, names: list[str], counts: Array
) -> tuple[FreeGroups, Array]:
    """The populations that are declared free, and each row's place among them, or MISSING."""
    covariates, basis, known = read_covariates(table, formula, counts, many_groups=MANY_GROUPS)
    if not covariates.groups or len(covariates.curve):
        raise InputError(mixes.FREE_WITHOUT_GROUPS.message(names[0]))
    every = [f"prevalence[{group}]" for group in covariates.groups]
    for name in set(names) - set(every):
        raise unknown("population's prevalence", name, every)
    if len(names) == len(every):
        raise InputError(f"--fixed leaves no population with the disease: {listing(names)}.")
    free = FreeGroups(covariates=covariates, positions=tuple(sorted(map(every.index, names))))
    return free, np.where(known, free.place_of(basis), MISSING)


def one_population(free: FreeGroups) -> Covariates | None:
    """The covariates of the only population that is not free, if there is only one."""
    others = tuple(group for group in free.covariates.groups if group not in free.groups)
    if len(others) > 1:
        return None
    return replace(Covariates.constant(), groups=others, group_basis=np.ones((1, 1)))
