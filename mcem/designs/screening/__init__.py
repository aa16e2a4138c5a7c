"""The screening estimator: nonparametric maximum likelihood of the onset distribution."""

from .incidence import IncidenceEstimator as estimator

__all__ = ["estimator"]
