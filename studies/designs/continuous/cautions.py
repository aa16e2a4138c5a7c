"""Warnings that follow from the two fitted classes, whichever engine fitted them."""

import numpy as np
from scipy.special import logit

from ...errors import Notice, Option, Remedy, listing
from ...study import Parameters
from .data import Measurements
from .shape import shape_warnings
from .spikes import censored_share

MOSTLY_CENSORED = 0.9


def wrong_directions(study: Measurements, parameters: Parameters, swapped: bool) -> list[Notice]:
    """Warn of values that run against their stated direction.

    The classes are `swapped` if the binary tests are positive more often in the one called healthy.
    """
    healthy, diseased = parameters["mean"][::-1] if swapped else parameters["mean"]
    signs = np.sign(diseased - healthy)
    names = np.array(study.values)
    wrong = signs == -study.signs
    if not wrong.any():
        return []
    ways = np.where(signs < 0, "lower", "higher")
    found = listing(f"{name} is {way}" for name, way in zip(names[wrong], ways[wrong], strict=True))
    remedy: Remedy = "If higher values do indicate disease, do not declare the value as lower."
    if (signs < 0).any():
        remedy = (
            "If lower values do indicate disease, give ",
            Option("lower", ",".join(names[signs < 0])),
            ".",
        )
    if swapped:
        message = (
            f"{found} in those who test positive. The healthy class is therefore shown as "
            "diseased, and the binary tests look worse than chance."
        )
    else:
        message = (
            f"{found} in the class shown as diseased, so its AUC is below one half and its "
            f"cut-offs mean nothing."
        )
        if not (study.anchored or study.tests):
            message += (
                " Alternatively, the classes are swapped, and it is the other values that have the "
                "wrong direction."
            )
    return [Notice("worse-than-chance", message, remedy)]


def value_cautions(
    study: Measurements, parameters: Parameters, value: int, prevalence: float
) -> list[Notice]:
    """Warn of a class that is hardly seen, or that takes over at the wrong end of the scale."""
    name = study.values[value]
    classes = study.binormal(parameters, value)
    if classes.separation < 0:
        return []
    notices = shape_warnings(study, parameters, value)
    hidden = censored_share(study, parameters, value) > MOSTLY_CENSORED
    for state in np.array(("healthy", "diseased"))[hidden]:
        message = (
            f"Nearly all of the {state} are censored in {name}, so their mean and SD, and the AUC, "
            "depend on the assumption of normality and on very few measured values."
        )
        notices.append(Notice("weak-identification", message))
    ends = study.distinct(value)[0][[0, -1]][:: int(study.signs[value])]
    log_odds = logit(prevalence) + study.log_ratio(parameters, value, ends)
    at_means = logit(prevalence) + classes.log_ratio(parameters["mean"][:, value])
    wrong = (np.array([1, -1]) * log_odds > 0) & (np.array([1, -1]) * at_means < 0)
    for end, state in zip(ends[wrong], np.array(("diseased", "healthy"))[wrong], strict=True):
        message = (
            f"The {state} class has so much the larger SD that the model classifies a subject with "
            f"{name} = {end:g} as {state}, although that value is at the other class's end of the "
            "scale. The probability of disease is unreliable at such values."
        )
        remedy = ("Another ", Option("transform"), " may fit better.")
        notices.append(Notice("risk-reversal", message, remedy))
    return notices
