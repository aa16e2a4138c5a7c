"""From a study to a posterior."""

from typing import Any

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from ..studies.errors import InputError, Notice, announce, whole_number
from ..studies.labels import check_labels
from ..studies.options import as_level
from ..studies.results.fit import POOLED, Fit, library_versions, wide_intervals
from ..studies.study import Study, choose_seed
from ..studies.usual_analysis import usual_tables
from .inference.density import Density
from .inference.draws import arviz_draws
from .inference.graph import Graph
from .inference.influence import (
    deviance_information,
    leave_one_out,
    prior_sensitivity,
    prior_tables,
    revisit,
)
from .inference.printing import with_printed_priors
from .inference.sampling import Effort, sample
from .inference.specification import AUTO, Posterior, Specification, mean_of, specify
from .inference.starting import started
from .priors import Priors

TUNE = 600
CHAINS = 4


def build(study: Study, *, priors: Priors | None = None, default_priors: str = POOLED) -> pm.Model:
    """The study's model as a plain `pm.Model`, to read, graph or extend.

    Parameters
    ----------
    study
        From a design's function, such as `studies.latent_class`.
    priors, default_priors
        As for `fit`.
    """
    return with_printed_priors(started(specify(study, priors, default_priors)))


def prior_names(study: Study) -> list[str]:
    """The probabilities that take a Beta prior, and so a belief, in this study's model.

    Parameters
    ----------
    study
        From a design's function, such as `studies.latent_class`.
    """
    targets = specify(study).prior_targets()
    return [target.name for target in targets if target.kind == "probability"]


def identification_warnings(specification: Specification[Any]) -> list[Notice]:
    """Refuse a model that the data cannot identify, unless priors were given to do it."""
    specification.refuse_unidentified()
    message = "The data alone do not identify this model, so the results depend on the priors."
    return [Notice("unidentified", message)] if specification.study.refusal() else []


def fit(
    study: Study,
    *,
    seed: int | None = None,
    priors: Priors | None = None,
    default_priors: str = POOLED,
    level: float = 0.95,
    draws: int | None = None,
    tune: int = TUNE,
    chains: int = CHAINS,
    target_accept: float | None = None,
    cores: int | None = None,
    backend: str = AUTO,
) -> Fit:
    """Sample the posterior with NUTS.

    Parameters
    ----------
    study
        From a design's function, such as `studies.latent_class`.
    seed
        Makes the fit repeatable; without one, the seed drawn is kept in `settings`.
    priors
        By name, a `Beta`, its parameters, a PyMC distribution, or text, as in {"sensitivity[t1]":
        (9, 1), "specificity": "most likely 0.9, 95% sure it is above 0.8"}.
    default_priors
        For the rest. "pooled" learns how alike any groups or raters are, and "uniform" gives each a
        flat prior of its own.
    draws
        Per chain. By default 1,000, or 2,000 with both sites and a formula for accuracy, and a
        second, longer run if the diagnostics ask for one. With more than three ordinal classes,
        which are slow to sample, there is no second run.
    level
        Of the equal-tailed intervals.
    tune, chains
        How many steps each chain takes to adapt, and how many chains there are.
    target_accept
        The acceptance rate to which the step size adapts. By default, the design's own.
    cores
        How many chains run at once.
    backend
        What works out the model's density. "pytensor" is PyMC's own compiler, and "tape" is our
        interpreter of the same graph, which starts far sooner. "auto" takes the tape if it can run
        the model and agrees with PyTensor.

    Returns
    -------
    A `studies.Fit`, whose `draws` is the ArviZ object.
    """
    seed = choose_seed(seed)
    level = as_level(level)
    specification = specify(study, priors, default_priors, backend=backend)
    check_labels(study)
    notices = [*study.warnings, *identification_warnings(specification)]
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    persist = draws is None and not specification.costly
    effort = Effort(
        draws=specification.draws if draws is None else whole_number(draws, "draws", 50),
        tune=whole_number(tune, "tune", 50),
        chains=whole_number(chains, "chains", 2),
        target_accept=target_accept or specification.target_accept,
    )
    cores = None if cores is None else whole_number(cores, "cores", 1)
    found = sample(specification, effort, seed, level, cores=cores, persist=persist)

    specification = found.specification
    notices += specification.cautions(found.values, seed)
    integrated = specification.integrated()
    graph = Graph(integrated, prior_weight=0)
    with threadpool_limits(1):
        revisited = revisit(found, integrated)
        mean = graph.vector(mean_of(found.values))
        log_likelihood = float(graph(mean).log_likelihood)
        error = 0.0
        if marginal := specification.marginal(0):
            log_likelihood, error = marginal.integrate(mean, 256, np.random.default_rng(seed))
    tails = ((1 - level) / 2, (1 + level) / 2)
    few = {name: draws[:: max(1, len(draws) // 1000)] for name, draws in found.values.items()}
    tables = specification.tables(
        Posterior(found.parameters, revisited.class_probability, tails, few)
    )
    tables |= prior_tables(found, level)
    tables["prior_sensitivity"], driven = prior_sensitivity(found, revisited, seed)
    criteria, tables["loo"] = leave_one_out(revisited, specification.unit_counts())

    estimates, unsupported = study._supported(found.estimates, revisited.class_probability)
    criteria |= deviance_information(revisited)
    tables |= usual_tables(study, estimates, level)
    notices += [*found.warnings(), *unsupported, *study.cautions(found.estimates), *driven]
    notices += graph.density.warnings

    result = Fit(
        study=study,
        engine="pymc",
        estimates=estimates,
        log_likelihood=log_likelihood,
        log_likelihood_error=error,
        converged=found.converged,
        warnings=(*notices, *wide_intervals(study, estimates)),
        settings={
            "seed": seed,
            "level": level,
            **found.effort._asdict(),
            "divergences": found.divergences,
            "backend": graph.density.backend,
            "resolution": float(specification.resolution),
            **specification.priors.as_settings(specification.uniform_names()),
            "default_priors": default_priors,
            "prior_edition": specification.priors.edition,
            "can_pool": specification.can_pool(),
            "defaults_differ": specification.defaults_differ(),
            "other_priors": specification.default_priors(),
            "given": {
                "draws": draws,
                "tune": None if tune == TUNE else tune,
                "chains": None if chains == CHAINS else chains,
                "target_accept": target_accept,
                "backend": None if backend == AUTO else backend,
            },
        },
        versions=library_versions("pymc", "nutpie", "arviz"),
        parameters=found.parameters,
        criteria=criteria,
        tables=tables,
        draws=arviz_draws(specification, specification.density(Density).model, found.groups, seed),
    )
    announce(result.warnings)
    return result
