"""The screening estimators: nonparametric maximum likelihood of the onset distribution."""

from typing import Any

from ....studies.designs.screening.study import Screening
from .cohort import CohortEstimator
from .incidence import IncidenceEstimator


def estimator(study: Screening, **options: Any) -> IncidenceEstimator | CohortEstimator:
    """The plain model's likelihood is concave in the masses, which its estimator exploits."""
    return (IncidenceEstimator if study.plain else CohortEstimator)(study, **options)
