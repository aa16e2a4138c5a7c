"""What takes a prior in the model of continuous results, and its defaults in words."""

import numpy as np

from ....studies.designs.continuous.study import Continuous
from ....studies.mixture.scales import MOST_POWER
from ....studies.quantities import names_of
from ...priors import Chosen, Target
from ..latent_class import priors as of_tests
from .model import LOG_SD_SD, MEAN_SD, TYPICAL_SD, prior_names


def prior_targets(study: Continuous) -> list[Target]:
    """Those of the tests and of prevalence, and the classes' own parameters."""
    names = prior_names(study)
    found = [] if study.single else of_tests.prior_targets(study)
    found += [Target(name, "mean", "real") for name in names["standard_mean"]]
    # What the classes share goes by the name of either.
    sds = names_of(study.by_class("sd"))
    for n, name in enumerate(names["standard_log_scale"]):
        found.append(
            Target(name, "sd", "ratio", aliases=tuple(sds[n :: len(names["standard_log_scale"])]))
        )
    pairs = names_of(study.correlations())
    entries = names["partial_correlation"]
    for n, name in enumerate(entries):
        # Only with the first value is a partial correlation the correlation itself.
        if study.value_pairs[n % len(study.value_pairs)][0] == 0:
            aliases = tuple(pairs[n :: len(entries)])
            found.append(Target(name, "correlation", "difference", aliases=aliases))
    within = (-MOST_POWER, MOST_POWER)
    return found + [Target(name, "lambda", "real", within=within) for name in names["power"]]


def defaults_in_words(study: Continuous, priors: Chosen) -> dict[str, str]:
    """The priors that are neither given nor uniform on a probability."""
    words = {} if study.single else of_tests.defaults_in_words(study, priors)
    names = prior_names(study)
    scale = study.scale
    for value, name in enumerate(study.values):
        means, sds = (
            names[n][value :: len(study.values)] for n in ("standard_mean", "standard_log_scale")
        )
        spread = scale.spread[value]
        if not priors.among(means).all():
            words[f"{'the other' if priors.name_any(means) else 'each'} mean of {name}"] = (
                f"Normal({scale.centre[value]:.3g}, {MEAN_SD * spread:.3g}), scaled to the data"
            )
        if not priors.among(sds).all():
            words[f"{'the other' if priors.name_any(sds) else 'each'} SD of {name}"] = (
                f"LogNormal({np.log(TYPICAL_SD * spread):.3g}, {LOG_SD_SD:g}), scaled to the data"
            )
    uniform = "Uniform(-1, 1)" + ", given the values before its pair" * (len(study.values) > 2)
    words |= priors.for_the_rest("correlation", names["partial_correlation"], uniform)
    uniform = f"Uniform({-MOST_POWER:g}, {MOST_POWER:g})"
    words |= priors.for_the_rest("lambda", names["power"], uniform)
    if "labels" in words:
        words["labels"] = f"the diseased have the {'lower' if study.sign < 0 else 'higher'} values"
    return words
