"""Wild values. Both engines take the rule from here.

A wild value stretches its class until it seems to belong. So the reader picks out any that lie
beyond a wide gap, and an engine judges them against the classes that it fits without them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ...errors import InputError, Notice, listing
from ...mixture.scales import ABSENT, EXACT, Scale, centres
from ...results.numbers import number
from ...study import Array, Parameters
from .cells import code_hint, is_code
from .data import Suspect
from .study import Continuous

# Suspects lie beyond a gap of this many SDs of the other values, and are at most so many at an end.
GAP = 1.5
MOST_SUSPECTS = 5
# The chance that the two classes would put any value of a study so far out, at one end.
LEVEL = 0.002
MOST_MOVES = 3


def find_suspects(study: Continuous, row_names: pd.Index) -> tuple[Suspect, ...]:
    """Those of a study that was just read, whose input rows have these names."""
    pattern = study.rows["pattern"].to_numpy()
    suspects = []
    for value in range(len(study.values)):
        for record in _beyond_gaps(study, value):
            rows = np.isin(pattern, np.flatnonzero(_holds(study, value, record)))
            where = f"{'rows' if rows.sum() > 1 else 'row'} {listing(row_names[rows])}"
            suspects.append(Suspect(value, record, where))
    return tuple(suspects)


def _holds(study: Continuous, value: int, record: float) -> Array:
    """A mask of the patterns with this record."""
    return np.asarray((study.measured[:, value] == record) & (study.status[:, value] == EXACT))


def _beyond_gaps(study: Continuous, value: int) -> list[float]:
    """One column's records that lie far beyond the rest, at either end."""
    present = (study.status[:, value] != ABSENT) & (study.counts > 0)
    plain = study.scale.plain(centres(study.intervals[:, present, value]), value)
    points, first, position = np.unique(plain, return_index=True, return_inverse=True)
    counts = np.bincount(position, study.counts[present])
    records = study.measured[present, value][first].tolist()
    uncensored = study.status[present, value][first] == EXACT
    # A gap at one end must not be hidden by a wild value at the other.
    trim = min(MOST_SUSPECTS, len(points) // 10 + 1)
    found = []
    for inwards in (np.arange(len(points)), np.arange(len(points))[::-1]):
        subjects = outside = 0
        for n, place in enumerate(inwards[: min(MOST_SUSPECTS, len(points) // 3)], 1):
            subjects += 1 if is_code(records[place]) else counts[place]  # A code may be common.
            if subjects > MOST_SUSPECTS or not uncensored[place]:
                break
            rest = inwards[n:]
            clipped = points[rest].clip(*np.sort(points[[rest[0], rest[-1 - trim]]]))
            sd = np.sqrt(np.cov(clipped, fweights=counts[rest]))
            if abs(points[place] - points[rest[0]]) > GAP * sd:
                outside = n
        found += [records[place] for place in inwards[:outside]]
    return found


def without(study: Continuous, suspects: Sequence[Suspect]) -> Continuous:
    """The same subjects, with these values missing."""
    status = study.status.copy()
    for suspect in suspects:
        status[_holds(study, suspect.value, suspect.record), suspect.value] = ABSENT
    measured = np.where(status == ABSENT, 1.0, study.measured)
    scale = Scale.of(study.scale.transforms, study.intervals_of(measured, status), study.counts)
    return replace(study, measured=measured, status=status, scale=scale, suspects=())


def _is_wild(study: Continuous, parameters: Parameters, suspect: Suspect) -> bool:
    """Bonferroni's bound on each class's studentised residual, with the suspects left out."""
    value = suspect.value
    prevalence = study.prevalence(parameters).item()
    sizes = (study.subjects * np.array([1 - prevalence, prevalence])).clip(2)
    ends = np.array(study.step_ends(parameters, value, np.array([suspect.record])))
    distances = np.abs(ends - parameters["mean"][:, value]).min(axis=0)
    t = distances / parameters["sd"][:, value] * np.sqrt((sizes - 1) / (sizes + 1))
    return bool(sizes @ stdtr(sizes - 1, -t) < LEVEL / len(study.values))


def outlier_warnings(
    study: Continuous, estimate: Parameters, maximum: Callable[[Continuous], Parameters]
) -> list[Notice]:
    """Name the wild values, and say how far the headline moves without them.

    Parameters
    ----------
    maximum : study -> parameters
        The engine's own search.
    """
    wild = list(study.suspects)
    while wild:
        cleaned = without(study, wild)
        try:
            refit = maximum(cleaned)
        except InputError:
            return [_notice(study, wild, "there is no second class")]
        confirmed = [suspect for suspect in wild if _is_wild(cleaned, refit, suspect)]
        if confirmed == wild:
            return [_notice(study, wild, _moves(study, estimate, cleaned, refit))]
        wild = confirmed
    return []


def _moves(study: Continuous, estimate: Parameters, cleaned: Continuous, refit: Parameters) -> str:
    """The largest changes in the headline, in words."""
    before = study.estimands(estimate)[study._headline_positions]
    after = cleaned.estimands(refit)[study._headline_positions]
    largest = np.argsort(-np.abs(after - before))[:MOST_MOVES]
    moves = [f"{study.headline[n]} from {number(before[n])} to {number(after[n])}" for n in largest]
    return f"the estimates that move most are {listing(moves)}"


def _notice(study: Continuous, wild: list[Suspect], consequence: str) -> Notice:
    named = listing((suspect.in_words(study.values) for suspect in wild), 2 * MOST_SUSPECTS)
    hints = [part for each in wild for part in code_hint(study.values[each.value], each.record)]
    message = (
        f"These values lie far outside both classes: {named}. Without "
        f"{'them' if len(wild) > 1 else 'it'}, {consequence}."
    )
    remedy = ("Check the source, and correct or blank any mistake.", *hints)
    return Notice("outlying-values", message, remedy)
