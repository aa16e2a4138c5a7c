"""Agreement and the naive table, against counting and the jackknife."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from goldless import mcem, studies
from goldless.studies.agreement import agreement_table
from goldless.studies.registry import reader
from support import simulated


def table_of(study):
    return agreement_table(study._calls(), 0.95).set_index(["tests", "measure"])


def cohen(one, other, power):
    def disagreement(a, b):
        return np.mean(np.abs(a - b) ** power * (a != b))

    return 1 - disagreement(one, other) / disagreement(one[:, None], other)


def fleiss(ratings):
    votes = np.column_stack([(ratings == k).sum(axis=1) for k in np.unique(ratings[ratings > 0])])
    raters = votes.sum(axis=1, keepdims=True)
    observed = (votes * (votes - 1) / (raters * (raters - 1))).sum(axis=1).mean()
    by_chance = ((votes / raters).mean(axis=0) ** 2).sum()
    return (observed - by_chance) / (1 - by_chance)


def assert_matches(row, statistic, rows):
    """The jackknife and the delta method differ by a share of about 1 / n."""
    n = len(rows)
    left_out = np.array([statistic(np.delete(rows, i, axis=0)) for i in range(n)])
    assert row["estimate"] == pytest.approx(statistic(rows))
    assert row["se"] == pytest.approx(np.sqrt((n - 1) * left_out.var()), rel=5 / n)
    assert row["upper"] - row["lower"] == pytest.approx(3.92 * row["se"], rel=0.05)


def test_every_kappa_with_ratings_missing():
    data, keywords = simulated("ordinal-raters", subjects=150, raters=4)
    data += 1 - data.min(axis=None)
    data.iloc[::3, 3] = np.nan
    table = table_of(studies.ordinal_raters(data, **keywords))
    pair = data.iloc[:, [0, 3]].dropna()
    for measure, power in (("kappa", 0), ("linear_kappa", 1), ("quadratic_kappa", 2)):
        row = table.loc[":".join(pair), measure]
        assert_matches(row, lambda rows, power=power: cohen(*rows.T, power), pair.to_numpy(float))
    assert_matches(table.loc["overall", "fleiss_kappa"], fleiss, data.to_numpy(float))


def test_perfect_agreement_keeps_an_interval_and_a_constant_test_has_no_kappa():
    data = pd.DataFrame({"a": [0, 1] * 10, "b": [0, 1] * 10, "c": 0, "d": 0})
    table = table_of(studies.latent_class(data, tests="a,b,c,d"))
    wilson = stats.binomtest(20, 20).proportion_ci(method="wilson").low
    assert table.loc[("a:b", "observed"), "lower"] == pytest.approx(wilson)
    assert table.loc[("a:b", "kappa"), ["estimate", "lower"]].tolist() == pytest.approx(
        [1, 2 * wilson - 1]
    )
    assert np.isnan(table.loc[("c:d", "kappa"), "estimate"])


def test_the_naive_table_counts_against_the_reference_and_changes_no_estimate():
    data, keywords = simulated("latent-class", subjects=300, missing=0.1)
    fit, plain = (
        mcem.fit(studies.latent_class(data, **keywords, reference=name), seed=1, interval="louis")
        for name in ("t1", None)
    )
    pd.testing.assert_frame_equal(fit.estimates, plain.estimates)
    results = data["t2"][data["t1"].eq(1).fillna(False)].dropna()
    limits = stats.binomtest(int(results.sum()), len(results)).proportion_ci(method="wilson")
    row = fit.tables["naive"].set_index("name").loc["sensitivity[t2]"]
    expected = [results.mean(), *limits, fit.estimates["estimate"]["sensitivity[t2]"]]
    assert row[["estimate", "lower", "upper", "ours"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("design", "name"),
    [
        ("categorical", "accuracy[rater2]"),
        ("ordinal-raters", "p_correct"),
        ("expert-panel", "sensitivity"),
    ],
)
def test_a_rater_can_be_the_reference(design, name):
    from goldless.studies.usual_analysis import naive_estimates

    data, keywords = simulated(design, subjects=60)
    study = reader(design)(data, **keywords, reference="rater1")
    others = data.filter(like="rater").drop(columns="rater1")
    expected = {
        "categorical": (data["rater2"] == data["rater1"]).mean(),
        "ordinal-raters": others.eq(data["rater1"], axis=0).mean(axis=None),
        "expert-panel": others[data["rater1"] == 1].mean(axis=None)
        if design == "expert-panel"
        else 0,
    }
    naive = naive_estimates(study, "rater1", 0.95)
    assert naive["estimate"][name] == pytest.approx(expected[design])
    assert set(naive.index) <= set(study.quantities)
    with pytest.raises(studies.InputError, match="no test or rater 'nobody'"):
        reader(design)(data, **keywords, reference="nobody")
