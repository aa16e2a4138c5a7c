"""Accuracy that varies by site: against recorded answers, a plain grid, and JAGS."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from chance import after_any_longer_search, errors_allowed
from matplotlib.figure import Figure
from scipy.special import expit, logit, logsumexp

import jags
from goldless import comparison, mcem, models, studies
from goldless.comparison.verdict import judge
from goldless.models.inference import compat
from support import codes, compared, normal_quantiles, shared_file, simulated

CELLS = ["both_positive", "index_only", "reference_only", "both_negative"]
META = {"cells": CELLS, "site": "study", "varying": "index", "prevalence": "study"}
PERFECT = {"sensitivity[reference]": 1, "specificity[reference]": 1}
POOLED = ["sensitivity[index]", "specificity[index]"]
SPREAD = [*(f"site_sd[{name}]" for name in POOLED), "site_correlation[index]"]


def cells_of(share, se, sp, se2, sp2):
    """The chances of the four cells."""
    ill = np.array([se * se2, se * (1 - se2), (1 - se) * se2, (1 - se) * (1 - se2)])
    well = np.array([(1 - sp) * (1 - sp2), (1 - sp) * sp2, sp * (1 - sp2), sp * sp2])
    return share * ill + (1 - share) * well


def printed():
    """The expected counts of eight studies of 150, as a review would tabulate them."""
    effects = normal_quantiles(8)
    se = expit(logit(0.8) + 0.9 * effects[[4, 1, 7, 2, 5, 0, 6, 3]])
    sp = expit(logit(0.85) + 0.8 * effects[[2, 7, 4, 0, 6, 3, 1, 5]])
    running = 150 * cells_of(np.linspace(0.15, 0.6, 8), se, sp, 0.9, 0.95).cumsum(axis=0)
    counts = np.diff(running.round().astype(int), axis=0, prepend=0)
    return pd.DataFrame(counts.T, range(1, 9), CELLS).reset_index(names="study")


@cache
def simulated_comparison():
    return compared(studies.latent_class(printed(), **META), chains=2)


def on_a_grid(table, value):
    """The log-likelihood by the trapezoid rule, straight from the model's statement."""
    z = np.linspace(-6, 6, 121)
    first, second = (axis.ravel() for axis in np.meshgrid(z, z))
    of_sensitivity, of_specificity, rho = value[SPREAD]
    se = expit(logit(value[POOLED[0]]) + of_sensitivity * first)
    sp = expit(
        logit(value[POOLED[1]]) + of_specificity * (rho * first + (1 - rho**2) ** 0.5 * second)
    )
    log_weights = -(first**2 + second**2) / 2 + np.log(0.1**2 / (2 * np.pi))
    total = 0
    for study, counts in zip(table["study"], table[CELLS].to_numpy(), strict=True):
        share = value[f"prevalence[study={study}]"]
        chances = cells_of(share, se, sp, *value[list(PERFECT)])
        total += logsumexp(counts @ np.log(chances) + log_weights)
    return total


@pytest.mark.thorough
def test_both_engines_likelihoods_are_those_of_a_plain_grid():
    result = simulated_comparison()
    assert (result.verdict, result.fit_check.status) == ("agree", "adequate")
    for fit in (result.mcem, result.mode):
        assert on_a_grid(printed(), fit.estimates["estimate"]) == pytest.approx(
            fit.log_likelihood, abs=2e-3
        )


@pytest.mark.thorough
def test_the_site_is_the_unit_of_loo_and_has_its_own_row():
    result = simulated_comparison()
    assert len(result.pymc.tables["loo"]) == 8
    # With its effects integrated out, no site is as likely as it is at the maximum.
    assert result.pymc.criteria["elpd_loo"] < result.mcem.log_likelihood
    ours, theirs = (fit.tables["sites"] for fit in (result.mcem, result.pymc))
    assert ours[["site", "name"]].equals(theirs[["site", "name"]])
    assert (np.abs(ours["estimate"] - theirs["estimate"]) < theirs["se"]).all()
    for fit in (result.mcem, result.pymc):
        new, median = fit.tables["new_site"].set_index("name"), fit.estimates.loc[POOLED]
        assert (new["lower"] < median["lower"]).all()


@pytest.mark.thorough
def test_the_report_has_both_plots_and_is_saved_whole(tmp_path):
    result = simulated_comparison()
    page = comparison.report(result)
    assert all(words in page for words in ("Paired forest", "Summary ROC", "Chu H", "median site"))
    assert "Estimated accuracy, at the median site for index." in page
    result.save(tmp_path / "saved")
    assert str(comparison.load(tmp_path / "saved")) == str(result)


@pytest.mark.thorough
def test_a_prediction_uses_what_is_known_of_the_site():
    fit = simulated_comparison().mcem
    specificity = fit.tables["sites"].query("name == 'specificity[index]'")
    best, worst = specificity.set_index("site")["estimate"].agg(["idxmax", "idxmin"])
    new = pd.DataFrame({"study": [best, "elsewhere", worst], "index": 1})
    with pytest.warns(studies.GoldlessWarning, match="does not include .* elsewhere"):
        found = comparison.predict(fit, new, at_prevalence=0.2)["probability"]
    assert found[0] > found[1] > found[2]


def test_the_bivariate_model_matches_metandi():
    study = studies.latent_class(shared_file("dementia_studies"), fixed=PERFECT, **META)
    fit = mcem.fit(study, seed=1, interval="louis")
    assert fit.log_likelihood == pytest.approx(-788.6201 - 788.7070, abs=1e-3)
    rows = fit.estimates.loc[POOLED + SPREAD]
    expected = [0.79753, 0.65403, 0.35907**0.5, 0.48247**0.5, -0.59876]
    assert rows["estimate"].tolist() == pytest.approx(expected, abs=5e-4)
    of_logits = (rows["se"] / (rows["estimate"] * (1 - rows["estimate"])))[POOLED]
    assert of_logits.tolist() == pytest.approx([0.21282, 0.20750], abs=5e-4)


def test_references_may_differ():
    by_kind = [f"{name} ~ reference" for name in PERFECT]
    study = studies.latent_class(shared_file("pleuritis_studies"), accuracy=by_kind, **META)
    fit = mcem.fit(study, seed=1, interval="none")
    assert fit.log_likelihood == pytest.approx(-615.5403, abs=1e-3)
    expected = [0.8264, 0.9850, 0.9639, 0.9571, 0.0726]
    assert fit.estimates["estimate"][POOLED + SPREAD].tolist() == pytest.approx(expected, abs=2e-3)


def test_a_likelihood_ratio_and_a_region_are_as_uncertain_as_a_sensitivity_from_few_panels():
    healthy = [(f"h{n}", 0, positives, 200) for n, positives in enumerate([1, 4, 9, 2, 6, 12, 3])]
    diseased = [("d0", 1, 70, 80), ("d1", 1, 25, 40), ("d2", 1, 30, 40)]
    data = pd.DataFrame(healthy + diseased, columns=["site", "truth", "positives", "count"])
    columns = {name: name for name in data}
    study = studies.latent_class(data, varying="test", site_correlation=0, **columns)
    fit = mcem.fit(study, seed=1)
    found = fit.estimates
    # The ratio is (1 - sensitivity) / specificity, and specificity is at most 1.
    assert found.loc["lr_negative[test]", "upper"] >= 1 - found.loc["sensitivity[test]", "lower"]
    # A joint region reaches at least as far as the interval of either accuracy.
    drawn = comparison.plots.summary_roc(fit, Figure().add_subplot()).lines
    region = next(line for line in drawn if line.get_linestyle() == ":")
    assert region.get_ydata().min() < fit.tables["new_site"]["lower"].iloc[0]


@pytest.mark.thorough
def test_santa_clara():
    data = pd.read_csv(shared_file("santa_clara_sites"))
    columns = {"positives": "positive", "count": "tested", "truth": "truth", "validation": "panel"}
    data["panel"] = data["truth"].notna()
    study = studies.latent_class(data, site="site", varying="test", site_correlation=0, **columns)
    for fit in (mcem.fit(study, seed=1, interval="none"), models.mode(study, seed=1)):
        assert fit.log_likelihood == pytest.approx(-422.1168, abs=3e-3)
        assert fit.estimates["estimate"]["prevalence"] == pytest.approx(0.0168, abs=1e-4)
    priors = dict.fromkeys(("sensitivity", "specificity"), "logit-normal(4, 2)")
    posterior = models.fit(study, seed=1, priors=priors | {"site_sd": "half-normal(0.3)"})
    row = posterior.estimates.loc["prevalence"]
    assert abs(row["estimate"] - 0.0126) < 4 * row["mc_error"] + 5e-5
    # A tail quantile has about 2.5 times the median's error.
    assert [row["lower"], row["upper"]] == pytest.approx([0.0018, 0.0226], abs=10 * row["mc_error"])


@pytest.mark.thorough
def test_a_perfect_correlation_fits_cleanly():
    # The two accuracies trade off exactly, and the counts are their expectations.
    shift = np.linspace(-1.2, 1.2, 7)
    found, cleared = (np.round(80 * expit(1.3 + side * shift)) for side in (1, -1))
    table = pd.DataFrame(dict(zip(CELLS, (found, 80 - cleared, 80 - found, cleared), strict=True)))
    study = studies.latent_class(table.reset_index(names="study"), fixed=PERFECT, **META)
    fit = mcem.fit(study, seed=1)
    row = fit.estimates.loc["site_correlation[index]"]
    assert (row["estimate"], row["lower"], fit.converged, codes(fit)) == (
        -1,
        -1,
        True,
        {"boundary"},
    )
    assert -1 < row["upper"] < 0
    assert judge(fit, models.mode(study, seed=1)).verdict == "agree"


def test_sites_that_are_alike_give_the_model_with_none():
    table = pd.DataFrame([[30, 6, 8, 56]] * 4, columns=CELLS).reset_index(names="study")
    plain = mcem.fit(
        studies.latent_class(table, cells=CELLS, fixed=PERFECT), seed=1, interval="none"
    )
    study = studies.latent_class(table, cells=CELLS, fixed=PERFECT, site="study", varying="index")
    fit = mcem.fit(study, seed=1, interval="bootstrap-percentile", resamples=10, workers=1)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-3)
    assert np.isnan(fit.estimates["estimate"]["site_correlation[index]"])
    assert "unidentified" not in codes(fit)


MODEL = """model {
  for (j in 1:8) {
    prev[j] ~ dunif(0, 1)
    a[j] ~ dnorm(logit(se), pow(sd_se, -2))
    b[j] ~ dnorm(logit(sp) + rho * sd_sp / sd_se * (a[j] - logit(se)),
                 pow(sd_sp, -2) / (1 - rho * rho))
    s[j] <- ilogit(a[j])
    f[j] <- 1 - ilogit(b[j])
    p[j, 1] <- prev[j] * s[j] * se2 + (1 - prev[j]) * f[j] * (1 - sp2)
    p[j, 2] <- prev[j] * s[j] * (1 - se2) + (1 - prev[j]) * f[j] * sp2
    p[j, 3] <- prev[j] * (1 - s[j]) * se2 + (1 - prev[j]) * (1 - f[j]) * (1 - sp2)
    p[j, 4] <- prev[j] * (1 - s[j]) * (1 - se2) + (1 - prev[j]) * (1 - f[j]) * sp2
    y[j, 1:4] ~ dmulti(p[j, 1:4], 150)
  }
  se ~ dunif(0, 1)
  sp ~ dunif(0, 1)
  se2 ~ dbeta(45, 5)
  sp2 ~ dbeta(95, 5)
  sd_se ~ dnorm(0, 1) T(0, )
  sd_sp ~ dnorm(0, 1) T(0, )
  rho ~ dunif(-1, 1)
}"""


@pytest.mark.thorough
def test_the_posterior_is_that_of_jags(tmp_path):
    names = dict(zip(("se", "sp", "sd_se", "sd_sp", "rho"), POOLED + SPREAD, strict=True))
    starts = [{"se": 0.8, "sp": 0.8}] * 2
    index = jags.run_jags(tmp_path, MODEL, {"y": printed()[CELLS]}, starts, names, 15_000)
    priors = dict(zip(PERFECT, [(45, 5), (95, 5)], strict=True))
    study = studies.latent_class(printed(), **META)
    ours = models.fit(study, seed=1, priors=priors, default_priors="uniform").estimates
    for name, draws in jags.read_chains(index).items():
        error = draws.std() * np.sqrt(
            np.pi / 2 / compat.diagnostics(draws[..., None])["ess_bulk"][0]
        )
        row = ours.loc[names[name]]
        allowed = errors_allowed(len(names)) * np.hypot(error, row["mc_error"])
        assert abs(np.median(draws) - row["estimate"]) < allowed


@pytest.mark.thorough
@pytest.mark.parametrize(
    "truth",
    [
        {"clusters": 12, "infected_clusters": 0.7, "cluster_sd": 0.5},
        {"site_sd": {"t1": (0.6, 0.6), "t2": (0.6, 0.6)}},
        {"age_slope": {"sensitivity[t1]": 0.4}, "pool_size": (1, 2), "subjects": 240},
    ],
)
def test_the_engines_agree_on_sites_with_other_options(truth):
    settings = {"subjects": 720, "sites": 4, "site_sd": {"t1": (0.8, 0.8)}} | truth
    data, keywords = simulated("latent-class", **settings)
    study = studies.latent_class(data, **keywords)
    fit = mcem.fit(study, seed=1, interval="none", starts=2)
    mode = models.mode(study, seed=1, starts=2, backend="tape")
    fit, mode = after_any_longer_search(fit, mode)
    assert mode.log_likelihood == pytest.approx(
        fit.log_likelihood, abs=0.005 + 3 * fit.log_likelihood_error
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"varying": None}, "--site needs --varying"),
        ({"site": None}, "--varying needs --site"),
        ({"site_correlation": 1.5}, "from -1 to 1"),
        ({"dependence": "covariance"}, "cannot be combined with a covariance"),
        ({"dependence": "random-effect"}, "cannot be combined with --dependence random-effect"),
        ({"fixed": {"specificity[index]": 1}}, "leaves nothing to vary"),
        ({"cluster": "region"}, "must lie within --site"),
        ({"cells": CELLS[:3]}, "takes four columns"),
        ({"count": "region"}, "--count cannot be combined with --cells"),
        ({"tests": "only"}, "only gives names"),
    ],
)
def test_a_senseless_mix_is_refused_by_name(options, cause):
    table = printed().assign(region=[1, 1, 2, 2, 3, 3, 4, 4])
    with pytest.raises(studies.InputError, match=cause):
        studies.latent_class(table, **META | options)


def test_the_spread_of_sites_does_not_stand_in_for_a_test():
    assert (
        "Not identified" in studies.latent_class(printed(), **META | {"prevalence": None}).refusal()
    )
