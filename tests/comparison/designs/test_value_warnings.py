"""Wild values, skew and collapsed classes. The data are quantiles, so no luck enters."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from goldless import mcem, models, studies
from goldless.cli.inputs import read_study
from goldless.comparison.results.words import quantity_words
from goldless.mcem.designs.continuous.estimator import _with_one_class
from goldless.studies import InputError
from goldless.studies.designs.continuous.second_class import OneSkewedClass
from goldless.studies.designs.continuous.shape import skewness_p_value
from goldless.studies.designs.continuous.spikes import has_collapsed
from goldless.studies.errors import in_terminal
from support import codes, normal_quantiles

VALUES = np.r_[20 + 5 * normal_quantiles(280), 42 + 6 * normal_quantiles(120)]
ROWS = np.arange(400)
CLEAN = pd.DataFrame({"v": VALUES}).assign(
    t1=1 * ((ROWS >= 280) != (ROWS % 10 == 0)), t2=1 * ((ROWS >= 280) != (ROWS % 13 == 0))
)


def quantiles(distribution, count):
    return distribution.ppf((np.arange(count) + 0.5) / count)


def quick(data, **keywords):
    study = studies.continuous(data, **{"values": "v"} | keywords)
    return mcem.fit(study, seed=1, interval="none", e_step="exact")


def message(result, code):
    (notice,) = (notice for notice in result.warnings if notice.code == code)
    return notice._worded(in_terminal)


def test_a_wild_value_is_named_by_both_engines_with_the_fit_without_it():
    """It takes both tests to keep the diseased class from collapsing onto the wild values."""
    data = CLEAN.copy()
    data.loc[[7, 9], "v"] = np.nan
    clean = quick(data, tests="t1,t2")
    assert not clean.warnings
    data.loc[[7, 9], "v"] = 999
    fit = quick(data, tests="t1,t2")
    posterior = models.fit(fit.study, seed=1, draws=100, tune=100, chains=2)
    before, after = (each.estimates["estimate"]["auc[v]"] for each in (fit, clean))
    for result in (fit, posterior):
        words = message(result, "outlying-values")
        assert "v = 999 in rows 7, 9" in words
        assert f"auc[v] from {before:.3f} to {after:.3f}" in words
        assert "--missing v=999" in words
    assert "skewed-values" not in codes(fit)


def test_wild_values_at_both_ends_do_not_hide_each_other():
    data = CLEAN.copy()
    data.loc[[3, 300, 301], "v"] = -99, 95, 420
    words = message(quick(data, tests="t1", variances="equal"), "outlying-values")
    for named in ("v = -99 in row 3", "v = 95 in row 300", "v = 420 in row 301", "--missing v=-99"):
        assert named in words
    assert "v=420" not in words


def test_a_value_beyond_a_gap_is_not_wild_if_its_class_is_wide():
    values = np.r_[normal_quantiles(980), 9 + 3 * normal_quantiles(20), 18]
    fit = quick(pd.DataFrame({"v": values}))
    assert [suspect.record for suspect in fit.study.suspects] == [18]
    assert "outlying-values" not in codes(fit)


def test_a_refusal_names_the_wild_value_that_caused_it():
    data = pd.DataFrame({"v": np.r_[VALUES, 9999]})
    with pytest.raises(InputError, match=r"v = 9999 in row 400.*--missing v=9999"):
        quick(data)
    with pytest.raises(InputError, match=r"Row 400.*--missing v=-99"):
        quick(data.replace(9999, -99), transform="log")


@pytest.mark.parametrize("side", [1, -1])
def test_one_skewed_class_is_not_called_two(side):
    values = side * quantiles(stats.skewnorm(5), 1000)
    fit = quick(pd.DataFrame({"v": values}))
    assert "one skewed class" in message(fit, "no-second-class")

    positive = (side * values - (side * values).min()) / values.std() + 1

    def deviance(power):
        transformed = stats.boxcox(positive, power)
        slopes = (power - 1) * np.log(positive) - np.log(values.std())
        return -(stats.norm.logpdf(transformed, *stats.norm.fit(transformed)) + slopes).sum()

    skewed = OneSkewedClass.of(fit.study.with_model(single=True))
    heights = _with_one_class(skewed), models.mode(skewed, seed=1).log_likelihood
    expected = -optimize.minimize_scalar(deviance, bounds=(-2, 2)).fun
    assert np.add(heights, skewed.log_jacobian) == pytest.approx([expected] * 2, abs=1e-3)


def test_separated_classes_keep_their_fit_and_a_skewed_one_is_named():
    assert not quick(CLEAN).warnings
    leaning = np.r_[normal_quantiles(1400), 6 + 2.4 * quantiles(stats.skewnorm(-8), 600)]
    assert "skewed-class" in codes(quick(pd.DataFrame({"v": leaning})))


def test_the_test_of_skewness_has_uniform_p_values():
    """It needs only an estimate that is near, so the truth will do."""
    truth = {"mean": np.array([[0.0], [3.5]]), "sd": np.array([[1.0], [1.4]])}
    rng = np.random.default_rng(1)
    p_values = []
    for _ in range(100):
        state = 1 * (rng.random(1500) < 0.3)
        values = rng.normal(truth["mean"][state, 0], truth["sd"][state, 0])
        data = pd.DataFrame({"v": values.round(1), "t1": state ^ (rng.random(1500) < 0.1)})
        study = studies.continuous(data, values="v", tests="t1", limits=(-1, 6), steps=0.1)
        p_values.append(skewness_p_value(study, truth, 0))
    assert stats.kstest(p_values, "uniform").pvalue > 1e-4


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_index_that_is_flat_at_its_bound_gets_its_interval_without_a_search():
    values = np.r_[normal_quantiles(60), 40 + normal_quantiles(40)]
    fit = mcem.fit(studies.continuous(pd.DataFrame({"v": values}), values="v"), seed=1, workers=1)
    assert fit.estimates.loc["youden[v]", ["lower", "upper"]].tolist() == pytest.approx([1, 1])


def test_egg_counts_that_are_mostly_zero_are_refused():
    rows = [(0, 0, 0)] * 200 + [(n, n, n) for n in (1, 1, 2, 2, 3, 3)]
    spread = np.exp(3.5 + 0.7 * normal_quantiles(90)).round()
    infected = np.column_stack([np.roll(spread, shift) for shift in (0, 7, 19)])
    data = pd.DataFrame(np.r_[rows, infected], columns=["a", "b", "c"])
    study = studies.continuous(data, values="a,b,c", transform="none")
    with pytest.raises(InputError, match="onto a line"):
        mcem.fit(study, seed=1, interval="none", starts=4)

    # No two of these values are close to collinear, yet the three lie in a plane.
    classes = {"mean": np.full((2, 3), 30.0), "sd": np.full((2, 3), 20.0)}
    assert has_collapsed(study, classes | {"correlation": np.full((2, 3), -0.5)})
    assert not has_collapsed(study, classes | {"correlation": np.full((2, 3), -0.49)})
    with pytest.raises(InputError, match="'c' follows from 'a', 'b'"):
        studies.continuous(data.assign(c=data["a"] + data["b"]), values="a,b,c")


def test_skew_is_named_before_the_fit_unless_a_transformation_was_given(tmp_path, capsys):
    data = pd.DataFrame({"v": np.exp(VALUES / 8), "w": VALUES + np.sin(np.arange(400))})
    data.to_csv(tmp_path / "values.csv")
    study = read_study("continuous", str(tmp_path / "values.csv"), {"values": "v,w"})
    assert "--transform v=log," in message(study, "skewed-values")
    assert "v is clearly skewed" in capsys.readouterr().err
    assert not study.suspects
    for transform in ("none", "v=log"):
        study = studies.continuous(data, values="v,w", transform=transform)
        assert not study.warnings
    assert quantity_words("mean[v|0]", study) == "mean of v in the healthy (log scale)"
    assert quantity_words("mean[w|0]", study) == "mean of w in the healthy"
