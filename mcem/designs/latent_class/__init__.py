"""The latent-class estimator, with tests independent given the class or sharing an effect."""

from typing import Any

from ....studies.designs.latent_class.study import LatentClass
from .independent import IndependentTests


def estimator(study: LatentClass, **options: Any) -> IndependentTests:
    """The estimator for the study's model of dependence."""
    if study.random_effect:
        from .random_effect import SharedEffect

        return SharedEffect(study, **options)
    return IndependentTests(study, **options)
