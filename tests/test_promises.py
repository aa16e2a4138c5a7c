"""Programs written for a release keep working, and what it saved keeps opening."""

import shutil
from dataclasses import dataclass, replace

import pandas as pd
import pytest

import public_interface
from goldless import comparison
from goldless.studies.results.storage import data_hash
from goldless.studies.tags import SAVED_TYPES, added
from support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"


def test_the_public_interface_only_grows():
    lost = public_interface.promises(public_interface.recorded() - public_interface.current())
    assert not lost


def test_the_snapshot_holds_every_addition():
    added = public_interface.current() - public_interface.recorded()
    assert not added, "If these are meant to be public, run tests/public_interface.py."


@pytest.mark.parametrize("name", ["named", "fitted"])
def test_a_format_1_coverage_folder_resumes(tmp_path, name):
    """Each folder holds three replicates, written by release 0.1.0. Never rewrite them."""
    folder = shutil.copytree(FIXTURES / f"format-1-coverage-{name}", tmp_path / "study")
    journal, before = (folder / "replicates.jsonl").read_bytes(), folder / "replicates.csv"
    earlier = pd.read_csv(before)
    scenario = "hawkins"
    if name == "fitted":
        scenario = comparison.load(FIXTURES / "format-1-latent-class.goldless").mcem
    resumed = comparison.coverage(
        scenario, replicates=5, methods="louis", out=folder, workers=1, progress=False
    )
    assert (folder / "replicates.jsonl").read_bytes().startswith(journal)
    assert (folder / "replicates.jsonl").read_bytes().count(b"\n") == 5
    assert resumed.settings["seed"] == 7
    assert resumed.replicates["lower"][: len(earlier)].tolist() == pytest.approx(
        earlier["lower"].tolist()
    )


def test_a_field_that_is_added_later_takes_its_default(monkeypatch):
    @dataclass(frozen=True, kw_only=True, eq=False, repr=False)
    class RenamedAndGrown(SAVED_TYPES["Resolver"]):
        novelty: int = added(3)

    monkeypatch.setitem(SAVED_TYPES, "Resolver", RenamedAndGrown)
    study = comparison.load(FIXTURES / "format-1-resolver.goldless").study
    assert (type(study), study.novelty) == (RenamedAndGrown, 3)
    assert data_hash(replace(study, novelty=4)) != data_hash(study)
