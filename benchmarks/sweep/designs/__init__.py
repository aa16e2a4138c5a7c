"""Each design's random studies. They are drawn from the model's story, and call neither engine."""

import numpy as np

from ..case import Case, pick
from . import categorical, continuous, latent_class, mixes, raters, resolver, screening, units

# The rater designs get few studies, since each takes ten times as long as another's.
SHARES = {
    latent_class.draw: 50,
    categorical.draw: 12,
    resolver.draw: 21,
    screening.draw: 13,
    raters.draw_ordinal: 2,
    raters.draw_panel: 2,
}
# Each is chosen from a stream of its own, so that every other study keeps its number.
LATER_SHARES = {continuous.draw: 0.1, units.draw: 0.1, mixes.draw: 0.1}


def draw(rng: np.random.Generator) -> Case:
    """A random study of a random design."""
    for later, share in LATER_SHARES.items():
        if rng.spawn(1)[0].random() < share:
            return later(rng)
    return pick(SHARES, rng)(rng)
