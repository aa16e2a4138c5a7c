"""What each design accepts and refuses."""

import numpy as np
import pandas as pd
import pytest

from goldless import studies
from goldless.studies import InputError
from goldless.studies.designs.crossed.study import rating_probabilities
from goldless.studies.results.storage import data_hash
from goldless.studies.simulators.designs.crossed import draw_categories, draw_effects
from support import codes, named_study, simulated, simulated_study

VISIT_COLUMNS = ["subject", "time", "screen", "confirm"]


def visits(*rows):
    return pd.DataFrame([("ok", 1, 0, None), *rows], columns=VISIT_COLUMNS)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([("007", 1, 1, 1), ("007", 2, 0, None)], "row 2: a visit comes after"),
        ([("007", 1, 1, None)], "row 1: a positive screen has no confirmation"),
        ([("007", 1, 0, 0)], "row 1: a confirmation follows a negative"),
        ([("007", 1, 0, None), ("007", 1, 0, None)], "row 2: a duplicate time"),
        ([("007", 0, 0, None)], "row 1: the time must be above 0"),
    ],
)
def test_impossible_visit_names_subject_and_row(rows, cause):
    with pytest.raises(InputError, match=f"Subject 007, {cause}"):
        studies.screening(visits(*rows))


def test_ids_keep_leading_zeros(tmp_path):
    path = tmp_path / "visits.csv"
    path.write_text("subject,time,screen,confirm\n007,1,0,\n7,1,1,1\n07,1,0,\n")
    assert studies.screening(path).subjects == 3


def test_a_missing_id_is_not_a_subject(tmp_path):
    path = tmp_path / "visits.csv"
    path.write_text("subject,time,screen,confirm\n1,1,0,\nNA,1,0,\nNA,2,1,1\n")
    with pytest.raises(studies.InputError, match="Row 3, column 'subject'"):
        studies.screening(path)


@pytest.mark.parametrize(
    "date", ["2021-03-14", "14/03/2021", "3/14/2021", "14 Mar 2021", "March 14, 2021"]
)
def test_dates_become_days_since_baseline(date):
    frame = pd.DataFrame([("a", date, 0, None)], columns=VISIT_COLUMNS)
    assert studies.screening(frame, baseline="2021-03-01").time.tolist() == [13]


def test_day_and_month_are_never_guessed():
    frame = pd.DataFrame([("a", "03/04/2021", 0, None)], columns=VISIT_COLUMNS)
    with pytest.raises(InputError, match="--date-order"):
        studies.screening(frame, baseline="2021-03-01")
    assert studies.screening(frame, baseline="2021-03-01", date_order="dmy").time.tolist() == [33]
    assert studies.screening(frame, baseline="2021-03-01", date_order="mdy").time.tolist() == [3]


def test_resolver_rows_counts_and_tables_are_one_study():
    counts, keywords = simulated("resolver")
    study = studies.resolver(counts, **keywords)
    rows = studies.resolver(counts.loc[counts.index.repeat(counts["count"])])
    typed = studies.resolver_tables(
        study.specimens.reshape(2, 2), resolved=study.resolved, positive=study.positive
    )
    assert data_hash(study) == data_hash(rows) == data_hash(typed)


@pytest.mark.parametrize("count", [-1, 2.5, np.nan])
def test_improper_count_is_refused(count):
    frame = pd.DataFrame({"a": [1, 0], "b": [1, 0], "n": [3, count]})
    with pytest.raises(InputError, match=r"Row 1, column 'n'.*not a count"):
        studies.latent_class(frame, tests="a,b", count="n")


@pytest.mark.parametrize(("formula", "cause"), [("one", "constant"), ("age + years", "Collinear")])
def test_useless_covariate_is_refused(formula, cause):
    data, _ = simulated("latent-class", subjects=50, age_logit=(0, 0))
    with pytest.raises(InputError, match=cause):
        studies.latent_class(
            data.assign(one=1, years=10 * data["age"]), tests="t1,t2,t3", prevalence=formula
        )


def test_identification_comes_from_rank_not_from_counting():
    """Four tests give 15 degrees of freedom by counting, but these were only ever run in pairs."""
    data, keywords = simulated("latent-class", sensitivity=[0.9] * 4, specificity=[0.9] * 4)
    data = data.astype(float)
    data.loc[:499, ["t1", "t2"]] = data.loc[500:, ["t3", "t4"]] = np.nan
    assert "cannot determine sensitivity[t1]" in studies.latent_class(data, **keywords).refusal()
    assert named_study("hui-walter").refusal() is None


def test_wide_long_and_labelled_ratings_are_one_study():
    wide, keywords = simulated("ordinal-raters", subjects=30, raters=4)
    long = (
        wide.rename_axis("id")
        .reset_index()
        .melt("id", var_name="who")
        .sample(frac=1, random_state=np.random.default_rng(1))
    )
    words = ["low", "mid", "high"]
    layout = {"subject": "id", "rater": "who", "rating": "value"}
    expected = studies.ordinal_raters(wide, **keywords)
    for study in (
        studies.ordinal_raters(long, **layout),
        studies.ordinal_raters(wide - 7, **keywords),
        studies.ordinal_raters(wide.map(words.__getitem__), categories=words, **keywords),
    ):
        for name in ("cells", "offsets", "counts", "cell_rater", "cell_category"):
            np.testing.assert_array_equal(getattr(study, name), getattr(expected, name))


def test_unused_category_is_named():
    wide, keywords = simulated("ordinal-raters", subjects=30, raters=4)
    study = studies.ordinal_raters(wide.replace({2: 3}), **keywords)
    assert codes(study) == {"unused-category"}
    assert "category 2" in study.warnings[0].message
    assert "p_rating[3|2]" in study.quantities


def test_expert_logit_gives_the_recorded_table():
    table = simulated_study("expert-panel").expert_table
    np.testing.assert_allclose(table[1], [0.0097, 0.0131, 0.0263, 0.0791, 0.8718], atol=5e-5)
    np.testing.assert_array_equal(table[0], table[1, ::-1])


@pytest.mark.parametrize("subject_mixture", [(0.5, 0.0), (0.25, 0.9)])
@pytest.mark.parametrize("rater_mixture", [(0.5, 0.0), (0.7, 0.8)])
def test_closed_form_matrix_matches_simulation(subject_mixture, rater_mixture):
    parameters = {
        "cutpoints": np.array([[0.5, 1.5], [-1.0, 0.8]]),
        "sigma": np.array([1.5, 0.7]),
        "tau": np.array([0.6, 1.8]),
        "subject_mixture": np.array(subject_mixture),
        "rater_mixture": np.array(rater_mixture),
    }
    rng, size = np.random.default_rng(1), 200_000
    effects = [
        draw_effects(parameters[f"{who}_mixture"], size, rng) for who in ("subject", "rater")
    ]
    assert np.var(effects, axis=1) == pytest.approx(1, abs=4 * np.sqrt(2 / size))
    for state, expected in enumerate(rating_probabilities(parameters)):
        drawn = draw_categories(parameters, np.full(size, state), *effects, rng)
        assert np.bincount(drawn) / size == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(size))
