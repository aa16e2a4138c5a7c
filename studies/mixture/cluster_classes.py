"""Classes of clusters: the shares that each gives the subjects' classes, and their labels.

It serves the reported quantities, the checks and the simulator. Each engine derives its likelihood
without it.
"""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from ..study import MISSING, Array, Parameters
from .structure import Structure


def shares_by_cluster_class(parameters: Parameters, basis: Array) -> Array:
    """The subjects' class shares at some covariates, as (..., row, cluster class, class)."""
    logits = basis @ np.swapaxes(parameters["logit"], -1, -2)
    offsets = parameters["cluster_logit"][..., None, :, :]
    return np.asarray(softmax(logits[..., None, :] + offsets, axis=-1))


def central_shares(parameters: Parameters) -> Array:
    """The same at the covariates' mean, as (..., cluster class, class)."""
    return np.asarray(
        softmax(parameters["logit"][..., None, :, 0] + parameters["cluster_logit"], axis=-1)
    )


def rising(shares: Array) -> Array:
    """The rule for labels: the cluster classes in order of their subjects' mean class."""
    return np.argsort(shares @ np.arange(shares.shape[-1]), axis=-1, kind="stable")


def in_order(parameters: Parameters, order: Array) -> Parameters:
    """The same fit with its cluster classes in another order."""
    offsets = parameters["cluster_logit"][order]
    logit = parameters["logit"].copy()
    logit[:, 0] += offsets[0]
    moved = {
        "cluster_logit": offsets - offsets[0],
        "cluster_share": parameters["cluster_share"][order],
    }
    return parameters | moved | {"logit": logit}


def memberships(
    structure: Structure, parameters: Parameters, log_density: Array
) -> tuple[Array, Array]:
    """By Bayes's theorem, from each pattern's log P(results | class) (pattern, class).

    Returns
    -------
    P(cluster class | results) : (cluster, cluster class)
    P(class | results) : (pattern, class)
    """
    assert structure.clusters
    unit = structure.clusters.unit
    known = structure.classes.known[:, None]
    possible = (known == MISSING) | (known == np.arange(structure.classes.count))
    shares = shares_by_cluster_class(parameters, structure.classes.basis)
    joint = np.log(shares + 1e-300) + np.where(possible, log_density, -np.inf)[:, None]
    by_cluster = np.tile(np.log(parameters["cluster_share"] + 1e-300), (unit.max() + 1, 1))
    np.add.at(by_cluster, unit, structure.counts[:, None] * logsumexp(joint, axis=-1))
    of_clusters = softmax(by_cluster, axis=1)
    return of_clusters, np.einsum("ik,ikd->id", of_clusters[unit], softmax(joint, axis=-1))


def membership_table(structure: Structure, chances: Array) -> pd.DataFrame:
    """Each cluster's `chances` (cluster, cluster class), and its likeliest class."""
    assert structure.clusters
    subjects = np.bincount(structure.clusters.unit, structure.counts).astype(int)
    columns = {f"p_cluster_class[{k + 1}]": column for k, column in enumerate(chances.T)}
    table = {"cluster": structure.clusters.names, "subjects": subjects, **columns}
    return pd.DataFrame(table).assign(likeliest=chances.argmax(axis=1) + 1)
