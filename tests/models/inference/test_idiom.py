"""Each model is an ordinary PyMC model, and its draws an ordinary ArviZ object."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from chance import errors_allowed
from pytensor.compile.mode import Mode
from pytensor_oracle import assert_tape_equals_pytensor

from goldless import comparison, models, studies
from goldless.models.inference import compat
from goldless.models.inference import draws as large_groups
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specify
from goldless.models.inference.unbounded import Unbounded
from goldless.studies.registry import DESIGNS
from support import SLOW_DESIGNS, cases, compared_example, simulated, simulated_study

MIXED = {"subject_effect": "mixture", "rater_effect": "mixture"}
FOUR = {"subjects": 60, "sensitivity": [0.8] * 4, "specificity": [0.9] * 4}
TWO_STRATA = {"share": [(1, 2), (2, 1)], "p_disease": [(0.8, 0.2), (0.6, 0.1)], "resolved": 8}
CASES = {
    "covariates": ("latent-class", {"subjects": 60, "age_logit": (-2, 0.3), "missing": 0.1}, {}),
    "known": (
        "latent-class",
        FOUR,
        {"tests": "t1,t2,t3", "truth": "t4", "fixed": "specificity[t1]=0.9"},
    ),
    "dependent": ("latent-class", FOUR, {"dependence": "random-effect"}),
    "covarying": (
        "latent-class",
        FOUR | {"validation": 5},
        {"dependence": "covariance", "dependent": "t1:t2,t2:t3"},
    ),
    "herds": (
        "latent-class",
        FOUR
        | {"clusters": 4, "cluster_sd": 1, "age_slope": {"sensitivity[t1]": 0.3}, "validation": 3},
        {"dependence": "random-effect", "dependent": "t1:t2", "loadings": "common"},
    ),
    "resolver": ("resolver", {"specimens": 100, "resolved": 5}, {}),
    "screening": ("screening", {"subjects": 30}, {}),
    "strata": ("resolver", {"specimens": 100, **TWO_STRATA}, {}),
    "cohort": (
        "screening",
        {"subjects": 30, "hazard_ratio": 2, "prevalence": 0.2, "unconfirmed": True},
        {"sensitivity": 0.7},
    ),
    "categorical": ("categorical", {"subjects": 40, "missing": 0.1}, {}),
    "ordinal": ("ordinal-raters", {"subjects": 20, "raters": 4}, MIXED),
    "panel": ("expert-panel", {"subjects": 20, "raters": 4, "skipped": 0.3, "seen": 0.8}, {}),
}
# PyTensor's Python back end compiles nothing.
PLAIN = Mode("py", "fast_compile")


def plainly():
    # A new one each time, since PyMC 5 writes into it.
    return {"compile_kwargs": {"mode": PLAIN}}


def first_draws(fit, count):
    kept = [group for group in ("posterior", "constant_data") if group in fit.draws]
    groups = {group: xr.Dataset(dict(fit.draws[group].data_vars)) for group in kept}
    return compat.arviz_object(groups | {"posterior": groups["posterior"].isel(draw=range(count))})


def study_of(case):
    design, truth, options = CASES[case]
    return simulated_study(design, model=options, **truth)


@pytest.mark.parametrize(
    "case", cases(CASES, ["dependent", "herds", "ordinal", "panel", "categorical"])
)
def test_the_tape_equals_pytensors_own_density_and_gradient(case):
    specification = specify(study_of(case)).resolving(0.7)
    assert_tape_equals_pytensor(specification)


@pytest.mark.parametrize("case", cases(CASES, [name for name in CASES if name != "screening"]))
def test_the_pytensor_back_end_gives_what_the_tape_does(case):
    tape = Density(specify(study_of(case), backend="tape").resolving(0.7))
    values = tape.free(tape.specification.start(0, np.random.default_rng(1)))
    point = tape.point_near(values, np.random.default_rng(1))[None]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        theirs = Density(specify(study_of(case), backend="pytensor").resolving(0.7))
        for ours, expected in zip(tape(point, 0.5), theirs(point, 0.5), strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-3, atol=1e-3)
        (_, ours), (_, expected) = next(tape.by_unit(point)), next(theirs.by_unit(point))
    np.testing.assert_allclose(np.exp(ours), np.exp(expected), rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_the_samplers_gradient_is_that_of_its_density(case):
    target = Unbounded(Density(specify(study_of(case))))
    x = np.random.default_rng(1).normal(0, 0.5, target.size)
    compiled = target.compiled()

    def at(point):
        out = np.empty(len(point) + 1)
        addresses = (
            point.ctypes.data,
            out.ctypes.data + 8,
            out.ctypes.data,
            compiled.context.ctypes.data,
        )
        assert not compiled.log_density.callable(5)(len(point), *addresses)
        return out

    differences = [(at(x + step)[0] - at(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(at(x)[1:], differences, atol=1e-3)
    np.testing.assert_allclose(np.hstack(target(x)), at(x), atol=1e-7)
    assert target.density.backend == "tape"
    np.testing.assert_allclose(target.vector(target.values(x)), x, atol=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("case", CASES)
def test_the_tutorials_functions_work(case):
    study = study_of(case)
    fit = models.fit(study, seed=1, draws=50, tune=100, chains=2)
    model = models.build(study)
    if fit.settings["resolution"] != 2:  # The fit went on to a finer quadrature.
        model = specify(study).resolving(fit.settings["resolution"]).build()
    (observed,) = model.observed_RVs
    few, rng = first_draws(fit, 2), np.random.default_rng(1)
    with model:
        prior = pm.sample_prior_predictive(2, random_seed=rng, **plainly())["prior_predictive"]
        drawn = pm.sample_posterior_predictive(few, random_seed=rng, progressbar=False, **plainly())
        pointwise = pm.compute_log_likelihood(few, progressbar=False, **plainly())["log_likelihood"]
    seen = fit.draws["observed_data"][observed.name].to_numpy()
    assert len(seen) == (4 + 6 if case == "herds" else study.subjects)
    assert prior[observed.name].shape == (1, 2, *seen.shape)
    ours = fit.draws["log_likelihood"][observed.name].isel(draw=[0, 1])
    np.testing.assert_allclose(pointwise[observed.name], ours, atol=1e-5)
    assert f"{observed.name} [" in pm.model_to_graphviz(model).source

    # Any other value takes the slow way, subject by subject.
    point = {
        model[n]: v[0, 0].to_numpy()
        for n, v in few["posterior"].data_vars.items()
        if model.named_vars.get(n) in model.free_RVs
    }
    value = observed.type()
    chance = pytensor.function(
        [value, *point], pm.logp(observed, value), mode=PLAIN, on_unused_input="ignore"
    )
    np.testing.assert_allclose(chance(seen.astype(int), *point.values()), ours[0, 0], atol=1e-5)
    new = drawn["posterior_predictive"][observed.name][0, 0].to_numpy()
    assert chance(new, *point.values()).min() > -50


@pytest.mark.parametrize("saved", [False, True])
def test_pymc_predicts_from_the_posterior_and_not_the_prior(saved, tmp_path):
    study, priors = study_of("known"), {"sensitivity[t2]": (9, 2)}
    fit = models.fit(study, seed=1, draws=50, tune=100, chains=2, priors=priors)
    if saved:
        fit.save(tmp_path / "fit.goldless")
        fit = comparison.load(tmp_path / "fit.goldless")
    few = first_draws(fit, 5)
    with models.build(study, priors=priors):
        used = pm.sample_posterior_predictive(
            few, var_names=["sensitivity"], random_seed=1, progressbar=False, **plainly()
        )
    np.testing.assert_allclose(
        used["posterior_predictive"]["sensitivity"], few["posterior"]["sensitivity"]
    )


@pytest.mark.parametrize(
    "case",
    [
        pytest.param("resolver", marks=pytest.mark.thorough),
        *(
            pytest.param(case, marks=pytest.mark.slow)
            for case in ("covariates", "screening", "panel")
        ),
    ],
)
def test_pm_sample_reaches_our_posterior(case):
    study, name = (
        study_of(case),
        {"resolver": "p_disease", "panel": "sigma"}.get(case, "specificity"),
    )
    with models.build(study):
        theirs = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    both = theirs["posterior"][name], models.fit(study, seed=1).draws["posterior"][name]
    means, errors = zip(
        *((d.mean(("chain", "draw")), az.mcse(d.to_dataset())[name]) for d in both), strict=True
    )
    assert (abs(means[0] - means[1]) < 4.5 * np.hypot(*errors)).all()


@pytest.mark.parametrize("design", cases(DESIGNS, SLOW_DESIGNS))
def test_predicted_data_look_like_the_observed(design):
    draws = compared_example(design).pymc.draws
    ((name, seen),) = draws["observed_data"].data_vars.items()
    drawn = draws["posterior_predictive"][name].isel(draw=slice(0, 25)).to_numpy()
    if design == "continuous":
        edges = np.quantile(seen, [0.1, 0.3, 0.5, 0.7, 0.85, 0.9, 0.95])
        seen, drawn = edges.searchsorted(seen), edges.searchsorted(drawn)
    for outcome in np.unique(seen):
        counts = (drawn == outcome).sum(axis=(2, 3))
        assert abs((seen == outcome).sum() - counts.mean()) <= 4 * counts.std()


@pytest.mark.thorough
def test_arviz_counts_subjects_and_matches_our_loo():
    data, keywords = simulated("latent-class", subjects=300, prevalence=(0.1, 0.6))
    tally = data.value_counts().reset_index()
    fits = {
        formula: models.fit(
            studies.latent_class(tally, **keywords | {"count": "count", "prevalence": formula}),
            seed=1,
        )
        for formula in ("1", "population")
    }
    fit = fits["population"]
    found = az.loo(fit.draws, pointwise=True)
    elpd = found.elpd_i if compat.DATA_TREES else found.loo_i
    assert elpd.size == 300
    assert float(elpd.sum()) == pytest.approx(fit.criteria["elpd_loo"], abs=0.02)
    assert az.compare({name: each.draws for name, each in fits.items()}).index[0] == "population"
    posterior = fit.draws["posterior"]
    assert posterior["ppv"].dims == ("chain", "draw", "test")
    for draws, name in (
        (posterior["ppv"].sel(test="t2"), "ppv[t2]"),
        (posterior["overall_prevalence"], "prevalence"),
    ):
        assert float(draws.median()) == pytest.approx(fit.estimates["estimate"][name])
    if compat.DATA_TREES:
        assert az.plot_ppc_dist(fit.draws, num_samples=5).viz["figure"].item().axes
    else:
        assert az.plot_ppc(fit.draws, num_pp_samples=5).lines


def test_large_groups_are_made_when_read_and_refused_when_too_large(monkeypatch):
    fit = pickle.loads(pickle.dumps(models.fit(study_of("resolver"), seed=1, draws=100)))
    monkeypatch.setattr(large_groups, "MOST_VALUES", 5000)
    group = fit.draws["log_likelihood"]["results"]
    with pytest.raises(studies.InputError, match="Select fewer draws"):
        group.to_numpy()
    assert np.isfinite(group.isel(draw=slice(None, None, 10))).all()


@pytest.mark.thorough
def test_nutpies_public_interface_gives_the_same_draws(monkeypatch):
    def absent(*arguments):
        raise ImportError

    study = study_of("resolver")
    expected = models.fit(study, seed=1, draws=100).estimates
    monkeypatch.setattr(compat, "_native_model", absent)
    found = models.fit(study, seed=1, draws=100).estimates
    allowed = errors_allowed(len(found)) * np.hypot(found["mc_error"], expected["mc_error"])
    assert (abs(found["estimate"] - expected["estimate"]) < allowed).all()
