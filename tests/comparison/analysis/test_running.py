"""Running an analysis: its numbers, its folder, a second run, and its supplement."""

import json
import re
import shlex
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from typer.testing import CliRunner

from goldless import comparison, mcem, studies
from goldless.cli import app
from goldless.comparison.analysis import supplement
from goldless.comparison.analysis.folder import Folder
from goldless.comparison.analysis.plan import plan_of
from goldless.comparison.analysis.preparing import prepare
from goldless.studies.registry import DESIGNS
from goldless.studies.simulators.scenarios import example
from support import ROOT, codes, expected_rows

COLUMNS = ["model", "prior_set", "left_out", "engine", "name", "estimate", "lower", "upper"]
QUICK = {
    "design": "latent-class",
    "data": "animals.csv",
    "seed": 1,
    "engine": "mcem",
    "interval": "louis",
    "starts": 3,
    "study": {"tests": ["t1", "t2", "t3"], "prevalence": "farm"},
}
BY_FARM = QUICK | {"leave_out": "farm"}


@pytest.fixture(autouse=True)
def animals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = expected_rows(450, (0.1, 0.3, 0.6))
    data["farm"] = data.pop("group").map(dict(enumerate("ABC")))
    data["owner"] = "confidential"
    data.to_csv("animals.csv", index=False)
    return data


@pytest.fixture
def no_documents(monkeypatch):
    """Drawing takes longer than these fits do."""
    monkeypatch.setattr("goldless.comparison.analysis.running.documents", lambda analysis: {})


@pytest.fixture
def made(monkeypatch, no_documents):
    """The label of each job that was done, and not found in the folder."""
    labels = []
    keep = Folder.keep

    def counted(self, job, outcome):
        keep(self, job, outcome)
        labels.append(job.label)

    monkeypatch.setattr(Folder, "keep", counted)
    return labels


def run(tables, out=None, **options):
    return comparison.run(tables, out, **{"workers": 1} | options)


def goldless(line, status=0):
    words = shlex.split(line.removeprefix("goldless "))
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_a_group_left_out_gives_the_fit_of_the_other_rows(animals):
    study = QUICK["study"] | {"fixed": {"prevalence[farm=A]": 0}, "labels": {"A": "Upland"}}
    rows = run(BY_FARM | {"study": study}).estimates.set_index(["left_out", "name"])
    for farm, fixed in (("", study["fixed"]), ("A", None), ("B", study["fixed"])):
        rest = animals[animals["farm"] != farm]
        formula = "farm" if fixed is None or not farm else "C(farm)"
        alone = studies.latent_class(rest, tests="t1,t2,t3", prevalence=formula, fixed=fixed)
        expected = mcem.fit(alone, seed=1, interval="louis", starts=3).estimates[COLUMNS[-3:]]
        assert rows.loc[farm][COLUMNS[-3:]].to_numpy() == pytest.approx(expected, nan_ok=True)


def test_one_of_two_groups_is_fitted_with_one_prevalence(animals):
    animals[animals["farm"] != "A"].to_csv("animals.csv", index=False)
    rows = run(BY_FARM).estimates.query("name == 'prevalence'").set_index("left_out")
    assert rows["estimate"][["C", "B"]].tolist() == pytest.approx([0.3, 0.6], abs=0.03)


def priors_without_each_group(priors, **keys):
    tables = {key: BY_FARM[key] for key in ("design", "data", "study", "leave_out")}
    prepared = prepare(plan_of(tables | {"priors": priors} | keys), Path())
    kept = {task.entry.left_out: list(task.priors["priors"]) for task in prepared.tasks}
    return kept, [notice.message for notice in prepared.warnings]


def test_a_prior_keeps_its_meaning_when_a_group_is_left_out(animals):
    slope = "coefficient[farm[T.C]]"
    kept, warnings = priors_without_each_group({slope: "normal(2, 1)"})
    assert (kept["A"], kept["B"], kept["C"]) == ([], [slope], [])
    assert warnings[0].startswith(f"Without A, the prior on {slope} does not apply")

    animals[animals["farm"] != "A"].to_csv("animals.csv", index=False)
    kept, warnings = priors_without_each_group({"prevalence[farm=B]": [3, 7]})
    assert (kept["B"], kept["C"], warnings) == ([], ["prevalence"], [])


def test_a_farm_that_goes_with_its_region_leaves_no_prior_on_the_rest(animals):
    south = animals.assign(region="south", farm=animals["farm"] + "2")
    pd.concat([animals.assign(region="north"), south]).to_csv("animals.csv", index=False)
    kept, warnings = priors_without_each_group({"prevalence[farm=A]": [1, 9]}, leave_out="region")
    assert kept["north"] == []
    assert warnings[0].startswith("Without north, the prior on prevalence[farm=A] does not apply")


def test_a_refused_model_is_reported_and_the_others_go_on():
    models = {
        "two tests": {"tests": "t1,t2", "prevalence": False},
        "plain": {},
        "misspelt": {"dependence": "covariance", "dependent": "t1:t9"},
        "pooled": {"prevalence": False},
    }
    analysis = run(BY_FARM | {"models": models})
    refused = {entry.model: entry.refusal for entry in analysis.entries if not entry.fits}
    assert list(refused) == ["two tests", "misspelt"]
    assert "t9" in refused["misspelt"]
    assert list(analysis.criteria.index) == list(analysis.estimates["model"].unique())
    assert analysis.best["bic"] == analysis.main.model == "plain"
    assert [entry.model for entry in analysis.entries if entry.left_out] == ["plain"] * 3
    assert "the main results are those of plain" in str(analysis)
    with pytest.raises(studies.InputError, match="identif"):
        run(QUICK | {"models": {"only": models["two tests"]}})


def test_models_of_different_observations_get_no_criteria():
    analysis = run(QUICK | {"models": {"three": {}, "two": {"tests": "t1,t2"}}})
    assert analysis.criteria.empty
    assert "incomparable-models" in codes(analysis)


def test_a_second_run_does_only_what_changed_and_says_what_moved(animals, made):
    unseeded = {key: value for key, value in BY_FARM.items() if key != "seed"}
    first = run(unseeded, "out")
    assert made == ["main", "without A", "without B", "without C"]
    table = Path("out/analyses.csv").read_bytes()

    made.clear()
    animals.assign(owner="changed").to_csv("animals.csv", index=False)
    labelled = unseeded | {"study": QUICK["study"] | {"labels": {"t1": "ELISA"}}}
    again = run(labelled, "out")
    assert (made, again.changed, len(again.moved)) == ([], ("study.labels",), 0)
    assert again.study.options["labels"] == ["t1=ELISA"]
    assert Path("out/analyses.csv").read_bytes() == table

    wrong = animals.query("farm == 'B' and t1 == 0 and t2 == 1 and t3 == 1").index
    animals.loc[wrong, "t1"] = 1
    animals.to_csv("animals.csv", index=False)
    corrected = run(labelled, "out")
    assert made == ["main", "without A", "without C"]
    assert corrected.changed == ("the data",)
    assert set(corrected.moved["left_out"]) == {"", "A", "C"}
    old, new = (one.result.estimates["estimate"]["sensitivity[t1]"] for one in (first, corrected))
    assert re.search(rf"sensitivity\[t1\] .* from {old:.3f} .* to {new:.3f} ", str(corrected))


def test_an_interruption_or_a_damaged_fit_loses_nothing_else(made, monkeypatch):
    fit = mcem.fit

    def interrupted(study, **options):
        if len(made) == 2:
            raise KeyboardInterrupt
        return fit(study, **options)

    with monkeypatch.context() as patch:
        patch.setattr(mcem, "fit", interrupted)
        with pytest.raises(KeyboardInterrupt, match="finished fits are kept"):
            run(BY_FARM, "out")
    (damaged,) = Path("out/fits").glob("without-a-*")
    damaged.write_bytes(damaged.read_bytes()[:500])
    made.clear()
    resumed = run(BY_FARM, "out")
    assert made == ["without A", "without B", "without C"]
    pd.testing.assert_frame_equal(resumed.estimates, run(BY_FARM).estimates)


def test_the_folder_loses_neither_an_edit_nor_an_input(no_documents):
    run(QUICK, "out")
    Path("out/analyses.csv").write_text("my notes")
    assert "foreign-files" in codes(run(QUICK, "out"))
    assert Path("out/analyses.csv.kept").read_text() == "my notes"
    with pytest.raises(studies.InputError, match="is the input file"):
        run("out/supplement/analysis.toml", "out")
    Path("out/run.json").write_text('{"format": 2}')
    with pytest.raises(studies.InputError, match="has format 2"):
        run(QUICK, "out")


def test_a_format_1_folder_opens_and_says_what_moved(no_documents):
    """These files, of simulated data, pin the first formats. Never rewrite them."""
    kept = shutil.copytree(ROOT / "tests" / "fixtures" / "format-1-analysis", Path("kept"))
    before = pd.read_csv(kept / "out" / "analyses.csv", keep_default_na=False, na_values={})
    saved = comparison.load(kept / "analysis.goldless")
    assert [entry.label for entry in saved.entries] == [
        *("by farm", "two tests", "without A", "without B", "without C")
    ]
    assert saved.estimates["estimate"].tolist() == pytest.approx(before["estimate"].tolist())
    assert all(comparison.load(file).converged for file in kept.glob("out/fits/*.goldless"))

    data = pd.read_csv(kept / "tallies.csv")
    data.loc[0, "n"] += 50
    data.to_csv(kept / "tallies.csv", index=False)
    analysis = run(kept / "analysis.toml", kept / "out")
    assert analysis.result.settings["seed"] == saved.result.settings["seed"]
    assert analysis.changed[0] == "the data"
    assert "foreign-files" not in codes(analysis)
    moved = analysis.moved.query("left_out == '' and name == 'prevalence'")
    assert moved["old_estimate"].item() == pytest.approx(before["estimate"][0])


def copied(tables):
    plan = plan_of(tables)
    data = supplement.used_data(plan, prepare(plan, Path()))
    assert not data.warnings
    return data


@pytest.mark.parametrize("design", DESIGNS)
def test_the_supplements_data_are_the_used_columns_in_every_design(design):
    data, keywords, _ = studies.simulate(example(design), seed=1)
    unit = data["subject"] if design == "screening" else data.index
    data = data.assign(name="confidential", batch=unit % 2)
    data.to_csv("data.csv", index=False, sep=";", decimal=",")
    found = copied({"design": design, "data": "data.csv", "study": keywords, "leave_out": "batch"})
    assert list(found.columns) == [column for column in data if column != "name"]
    assert b"confidential" not in found.content


def test_the_supplement_copies_a_sheet_and_the_labels_of_values(animals):
    import pyreadstat

    animals["age"] = np.linspace(0.1, 9, len(animals))
    with pd.ExcelWriter("book.xlsx") as book:
        animals.head(5).to_excel(book, sheet_name="pilot", index=False)
        animals.to_excel(book, sheet_name="2024", index=False, startrow=2)
    study = {"tests": "t1,t2,t3", "prevalence": "np.log(age)", "sheet": 2024}
    found = copied(QUICK | {"data": "book.xlsx", "study": study})
    assert (found.name, list(found.columns)) == ("data.csv", ["t1", "t2", "t3", "age"])

    coded = animals.assign(farm=animals["farm"].map({"A": 1, "B": 2, "C": 3}))
    labels = {"farm": {1: "Upland", 2: "Lowland", 3: "Coast"}}
    pyreadstat.write_sav(coded, "coded.sav", variable_value_labels=labels)
    tables = BY_FARM | {"data": "coded.sav"}
    assert copied(tables).name == "data.sav"
    left_out = [task.entry.left_out for task in prepare(plan_of(tables), Path()).tasks]
    assert left_out == ["", "Coast", "Lowland", "Upland"]


def test_a_copy_that_reads_otherwise_is_warned_of(monkeypatch, no_documents):
    monkeypatch.setattr(supplement, "cell_text", lambda cell: cell.replace("C", "B"))
    assert "supplement-data" in codes(run(QUICK, "out"))


@pytest.mark.thorough
def test_the_command_writes_a_supplement_that_repeats_every_number(monkeypatch):
    """With the true state known, each posterior is a Beta."""
    counts = {"t": [1, 0, 1, 0] * 2, "state": [1, 1, 0, 0] * 2, "n": [8, 12, 2, 18, 9, 1, 3, 7]}
    pd.DataFrame(counts | {"lab": list("aaaabbbb"), "owner": "confidential"}).to_csv("t.csv")
    Path("a.toml").write_text(
        'design = "latent-class"\ndata = "t.csv"\nreport = "bayesian"\nleave_out = "lab"\n'
        "draws = 500\ntune = 300\nchains = 2\n"
        '[study]\ntests = "t"\ntruth = "state"\ncount = "n"\n'
        '[priors]\n"sensitivity[t]" = [37, 5]\n[prior_sets.vague]\n'
    )
    printed = json.loads(goldless("run a.toml --out out --workers 1 --json").stdout)
    assert printed["main"]["verdict"] == "agree"
    table = pd.read_csv("out/analyses.csv").fillna({"prior_set": "", "left_out": ""})
    assert list(table) == COLUMNS
    rows = table.query("name == 'sensitivity[t]'").set_index(["prior_set", "left_out", "engine"])
    assert rows["estimate"]["", "", "mcem"] == pytest.approx(17 / 30, abs=1e-3)
    shapes = {("", ""): (54, 18), ("vague", ""): (18, 14), ("", "a"): (46, 6), ("", "b"): (45, 17)}
    assert len(rows) == 1 + len(shapes)
    for key, shape in shapes.items():
        exact = stats.beta(*shape)
        # A median's Monte Carlo error, were only a third of the draws effective.
        error = exact.std() * np.sqrt(np.pi / 2 / 333)
        assert rows["estimate"][*key, "pymc"] == pytest.approx(exact.median(), abs=4.5 * error)
    assert zipfile.is_zipfile("out/manuscript.docx")
    assert comparison.load("out/main.goldless").verdict == "agree"

    sent = shutil.move("out/supplement", "sent")
    files = {str(path.relative_to(sent)): path for path in Path(sent).rglob("*") if path.is_file()}
    assert {"scripts/main/model.py", "scripts/vague-priors/model.py"} <= files.keys()
    assert not [name for name, path in files.items() if b"confidential" in path.read_bytes()]
    notes = files["README.txt"].read_text("utf-8")
    assert "holds data" in notes
    expected = Path("out/analyses.csv").read_bytes()
    Path("t.csv").unlink()
    monkeypatch.chdir(sent)
    monkeypatch.setattr("goldless.comparison.analysis.running.documents", lambda analysis: {})
    goldless(re.search("goldless run .*", notes)[0])
    assert Path("repeated/analyses.csv").read_bytes() == expected


@pytest.mark.thorough
def test_a_bayesian_report_has_refits_which_are_kept_too(made):
    tables = {key: QUICK[key] for key in ("design", "data", "seed", "study", "interval")}
    tables |= {"report": "bayesian", "draws": 100, "tune": 100, "chains": 2}
    tables["priors"] = {"sensitivity[t1]": "most likely 0.85, 95% sure it is above 0.6"}
    first = run(tables, "out")
    assert set(first.result.prior_refits["change"]) >= {"widened", "dropped"}
    assert first.estimates["prior_set"].nunique() == 4
    made.clear()
    pd.testing.assert_frame_equal(run(tables, "out").estimates, first.estimates)
    assert made == []
    run(tables | {"priors": {}, "vary_priors": False}, "out")
    assert made == ["main", "main"]  # The posterior and the comparison, but not the maximum.


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_numbers():
    from distributed import Client, LocalCluster

    expected = run(BY_FARM).estimates
    pd.testing.assert_frame_equal(run(BY_FARM, workers=2).estimates, expected)
    own = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **own) as cluster, Client(cluster) as client:
        pd.testing.assert_frame_equal(run(BY_FARM, scheduler=client).estimates, expected)


def test_saved_results_stand_side_by_side(animals):
    fits = {
        name: mcem.fit(
            studies.latent_class(animals, tests="t1,t2,t3", prevalence=formula),
            seed=1,
            interval="louis",
        )
        for name, formula in (("pooled", None), ("by-farm", "farm"))
    }
    for name, fit in fits.items():
        fit.save(f"{name}.goldless")
    printed = json.loads(goldless("report pooled.goldless by-farm.goldless --json").stdout)
    assert printed["best"]["aic"] == "by-farm"
    assert {row["model"] for row in printed["estimates"]} == set(fits)

    names = ["sensitivity[t1]", "prevalence[farm=C]"]
    ax = comparison.plots.forest(fits, names=names)
    drawn = [fits["pooled"], fits["by-farm"], fits["by-farm"]]
    expected = [f.estimates["estimate"][n] for f, n in zip(drawn, [names[0], *names], strict=True)]
    assert ax.lines[0].get_xdata()[[1, 2, 4]].tolist() == pytest.approx(expected)
    assert [ax.get_yticklabels()[n].get_text() for n in (1, 2, 4)] == [*fits, "by-farm"]
    pyplot.close("all")

    replace(fit, settings=fit.settings | {"level": 0.9}).save("ninety.goldless")
    assert "different levels" in goldless("report pooled.goldless ninety.goldless", 2).stderr
    assert "no posterior" in goldless("report pooled.goldless --report bayesian", 2).stderr


@pytest.mark.thorough
def test_choose_prints_intervals_and_saves_and_exports_its_models():
    line = "choose latent-class animals.csv --tests t1,t2,t3 --prevalence farm --no-loo --starts 2"
    printed = goldless(f"{line} --save saved --export tables --formats csv").stdout
    assert re.search(r"\naic +mcem ", printed)
    assert re.search(r"\nprevalence +independent +0\.\d+ \(0\.\d+ to 0\.\d+\)", printed)
    assert goldless("report saved").stdout == printed
    assert goldless(comparison.load("saved").command).stdout == printed
    assert any("random-effect" in file.read_text("utf-8") for file in Path("tables").glob("*.csv"))
