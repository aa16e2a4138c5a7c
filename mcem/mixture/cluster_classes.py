"""Classes of clusters (Vermunt 2003). The nodes of this level are those classes.

    P(cluster is in class k) = w_k
    P(subject is in class d | k, x) = softmax over d of (x gamma_d + alpha_kd)

theta holds the logits of w, and alpha, but for the zeros of the first class of either kind.
"""

from functools import cached_property

import numpy as np
from scipy.special import softmax

from ...studies.mixture.structure import ClusterClasses
from ...studies.study import Array
from .classes import LARGEST_LOGIT, Shares
from .layout import Parameter
from .part import Effects, Slopes


def _with_zero_first(values: Array, axis: int) -> Array:
    return np.insert(values, 0, 0.0, axis=axis)


def _cluster_share(count: int) -> Parameter:
    return Parameter(
        name="cluster_share",
        size=count - 1,
        lower=-LARGEST_LOGIT,
        upper=LARGEST_LOGIT,
        max_step=1.0,
        value=lambda entries: softmax(_with_zero_first(entries, -1), axis=-1),
        entries=lambda shares: np.log(shares[1:] + 1e-300) - np.log(shares[0] + 1e-300),
        shrunk=lambda shares: 0.95 * shares + 0.05 / count,
    )


def _cluster_logit(count: int, classes: int) -> Parameter:
    def value(entries: Array) -> Array:
        offsets = entries.reshape(*entries.shape[:-1], count - 1, classes - 1)
        return _with_zero_first(_with_zero_first(offsets, -1), -2)

    return Parameter(
        name="cluster_logit",
        size=(count - 1) * (classes - 1),
        lower=-2 * LARGEST_LOGIT,
        upper=2 * LARGEST_LOGIT,
        max_step=2.0,
        value=value,
        entries=lambda offsets: offsets[1:, 1:] - offsets[1:, :1],
    )


class ClusterClassLevel:
    """It takes the place of the factor `Shares`.

    Attributes
    ----------
    weights : (cluster class - 1,)
    offsets : (cluster class - 1, class - 1)
    coefficients : (class - 1, term)
        The positions in theta of the logits of w, of alpha, and of gamma.
    """

    # That of the nodes, in an array (unit, site's node, cluster's node).
    axis = 2

    def __init__(self, record: ClusterClasses, shares: Shares) -> None:
        self.record = record
        self.shares = shares
        self.structure = shares.structure
        others = self.structure.classes.count - 1
        self.weights = shares.layout.add(_cluster_share(record.count))
        offsets = shares.layout.add(_cluster_logit(record.count, others + 1))
        self.offsets = offsets.reshape(record.count - 1, others)
        self.coefficients = shares.positions.reshape(others, -1)

    def keys(self) -> Array:
        """All that the factor sees of each pattern."""
        return self.shares.keys()

    @cached_property
    def unit(self) -> Array:
        """Each pattern's cluster."""
        return np.asarray(np.unique(self.record.unit, return_inverse=True)[1])

    def chance(self, theta: Array, patterns: Array, nodes: Array | None = None) -> Array:
        """P(class | cluster class), as (class, pattern, cluster class)."""
        logits = theta[self.coefficients] @ self.structure.classes.basis[patterns].T
        offsets = _with_zero_first(theta[self.offsets], 0).T
        return np.asarray(
            softmax(_with_zero_first(logits[..., None] + offsets[:, None], 0), axis=0)
        )

    def _directions(self, basis: Array, size: int) -> Array:
        """The gradient of each class's logit, as (class - 1, row, cluster class, parameter)."""
        directions = np.zeros((len(self.coefficients), len(basis), self.record.count, size))
        for d, positions in enumerate(self.coefficients):
            directions[d][..., positions] = basis[:, None]
            directions[d][:, np.arange(1, self.record.count), self.offsets[:, d]] = 1
        return directions

    def effects(self, theta: Array, patterns: Array) -> Effects:
        """The weights of the cluster classes, and P(class | cluster class) for some `patterns`."""
        count, size = self.record.count, len(theta)
        weights = softmax(_with_zero_first(theta[self.weights], 0))
        scores = np.zeros((count, size))
        scores[:, self.weights] = np.eye(count)[:, 1:] - weights[1:]
        # Patterns with the same covariates have the same shares.
        first, row = self.shares.rows
        chance = self.chance(theta, first)
        directions = self._directions(self.structure.classes.basis[first], size)

        def slopes() -> list[Slopes]:
            """One for each class's logit. `information` has their second derivatives, together."""
            own_node = np.eye(count)[None, :, None]
            states = range(len(chance))
            return [
                Slopes(
                    directions=directions[d - 1][row[patterns]],
                    multipliers=own_node,
                    score={
                        state: (state == d) - chance[d][row[patterns], None] for state in states
                    },
                    information=dict.fromkeys(states, np.zeros((len(patterns), 1, 1))),
                )
                for d in states[1:]
            ]

        def information(clusters: Array, score: Array) -> Array:
            """That of a multinomial logit is the variance of its covariates over the classes."""
            subjects = np.zeros((len(first), count))
            np.add.at(subjects, row, self.structure.counts[:, None] * clusters[self.unit, 0])
            every = _with_zero_first(directions, 0)
            centred = every - (chance[..., None] * every).sum(axis=0)
            scaled = (np.sqrt(subjects * chance)[..., None] * centred).reshape(-1, size)
            return np.asarray(scaled.T @ scaled + len(clusters) * scores.T * weights @ scores)

        return Effects(
            nodes=np.arange(count),
            log_weights=np.log(weights)[None, None],
            chance=chance[:, row[patterns], None],
            slopes=slopes,
            scores=scores[None, None],
            information=information,
        )
