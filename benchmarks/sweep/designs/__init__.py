"""Each design's random studies. They are drawn from the model's story, and call neither engine."""

import numpy as np

from ..case import Case, pick
from . import categorical, latent_class, raters, resolver, screening

# The rater designs get few studies, since each takes ten times as long as another's.
SHARES = {
    latent_class.draw: 50,
    categorical.draw: 12,
    resolver.draw: 21,
    screening.draw: 13,
    raters.draw_ordinal: 2,
    raters.draw_panel: 2,
}


def draw(rng: np.random.Generator) -> Case:
    """A random study of a random design."""
    return pick(SHARES, rng)(rng)
