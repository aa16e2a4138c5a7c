"""Quick checks of the normal shape, before a fit and after one. Neither needs a simulation."""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from ...errors import Command, Notice, Option
from ...mixture.scales import ABOVE, ABSENT, BELOW
from ...study import MISSING, Array, Parameters
from .data import Measurements

# Values are clearly skewed if their logarithms fit better by this much log-likelihood: for each
# subject, and in all. docs/coverage.md has the trial of these, and of the LEVEL.
GAIN_EACH = 0.05
GAIN_IN_ALL = 15.0
LEVEL = 0.01
BINS = 40
IN_THE_TAIL = 5
# A bin counts as expecting at least so many, lest one subject decide the test.
FEWEST_EXPECTED = 0.5


def _best_split(points: Array, counts: Array) -> float:
    """The highest log-likelihood of two normal classes that meet at a threshold, less a constant.

    It needs no search, since the points are in order (Kittler and Illingworth 1986).
    """
    centred = points - np.average(points, weights=counts)
    below = (counts * centred ** np.arange(3)[:, None]).cumsum(axis=1)
    # Each class must have three distinct values.
    sides = np.array([below, below[:, -1:] - below])[..., 2:-3]
    size, total, squares = sides.transpose(1, 0, 2)
    variance = (squares / size - (total / size) ** 2).clip(1e-300)
    return float((size * (np.log(size) - np.log(variance) / 2)).sum(axis=0).max())


def better_transform(study: Measurements, value: int) -> str | None:
    """The logarithm on whose scale an untransformed value's classes are far more normal, if any."""
    points, counts = study.distinct(value)
    if len(points) < 6 or points[0] < 0:
        return None
    logarithms = np.log(points + (points[0] == 0))
    gain = _best_split(logarithms, counts) - counts @ logarithms - _best_split(points, counts)
    if study.steps[value].dilution or gain > max(GAIN_EACH * counts.sum(), GAIN_IN_ALL):
        return "log" if points[0] > 0 else "log1p"
    return None


def skewed_values(study: Measurements, value: int, transform: str) -> Notice:
    """The warning that a value needs this transformation."""
    name = study.values[value]
    option = Option("transform", f"{name}={transform}" if len(study.values) > 1 else transform)
    message = f"{name} is clearly skewed, and two normal classes would split it in the wrong place."
    remedy = (
        "Give ",
        option,
        ", or see ",
        Command("choose"),
        ". To keep the values as they are, give the transformation none.",
    )
    return Notice("skewed-values", message, remedy)


def _edges(study: Measurements, value: int) -> Array:
    """Those of bins that narrow towards the tails, and split no step and no censored value."""
    points, counts = study.distinct(value)
    status = study.status[:, value]
    bottoms, tops = study.intervals[..., value]
    lower = tops[status == BELOW].max(initial=-np.inf)
    upper = bottoms[status == ABOVE].min(initial=np.inf)
    step = study.steps[value]
    between = step.top(points[:-1]) if step else (points[:-1] + points[1:]) / 2
    edges = np.r_[lower, between[(lower < between) & (between < upper)], upper]
    below = study.counts @ (status == BELOW) + np.r_[0, counts.cumsum()][points.searchsorted(edges)]

    size = study.counts @ (status != ABSENT)
    usable = np.isfinite(edges) & (np.minimum(below, size - below) >= IN_THE_TAIL)
    edges, below = edges[usable], below[usable]
    reach = -ndtri(min(IN_THE_TAIL / size, 0.5))
    chosen = np.unique(below.searchsorted(size * ndtr(np.linspace(-reach, reach, BINS))))
    return np.asarray(edges[chosen[chosen < len(edges)]])


def _observed(study: Measurements, value: int, edges: Array) -> Array:
    """The subjects (stratum, bin), in strata by their known state or how many tests are positive.

    A result that some subjects lack is left out, since the value may have decided who has it.
    """
    sampled = (study.counts > 0) & ~study.outside
    complete = (study.recorded[sampled] != MISSING).all(axis=0)
    positives = (study.results[:, complete[:-1]] == 1).sum(axis=1)
    stratum = np.where(study.outside | complete[-1], study.truth == 1, 2 + positives.clip(max=3))
    bins = edges.searchsorted(study.intervals[0, :, value], "right")
    observed = np.zeros((6, len(edges) + 1))
    np.add.at(observed, (stratum, bins), study.counts * (study.status[:, value] != ABSENT))
    return np.asarray(observed[observed.any(axis=1)])


def _explained(directions: Array, residuals: Array) -> tuple[float, int]:
    """The sum of squares of a regression on some directions (direction, bin), and its rank."""
    coefficients, _, rank, _ = np.linalg.lstsq(directions.T, residuals, rcond=1e-6)
    return float(((coefficients @ directions) ** 2).sum()), int(rank)


def skewness_p_value(study: Measurements, parameters: Parameters, value: int) -> float:
    """The C(alpha) test (Neyman 1959) of one value's binned counts, against skew in either class.

    The Pearson residuals are regressed on the changes that skew would make, beyond those that the
    model's own parameters could make. So any consistent estimate will do, from either engine. Each
    stratum has its own prevalence, so the test assumes nothing of covariates, herds or accuracy.
    """
    edges = _edges(study, value)
    observed = _observed(study, value, edges)
    mean, sd = (parameters[name][:, [value]] for name in ("mean", "sd"))
    z = (study.scale.forward(edges, parameters, value) - mean) / sd
    chances = np.diff(ndtr(z), prepend=0, append=1).clip(1e-12)
    sizes = np.ones((len(observed), 2))
    for _ in range(100):  # EM, for the subjects (stratum, class).
        sizes *= (observed / (sizes @ chances)) @ chances.T
    expected = sizes @ chances

    def by_class(of_distribution: Array) -> Array:
        """From a change (class, edge) in each one's distribution to one (class, stratum, bin)."""
        return sizes.T[..., None] * np.diff(of_distribution, prepend=0, append=0)[:, None]

    # A change of mean, of SD and of skewness each adds one term of Hermite's series.
    density = np.exp(-(z**2) / 2)
    own = [*by_class(density), *by_class(z * density)]
    own += list(np.diag(sizes.sum(axis=1))[..., None] * (chances[1] - chances[0]))
    if value in study.scale.powered:
        nudged = parameters | {"power": parameters["power"] + 1e-4}
        slope = ((study.scale.forward(edges, nudged, value) - mean) / sd - z) / 1e-4
        own.append(by_class(density * slope).sum(axis=0))
    spread = np.sqrt(expected.clip(FEWEST_EXPECTED)).ravel()
    directions = np.reshape([*own, *by_class((z**2 - 1) * density)], (-1, len(spread))) / spread
    residuals = (observed - expected).ravel() / spread
    without, rank = _explained(directions[: len(own)], residuals)
    with_skew, full_rank = _explained(directions, residuals)
    return float(chdtrc(full_rank - rank, max(with_skew - without, 0))) if full_rank > rank else 1.0


def shape_warnings(study: Measurements, parameters: Parameters, value: int) -> list[Notice]:
    """Warn if a value's classes are skewed."""
    p_value = skewness_p_value(study, parameters, value)
    if p_value >= LEVEL / len(study.values):
        return []
    message = (
        f"{study.values[value]} is not normal within its classes on this scale: a test of skewness "
        f"gives p {f'= {p_value:.2g}' if p_value > 1e-6 else '< 1e-06'}. The AUC, the cut-offs and "
        "prevalence may be biased by more than their intervals allow."
    )
    remedy = ("Compare transformations with ", Command("choose"), ".")
    return [Notice("skewed-class", message, remedy)]
