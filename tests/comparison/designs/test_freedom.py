"""Free clusters and populations, pools, and printed tables."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from chance import errors_allowed
from scipy import stats
from scipy.special import betaln, comb, logsumexp

import jags
from goldless import comparison, mcem, models, studies
from goldless.comparison.fit_checks import check_fit
from goldless.comparison.verdict import judge
from goldless.models.inference import compat
from support import codes, compared, expected_herds, expected_rows, shared_file

X_OF_N = {"positives": "positive", "count": "tested"}
FREE = X_OF_N | {"cluster": "herd", "free_clusters": True, "cluster_distribution": "beta"}
KNOWN = {"sensitivity[test]": 0.9, "specificity[test]": 0.98}
SHAPE = ["infected_clusters", "prevalence_in_infected", "cluster_precision"]


@cache
def herds():
    """Forty herds of 30 at the quantiles of their distribution, in which half are free."""
    within = stats.beta(1.8, 4.2).ppf((np.arange(200) + 0.5) / 200)
    rates = 0.02 + 0.88 * np.r_[np.zeros(200), within]
    cumulative = stats.binom.cdf(np.arange(31)[:, None], 30, rates).mean(axis=1)
    positive = cumulative.searchsorted((7 * np.arange(40) % 40 + 0.5) / 40)
    return pd.DataFrame({"herd": range(1, 41), "positive": positive, "tested": 30})


@cache
def compared_herds():
    return compared(studies.latent_class(herds(), fixed=KNOWN, **FREE), chains=2)


def by_enumeration(share, mean, precision):
    """log P(herd's results, free) and log P(results, infected), summed over its cases."""
    ill, well = mean * precision, (1 - mean) * precision
    rows = []
    for x, n in herds()[["positive", "tested"]].to_numpy():
        a, b = np.meshgrid(np.arange(x + 1), np.arange(n - x + 1))  # Cases among each result.
        ways = comb(x, a) * comb(n - x, b) * 0.9**a * 0.02 ** (x - a) * 0.1**b * 0.98 ** (n - x - b)
        infected = logsumexp(betaln(ill + a + b, well + n - a - b), b=ways) - betaln(ill, well)
        rows.append([np.log((1 - share) * ways[0, 0]), np.log(share) + infected])
    return np.array(rows)


def test_both_engines_likelihoods_are_those_of_enumeration():
    result = compared_herds()
    assert (result.verdict, result.fit_check.status) == ("agree", "adequate")
    for fit in (result.mcem, result.mode):
        exact = logsumexp(by_enumeration(*fit.estimates["estimate"][SHAPE]), axis=1).sum()
        assert fit.log_likelihood == pytest.approx(exact, abs=1e-3)


def test_the_chance_of_freedom_is_bayess_theorem_averaged_over_the_parameters():
    result = compared_herds()
    draws = np.column_stack([result.pymc.draws["posterior"][name].values.ravel() for name in SHAPE])
    joint = np.array([by_enumeration(*draw) for draw in draws[::20]])
    chances = np.exp(joint[..., 0] - logsumexp(joint, axis=-1))
    error = errors_allowed(40, len(chances) - 1) * stats.sem(chances) + 1e-3
    assert (np.abs(result.pymc.tables["clusters"]["p_free"] - chances.mean(axis=0)) < error).all()
    # MCEM weights the parameters in another way, which moves it by less than their own spread.
    ours = result.mcem.tables["clusters"]["p_free"]
    assert (np.abs(ours - chances.mean(axis=0)) < chances.std(axis=0) + 1e-3).all()
    assert "Chance of freedom" in comparison.report(result)


def test_a_design_prevalence_counts_lightly_infected_herds_as_free():
    study = studies.latent_class(herds(), fixed=KNOWN, design_prevalence=0.2, **FREE)
    table = mcem.fit(study, seed=1, interval="none").tables["clusters"]
    assert (table["p_free"] > compared_herds().mcem.tables["clusters"]["p_free"]).all()
    assert (table["p_free"][table["upper"] < 0.2] > 0.975).all()
    assert (table["p_free"][table["lower"] > 0.2] < 0.025).all()


def test_a_herd_with_no_positives_makes_a_new_one_there_doubtful():
    order = herds().sort_values("positive")["herd"]
    new = pd.DataFrame({"herd": [order.iloc[0], "new", order.iloc[-1]], "test": 1})
    found = comparison.predict(compared_herds(), new)["probability"]
    assert found[0] < 0.2 < found[1] < found[2]


@pytest.mark.thorough
def test_the_fit_check_sees_free_herds_that_the_model_lacks():
    table = pd.DataFrame({"positive": [0] * 30 + [14, 15, 16] * 6, "tested": 40})
    study = studies.latent_class(
        table.reset_index(names="herd"), fixed=KNOWN, cluster="herd", **X_OF_N
    )
    check = check_fit(mcem.fit(study, seed=1, interval="none"), None, 1)
    assert check.status == "poor"
    assert "--free-clusters" in check.to_dict()["remedy"]
    assert "pair" not in check.explanation


def test_with_every_herd_infected_it_is_the_model_with_no_free_ones():
    data, keywords = expected_herds(600, 10, sd=0.7), {"tests": "t1,t2,t3", "cluster": "herd"}
    plain, free = (
        mcem.fit(
            studies.latent_class(data, free_clusters=flag, **keywords), seed=1, interval="louis"
        )
        for flag in (False, True)
    )
    assert free.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
    row = free.estimates.loc["infected_clusters"]
    # Ten herds that are surely infected have a likelihood of tau^10.
    limit = np.exp(-(stats.t.ppf(0.975, 9) ** 2) / 20)
    assert [row["estimate"], row["lower"]] == pytest.approx([1, limit], abs=0.01)


@pytest.mark.parametrize(
    ("sensitivity", "expected"),
    [(1, (-3082.3753, 0.3207, 0.1868, 17.69)), (0.7, (-3082.3675, 0.3217, 0.2677, 10.80))],
)
def test_harmony_by_maximum_likelihood(sensitivity, expected):
    fixed = {"sensitivity[test]": sensitivity}
    fit = mcem.fit(
        studies.latent_class(shared_file("harmony_herds"), fixed=fixed, **FREE),
        seed=1,
        interval="none",
    )
    assert fit.log_likelihood == pytest.approx(expected[0], abs=1e-3)
    assert fit.estimates["estimate"][SHAPE].tolist() == pytest.approx(expected[1:], rel=1e-3)


@pytest.mark.thorough
def test_harmony_under_the_courses_priors():
    study = studies.latent_class(shared_file("harmony_herds"), **FREE)
    assert "Not identified" in study.refusal()
    priors = {
        "prevalence_in_infected": (20.27, 81.07),
        "cluster_precision": "dgamma(8.97, 2.79)",
        "sensitivity": (63.2, 3.33),
        "specificity": (101.43, 11.27),
    }
    rows = models.fit(study, seed=1, priors=priors).estimates.loc[SHAPE]
    # The recorded medians rest on 10,000 draws, and are rounded.
    error = np.hypot(rows["mc_error"], 1.25 * rows["se"] / 100)
    assert (np.abs(rows["estimate"] - [0.353, 0.198, 5.85]) < 4 * error + [5e-4, 5e-4, 5e-3]).all()


MODEL = """model {
  for (h in 1:40) {
    infected[h] ~ dbern(tau)
    p[h] ~ dbeta(mu * psi, (1 - mu) * psi) T(1e-12, 0.999999)
    x[h] ~ dbin(0.02 + (0.9 - 0.02) * infected[h] * p[h], 30)
  }
  tau ~ dunif(0, 1)
  mu ~ dunif(0, 1)
  psi ~ dlnorm(2, pow(1.5, -2)) T(0.1, 10000)
}"""


@pytest.mark.thorough
def test_the_posterior_is_that_of_jags(tmp_path):
    names = dict(zip(("tau", "mu", "psi"), SHAPE, strict=True))
    starts = [{"mu": 0.3, "psi": 6}] * 2
    index = jags.run_jags(tmp_path, MODEL, {"x": herds()["positive"]}, starts, names, 10_000)
    for name, draws in jags.read_chains(index).items():
        error = draws.std() * np.sqrt(
            np.pi / 2 / compat.diagnostics(draws[..., None])["ess_bulk"][0]
        )
        row = compared_herds().pymc.estimates.loc[names[name]]
        allowed = errors_allowed(len(names)) * np.hypot(error, row["mc_error"])
        assert abs(np.median(draws) - row["estimate"]) < allowed


def test_a_free_population_is_a_panel_of_the_healthy_that_counts_towards_prevalence():
    data = expected_rows(1000, (0, 0.4), sensitivity=(0.9, 0.8), specificity=(0.95, 0.9))
    data["population"] = np.where(data["group"], "p2", "p1")
    keywords = {"tests": "t1,t2", "prevalence": "population"}
    study = studies.latent_class(data, fixed="prevalence[population=p1]=0", **keywords)
    fit = mcem.fit(study, seed=1, interval="louis")
    free = data["population"] == "p1"
    as_panel = data.assign(panel=free, state=np.where(free, 0, np.nan))
    panel = studies.latent_class(as_panel, tests="t1,t2", truth="state", validation="panel")
    theirs = mcem.fit(panel, seed=1, interval="none").estimates["estimate"]["prevalence"]
    ours = fit.estimates["estimate"].filter(like="prevalence").to_dict()
    expected = {"prevalence[population=p2]": theirs, "prevalence[population=p1]": 0}
    assert ours == pytest.approx(expected | {"prevalence": theirs * (~free).mean()}, abs=1e-4)
    assert judge(fit, models.mode(study, seed=1)).verdict == "agree"
    assert "validation" not in comparison.report(fit)
    new = pd.DataFrame({"population": ["p1", "p2"], "t1": 1, "t2": 1})
    assert comparison.predict(fit, new)["probability"].tolist() == pytest.approx([0, 1], abs=0.03)


def test_a_population_estimated_at_0_is_only_on_a_boundary():
    table = pd.DataFrame(
        {"farm": ["a", "b"], "both": [0, 40], "one": [3, 12], "other": [5, 9], "none": [92, 39]}
    )
    study = studies.latent_class(table, cells="both,one,other,none", prevalence="farm")
    fit = mcem.fit(study, seed=1)
    assert (fit.estimates["estimate"]["prevalence[farm=a]"], codes(fit)) == (0, {"boundary"})
    assert judge(fit, models.mode(study, seed=1)).verdict == "agree"


def test_pools_of_one_size_have_a_closed_form():
    table = pd.DataFrame({"positive": [37], "tested": [120], "size": [10]})
    study = studies.latent_class(table, pool_size="size", fixed=KNOWN, **X_OF_N)
    of_pools = mcem.fit(studies.latent_class(table, fixed=KNOWN, **X_OF_N), seed=1)
    expected = 1 - (1 - of_pools.estimates.loc["prevalence", ["estimate", "lower", "upper"]]) ** 0.1
    fit = mcem.fit(study, seed=1)
    assert expected["estimate"] == pytest.approx(
        1 - (1 - (37 / 120 - 0.02) / 0.88) ** 0.1, abs=1e-5
    )
    assert fit.estimates.loc["prevalence", expected.index].tolist() == pytest.approx(
        expected.tolist(), rel=3e-3
    )
    assert judge(fit, models.mode(study, seed=1)).verdict == "agree"
    assert "dilut" in str(fit)


def test_a_row_of_totals_is_never_counted_in_silence():
    def read(last, positives=10):
        rows = {"herd": ["a", "b", last], "x": [3, 7, positives], "n": [40, 30, 70]}
        return studies.latent_class(pd.DataFrame(rows), positives="x", count="n")

    with pytest.raises(studies.InputError, match="Row 2 is marked 'Grand Total'"):
        read("Grand Total")
    assert "total-row" in codes(read("Gesamt"))
    assert "total-row" not in codes(read("c", positives=11))


def test_a_printed_table_is_its_rows():
    table = pd.DataFrame(
        {
            "farm": ["a", "b", None],
            "a": [9, 40, 1],
            "b": [3, 12, 1],
            "c": [5, 9, 1],
            "d": [92, 39, 1],
        }
    )
    study = studies.latent_class(table, cells="a,b,c,d", tests="x,y", prevalence="farm")
    rows = table.melt("farm").assign(x=np.repeat([1, 1, 0, 0], 3), y=np.repeat([1, 0, 1, 0], 3))
    same = studies.latent_class(rows, tests="x,y", count="value", prevalence="farm")
    assert (study.results.tolist(), study.counts.tolist()) == (
        same.results.tolist(),
        same.counts.tolist(),
    )
    assert [notice.message[:25] for notice in study.warnings] == ["1 of 3 rows were left out"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cluster": None}, "--free-clusters needs --cluster"),
        ({"count": None}, "--positives needs --count"),
        ({"positives": "tested", "count": "positive"}, "more than the number tested"),
        ({"design_prevalence": 2}, "between 0 and 1"),
        ({"pool_size": "half"}, "not the size of a pool"),
        ({"fixed": "prevalence=0.1"}, "only declare a population free"),
        ({"fixed": "prevalence[side=z]=0", "prevalence": "side"}, "prevalence.side=a"),
        ({"prevalence": "side"}, "differs within a cluster"),
    ],
)
def test_a_senseless_mix_is_refused_by_name(options, cause):
    table = pd.concat([herds().assign(side=side, half=0.5) for side in "ab"])
    with pytest.raises(studies.InputError, match=cause):
        studies.latent_class(table, **FREE | options)


def test_a_wrong_estimate_from_pools_with_one_test_is_caught():
    table = pd.DataFrame({"positive": [30], "tested": [100], "size": [10]})
    fit = mcem.fit(studies.latent_class(table, pool_size="size", fixed=KNOWN, **X_OF_N), seed=1)
    assert not comparison.check(fit, {"prevalence": "0.300"}).values["matches"].any()
