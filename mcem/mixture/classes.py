"""The classes' shares: a logistic regression on the covariates, or a multinomial one."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_softmax

from ...studies.interval_rules import even_logit
from ...studies.mixture.structure import Classes, Structure
from ...studies.study import Array
from .layout import Layout, Parameter
from .part import Density, Derivatives, Factor

LARGEST_COEFFICIENT = 1e4
# Of several classes, one that is this much less likely on the log scale is empty.
LARGEST_LOGIT = 25.0
# Log odds are cut off here, where a chance is still above 0 in floating point.
FAR = 200.0


def log_odds_of_disease(classes: Classes) -> Parameter:
    """The parameter `coefficients`, which Kang et al. call gamma."""
    terms = classes.basis.shape[1]

    def start(central: bool, rng: np.random.Generator) -> Array:
        coefficients = np.zeros(terms)
        if not central:
            coefficients[0] = rng.normal(-0.5, 1)
            # However many the terms, the log odds then vary with an SD of at most 1.
            coefficients[1:] = rng.normal(0, min(0.3, terms**-0.5), terms - 1)
        coefficients[0] -= np.log(classes.sizes[~classes.outside].mean())  # Lest all pools be ill.
        return coefficients

    largest = LARGEST_COEFFICIENT if classes.count > 1 else 0.0
    return Parameter(
        name="coefficients",
        size=terms,
        lower=-largest,
        upper=largest,
        max_step=1.0,
        start=start,
        shrunk=lambda coefficients: coefficients / max(1.0, np.linalg.norm(coefficients) / 4),
        unit_prior=even_logit,
    )


def logits_of_classes(classes: Classes) -> Parameter:
    """The parameter `logit` (class, term), of which theta holds all but the first class's zeros."""
    shape = classes.count, classes.basis.shape[1]

    def value(entries: Array) -> Array:
        logit = np.zeros((*entries.shape[:-1], *shape))
        logit[..., 1:, :] = entries.reshape(logit[..., 1:, :].shape)
        return logit

    return Parameter(
        name="logit",
        size=(shape[0] - 1) * shape[1],
        lower=-LARGEST_LOGIT,
        upper=LARGEST_LOGIT,
        max_step=2.0,
        value=value,
        entries=lambda logit: logit[1:] - logit[0],
        unit_prior=even_logit,
    )


PARAMETERS = {"coefficients": log_odds_of_disease, "logit": logits_of_classes}


class Share(NamedTuple):
    """log P(class), with its score and its information in an individual's log odds of disease."""

    log: Array
    score: Array
    information: Array


def share_of(state: int, log_odds: Array, size: Array) -> Share:
    """That of one of two classes. A pool of m individuals is healthy with chance (1 - p)^m."""
    log_odds = log_odds.clip(-FAR, FAR)
    prevalence = expit(log_odds)
    log_healthy = size * log_expit(-log_odds)
    if_healthy = -size * prevalence
    if state == 0:
        return Share(log_healthy, if_healthy, -if_healthy * (1 - prevalence))
    diseased = -np.expm1(log_healthy)
    score = -if_healthy * np.exp(log_healthy) / diseased
    return Share(np.log(diseased), score, score * (score - if_healthy - (1 - prevalence)))


class Shares(Factor):
    """P(class | covariates). It is 1 for a subject whose class was given and not sampled.

    Attributes
    ----------
    positions
        Those of the coefficients, class by class.
    """

    def __init__(self, structure: Structure, layout: Layout) -> None:
        self.structure = structure
        self.layout = layout
        self.classes = structure.classes
        self.positions = layout.add(PARAMETERS[self.classes.parameter](self.classes))

    def keys(self) -> Array:
        return np.column_stack([self.classes.outside, self.classes.sizes, self.classes.basis])

    def covariates(self, patterns: Array) -> Array:
        """Rows (row, term) of which the scores of some patterns are combinations."""
        return np.asarray(self.classes.basis[patterns])

    def density(self, theta: Array, state: int) -> Density:
        first = self.rows.first
        basis = self.classes.basis[first]
        inside = ~self.classes.outside[first]
        if self.classes.count != 2:
            return self._multinomial(theta, state, basis, inside)
        share = share_of(state, basis @ theta[self.positions], self.classes.sizes[first])

        def information(subjects: Array) -> Array:
            return np.asarray(basis.T * (subjects * inside * share.information) @ basis)

        return Density(
            inside * share.log,
            lambda: Derivatives(self.positions, basis.T * (inside * share.score), information),
        )

    def _multinomial(self, theta: Array, state: int, basis: Array, inside: Array) -> Density:
        others = self.classes.count - 1
        positions = self.positions[: others * basis.shape[1]]
        logits = theta[positions].reshape(others, basis.shape[1]) @ basis.T
        log_shares = log_softmax(np.vstack([np.zeros(len(basis)), logits]), axis=0)
        shares = np.exp(log_shares[1:])  # (class but the first, row)

        def information(subjects: Array) -> Array:
            variance = shares[:, None] * (np.eye(others)[..., None] - shares) * (subjects * inside)
            by_class_and_term = np.einsum("der,rj,rk->djek", variance, basis, basis)
            return np.asarray(by_class_and_term.reshape(len(positions), len(positions)))

        def derivatives() -> Derivatives:
            residuals = inside * ((np.arange(1, others + 1) == state)[:, None] - shares)
            scores = (residuals[:, None] * basis.T).reshape(len(positions), len(basis))
            return Derivatives(positions, scores, information)

        return Density(inside * log_shares[state], derivatives)
