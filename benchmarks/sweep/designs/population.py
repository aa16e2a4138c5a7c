"""The subjects of a study that has any mix of parts: their units, covariates and true states."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv, expit, logit, ndtri

from goldless.studies.study import Array

from ..case import Case, labels, pick

SIZES = {200: 2, 600: 3, 1500: 1}
HERDS = {6: 1, 8: 2, 12: 2, 30: 2}
HERDS_IN_CLASSES = {20: 1, 50: 2}
SITES = {4: 1, 6: 2, 12: 2}
FARMS = 3
PANEL = 60
# A herd's effect is averaged over these quantiles of its distribution.
QUANTILES = (np.arange(500) + 0.5) / 500


class Population(NamedTuple):
    """A row is a subject or a pool, and those of any validation panel come last.

    Attributes
    ----------
    diseased : (row,)
    risk : (row outside the panel,)
        Its chance of being diseased, over all the herds that it might be in.
    site : (row,)
        Each row's place among the sites. It is 0 throughout if there are none.
    """

    diseased: Array
    risk: Array
    site: Array


def draw(case: Case, parts: Collection[str], rng: np.random.Generator) -> Population:
    """Fill in the columns, options and truths that concern prevalence."""
    subjects = case.subjects(SIZES, rng)
    case.data = pd.DataFrame(index=range(subjects))
    sites = pick(SITES, rng) if "sites" in parts else 1
    herds = max(pick(HERDS, rng), sites) if "clusters" in parts else subjects
    if "cluster-classes" in parts:
        herds = pick(HERDS_IN_CLASSES, rng)
    herd = np.arange(subjects) % herds
    size = np.ones(subjects)
    if "pools" in parts:
        case.data["size"] = size = rng.choice(pick({(5,): 1, (1, 5, 10): 2}, rng), subjects)
        case.keywords["pool_size"] = "size"

    log_odds = logit(rng.uniform(0.2, 0.45) / size.mean()) + _covariates(case, parts, herd, rng)
    at_risk = np.ones(subjects, dtype=bool)
    if "free-population" in parts:
        at_risk = herd % FARMS > 0
        case.keywords["fixed"] = {"prevalence[farm=f1]": 0}
    own, possible, infected = expit(log_odds), expit(log_odds)[:, None], 1.0
    if "clusters" in parts:
        own, possible = _in_herds(case, parts, herd, log_odds, rng)
    if "cluster-classes" in parts:
        own, possible = _in_cluster_classes(case, herd, log_odds, rng)
    if "free-herds" in parts:
        infected = pick({0.25: 2, 0.6: 3, 1.0: 1}, rng)
        own = own * (rng.random(herds) < infected)[herd]
        case.keywords["free_clusters"] = True
        if rng.random() < 0.3:
            case.keywords["design_prevalence"] = 0.02
        in_infected = np.average(possible.mean(axis=1), weights=size * at_risk)
        case.truth |= {"infected_clusters": infected, "prevalence_in_infected": float(in_infected)}
    own = own * at_risk
    if "clusters" in parts:
        case.note_clusters(case.data["herd"][at_risk], own[at_risk], size[at_risk])
    average = infected * at_risk * possible.mean(axis=1)
    case.truth["prevalence"] = float(np.average(average, weights=size))
    individuals = case.data.assign(risk=average)
    own = 1 - (1 - own) ** size
    risk = infected * at_risk * (1 - (1 - possible) ** size[:, None]).mean(axis=1)
    if "members" in parts:
        individuals = _members(case, log_odds, size, rng)
        own = risk = 1 - (1 - individuals["risk"]).groupby(level=0).prod().to_numpy()
    if "census" in parts:
        _standardise(case, individuals, rng)

    diseased = rng.random(subjects) < own
    site = herd % sites
    if "validation" in parts:
        case.data = case.data.reindex(range(subjects + PANEL))
        case.data["stored"] = np.where(case.data.index >= subjects, "yes", "no")
        case.keywords["validation"] = "stored"
        diseased = np.r_[diseased, np.arange(PANEL) < PANEL / 2]
        site = np.r_[site, np.arange(PANEL) % sites]
    return Population(diseased, risk, site)


def _covariates(case: Case, parts: Collection[str], herd: Array, rng: np.random.Generator) -> Array:
    """What they add to each row's log odds. A herd lies within one farm."""
    shift, terms = np.zeros(len(herd)), []
    if "groups" in parts:
        case.data["farm"] = np.array(labels("f", FARMS))[herd % FARMS]
        shift += rng.permutation(np.linspace(-0.8, 0.8, FARMS))[herd % FARMS]
        terms.append("farm")
    if "covariate" in parts:
        # Under a beta distribution, the members of a herd must share their covariates.
        holder = herd if "beta-clusters" in parts else np.arange(len(herd))
        age = rng.permutation(np.resize([20, 30, 40, 50, 60], holder.max() + 1))[holder]
        case.data["age"] = age
        shift += 0.03 * (age - 40)
        terms.append("age")
    if terms:
        case.keywords["prevalence"] = " + ".join(terms)
    return shift


def _in_herds(
    case: Case, parts: Collection[str], herd: Array, log_odds: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each row's prevalence in its own herd, and at each of the `QUANTILES` of a herd's effect."""
    case.data["herd"] = np.array(labels("h", herd.max() + 1))[herd]
    case.keywords["cluster"] = "herd"
    own = rng.random(herd.max() + 1)[herd]
    if "beta-clusters" not in parts:
        case.truth["cluster_sd"] = sd = pick({0.0: 1, 0.5: 2, 1.0: 3}, rng)
        return expit(log_odds + sd * ndtri(own)), expit(log_odds[:, None] + sd * ndtri(QUANTILES))
    precision = pick({3.0: 1, 15.0: 2, 200.0: 1}, rng)
    case.keywords["cluster_distribution"] = "beta"
    case.truth["cluster_icc"] = 1 / (1 + precision)
    mean, kind = np.unique(expit(log_odds), return_inverse=True)
    first, second = mean * precision, (1 - mean) * precision
    possible = betaincinv(first[:, None], second[:, None], QUANTILES)
    return betaincinv(first[kind], second[kind], own), possible[kind]


def _in_cluster_classes(
    case: Case, herd: Array, log_odds: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each row's prevalence in its own herd, and in each of two equally common classes of herds."""
    case.data["herd"] = np.array(labels("h", herd.max() + 1))[herd]
    case.keywords |= {"cluster": "herd", "cluster_classes": 2}
    possible = expit(log_odds[:, None] + pick({1.0: 1, 1.5: 2}, rng) * np.array([-1, 1]))
    for k, prevalence in enumerate(possible.mean(axis=0), 1):
        case.truth[f"cluster_share[{k}]"] = 0.5
        case.truth[f"prevalence[cluster_class={k}]"] = float(prevalence)
    kind = rng.integers(2, size=herd.max() + 1)[herd]
    return possible[np.arange(len(herd)), kind], possible


def _members(case: Case, log_odds: Array, size: Array, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each member of each pool, with a dose of its own and its `risk`.

    The pools' column `dose` holds a list, until the file is laid out.
    """
    members = case.data.loc[case.data.index.repeat(size.astype(int))]
    dose = rng.choice([0, 1, 2], len(members))
    members = members.assign(dose=dose, risk=expit(log_odds[members.index] + 0.6 * (dose - 1)))
    case.data["dose"] = members["dose"].groupby(level=0).agg(list)
    case.keywords["prevalence"] = " + ".join(
        filter(None, [case.keywords.get("prevalence"), "dose"])
    )
    case.truth["prevalence"] = float(members["risk"].mean())
    return members


def _standardise(case: Case, individuals: pd.DataFrame, rng: np.random.Generator) -> None:
    """A census of the study's own strata, with other weights."""
    columns = case.keywords["prevalence"].split(" + ")
    census = individuals.groupby(columns, as_index=False)["risk"].mean()
    census["weight"] = rng.integers(100, 1000, len(census))
    case.truth["prevalence_standardised"] = np.average(census.pop("risk"), weights=census["weight"])
    case.keywords["standardise"] = census.to_dict("list")
