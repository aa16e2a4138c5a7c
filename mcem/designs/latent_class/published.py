"""Running `papers.kang_2013` on a study."""

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import InputError
from ....studies.options import as_choice
from ....studies.study import Array
from ...engine.binomial import E_STEPS, augmented_e_step
from ...engine.steps import Point
from ...estimator import Iterate, PaperOptions, Path, follow
from ...mixture.layout import Layout
from ...papers import kang_2013 as kang
from .model import LatentClassModel
from .starts import random_start

SOURCE = "Kang et al. 2013"


def plain_data(study: LatentClass) -> kang.Data:
    """The study's arrays, as the paper's functions take them."""
    negative, positive = study.tallies(study.results)
    possible = study.truth[:, None] != np.array([1, 0])
    return kang.Data(positive, negative, possible, study.basis, study.counts, study.fixed)


def plain_theta(layout: Layout, theta: Array) -> kang.Theta:
    """The vector theta, as the paper's functions take it."""
    return kang.Theta(**layout.unpack(theta))


def published(model: LatentClassModel, options: PaperOptions, rng: np.random.Generator) -> Path:
    """The paper's algorithm, from the central start."""
    study = model.study
    if model.twin is None:
        raise InputError(
            f"The algorithm of {SOURCE} is for tests that are independent and run once, with "
            "covariates on prevalence alone. It cannot take --dependence, --accuracy, --cluster, "
            "--site, --pool-size, --validation, a free population or repeated tests. Leave out "
            "--algorithm published."
        )
    e_step = as_choice(options.e_step or E_STEPS[0], "e_step for latent-class", E_STEPS)
    draws = options.draws(e_step, kang.M)
    most_draws = int(1e17 / study.counts.max())
    if draws > most_draws:
        raise InputError(f"--mc-size can be at most {most_draws:.0e} for this study.")
    data = plain_data(study)

    def impute(posterior: Array) -> Array:
        draw = augmented_e_step if e_step == "augmented" else kang.e_step
        return draw(data.counts, posterior, draws, rng) if draws else posterior

    start = plain_theta(model.layout, model.layout.pack(random_start(model, True, rng)))
    path = (
        Iterate(np.concatenate(theta), kang.likelihood(theta, data)[0], draws)
        for theta in kang.fast_mcem(start, data, impute, study.covariates.rotation)
    )
    iterates, rule_met = follow(path, options.iterations)
    return Path(SOURCE, e_step, iterates, Point(iterates[-1].theta), rule_met)
