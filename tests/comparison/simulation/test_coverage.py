"""Coverage studies: their arithmetic, and the same result however they are run."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from chance import errors_allowed

from goldless import comparison, mcem, studies
from goldless.studies.registry import DESIGNS
from goldless.studies.simulators.scenarios import example
from support import codes, named_study, wait_until

SMALL = {"methods": "louis", "seed": 1, "progress": False}


def run(scenario="hawkins", **options):
    return comparison.coverage(scenario, **SMALL | {"workers": 1} | options)


def finished(folder):
    path = folder / "replicates.jsonl"
    return path.read_text().count("\n") if path.exists() else 0


def test_measures_follow_from_the_replicates_and_flag_the_biased_methods():
    study = run(replicates=100)
    rows = study.rows.set_index(["estimand", "method"])
    row = rows.loc["specificity[index]", "louis"]
    own = study.replicates.query("estimand == 'specificity[index]' and method == 'louis'")
    hit = (own["lower"] <= 0.53125) & (own["upper"] >= 0.53125)
    assert row["coverage"] == pytest.approx(hit.mean())
    assert row["coverage_mcse"] == pytest.approx(hit.std(ddof=0) / 10)
    assert row["bias"] == pytest.approx(own["estimate"].mean() - 0.53125)
    assert row["mse"] == pytest.approx(row["bias"] ** 2 + 0.99 * row["empirical_sd"] ** 2)
    assert row["empirical_sd_mcse"] == pytest.approx(row["empirical_sd"] / np.sqrt(2 * 99))
    assert row["empirical_sd"] == pytest.approx(0.023858, rel=errors_allowed() / np.sqrt(2 * 99))
    assert (
        rows["flag"]["sensitivity[index]", "biased: reference alone (percent agreement)"] == "low"
    )


def test_failed_replicates_are_counted_and_not_redrawn():
    # In four studies of ten, all four subjects are negative on every test.
    truth = {"subjects": 4, "prevalence": 0.1, "specificity": [0.96] * 3}
    study = run(studies.Scenario("latent-class", truth), replicates=20)
    failed = study.replicates.query("status == 'failed'")
    assert len(failed) == study.rows["failed"].sum() > 0
    assert (study.rows["replicates"] == 20).all()
    assert failed["message"].str.contains("Not identified|same results").any()
    assert "failed-replicates" in codes(study)


@pytest.mark.thorough
def test_workers_and_other_methods_change_nothing():
    alone = run(replicates=6).replicates
    shared = run(replicates=6, workers=2, methods="louis,bootstrap-normal", resamples=25).replicates
    pd.testing.assert_frame_equal(
        shared.query("method != 'bootstrap-normal'").reset_index(drop=True), alone
    )


@pytest.mark.thorough
def test_killed_study_resumes_extends_and_refuses_another(tmp_path):
    command = [sys.executable, "-m", "goldless.cli", "coverage", "hawkins", "--out", tmp_path]
    flags = ["--methods=louis", "--seed=1", "--workers=1", "--replicates=100000"]
    with subprocess.Popen(command + flags) as process:
        try:
            wait_until(lambda: finished(tmp_path) >= 10)
        finally:
            process.send_signal(signal.SIGKILL)
    journal = tmp_path / "replicates.jsonl"
    kept = journal.read_bytes()[:-20]  # As if the kill came in the middle of a line.
    journal.write_bytes(kept)
    total = finished(tmp_path) + 5
    resumed = run(replicates=total, out=tmp_path, seed=None)
    pd.testing.assert_frame_equal(resumed.replicates, run(replicates=total).replicates)
    assert journal.read_bytes().startswith(kept)
    assert finished(tmp_path) == total + 1
    assert len(pd.read_csv(tmp_path / "replicates.csv")) == len(resumed.replicates)
    assert "Zip plot" in (tmp_path / "report.html").read_text()
    with pytest.raises(studies.InputError, match="different study"):
        run("kang-1-n122", out=tmp_path)


@pytest.mark.thorough
def test_dask_survives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        flags = ["--nthreads=1", "--no-dashboard", "--host=127.0.0.1"]
        flags += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command + flags) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            with ThreadPoolExecutor(1) as thread:
                study = thread.submit(run, replicates=150, scheduler=address, out=tmp_path / "out")
                wait_until(lambda: finished(tmp_path / "out") >= 10 or study.done())
                workers[0].kill()
                assert not study.done()
                on_cluster = study.result(300)
            options = {"interval": "bootstrap-percentile", "resamples": 100, "seed": 1}
            far, near = (
                mcem.fit(named_study("kang-1-n122"), scheduler=where, **options).estimates
                for where in (client, None)
            )
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    pd.testing.assert_frame_equal(on_cluster.replicates, run(replicates=150).replicates)
    pd.testing.assert_frame_equal(far, near)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_fit_is_a_scenario(design):
    fit = mcem.fit(named_study(example(design)), seed=1, starts=1, interval="none")
    rows = run(fit, replicates=2).rows.query("method == 'louis'").set_index("estimand")
    assert list(rows.index) == fit.study.headline
    np.testing.assert_allclose(rows["truth"], fit.estimates["estimate"][rows.index])
    assert (rows["bias"].abs() < 5 * fit.estimates["se"][rows.index]).all()


def test_credible_intervals_and_verdicts():
    study = run(replicates=4, methods="profile,credible")
    assert study.verdicts.set_index("verdict")["count"]["agree"] == 4
    lengths = study.rows.set_index(["method", "estimand"])["length"]
    np.testing.assert_allclose(lengths["credible"], lengths["profile"], rtol=0.1)


def test_selection_rates_are_recorded():
    scenario = studies.Scenario("expert-panel", {"subjects": 40, "raters": 4}, selection=True)
    picks = run(scenario, replicates=1).selection
    assert picks.groupby("criterion")["share"].sum().to_dict() == {"aic": 1, "bic": 1, "ichq": 1}
