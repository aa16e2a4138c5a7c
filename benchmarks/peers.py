"""Against other packages, on the same data."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from goldless import mcem, studies
from goldless.studies.simulators.designs.latent_class import KANG_AGE_LOGIT
from measuring import (
    AbsentError,
    Row,
    as_file,
    check_same_maximum,
    race,
    run_r,
    shared_file,
    simulated,
    timed,
)

# Ordinal's Laplace approximation lies this far below the full integral on these data.
LAPLACE_ERROR = 0.8
DRAWS = 5000


def point_estimate(study: studies.Study, seed: int, e_step: str | None = None) -> float:
    """The log-likelihood that one start reaches, through the public function."""
    return mcem.fit(study, seed=seed, starts=1, interval="none", e_step=e_step).log_likelihood


def _stepmix(data: pd.DataFrame, seed: int) -> float:
    from stepmix.stepmix import StepMix

    age = (data["age"] - data["age"].mean()).to_numpy()
    results, covariates = data.drop(columns="age").to_numpy(), np.c_[age, age**2]
    model = StepMix(
        measurement="binary",
        structural="covariate",
        structural_params={"method": "newton-raphson", "lr": 1, "max_iter": 1},
        random_state=seed,
        progress_bar=0,
    )
    with warnings.catch_warnings(action="ignore"):
        return float(len(data) * model.fit(results, covariates).score(results, covariates))


def stepmix() -> Iterator[Row]:
    """StepMix keeps its default tolerance, and takes Newton steps, its quickest M-step."""
    if not find_spec("stepmix"):
        raise AbsentError("stepmix")
    for size in (122, 1000, 100_000):
        truth = {"subjects": size, "age_logit": KANG_AGE_LOGIT}
        data, keywords, _ = studies.simulate(studies.Scenario("latent-class", truth), seed=1)
        study = studies.latent_class(data, **keywords)
        theirs, their_maximum = timed(partial(_stepmix, data), 5 if size < 10_000 else 3)
        for e_step, target in (("binomial", 5), ("exact", 30)):
            ours, maximum = timed(partial(point_estimate, study, e_step=e_step))
            check_same_maximum(maximum, their_maximum)
            work = f"`latent-class` with covariates, {size:,} subjects, `{e_step}` E-step"
            yield race(work, ours, "StepMix", theirs, target)


def mixture() -> Iterator[Row]:
    """100,000 values. scikit-learn gets the loosest tolerance at which it reaches our maximum."""
    if not find_spec("sklearn"):
        raise AbsentError("scikit-learn")
    from sklearn.mixture import GaussianMixture

    data, keywords = simulated("continuous", subjects=100_000)
    values = data.to_numpy()

    def theirs(tolerance: float, _: int) -> float:
        model = GaussianMixture(2, tol=tolerance, max_iter=10_000, random_state=0).fit(values)
        return float(len(values) * model.score(values))

    study = studies.continuous(data, **keywords)

    def ours(seed: int) -> float:
        return mcem.fit(study, seed=seed, interval="none", e_step="exact").log_likelihood

    seconds, maximum = timed(ours)
    tolerances = 10.0 ** -np.arange(5, 12, 0.5)
    enough = next(t for t in tolerances if maximum - theirs(t, 0) < 0.01)
    their_seconds, their_maximum = timed(partial(theirs, enough), 3)
    check_same_maximum(maximum, their_maximum)
    work = "`continuous`, 100,000 values, `exact` E-step, default starts"
    yield race(work, seconds, "GaussianMixture", their_seconds, 3)


def classes() -> Iterator[Row]:
    """10,000 subjects, 10 tests, 4 categories and 4 classes, from ten starts on each side."""
    if not find_spec("stepmix"):
        raise AbsentError("stepmix")
    from stepmix.stepmix import StepMix

    matrices = np.random.default_rng(1).dirichlet(np.ones(4), (10, 4)) * 0.7 + 0.3 * np.eye(4)
    data, keywords = simulated(
        "categorical", subjects=10_000, prevalence=(0.4, 0.3, 0.2, 0.1), p_result=matrices
    )
    study, results = studies.categorical(data, **keywords), data.to_numpy(int) - 1

    def peer(seed: int) -> float:
        model = StepMix(4, measurement="categorical", n_init=10, random_state=seed, progress_bar=0)
        with warnings.catch_warnings(action="ignore"):
            return float(len(data) * model.fit(results).score(results))

    theirs, their_maximum = timed(peer, 2)
    ours, fit = timed(lambda seed: mcem.fit(study, seed=seed, starts=10, interval="none"))
    check_same_maximum(fit.log_likelihood, their_maximum)
    work = "`categorical`, 10,000 subjects, 10 tests, 4 classes, 10 starts"
    yield race(work, ours, "StepMix", theirs, 10)


def npsurv() -> Iterator[Row]:
    """Each subject has a dozen visits, so that there are thousands of distinct ends."""

    def visits(sensitivity: float, specificity: float) -> tuple[pd.DataFrame, studies.Study]:
        accuracy = {"sensitivity": sensitivity, "specificity": specificity}
        scenario = studies.Scenario("screening", accuracy | {"jitter": 0.065})
        data = studies.simulate(scenario, seed=1).data
        return data, studies.screening(data, **accuracy)

    data, perfect = visits(1, 1)
    left = data["time"].where(data["screen"] == 0, 0).groupby(data["subject"]).max()
    right = data["time"].where(data["screen"] == 1, np.inf).groupby(data["subject"]).min()
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"L": left, "R": right}).to_csv(Path(folder, "ends.csv"), index=False)
        theirs, their_maximum = run_r("npsurv", Path(folder, "ends.csv"))
    ours, maximum = timed(partial(point_estimate, perfect))
    check_same_maximum(maximum, their_maximum)
    work = f"`screening`, perfect tests, 1,000 subjects, {data['time'].nunique():,} visit times"
    yield race(work, ours, "npsurv", theirs, 1)
    data, imperfect = visits(0.5, 0.9)
    ours, _ = timed(partial(point_estimate, imperfect))
    work = f"`screening`, imperfect tests, 1,000 subjects, {data['time'].nunique():,} visit times"
    yield race(work, ours, "npsurv on perfect tests", theirs, 1 / 3)


def clmm() -> Iterator[Row]:
    """clmm uses a Laplace approximation, where we do the integral in full."""
    path = shared_file("carcinoma_ordinal.csv")
    theirs, their_maximum = run_r("ordinal", path)
    columns = {"subject": "slide", "rater": "pathologist", "rating": "rating"}
    ours, maximum = timed(
        partial(point_estimate, studies.ordinal_raters(path, classes=1, **columns))
    )
    check_same_maximum(maximum, their_maximum, LAPLACE_ERROR)
    yield race("`ordinal-raters`, one class, carcinoma data", ours, "clmm", theirs, 2)


def jags() -> Iterator[Row]:
    """Four chains in turn on each side, warm-up included, judged by one ESS function."""
    from goldless import models
    from goldless.models.inference.compat import diagnostics

    path = shared_file("dentistry.csv")
    with tempfile.TemporaryDirectory() as folder:
        (their_seconds,) = run_r("rjags", path, Path(folder, "draws.csv"), DRAWS)
        draws = pd.read_csv(Path(folder, "draws.csv"))
    their_ess = diagnostics(draws.to_numpy().reshape(4, DRAWS, -1))["ess_bulk"].min()
    study = studies.latent_class(path, tests=[f"dentist{k}" for k in range(1, 6)], count="count")
    seconds, fit = timed(lambda seed: models.fit(study, seed=seed, draws=DRAWS, cores=1), 3)
    rows = fit.estimates.loc[study.headline]
    distance = np.abs(draws.median().to_numpy() - rows["estimate"]) / rows["se"]
    if distance.max() > 6 / np.sqrt(min(their_ess, rows["ess_bulk"].min())):
        raise RuntimeError("The two posteriors differ.")
    ours, theirs = rows["ess_bulk"].min() / seconds, their_ess / their_seconds
    measured = f"{ours:,.0f} against {theirs:,.0f} for JAGS: {ours / theirs:.1f}× as many"
    yield Row("effective draws per second, dentistry data", measured, ours >= 2 * theirs, "2×")


def covariance() -> Iterator[Row]:
    """Two tests with positive covariances, under the priors of Joseph et al. (1995)."""
    from goldless import models

    path = shared_file("strongyloides.csv")
    theirs = run_r("rjags", path, script="covariance")
    study = studies.latent_class(
        path,
        tests="stool,serology",
        count="count",
        dependence="covariance",
        dependent="stool:serology",
    )
    shapes = (4.44, 13.31), (21.96, 5.49), (71.25, 3.75), (4.1, 1.76)
    priors = dict(zip(study.accuracy_names, shapes, strict=True)) | {"covariance": "positive"}
    rows = models.fit(study, seed=1, priors=priors, draws=10_000).estimates.loc[study.headline]
    medians, sizes = np.reshape(theirs, (2, -1))
    error = np.hypot(rows["mc_error"], rows["se"] * np.sqrt(np.pi / 2 / sizes))
    distance = (abs(rows["estimate"] - medians) / error).max()
    measured = f"medians within {distance:.1f} Monte Carlo errors of JAGS's"
    yield Row("two covarying tests, strongyloides data", measured, distance < 4, "4 errors")


def twophase() -> Iterator[Row]:
    """The index test's accuracy. The two packages' variances differ in small-sample terms."""
    for scenario in ("stratified-resolver", "begg-greenes"):
        data, keywords, _ = studies.simulate(scenario, seed=1)
        with as_file(data.loc[data.index.repeat(data.pop("count"))]) as path:
            estimates, errors = np.reshape(run_r("survey", path), (2, -1))
            study = studies.resolver(path, **keywords | {"count": None})
        rows = mcem.fit(study, seed=1).estimates.loc[
            ["prevalence", "sensitivity[index]", "specificity[index]"]
        ]
        gap, ratios = abs(rows["estimate"] - estimates).max(), rows["se"] / errors
        yield Row(
            f"`{scenario}`, against `survey::twophase`",
            f"estimates within {gap:.0e}, and standard errors {ratios.min():.3f} to "
            f"{ratios.max():.3f} times theirs",
            gap < 1e-4,
            "estimates within 1e-04",
        )
