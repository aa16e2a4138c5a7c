"""The chance of normal values that are exact, missing or in intervals, in a script."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...studies.errors import InputError, listing
from ...studies.limits import LIMITS
from ..averages_text import Weights, write_average, write_nodes
from ..scripts.expressions import product
from ..scripts.script import Script

# An integral over an interval is taken at the shares of it whose probits these are.
PROBITS = np.linspace(-4.8, 4.8, 21)


class Ends(NamedTuple):
    """The formulas of one value's transformed data.

    Attributes
    ----------
    exact, log_slope
        A mask of the rows in which it is exact, and the log Jacobian of any estimated power.
    lower, upper, has_lower, has_upper
        The ends of its interval, with a mask of those that are closed. A value that is never in an
        interval has only `lower`.
    """

    label: str
    exact: str
    log_slope: str
    lower: str
    upper: str = ""
    has_lower: str = ""
    has_upper: str = ""


def write_normal_chance(
    script: Script,
    state: str,
    values: list[Ends],
    mean: list[str],
    covariance: dict[tuple[int, int], str],
) -> str:
    """P(values | class). Each is taken given those before it, the exact ones first.

    The intervals are integrated over in turn (Genz 1992). `covariance` has its upper triangle.
    """
    inexact = [v for v, ends in enumerate(values) if ends.upper]
    if len(inexact) > (most := LIMITS["censored or stepped values in a row"]):
        raise InputError(
            f"No script can be written for more than {most} columns of censored or stepped values, "
            f"unlike {listing(values[v].label for v in inexact)}."
        )

    def between(v: int, w: int) -> str:
        return f"({covariance[min(v, w), max(v, w)]})"

    def condition(v: int, residual: str, mask: str, others: list[int]) -> None:
        """Move the `others`' means and covariances by one value's residual."""
        slope = {
            w: script.let(
                f"slope_{values[w].label}_{state}", f"{mask} * {between(v, w)} / {between(v, v)}"
            )
            for w in others
        }
        for w in others:
            mean[w] = script.let(
                f"expected_{values[w].label}_{state}", f"{mean[w]} + {slope[w]} * {residual}"
            )
        for w, u in combinations_with_replacement(others, 2):
            covariance[w, u] = script.let(
                f"covariance_{state}", f"{between(w, u)} - {slope[w]} * {between(v, u)}"
            )

    factors = []
    for v, ends in enumerate(values):
        if ends.exact == "0":
            continue
        residual = f"({ends.lower} - {mean[v]})"
        log_density = (
            f"{ends.log_slope} - ({residual} ** 2 / {between(v, v)} + log({between(v, v)})) / 2"
        )
        factors.append(
            script.let(f"density_{ends.label}_{state}", f"exp({ends.exact} * ({log_density}))")
        )
        others = [w for w in range(len(values)) if w > v or (w < v and w in inexact)]
        condition(v, residual, ends.exact, others)
        for w in others if v in inexact else ():  # Where it was exact, it has no more to say.
            covariance[min(v, w), max(v, w)] = f"{between(v, w)} * (1 - {ends.exact})"

    chances: list[str] = []
    over: list[Weights] = []
    for n, v in enumerate(inexact):
        ends = values[v]
        sd = script.let(f"spread_{ends.label}_{state}", f"sqrt({between(v, v)})")
        below = script.let(
            f"below_{ends.label}_{state}",
            f"{ends.has_lower} * phi(({ends.lower} - {mean[v]}) / {sd})",
        )
        up_to = f"phi(({ends.upper} - {mean[v]}) / {sd})"
        up_to = up_to if ends.has_upper == "1" else f"ifelse({ends.has_upper}, {up_to}, 1)"
        up_to = "1" if ends.has_upper == "0" else up_to
        chances.append(script.let(f"within_{ends.label}_{state}", f"{up_to} - {below}"))
        if later := inexact[n + 1 :]:
            node, weights = write_nodes(script, "node", PROBITS)
            over.insert(0, weights)
            share = f"max(1e-15, min(1 - 1e-15, {below} + {chances[-1]} * phi({node})))"
            condition(
                v,
                script.let(f"residual_{ends.label}_{state}", f"{sd} * probit({share})"),
                "1",
                later,
            )
    if chances:
        factors.append(write_average(script, f"in_intervals_{state}", product(chances), over))
    return product(factors)
