"""A formula is one fixed function of a row, and loses nothing."""

import numpy as np
import pandas as pd
import pytest

from goldless import studies
from goldless.studies import InputError
from support import codes, simulated

RNG = np.random.default_rng(1)
DATA = simulated("latent-class", subjects=200)[0].assign(
    age=RNG.choice([1, 2, 3, 5, 8, 12, 20], 200, p=[0.4, 0.2, 0.1, 0.1, 0.1, 0.05, 0.05]),
    farm=RNG.choice([1, 2, 3], 200),
)
AGE = DATA["age"]


def read(formula, data=DATA, **options):
    return studies.latent_class(data, tests="t1,t2,t3", prevalence=formula, **options)


def by_group(study):
    return study.covariates.group_basis @ np.linalg.inv(study.covariates.rotation)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(age - np.mean(age))", AGE - AGE.mean()),
        ("I(age / age.std())", AGE / AGE.std()),
        ("I(age > np.median(age))", AGE.median() < AGE),
        ("I(age > age.quantile([0.5, 0.8]).iloc[1])", AGE.quantile(0.8) < AGE),
        ("scale(age)", (AGE - AGE.mean()) / AGE.std()),
        ("center(np.log(age))", np.log(AGE) - np.log(AGE).mean()),
        ("I(scale(age) - np.max(scale(age)))", (AGE - AGE.max()) / AGE.std()),
    ],
)
def test_a_term_learns_from_the_subjects_however_they_are_tallied(formula, expected):
    for study in (read(formula), read(formula, DATA.value_counts().reset_index(), count="count")):
        assert study.covariates.terms == ("Intercept", formula)
        np.testing.assert_allclose(by_group(study)[:, 1], expected.groupby(AGE).first(), atol=1e-9)


@pytest.mark.parametrize("formula", ["poly(age, 2)", "bs(age, df=4)"])
def test_bases_are_those_of_the_subjects(formula):
    from formulaic import model_matrix

    expected = model_matrix(formula, DATA).groupby(AGE).first()
    np.testing.assert_allclose(by_group(read(formula)), expected, atol=1e-9)


def test_a_curve_reuses_the_mean_of_a_header_with_spaces():
    data = DATA.rename(columns={"age": "age at entry"})
    found = read("I(`age at entry` - np.mean(`age at entry`))", data).covariates
    values = (found.curve_basis @ np.linalg.inv(found.rotation))[:, 1]
    np.testing.assert_allclose(values, found.curve["value"] - AGE.mean(), atol=1e-9)


def test_a_subject_with_many_ratings_counts_once():
    long = pd.DataFrame({"id": [0] * 6 + [1, 1, 2, 2], "who": list("abcdefabab"), "y": [0, 1] * 5})
    long["age"] = np.array([10, 20, 60])[long["id"]]
    study = studies.ordinal_raters(
        long, subject="id", rater="who", rating="y", covariates="center(age)"
    )
    np.testing.assert_allclose(by_group(study)[:, 1], [-20, -10, 30])


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("age + age**2", r"I\(age\*\*2\)"),
        ("age + age^2", r"I\(age\*\*2\)"),
        ("age*age", r"I\(age\*\*2\)"),
        ("age - farm", "loses farm"),
        ("age|t1", "several parts"),
        ("C(farm, levels=[1,2])", "leaves out the level 3"),
        ("I(age.rank())", "depends on other rows"),
        ("np.cumsum(age)", "depends on other rows"),
        ("I(age - age.groupby(farm).transform('mean'))", "depends on other rows"),
    ],
)
def test_a_formula_that_would_mislead_is_refused(formula, cause):
    with pytest.raises(InputError, match=cause):
        read(formula)


def test_a_power_of_several_terms_is_their_interactions():
    assert "age:farm" in read("(age + farm)**2").covariates.terms


def test_a_few_whole_values_may_be_a_code():
    assert "C(farm)" in str(read("farm").warnings[0])
    assert not read("C(farm)").warnings + read("I(farm)").warnings


@pytest.mark.parametrize(
    "names", [("1", "2", "2b"), ("1.1", "1.10", "2"), ("AS", "EU", "NA"), ("NA", "north", "south")]
)
def test_every_level_is_kept(tmp_path, names):
    DATA.assign(farm=np.array(names)[DATA["farm"] - 1]).to_csv(tmp_path / "data.csv", index=False)
    study = read("C(farm)", tmp_path / "data.csv")
    assert (study.subjects, study.covariates.groups) == (200, tuple(f"farm={n}" for n in names))


def test_a_stray_na_is_missing_unless_the_user_says_otherwise():
    data = DATA.assign(sex=["NA", "NA", *"MF" * 99])
    assert read("sex", data).subjects == 198
    assert "na-label" in codes(read("sex", data))
    assert read("sex", data, missing="sex=").subjects == 200


def test_a_categorical_keeps_its_order():
    levels = ["low", "mid", "high"]
    farm = pd.Categorical.from_codes(DATA["farm"] - 1, [*levels, "unused"])
    assert read("farm", DATA.assign(farm=farm)).covariates.terms[1:] == (
        "farm[T.mid]",
        "farm[T.high]",
    )
