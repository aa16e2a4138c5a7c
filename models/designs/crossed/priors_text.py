"""The rater designs' priors: their numbers, and their lines of a script."""

from typing import Any

import numpy as np
from scipy.special import softmax

from ....studies.designs.crossed.study import MIXTURE_LOWER, MIXTURE_UPPER, Crossed
from ....studies.study import Array
from ...averages_text import Weights, write_average, write_with_accuracy
from ...priors import Stated
from ...priors.distributions import Uniform
from ...priors.given_text import (
    scale_priors,
    write_dirichlet,
    write_each,
    write_prior,
    write_rows,
    write_softmax,
)
from ...priors.pooling_text import write_spread
from ...scripts.script import Script
from .names import Names, scale_names, shape_names

SIGMA_SD = 1.5
TAU_SD = 1.0
COEFFICIENT_SD = 1.0
STEEPNESS = 30.0
# Where the classes learn sigma and tau together: the prior medians of their common values, the SD
# of the logarithm of such a value, and that of each class's about it.
TYPICAL = {"sigma": 0.5, "tau": 0.3}
COMMON_LOG_SD = 1.0
CLASS_LOG_SD = 0.5
# The typical SD of the logits of a class's rating probabilities.
PROFILE_SPREAD = 2.0


def scale_is_pooled(study: Crossed, priors: Stated, family: str) -> bool:
    """Whether the classes learn their sigma, or their tau, from each other."""
    return priors.pooled and not priors.name_any(scale_names(study, family))


def is_averaged(study: Crossed) -> bool:
    """Whether the matrix that is reported differs from `profile`, which is for normal effects."""
    return bool(study.mixtures or study.cell_covariates.size)


def is_stated(study: Crossed, priors: Stated, names: Names) -> bool:
    """Whether a prior on the reported matrix is more than a Dirichlet on `profile`."""
    if priors.name_any(names.accuracy):
        return True
    moved = priors.weights(names.rows) is None or is_averaged(study) or priors.pooled
    return priors.name_any_row(names.rows) and moved


def start_logits(study: Crossed) -> Array:
    """Logits (class, category) that centre each class's ratings on its own stretch of the scale."""
    scores = study.category_scores
    centres = np.linspace(scores.min(), scores.max(), study.classes)
    return np.asarray((-2 * np.abs(scores - centres[:, None])).clip(-5) + 2)


def write_scale(script: Script, study: Crossed, priors: Stated, family: str, state: str) -> str:
    """Each class's `sigma` or `tau`."""
    if scale_is_pooled(study, priors, family):
        typical = TYPICAL[family]
        common = script.sample(
            f"common_{family}", f"LogNormal(log({typical:g}), {COMMON_LOG_SD:g})", start=typical
        )
        scale = script.sample(
            family, f"LogNormal(log({common}), {CLASS_LOG_SD:g})", state, start=typical
        )
    else:
        each = scale_priors(
            priors, scale_names(study, family), SIGMA_SD if family == "sigma" else TAU_SD
        )
        scale = write_each(script, family, state, each, TYPICAL[family])
    script.report(scale, f"{family}[", state, "]")
    return scale


def write_profile(
    script: Script, study: Crossed, priors: Stated, names: Names, prevalence: Weights, category: str
) -> str:
    """Each class's rating probabilities."""
    state = prevalence.over
    logits = start_logits(study) * (study.classes > 1)
    start = softmax(logits, axis=1)
    stated = is_stated(study, priors, names)
    name = "default_profile" if stated else "profile"
    script.explain("Each class's chance of each rating, over all subjects and raters.")
    if priors.pooled:
        sd = write_spread(script, "profile_sd", PROFILE_SPREAD)
        own = script.sample("profile_logit", f"Normal(0, {sd})", state, category, start=logits)
        profile = write_softmax(script, name, own, category)
    else:
        weights = None if stated else priors.weights(names.rows)
        is_uniform = weights is None or (weights == 1).all()
        prior = (
            "1"
            if is_uniform
            else script.constant("profile_prior", np.asarray(weights), state, category)
        )
        profile = write_dirichlet(script, name, prior, state, category, start=start)
    if not stated:
        return profile
    if not priors.name_any(names.accuracy):
        rows: Any = {(d,): (row, range(len(row.entries))) for d, row in enumerate(names.rows)}
        return write_rows(script, "profile", profile, category, rows, priors, start)
    script.explain(
        "The prior on the overall accuracy scales the odds of a right rating in every class alike. "
        "Newton's method finds by how much."
    )
    accuracy = write_prior(script, "stated_accuracy", *priors.of(names.accuracy), start=0.7)
    is_right = script.constant("is_right", np.eye(study.classes), state, category)
    return write_with_accuracy(script, "profile", profile, is_right, prevalence, {(): accuracy})


class Effect:
    """A subject's or a rater's effect: normal, or two normal parts with mean 0 and variance 1.

    Attributes
    ----------
    mean, sd, parts
        Each part's mean, their common SD, and their weights.
    """

    def __init__(self, script: Script, study: Crossed, priors: Stated, name: str) -> None:
        self.script = script
        self.name = name
        self.mean, self.sd = "0", "1"
        self.parts: list[Weights] = []
        if name not in study.mixtures:
            return
        script.explain(
            "This effect has two normal parts, with a mean of 0 and a variance of 1 in all."
        )
        shape = []
        for quantity, lower, upper in zip(
            shape_names(name), MIXTURE_LOWER, MIXTURE_UPPER, strict=True
        ):
            shape.append(write_prior(script, quantity, priors.get(quantity, Uniform(lower, upper))))
            script.report(shape[-1], quantity)
        weight, separation = shape
        part = script.axis("u", f"{name}_part", 2)
        odds = f"sqrt({weight} / (1 - {weight}))"
        self.parts = [
            Weights(script.stack(f"{name}_weights", part, [weight, f"1 - {weight}"]), part)
        ]
        self.mean = script.stack(
            f"{name}_mean", part, [f"-{separation} / {odds}", f"{separation} * {odds}"]
        )
        self.sd = script.let(f"{name}_sd", f"sqrt(1 - {separation} ** 2)")

    def density(self, value: str) -> str:
        """At some values, but for a constant factor."""
        density = f"exp(-({value} - {self.mean}) ** 2 / (2 * {self.sd} ** 2)) / {self.sd}"
        return write_average(self.script, f"{self.name}_density", density, self.parts)
