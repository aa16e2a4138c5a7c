"""Other people's estimates: those recorded with the reference data, and known mistakes."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from goldless import comparison, mcem, studies
from goldless.comparison.checking import at_maximum
from goldless.mcem.maximum import conclude
from support import ESTIMATES, codes, reference

SHORT = ["prev", "se[1]", "se[2]", "se[3]", "sp[1]", "sp[2]", "sp[3]"]


@cache
def fitted(name, **changes):
    return mcem.fit(reference(name, **changes), seed=1, interval="louis")


def expected_counts(subjects, prevalence, sensitivity, specificity):
    """Each pattern of three tests as often as the model expects, so that no draw decides a test."""
    results = np.array(list(product((0, 1), repeat=3)))
    diseased = stats.bernoulli.pmf(results, sensitivity).prod(axis=1)
    healthy = stats.bernoulli.pmf(1 - results, specificity).prod(axis=1)
    counts = subjects * (prevalence * diseased + (1 - prevalence) * healthy)
    return pd.DataFrame(results, columns=["t1", "t2", "t3"]).assign(n=counts.round().astype(int))


@cache
def plain():
    counts = expected_counts(2000, 0.3, (0.86, 0.62, 0.78), (0.92, 0.96, 0.85))
    data = counts.loc[counts.index.repeat(counts["n"])].drop(columns="n").reset_index(drop=True)
    return data, mcem.fit(studies.latent_class(data, tests="t1,t2,t3"), seed=1)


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

    results = np.array(list(product(range(3), repeat=3)))
    chances = np.where(results[..., None] == np.arange(3), 0.8, 0.1).prod(axis=1)
    counts = pd.DataFrame(results, columns=list("abc")).assign(
        n=(chances @ [5e3, 3e3, 2e3]).round()
    )
    study = studies.categorical(counts, tests="a,b,c", count="n")
    shares = {"prev[1]": "0.30", "prev[2]": "0.20", "prev[3]": "0.50"}
    found = comparison.check(mcem.fit(study, seed=1, interval="louis"), shares)
    assert found.verdict == "labels-swapped"
    assert "their class 0 as our 1" in found.explanation


def test_each_known_mistake_is_given_as_the_cause():
    data, fit = plain()
    by_state = data.groupby("t2").mean()
    naive = [data["t2"].mean(), by_state["t1"][1], 1, by_state["t3"][1]]
    naive += [1 - by_state["t1"][0], 1, 1 - by_state["t3"][0]]
    causes = {
        "reference t2 as perfect": naive,
        "has the value of": ours()[[0, 2, 1, 3, 5, 4, 6]],
        "1 minus ours": np.r_[ours()[:4], 1 - ours()[4:]],
        "typing error": ours() - 0.1 * np.eye(7)[3],
    }
    for cause, values in causes.items():
        found = comparison.check(fit, printed(values))
        assert found.verdict == "not-reproduced"
        assert cause in found.cause
    assert found.at_fault == ["sensitivity[t3]"]


def test_leaving_out_incomplete_subjects_is_given_as_the_cause():
    # Those with a positive t1 often lack t3, so the complete subjects are not typical.
    data = plain()[0].astype(float)
    data.loc[(data["t1"] == 1) & (data.index % 2 == 0), "t3"] = np.nan
    ours, theirs = (
        mcem.fit(studies.latent_class(d, tests="t1,t2,t3"), seed=1) for d in (data, data.dropna())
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


def two_traits():
    """Tests a to c show one trait, and d to f another, which is independent of it.

    Two classes can follow either, so the likelihood has two peaks, each known in closed form.
    """
    results = np.array(list(product((0, 1), repeat=3)))
    chances = []
    gains = []
    for accuracy in (0.9, 0.88):
        given = stats.bernoulli.pmf(results[..., None], [accuracy, 1 - accuracy]).prod(axis=1)
        chances.append(given @ [0.4, 0.6])
        apart = stats.bernoulli.pmf(results, 0.4 * accuracy + 0.6 * (1 - accuracy)).prod(axis=1)
        gains.append(1e5 * chances[-1] @ np.log(chances[-1] / apart))
    counts = pd.DataFrame(product((0, 1), repeat=6), columns=list("abcdef"))
    counts["n"] = (1e5 * np.outer(*chances).ravel()).round()
    return studies.latent_class(counts, tests=list("abcdef"), count="n"), gains[0] - gains[1]


def trait(tests, accuracy):
    return {"prev": "0.40"} | {f"{kind}[{t}]": accuracy for kind in ("se", "sp") for t in tests}


def test_values_on_a_lesser_peak_are_a_local_maximum():
    study, gap = two_traits()
    found = comparison.check(
        mcem.fit(study, seed=1, starts=40, interval="louis"), trait("def", "0.88")
    )
    assert found.verdict == "local-maximum"
    assert found.deficit == pytest.approx(gap, rel=0.01)


def test_a_higher_maximum_than_ours_is_not_called_wrong(monkeypatch):
    # A search that misses the first trait is made by dropping every run that found it.
    study, gap = two_traits()
    fit = mcem.fit(study, seed=1, starts=40, interval="none")
    whole = at_maximum.revisit(fit)
    runs = [run for run in whole.runs if run.log_likelihood < fit.log_likelihood - gap / 2]
    lesser = conclude(whole.estimator, runs, np.random.default_rng(1))
    monkeypatch.setattr(at_maximum, "revisit", lambda _: lesser)
    found = comparison.check(fit, trait("abc", "0.90"))
    assert (found.verdict, codes(found)) == ("reproduced", {"higher-maximum"})


def test_a_few_values_vouch_for_themselves_alone():
    fit = plain()[1]
    found = comparison.check(fit, {"prev": "0.30", "se[1]": "0.9"})
    assert found.verdict == "reproduced"
    assert found.matching == {"prev": "prevalence", "se[1]": "sensitivity[t1]"}
    assert found.not_compared == fit.study.headline[2:]
    assert "nothing for sensitivity[t2]" in found.explanation
    assert "rounding of sensitivity[t1] is too coarse" in found.explanation
    assert "The given values are reproduced." in found.to_html()


def test_a_row_that_is_not_compared_never_leaves_a_gap_reproduced():
    fit = plain()[1]
    theirs = {"prev": "0.30", "se[ELISA]": "0.43"}
    with pytest.raises(studies.InputError, match=r"no quantity 'se\[ELISA\]'.*--names"):
        comparison.check(fit, theirs)
    assert comparison.check(fit, theirs, names="se[ELISA]=").verdict == "incomplete"
    assert comparison.check(fit, {"prev": "0.30", "se[1]": None}).verdict == "incomplete"
    assert comparison.check(fit, {"prev": "0.70", "se[1]": None}).verdict == "incomplete"
    named = comparison.check(fit, theirs, names={"se[ELISA]": "sensitivity[t1]"})
    assert (named.verdict, named.at_fault) == ("not-reproduced", ["sensitivity[t1]"])
    whole = comparison.check(fit, printed(ours()) | {"kappa": "0.5"}, names="kappa=")
    assert (whole.verdict, whole.unused, codes(whole)) == ("reproduced", ("kappa",), set())


def test_the_matching_is_shown_and_saved(tmp_path):
    theirs = printed(ours()[:4], names=["theta", "S[0]", "S[1]", "S[2]"]) | {"kappa": "0.5"}
    names = ["theta=prevalence,S=sensitivity", "kappa="]
    comparison.check(plain()[1], theirs, names=names).save(tmp_path / "check")
    found = comparison.load(tmp_path / "check")
    content = found.to_dict()
    assert content["verdict"] == "incomplete"
    assert content["matching"] == dict(zip(theirs, found.study.headline[:4], strict=False))
    assert content["not_compared"] == found.study.headline[4:]
    assert content["unused"] == ["kappa"]
    assert content["names"] == ["theta=prevalence", "S=sensitivity", "kappa="]
    assert any(line.split()[:2] == ["sensitivity[t3]", "S[2]"] for line in str(found).splitlines())
    assert all(text in found.to_html() for text in ("S[2]", "not used: kappa", "Incomplete."))


@pytest.mark.parametrize("interval", ["profile", "none"])
@pytest.mark.parametrize("positive", [0, 2])
def test_a_rare_prevalence_is_checked_on_its_own_scale(positive, interval):
    pools = pd.DataFrame({"test": [1, 0], "n": [positive, 1000 - positive], "size": 10_000})
    fixed = "sensitivity[test]=1,specificity[test]=1"
    study = studies.latent_class(pools, tests="test", count="n", pool_size="size", fixed=fixed)
    fit = mcem.fit(study, seed=1, interval=interval)
    right = 1 - (1 - positive / 1000) ** 1e-4
    assert comparison.check(fit, {"prev": f"{right:.2e}"}).verdict == "reproduced"
    wrong = comparison.check(fit, {"prev": "2.00e-6"})
    assert wrong.verdict == "not-reproduced"
    assert "2.00e-06 against " + ("2.00e-07" if positive else "0") in wrong.explanation


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"name": ["se[9]"], "estimate": [0.5]}, r"se\[9\] cannot be our"),
        ({"name": ["prev", "prev"], "estimate": [0.5, 0.5]}, "second time"),
        ({"name": ["prev", "prevalence"], "estimate": [0.5, 0.5]}, "Both prev and prevalence"),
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
