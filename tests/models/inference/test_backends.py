"""The two back ends give one answer, and `auto` leaves the tape where it cannot be trusted."""

import threading
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from chance import errors_allowed
from scipy import stats
from scipy.special import expit

from goldless import comparison, mcem, models, studies
from goldless.models.inference import density, interpreter, tape
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specify
from goldless.studies.quiet import quietly
from support import codes, expected_rows

# With a perfect reference, sensitivity's likelihood is that of 12 successes and 3 failures.
SMALL = {"index": [1, 0, 1, 0], "resolver": [1, 1, 0, 0], "count": [12, 3, 2, 20]}
STUDY = studies.latent_class(expected_rows(200), tests="t1,t2,t3")


def known_truth():
    return studies.latent_class(pd.DataFrame(SMALL), tests="index", truth="resolver", count="count")


@pytest.fixture(autouse=True)
def nothing_checked(monkeypatch):
    monkeypatch.setattr(density, "_checked", set())


def fallback(specification):
    found = Density(specification)
    assert found.backend == "pytensor"
    (notice,) = found.warnings
    return notice.message


def test_by_default_the_tape_runs_and_the_report_says_so():
    fit = models.fit(STUDY, seed=1, draws=100)
    assert fit.settings["backend"] == "tape"
    assert "backend-fallback" not in codes(fit)
    assert "interpreter of the PyTensor graph" in comparison.report(fit)


@pytest.mark.parametrize(
    ("operation", "wrong", "found"),
    [("Log", interpreter.LOG1P, "its log density was"), ("Softplus", None, "lacks the operation")],
)
def test_a_fault_in_the_tape_is_caught(monkeypatch, operation, wrong, found):
    if wrong is None:
        monkeypatch.delitem(tape.SCALAR_CODES, operation)
    else:
        monkeypatch.setitem(tape.SCALAR_CODES, operation, wrong)
    assert found in fallback(specify(STUDY))


def test_a_wrong_gradient_is_caught(monkeypatch):
    call = density.TapeProgram.__call__

    def too_steep(self, *arguments):
        found = call(self, *arguments)
        return found._replace(gradient=1.1 * found.gradient)

    monkeypatch.setattr(density.TapeProgram, "__call__", too_steep)
    assert "its slope was" in fallback(specify(STUDY))


def test_a_private_interface_that_has_moved_is_a_fallback_or_a_refusal(monkeypatch):
    def moved():
        raise ImportError("No module named 'numba.core.compiler_lock'")

    monkeypatch.setattr(interpreter, "interpreter", moved)
    assert "compiler_lock" in fallback(specify(STUDY))
    with pytest.raises(studies.InputError, match="--backend tape cannot run this model"):
        models.fit(STUDY, backend="tape")


def test_a_cast_to_a_whole_number_is_not_skipped():
    def steps(value):
        return pt.where((value > 0) & (value < 1), pt.cast(4 * value, "int64"), -np.inf)

    prior = pm.CustomDist.dist(logp=steps)
    assert "Cast to int64" in fallback(specify(STUDY, {"prevalence": prior}))


def test_a_prior_with_a_random_parameter_is_refused():
    prior = pm.Beta.dist(pm.Gamma.dist(9, 1), 1)
    with pytest.raises(studies.InputError, match="itself random"):
        models.fit(STUDY, priors={"sensitivity": prior})


def logit_normal(x):
    return stats.norm.pdf(np.log(x / (1 - x)), 0.5, 0.4) / (x * (1 - x))


PRIORS = {
    "logit-normal": (lambda: pm.LogitNormal.dist(0.5, 0.4), logit_normal),
    "built": (
        lambda: pm.CustomDist.dist(
            0.5, dist=lambda mean, size: pm.math.invlogit(pm.Normal.dist(mean, 0.4, size=size))
        ),
        logit_normal,
    ),
    "interpolated": (
        lambda: pm.Interpolated.dist(np.array([0, 0.5, 1]), np.array([0.0, 2.0, 0.0])),
        lambda x: np.minimum(x, 1 - x),
    ),
}


@pytest.mark.parametrize(
    "name", ["logit-normal", "built", pytest.param("interpolated", marks=pytest.mark.slow)]
)
def test_other_pymc_priors_give_the_posterior_that_quadrature_does(name):
    make, prior_density = PRIORS[name]
    fit = models.fit(known_truth(), seed=1, priors={"sensitivity": make()}, chains=2)
    grid = expit(np.linspace(-8, 8, 4001))
    weights = grid**12 * (1 - grid) ** 3 * prior_density(grid) * np.gradient(grid)
    median = np.interp(0.5, weights.cumsum() / weights.sum(), grid)
    row = fit.estimates.loc["sensitivity[index]"]
    assert row["estimate"] == pytest.approx(median, abs=4 * row["mc_error"])


@pytest.mark.thorough
def test_pytensor_gives_the_tapes_posterior_mode_and_loo_without_the_tape(monkeypatch):
    ours = models.fit(STUDY, seed=1, chains=2)
    others = [models.fit(STUDY, seed=seed, chains=2) for seed in range(2, 10)]
    elpds = [fit.criteria["elpd_loo"] for fit in others]
    monkeypatch.setattr(density, "TapeProgram", None)
    theirs = models.fit(STUDY, seed=1, chains=2, backend="pytensor")
    check = comparison.compare(mcem.fit(STUDY, seed=1), theirs)
    assert check.verdict == "agree"
    assert {fit.settings["backend"] for fit in (theirs, check.mode, check.prior_mode)} == {
        "pytensor"
    }
    assert "backend-fallback" not in codes(check)
    one, other = (fit.estimates.loc[STUDY.headline] for fit in (ours, theirs))
    error = np.hypot(one["mc_error"], other["mc_error"])
    assert ((one["estimate"] - other["estimate"]).abs() < errors_allowed(len(error)) * error).all()
    # Each value of elpd_loo is a mean over draws, so other seeds show its Monte Carlo error.
    allowed = errors_allowed(freedom=7) * np.std(elpds, ddof=1) * np.sqrt(1 + 1 / 8)
    assert theirs.criteria["elpd_loo"] == pytest.approx(np.mean(elpds), abs=allowed)
    assert "--backend=pytensor" in comparison.report(check)


def test_silence_in_one_thread_hides_nothing_in_another_or_afterwards():
    inside, done = threading.Event(), threading.Event()

    def silent():
        with quietly():
            inside.set()
            done.wait()
            warnings.warn("hidden", stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as caught:
        thread = threading.Thread(target=silent)
        with quietly():
            thread.start()
            inside.wait()
        warnings.warn("during", stacklevel=1)
        done.set()
        thread.join()
        warnings.warn("after", stacklevel=1)
    assert [str(warning.message) for warning in caught] == ["during", "after"]


def test_the_draws_go_to_netcdf_and_come_back(tmp_path):
    draws = models.fit(known_truth(), seed=1, draws=50, chains=2).draws
    draws.to_netcdf(tmp_path / "draws.nc")
    back = az.from_netcdf(tmp_path / "draws.nc")
    for group, name in (("posterior", "sensitivity"), ("log_likelihood", "results")):
        np.testing.assert_array_equal(back[group][name], draws[group][name])
