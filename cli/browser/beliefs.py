"""A prior, stated as a belief and drawn."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from shiny import ui

from ... import models, studies
from ...studies.results.numbers import span
from .request import Fault, Values, is_filled

MOST_BELIEFS = 10
PARTS = ("about", "likely", "sure", "side", "limit")
WIDTH, HEIGHT, AXIS = 320, 70, 18


class Belief(NamedTuple):
    """What it is about, its words as a prior, and the distribution that they give."""

    name: str
    text: str
    beta: models.Beta


def read_belief(values: Values, number: int) -> Belief | None:
    """One row of the page, or None if it is about nothing."""
    name, likely, sure, side, limit = (values[f"{part}_{number}"] for part in PARTS)
    if not name:
        return None
    for part, value, most in (("likely", likely, 1), ("sure", sure, 100), ("limit", limit, 1)):
        if not is_filled(value) or not 0 <= value <= most:
            raise Fault(f"{part}_{number}", f"Give a number from 0 to {most}.")
    ends = {"above" if side == "above" else "below": limit}
    try:
        beta = models.Beta.from_belief(likely, sure=sure / 100, **ends)
    except studies.InputError as error:
        raise Fault(f"limit_{number}", str(error)) from None
    return Belief(name, f"most likely {likely}, {sure}% sure it is {side} {limit}", beta)


def drawing(belief: Belief) -> ui.TagChild:
    """Its density, with what it implies in words."""
    distribution = stats.beta(belief.beta.alpha, belief.beta.beta)
    x = np.unique(np.r_[np.linspace(0, 1, 101), distribution.ppf(np.linspace(0.001, 0.999, 99))])
    density = distribution.pdf(x)
    points = zip(WIDTH * x, HEIGHT * (1 - density / density.max()), strict=True)
    outline = " ".join(
        f"{left:.1f},{top:.1f}" for left, top in [(0, HEIGHT), *points, (WIDTH, HEIGHT)]
    )
    lower, upper = distribution.interval(0.95)
    words = f"{belief.beta}, with 95% of it from {span(lower, upper)}."
    ticks = [
        ui.Tag("text", f"{tick:g}", x=WIDTH * tick, y=HEIGHT + AXIS - 4)
        for tick in (0, 0.25, 0.5, 0.75, 1)
    ]
    box = f"-10 -2 {WIDTH + 20} {HEIGHT + AXIS + 2}"
    picture = ui.tags.svg(
        ui.Tag("polygon", points=outline), ticks, viewBox=box, role="img", aria_label=words
    )
    return ui.tags.figure(picture, ui.tags.figcaption(words), class_="belief")
