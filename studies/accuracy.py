"""What follows from a sensitivity and a specificity."""

import numpy as np

from .errors import InputError
from .options import as_number
from .quantities import Kind, Quantity
from .study import Array

ACCURACY = ("sensitivity", "specificity")
KINDS: dict[str, Kind] = {
    **dict.fromkeys((*ACCURACY, "ppv", "npv"), "probability"),
    **dict.fromkeys(("lr_positive", "lr_negative"), "ratio"),
    "youden": "difference",
}


def predictive_values(prevalence: Array, sensitivity: Array, specificity: Array) -> list[Array]:
    """PPV and NPV."""
    true_positive = prevalence * sensitivity
    true_negative = (1 - prevalence) * specificity
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            true_positive / (true_positive + (1 - prevalence) * (1 - specificity)),
            true_negative / (true_negative + prevalence * (1 - sensitivity)),
        ]


def measures(prevalence: Array, sensitivity: Array, specificity: Array) -> dict[str, Array]:
    """Each family of `KINDS`, as (..., test), from a `prevalence` of shape (..., 1)."""
    ppv, npv = predictive_values(prevalence, sensitivity, specificity)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "sensitivity": sensitivity,
            "specificity": specificity,
            "ppv": ppv,
            "npv": npv,
            "lr_positive": sensitivity / (1 - specificity),
            "lr_negative": (1 - sensitivity) / specificity,
            "youden": sensitivity + specificity - 1,
        }


def of_combinations(names: list[str], families: tuple[str, ...]) -> list[Quantity]:
    """Each family's quantity for each combination of tests."""
    return [Quantity(f, KINDS[f], (name,), combined=True) for f in families for name in names]


def as_prevalence(value: object) -> float:
    """What --at-prevalence gives."""
    number = as_number(value, "--at-prevalence")
    if not 0 < number < 1:
        raise InputError(f"--at-prevalence must lie between 0 and 1, as in 0.05, not {value}.")
    return number


def moved_in_words(prevalence: float) -> str:
    """What every summary says of predictive values that were moved."""
    return (
        f"Predictive values are for a prevalence of {prevalence:g}, and not for this study's. They "
        "assume that the tests are as accurate there."
    )
