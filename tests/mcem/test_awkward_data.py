"""Awkward data gives the right answer or a clear explanation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from goldless import mcem, studies
from goldless.studies import InputError
from goldless.studies.registry import DESIGNS, reader
from support import cases, codes, expected_rows, simulated

FIVE = {"sensitivity": [0.9, 0.8, 0.85, 0.7, 0.8], "specificity": [0.9, 0.95, 0.85, 0.9, 0.8]}
DATA = expected_rows(300, **FIVE)
KEYWORDS = {"tests": list(DATA)}
SMALL = {
    "latent-class": {"subjects": 150, "age_logit": (-2, 0.3), "missing": 0.1},
    "resolver": {},
    "screening": {"subjects": 60},
    "ordinal-raters": {"subjects": 30, "raters": 4},
    "expert-panel": {"subjects": 40, "raters": 5},
    "categorical": {"subjects": 80, "missing": 0.1},
    "continuous": {"subjects": 80, "mean": (0, 5), "limits": (-1, 9)},
}


def fit(data, interval="louis", **options):
    return mcem.fit(studies.latent_class(data, **KEYWORDS | options), seed=1, interval=interval)


def quick_fit(design, data, keywords):
    return mcem.fit(reader(design)(data, **keywords), seed=1, interval="none", starts=1)


def test_only_one_complete_row():
    data = DATA.astype(float).mask(np.arange(300)[:, None] % 5 == np.arange(5))
    data.iloc[0] = DATA.iloc[0]
    result = fit(data)
    assert result.study.subjects == 300
    difference = (result.estimates["estimate"] - fit(DATA).estimates["estimate"]).abs()
    assert (difference < 3 * result.estimates["se"])[result.study.headline].all()


@pytest.mark.parametrize("design", DESIGNS)
def test_a_row_with_every_result_missing_is_dropped_aloud(design):
    data, keywords = simulated(design, **SMALL[design])
    kept = {"age": 3.0, "count": 4, "subject": 999, "time": 1.0}
    extra = pd.concat(
        [data, pd.DataFrame([{k: kept.get(k, np.nan) for k in data}])], ignore_index=True
    )
    result = quick_fit(design, extra, keywords)
    assert f"row {len(data)}." in next(
        n.message for n in result.warnings if n.code == "dropped-rows"
    )
    assert result.log_likelihood == pytest.approx(
        quick_fit(design, data, keywords).log_likelihood, abs=0.01
    )


@pytest.mark.parametrize("design", ["latent-class", "ordinal-raters", "expert-panel"])
def test_one_subject_is_refused(design):
    data, keywords = simulated(design, **SMALL[design])
    with pytest.raises(InputError, match=r"constant|subject|categories|all the same"):
        quick_fit(design, data[:1], keywords)


def test_one_subject_screened_or_resolved_gets_wide_intervals():
    visit = pd.DataFrame({"subject": "a", "time": [1, 2], "screen": [0, 1], "confirm": [None, 1]})
    specimen = pd.DataFrame({"index": [1], "reference": [1], "resolver": [1]})
    for study in (studies.screening(visit, sensitivity=0.8), studies.resolver(specimen)):
        result = mcem.fit(study, seed=1)
        assert result.estimates["upper"].iloc[0] - result.estimates["lower"].iloc[0] > 0.6
        assert "weak-identification" in codes(result)


def test_no_events_at_all():
    data = simulated("screening", subjects=100, scale=1e9)[0]
    with pytest.raises(InputError, match="No event was confirmed"):
        mcem.fit(studies.screening(data))
    row = mcem.fit(studies.screening(data, sensitivity=0.5), seed=1).estimates.iloc[0]
    assert row["estimate"] == row["lower"] == 0 < row["upper"] < 0.1
    with pytest.raises(InputError, match="same results"):
        fit(0 * DATA)
    nobody = mcem.fit(studies.resolver_tables([[5, 9], [7, 90]], resolved=5, positive=0), seed=1)
    assert "undefined" in codes(nobody)
    assert nobody.estimates["estimate"]["prevalence"] == 0


def test_a_test_that_is_always_negative_changes_nothing_else():
    result, without = fit(DATA.assign(t5=0)), fit(DATA, tests="t1,t2,t3,t4")
    assert "constant-test" in codes(result)
    assert result.log_likelihood == pytest.approx(without.log_likelihood, abs=1e-4)
    assert result.estimates["estimate"][["sensitivity[t5]", "specificity[t5]"]].tolist() == [0, 1]


def test_identical_tests_are_named():
    result = fit(DATA.assign(t5=DATA["t1"]))
    assert "t1 and t5" in next(n.message for n in result.warnings if n.code == "identical-tests")


def test_a_test_coded_the_wrong_way_round():
    result, proper = fit(DATA.assign(t2=1 - DATA["t2"])), fit(DATA).estimates["estimate"]
    assert "t2" in next(n.message for n in result.warnings if n.code == "worse-than-chance")
    assert result.estimates["estimate"]["sensitivity[t2]"] == pytest.approx(
        1 - proper["sensitivity[t2]"], abs=1e-4
    )


@pytest.mark.parametrize("design", ["resolver", "ordinal-raters", "expert-panel"])
def test_a_reversed_column_is_named_in_other_designs(design):
    data, keywords = simulated(design)
    column = data.columns[0]
    data[column] = data[column].max() - data[column]
    result = quick_fit(design, data, keywords)
    assert column in next(n.message for n in result.warnings if n.code == "worse-than-chance")


@pytest.mark.parametrize("interval", ["louis", "bootstrap-percentile"])
def test_untidy_count_table_equals_the_expanded_data(interval):
    counts = DATA.value_counts().reset_index()
    split = pd.concat(
        [counts.assign(count=counts["count"] - 1), counts.assign(count=1)], ignore_index=True
    )
    split = split.astype(dict.fromkeys(DATA, bool))
    table, rows = fit(split, interval, count="count"), fit(DATA, interval)
    pd.testing.assert_frame_equal(table.estimates, rows.estimates)
    assert table.criteria["bic"] == pytest.approx(-2 * rows.log_likelihood + 11 * np.log(300))
    by_pattern = rows.tables["subjects"]["p_disease"].groupby([DATA[t] == 1 for t in DATA]).first()
    expected = by_pattern[pd.MultiIndex.from_frame(split[list(DATA)])]
    np.testing.assert_allclose(table.tables["subjects"]["p_disease"], expected)


def test_missing_covariate_leaves_rows_aligned_with_their_ids():
    data = DATA.assign(id=[f"{n:04}" for n in range(300)], age=np.linspace(20, 70, 300))
    data.loc[[3, 10], "age"] = np.nan
    options = {"prevalence": "age", "subject": "id"}
    found, complete = (fit(d, **options).tables["subjects"] for d in (data, data.dropna()))
    assert found["subject"].tolist() == data["id"].tolist()
    pd.testing.assert_frame_equal(found.dropna(), complete)


def test_separating_covariate_is_a_warning():
    dose = np.arange(300)
    data = pd.DataFrame({test: (dose > 200).astype(int) for test in DATA} | {"dose": dose})
    assert "separation" in codes(fit(data, prevalence="dose"))


def test_two_groups_without_disease_have_no_contrast():
    free = pd.DataFrame(0, index=range(60), columns=list(DATA)).assign(group=["a", "b", "b"] * 20)
    data = pd.concat([free, DATA.assign(group="c")], ignore_index=True)
    estimates = fit(data, "profile", prevalence="group").estimates
    between_free, with_cases = (estimates.loc[f"coefficient[group[T.{g}]]"] for g in "bc")
    assert between_free[["estimate", "odds_ratio"]].isna().all()
    assert between_free[["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert with_cases["estimate"] == np.inf


def test_a_group_without_disease_is_on_a_boundary():
    group = np.where(np.arange(300) < 150, "a", "b")
    data = DATA.assign(group=group)
    data.loc[group == "a", list(DATA)] = 0
    result = fit(data, "profile", prevalence="group")
    # These data have a second maximum, 2.08 lower, at which every specificity is 1.
    assert codes(result) - {"multiple-maxima"} == {"boundary"}
    assert result.estimates["estimate"]["prevalence[group=a]"] < 1e-4


def test_a_rater_who_never_uses_one_category():
    data, keywords = simulated("ordinal-raters", subjects=80, raters=6)
    # No other rater gives any subject a lower rating.
    lowest = data.min(axis="columns").clip(upper=1)
    result = quick_fit("ordinal-raters", data.assign(rater1=lowest), keywords)
    assert result.converged
    assert result.tables["raters"]["estimate"].idxmax() == 0


@pytest.mark.thorough
def test_a_thousand_tests_do_not_underflow():
    data, keywords = simulated(
        "latent-class", subjects=120, sensitivity=[0.7] * 1000, specificity=[0.7] * 1000
    )
    result = mcem.fit(studies.latent_class(data, **keywords), seed=1, starts=1)
    diseased = data.mean(axis=1) > 0.5
    assert result.tables["subjects"]["p_disease"].tolist() == pytest.approx(
        diseased.astype(float).tolist()
    )
    assert result.estimates["estimate"]["sensitivity[t1]"] == pytest.approx(
        data["t1"][diseased].mean(), abs=1e-4
    )


@pytest.mark.parametrize("design", cases(DESIGNS, ["ordinal-raters"]))
@given(st.integers(0, 2**32))
def test_row_and_column_order_never_change_a_fit(design, shuffle):
    data, keywords = simulated(design, **SMALL[design])
    rng = np.random.default_rng(shuffle)
    shuffled = data.iloc[rng.permutation(len(data)), rng.permutation(data.shape[1])]
    first, second = (quick_fit(design, d, keywords).estimates for d in (data, shuffled))
    pd.testing.assert_frame_equal(first, second, atol=1e-6)


@given(st.permutations(list(DATA)))
def test_the_order_in_which_tests_are_named_never_changes_a_fit(tests):
    first, second = fit(DATA).estimates, fit(DATA, tests=tests).estimates
    error = np.hypot(first["mc_error"], second["mc_error"])
    assert ((first["estimate"] - second["estimate"]).abs() <= 5 * error).all()


@given(st.lists(st.integers(0, 40), min_size=8, max_size=8))
def test_counts_and_expanded_rows_give_one_fit(extra):
    table = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T, columns=["a", "b", "c"])
    counts = np.add(extra, [60, 0, 1, 0, 1, 0, 0, 30])
    first, second = (
        quick_fit("latent-class", data, {"tests": "a,b,c"} | options)
        for data, options in (
            (table.assign(n=counts), {"count": "n"}),
            (table.loc[table.index.repeat(counts)], {}),
        )
    )
    pd.testing.assert_frame_equal(first.estimates, second.estimates)
    assert first.criteria == second.criteria
