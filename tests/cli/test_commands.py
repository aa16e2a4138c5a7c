"""The command, as a user or a script meets it."""

import inspect
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from html import unescape
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from goldless import comparison, mcem, studies
from goldless.cli import app
from goldless.studies.registry import DESIGNS, reader
from goldless.studies.simulators.scenarios import example
from support import ROOT, cases, compared_example


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def goldless(line, status=0):
    result = CliRunner().invoke(
        app, shlex.split(line.removeprefix("goldless ")), catch_exceptions=False
    )
    assert result.exit_code == status, result.output
    return result


def parsed(line):
    return json.loads(goldless(f"{line} --json").stdout, parse_constant=pytest.fail)


def fit_command(design):
    return goldless(f"simulate {example(design)} --out data.csv --seed 1").stdout.strip()


def imported_by(line):
    command = [sys.executable, "-X", "importtime", "-m", "goldless.cli", *shlex.split(line)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return set(re.findall(r"\|\s+(\w+)", log))


@pytest.mark.parametrize("design", cases(DESIGNS, ["ordinal-raters", "expert-panel"]))
def test_simulated_file_fits_as_in_python(design):
    found = parsed(f"{fit_command(design)} --seed 1 --starts 1 --interval none")
    data, keywords, _ = studies.simulate(example(design), seed=1)
    study = getattr(studies, design.replace("-", "_"))(data, **keywords)
    expected = mcem.fit(study, seed=1, starts=1, interval="none")
    assert (found["design"], found["engine"], found["converged"]) == (design, "mcem", True)
    assert found["log_likelihood"] == pytest.approx(expected.log_likelihood, abs=0.02)
    assert found["estimates"][study.headline[0]]["lower"] is None


@pytest.mark.thorough
def test_a_reports_command_reproduces_it(tmp_path):
    line = fit_command("resolver").replace(" fit ", " compare ")
    prior = "--prior 'p_disease[++]=most likely 0.90, 95% sure it is above 0.80'"
    first = parsed(f"{line} {prior} --out report.html --save saved")
    assert first["verdict"] == "agree"
    assert {first[part]["engine"] for part in ("mcem", "pymc", "mode")} == {"mcem", "pymc", "mode"}
    page = (tmp_path / "report.html").read_text("utf-8")
    again = parsed(unescape(re.search(r'class="code">(.*)</p>', page)[1]))
    assert again["pymc"]["estimates"] == first["pymc"]["estimates"]
    assert parsed("report saved --out rebuilt.html") == first
    assert (tmp_path / "rebuilt.html").read_text("utf-8") == page


def test_disagreement_has_its_own_exit_status(monkeypatch):
    disagreeing = replace(compared_example("resolver"), verdict="disagree")
    monkeypatch.setattr(comparison, "compare", lambda *fits, **options: disagreeing)
    assert "disagree" in goldless("demo resolver", status=3).stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out data.csv", "is the input file"),
        ("--save no/such/folder/fit", "Cannot write"),
        ("--export .", "other than"),
        ("--raters a,b", "does not take --raters"),
        ("--tests t1,t2,t33", "Did you mean 't3'"),
        ("--tests t1,t2,t4", "no column 't4'. Available"),
        ("--clustre herd", "Did you mean '--cluster'"),
        ("--herd x", "no flag '--herd'. See"),
        ("--fixed sensitivity[elisa]=1", "'sensitivity[elisa]'. Available"),
        ("--labels t9=Smear", "to label called 't9'"),
        ("--interval wald", "must be one of"),
        ("--draws 100", "not for --engine mcem"),
    ],
)
def test_bad_input_is_one_message_before_any_fit(monkeypatch, flags, cause):
    monkeypatch.setattr("goldless.mcem.fitting.find_maximum", None)
    result = goldless(f"{fit_command('latent-class')} {flags}", status=2)
    assert cause in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)


def test_coverage_lists_names_and_takes_a_saved_fit():
    assert "kang-5-n1000" in goldless("coverage").stdout
    goldless(f"{fit_command('resolver')} --save saved")
    rows = parsed("coverage saved --replicates 3 --methods louis --workers 1")["rows"]
    assert {"estimand", "method", "coverage", "coverage_mcse", "bias", "failed"} <= rows[0].keys()


def test_size_takes_a_saved_fit_and_draws_its_curve(tmp_path):
    goldless(f"{fit_command('resolver')} --save saved")
    flags = "--replicates 10 --workers 1 --seed 1 --export plan --formats png"
    found = parsed(f"size saved --estimand 'specificity[index]' --half-width 0.1 {flags}")
    assert 400 < found["subjects"] < 1000
    assert found["half_width"] <= 0.1 < found["coverage"]
    assert (tmp_path / "plan" / "size.png").exists()


def test_plan_spends_the_budget():
    plan = parsed("plan --specimens 1800,600,200,400 --rates 0.95,0.4,0.15,0.15 --budget 800")
    assert sum(plan["allocation"].values()) == 800


@pytest.mark.parametrize("design", DESIGNS)
def test_a_designs_help_has_its_flags_alone_and_fits_a_screen(design):
    shown = goldless(f"fit {design} --help").stdout
    keywords = inspect.signature(reader(design)).parameters.values()
    flags = {f"--{p.name.replace('_', '-')}" for p in keywords if p.kind is p.KEYWORD_ONLY}
    assert set(re.findall(r"(?:^  |, )(--[a-z-]+)", shown, re.M)) == flags
    assert set(re.findall(r"--[a-z-]+", re.search("Example: .*", shown)[0])) <= flags
    assert shown.count("\n") <= 36


def test_version():
    assert goldless("--version").stdout == f"goldless {version('goldless')}\n"


def test_help_and_mcem_import_only_what_they_need():
    assert not imported_by("--help") & {"numpy", "pandas", "scipy", "numba", "pymc"}
    loaded = imported_by(fit_command("resolver").removeprefix("goldless "))
    assert "numpy" in loaded
    assert not loaded & {"pymc", "arviz", "matplotlib"}


@pytest.mark.thorough
def test_compiled_code_is_cached_when_the_install_cannot_be_written(tmp_path):
    install = tmp_path / "install" / "goldless"
    for layer in ("cli", "comparison", "mcem", "studies"):
        shutil.copytree(ROOT / layer, install / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in install.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()  # A file in its place stops even the superuser.
    places = {"PYTHONPATH": str(install.parent), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "goldless.cli", *shlex.split(fit_command("resolver"))[1:]]
    first, second = (
        subprocess.run(command, env=os.environ | places, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
