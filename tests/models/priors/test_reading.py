"""Priors as people state them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logit

from goldless import models, studies
from goldless.models.priors import Target
from goldless.models.priors.reading import read_priors, targets, with_entries

NAMES = [
    Target("prevalence", "prevalence"),
    *targets(["sensitivity[a]", "sensitivity[b]"], "sensitivity"),
    Target("tau", "tau", "scale"),
    Target("slope", "slope", "real"),
    *with_entries([Target("row[*]", "row", "shares", ("row[x]", "row[y]", "row[z]"))]),
]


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
        ({"prevalence": "normal(2, 0.5)"}, "logit-normal"),
        ({"prevalence": "uniform(0.5, 1.2)"}, "within 0 to 1"),
        ({"prevalence": "dirichlet(1, 2)"}, "one number"),
        ({"slope": "dnorm(0, 0)"}, "precision above 0"),
        ({"slope": "normal(1)"}, "mean, SD"),
        ({"tau": "uniform(7, 9)"}, "no weight between 0 and 6"),
        ({"row": "dirichlet(1, 2)"}, "a number for each"),
        ({"row[x]": (2, 2), "row[y]": (2, 2)}, "sum to 1"),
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


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("prevalence", "dbeta(9,1)", stats.beta(9, 1)),
        ("prevalence", "dunif(0.2, 0.6)", stats.uniform(0.2, 0.4)),
        ("prevalence", "dbeta(1,1) T(0.5,)", stats.uniform(0.5, 0.5)),
        ("prevalence", "normal(0.9, 0.1)", stats.truncnorm(-9, 1, 0.9, 0.1)),
        ("slope", "dnorm(1, 0.25)", stats.norm(1, 2)),
        ("slope", "Normal(−1, 4)", stats.norm(-1, 4)),
        ("slope", "dnorm(0, 4) I(0, )", stats.halfnorm(0, 0.5)),
        ("slope", "dlnorm(0, 4)", stats.lognorm(0.5)),
        ("slope", pm.StudentT.dist(3, mu=1, sigma=2), stats.t(3, 1, 2)),
        ("tau", "half-normal(0.5)", stats.halfnorm(0, 0.5)),
        ("tau", "dgamma(2, 8)", stats.gamma(2, 0, 1 / 8)),
        ("tau", "dunif(0, 100)", stats.uniform(0, 6)),
    ],
)
def test_each_spelling_gives_its_distribution_and_reads_back(name, text, expected):
    prior, shares = read_priors({name: text}, NAMES)[name], np.array([0.1, 0.5, 0.9])
    assert prior.quantiles(shares) == pytest.approx(expected.ppf(shares), abs=2e-3)
    if isinstance(text, str):
        assert read_priors({name: prior._spelt}, NAMES)[name] == prior


def test_a_dirichlet_goes_to_the_row_however_it_is_spelt():
    spellings = ("dirichlet(8,1,1)", "ddirch(c(8, 1, 1))", (8, 1, 1))
    chosen = [read_priors({name: own}, NAMES) for own in spellings for name in ("row", "row[*]")]
    assert {str(own["row[*]"]) for own in chosen} == {"dirichlet(8.0, 1.0, 1.0)"}


@pytest.mark.parametrize(
    "text", ["beta(81, 21)", "normal(3, 1)", "gamma(101, 50)", "uniform(0.8, 1)", "half-normal(1)"]
)
def test_a_widened_prior_has_about_twice_the_sd(text):
    target = NAMES[0] if text.startswith(("beta", "uniform")) else NAMES[4]
    prior, shares = read_priors({target.name: text}, NAMES)[target.name], np.linspace(0.01, 0.99)
    ratio = prior._widened(target.limits).quantiles(shares).std() / prior.quantiles(shares).std()
    assert ratio == pytest.approx(2, abs=0.05)
