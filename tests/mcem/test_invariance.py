"""Estimates and limits do not depend on how the same study is written down."""

import re
from functools import cache, partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goldless import mcem, studies
from goldless.studies.registry import reader
from support import SLOW_DESIGNS, cases, simulated

TRUTH = {"subjects": 90, "sensitivity": [0.95, 0.8, 0.7], "specificity": [0.99, 0.9, 0.9]}
DATA = simulated("latent-class", prevalence=(0.03, 0.3, 0.6), **TRUTH)[0]
DATA["age"] = np.random.default_rng(1).integers(20, 70, 90) + 0.1
SMALL = {
    "resolver": {"specimens": 200, "resolved": 8},
    "screening": {"subjects": 40, "at": (5,)},
    "ordinal-raters": {"subjects": 30, "raters": 4},
    "expert-panel": {"subjects": 40, "raters": 5},
}
SEEDS = st.integers(0, 2**32)
few = settings(max_examples=4)


def limits(study, **options):
    return mcem.fit(study, seed=1, **options).estimates[["estimate", "lower", "upper"]]


def probabilities(data, formula, tests="t1,t2,t3", **options):
    found = limits(studies.latent_class(data, tests=tests, prevalence=formula, **options))
    return found.filter(regex="^(prevalence|s|[pn]pv)", axis=0)


@cache
def original(formula):
    return probabilities(DATA, formula)


def assert_same(found, expected):
    """A limit is placed to 0.002 in z, which is about 0.001 where an error is largest."""
    pd.testing.assert_frame_equal(found.loc[expected.index], expected, atol=2e-3, rtol=0)


@pytest.mark.thorough
@few
@given(SEEDS)
def test_shuffling_and_tallying(seed):
    tally = (
        DATA.drop(columns="age")
        .value_counts()
        .reset_index()
        .sample(frac=1, random_state=np.random.default_rng(seed))
    )
    assert_same(probabilities(tally, "population", count="count"), original("population"))


@pytest.mark.thorough
@few
@given(st.permutations("abc"), st.permutations("xyz"))
def test_renaming_groups_and_tests(groups, tests):
    names = dict(zip(("p1", "p2", "p3", "t1", "t2", "t3"), (*groups, *tests), strict=True))
    data = DATA.assign(population=DATA["population"].map(names)).rename(columns=names)
    expected = original("population").rename(lambda n: re.sub(r"[pt]\d", lambda m: names[m[0]], n))
    assert_same(probabilities(data, "population", "x,y,z"), expected)


@pytest.mark.thorough
@few
@given(st.floats(-2000, 2000), st.sampled_from([-1, 1e-3, 12, 365]))
def test_shifting_and_rescaling_a_covariate(shift, unit):
    assert_same(
        probabilities(DATA.assign(age=unit * (DATA["age"] + shift)), "age"), original("age")
    )


@pytest.mark.parametrize("design", cases(SMALL, SLOW_DESIGNS))
@few
@given(SEEDS)
def test_other_designs_under_new_names_and_another_order(design, seed):
    data, keywords = simulated(design, **SMALL[design])
    rng, changed = np.random.default_rng(seed), dict(keywords)
    other = data.iloc[rng.permutation(len(data))]
    if design == "screening":
        other = other.assign(subject=rng.permutation(41)[other["subject"]])
    if "raters" in keywords:
        changed["raters"] = [f"r{n}" for n in rng.permutation(len(keywords["raters"]))]
        other = other.rename(columns=dict(zip(keywords["raters"], changed["raters"], strict=True)))
    options = {"starts": 1} if "raters" in keywords else {"resamples": 10}
    first, second = reader(design)(data, **keywords), reader(design)(other, **changed)

    pd.testing.assert_frame_equal(
        *(limits(study, **options).loc[first.headline] for study in (first, second)), atol=2e-3
    )


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "sav", "dta"])
def test_saving_in_another_format(tmp_path, suffix):
    path, data = tmp_path / f"data.{suffix}", DATA.astype(dict.fromkeys(["t1", "t2", "t3"], float))
    {
        "csv": partial(data.to_csv, sep=";", decimal=",", encoding="utf-16"),
        "xlsx": data.to_excel,
        "sav": lambda path: pyreadstat.write_sav(data, str(path)),
        "dta": data.astype({"age": "float32"}).to_stata,
    }[suffix](path)
    assert_same(probabilities(path, "age"), original("age"))
