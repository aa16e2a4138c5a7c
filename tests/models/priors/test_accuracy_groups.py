"""The priors of an accuracy that differs between groups."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from chance import FALSE_ALARM, assert_chains_mixed, errors_allowed
from scipy import stats
from scipy.special import expit

from goldless import models, studies
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specification_of, specify
from goldless.models.priors.from_pymc import PLAIN

DISEASED = np.array([9, 30, 40, 25])
DETECTED = np.array([9, 24, 30, 21])
GROUPS = [f"sensitivity[t1;farm={farm}]" for farm in "ABCD"]
SLOPE = "coefficient[farm[T.B]|sensitivity[t1]]"


def four_farms():
    """Every state is known, so each farm's sensitivity has a binomial likelihood."""
    rows = []
    for farm, diseased, detected in zip("ABCD", DISEASED, DETECTED, strict=True):
        rows += [(farm, 1, 1, detected), (farm, 1, 0, diseased - detected)]
        rows += [(farm, 0, 1, 2), (farm, 0, 0, 48)]
    data = pd.DataFrame(rows, columns=["farm", "state", "t1", "n"])
    model = {"truth": "state", "accuracy": "sensitivity[t1] ~ farm"}
    return studies.latent_class(data, tests="t1", count="n", **model)


def prior_draws(priors, defaults="pooled"):
    study = four_farms()
    specification = specify(study, priors, defaults)
    density = Density(specification)
    free = density.model.free_RVs
    drawn = pm.draw(free, 500, random_seed=np.random.default_rng(1), mode=PLAIN)
    values = density.completed({rv.name: own for rv, own in zip(free, drawn, strict=True)})
    return pd.DataFrame(study.estimands(specification.parameters(values)), columns=study.quantities)


def pooled_logits(count):
    """The default prior, as the manual states it."""
    rng = np.random.default_rng(2)
    mean, sd = rng.logistic(size=(count, 1)), rng.lognormal(0, 0.5, (count, 1))
    return rng.normal(mean, sd, (count, 4))


def test_a_small_farm_borrows_from_the_others():
    fit = models.fit(four_farms(), seed=1)
    assert_chains_mixed(fit)
    rates = expit(pooled_logits(400_000))
    weights = stats.binom.pmf(DETECTED, DISEASED, rates).prod(axis=1)
    effective = weights.sum() ** 2 / (weights**2).sum()
    for name, rate in zip(GROUPS, rates.T, strict=True):
        row = fit.estimates.loc[name]
        share_below = weights @ (rate < row["estimate"]) / weights.sum()
        error = 0.5 * np.sqrt(1 / effective + 1 / min(row["ess_bulk"], 4000))
        assert share_below == pytest.approx(0.5, abs=errors_allowed(4) * error)
    assert "pooled, with" in fit.settings["other_priors"]["the sensitivity[t1] in each group"]

    # A result from before these priors has no edition among its settings, and keeps its slopes.
    earlier = replace(fit, settings={n: v for n, v in fit.settings.items() if n != "prior_edition"})
    assert "slopes of the sensitivity[t1]" in specification_of(earlier).default_priors()
    assert "se_t1_farm_sd" in models.code(fit)["model.py"]
    assert "se_t1_farm_sd" not in models.code(earlier)["model.py"]


@pytest.mark.parametrize(
    ("priors", "defaults", "shapes"),
    [
        ({GROUPS[0]: (8, 4)}, "pooled", [(8, 4), None, None, None]),
        ({GROUPS[0]: (8, 4)}, "uniform", [(8, 4), (1, 1), (1, 1), (1, 1)]),
        ({"sensitivity[t1;farm=*]": (8, 4), GROUPS[3]: (2, 5)}, "pooled", [(8, 4)] * 3 + [(2, 5)]),
        ({"sensitivity[t1]": (8, 4), GROUPS[3]: (2, 5)}, "pooled", [(8, 4)] * 3 + [(2, 5)]),
    ],
)
def test_each_group_follows_the_prior_that_names_it(priors, defaults, shapes):
    draws = prior_draws(priors, defaults)
    for name, shape in zip(GROUPS, shapes, strict=True):
        law = expit(pooled_logits(20_000)[:, 0]) if shape is None else stats.beta(*shape).cdf
        assert stats.kstest(draws[name], law).pvalue > FALSE_ALARM / 4, name


@pytest.mark.parametrize("name", ["sensitivity", "sensitivity[*]", "sensitivity[t1]"])
def test_a_name_that_matches_the_average_leaves_the_groups_pooled(name):
    priors = specify(four_farms(), {name: (8, 4)}).priors
    assert (list(priors), priors.pooled) == (["sensitivity[t1]"], True)


def test_a_prior_on_the_average_leaves_the_differences_their_pooled_prior():
    draws = prior_draws({"sensitivity[t1]": (8, 4)})
    assert stats.kstest(draws["sensitivity[t1]"], stats.beta(8, 4).cdf).pvalue > FALSE_ALARM
    assert stats.kstest(draws[SLOPE], pooled_logits(20_000) @ [-1, 1, 0, 0]).pvalue > FALSE_ALARM


def test_a_group_and_a_coefficient_cannot_both_have_a_prior():
    with pytest.raises(studies.InputError, match="cannot hold together"):
        specify(four_farms(), {GROUPS[0]: (8, 4), SLOPE: "normal(0, 1)"})
