"""Two normal classes. Means and SDs are in SDs of all the transformed values, about their mean."""

from collections.abc import Callable
from types import ModuleType

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.continuous.study import Continuous
from ....studies.mixture.scales import LEAST_SD, MOST_POWER
from ....studies.quantities import names_of
from ....studies.study import Array
from ...priors import Chosen
from ...priors.variables import adjustable, joint_prior, labelled, replaced
from ...tensors import Tensor
from ..latent_class.model import STEEPNESS, accuracy_prefix, with_fixed
from ..latent_class.prevalence import Prevalence, populations
from ..screening.specification import ACCURACY
from .likelihood import MixtureOfNormals

MEAN_SD = 3.0
TYPICAL_SD = 0.6
LOG_SD_SD = 1.0


def continuous(study: Continuous, priors: Chosen) -> pm.Model:
    """The model, on the standardised scale."""
    scale = study.scale
    names = prior_names(study)
    with pm.Model(coords=coords(study)) as model:
        mean = _with_priors(
            "standard_mean",
            lambda name: pm.Normal(name, 0, MEAN_SD, dims=("state", "value")),
            priors,
            names["standard_mean"],
            unit=scale.spread,
            as_variable=lambda given, value: given - (scale.centre / scale.spread)[value],
        )
        log_sd = _with_priors(
            "standard_log_scale",
            lambda name: pm.Normal(name, np.log(TYPICAL_SD), LOG_SD_SD, dims=("spread", "value")),
            priors,
            names["standard_log_scale"],
            unit=scale.spread,
            as_variable=lambda given, value: pt.log(given),
        )
        parameters = {"mean": for_both(mean), "sd": pt.maximum(pt.exp(for_both(log_sd)), LEAST_SD)}
        if study.value_pairs:
            partial = _with_priors(
                "partial_correlation",
                lambda name: pm.Uniform(name, -1, 1, dims=("spread", "pair")),
                priors,
                names["partial_correlation"],
            )
            parameters["correlation"] = correlations(for_both(partial), study.value_pairs, pt)
        if scale.has_power:
            parameters["power"] = _with_priors(
                "power",
                lambda name: pm.Uniform(name, -MOST_POWER, MOST_POWER, dims="value"),
                priors,
                names["power"],
            )

        if study.tests:
            parameters |= _accuracy(study, priors)
        log_odds = pt.zeros(len(study.counts))
        if not study.single:
            log_odds = Prevalence(study, priors).log_odds(None)
        if not (study.anchored or study.single):  # The diseased have the higher values.
            lead = (mean[1] - mean[0]) / pt.sqrt((parameters["sd"] ** 2).sum(axis=0))
            pm.Potential("orientation", -pt.softplus(-STEEPNESS * study.sign * lead.mean()))
        MixtureOfNormals(study).observe(log_odds=log_odds, **parameters)
    return model


def for_both(by_class: Tensor) -> Tensor:
    """Rows (..., class, value), where one row may stand for both classes."""
    return by_class[..., [0, -1], :]


def correlations(partial: Tensor, pairs: list[tuple[int, int]], xp: ModuleType) -> Tensor:
    """Correlations (..., pair), from each pair's given the values before it.

    Any partial correlations between -1 and 1 give a valid matrix (Lewandowski et al. 2009).
    """
    given = {pair: partial[..., n] for n, pair in enumerate(pairs)}
    found = []
    for first, second in pairs:
        correlation = given[first, second]
        for earlier in reversed(range(first)):
            one, other = given[earlier, first], given[earlier, second]
            correlation = correlation * xp.sqrt((1 - one**2) * (1 - other**2)) + one * other
        found.append(correlation)
    return xp.stack(found, axis=-1)


def _accuracy(study: Continuous, priors: Chosen) -> dict[str, Tensor]:
    if study.single:
        rate = pm.Beta("positive_rate", 1, 1, dims="test")
        return {"sensitivity": rate, "specificity": 1 - rate}
    prefix = accuracy_prefix(study)
    free = {n: priors.probability(prefix + n, study.per_test(n), dims="test") for n in ACCURACY}
    return {name: with_fixed(name, variable, study) for name, variable in free.items()}


def prior_names(study: Continuous) -> dict[str, list[str]]:
    """The quantity that each entry of each variable stands for."""
    spreads = 1 if study.shares_spread else 2
    return {
        "standard_mean": names_of(study.by_class("mean")),
        "standard_log_scale": names_of(study.by_class("sd"))[: spreads * len(study.values)],
        "partial_correlation": names_of(study.correlations())[: spreads * len(study.value_pairs)],
        "power": names_of(study.powers()),
    }


def _with_priors(
    name: str,
    default: Callable[[str], Tensor],
    priors: Chosen,
    entries: list[str],
    unit: Array | None = None,
    as_variable: Callable[[Tensor, Array], Tensor] = lambda given, value: given,
) -> Tensor:
    """A variable with its default prior, but for the `entries` that were given another.

    Those are drawn as the quantity over its `unit` (value,), which `as_variable` then converts.
    """
    chosen = priors.among(entries)
    variable = adjustable(name, bool(chosen.any()), default)
    if not chosen.any():
        return variable
    model = pm.modelcontext(None)
    dims = model.named_vars_to_dims[variable.name]
    shape = [len(model.coords[dim]) for dim in dims]
    value = np.flatnonzero(chosen) % shape[-1]
    names = [entry for entry in entries if entry in priors]
    label = labelled(f"given_{name}", names)
    units = 1.0 if unit is None else unit[value]
    given = joint_prior(f"given_{name}", priors.of(names), label, units)
    entries_set = replaced(variable.ravel(), chosen, as_variable(given, value))
    return pm.Deterministic(name, entries_set.reshape(shape), dims=dims)


def coords(study: Continuous) -> dict[str, list[str]]:
    """The labels of the variables' dimensions."""
    states = ["healthy", "diseased"]
    groups = list(populations(study))
    labels = {
        "value": list(study.values),
        "state": ["all"] if study.single else states,
        "spread": ["all"] if study.shares_spread else states,
        "pair": [f"{study.values[v]}:{study.values[w]}" for v, w in study.value_pairs],
        "test": list(study.tests),
        "population": groups,
        "basis": [] if groups else list(study.covariates.terms),
    }
    return {dim: names for dim, names in labels.items() if names}
