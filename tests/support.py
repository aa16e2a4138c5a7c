"""Studies that several tests share."""

import os
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, ndtri

from goldless import comparison, mcem, studies
from goldless.studies.registry import reader
from goldless.studies.simulators.designs.latent_class import KANG_AGE_LOGIT
from goldless.studies.simulators.scenarios import find_scenario

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"


def numbered(stem, count):
    return [f"{stem}{number}" for number in range(1, count + 1)]


# The designs whose saved results are in tests/fixtures.
FIRST_DESIGNS = ("latent-class", "resolver", "screening", "ordinal-raters", "expert-panel")
SLOW_DESIGNS = ("screening", "ordinal-raters", "expert-panel", "categorical", "continuous")
DENTISTS = {"tests": numbered("dentist", 5), "count": "count"}
SLIDES = {"subject": "slide", "rater": "pathologist", "rating": "rating"}
PANEL = {
    "raters": numbered("rater", 8),
    "experts": numbered("expert", 4),
    "expert_logit": (-4.5, 0.1, 0.2),
}
# Each reference study's design, file and options, and the log-likelihood recorded with the data.
REFERENCES = {
    "dentistry": ("latent-class", "dentistry", DENTISTS, -7465.3847),
    "dependent-dentistry": (
        "latent-class",
        "dentistry",
        DENTISTS | {"dependence": "random-effect"},
        -7421.83,
    ),
    "hiv": (
        "latent-class",
        "hiv_assays",
        {"tests": numbered("assay", 4), "count": "count"},
        -629.8827,
    ),
    "carcinoma": (
        "latent-class",
        "carcinoma_binary",
        {"tests": list("ABCDEFG"), "count": "count"},
        -317.2568,
    ),
    "tests": (
        "latent-class",
        "simulated_tests",
        {"tests": numbered("t", 3), "prevalence": "age + I(age**2)"},
        -1393.1715,
    ),
    "hawkins": ("resolver", "hawkins_example", {"count": "count"}, None),
    "urine": ("resolver", "urine_cultures", {}, None),
    "cosmesis": (
        "screening",
        "cosmesis_visits",
        {"sensitivity": 1, "specificity": 1, "at": "12,20,31,48"},
        -136.98812,
    ),
    "visits": (
        "screening",
        "simulated_visits",
        {"sensitivity": 0.5, "specificity": 0.9},
        -2878.5769,
    ),
    "visits-free-specificity": ("screening", "simulated_visits", {"sensitivity": 0.5}, -2876.5665),
    "one-class": ("ordinal-raters", "carcinoma_ordinal", SLIDES | {"classes": 1}, -757.28),
    "five-classes": ("ordinal-raters", "carcinoma_ordinal", SLIDES, -701.67),
    "ratings": ("ordinal-raters", "simulated_ratings", {"raters": numbered("rater", 12)}, -2209.20),
    "panel": ("expert-panel", "simulated_panel", PANEL, -586.08),
}


def accuracy(tests, sensitivity, specificity=()):
    named = {f"sensitivity[{t}]": value for t, value in zip(tests, sensitivity, strict=True)}
    return named | {f"specificity[{t}]": value for t, value in zip(tests, specificity, strict=True)}


ESTIMATES = {
    "dentistry": {"prevalence": 0.1961}
    | accuracy(
        numbered("dentist", 5),
        (0.4033, 0.7129, 0.5981, 0.4888, 0.9155),
        (0.9894, 0.8980, 0.9864, 0.9684, 0.6947),
    ),
    "hiv": {"prevalence": 0.5401}
    | accuracy(numbered("assay", 4), (1, 0.5710, 0.9129, 1), (0.9703, 0.9644, 1, 0.9195)),
    "carcinoma": {"prevalence": 0.5012},
    "tests": accuracy(numbered("t", 3), (0.8445, 0.6202, 0.8802), (0.9211, 0.9421, 0.8547)),
    "hawkins": {"prevalence": 0.68} | accuracy(["index"], [0.955882], [0.53125]),
    "urine": {"prevalence": 0.5771} | accuracy(["index"], [0.9191], [0.8773]),
    "cosmesis": {
        "incidence[12]": 0.20583,
        "incidence[20]": 0.42840,
        "incidence[31]": 0.56988,
        "incidence[48]": 0.88299,
    },
    "visits-free-specificity": {"specificity": 0.9107},
    "ratings": {
        "prevalence[0]": 0.416,
        "prevalence[1]": 0.402,
        "prevalence[2]": 0.182,
        "p_rating[0|0]": 0.844,
        "p_rating[1|1]": 0.753,
        "p_rating[2|2]": 0.909,
    },
    "panel": {"sensitivity": 0.865, "specificity": 0.870, "prevalence": 0.753},
}


def shared_file(stem):
    if not SHARED.is_dir():
        stop = pytest.fail if os.environ.get("GOLDLESS_REQUIRE_DATA") else pytest.skip
        stop("The reference data in ../shared/data are not here.")
    return SHARED / f"{stem}.csv"


def reference(name, **changes):
    design, stem, options, _ = REFERENCES[name]
    return reader(design)(shared_file(stem), **options | changes)


def assert_reaches_reference(fit, name):
    design, _, _, log_likelihood = REFERENCES[name]
    if name in ("dependent-dentistry", "five-classes"):  # A higher maximum exists.
        assert fit.log_likelihood > log_likelihood - 0.01
    elif log_likelihood is not None:
        crossed = design in ("ordinal-raters", "expert-panel")
        assert fit.log_likelihood == pytest.approx(log_likelihood, abs=0.1 if crossed else 0.01)
    expected = ESTIMATES.get(name, {})
    found = fit.estimates["estimate"][list(expected)].to_dict()
    assert found == pytest.approx(expected, abs=0.002)
    assert fit.converged


def simulated(design, seed=1, **truth):
    """Simulated rows, and the keywords that read them."""
    return studies.simulate(studies.Scenario(design, truth), seed=seed)[:2]


def simulated_study(design, seed=1, model=None, **truth):
    data, keywords = simulated(design, seed, **truth)
    return reader(design)(data, **keywords | (model or {}))


def named_study(name, seed=1):
    return find_scenario(name).draw(np.random.default_rng(seed))[0]


def normal_quantiles(count):
    """A standard normal sample with no luck in it."""
    return ndtri((np.arange(count) + 0.5) / count)


def expected_rows(
    subjects,
    prevalence=0.3,
    sensitivity=(0.85, 0.68, 0.91),
    specificity=(0.9, 0.93, 0.85),
    covariance=(0, 0),
):
    """Shuffled subjects, with each pattern of results as often as expected, to the nearest one.

    Several prevalences give a column `group`, from 0. The covariance is that of t1 and t2, in the
    healthy and in the diseased.
    """
    tests, shares = numbered("t", len(sensitivity)), np.atleast_1d(prevalence)
    patterns = np.array(list(np.ndindex((2,) * len(tests))))
    rates = np.array([1 - np.array(specificity), sensitivity])[:, None]
    each = np.where(patterns, rates, 1 - rates)  # (class, pattern, test)
    pair = each[..., :2].prod(axis=2) + np.outer(covariance, (2 * patterns[:, :2] - 1).prod(axis=1))
    chances = (pair * each[..., 2:].prod(axis=2)).T @ [1 - shares, shares] / len(shares)
    # Rounding the running total gives a rare pattern its due over the groups.
    counts = np.diff((subjects * chances).cumsum().round().astype(int), prepend=0)
    cell = np.random.default_rng(1).permutation(np.arange(chances.size).repeat(counts))
    pattern, group = np.divmod(cell, len(shares))
    data = pd.DataFrame(patterns[pattern], columns=tests)
    return data.assign(group=group) if len(shares) > 1 else data


def expected_herds(subjects, herds, sd):
    data = expected_rows(subjects, expit(logit(0.3) + sd * normal_quantiles(herds)))
    return data.rename(columns={"group": "herd"})


def expected_kang():
    """The scenario kang-1-n500, at 25 ages."""
    ages = np.linspace(2, 7.1, 25)
    data = expected_rows(500, expit(np.polynomial.polynomial.polyval(ages, KANG_AGE_LOGIT)))
    data["age"] = ages[data["group"]]
    return studies.latent_class(data, tests="t1,t2,t3", prevalence="age + I(age**2)")


def cases(every, thorough):
    """Parameters of a test, with those in `thorough` left to `make thorough`."""
    return [pytest.param(c, marks=pytest.mark.thorough if c in thorough else ()) for c in every]


def as_posterior(fit):
    """A posterior all of whose draws are the estimate, which needs no search for its limits."""
    draws = {name: np.stack([value, value]) for name, value in fit.parameters.items()}
    return replace(fit, engine="pymc", parameters=draws)


def codes(result):
    return {notice.code for notice in result.warnings}


def compared(study, **options):
    from goldless import models

    return comparison.compare(mcem.fit(study, seed=1), models.fit(study, seed=1, **options))


@cache
def compared_reference(name):
    return compared(reference(name))


@cache
def compared_example(design):
    from goldless.studies.simulators.scenarios import example

    return compared(named_study(example(design), seed=2013))


@cache
def compared_expected():
    return compared(expected_kang())


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
