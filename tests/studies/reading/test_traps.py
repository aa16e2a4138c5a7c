"""Files that could be misread: each is held to the same data written without the trap."""

import numpy as np
import pandas as pd
import pytest

from goldless import mcem, studies
from goldless.studies import InputError
from goldless.studies.errors import in_terminal
from goldless.studies.registry import reader
from goldless.studies.results.storage import data_hash
from support import codes, simulated

TESTS = ["t1", "t2", "t3"]
LONG = {"subject": "id", "test": "test", "result": "result"}
RATED = {"subject": "id", "rater": "rater", "rating": "rating"}
WIDE = simulated("latent-class", subjects=150)[0]


def long(wide, who="test", what="result"):
    return wide.reset_index(names="id").melt("id", None, who, what).dropna()


def same(one, other):
    return data_hash(one) == data_hash(other)


def message(study, code):
    return next(notice._worded(in_terminal) for notice in study.warnings if notice.code == code)


def rated(design):
    data, keywords = simulated(design, subjects=60)
    columns = keywords.pop("tests", None) or keywords.pop("raters")
    keywords.pop("classes", None)
    return long(data[columns + keywords.get("experts", [])], "rater", "rating"), keywords | RATED


def test_the_words_of_a_laboratory_need_no_flag():
    words = [("Non-reactive", "Reactive"), ("Not detected", "DETECTED"), ("no growth", "Growth")]
    spelt = pd.DataFrame({t: np.array(pair)[WIDE[t]] for t, pair in zip(TESTS, words, strict=True)})
    assert same(studies.latent_class(long(spelt), **LONG), studies.latent_class(WIDE, tests=TESTS))


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ([("low", "high")] * 3, {"negative": "low"}),
        ([("1", "2")] * 3, {"negative": "1"}),
        ([("1", "0")] * 3, {"negative": "1"}),
        (
            [("low", "high"), ("a", "b"), ("neg", "pos")],
            {"positive": "high,b", "negative": "low,a"},
        ),
    ],
)
def test_negative_codes(words, flags):
    spelt = pd.DataFrame({t: np.array(pair)[WIDE[t]] for t, pair in zip(TESTS, words, strict=True)})
    found = studies.latent_class(spelt, tests=TESTS, **flags)
    assert same(found, studies.latent_class(WIDE, tests=TESTS))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"positive": "high", "negative": "high"}, "in both"),
        ({"positive": "high", "negative": "low"}, "'mid' is not a known result"),
        ({"negative": "low"}, "ambiguous"),
        ({"negative": "lo"}, "matches no result"),
    ],
)
def test_doubtful_negative_codes_are_refused(flags, cause):
    data = pd.DataFrame({"t1": ["low", "high", "mid"]})
    with pytest.raises(InputError, match=cause):
        studies.latent_class(data, tests="t1", **flags)


def test_another_assays_values_are_not_read():
    data = long(WIDE.assign(ct=np.linspace(18, 40, len(WIDE))))
    found = studies.latent_class(data, tests=TESTS, **LONG)
    assert same(found, studies.latent_class(WIDE, tests=TESTS))
    assert "not read: ct" in " ".join(found.coding)


@pytest.mark.parametrize(
    "design", ["latent-class", "categorical", "ordinal-raters", "expert-panel"]
)
def test_a_doubled_export_is_refused_dropped_or_kept(design):
    data, keywords = (long(WIDE), LONG) if design == "latent-class" else rated(design)
    who = data.columns[1]
    doubled, read = pd.concat([data, data[data[who] == data[who].iloc[0]]]), reader(design)
    with pytest.raises(InputError, match=rf"rows of {data[who].iloc[0]} only repeat.*--duplicates"):
        read(doubled, **keywords)
    dropped = read(doubled, duplicates="drop", **keywords)
    assert same(dropped, read(data, **keywords))
    assert "copies" in message(dropped, "dropped-rows")
    assert not same(read(doubled, duplicates="keep", **keywords), dropped)


def test_a_doubled_wide_file_and_doubled_visits():
    data = WIDE.reset_index(names="id")
    twice = pd.concat([data, data], ignore_index=True)
    with pytest.raises(InputError, match="doubled export"):
        studies.latent_class(twice, tests=TESTS, subject="id")
    dropped = studies.latent_class(twice, tests=TESTS, subject="id", duplicates="drop")
    assert same(dropped, studies.latent_class(WIDE, tests=TESTS))

    visits = simulated("screening", subjects=40)[0]
    with pytest.raises(InputError, match="--duplicates drop"):
        studies.screening(pd.concat([visits, visits]))
    dropped = studies.screening(pd.concat([visits, visits]), duplicates="drop")
    assert same(dropped, studies.screening(visits))


def test_real_repeats_pass_and_are_halved_if_doubled():
    repeats = pd.concat([long(WIDE), long(WIDE[["t2"]].set_axis(["t1"], axis="columns"))])
    real = studies.latent_class(repeats, **LONG)
    assert not real.warnings
    with pytest.raises(InputError, match="doubled export"):
        studies.latent_class(pd.concat([repeats, repeats]), **LONG)
    assert same(
        studies.latent_class(pd.concat([repeats, repeats]), duplicates="drop", **LONG), real
    )


def test_a_few_repeats_that_agree_get_a_warning():
    data = long(WIDE)
    assert codes(studies.latent_class(pd.concat([data, data[:3]]), **LONG)) == {"identical-repeats"}


@pytest.mark.parametrize("header", ["region", "block"])
def test_herd_ids_that_start_again(header, tmp_path):
    data = simulated("latent-class", subjects=960, clusters=48, cluster_sd=1.2)[0]
    reused = data.assign(herd=data["herd"] % 8, **{header: (data["herd"] - 1) // 8})
    reused.to_csv(tmp_path / "herds.csv", index=False)
    fits = [
        mcem.fit(studies.latent_class(source, tests=TESTS, cluster=by), seed=1, interval="none")
        for source, by in ((tmp_path / "herds.csv", f"{header}:herd"), (data, "herd"))
    ]
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=1e-3)
    assert "reused-ids" not in codes(fits[0])
    merged = studies.latent_class(reused, tests=TESTS, cluster="herd")
    assert f"--cluster {header}:herd" in message(merged, "reused-ids")


def test_a_column_that_only_crosses_the_herds_is_no_sign_of_reuse():
    data = simulated("latent-class", subjects=960, clusters=48, cluster_sd=1.2)[0]
    crossed = data.assign(sex=np.resize(["f", "m"], len(data)))
    assert not studies.latent_class(crossed, tests=TESTS, cluster="herd").warnings


@pytest.mark.parametrize(
    "design", ["latent-class", "categorical", "ordinal-raters", "expert-panel"]
)
def test_subject_ids_that_start_again(design):
    data, keywords = (long(WIDE), LONG) if design == "latent-class" else rated(design)
    if design == "expert-panel":
        data, keywords = data[data["rater"].str.startswith("rater")], RATED
    reused, read = data.assign(id=data["id"] // 2, ward=data["id"] % 2), reader(design)
    assert same(read(reused, **keywords | {"subject": "ward:id"}), read(data, **keywords))
    assert "--subject ward:id" in message(read(reused, **keywords), "reused-ids")


def test_a_covariate_is_needed_only_where_its_test_was_run():
    data = simulated("latent-class", subjects=400, age_slope={"sensitivity[t3]": 0.5})[0]
    skipped = np.arange(len(data)) % 3 == 0
    data["t3"] = data["t3"].mask(skipped)
    options = {"tests": TESTS, "accuracy": "sensitivity[t3] ~ age"}
    blank, filled = (
        mcem.fit(studies.latent_class(rows, **options), seed=1, interval="none")
        for rows in (data.assign(age=data["age"].mask(skipped)), data)
    )
    assert blank.study.subjects == len(data)
    assert blank.log_likelihood == pytest.approx(filled.log_likelihood, abs=1e-4)
    value = blank.estimates["estimate"]
    logit = value["coefficient[Intercept|sensitivity[t3]]"]
    logit += value["coefficient[age|sensitivity[t3]]"] * data["age"][~skipped]
    assert value["sensitivity[t3]"] == pytest.approx((1 / (1 + np.exp(-logit))).mean())


def test_a_long_files_covariate_is_read_from_its_own_tests_rows():
    hours = np.arange(len(WIDE)) % 40.0
    data = long(WIDE)
    data["hours"] = hours[data["id"]] + 100 * (data["test"] != "t3")
    options = {"accuracy": "sensitivity[t3] ~ hours"}
    wide = studies.latent_class(WIDE.assign(hours=hours), tests=TESTS, **options)
    assert same(studies.latent_class(data, **LONG, **options), wide)


@pytest.mark.parametrize("header", ["count", "radiographs"])
def test_a_count_that_was_not_named(header):
    tallied = WIDE.groupby(TESTS).size().reset_index(name=header)
    for read in (studies.latent_class, studies.categorical):
        assert f"give --count {header}" in message(read(tallied, tests=TESTS), "unused-count")
        assert not read(tallied, tests=TESTS, count=header).warnings
    cells = studies.simulate("hawkins", seed=1).data.rename(columns={"count": header})
    assert "unused-count" in codes(studies.resolver(cells))


def test_an_age_is_not_taken_for_a_count():
    assert not studies.latent_class(WIDE.assign(age=WIDE.index % 50), tests=TESTS).warnings


@pytest.mark.parametrize("slips", [1, 3])
def test_a_stray_label_makes_no_class(slips):
    data, keywords = simulated("categorical", categories=list("abc"))
    clean = mcem.fit(studies.categorical(data, **keywords), seed=1, interval="none")
    for n in range(slips):
        data.iloc[n, n] = "other"
    found = mcem.fit(studies.categorical(data, tests=keywords["tests"]), seed=1, interval="none")
    assert "'other'" in message(found, "stray-label")
    assert found.study.headline == clean.study.headline
    # Each slip spoils one rating of a rater's 300, and may move its subject to another class.
    expected = clean.estimates["estimate"][clean.study.headline].tolist()
    assert found.estimates["estimate"][clean.study.headline].tolist() == pytest.approx(
        expected, abs=2 * slips / 300
    )


def test_a_stray_grade_is_named():
    data, keywords = simulated("ordinal-raters", subjects=60)
    data.iloc[0, 0] = 3
    study = studies.ordinal_raters(data, raters=keywords["raters"])
    assert "Category 3" in message(study, "stray-label")


@pytest.mark.parametrize("raters", [4, 10, 11, 30])
def test_the_number_of_raters_does_not_decide_the_classes(raters):
    rng = np.random.default_rng(raters)
    data = pd.DataFrame(rng.choice(["negative", "inconclusive", "positive"], (60, raters)))
    data = data.add_prefix("r").assign(r0=rng.choice(["negative", "positive"], 60))
    assert studies.categorical(data, tests=list(data)).classes == 2
    three = data.replace("inconclusive", "neutral")
    assert studies.categorical(three, tests=list(data)).class_names[1] == "neutral"


def test_a_crowd_in_which_nobody_uses_every_category_shares_a_scale():
    rng = np.random.default_rng(1)
    state = rng.integers(4, size=90).repeat(3)
    rating = np.where(rng.random(270) < 0.9, state, rng.integers(4, size=270))
    data = pd.DataFrame({"id": np.arange(270) // 3, "rater": np.arange(270) % 90, "rating": rating})
    assert studies.categorical(data, **RATED).class_names == ("0", "1", "2", "3")


@pytest.mark.parametrize(
    "formula",
    [
        "poly(age,100000)",
        "bs(age, df=10**6)",
        "I(poly(age, 10**6).sum())",
        "C(age*1)",
        "a:b",
        "(a+b)**40",
    ],
)
def test_a_vast_formula_is_refused_before_it_is_built(formula, monkeypatch):
    import formulaic

    monkeypatch.setattr(formulaic, "model_matrix", lambda *_, **__: pytest.fail("It was built."))
    number = np.arange(2 * len(WIDE))
    data = pd.concat([WIDE, WIDE]).assign(
        age=number, a=[f"a{n % 50}" for n in number], b=[f"b{n % 49}" for n in number]
    )
    with pytest.raises(InputError, match="limit"):
        studies.latent_class(data, tests=TESTS, prevalence=formula)


def test_too_many_farms_point_to_clusters():
    data = pd.concat([WIDE, WIDE]).assign(farm=[f"f{n % 200}" for n in range(300)])
    with pytest.raises(InputError, match=r"200 levels.*--cluster farm"):
        studies.latent_class(data, tests=TESTS, prevalence="farm")
