"""The generative story that the two rater designs share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...designs.crossed.study import NORMAL, Crossed, arrange, mixture_parts, rating_probabilities
from ...rules.declared import Protocol
from ...study import MISSING, Array, Parameters
from .. import each_subject, in_proportion, probabilities, recounted

Design = TypeVar("Design", bound=Crossed)


def draw_effects(mixture: Array, size: int, rng: np.random.Generator) -> Array:
    """Random effects with mean 0 and variance 1."""
    weights, means, sd = mixture_parts(mixture)
    return np.asarray(rng.normal(rng.choice(means, size, p=weights), sd))


def draw_subjects(
    parameters: Parameters, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each subject's class and effect."""
    state = rng.choice(len(parameters["prevalence"]), size, p=parameters["prevalence"])
    return state, draw_effects(parameters.get("subject_mixture", NORMAL), size, rng)


def draw_categories(
    parameters: Parameters,
    state: Array,
    subject_effect: Array,
    rater_effect: Array,
    rng: np.random.Generator,
    shift: Array | float = 0.0,
) -> Array:
    """A rating for each element of the broadcast arguments."""
    shift = shift + parameters["sigma"][state] * subject_effect
    shift = shift + parameters["tau"][state] * rater_effect
    perceived = rng.normal(size=shift.shape) - shift
    return np.asarray((perceived[..., None] > parameters["cutpoints"][state]).sum(axis=-1))


def matching_parameters(
    prevalence: Sequence[float],
    matrix: Sequence[Sequence[float]],
    sigma: float | Sequence[float],
    tau: float | Sequence[float],
    mixture: Sequence[float] | None,
) -> Parameters:
    """Parameters whose misclassification matrix, with a row per class, is `matrix`."""
    shares = probabilities(prevalence, "prevalence")
    target = probabilities(matrix, "matrix")
    if len(shares) != len(target) or not np.allclose([*target.sum(axis=1), shares.sum()], 1):
        raise ValueError("prevalence and each class's row of the matrix must sum to 1.")
    parameters = {
        "prevalence": shares,
        "sigma": np.broadcast_to(np.asarray(sigma, dtype=float), shares.shape),
        "tau": np.broadcast_to(np.asarray(tau, dtype=float), shares.shape),
    }
    if mixture is not None:
        shape = probabilities(mixture, "mixture")
        parameters |= {"subject_mixture": shape, "rater_mixture": shape}
    cumulative = target.cumsum(axis=1)[:, :-1]
    cutpoints = np.zeros(cumulative.shape)
    step = 20.0
    while step > 1e-10:  # Bisection, on every cutpoint at once.
        reached = rating_probabilities(parameters | {"cutpoints": cutpoints}).cumsum(axis=1)[:, :-1]
        cutpoints = cutpoints + np.where(reached < cumulative, step, -step)
        step /= 2
    return parameters | {"cutpoints": cutpoints}


def wide_ratings(
    parameters: Parameters, subjects: int, raters: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, Array, Array]:
    """Every rater's rating of every subject, with the subjects' classes and effects."""
    state, subject_effect = draw_subjects(parameters, subjects, rng)
    rater_effect = draw_effects(parameters.get("rater_mixture", NORMAL), raters, rng)
    ratings = draw_categories(
        parameters, state[:, None], subject_effect[:, None], rater_effect, rng
    )
    names = [f"rater{j + 1}" for j in range(raters)]
    return pd.DataFrame(ratings, columns=names), state, subject_effect


def under_rules(
    data: pd.DataFrame, protocol: Protocol, rng: np.random.Generator
) -> tuple[pd.DataFrame, Array]:
    """The wide ratings that a scenario's rules keep, and a mask of those sent to the experts."""
    if protocol.repeats:
        raise ValueError("only latent-class and categorical scenarios take repeats.")
    kept = protocol.recorded(data.to_numpy(), None, rng) != MISSING
    return data if kept[:, :-1].all() else data.astype("Int16").where(kept[:, :-1]), kept[:, -1]


def draw_expert_count(probability: Array, rng: np.random.Generator) -> Array:
    """The number of positive experts, from each subject's row of probabilities."""
    below = probability.cumsum(axis=1)[:, :-1]
    return np.asarray((rng.random((len(probability), 1)) > below).sum(axis=1))


def like(study: Design, parameters: Parameters, rng: np.random.Generator) -> Design:
    """Redraw who-rated-whom as it stands, or by its rule, with new subjects and new raters.

    If `parameters` holds "rater_effect", those raters are kept instead.
    """
    pattern = each_subject(study.counts)
    subject = np.repeat(np.arange(len(pattern)), np.diff(study.offsets)[pattern])
    within = np.arange(len(subject)) - np.searchsorted(subject, subject)
    cell = study.cells[study.offsets[pattern][subject] + within]
    rater = study.cell_rater[cell]
    covariates = study.cell_covariates[cell]
    if study._rule:
        rater, covariates = study.possible_ratings(pattern, rng)
        subject = np.arange(len(pattern)).repeat(rater.shape[1])
        rater, covariates = rater.ravel(), covariates.reshape(rater.size, covariates.shape[-1])

    state, subject_effect = draw_subjects(parameters, len(pattern), rng)
    rater_effect = parameters.get("rater_effect")
    if rater_effect is None:
        rater_effect = draw_effects(parameters.get("rater_mixture", NORMAL), len(study.raters), rng)
    shift = (parameters["coefficients"][state[subject]] * covariates).sum(axis=1)
    category = draw_categories(
        parameters, state[subject], subject_effect[subject], rater_effect[rater], rng, shift
    )
    experts = study.expert_table.shape[1] - 1
    seen = study.possible_experts(pattern, rng)
    positive = draw_expert_count(study.expert_table[state], rng)
    calls = np.c_[rng.hypergeometric(positive, experts - positive, seen), seen]
    ratings = [subject, rater, category, covariates]
    if study._rule:
        kept = study.as_recorded(category.reshape(len(pattern), -1), calls, pattern, rng)
        ratings = [values[kept[:, :-1].ravel()] for values in ratings]
        calls = calls * kept[:, -1:]
    subject, rater, category, covariates = ratings
    arrays, new_pattern = arrange(subject, rater, category, covariates, calls)
    changes: dict[str, Any] = {"rows": pd.DataFrame({"pattern": new_pattern}), **arrays}
    return replace(study, source="simulated", warnings=(), **changes)


def resized(study: Design, subjects: int, rng: np.random.Generator) -> Design:
    """The same raters see another number of subjects."""
    return recounted(study, in_proportion(study.counts, subjects, rng))
