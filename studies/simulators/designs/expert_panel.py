"""Simulated expert panels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ...designs.expert_panel import logit_table
from ...limits import check_limit
from ...rules.declared import Declared, Protocol
from ...study import Array
from .. import probabilities
from ..scenarios import Simulated
from .crossed import (
    draw_expert_count,
    like,
    matching_parameters,
    resized,
    under_rules,
    wide_ratings,
)

__all__ = ["EXAMPLE", "SCENARIOS", "like", "resized", "simulate"]

ZHANG_LOGIT = (-4.5, 0.1, 0.2)
# The supplement gives only sensitivity, specificity and prevalence; the rest is our choice.
ZHANG_TRUTH = {"subjects": 100, "sigma": 1.0, "tau": 0.5, "mixture": (0.5, 0.9)}
ZHANG_TABLES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "s1-no-experts": ({"experts": 0}, {}),
    "s2-seen80": ({"seen": 0.8}, {}),
    "s2-seen50": ({"seen": 0.5}, {}),
    "s2-seen20": ({"seen": 0.2}, {}),
    "s3-missing-calls": ({"skipped": 0.2}, {}),
    "s3-misspecified": ({"skipped": 0.2}, {"expert_logit": (-4.5, 0.1, 0.1)}),
    "s4-unequal-experts": ({"expert_accuracy": (0.98, 0.98, 0.93, 0.93)}, {}),
    "s5-shared-effect": ({"shared_effect": -0.5}, {}),
}
SCENARIOS: dict[str, dict[str, Any]] = {
    f"zhang-{table}-j{raters}-{working}": {
        "truth": ZHANG_TRUTH | truth | {"raters": raters},
        "model": model | {"subject_effect": working, "rater_effect": working},
        "selection": working == "normal",
    }
    for table, (truth, model) in ZHANG_TABLES.items()
    for raters in (5, 10)
    for working in ("normal", "mixture")
}
SCENARIOS["zhang-normal"] = {}
SCENARIOS["zhang-normal-no-experts"] = {"truth": ZHANG_TRUTH | {"mixture": None, "experts": 0}}
EXAMPLE = "zhang-normal"


def simulate(
    rng: np.random.Generator,
    *,
    subjects: int = 150,
    raters: int = 10,
    prevalence: float = 0.7,
    sensitivity: float = 0.88,
    specificity: float = 0.87,
    sigma: float | Sequence[float] = 0.7,
    tau: float | Sequence[float] = 0.4,
    mixture: Sequence[float] | None = None,
    experts: int = 4,
    expert_logit: Sequence[float] = ZHANG_LOGIT,
    expert_accuracy: Sequence[float] | None = None,
    seen: float = 1.0,
    skipped: float = 0.0,
    shared_effect: float = 0.0,
    rules: Declared = (),
) -> Simulated:
    """Experts follow `expert_logit`, or call independently with each one's `expert_accuracy`.

    They see the share `seen` of subjects, and the share `skipped` lacks one expert's call.
    `shared_effect` scales the subject effect in the experts' logit.
    """
    check_limit("rows", subjects * raters)
    matrix = ((1 - specificity, specificity), (sensitivity, 1 - sensitivity))
    parameters = matching_parameters((1 - prevalence, prevalence), matrix, sigma, tau, mixture)
    categories, state, effect = wide_ratings(parameters, subjects, raters, rng)
    protocol = Protocol(rules, list(categories.columns), ("negative", "positive"), "experts")
    data, referred = under_rules(1 - categories, protocol, rng)
    keywords: dict[str, Any] = {"raters": list(data.columns)}
    truth = {"prevalence": prevalence, "sensitivity": sensitivity, "specificity": specificity}
    if not experts:
        return Simulated(data, keywords, truth)

    if expert_accuracy is None:
        calls = _exchangeable_calls(expert_logit, experts, state, shared_effect * effect, rng)
        keywords["expert_logit"] = list(expert_logit)
    else:
        accuracy = probabilities(expert_accuracy, "expert_accuracy")
        calls = (rng.random((subjects, len(accuracy))) < accuracy) == state[:, None]
        correct = np.polynomial.polynomial.polyfromroots(1 - 1 / accuracy) * accuracy.prod()
        keywords["expert_table"] = [*correct[::-1].round(8).tolist(), *correct.round(8).tolist()]
    absent = np.repeat(rng.random((subjects, 1)) >= probabilities(seen, "seen"), calls.shape[1], 1)
    who = rng.integers(calls.shape[1], size=subjects)
    absent[np.arange(subjects), who] |= rng.random(subjects) < probabilities(skipped, "skipped")
    absent[~referred] = True
    keywords["experts"] = [f"expert{number + 1}" for number in range(calls.shape[1])]
    panel = pd.DataFrame(calls, columns=keywords["experts"]).astype("Int8").mask(absent)
    return Simulated(data.join(panel), keywords, truth)


def _exchangeable_calls(
    logit: Sequence[float], experts: int, state: Array, effect: Array, rng: np.random.Generator
) -> Array:
    """Equation 3 of the supplement for the diseased, and its mirror image for the healthy."""
    not_unanimous = np.arange(experts + 1) < experts
    towards_error = np.where(state == 1, effect, -effect)[:, None] * not_unanimous
    log_table = np.log(logit_table(logit, experts)[1])
    correct = draw_expert_count(softmax(log_table + towards_error, axis=1), rng)
    positive = np.where(state == 1, correct, experts - correct)
    return rng.permuted(np.arange(experts) < positive[:, None], axis=1)
