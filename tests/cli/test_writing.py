"""Files that a spreadsheet would run or that another program has open, and Windows's shells."""

import errno
import os
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer.core
from typer.testing import CliRunner

from goldless import cli, comparison, mcem, studies
from support import simulated

FIT = ["fit", "latent-class", "data.csv", "--tests=t1,t2,t3", "--interval=louis"]


def run(*words):
    return CliRunner().invoke(cli.app, list(words))


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, _ = simulated("latent-class", subjects=200)
    data.to_csv("data.csv", index=False)
    return mcem.fit(studies.latent_class(data, tests=list(data)), seed=1, interval="louis")


def lock(monkeypatch, name, methods=("open", "replace", "rename", "unlink")):
    """As Windows treats a file that Excel has open: it can be read, and nothing else."""

    def guard(method):
        real = getattr(Path, method)

        def guarded(path, *arguments, **keywords):
            mode = arguments[0] if arguments else keywords.get("mode", "r")
            reading = method == "open" and mode in ("r", "rb")
            if not reading and name in (path.name, getattr(mode, "name", None)):
                raise PermissionError(errno.EACCES, "Permission denied")
            return real(path, *arguments, **keywords)

        monkeypatch.setattr(Path, method, guarded)

    for method in methods:
        guard(method)


def test_predictions_hold_no_live_formula_and_keep_signed_values(fit):
    fit.save("saved")
    notes = ["=1+1", "@SUM(A1)", "-2+3", "-1.5", "+"]
    pd.DataFrame({"=note": notes, "t1": 1, "t2": 0, "t3": 1}).to_csv("new.csv", index=False)
    for name, separator in (("out.csv", ","), ("out.tsv", "\t")):
        assert run("predict", "saved", "new.csv", "--out", name).exit_code == 0
        written = pd.read_csv(name, sep=separator)["'=note"].tolist()
        assert written == ["'=1+1", "'@SUM(A1)", "'-2+3", "-1.5", "+"]


def test_simulate_refuses_a_label_that_is_a_formula(tmp_path):
    scenario = tmp_path / "study.toml"
    scenario.write_text('design = "categorical"\n[truth]\ncategories = ["a", "b", "=1+1"]')
    done = run("simulate", str(scenario), "--out", str(tmp_path / "data.csv"))
    assert (done.exit_code, "'=1+1' as a formula" in done.output) == (2, True)


@pytest.mark.parametrize(
    ("flag", "locked"),
    [("--out=a.docx", "a.docx"), ("--save=a", "a"), ("--export=paper", "paper/headline.csv")],
)
def test_an_open_file_is_refused_before_the_fit(fit, monkeypatch, flag, locked):
    comparison.export(fit, "paper", formats="csv")
    Path(locked).touch()
    lock(monkeypatch, Path(locked).name)
    monkeypatch.setattr(mcem, "fit", None)
    done = run(*FIT, flag)
    assert done.exit_code == 2
    assert all(words in done.output for words in (Path(locked).name, "Word or Excel"))


def test_an_open_file_is_refused_before_a_coverage_study_resumes(tmp_path, monkeypatch):
    options = {"methods": "louis", "seed": 1, "workers": 1, "progress": False, "out": tmp_path}
    comparison.coverage("hawkins", replicates=1, **options)
    before = files_in(tmp_path)
    lock(monkeypatch, "summary.csv")
    with pytest.raises(studies.InputError, match="Word or Excel"):
        comparison.coverage("hawkins", replicates=2, **options)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("locked", ["estimates.csv", "results.md", "results.csv"])
def test_an_export_that_fails_part_way_leaves_the_old_one_whole(fit, monkeypatch, locked):
    comparison.export(fit, "paper", formats="csv,md")
    for name in ("headline.csv", "results.csv"):
        Path("paper", name).write_text("edited")
    before = files_in("paper")
    lock(monkeypatch, locked, methods=("replace", "rename", "unlink"))  # Opened after the check.
    with pytest.raises(studies.InputError, match=locked):
        comparison.export(mcem.fit(fit.study, seed=2), "paper", formats="csv,tex")
    assert files_in("paper") == before


def test_a_path_may_start_from_the_home_folder(fit, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert run(*FIT[:2], "~/data.csv", *FIT[3:], "--save=~/saved").exit_code == 0
    assert (tmp_path / "saved").exists()


def test_windows_leaves_a_quoted_argument_alone(fit, monkeypatch, capsys):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr(typer.core, "os", Windows())
    monkeypatch.setattr(sys, "argv", ["goldless", "coverage", "*.csv"])
    monkeypatch.setattr(cli.gc, "set_threshold", lambda *limits: None)
    with pytest.raises(SystemExit):
        cli.main()
    assert "'*.csv'" in capsys.readouterr().err
