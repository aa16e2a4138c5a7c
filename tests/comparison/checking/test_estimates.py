"""Other people's estimates: those recorded with the reference data, and known mistakes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from goldless import comparison, mcem, studies
from goldless.comparison.checking.names import our_name
from support import ESTIMATES, codes, compared_example, named_study, reference, simulated

SHORT = ["prev", "se[1]", "se[2]", "se[3]", "sp[1]", "sp[2]", "sp[3]"]


@cache
def fitted(name, **changes):
    return mcem.fit(reference(name, **changes), seed=1, interval="louis")


@cache
def plain():
    data, keywords = simulated("latent-class", subjects=2000)
    return data, mcem.fit(studies.latent_class(data, **keywords), seed=1)


def printed(values, digits=3, names=SHORT):
    return {name: f"{value:.{digits}f}" for name, value in zip(names, values, strict=True)}


def ours():
    return plain()[1].estimates["estimate"].to_numpy()[:7].copy()


@pytest.mark.parametrize("name", ["dentistry", "hiv", "tests", "hawkins", "cosmesis", "panel"])
def test_the_recorded_answers_are_reproduced(name):
    found = comparison.check(fitted(name), ESTIMATES[name])
    assert (found.verdict, found.at_fault) == ("reproduced", [])
    assert found.log_likelihood == pytest.approx(fitted(name).log_likelihood, abs=0.02)


@pytest.mark.thorough
def test_randomlca_stopped_on_a_lesser_peak():
    found = comparison.check(fitted("dependent-dentistry"), {"prev": "0.111"})
    assert found.verdict == "local-maximum"
    assert found.log_likelihood == pytest.approx(-7421.83, abs=0.01)


def test_the_log_likelihood_is_maximised_over_what_is_not_given():
    data, fit = plain()
    patterns = data.value_counts()
    results = patterns.index.to_frame().to_numpy()

    def deviance(free):
        sensitivity, specificity = np.r_[0.75, free[:2]], free[2:]
        diseased = stats.bernoulli.pmf(results, sensitivity).prod(axis=1)
        healthy = stats.bernoulli.pmf(1 - results, specificity).prod(axis=1)
        return -patterns.to_numpy() @ np.log(0.35 * diseased + 0.65 * healthy)

    best = optimize.minimize(deviance, np.full(5, 0.8), bounds=[(0.5, 0.999)] * 5, tol=1e-12)
    found = comparison.check(fit, {"prev": "0.3500000", "se[1]": "75.00000%"})
    assert (found.verdict, found.at_fault) == ("not-reproduced", ["sensitivity[t1]", "prevalence"])
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert found.deficit == pytest.approx(fit.log_likelihood + best.fun, abs=1e-3)
    row = fit.estimates.loc["prevalence"]
    assert found.values["distance"]["prevalence"] == pytest.approx(
        (0.35 - row["estimate"]) / row["se"], rel=1e-3
    )


def test_a_value_is_matched_by_its_printed_precision():
    fit = plain()[1]
    assert abs(ours()[1] - round(ours()[1], 1)) > 0.01
    verdicts = [
        comparison.check(fit, {"se[1]": text.format(round(ours()[1], 1))}).verdict
        for text in ("{:.1f}", "{:.3f}")
    ]
    assert verdicts == ["reproduced", "not-reproduced"]
    assert comparison.check(fit, printed(100 * ours(), 1)).verdict == "reproduced"
    assert comparison.check(fit, {"sp[1]": 1}).verdict == "not-reproduced"


@pytest.mark.thorough
def test_swapped_labels_are_named():
    values = ours()
    found = comparison.check(plain()[1], printed(1 - values[[0, 4, 5, 6, 1, 2, 3]]))
    assert (found.verdict, found.at_fault) == ("labels-swapped", [])
    assert found.deficit < 1e-3

    fit = compared_example("categorical").mcem
    shares = fit.estimates["estimate"].to_numpy()[[1, 2, 0]]
    found = comparison.check(fit, printed(shares, names=["prev[1]", "prev[2]", "prev[3]"]))
    assert found.verdict == "labels-swapped"
    assert "their class 1 as our 2" in found.explanation


def test_each_known_mistake_is_given_as_the_cause():
    data, fit = plain()
    by_state = data.groupby("t2").mean()
    naive = [data["t2"].mean(), by_state["t1"][1], 1, by_state["t3"][1]]
    naive += [1 - by_state["t1"][0], 1, 1 - by_state["t3"][0]]
    causes = {
        "reference t2 as perfect": naive,
        "has the value of": ours()[[0, 2, 1, 3, 5, 4, 6]],
        "1 minus ours": np.r_[ours()[:4], 1 - ours()[4:]],
        "slip": ours() - 0.1 * np.eye(7)[3],
    }
    for cause, values in causes.items():
        found = comparison.check(fit, printed(values))
        assert found.verdict == "not-reproduced"
        assert cause in found.cause
    assert found.at_fault == ["sensitivity[t3]"]


def test_leaving_out_incomplete_subjects_is_given_as_the_cause():
    data, keywords = simulated("latent-class", missing=0.2)
    ours, theirs = (
        mcem.fit(studies.latent_class(d, **keywords), seed=1) for d in (data, data.dropna())
    )
    found = comparison.check(ours, printed(theirs.estimates["estimate"][:7]))
    assert "missing result" in found.cause


def test_values_that_contradict_each_other_have_no_likelihood():
    found = comparison.check(plain()[1], printed(ours()) | {"ppv[1]": "0.500"})
    assert (found.at_fault, found.deficit) == (["ppv[t1]"], np.inf)
    assert found.to_dict()["deficit"] is None


def test_limits_are_matched_to_a_method_or_warned_of():
    fit = plain()[1]
    table = fit.estimates.iloc[:7][["estimate", "lower", "upper"]].round(4)
    assert "profile-likelihood intervals" in comparison.check(fit, table).explanation
    narrow = comparison.check(fit, table.assign(lower=table["estimate"] - 0.001))
    assert (narrow.verdict, codes(narrow)) == ("reproduced", {"other-limits"})


def test_a_higher_maximum_than_ours_is_not_called_wrong():
    study = reference("carcinoma")
    study = studies.categorical(study.source, tests=study.tests, count="count", classes=4)
    fits = [mcem.fit(study, seed=1, starts=starts, interval="none") for starts in (1, None)]
    assert fits[0].log_likelihood < fits[1].log_likelihood - 0.1
    found = comparison.check(fits[0], fits[1].estimates[["estimate"]].round(4))
    assert found.verdict in ("reproduced", "labels-swapped")
    assert "higher-maximum" in codes(found)
    lesser = comparison.check(fits[1], fits[0].estimates[["estimate"]].round(4))
    assert lesser.verdict == "local-maximum"


def test_the_usual_names():
    study = named_study("hui-walter")
    expected = {
        "prev": "prevalence",
        "prev[2]": "prevalence[population=p2]",
        "pi[p1]": "prevalence[population=p1]",
        "Se.2.": "sensitivity[t2]",
        "sp_1": "specificity[t1]",
        "spec2": "specificity[t2]",
        "Sensitivity [T1]": "sensitivity[t1]",
        "se[0]": None,
        "se[3]": None,
        "se": None,
    }
    assert {name: our_name(name, study) for name in expected} == expected
    assert our_name("covse12", named_study("covarying-tests")) == "covariance[t1:t2|1]"


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"name": ["se[9]"], "estimate": [0.5]}, "no quantity 'se\\[9\\]'"),
        ({"name": ["prev", "prevalence"], "estimate": [0.5, 0.5]}, "second time"),
        ({"name": ["prev"], "estimate": ["0.3 (0.2-0.4)"]}, "not a number"),
        ({"name": ["prev"], "estimate": [130]}, "outside its range"),
        ({"name": ["prev"], "estimate": [None]}, "no estimate"),
        ({"name": ["prev"], "estimate": [0.3], "lower": [0.4], "upper": [0.2]}, "above its upper"),
        ({"name": ["prev"], "value": [0.3]}, "no column 'estimate'"),
    ],
)
def test_a_faulty_table_is_refused_by_its_cause(rows, cause):
    with pytest.raises(studies.InputError, match=cause):
        comparison.check(plain()[1], pd.DataFrame(rows))
