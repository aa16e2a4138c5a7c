"""Simulation-based calibration (Talts et al. 2018): the truth's rank in the posterior is uniform.

Parameters come from each model's prior, and data from the simulators, which share no code with it.
"""

import numpy as np
import pymc as pm
import pytest
from chance import FALSE_ALARM
from scipy import stats
from scipy.special import expit

from goldless.models.inference.density import Density
from goldless.models.inference.sampling import Effort, run
from goldless.models.inference.specification import specify
from goldless.models.mixture.specification import STEEPNESS
from goldless.models.priors.from_pymc import PLAIN
from goldless.studies.registry import reader
from goldless.studies.simulators.scenarios import simulate_like
from support import simulated

RANKS = 100
# The quick models get more replicates, and so a sharper test.
QUICK = ("resolver", "resolver strata", "resolver accuracy", "categorical", "expert-panel")
ACCURATE = {"sensitivity": (8, 2), "specificity": (8, 2)}
FOUR = {"subjects": 100, "sensitivity": [0.8] * 4, "specificity": [0.9] * 4}
HERDS = {"subjects": 200, "clusters": 10, "cluster_sd": 1, "infected_clusters": 0.6}
# The priors of the values are in the template's units, which every replicate keeps.
VALUE = {"subjects": 80, "sensitivity": [0.8] * 2, "specificity": [0.9] * 2}
CASES = {
    "latent-class": ({"subjects": 150, "age_logit": (-2, 0.3)}, {}, ACCURATE),
    "latent-class covariance": (
        FOUR,
        {"dependence": "covariance", "dependent": "t1:t2,t2:t3"},
        ACCURATE,
    ),
    "latent-class effect": (
        FOUR,
        {"dependence": "random-effect", "dependent": "t1:t2", "loadings": "common"},
        ACCURATE,
    ),
    "latent-class accuracy": (FOUR | {"age_slope": {"sensitivity[t1]": 0}}, {}, ACCURATE),
    "latent-class accuracy groups": (FOUR, {"accuracy": "sensitivity[t1] ~ farm"}, ACCURATE),
    "latent-class clusters": ({"subjects": 150, "clusters": 10}, {}, ACCURATE),
    "latent-class validation": (
        {"subjects": 100, "validation": 10},
        {},
        {"sensitivity": "beta(9,2) between 0.5 and 1", "specificity": "logit-normal(2,0.5)"},
    ),
    "resolver": ({"specimens": 300, "resolved": 20}, {}, None),
    # With no event in the template, its visits are a whole schedule that onset does not alter.
    "screening": ({"subjects": 100, "scale": 1e9, "at": (2, 10)}, {"sensitivity": 0.7}, None),
    "resolver strata": (
        {"specimens": 300, "share": [(1, 1)] * 2, "p_disease": [(0.5, 0.5)] * 2, "resolved": 20},
        {},
        None,
    ),
    "screening cohort": (
        {"subjects": 100, "scale": 1e9, "at": (2, 10), "hazard_ratio": 1, "prevalence": 0},
        {"sensitivity": 0.7},
        None,
    ),
    "categorical": ({"subjects": 60, "prevalence": (0.5, 0.5)}, {}, None),
    "categorical groups": (
        {"subjects": 60, "prevalence": (0.5, 0.5)},
        {"prevalence": "farm"},
        None,
    ),
    "categorical unnamed": ({"subjects": 80}, {"classes": 2}, None),
    "latent-class groups": ({"subjects": 160, "prevalence": [0.3] * 8}, {}, ACCURATE),
    "latent-class average": (
        {"subjects": 160, "prevalence": [0.3] * 4},
        {},
        ACCURATE | {"prevalence": "uniform(0.1, 0.5)"},
    ),
    "resolver accuracy": ({"specimens": 300, "resolved": 20}, {}, ACCURATE),
    "ordinal-raters": ({"subjects": 40, "raters": 5}, {"classes": 2}, None),
    "expert-panel": ({"subjects": 50, "raters": 5}, {}, ACCURATE),
    "latent-class sites": ({"subjects": 180, "sites": 6, "site_sd": {"t1": (1, 1)}}, {}, ACCURATE),
    "latent-class free herds": (HERDS, {}, ACCURATE),
    "latent-class free beta herds": (HERDS | {"cluster_precision": 5}, {}, ACCURATE),
    "continuous": (VALUE, {}, ACCURATE),
    "continuous censored": (VALUE | {"limits": (-1, 4), "verified": 0.2}, {}, ACCURATE),
    "continuous stepped": (VALUE | {"steps": 0.5}, {"variances": "equal"}, ACCURATE),
    "continuous pair": (VALUE | {"mean": ((0, 0), (3, 2)), "sd": ((1, 1), (1, 1))}, {}, ACCURATE),
}


def by_rule(specification, values):
    """Ranks are uniform only if the truth and every draw are labelled in the same way."""
    labelling = specification.labelling(specification.parameters(values))
    return values if labelling is None else specification.reordered(values, labelling.order)


def acceptance(specification, model, values):
    """The label priors are Potentials, which forward sampling ignores."""
    values = values | specification.parameters(values)
    if "orientation" not in model.named_vars:
        return 1.0
    lead = values["sensitivity"] + values["specificity"] - 1
    if "mean" in values:
        lead = (values["mean"][1] - values["mean"][0]) / np.hypot(*values["sd"])
    return expit(STEEPNESS * lead.mean())


def uniformity(design, replicates):
    """The Kolmogorov-Smirnov p-value of each headline quantity's ranks."""
    truth, options, priors = CASES[design]
    data, keywords = simulated(design.split()[0], **truth)
    data["farm"] = np.resize(list("abc"), len(data))
    template, rng = reader(design.split()[0])(data, **keywords | options), np.random.default_rng(1)
    specification = specify(template, priors)
    density, ranks = Density(specification), []
    model = density.model
    drawn = pm.draw(model.free_RVs, 10 * replicates, random_seed=rng, mode=PLAIN)
    for draw in zip(*drawn, strict=True):
        values = {rv.name: value for rv, value in zip(model.free_RVs, draw, strict=True)}
        values = density.completed(values)
        if len(ranks) == replicates or rng.random() > acceptance(specification, model, values):
            continue
        ordered = by_rule(specification, {name: value[None] for name, value in values.items()})
        parameters = specification.parameters({name: value[0] for name, value in ordered.items()})
        study = simulate_like(template, parameters, rng)
        effort = Effort(500, 400, 2, specification.target_accept)
        found = run(specify(study, priors), effort, len(ranks), 0.95, cores=1)
        headline = [list(study.quantities).index(name) for name in study.headline]
        own = found.specification
        quantities = study.estimands(own.parameters(by_rule(own, found.values)))
        thinned = quantities[:: len(quantities) // RANKS, headline]
        ranks.append((thinned < template.estimands(parameters)[headline]).sum(axis=0))
    assert len(ranks) == replicates
    uniform = (np.array(ranks) + rng.random(np.shape(ranks))) / (RANKS + 1)
    return stats.kstest(uniform, "uniform").pvalue


@pytest.mark.slow
@pytest.mark.parametrize("design", CASES)
def test_ranks_are_uniform(design):
    p_values = uniformity(design, 500 if design in QUICK else 100)
    print(design, p_values.round(3))
    assert p_values.min() > FALSE_ALARM / len(p_values)
