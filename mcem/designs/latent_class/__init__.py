"""The latent-class estimator: that of Kang et al., or its extension."""

from typing import Any

from ....studies.designs.latent_class.study import LatentClass
from .independent import IndependentTests


def estimator(study: LatentClass, **options: Any) -> IndependentTests:
    """The estimator for the study's model."""
    if study.plain:
        return IndependentTests(study, **options)
    from .extended import Extended

    return Extended(study, **options)
