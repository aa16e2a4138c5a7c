"""The parts of the latent-class estimator, put together."""

from functools import partial

import pandas as pd

from ....studies.designs.latent_class.study import LatentClass
from ...engine.acceleration import Method, mcem_step
from ...engine.search import Search
from ...engine.steps import expect
from ...estimator import QUICK_INTERVALS, USUAL_INTERVALS, Estimator, Options, Outcome
from ..two_class import schedule
from . import starts
from .curves import curve_table
from .limits import MANY_TESTS, limits
from .model import Model, afresh, model_of
from .published import published
from .resampling import refit_near, resample
from .solution import conclude


def estimator(study: LatentClass, options: Options) -> Estimator:
    """The estimator for the study's model."""
    model = model_of(study, options.e_step)
    layout = model.layout
    method = Method(
        expect=partial(expect, model.steps),
        bounds=layout.bounds,
        schedule=schedule(options.e_step, study.counts),
        name=options.e_step,
        accelerate=options.accelerate,
        scales=None if study.plain else layout.scales,
    )
    search = Search(
        step=partial(mcem_step, method),
        schedule=method.schedule,
        starts=partial(starts.starts, model),
        summary=lambda theta: model.parametrisation.headline(layout.oriented(theta)),
        default_starts=starts.default_starts(model),
        admissible=layout.admissible,
        extra_start=partial(starts.extra_start, model),
        extra_starts=partial(starts.extra_starts, model),
    )
    return Estimator(
        study=study,
        search=search,
        conclude=partial(conclude, model, method),
        limits=partial(limits, model),
        intervals=QUICK_INTERVALS if len(study.tests) > MANY_TESTS else USUAL_INTERVALS,
        resampler=lambda solution: partial(resample, study, solution),
        refit_method="exact E-step with Newton steps",
        published=partial(published, model),
        tables=partial(tables, model),
        refit_near=partial(refit_near, model),
    )


def tables(model: Model, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Each subject's chance of disease, and any curves, clusters or sites."""
    study = model.study
    model = afresh(model)
    theta = outcome.solution.theta
    found = {"subjects": study.by_row(model.p_class(theta)[:, 1])}
    if study.has_covariates or study.regressions:
        found["curves"] = curve_table(model, outcome)
    if study.clusters:
        from .unit_tables import cluster_table

        found["clusters"] = cluster_table(model, theta, outcome.level)
    if study.sites:
        from .unit_tables import site_tables

        found |= site_tables(model, outcome.solution, outcome.level)
    return found
