"""The analysis file: its faults are found at their lines before any fit, and it writes back."""

import re
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goldless import comparison, studies
from goldless.comparison.analysis import keys
from goldless.comparison.analysis.plan import Plan, differences, plan_of
from goldless.comparison.analysis.text import Written, as_text, read
from goldless.studies.registry import DESIGNS, reader
from goldless.studies.simulators.scenarios import example
from support import ROOT, expected_rows

FILE = """design = "latent-class"
data = "animals.csv"
seed = 1
leave_out = "group"

[study]
tests = [
    "t1", "t2",
    "t3",  # dependent = "a comment"
]
prevalence = "group"

[priors]
"sensitivity[t1]" = "beta(9, 2)"

[models.independent]
[models.covarying]
dependence = "covariance"
dependent = "t1:t2"

[prior_sets.sceptical]
"specificity[t2]" = [8, 2]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("goldless.comparison.analysis.running.analyse", None)
    data = expected_rows(300, (0.1, 0.3, 0.6))
    data.assign(group=data["group"].map(dict(enumerate("ABC")))).to_csv("animals.csv", index=False)
    return tmp_path


@pytest.mark.parametrize(
    ("right", "wrong", "line", "cause"),
    [
        ("leave_out", "leave-out", 4, "Did you mean 'leave_out'"),
        ("design", "desing", 1, "Did you mean 'design'"),
        ("tests =", "test_s =", 7, r"in \[study\]. Did you mean 'tests'"),
        ("prevalence =", "prevalance =", 11, "Did you mean 'prevalence'"),
        ("dependence =", "dependance =", 18, r"\[models.covarying\]. Did you mean 'dependence'"),
        ('dependent = "t1', 'pairs = "t1', 19, "The nearest is '.*The keys are tests, count"),
        ("[prior_sets.", "[prior_set.", 21, "Did you mean 'prior_sets'"),
        ("[models.independent]", "[model.independent]", 16, "Did you mean 'models'"),
        ('"sensitivity[t1]"', '"sensitivty[t1]"', 14, r"Did you mean 'sensitivity\[t1\]'"),
        ('"specificity[t2]"', '"covariance"', 22, "no prior for 'covariance'"),
        ("beta(9, 2)", "beta(9, -2)", 14, "Beta|beta"),
        ('"latent-class"', '"latent_class"', 1, "Did you mean 'latent-class'"),
        ("seed = 1", 'seed = "1"', 3, "takes a whole number, not text"),
        ("seed = 1", "seed = true", 3, "takes a whole number, not true or false"),
        ("seed = 1", "draws = 5", 3, "at least 50"),
        ("seed = 1", "level = 95", 3, "between 0 and 1"),
        ("seed = 1", 'interval = "wald"', 3, "must be one of"),
        ("seed = 1", 'report = "Bayes"', 3, "must be one of bayesian"),
        ("seed = 1", "format = 2", 3, "up to format 1"),
        ("seed = 1", 'count = "n"', 3, r"belongs under the heading \[study\]"),
        ("seed = 1", 'engine = "mcem"', 13, "priors, prior_sets cannot go with"),
        ('prevalence = "group"', 'report = "both"', 11, "belongs at the top"),
        ('dependent = "t1:t2"', 'sheet = "b"', 19, "the same for every model"),
        ('leave_out = "group"', 'leave_out = "grop"', 4, "Did you mean 'group'"),
        ('prevalence = "group"', 'prevalence = "grop"', 11, "Did you mean 'group'"),
        ('"t3",', '"t33",', 7, "Did you mean 't3'"),
        ("animals.csv", "animal.csv", 2, "Cannot read"),
        ('"sensitivity[t1]"', "sensitivity[t1]", 14, "quotation marks"),
    ],
)
def test_a_fault_is_named_with_its_line_before_any_work(folder, right, wrong, line, cause):
    (folder / "a.toml").write_text(FILE.replace(right, wrong, 1))
    with pytest.raises(studies.InputError, match=cause) as caught:
        comparison.run("a.toml", "out")
    assert re.search(rf"^a.toml\b.*\bline {line}\b", str(caught.value))
    assert not (folder / "out").exists()


def test_a_mapping_names_the_key_in_place_of_a_line(folder):
    tables = tomllib.loads(FILE.replace("dependence =", "dependance ="))
    with pytest.raises(studies.InputError, match=r"models\.covarying\.dependance: There is no key"):
        comparison.run(tables)


def test_a_file_from_windows_reads_alike(folder):
    (folder / "a.toml").write_text(FILE, encoding="utf-8-sig", newline="\r\n")
    written = read(folder / "a.toml")
    assert written.plan() == Written(FILE, "").plan()
    assert written.line_of(("study", "prevalence")) == 11


def test_the_manuals_file_is_valid():
    text = re.search(r"```toml\n(.*?)```", (ROOT / "docs/analysis.md").read_text("utf-8"), re.S)
    plan = Written(text[1], "").plan()
    assert (plan.model_names, list(plan.prior_sets)) == (["independent", "covarying"], ["vague"])
    assert plan.keywords("covarying")["prevalence"] == plan.leave_out == "farm"


def test_the_manual_lists_every_key():
    section = (ROOT / "docs/analysis.md").read_text("utf-8").partition("## Keys")[2]
    listed = " ".join(re.findall(r"^\| (.*?) \|", section.partition("\n## ")[0], re.M))
    assert set(re.findall(r"`\[?([a-z_]+)", listed)) == set(keys.TOP)


names = st.text(min_size=1).filter(str.strip)
scalars = st.text() | st.integers(-(2**60), 2**60) | st.floats(allow_nan=False) | st.booleans()
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5
)


@given(st.dictionaries(names, st.just({})), st.dictionaries(st.text(), values), st.text())
@settings(max_examples=30)
def test_a_plan_is_written_back_whole(models, set_aside, formula):
    plan = Plan(
        design="latent-class",
        data="my data (1).xlsx",
        settings={"level": 0.9},
        study={"prevalence": formula, "fixed": {"specificity[a.b]": 1}},
        models=models,
        set_aside=set_aside,
    )
    again = Written(as_text(plan), "").plan()
    assert again == plan
    assert list(again.models) == list(models)


def test_differences_name_the_keys_that_changed():
    before = Written(FILE, "").plan().as_tables()
    after = tomllib.loads(FILE.replace("t1:t2", "t1:t3").replace("seed = 1", "draws = 100"))
    found = differences(before, plan_of(after).as_tables())
    assert set(found) == {("seed",), ("draws",), ("models", "covarying", "dependent")}
    swapped = before | {"models": dict(reversed(before["models"].items()))}
    assert differences(before, swapped) == [("models",)]


@pytest.mark.parametrize("design", DESIGNS)
def test_no_value_of_a_keyword_gives_anything_but_a_study_or_a_plain_error(design, tmp_path):
    data, keywords, _ = studies.simulate(example(design), seed=1)
    data.head(60).to_csv(tmp_path / "data.csv", index=False)
    read = 0
    for name in keys.study_keywords(design):
        for value in (1, True, [[1]], {"a": [1]}, {"a": {"b": 1}}):
            tables = {"design": design, "data": "data.csv", "study": keywords}
            try:
                plan = plan_of(tables | {"study": keywords | {name: value}})
            except keys.PlanError as error:
                assert error.key == ("study", name)
                continue
            with suppress(studies.InputError):
                read += bool(reader(design)(tmp_path / "data.csv", **plan.keywords("main")))
    assert read
