"""Default priors that learn across groups and raters."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from chance import FALSE_ALARM, assert_chains_mixed, errors_allowed
from scipy import stats
from trials import SENSITIVITY, SPECIFICITY

from goldless import comparison, mcem, models, studies
from goldless.comparison.reporting.publication import reproduction
from goldless.models.inference.influence import PRIOR_DRAWS, implied_variances
from goldless.models.inference.specification import specify
from goldless.models.priors.from_pymc import PLAIN
from goldless.models.priors.pooling import members
from support import ROOT, cases, codes, expected_rows, named_study


@pytest.mark.parametrize("information", [0.0, 1.0, 1e9])
def test_the_samplers_coordinates_do_not_change_the_prior(information):
    with pm.Model(coords={"group": range(2000)}):
        values = members("raw", 1.5, 0.4, information, ("group",))
    drawn = pm.draw(values, random_seed=np.random.default_rng(1), mode=PLAIN)
    assert stats.kstest(drawn, stats.norm(1.5, 0.4).cdf).pvalue > FALSE_ALARM


def test_one_population_is_the_same_under_either_default():
    study = named_study("kang-1-n122")
    pooled, uniform = (
        models.fit(study, seed=1, draws=50, tune=100, chains=2, default_priors=name)
        for name in ("pooled", "uniform")
    )
    assert pooled.estimates.equals(uniform.estimates)
    assert [own.settings["default_priors"] for own in (pooled, uniform)] == ["pooled", "uniform"]


def rare_on_twelve_farms():
    data = expected_rows(600, [0.02] * 12, SENSITIVITY, SPECIFICITY)
    study = studies.latent_class(data, tests="t1,t2,t3", prevalence="C(group)")
    return study, {"prevalence": 0.02}


def five_raters_alike():
    """Each is wrong on exactly three of the twenty subjects in each of five classes."""
    rng, state = np.random.default_rng(1), np.arange(5).repeat(20)
    wrong = rng.random((5, 20, 5)).argsort(axis=1).reshape(100, 5) < 3
    ratings = (state[:, None] + wrong * rng.integers(1, 5, wrong.shape)) % 5
    data = pd.DataFrame(ratings, columns=list("abcde"))
    return studies.categorical(data, tests=list(data)), {f"accuracy[{r}]": 0.85 for r in data}


@pytest.mark.parametrize(
    "case", cases([rare_on_twelve_farms, five_raters_alike], [five_raters_alike])
)
def test_uniform_priors_mislead_and_say_so_where_pooled_ones_do_not(case):
    study, truth = case()
    covered = {}
    for defaults in ("pooled", "uniform"):
        posterior = models.fit(study, seed=1, default_priors=defaults)
        rows = posterior.estimates.loc[list(truth)]
        covered[defaults] = pd.Series(truth).between(rows["lower"], rows["upper"]).mean()
        assert ("prior-driven" in codes(posterior)) == (defaults == "uniform")
        assert_chains_mixed(posterior)
    assert covered["uniform"] < 0.5 < covered["pooled"]


def test_many_uniform_priors_that_swamp_small_farms_say_so():
    """The posterior is then the prior of a mean of 20 uniform variables, whose SD is 0.065."""
    data = expected_rows(200, [0.02] * 20, [0.85] * 3, [0.97] * 3)
    study = studies.latent_class(data, tests="t1,t2,t3", prevalence="C(group)")
    implied = implied_variances(specify(study, None, "uniform"), 1)["prevalence"]
    shares = data["group"].value_counts(normalize=True)
    allowed = errors_allowed() * np.sqrt(2 / PRIOR_DRAWS)
    assert implied == pytest.approx((shares**2).sum() / 12, rel=allowed)
    assert implied_variances(specify(study), 1).empty

    fit = models.fit(study, seed=1, default_priors="uniform", draws=300, tune=300, chains=2)
    (warning,) = (notice for notice in fit.warnings if notice.code == "prior-driven")
    assert "narrow prior on their average" in warning.message
    assert fit.tables["prior_sensitivity"]["prior_driven"]["prevalence"]


@pytest.mark.thorough
def test_agreement_never_stands_alone_above_a_posterior_that_excludes_the_mle():
    study = rare_on_twelve_farms()[0]
    posterior = models.fit(study, seed=1, default_priors="uniform", draws=300, chains=2)
    result = comparison.compare(mcem.fit(study, seed=1), posterior)
    opening = str(result).partition("estimate  ")[0]
    assert (result.verdict, result.to_dict()["schools"]["status"]) == ("agree", "different")
    assert "excludes its maximum likelihood estimate" in opening
    assert "Report the confidence intervals" in opening
    assert "--default-priors=uniform" in reproduction(result, {})[0].text


def test_a_prior_on_every_group_leaves_nothing_to_pool():
    study = named_study("hui-walter")
    names = {rv.name for rv in models.build(study, priors={"prevalence[*]": (1, 1)}).free_RVs}
    assert names == {rv.name for rv in models.build(study, default_priors="uniform").free_RVs}
    assert names != {rv.name for rv in models.build(study).free_RVs}


@pytest.mark.parametrize(
    "priors",
    [
        {"prevalence": (2, 2), "coefficient[Intercept]": "normal(0,1)"},
        {"prevalence[*]": (2, 2), "coefficient": "normal(0,1)"},
    ],
)
def test_priors_that_decide_each_other_are_refused(priors):
    with pytest.raises(studies.InputError, match="cannot hold together"):
        models.build(named_study("hui-walter"), priors=priors)


def test_a_posterior_saved_with_central_priors_keeps_its_model():
    """Written by release f8657cb, with groups, clusters and accuracy by age. Never rewrite it."""
    fit = comparison.load(ROOT / "tests" / "fixtures" / "format-1-central-priors.goldless")
    pointwise = next(iter(fit.draws["log_likelihood"].data_vars.values()))
    assert float(pointwise.sum(pointwise.dims[-1]).mean()) == pytest.approx(
        fit.log_likelihood, abs=len(fit.study.quantities) / 2
    )
    assert "--default-priors=uniform" in comparison.report(fit)


def test_the_flat_prior_mode_of_pooled_strata_is_the_observed_table():
    study = named_study("stratified-resolver")
    expected = study.estimands(study.observed_rates())
    assert models.mode(study, seed=1).estimates["estimate"].to_numpy() == pytest.approx(
        expected, abs=1e-4
    )
