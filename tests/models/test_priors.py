"""Priors as people state them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logit

from goldless import models, studies
from goldless.models.priors import read_priors

NAMES = ["prevalence", "sensitivity[a]", "sensitivity[b]"]


def test_belief_has_the_stated_mode_and_tail():
    text = "most likely 0.90, 95% sure it is above 0.80"
    prior = read_priors({"sensitivity[a]": text}, NAMES)["sensitivity[a]"]
    assert (prior.alpha - 1) / (prior.alpha + prior.beta - 2) == pytest.approx(0.9)
    assert stats.beta.sf(0.8, prior.alpha, prior.beta) == pytest.approx(0.95)


def test_belief_below_mirrors_belief_above():
    low, high = models.Beta.from_belief(0.1, below=0.3), models.Beta.from_belief(0.9, above=0.7)
    assert (low.alpha, low.beta) == pytest.approx((high.beta, high.alpha))


def test_a_named_test_overrides_the_prior_for_all():
    chosen = read_priors({"sensitivity[b]": "beta(2, 3)", "sensitivity": (9, 1)}, NAMES)
    assert chosen == {"sensitivity[a]": models.Beta(9, 1), "sensitivity[b]": models.Beta(2, 3)}


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({"sensitivty[a]": (9, 1)}, "Did you mean"),
        ({"prevalence": (0, 1)}, "above 0"),
        ({"prevalence": "fairly high"}, "Cannot read"),
        ({"prevalence": "most likely 0.7, 95% sure it is above 0.8"}, "sure side"),
    ],
)
def test_faulty_prior_is_refused(priors, cause):
    with pytest.raises(studies.InputError, match=cause):
        read_priors(priors, NAMES)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (
            "beta(9,2) between 0.5 and 0.8",
            lambda x: stats.beta.pdf(x, 9, 2) * (abs(x - 0.65) < 0.15),
        ),
        ("uniform(0.8, 1)", lambda x: x > 0.8),
        ("logit-normal(2,0.5)", lambda x: stats.norm.pdf(logit(x), 2, 0.5) / (x * (1 - x))),
        (pm.Kumaraswamy.dist(9, 2), lambda x: x**8 * (1 - x**9)),
        (
            pm.Truncated.dist(pm.Normal.dist(0.9, 0.1), 0.75, 1),
            lambda x: stats.norm.pdf(x, 0.9, 0.1) * (x > 0.75),
        ),
    ],
)
def test_each_kind_of_prior_gives_the_posterior_found_on_a_grid(prior, density):
    data = pd.DataFrame({"t": [1, 0, 1, 0], "state": [1, 1, 0, 0], "n": [14, 6, 2, 18]})
    study = studies.latent_class(data, tests="t", truth="state", count="n")
    fit = models.fit(study, seed=1, priors={"sensitivity[t]": prior})
    grid = (np.arange(20_000) + 0.5) / 20_000

    def median(weights):
        return grid[np.searchsorted(weights.cumsum(), weights.sum() / 2)]

    row = fit.estimates.loc["sensitivity[t]"]
    assert row["estimate"] == pytest.approx(
        median(density(grid) * grid**14 * (1 - grid) ** 6), abs=4 * row["mc_error"]
    )
    assert fit.tables["prior_update"]["prior_median"]["sensitivity[t]"] == pytest.approx(
        median(density(grid)), abs=1e-3
    )


def test_a_distribution_off_the_unit_interval_is_refused():
    with pytest.raises(studies.InputError, match="between 0 and 1"):
        read_priors({"prevalence": pm.Normal.dist(0.5, 0.1)}, NAMES)
