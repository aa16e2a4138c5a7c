"""Which classes each rater met."""

import numpy as np
import pandas as pd

from ...errors import Notice, listing
from ...study import Array
from .data import Ratings

# A rater who is expected to have rated this many of a class has met it, whatever they said.
SEVERAL = 3.0
CERTAIN = 0.99


class ClassesMet:
    """A subject or two of doubtful class do not show that a rater met it."""

    def __init__(self, study: Ratings, class_probability: Array) -> None:
        results = study.results
        counts = study.counts
        self.raters = study.tests
        self.classes = np.array(study.class_names)
        # Whether the rater ever gave the class's own category, if it has one.
        used = study.cell_totals[study.scale_cells] > 0 if study.named else True
        sizes = counts @ class_probability
        self.ratings = np.asarray(results.by_test.T @ (counts[:, None] * class_probability))
        surely = results.by_test.T @ (1.0 * (class_probability >= CERTAIN)) > 0
        several = self.ratings >= np.minimum(SEVERAL, sizes / 2).clip(0.5)
        self.met = surely | several | (used & (self.ratings >= 0.5))
        self.unmet = ~self.met & (sizes >= 1)  # A class with hardly a subject is nobody's to meet.

    def _named(self, rater: int) -> str:
        return ", ".join(self.classes[self.met[rater]]) or "none"

    def table(self) -> pd.DataFrame:
        """Each rater's ratings, the classes that they met, and how many they expect of each."""
        table = pd.DataFrame({"rater": self.raters})
        table["ratings"] = self.ratings.sum(axis=1).round().astype(int)
        table["classes_met"] = [self._named(rater) for rater in range(len(self.raters))]
        table[[f"of class {name}" for name in self.classes]] = self.ratings
        return table

    def warnings(self, has_accuracy: bool) -> list[Notice]:
        """Name the raters who missed a class."""
        raters = np.flatnonzero(self.unmet.any(axis=1)).tolist()
        met = listing(f"{self.raters[rater]} (saw {self._named(rater)})" for rater in raters)
        message = (
            f"Some raters saw no subject of some class: {met}. The rows of their confusion "
            f"matrices for the other classes{', and their accuracy,' * has_accuracy} have no point "
            "estimate."
        )
        return [Notice("unmet-class", message, "Report the intervals.")] if raters else []
