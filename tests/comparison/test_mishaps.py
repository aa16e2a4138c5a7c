"""Interruptions, threads, lost workers, and files that are already there."""

import json
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from goldless import comparison, mcem, models, studies
from goldless.studies import InputError
from goldless.studies.results.fit import library_versions
from support import codes, compared_example, named_study, simulated, wait_until

SMALL = {"methods": "louis", "seed": 1, "progress": False, "workers": 1}


@pytest.fixture(scope="module")
def fit():
    data, _ = simulated("latent-class", subjects=200)
    names = ["IFN-γ ≥0.35", "Łódź µg/m² 中", "t3"]  # noqa: RUF001
    return mcem.fit(studies.latent_class(data.set_axis(names, axis=1), tests=names), seed=1)


def test_ctrl_c_while_sampling_gives_no_result(monkeypatch):
    from goldless.models.inference import compat

    study, sample = compared_example("resolver").study, compat.nutpie.sample

    def interrupted(*arguments, **settings):
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        return sample(*arguments, **settings)

    monkeypatch.setattr(compat.nutpie, "sample", interrupted)
    inherited = signal.signal(
        signal.SIGINT, signal.default_int_handler
    )  # A background job ignores it.
    try:
        with pytest.raises(KeyboardInterrupt):
            models.fit(study, seed=1, draws=500_000, chains=2)
    finally:
        signal.signal(signal.SIGINT, inherited)


def test_an_interrupted_line_in_an_old_journal_is_run_again(tmp_path):
    options = SMALL | {"methods": "credible", "verdicts": False, "replicates": 2, "out": tmp_path}
    whole = comparison.coverage("hawkins", **options)
    first, second = map(
        json.loads, (tmp_path / "replicates.jsonl").read_text().strip().splitlines()
    )
    second["rows"] = [[*row[:4], 0.0, row[3], row[3], True] for row in second["rows"]]
    (tmp_path / "replicates.jsonl").write_text(f"{json.dumps(first)}\n{json.dumps(second)}")
    pd.testing.assert_frame_equal(comparison.coverage("hawkins", **options).rows, whole.rows)


def test_threads_keep_their_studies_apart():
    both = [named_study("hawkins", seed) for seed in (1, 2)]
    expected = [models.mode(study, seed=1).log_likelihood for study in both]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(lambda s: models.mode(s, seed=1).log_likelihood, both * 6))
    finally:
        sys.setswitchinterval(interval)
    assert found == expected * 6


@pytest.mark.thorough
def test_threaded_dask_workers_change_nothing():
    from distributed import Client, LocalCluster

    options = SMALL | {"methods": "louis,credible", "replicates": 4}
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=4, **local) as cluster,
        Client(cluster) as client,
    ):
        threaded = comparison.coverage("hawkins", scheduler=client, **options)
    alone = comparison.coverage("hawkins", **options)
    pd.testing.assert_frame_equal(threaded.replicates, alone.replicates)
    assert threaded.verdicts["count"][0] == 4


@pytest.mark.thorough
def test_a_lost_worker_says_what_is_kept_and_how_to_resume(tmp_path):
    import psutil

    command = [sys.executable, "-m", "goldless.cli", "coverage", "hawkins", "--out", tmp_path]
    flags = ["--methods=louis", "--workers=2", "--replicates=100000"]
    with subprocess.Popen(command + flags, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until((tmp_path / "replicates.jsonl").exists)
            with pytest.raises(InputError, match="Another run is writing"):
                comparison.coverage("hawkins", out=tmp_path, methods="louis")
            children = psutil.Process(process.pid).children()
            next(c for c in children if "LokyProcess" in " ".join(c.cmdline())).kill()
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 1
    assert re.search("Error: A worker process died.* are kept in .* to resume", said)
    assert "Traceback" not in said


@pytest.mark.thorough
def test_a_study_resumed_under_other_versions_says_so(tmp_path, monkeypatch):
    assert not codes(comparison.coverage("hawkins", replicates=1, out=tmp_path, **SMALL))
    monkeypatch.setattr(sys.modules[library_versions.__module__], "python_version", lambda: "9.9")
    resumed = comparison.coverage("hawkins", replicates=2, out=tmp_path, **SMALL)
    assert "mixed-versions" in codes(resumed)
    assert resumed.versions["python"].endswith(" and 9.9")
    assert len(json.loads((tmp_path / "study.json").read_text())["versions"]) == 2


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_permissions(tmp_path, fit, mode, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    (tmp_path / "fit").touch()
    (tmp_path / "fit").chmod(mode)
    fit.save(tmp_path / "fit")
    assert stat.S_IMODE((tmp_path / "fit").stat().st_mode) == mode


def test_an_export_clears_its_own_files_and_no_others(tmp_path, fit):
    (tmp_path / "notes.csv").write_text("mine")
    (tmp_path / "cells.csv").write_text("mine too")
    comparison.export(fit, tmp_path, formats="csv,md")
    (tmp_path / "results.md").write_text("edited")
    with pytest.warns(studies.GoldlessWarning, match=r"cells\.csv\.kept.*results\.md"):
        files = comparison.export(mcem.fit(named_study("hawkins"), seed=1), tmp_path, formats="csv")
    others = {p.name: p.read_text() for p in tmp_path.glob("[!.]*") if p not in files}
    assert others == {"notes.csv": "mine", "cells.csv.kept": "mine too", "results.md": "edited"}


def test_latex_compiles_whatever_a_test_is_called(tmp_path, fit):
    latin = "".join(map(chr, [*range(0xC0, 0x100), *range(0x1EA0, 0x1EFA)]))
    labels = {"t3": f"Śląsk Αθήνα ΐ ΩΆς Timișoara Đắk Lắk Ħamrun {latin}"}
    files = comparison.export(fit, tmp_path, formats="tex", labels=labels)
    assert re.findall(r"U\+\w+", (tmp_path / "results.tex").read_text()) == ["U+4E2D"]
    assert all(file.read_text("utf-8").isascii() for file in files)
    assert r"IFN{-}$\gamma$ $\geq$0.35" in (tmp_path / "results.tex").read_text()
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed.")
    body = "\n\n".join(rf"\input{{{file.name}}}" for file in files)
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0, done.stdout[-500:]
