"""The gate's test, against the binomial test and simulation, and the scores that it is given."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chance import FALSE_ALARM, errors_allowed
from scipy import stats

from goldless import mcem
from goldless.studies.registry import reader
from sweep import gate, series
from sweep.scores import scores


def covering(shares, kind="wide", sort="headline", design="resolver"):
    return [
        {
            "name": f"{kind}-{n}",
            "design": design,
            "kinds": [kind],
            "confidence": {sort: {"coverage": share}},
        }
        for n, share in enumerate(shares)
    ]


def outside(records):
    table = gate.verdicts(records).query("outside")
    return set(zip(table["kind"], table["measure"], strict=True))


@pytest.mark.parametrize(("held", "studies"), [(0, 1), (1, 1), (80, 100), (97, 100), (1800, 2000)])
def test_scores_of_0_or_1_get_the_exact_binomial_test(held, studies):
    sample = 1.0 * (np.arange(studies) < held)
    below, above = stats.binom.cdf(held, studies, 0.93), stats.binom.sf(held - 1, studies, 0.97)
    assert gate.p_value(sample, 0.93, 1) == pytest.approx(below, rel=1e-9)
    assert gate.p_value(sample, 0.97, 0) == pytest.approx(above, rel=1e-9)


def test_the_p_value_is_that_of_dirichlet_weights():
    sample, draws = np.array([1, 1, 0.8, 0.6, 0.93, 0.9, 1, 0.95]), 200_000
    weights = np.random.default_rng(1).dirichlet(np.ones(len(sample) + 1), draws)
    simulated = (weights @ np.r_[sample, 1] > 0.93).mean()
    error = np.sqrt(simulated * (1 - simulated) / draws)
    assert gate.p_value(sample, 0.93, 1) == pytest.approx(simulated, abs=errors_allowed() * error)


@pytest.mark.parametrize("together", [0.02, 0.3, 0.9])
@pytest.mark.parametrize(("limit", "end"), [(0.93, 1), (0.97, 0)])
def test_it_keeps_its_level_however_a_studys_intervals_miss_together(together, limit, end):
    rng, trials, precision = np.random.default_rng(1), 300, 1 / together - 1
    chance = rng.beta(limit * precision, (1 - limit) * precision, (trials, 40))
    alarms = sum(gate.p_value(row, limit, end) < 0.05 for row in rng.binomial(9, chance) / 9)
    assert alarms <= stats.binom.isf(FALSE_ALARM, trials, 0.05)


def test_a_kind_at_089_fails_though_its_design_is_within_range():
    sound = covering(np.resize([1, 1, 1, 0.8], 900))
    records = sound + covering(np.resize([1, 1, 0.8, 0.76], 200), "pools")
    whole = gate.verdicts(records).query("kind == 'all'")
    assert 0.93 < whole["mean"].item() < 0.97
    assert outside(records) == {("pools", "confidence")}


def test_a_few_studies_that_miss_throughout_are_not_many_misses():
    assert not outside(covering([0] * 3 + [1] * 17))
    assert outside(covering([0] * 30 + [1] * 170))


def test_more_kinds_ask_for_more_evidence():
    doubtful = covering([0] * 14 + [1] * 86, "pools")
    others = [record for n in range(30) for record in covering([0.95] * 10, f"kind {n}")]
    assert ("pools", "confidence") in outside(doubtful)
    assert not outside(doubtful + others)


def test_a_kind_is_judged_over_all_its_designs_too():
    halves = [covering([0] * 7 + [1] * 33, design=design) for design in ("resolver", "screening")]
    for record in halves[1]:
        record["name"] += "b"
    assert list(gate.verdicts(halves[0] + halves[1]).query("outside")["design"]) == ["all"]


def test_covering_too_often_fails_a_headline_but_not_a_unit():
    assert outside(covering([1] * 300))
    assert not outside(covering([1] * 300, sort="cluster"))
    assert ("all", "confidence, cluster") in outside(covering([0.8] * 50, sort="cluster"))


@pytest.mark.parametrize(("poor", "fails"), [(0, True), (15, False), (45, True)])
def test_the_fit_checks_size_is_judged_on_both_sides(poor, fails):
    statuses = ["poor"] * poor + ["adequate"] * (300 - poor) + ["untestable"] * 200
    records = [r | {"fit": fit} for r, fit in zip(covering([0.95] * 500), statuses, strict=True)]
    assert (("all", "fit rejected") in outside(records)) == fails


@pytest.mark.parametrize(("free", "fails"), [(3, False), (5, True), (1, True)])
def test_p_free_is_held_against_the_share_that_are_free(free, fails):
    herds = {"p_free": {"stated": [0.6] * 5, "free": [n < free for n in range(5)]}}
    records = [record | {"confidence": herds} for record in covering([0.95] * 30)]
    assert (("all", "confidence, error of p_free from 0.5 to 0.9") in outside(records)) == fails


def test_each_unit_is_held_against_its_own_truth():
    """The tables are planted, in another order than the truth's."""
    case = series.draw(1, "resolver-5")[0]
    fit = mcem.fit(reader(case.design)(case.data, **case.keywords), seed=1, interval="louis")
    case.clusters = {"a": 0.0, "b": 0.01, "c": 0.4}
    case.keywords["design_prevalence"] = 0.02
    case.sites, case.new_site = {"x": {"a": 0.7, "b": 0.9}}, {"x": (0.0, 1.0)}
    clusters = {"cluster": list("cba"), "lower": [0.3, 0.1, 0], "upper": 0.5, "p_free": [0, 0.5, 1]}
    sites = {"site": list("ba"), "name": "x", "lower": [0.85, 0.65], "upper": [0.95, 0.75]}
    new_site = {"name": ["x"], "lower": 0.5, "upper": stats.logistic.cdf(1)}
    tables = {"clusters": clusters, "sites": sites, "new_site": new_site}
    found = scores(case, replace(fit, tables={k: pd.DataFrame(v) for k, v in tables.items()}))
    assert found["cluster"] == pytest.approx({"coverage": 2 / 3, "length": 1.1 / 3})
    assert found["p_free"] == {"stated": [0, 0.5, 1], "free": [False, True, True]}
    assert found["site"] == pytest.approx({"coverage": 1, "length": 0.1})
    assert found["new site"]["coverage"] == pytest.approx(stats.norm.cdf(1) - 0.5, abs=1e-3)
