"""The parts of the latent-class estimator, put together."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.interval_rules import degrees_from_gain
from ....studies.study import Array
from ...engine.binomial import augmented_e_step, schedule
from ...engine.steps import impute
from ...estimator import Estimator, Options
from ...mixture.model import Impute
from ...mixture.two_classes.estimator import estimator_of, method_of, search_of
from ...mixture.two_classes.limits import Profiles
from ...papers import kang_2013 as kang
from . import starts
from .model import LatentClassModel
from .published import published


class _Profiles(Profiles):
    model: LatentClassModel

    def restarts(self, count: int) -> list[Array]:
        return starts.restarts(self.model, self.solution, count)

    @cached_property
    def degrees(self) -> float:
        """A known state, or a test of known accuracy, leaves no doubt that there are two."""
        if self.study.anchored or self.study.known_accuracy.any():
            return np.inf
        solution = self.solution
        gain = solution.log_likelihood - self.model.with_one_class(solution.parameters)
        return degrees_from_gain(gain, solution.free_parameters)


def _e_step(study: LatentClass, options: Options) -> Impute:
    """How the missing data are drawn. The paper's two ways are for subjects' classes alone."""
    if study.structure.levels:
        return impute
    if options.e_step == "augmented":
        return augmented_e_step
    return impute if options.compiled else kang.e_step


def estimator(study: LatentClass, options: Options) -> Estimator:
    """The estimator for the study's model."""
    model = LatentClassModel(study, _e_step(study, options), options.compiled)
    method = method_of(model, options, schedule(options.e_step, study.counts))
    search = replace(
        search_of(model, method, partial(starts.starts, model), starts.default_starts(model)),
        extra_start=partial(starts.extra_start, model),
        extra_starts=partial(starts.extra_starts, model),
    )
    return estimator_of(model, method, search, _Profiles, partial(published, model))
