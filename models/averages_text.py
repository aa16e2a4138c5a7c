"""The averages of `averages`, and the intercepts that give a stated one, in a script."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..studies.study import Array
from .scripts.expressions import at
from .scripts.script import Script

NEWTON_STEPS = 10
SCALING_STEPS = 30
# The values of a cluster's standard effect over which a prevalence is averaged.
NODES = np.linspace(-5.5, 5.5, 31)


class Weights(NamedTuple):
    """A `formula` that sums to 1 over an `index`."""

    formula: str
    over: str


class Link(NamedTuple):
    """Of {x}: a link function, and its inverse. The inverse's `slope` is of {x} or of that {p}."""

    forward: str
    inverse: str
    slope: str


LOGIT = Link("logit({x})", "ilogit({x})", "{p} * (1 - {p})")
PROBIT = Link("probit({x})", "phi({x})", "exp(-({x}) ** 2 / 2)")
LOG_LOG = Link("log(-log(1 - {x}))", "1 - exp(-exp({x}))", "exp({x} - exp({x}))")


def write_weights(script: Script, name: str, formula: str, index: str) -> Weights:
    """Weights in proportion to a formula."""
    size = script.let(f"{name}_size", formula)
    return Weights(script.let(name, f"{size} / sum({size}, {index})"), index)


def in_proportion(counts: str, index: str) -> Weights:
    """The same for a formula of the data, which needs no name."""
    return Weights(f"({counts}) / sum({counts}, {index})", index)


def write_nodes(script: Script, name: str, nodes: Array) -> tuple[str, Weights]:
    """Equally spaced values of a standard normal effect, and the trapezoid rule's weights."""
    index = script.axis("q", f"{name}_number", len(nodes))
    node = script.constant(name, nodes, index)
    return node, write_weights(script, f"{name}_weight", f"exp(-{node} ** 2 / 2)", index)


def write_average(script: Script, name: str, formula: str, over: Sequence[Weights]) -> str:
    """A formula's mean over each of those indices that it has, in turn."""
    for weight, index in over:
        if index in script.indices_of(formula):
            each = script.let(f"{name}_by_{script.axes[index].word}", formula)
            formula = f"sum({weight} * {each}, {index})"
    return script.let(name, formula)


def write_intercept(
    script: Script,
    name: str,
    average: str,
    offset: str,
    over: Sequence[Weights],
    link: Link = LOGIT,
) -> str:
    """The a at which the mean of inverse_link(a + offset) is `average`, by Newton's method."""
    target = link.forward.format(x=average)
    offset = script.let("offset", offset)
    mean_offset = write_average(script, "mean_offset", offset, over)
    intercept = script.let(name, f"{target} - {mean_offset}")
    if mean_offset == offset:
        return intercept
    linear = f"{intercept} + {offset}"
    each = script.let("trial", link.inverse.format(x=linear))
    mean = write_average(script, "trial_mean", each, over)
    slope = write_average(script, "trial_slope", link.slope.format(x=linear, p=each), over)
    reached = link.forward.format(x=mean)
    step = f"({target} - {reached}) * {link.slope.format(x=reached, p=mean)} / {slope}"
    # A long step could overshoot where the mean is nearly flat.
    script.repeat(intercept, f"{intercept} + max(-2, min(2, {step}))", NEWTON_STEPS)
    return intercept


def write_intercepts(script: Script, shares: str, offset: str, over: Weights, index: str) -> str:
    """The a at which the mean of softmax(a + offset) along an `index` is `shares`, by scaling."""
    odds = script.let("relative_odds", f"exp({offset})")
    factor = script.let("class_factor", shares, index)
    total = script.let("trial_total", f"sum({factor} * {odds}, {index})")
    mean = script.let("trial_mean", f"sum({over.formula} * {odds} / {total}, {over.over})")
    script.repeat(factor, f"{shares} / {mean}", SCALING_STEPS)
    return f"log({factor})"


def write_with_accuracy(
    script: Script,
    name: str,
    matrix: str,
    is_right: str,
    prevalence: Weights,
    accuracy: Mapping[tuple[int, ...], str],
) -> str:
    """Matrices whose odds of a right result are all scaled alike, to give each its `accuracy`.

    Parameters
    ----------
    is_right
        1 where the result is the class, and 0 elsewhere.
    accuracy
        By a rater's position; or under (), that of every matrix.
    """
    (result,) = set(script.indices_of(is_right)) - {prevalence.over}
    right = script.let("unscaled_right", f"sum({matrix} * {is_right}, {result})")
    raters = [index for index in script.indices_of(right) if index != prevalence.over]
    shifts = {}
    for position, stated in accuracy.items():
        log_odds = at(f"logit({right})", dict(zip(raters, position, strict=False)))
        shifts[position] = write_intercept(script, "shift", stated, log_odds, [prevalence])
    shift = shifts.get(()) or script.entries("rater_shift", raters, shifts, "0")
    scaled = script.let("scaled_right", f"ilogit(logit({right}) + {shift})")
    wrong = f"{matrix} * (1 - {scaled}) / (1 - {right})"
    return script.let(name, f"ifelse({is_right}, {scaled}, {wrong})")
