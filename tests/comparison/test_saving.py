"""Saved results open whole, and opening one runs nothing."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from goldless import comparison, mcem, studies
from goldless.studies.registry import DESIGNS
from goldless.studies.simulators.scenarios import example
from support import FIRST_DESIGNS, ROOT, cases, compared_example, named_study

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def saved(tmp_path):
    mcem.fit(named_study("kang-1-n122"), seed=1, interval="none").save(tmp_path / "fit.goldless")
    return tmp_path / "fit.goldless"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def replacing(old, new):
    def change(members):
        assert old in members["goldless.json"]
        members["goldless.json"] = members["goldless.json"].replace(old, new)

    return change


@pytest.mark.parametrize("design", DESIGNS)
def test_fit_comes_back_whole(tmp_path, design):
    fit = mcem.fit(named_study(example(design)), seed=1, starts=1, interval="none")
    fit.save(tmp_path / "fit")
    loaded = comparison.load(tmp_path / "fit")
    assert loaded.to_dict() == fit.to_dict()
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(
            loaded.tables[name], table, check_dtype=False, check_index_type=False
        )
    again = mcem.fit(loaded.study, seed=1, starts=1, interval="none")
    assert again.log_likelihood == pytest.approx(fit.log_likelihood)


@pytest.mark.thorough
def test_loaded_comparison_gives_the_same_report(tmp_path):
    check = compared_example("latent-class")
    check.save(tmp_path / "check")
    loaded = comparison.load(tmp_path / "check")
    assert loaded.to_html() == check.to_html()
    assert type(loaded.pymc.draws) is type(check.pymc.draws)
    assert loaded.pymc.draws["posterior"].equals(check.pymc.draws["posterior"])


@pytest.mark.parametrize("design", cases(FIRST_DESIGNS, FIRST_DESIGNS[1:]))
def test_format_1_still_opens(design):
    """These files were written once, some on PyMC 5 and some on PyMC 6. Never rewrite them."""
    recorded = json.loads((FIXTURES / "format-1.json").read_text())[design]
    loaded = comparison.load(FIXTURES / f"format-1-{design}.goldless")
    assert loaded.verdict == recorded["verdict"]
    assert loaded.mcem.log_likelihood == recorded["log_likelihood"]
    assert loaded.pymc.estimates["estimate"].iloc[0] == recorded["first_median"]
    assert loaded.pymc.draws["posterior"].sizes["draw"] == recorded["draws"]
    assert f"{recorded['log_likelihood']:.3f}" in loaded.to_html()


def test_loading_never_evaluates_the_formula(saved, monkeypatch):
    import formulaic

    monkeypatch.setattr(formulaic.ModelSpec, "get_model_matrix", None)
    assert "I(age**2)" in comparison.report(comparison.load(saved))


def pickled(members):
    content = io.BytesIO()
    np.save(content, np.array([{}]), allow_pickle=True)
    members["arrays/0.npy"] = content.getvalue()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (replacing(b'"format": 1', b'"format": 99'), "Upgrade goldless"),
        (replacing(b'"LatentClass"', b'"Popen"'), "damaged"),
        (replacing(b'"dependence": "none"', b'"dependence": "other"'), "hash"),
        (pickled, "pickle"),
    ],
)
def test_altered_file_is_refused(saved, change, cause):
    rewrite(saved, change)
    with pytest.raises(studies.InputError, match=cause):
        comparison.load(saved)


def test_failed_write_leaves_the_old_file(saved, monkeypatch):
    fit, before = comparison.load(saved), saved.read_bytes()

    def full_disk(*arguments, **keywords):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(studies.InputError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
