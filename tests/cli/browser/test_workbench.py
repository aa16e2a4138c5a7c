"""The app's record of the answers, without a browser."""

import json
import re
import shlex
import tomllib
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from goldless import studies
from goldless.cli import app
from goldless.cli.browser import repeating, steps
from goldless.cli.browser.edits import Edit
from goldless.cli.browser.examples import EXAMPLES
from goldless.cli.browser.fields import every_field
from goldless.cli.browser.questions import FIELDS, FIRST
from goldless.cli.browser.record import answers_of
from goldless.cli.browser.scratch import PREFIX, remove_abandoned, scratch_folder
from goldless.cli.browser.wording import on_the_page
from goldless.cli.browser.workbench import Workbench
from goldless.comparison.analysis.plan import Plan, plan_of
from goldless.comparison.analysis.preparing import prepare
from goldless.comparison.analysis.text import as_text
from goldless.studies.results.storage import data_hash
from goldless.studies.simulators.scenarios import find_scenario

ODD = {"t1": "PCR, Ct<=35", "t2": "a:b ~ `c`", "population": "farm (or C(x) + 1)"}


class User:
    """Does to a workbench what the page's controls do."""

    def __init__(self, folder):
        self.folder = folder
        self.bench = Workbench(folder)

    review = property(lambda self: self.bench.review)
    plan = property(lambda self: self.review.plan)

    def do(self, action, *key, item="", value=None):
        self.bench.act(action, Edit(key, item, value))
        assert self.bench.note is None

    def set(self, **answers):
        for name, answer in answers.items():
            for item in answer if isinstance(answer, list) else ():
                self.do("tick", name, item=item, value=True)
            if not isinstance(answer, list):
                self.do("set", name, value=answer)

    def believe(self, name, likely="0.9", limit="0.7"):
        self.do("believe", value=name)
        self.do("state", "belief", name, item="likely", value=likely)
        self.do("state", "belief", name, item="limit", value=limit)

    def upload(self, content, name="data.csv", kind="file"):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (self.folder / "received").write_text(text, "utf-8")
        self.bench.upload(kind, name, self.folder / "received")

    def markup(self):
        review = self.review
        parts = steps.data(review), steps.study(review), steps.model(review)
        return str(steps.ui.TagList(*parts, steps.before_running(review, self.bench.standing)))

    def words(self):
        return unescape(re.sub(r"<[^>]*>", " ", self.markup()))


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def three_tests():
    data = studies.simulate("hui-walter", seed=1).data
    rng = np.random.default_rng(1)
    return data.assign(t3=rng.permutation(data["t1"]), sex=rng.choice(["f", "m"], len(data)))


def as_run_would_read_it(user):
    plan = plan_of(tomllib.loads(as_text(user.plan)))
    return prepare(plan, user.review.file.path.parent).tasks[0]


def test_fields_of_one_name_hold_the_same_kind_of_answer():
    for field in every_field(FIRST):
        assert (field.kind, field.each) == (FIELDS[field.name].kind, FIELDS[field.name].each)


@pytest.mark.parametrize("scenario", EXAMPLES)
def test_each_example_is_the_study_that_was_simulated(user, scenario):
    user.do("example", value=scenario)
    assert user.bench.standing.tone == "good"
    assert data_hash(as_run_would_read_it(user).study) == data_hash(user.review.study)


@pytest.mark.thorough
def test_any_scenarios_analysis_file_opens_as_the_same_study(user):
    """Their keywords are spelt as a person would, and many have no field on the page."""
    seen = set()
    for name in studies.scenario_names():
        scenario = find_scenario(name)
        data, keywords, _ = studies.simulate(name, seed=1)
        if (shape := (scenario.design, *sorted(keywords))) in seen or len(data) > 20_000:
            continue
        seen.add(shape)
        keywords = json.loads(json.dumps(keywords, default=list))
        if scenario.design == "continuous":
            keywords.setdefault("transform", "none")
        study = {key: value for key, value in keywords.items() if value is not None}
        plan = Plan(design=scenario.design, data="data.csv", study=study)
        user.upload(data)
        user.upload(as_text(plan), "analysis.toml", "earlier")
        assert (user.bench.note, user.review.faults, user.review.asides) == (None, [], []), name
        expected = prepare(plan, user.review.file.path.parent).tasks[0].study
        assert data_hash(as_run_would_read_it(user).study) == data_hash(expected), name
    assert len(seen) > 15


def random_edit(user, rng):
    """An edit by one of the controls that are drawn, and the edit that reverses it."""
    controls = re.findall(
        r'<(input|select)([^>]*)data-sends="([^"]*)"([^>]*)>(.*?)(?=</select|<input|$)',
        user.markup(),
        re.S,
    )
    # To untick what is set aside is to remove it, and it is then no longer drawn.
    controls = [found for found in controls if "(set aside)" not in found[-1][:200]]
    tag, _, sends, attributes, inside = controls[rng.integers(len(controls))]
    action, key, item = json.loads(unescape(sends))
    key = tuple(key)
    held = user.review.answers.get(key, "")
    if tag == "select":
        options = re.findall(r'<option value="([^"]*)"( selected)?', inside)
        new = unescape(options[rng.integers(len(options))][0])
        old = unescape(next((value for value, chosen in options if chosen), ""))
    elif 'type="checkbox"' in attributes:
        old = " checked" in attributes
        new = not old
    elif 'type="radio"' in attributes:
        old, new, item = held, item, ""
    else:
        old = held[item] if item else ", ".join(held) if isinstance(held, list) else held
        new = str(rng.choice(["0.9", "0,75", "1", "3", "x, y", "", "-4"]))
    return (action, Edit(key, item, new)), (action, Edit(key, item, old))


@pytest.mark.parametrize("seed", range(6))
def test_random_edits_that_are_reversed_leave_the_same_analysis(user, seed):
    rng = np.random.default_rng(seed)
    data = three_tests().head(120).assign(titre=rng.lognormal(3, 1, 120)).rename(columns=ODD)
    user.upload(data)
    user.set(tests=[ODD["t1"], ODD["t2"], "t3"], groups=[ODD["population"]])
    user.set(dependence="covariance", pairs=[f"{ODD['t1']}:{ODD['t2']}"])
    user.believe(f"prevalence[{ODD['population']}=p1]")
    user.believe("sensitivity[t3]")
    user.do("set", "known_specificity", "t3", value="1")
    assert len(user.plan.priors) == 2
    if seed % 2:
        user.set(reports="number", values=["titre"])

    trail = []
    for _ in range(25):
        before = as_text(user.plan)
        if rng.random() < 0.1:  # A wrong file, and then the right one.
            user.upload(data.iloc[:, 1:4], "wrong.csv")
            user.upload(data)
            assert as_text(user.plan) == before
        forwards, backwards = random_edit(user, rng)
        user.bench.act(*forwards)
        assert user.bench.note is None
        assert answers_of(user.plan) == user.review.answers
        trail.append((backwards, before))
    for backwards, before in reversed(trail):
        user.bench.act(*backwards)
        assert as_text(user.plan) == before, backwards


def test_undo_takes_back_each_change_and_typing_as_one(user):
    user.upload(three_tests())
    user.set(tests=["t1", "t2"])
    before = user.plan
    for typed in ("0", "0.", "0.9"):
        user.do("set", "known_sensitivity", "t1", value=typed)
    typed = user.plan
    user.do("example", value="hawkins")
    user.do("undo")
    assert (user.plan, user.review.file.name) == (typed, "data.csv")
    user.do("undo")
    assert user.plan == before


def test_an_unfinished_analysis_is_saved_and_opened_whole(user, tmp_path_factory):
    user.upload(three_tests())
    user.set(tests=["t1", "t2"], groups=["population"], sampling="herds", seed="x")
    user.believe("sensitivity[t1]", limit="")
    other = User(tmp_path_factory.mktemp("other"))
    other.upload(as_text(user.plan), "analysis.toml", "earlier")
    assert "This analysis is of data.csv. Choose that file." in other.words()
    other.upload(three_tests())
    assert other.review.answers == user.review.answers
    assert other.review.faults == user.review.faults


def test_the_beliefs_that_are_needed_are_counted_by_what_they_settle(user):
    # Two tests in one population leave 5 - 3 unknowns.
    user.upload(three_tests())
    user.set(tests=["t1", "t2"])
    assert "It needs 2 beliefs" in user.bench.standing.text
    assert not user.bench.standing.can_run
    user.believe("sensitivity[t1]")
    assert "It needs 1 more belief." in user.bench.standing.text
    assert "sensitivity of t1" not in user.bench.standing.text
    user.believe("prevalence", "0.3", "0.1")
    assert user.bench.standing.lead == "Your beliefs complete the study."


def test_a_belief_about_what_the_data_determine_settles_nothing(user):
    """Three tests determine their accuracy, but not that of a fourth, run alone on others."""
    data = three_tests().assign(t4=np.nan, farm="a")
    user.upload(pd.concat([data, pd.DataFrame({"t4": [0, 1] * 20, "farm": "a"})]))
    user.set(tests=["t1", "t2", "t3", "t4"])
    user.believe("sensitivity[t1]")
    assert "1 more belief" in user.bench.standing.text
    assert "of the sensitivity of t4 and the specificity of t4." in user.bench.standing.text


@pytest.mark.parametrize(
    ("answers", "at_fault"),
    [
        ({"groups": ["same"], "missing": "9"}, "groups"),
        ({"count": "age", "groups": ["herd"]}, "count"),
        ({"site": "herd", "missing": "9"}, "varying"),
        ({"sampling": "pools", "pool_size": "same"}, "pool_size"),
        ({"dependence": "covariance"}, "pairs"),
        ({"dependence": "random-effect", "sharing": ["t1"]}, "sharing"),
        ({"seed": "1.5"}, "seed"),
    ],
)
def test_the_field_at_fault_is_found_and_no_flag_is_named(user, answers, at_fault):
    data = studies.simulate("kang-1-n122", seed=1).data
    user.upload(data.assign(same="x", herd=lambda rows: rows.index % 5))
    user.set(tests=["t1", "t2", "t3"], **answers)
    assert [fault.key for fault in user.review.faults] == [(at_fault,)]
    assert not user.bench.standing.can_run
    assert not re.search(r"--[a-z]|sensitivity\[", user.words())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("List it in --missing, or recode it.", "List it in “Codes that mean no value”, or"),
        ("Say which with --positive 1 or --positive 2.", "with “What the results mean”."),
        (
            "Try --dependence random-effect.",
            "a random effect” under “Do some tests err together?”.",
        ),
        ("Give --cluster a column.", "Give “How were the subjects sampled?” a column."),
        ("It cannot determine sensitivity[t1].", "determine the sensitivity of t1."),
    ],
)
def test_a_message_points_to_the_page(user, text, expected):
    assert expected in on_the_page(text, user.review.form)


@pytest.mark.parametrize("where", ["[study]", "[models.first]", "[models.a]\n[models.b]"])
@pytest.mark.parametrize("keyword", ['prevalence = "{}"', 'accuracy = "sensitivity[t1] ~ {}"'])
def test_an_opened_formula_cannot_run_other_code(user, tmp_path, where, keyword):
    mark = tmp_path / "mark"
    code = f"I(t3 + open('{mark.as_posix()}', 'w').write('1'))"
    analysis = 'design = "latent-class"\ndata = "data.csv"\n[study]\ntests = "t1,t2"\n'
    user.upload(three_tests())
    user.upload(
        f"{analysis}{where.removeprefix('[study]')}\n{keyword.format(code)}", "a.toml", "earlier"
    )
    assert not mark.exists()
    assert "evaluates only arithmetic" in user.words()
    assert not user.bench.standing.can_run


@pytest.mark.parametrize(
    "path", ["{}/data.csv", "../data.csv", "C:\\Users\\a\\data.csv", "~/data.csv"]
)
def test_an_opened_analysis_reads_no_path(user, tmp_path, path):
    three_tests().to_csv(tmp_path / "data.csv")
    plan = Plan(design="latent-class", data=path.format(tmp_path), study={"tests": "t1,t2,t3"})
    user.upload(as_text(plan), "a.toml", "earlier")
    assert (user.plan.data, user.review.file, user.review.study) == ("data.csv", None, None)


@pytest.mark.parametrize(
    "aside",
    [
        '[{to = ["also", "", "data"], answer = "/elsewhere.csv"}]',
        '[{to = ["tests"], answer = 3}]',
        '[{to = ["belief", "prevalence"], answer = {likely = "1"}}]',
        '[{to = [], answer = ""}]',
        "[3]",
    ],
)
def test_answers_that_no_page_gave_are_refused_and_change_nothing(user, aside):
    user.do("example", value="hui-walter")
    before = user.plan
    user.upload(f'design = "latent-class"\n[set_aside]\nanswers = {aside}', "a.toml", "earlier")
    assert re.search("is not an answer|is damaged", user.bench.note.text)
    assert user.plan == before


def test_what_the_page_has_no_field_for_is_carried(user):
    plan = Plan(
        design="latent-class",
        data="data.csv",
        seed=4,
        report="bayesian",
        settings={"chains": 3},
        study={"tests": ["t1", "t2", "t3"], "prevalence": "population", "combine": "t1 or t2"},
        priors={"covariance[t1:t2|1]": "positive"},
        models={"first": {}, "second": {"dependence": "covariance", "dependent": "t1:t2"}},
        prior_sets={"vague": {}},
        set_aside={"note": "mine"},
    )
    user.upload(three_tests())
    user.upload(as_text(plan), "a.toml", "earlier")
    assert user.plan == plan
    assert "models: first, second" in user.words()
    assert repeating.command(user.plan, None) == "goldless run analysis.toml --out=results"


def test_a_reviews_study_column_serves_both_accuracy_and_prevalence(user):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.integers(5, 60, (6, 4)), columns=["tp", "fp", "fn", "tn"])
    user.upload(cells.assign(author=list("aabbcc"), year=[1, 2] * 3))
    user.set(kind="review", both="tp", first_only="fp", second_only="fn", neither="tn")
    user.set(study=["author", "year"], varying=["index"])
    study = user.review.study
    assert len(study.sites) == len(study.covariates.groups) == 6


def test_a_long_panel_names_its_experts_and_gives_their_accuracy(user):
    wide = studies.simulate("zhang-normal", seed=1)
    experts = list(wide.keywords["experts"])
    columns = [*wide.keywords["raters"], *experts]
    user.upload(wide.data[columns].reset_index().melt("index").dropna())
    user.set(kind="panel", rating_layout="long", subject="index", rater="variable", rating="value")
    user.set(experts=experts[:2], expert_sensitivity="0.9")
    assert user.review.faults
    user.set(expert_specificity="0.8")
    expected = [[0.64, 0.32, 0.04], [0.01, 0.18, 0.81]]
    assert user.review.study.expert_table == pytest.approx(np.array(expected))


def test_grades_in_words_are_put_in_order(user):
    data = studies.simulate("dawid-skene", seed=1).data.filter(like="rater")
    grades = dict(zip(sorted(set(data.stack())), ["none", "mild", "severe"], strict=True))
    user.upload(data.replace(grades))
    user.set(reports="categories", tests=list(data))
    assert user.review.study.scale == ("mild", "none", "severe")
    user.do("move", "categories", item="none", value="-1")
    assert user.review.study.scale == ("none", "mild", "severe")

    user.do("remove", "categories")
    user.set(whom="typical", raters=list(data))
    assert [fault.key for fault in user.review.faults] == [("categories",)]
    user.do("move", "categories", value="0")
    assert user.review.study.categories == ("mild", "none", "severe")


def test_two_columns_with_one_header_can_both_be_chosen(user):
    user.upload(three_tests().set_axis(["ELISA", "ELISA", "farm", "PCR", "sex"], axis=1))
    user.set(tests=["ELISA (1)", "ELISA (2)"], groups=["farm"])
    expected = studies.latent_class(three_tests(), tests="t1,t2", prevalence="population")
    assert np.array_equal(as_run_would_read_it(user).study.counts, expected.counts)


@pytest.mark.parametrize("scenario", EXAMPLES)
def test_the_printed_command_reads_the_same_study(user, scenario, monkeypatch):
    user.do("example", value=scenario)
    if scenario == "titres-and-test":
        for name, typed in (("lowest", "5"), ("cutoffs", "40, 100"), ("steps", "none")):
            user.do("set", name, "titre", value=typed)
        user.do("set", "known_specificity", "t1", value="0.99")
        user.do("set", "labels", "t1", value="Smear, direct")
    read = []

    def stop_at(study, *_, **__):
        read.append(study)
        raise studies.InputError("Enough.")

    monkeypatch.setattr("goldless.cli.fitting.compared", stop_at)
    monkeypatch.chdir(user.review.file.path.parent)
    CliRunner().invoke(app, shlex.split(repeating.command(user.plan, None))[1:])
    assert [data_hash(study) for study in read] == [data_hash(user.review.study)]
    assert "./-a.csv" in repeating.command(replace(user.plan, data="-a.csv"), None)


def test_an_unexpected_error_in_a_reader_is_told_and_loses_nothing(user, monkeypatch):
    user.upload(three_tests())
    user.set(tests=["t1", "t2", "t3"])
    with monkeypatch.context() as patched:
        patched.setattr("goldless.studies.reading.files.read_file", lambda *_: 1 / 0)
        user.upload(three_tests(), "other.csv")
        assert "did not expect (ZeroDivisionError" in user.words()
        assert not user.bench.standing.can_run
    user.upload(three_tests())
    assert user.bench.standing.tone == "good"


def test_only_abandoned_folders_are_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for name in (f"{PREFIX}old/in-use.lock", f"{PREFIX}mine/notes.txt"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    with scratch_folder() as folder:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        remove_abandoned()
        assert set(tmp_path.iterdir()) == {folder, tmp_path / f"{PREFIX}mine"}


def faults(user):
    return {fault.key[0]: fault.message for fault in user.review.faults}


def test_the_meaning_of_a_number_is_not_taken_to_another_file(user):
    data = three_tests()
    tests = ["t1", "t2", "t3"]
    user.upload(data.assign(**(data[tests] + 1)), "ones and twos.csv")
    user.set(tests=tests)
    user.do("mean", "positive", item="1", value="negative")
    assert "Positive, given your other answers" in user.words()
    user.upload(data)
    assert "ones and twos.csv" in faults(user)["negative"]
    assert not user.bench.standing.can_run


def test_an_opened_analysis_knows_its_data_from_another_file_of_that_name(user, tmp_path_factory):
    user.upload(three_tests())
    user.set(tests=["t1", "t2", "t3"])
    user.do("set", "known_specificity", "t1", value="1")
    for data, at_fault in ((three_tests(), set()), (three_tests()[9:], {"known_specificity"})):
        later = User(tmp_path_factory.mktemp("later"))
        later.upload(as_text(user.plan), "analysis.toml", "earlier")
        later.upload(data)
        assert faults(later).keys() == at_fault


def test_another_sheet_counts_as_another_file(user):
    with pd.ExcelWriter(user.folder / "received.xlsx") as book:
        for sheet in ("spring", "autumn"):
            three_tests().to_excel(book, sheet_name=sheet, index=False)
    user.bench.upload("file", "seasons.xlsx", user.folder / "received.xlsx")
    user.set(sheet="spring", tests=["t1", "t2", "t3"])
    user.do("set", "known_specificity", "t1", value="1")
    user.set(sheet="autumn")
    assert "sheet spring" in faults(user)["known_specificity"]
    user.set(sheet="spring")
    assert not faults(user)


def test_there_is_none_is_asked_again_of_another_file(user):
    data = studies.simulate("hawkins", seed=1).data
    user.upload(data)
    user.set(kind="resolver", index="index", resolver="resolver", has_reference="no")
    user.upload(data[1:], "next year.csv")
    assert "another file" in faults(user)["has_reference"]


@pytest.mark.parametrize(("field", "typed"), [("cutoffs", "12,5"), ("highest", "4,096")])
def test_a_comma_that_could_mean_two_things_is_not_guessed_at(user, field, typed):
    user.do("example", value="titres-and-test")
    user.do("set", field, user.review.offers.values[0], value=typed)
    assert faults(user).keys() == {field}


def test_a_word_with_a_comma_stays_whole_among_the_codes(user):
    user.upload(three_tests().astype(object).replace({"t3": {1: "lost, retest"}}))
    user.set(tests=["t1", "t2", "t3"])
    user.do("mean", "positive", item="lost, retest", value="missing")
    user.set(missing="lost, retest, 99")
    assert user.plan.study["missing"] == ["99", "lost, retest"]


def test_data_given_as_earlier_work_are_sent_to_their_own_box(user):
    user.upload(three_tests(), kind="earlier")
    assert user.bench.note.text.startswith("data.csv looks like data")


def test_a_census_goes_into_the_analysis(user):
    user.upload(three_tests())
    user.set(tests=["t1", "t2", "t3"], groups=["sex"])
    user.upload("sex;weight\nf;0,75\nm;0,25\n", "census.csv", "census")
    assert sorted(as_run_would_read_it(user).study.census.weights) == [0.25, 0.75]
    user.upload("sex,weight\nf,3\nother,1\n", "census.csv", "census")
    assert "'other'" in faults(user)["standardise"]
