"""`pm.sample` on a built model keeps to one labelling of the classes, and so does an extension."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from chance import errors_allowed

from goldless import models
from support import simulated_study

# So many subjects that no chain could cross from the mirror image.
LARGE = {"subjects": 4000, "sensitivity": [0.8] * 4, "specificity": [0.9] * 4}
SAMPLING = {"tune": 300, "chains": 4, "cores": 1, "random_seed": 1, "progressbar": False}
slow = pytest.mark.slow


def assert_same_mean(one, other):
    means = [draws.mean(("chain", "draw")).to_numpy() for draws in (one, other)]
    errors = [az.mcse(draws.to_dataset(name="x"))["x"].to_numpy() for draws in (one, other)]
    # A Monte Carlo error is itself estimated, from some hundred effective draws.
    allowed = errors_allowed(means[0].size, freedom=100) * np.hypot(*errors)
    assert (abs(means[0] - means[1]) < allowed).all()


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("latent-class", {}),
        ("latent-class", {"priors": {"sensitivity[t1]": "beta(9,1) between 0.9 and 1"}}),
        ("categorical", {}),
        ("categorical", {"default_priors": "uniform"}),
        ("ordinal-raters", {}),
    ],
)
def test_the_model_starts_well_inside_its_order_of_the_classes(design, options):
    model = models.build(simulated_study(design, subjects=30), **options)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        start = model.initial_point()
        penalty = model.compile_fn(
            model.potentiallogp, inputs=model.value_vars, on_unused_input="ignore"
        )
        assert np.isfinite(model.compile_fn(model.varlogp)(start))
    # Between the two labellings, the penalty is log(1/2) or more.
    assert -0.1 < penalty(start) < 0


@pytest.mark.parametrize(
    ("design", "truth", "name", "sampler"),
    [
        pytest.param("latent-class", LARGE, "sensitivity", "nutpie", marks=pytest.mark.thorough),
        pytest.param("categorical", {"subjects": 150}, "confusion", "nutpie", marks=slow),
        pytest.param("categorical", {"subjects": 150}, "confusion", "pymc", marks=slow),
        pytest.param("ordinal-raters", {"subjects": 60}, "profile", "nutpie", marks=slow),
        pytest.param("ordinal-raters", {"subjects": 60}, "profile", "pymc", marks=slow),
    ],
)
def test_every_chain_reaches_our_posterior(design, truth, name, sampler):
    study = simulated_study(design, **truth)
    with models.build(study):
        theirs = pm.sample(400, nuts_sampler=sampler, **SAMPLING)["posterior"][name]
    assert az.rhat(theirs.to_dataset(name="x"))["x"].max() < 1.05
    assert_same_mean(theirs, models.fit(study, seed=1).draws["posterior"][name])


@pytest.mark.thorough
def test_a_model_extended_by_a_validation_study_is_one_with_its_beta_prior():
    study = simulated_study("latent-class", **LARGE)
    with models.build(study) as model:
        pm.Binomial("validation", n=2000, p=model["sensitivity"][0], observed=1700)
        theirs = pm.sample(400, nuts_sampler="pymc", **SAMPLING)["posterior"]["sensitivity"]
    ours = models.fit(study, seed=1, priors={"sensitivity[t1]": (1701, 301)})
    assert az.rhat(theirs.to_dataset(name="x"))["x"].max() < 1.05
    assert_same_mean(theirs, ours.draws["posterior"]["sensitivity"])
