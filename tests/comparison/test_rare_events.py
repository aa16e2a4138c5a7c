"""Rare events keep their digits in both engines, down to one in a billion."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.optimize import brentq

from goldless import mcem, models, studies
from goldless.comparison.verdict import judge
from goldless.models.inference.density import Density
from goldless.models.inference.influence import Revisited, leave_one_out
from goldless.models.inference.specification import specify
from goldless.models.inference.unbounded import Unbounded
from support import cases, codes

PERFECT = "sensitivity[test]=1,specificity[test]=1"
# Positive pools, pools, and individuals in each.
POOLS = [
    (2, 100, 1000),
    (1, 1000, 10_000),
    (0, 1000, 10_000),
    (83, 100, 10_000),
    (1, 100_000, 10_000),
    (10, 10**8, 1),
    (0, 10**9, 1),
]


def pooled(positive, pools, size):
    rows = pd.DataFrame({"positive": [positive], "pools": [pools], "size": [size]})
    sizes = {"pool_size": "size"} if size > 1 else {}
    return studies.latent_class(rows, positives="positive", count="pools", fixed=PERFECT, **sizes)


def closed_form(positive, pools, size):
    """The MLE, and the limits at which the binomial likelihood of the pools has fallen."""
    share = positive / pools
    highest = stats.binom.logpmf(positive, pools, share)

    def excess(log_share):
        fall = highest - stats.binom.logpmf(positive, pools, np.exp(log_share))
        return fall - stats.chi2.ppf(0.95, 1) / 2

    centre = np.log(share) if positive else -40
    lower = np.exp(brentq(excess, -40, centre)) if positive else 0
    upper = np.exp(brentq(excess, centre, -1e-9))
    return -np.expm1(np.log1p(-np.array([share, lower, upper])) / size)


@pytest.mark.parametrize("counts", cases(POOLS, POOLS[2:]), ids=str)
def test_a_prevalence_from_pools_has_its_closed_form(counts):
    study = pooled(*counts)
    fit = mcem.fit(study, seed=1, workers=1)
    found = fit.estimates.loc["prevalence", ["estimate", "lower", "upper"]].to_numpy(float)
    # A limit is found to 0.002 in the root of the likelihood ratio.
    assert found == pytest.approx(closed_form(*counts), rel=5e-3, abs=0)
    assert codes(fit) == ({"boundary"} if counts[0] == 0 else set())
    assert judge(fit, models.mode(study, seed=1)).verdict == "agree"


def test_the_verdict_tells_a_rare_disease_from_none():
    study = pooled(0, 100, 1000)
    fit, mode = mcem.fit(study, seed=1, workers=1), models.mode(study, seed=1)
    mode.estimates.loc["prevalence", "estimate"] = 1e-5
    assert judge(fit, mode).verdict != "agree"


@pytest.mark.thorough
@pytest.mark.parametrize(("default_priors", "healthy_pools"), [("pooled", 1), ("uniform", 1e-4)])
@pytest.mark.parametrize(("positive", "pools"), [(10, 10_000), (1, 5)])
def test_the_posterior_of_a_rare_disease_is_that_of_the_pools(
    positive, pools, default_priors, healthy_pools
):
    size = 10_000
    posterior = models.fit(pooled(positive, pools, size), seed=1, default_priors=default_priors)
    row = posterior.estimates.loc["prevalence"]
    # Beta(1, b) on the prevalence is Beta(1, b / size) on the chance that a pool is diseased.
    of_pools = stats.beta(positive + 1, pools - positive + healthy_pools)
    reached = of_pools.cdf(-np.expm1(size * np.log1p(-row[["lower", "upper"]].to_numpy(float))))
    error = np.sqrt(0.025 * 0.975 / row["ess_tail"])
    assert reached == pytest.approx([0.025, 0.975], abs=4.5 * error)


@pytest.mark.parametrize(
    ("formula", "words", "name"),
    [
        (None, "Beta(1, 20)", "prevalence"),
        ("farm", "Normal(-3, 2.5)", "group_mean"),
        ("age", "mean of -3 for the average logit", "coefficients"),
    ],
)
def test_the_default_prior_allows_for_the_median_pool(formula, words, name):
    rows = pd.DataFrame({"test": [0, 0, 1] * 3, "size": [1, 5, 10, 15, 20, 20, 30, 40, 5000]})
    rows = rows.assign(farm=list("abcbcacab"), age=np.arange(9) % 4 + np.arange(9) / 10)
    keywords = {"prevalence": formula} if formula else {}
    study = studies.latent_class(rows, tests=["test"], pool_size="size", fixed=PERFECT, **keywords)
    model = specify(study, None, "pooled")
    assert words in "".join(model.default_priors().values())
    assert words not in "".join(specify(study, None, "uniform").default_priors().values())
    assert words not in "".join(specify(study, None, "pooled", edition=3).default_priors().values())
    variable = model.build()[name]
    first = np.ravel(pm.draw(variable, 4000, random_seed=1, mode="FAST_COMPILE").T)[:4000]
    expected = -3 if formula else 1 / 21
    assert first.mean() == pytest.approx(expected, abs=4.5 * stats.sem(first))


@pytest.mark.parametrize("size", [10, 10_000])
def test_the_chains_start_where_some_pools_are_healthy(size):
    model = specify(pooled(10, 1000, size))
    target = Unbounded(Density(model))
    centre = target.vector(model.start(0, np.random.default_rng(0)))
    # Each chain starts within 1 of the centre, on the logit scale.
    (prevalence,) = target.values(centre + 1)["prevalence"]
    assert (1 - prevalence) ** size > 0.1


def test_leave_one_out_takes_weights_whose_largest_are_equal():
    values = np.log(np.r_[np.full(500, 0.1), np.linspace(0.2, 0.9, 500)])[:, None]
    revisited = Revisited(*[np.zeros(1)] * 4, np.arange(1), values, np.zeros(1))
    summary, _ = leave_one_out(revisited, np.ones(1))
    assert summary["elpd_loo"] == pytest.approx(-np.log(np.exp(-values).mean()))


def expected_counts(subjects, prevalence, sensitivity, specificity):
    rows = np.array(list(product((0, 1), repeat=3)))
    diseased = np.where(rows, sensitivity, 1 - sensitivity).prod(axis=1)
    healthy = np.where(rows, 1 - specificity, specificity).prod(axis=1)
    counts = subjects * (prevalence * diseased + (1 - prevalence) * healthy)
    return pd.DataFrame(rows, columns=list("abc")).assign(n=counts.round().astype(int))


@pytest.mark.thorough
def test_rare_false_positives_are_not_rounded_to_none():
    rows = expected_counts(10**9 - 10, 3e-7, np.array([0.9, 0.8, 0.85]), 1 - np.r_[1e-7, 1e-6, 0])
    binary = mcem.fit(studies.latent_class(rows, tests=list("abc"), count="n"), seed=1, workers=1)
    graded = mcem.fit(studies.categorical(rows, tests=list("abc"), count="n"), seed=1, workers=1)
    columns = ["estimate", "lower", "upper"]
    false_positives = 1 - binary.estimates.loc["specificity[a]", columns].to_numpy(float)[[0, 2, 1]]
    assert false_positives[0] == pytest.approx(1e-7, rel=0.02)  # The counts were rounded.
    theirs = graded.estimates.loc["p_result[a=1|0]", columns].to_numpy(float)
    assert theirs == pytest.approx(false_positives, rel=5e-3)
    table = binary.estimates
    assert ((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all()


def test_a_resolver_of_every_specimen_counts_a_rare_disease():
    table = np.array([[8, 50], [40, 10**8]])
    study = studies.resolver_tables(table, resolved=table, positive=[[7, 2], [1, 0]])
    row = mcem.fit(study, seed=1, workers=1).estimates.loc["prevalence"]
    found = row[["estimate", "lower", "upper"]].to_numpy(float)
    assert found == pytest.approx(closed_form(10, table.sum(), 1), rel=5e-3)
