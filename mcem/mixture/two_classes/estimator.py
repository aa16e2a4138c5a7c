"""What the designs of two classes share of an `Estimator`."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ....studies.interval_rules import MANY_TESTS
from ...engine.acceleration import Method, mcem_step
from ...engine.driver import Schedule
from ...engine.search import Search
from ...engine.steps import Point
from ...estimator import (
    QUICK_INTERVALS,
    USUAL_INTERVALS,
    Estimator,
    Options,
    Outcome,
    PaperOptions,
    Path,
)
from ..unit_tables import cluster_table, site_tables
from .curves import curve_table
from .limits import Profiles
from .model import TwoClassModel
from .resampling import refit_near, resample
from .solution import conclude


def method_of(model: TwoClassModel, options: Options, schedule: Schedule) -> Method:
    """The model's E-step, as it was asked for."""
    scales = model.layout.scales
    return Method(
        expect=model.expect,
        bounds=model.bounds,
        schedule=schedule,
        name=options.e_step,
        accelerate=options.accelerate,
        scales=scales if scales.any() else None,
    )


def search_of(
    model: TwoClassModel,
    method: Method,
    starts: Callable[[int, np.random.Generator], list[Point]],
    default_starts: int,
) -> Search:
    """The search from a design's own `starts`."""
    return Search(
        step=partial(mcem_step, method),
        schedule=method.schedule,
        starts=starts,
        summary=lambda theta: model.parametrisation.headline(model.oriented(theta)),
        default_starts=default_starts,
        admissible=model.admissible,
    )


def estimator_of(
    model: TwoClassModel,
    method: Method,
    search: Search,
    profiles: type[Profiles],
    published: Callable[[PaperOptions, np.random.Generator], Path],
) -> Estimator:
    """The estimator, around a design's own search, profiles and published algorithm."""
    study = model.study
    return Estimator(
        study=study,
        meaning=model.parametrisation,
        oriented=model.oriented,
        search=search,
        conclude=partial(conclude, model, method),
        limits=lambda solution, level: profiles(model, solution, level).limits(),
        intervals=QUICK_INTERVALS if len(study.tests) > MANY_TESTS else USUAL_INTERVALS,
        resampler=lambda solution: partial(resample, type(model), study, solution),
        refit_method="exact E-step with Newton steps",
        published=published,
        tables=partial(tables, model),
        refit_near=partial(refit_near, model),
    )


def tables(model: TwoClassModel, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Each subject's chance of disease, and any curves, clusters or sites."""
    study = model.study
    theta = outcome.solution.theta
    found = {"subjects": study.by_row(model.p_class(theta)[:, 1])}
    if study.has_covariates or study.regressions:
        found["curves"] = curve_table(model, outcome)
    if study.clusters:
        found["clusters"] = cluster_table(model, theta, outcome.level)
    if study.sites:
        found |= site_tables(model, study, outcome)
    return found
