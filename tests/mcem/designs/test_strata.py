"""Resolver studies with strata, or with no reference test."""

import numpy as np
import pytest

from goldless import mcem, models, studies
from goldless.studies import InputError
from support import codes, compared

LIMITS = ["estimate", "lower", "upper"]
SITES, BY_SITE, _ = studies.simulate("stratified-resolver", seed=1)


def test_no_reference_equals_latent_class_with_truth():
    data, keywords, _ = studies.simulate("begg-greenes", seed=1)
    fit = mcem.fit(studies.resolver(data, **keywords), seed=1)
    study = studies.latent_class(data, tests="index", truth="resolver", count="count")
    other = mcem.fit(study, seed=1)
    assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-4)
    rows = fit.estimates[LIMITS]
    np.testing.assert_allclose(rows, other.estimates.loc[rows.index, LIMITS], atol=1e-3)
    diseased = data[data["resolver"].fillna(0) == 1]
    naive = diseased["count"] @ diseased["index"] / diseased["count"].sum()
    assert f"sensitivity[index] {naive:.4f}" in str(fit).partition("Naive")[2]
    with pytest.raises(InputError, match="give --no-reference"):
        studies.resolver(data, count="count")


def test_strata_give_the_inverse_probability_weighted_estimate():
    fit = mcem.fit(studies.resolver(SITES, **BY_SITE), seed=1, interval="none")
    cell, done = [SITES[n] for n in ("site", "index", "reference")], SITES["resolver"].notna()
    total, resolved = (
        n.groupby(cell).transform("sum") for n in (SITES["count"], SITES["count"] * done)
    )
    diseased = SITES["count"] * total / resolved * SITES["resolver"].fillna(0)
    for name, rows in (("index", SITES.index), ("index;site=2", SITES.index[SITES["site"] == "2"])):
        expected = diseased[rows] @ SITES["index"][rows] / diseased[rows].sum()
        found = fit.estimates["estimate"][f"sensitivity[{name}]"]
        assert found == pytest.approx(expected, abs=1e-4)


def test_one_stratum_is_the_plain_model_in_both_engines():
    data = SITES[SITES["site"] == "2"]
    for engine in (mcem, models):
        one, plain = (
            engine.fit(studies.resolver(data, count="count", strata=strata), seed=1).estimates
            for strata in ("site", None)
        )
        np.testing.assert_allclose(one.loc[plain.index, LIMITS], plain[LIMITS], atol=1e-3)


def test_an_unresolved_cell_bounds_only_what_it_touches():
    hidden = (SITES["site"] == "3") & (SITES["index"] == 0) & (SITES["reference"] == 0)
    data = SITES.assign(resolver=SITES["resolver"].mask(hidden))
    fit = mcem.fit(studies.resolver(data, **BY_SITE), seed=1)
    assert "unresolved-cell" in codes(fit)
    assert fit.estimates["estimate"][["prevalence", "prevalence[site=3]"]].isna().all()
    assert fit.estimates["estimate"][["prevalence[site=1]", "ppv[index]"]].notna().all()
    lower, upper = fit.tables["bounds"].loc["prevalence"]
    assert upper - lower == pytest.approx(SITES["count"][hidden].sum() / 2000)
    assert (
        fit.estimates["lower"]["prevalence"] < lower < upper < fit.estimates["upper"]["prevalence"]
    )


@pytest.mark.thorough
def test_the_prior_does_not_grow_with_the_strata():
    """A uniform prior in each of these 40 cells would move prevalence by about 0.1."""
    truth = {"share": [(1, 4)] * 20, "p_disease": [(0.6, 0.02)] * 20, "resolved": 8}
    data, keywords, _ = studies.simulate(studies.Scenario("resolver", truth), seed=1)
    check = compared(studies.resolver(data, **keywords))
    assert check.verdict == "agree"
    estimates = check.estimates.loc["prevalence"]
    # The pooled prior is worth less than the data, whose standard error is about 0.013.
    difference = estimates["pymc", "estimate"] - estimates["mcem", "estimate"]
    assert abs(difference) < 2 * check.pymc.estimates["se"]["prevalence"] < 0.05
