"""Compiled code is reused by other processes, and never when it is stale or damaged."""

import os
import subprocess
import sys

import pytest

from goldless.models.inference import machine_code as store
from goldless.models.inference.addresses import c_function
from support import simulated


def triple(number):
    return 3 * number


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Asks for `triple` as a new process would, and says whether that compiled it."""
    monkeypatch.setenv("GOLDLESS_CACHE_DIR", str(tmp_path))

    def as_a_new_process(identity="triple"):
        monkeypatch.setattr(store, "_loaded", {})
        made = []
        code = store.machine_code(identity, lambda: made.append(1) or c_function(triple, 1))
        assert code.callable(1)(14) == 42
        return bool(made)

    return as_a_new_process


def test_a_change_or_an_upgrade_compiles_anew(load, monkeypatch):
    assert [load(), load(), load("changed")] == [True, False, True]
    monkeypatch.setattr(store.metadata, "version", lambda name: "99")
    monkeypatch.setattr(store, "_environment", store._environment.__wrapped__)
    assert load()


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"x" + b[100:]]
)
def test_a_damaged_file_is_made_again(load, tmp_path, damage):
    load()
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [load(), load()] == [True, False]


def test_a_cache_that_cannot_be_written_only_costs_time(load, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GOLDLESS_CACHE_DIR", str(tmp_path / "file"))
    assert [load(), load()] == [True, True]


@pytest.mark.thorough
def test_two_runs_at_once_then_other_data_and_a_damaged_estimator(tmp_path):
    places = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def start(seed):
        simulated("latent-class", seed, subjects=200 + seed)[0].to_csv(tmp_path / f"{seed}.csv")
        command = [sys.executable, "-m", "goldless.cli", "compare", "latent-class", f"{seed}.csv"]
        options = {"cwd": tmp_path, "env": os.environ | places, "text": True}
        return subprocess.Popen([*command, "--tests=t1,t2,t3"], stderr=subprocess.PIPE, **options)

    def compiled(process):
        said = process.communicate()[1]
        assert process.returncode == 0, said
        return "Compiling" in said

    assert all(map(compiled, [start(1), start(2)]))
    assert not compiled(start(3))
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:50])
    assert [compiled(start(4)), compiled(start(5))] == [True, False]
