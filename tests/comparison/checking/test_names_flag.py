"""--names, from the command to the report."""

import json

import pytest
from typer.testing import CliRunner

from goldless.cli import app
from support import simulated


@pytest.mark.thorough
def test_the_command_takes_names_and_the_report_repeats_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated("latent-class")[0].to_csv("data.csv", index=False)
    study = "latent-class data.csv --tests t1,t2,t3 --seed 1 --json"

    def run(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)

    ours = json.loads(run(f"fit {study}").stdout)["estimates"]["prevalence"]["estimate"]
    (tmp_path / "theirs.csv").write_text(f"name,estimate\ntheta,{ours:.4f}\nkappa,0.5\n")
    check = f"check {study} --estimates theirs.csv"
    assert run(check).exit_code == 2
    found = run(f"{check} --names theta=prevalence --names kappa= --out check.html")
    content = json.loads(found.stdout)
    assert (found.exit_code, content["verdict"]) == (3, "incomplete")
    assert content["matching"] == {"theta": "prevalence"}
    page = (tmp_path / "check.html").read_text("utf-8")
    assert "--names=theta=prevalence --names=kappa=" in page
