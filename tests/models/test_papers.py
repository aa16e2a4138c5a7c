"""Each paper's page against the model that is fitted, in log density and in posterior."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from chance import errors_allowed
from scipy.special import comb, gammaln, logsumexp

from goldless import models, studies
from goldless.models.designs.screening.model import screening
from goldless.models.inference.specification import specify
from goldless.models.papers import hawkins_1999, kang_2013, witte_2017, xie_2013, zhang_2012
from goldless.models.priors.chosen import Chosen
from support import named_study, simulated

# The trapezoid rule on so fine a grid is exact to rounding error, for a normal subject effect.
NODES = np.linspace(-8, 8, 81)
# The fitted model's grid ends at 4.8, and so leaves out 2e-6 of each subject's prior. Ratings that
# suit that tail can make it 100 times as large a share of the posterior. There are 10 subjects.
BEYOND_THE_GRID = 2e-6 * 100 * 10
HAWKINS = {
    "prevalence": "prevalence",
    "sensitivity": "sensitivity[index]",
    "specificity": "specificity[index]",
}


class Densities:
    """Each term of a model's log density, by name, at values on the variables' own scales."""

    def __init__(self, model):
        self.model = model
        self.terms = [*model.basic_RVs, *model.potentials]
        logp = model.logp(self.terms, jacobian=False, sum=False)
        with pytensor.config.change_flags(cxx=""):  # Inner graphs would still be compiled as C.
            self.function = model.compile_fn(logp, mode="FAST_COMPILE")

    def point(self, **values):
        point = {}
        for variable in self.model.free_RVs:
            value = values[variable.name]
            if transform := self.model.rvs_to_transforms[variable]:
                value = transform.forward(
                    pm.math.constant(value, dtype="float64"), *variable.owner.inputs
                )
                value = value.eval(mode="FAST_COMPILE")
            point[self.model.rvs_to_values[variable].name] = value
        return point

    def at(self, point):
        return dict(zip((term.name for term in self.terms), self.function(point), strict=True))


def log_density(model, **values):
    densities = Densities(model)
    return sum(term.sum() for term in densities.at(densities.point(**values)).values())


def without_subject_effects(page, subjects, **values):
    """Given the rest, subjects are independent, so each one's b is integrated out on its own."""
    densities = Densities(page)
    point = densities.point(b=np.zeros(subjects), **values)
    by_node = [densities.at(point | {"b": np.full(subjects, node)}) for node in NODES]
    by_subject = logsumexp([at["y"] + at["b"] for at in by_node], b=NODES[1] - NODES[0], axis=0)
    others = [term.sum() for name, term in by_node[0].items() if name not in ("y", "b")]
    return by_subject.sum() + sum(others)


def finely_integrated(study):
    """The fitted model, with the nodes for scales of 8, whose spacing leaves no error."""
    return specify(study, defaults="uniform").resolving(8.0).build()


def kang(subjects):
    data, keywords = simulated("latent-class", subjects=subjects, age_logit=(-2, 0.3))
    study = studies.latent_class(data, **keywords | {"prevalence": "age"})
    z = np.c_[np.ones(subjects), data["age"]] @ study.covariates.rotation
    return study, kang_2013.model(data[keywords["tests"]].to_numpy(int), z)


def hawkins():
    study = named_study("hawkins")
    counts = (each.astype(int) for each in (study.specimens, study.resolved, study.positive))
    return study, hawkins_1999.model(*counts)


def xie(subjects, raters):
    data, keywords = simulated("ordinal-raters", subjects=subjects, raters=raters)
    return studies.ordinal_raters(data, **keywords), xie_2013.model(data.to_numpy(int), 3)


def zhang(subjects, raters):
    data, keywords = simulated("expert-panel", subjects=subjects, raters=raters)
    study = studies.expert_panel(data, **keywords)
    y, calls = (data[keywords[who]].to_numpy(int) for who in ("raters", "experts"))
    return study, zhang_2012.model(y, calls.sum(axis=1), study.expert_table)


@pytest.mark.parametrize("typical", [0.8, 0.45])
def test_kang_on_both_sides_of_the_prior_on_labels(typical):
    study, page = kang(40)
    sensitivity, specificity = typical + np.random.default_rng(1).uniform(-0.1, 0.1, (2, 3))
    values = {"sensitivity": sensitivity, "specificity": specificity}
    gamma = np.array([-0.7, 0.4])
    fitted = log_density(models.build(study), coefficients=gamma, **values)
    assert log_density(page, gamma=gamma, **values) == pytest.approx(fitted, abs=1e-8)


def test_hawkins_but_for_the_number_of_ways_to_order_the_specimens():
    study, page = hawkins()
    p, r = np.array([0.5, 0.25, 0.1, 0.15]), np.array([0.9, 0.5, 0.2, 0.1])
    ways = gammaln(study.subjects + 1) - gammaln(study.specimens + 1).sum()
    ways += np.log(comb(study.resolved, study.positive)).sum()
    fitted = log_density(models.build(study, default_priors="uniform"), share=p, p_disease=r)
    assert log_density(page, p=p, r=r) - ways == pytest.approx(fitted, abs=1e-6)

    ours = dict(zip(study.quantities, study.estimands({"share": p, "p_disease": r}), strict=True))
    for name, reported in HAWKINS.items():
        found = page[name].eval({page["p"]: p, page["r"]: r}, mode="FAST_COMPILE")
        assert found == pytest.approx(ours[reported])


def test_witte_against_the_model_whose_mode_is_compared_with_the_mle():
    data, keywords = simulated("screening", subjects=60)
    study = studies.screening(data, **keywords)
    visits = data.fillna(0).astype(float).assign(visit=data.groupby("subject").cumcount())
    wide = visits.pivot(index="subject", columns="visit")
    x, z = (wide[name].fillna(0).to_numpy(int) for name in ("screen", "confirm"))
    page = witte_2017.model(wide["time"].to_numpy(), x, z)

    p = np.random.default_rng(1).dirichlet(np.ones(len(study.visit_times) + 1))
    values = {"sensitivity": 0.6, "specificity": 0.85}
    fitted = log_density(screening(study, Chosen(), free_masses=True), mass=p, **values)
    assert log_density(page, p=p, **values) == pytest.approx(fitted, abs=1e-8)


def test_xie_once_the_subject_effects_are_integrated_out():
    study, page = xie(10, 4)
    rng = np.random.default_rng(1)
    values = {"sigma": rng.uniform(0.3, 1, 3), "tau": rng.uniform(0.3, 1, 3)}
    values["prevalence"] = rng.dirichlet([4, 4, 4])
    matrix, c = rng.dirichlet([4, 4, 4], 3), rng.normal(size=4)
    fitted = log_density(finely_integrated(study), profile=matrix, rater_effect=c, **values)
    found = without_subject_effects(page, 10, p_rating=matrix, c=c, **values)
    assert found == pytest.approx(fitted, abs=BEYOND_THE_GRID)


def test_zhang_once_the_subject_effects_are_integrated_out():
    study, page = zhang(10, 4)
    scales = {"sigma": np.array([0.5, 0.9]), "tau": np.array([0.7, 0.3])}
    c = np.array([0.3, -1.0, 0.6, 0.1])
    fitted = log_density(
        finely_integrated(study),
        prevalence=np.array([0.35, 0.65]),
        profile=np.array([[0.1, 0.9], [0.8, 0.2]]),
        rater_effect=c,
        **scales,
    )
    values = {"prevalence": 0.65, "sensitivity": 0.8, "specificity": 0.9}
    found = without_subject_effects(page, 10, c=c, **values, **scales)
    assert found == pytest.approx(fitted, abs=BEYOND_THE_GRID)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda: kang(300), {"sensitivity": [f"sensitivity[t{k}]" for k in (1, 2, 3)]}),
        (hawkins, {"sensitivity": ["sensitivity[index]"], "prevalence": ["prevalence"]}),
        (lambda: xie(60, 6), {"prevalence": [f"prevalence[{d}]" for d in range(3)]}),
        (lambda: zhang(60, 6), {name: [name] for name in ("sensitivity", "specificity")}),
    ],
    ids=["kang", "hawkins", "xie", "zhang"],
)
def test_pymcs_own_sampler_gives_a_page_the_posterior_that_is_fitted(make, names):
    study, page = make()
    draws = pm.sample(model=page, random_seed=1, chains=2, cores=1, target_accept=0.9).posterior
    fit = models.fit(study, seed=1, default_priors="uniform").estimates
    for variable, ours in names.items():
        by_entry = np.moveaxis(np.atleast_3d(draws[variable]), -1, 0)
        for chains, name in zip(by_entry, ours, strict=True):
            error = np.hypot(az.mcse(chains, method="median"), fit["mc_error"][name])
            assert abs(np.median(chains) - fit["estimate"][name]) < errors_allowed(10) * error
