"""Two small drawings: a belief's density, and a histogram of an assay's values."""

from collections.abc import Mapping

import numpy as np
from scipy import stats
from shiny import ui

from ...models.priors import Beta
from ...studies.errors import plural
from ...studies.mixture.scales import FUNCTIONS, LEAST
from ...studies.results.numbers import span
from ...studies.study import Array

WIDTH, HEIGHT, AXIS, MARGIN = 320, 70, 18, 22
BINS = 30


def _figure(x: Array, height: Array, ticks: Mapping[float, str], words: str) -> ui.Tag:
    """An outline over `x`, which runs from 0 to 1 as the `ticks` do."""
    points = zip(WIDTH * x, HEIGHT * (1 - height / height.max()), strict=True)
    outline = " ".join(
        f"{left:.1f},{top:.1f}" for left, top in [(0, HEIGHT), *points, (WIDTH, HEIGHT)]
    )
    labels = [ui.Tag("text", text, x=WIDTH * at, y=HEIGHT + AXIS - 4) for at, text in ticks.items()]
    box = f"-{MARGIN} -2 {WIDTH + 2 * MARGIN} {HEIGHT + AXIS + 2}"
    picture = ui.tags.svg(
        ui.Tag("polygon", points=outline), labels, viewBox=box, role="img", aria_label=words
    )
    return ui.tags.figure(picture, ui.tags.figcaption(words), class_="drawing")


def density(beta: Beta) -> ui.Tag:
    """A belief's distribution, with what it implies in words."""
    distribution = stats.beta(beta.alpha, beta.beta)
    x = np.unique(np.r_[np.linspace(0, 1, 101), distribution.ppf(np.linspace(0.001, 0.999, 99))])
    words = f"{beta}, with 95% of it from {span(*distribution.interval(0.95))}."
    return _figure(x, distribution.pdf(x), {at: f"{at:g}" for at in np.linspace(0, 1, 5)}, words)


def histogram(values: Array, transform: str, title: str) -> ui.TagChild:
    """The values on a scale, with the axis in their own units."""
    forwards, backwards = FUNCTIONS[transform]
    scaled = forwards(values[values > LEAST[transform]])
    if len(np.unique(scaled)) < 2:
        return None
    counts, edges = np.histogram(scaled, BINS)
    places = np.linspace(0, 1, 5)
    ticks = dict(zip(places, backwards(edges[0] + places * np.ptp(edges)), strict=True))
    if left_out := len(values) - len(scaled):
        title += f" It leaves out {plural(left_out, 'value')} of {LEAST[transform]:g} or less."
    sides = np.linspace(0, 1, BINS + 1).repeat(2)[1:-1]
    labels = {at: f"{float(f'{value:.3g}'):g}" for at, value in ticks.items()}
    return _figure(sides, counts.repeat(2), labels, title)
