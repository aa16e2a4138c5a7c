"""Running `papers.kang_2013` on a study."""

import numpy as np

from ....studies.errors import InputError
from ....studies.options import as_choice
from ....studies.study import Array
from ...engine.binomial import E_STEPS, augmented_e_step
from ...estimator import Iterate, PaperOptions, Path, follow
from ...papers import kang_2013 as kang
from .model import LatentClassModel, plain_data, plain_theta
from .starts import random_start

SOURCE = "Kang et al. 2013"


def published(model: LatentClassModel, options: PaperOptions, rng: np.random.Generator) -> Path:
    """The paper's algorithm, from the central start unless it is given one."""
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

    central = model.layout.pack(random_start(model, True, rng))
    start = plain_theta(model.layout, central if options.start is None else options.start)
    path = (
        Iterate(np.concatenate(theta), kang.likelihood(theta, data)[0], draws)
        for theta in kang.fast_mcem(start, data, impute, study.covariates.rotation)
    )
    return follow(SOURCE, e_step, path, options)
