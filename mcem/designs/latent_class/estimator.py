"""The parts of the latent-class estimator, put together."""

from dataclasses import replace
from functools import partial

from ....studies.designs.latent_class.study import LatentClass
from ....studies.study import Array
from ...engine.binomial import augmented_e_step, schedule
from ...engine.steps import impute
from ...estimator import Estimator, Options
from ...mixture.two_classes.estimator import estimator_of, method_of, search_of
from ...mixture.two_classes.limits import Profiles
from . import starts
from .model import LatentClassModel
from .published import published


class _Profiles(Profiles):
    model: LatentClassModel

    def restarts(self, count: int) -> list[Array]:
        return starts.restarts(self.model, self.solution, count)


def estimator(study: LatentClass, options: Options) -> Estimator:
    """The estimator for the study's model."""
    tosses_coins = options.e_step == "augmented" and not study.structure.levels
    model = LatentClassModel(study, augmented_e_step if tosses_coins else impute)
    method = method_of(model, options, schedule(options.e_step, study.counts))
    search = replace(
        search_of(model, method, partial(starts.starts, model), starts.default_starts(model)),
        extra_start=partial(starts.extra_start, model),
        extra_starts=partial(starts.extra_starts, model),
    )
    return estimator_of(model, method, search, _Profiles, partial(published, model))
