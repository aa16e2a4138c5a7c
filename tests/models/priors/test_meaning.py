"""A prior means what its name says: the reported quantity follows it in draws from the prior."""

import numpy as np
import pymc as pm
import pytest
from chance import FALSE_ALARM
from pytensor_oracle import assert_tape_equals_pytensor
from scipy import stats

from goldless import comparison, models, studies
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specify
from goldless.models.priors.from_pymc import PLAIN
from goldless.studies.registry import reader
from support import cases, simulated

DRAWS = 500
FOUR = {"subjects": 90, "sensitivity": [0.8] * 4, "specificity": [0.9] * 4}
STRATA = {"specimens": 200, "share": [(1, 2, 1, 4)] * 3, "p_disease": [(0.8, 0.4, 0.4, 0.1)] * 3}
SMALL = {
    "latent-class": FOUR,
    "categorical": {"subjects": 90},
    "ordinal-raters": {"subjects": 30, "raters": 4},
    "expert-panel": {"subjects": 30, "raters": 4},
    "screening": {"subjects": 40},
    "resolver": {"specimens": 100, "resolved": 5},
}
RARE, GOOD = ("uniform(0, 0.1)", stats.uniform(0, 0.1)), ("dbeta(9, 1)", stats.beta(9, 1))
SLOPE, SCALE = ("dnorm(0.1, 400)", stats.norm(0.1, 0.05)), ("gamma(8, 10)", stats.gamma(8, 0, 0.1))
POSITIVE = ("half-normal(0.02)", stats.halfnorm(0, 0.02))
SHARES = "dirichlet(8, 3, 1)"
MIXED = {"subject_effect": "mixture", "rater_effect": "mixture"}
# Each case's design, options, and priors. A Dirichlet is followed by its first share's name.
CASES = {
    "clusters": ("latent-class", {"cluster": "farm"}, {"prevalence": RARE, "cluster_sd": SCALE}),
    "farms": ("latent-class", {"prevalence": "farm"}, {"prevalence": RARE}),
    "one farm": ("latent-class", {"prevalence": "farm"}, {"prevalence[farm=b]": RARE}),
    "a farm with clusters": (
        "latent-class",
        {"prevalence": "farm", "cluster": "pen"},
        {"prevalence[farm=b]": RARE},
    ),
    "farms and age": (
        "latent-class",
        {"prevalence": "farm + age"},
        {"prevalence": RARE, "coefficient[age]": POSITIVE},
    ),
    "intercept": (
        "latent-class",
        {"prevalence": "age", "dependence": "random-effect"},
        {"coefficient[Intercept]": SLOPE, "sigma[1]": SCALE},
    ),
    "accuracy by age": (
        "latent-class",
        {"prevalence": "age", "cluster": "farm", "accuracy": "sensitivity[t2] ~ age"},
        {"sensitivity[t2]": GOOD, "coefficient[age|sensitivity[t2]]": SLOPE},
    ),
    "raters": (
        "categorical",
        {},
        {
            "accuracy[rater1]": GOOD,
            "prevalence": (SHARES, "prevalence[1]"),
            "p_result[rater2=*|1]": (SHARES, "p_result[rater2=1|1]"),
            "p_result[rater3=2|2]": GOOD,
        },
    ),
    "classes by farm": (
        "categorical",
        {"prevalence": "farm"},
        {"accuracy[rater2]": GOOD, "prevalence[1;farm=b]": RARE},
    ),
    "classes by age": (
        "categorical",
        {"prevalence": "age"},
        {"prevalence[2]": RARE, "coefficient[age|3]": SLOPE},
    ),
    "ordinal": (
        "ordinal-raters",
        {},
        {"p_correct": GOOD, "tau[1]": SCALE, "prevalence": (SHARES, "prevalence[0]")},
    ),
    "ordinal row": (
        "ordinal-raters",
        {"covariates": "age", "rater_effect": "mixture"},
        {"p_rating[*|0]": (SHARES, "p_rating[0|0]"), "coefficient[age|2]": SLOPE},
    ),
    "panel": (
        "expert-panel",
        MIXED,
        {
            "sensitivity": GOOD,
            "prevalence": RARE,
            "sigma[0]": SCALE,
            "subject_mixture[weight]": ("uniform(0.2, 0.4)", stats.uniform(0.2, 0.2)),
        },
    ),
    "cohort": (
        "screening",
        {"covariates": "age", "sensitivity": 0.7, "at": "2"},
        {
            "incidence[2]": RARE,
            "hazard_ratio[age]": ("log-normal(0.1, 0.05)", stats.lognorm(0.05, 0, np.exp(0.1))),
        },
    ),
    "resolver": (
        "resolver",
        {},
        {"sensitivity[index]": GOOD, "specificity[reference]": GOOD, "prevalence": RARE},
    ),
    "strata": ("strata", {}, {"sensitivity[index]": GOOD, "prevalence": RARE}),
}


def case(name):
    """The study, its priors, and the distribution that each quantity should then have."""
    design, options, given = CASES[name]
    design, truth = ("resolver", STRATA) if design == "strata" else (design, SMALL[design])
    data, keywords = simulated(design, **truth)
    number = data["subject"].to_numpy() if "subject" in data else np.arange(len(data))
    data = data.assign(farm=np.array(list("aaabbc"))[number % 6], pen=number % 12, age=number % 37)
    expected = {
        own if isinstance(own, str) else key: stats.beta(8, 4) if isinstance(own, str) else own
        for key, (_, own) in given.items()
    }
    priors = {key: text for key, (text, _) in given.items()}
    return reader(design)(data, **keywords | options), priors, expected


@pytest.mark.thorough
@pytest.mark.parametrize("defaults", ["pooled", "uniform"])
@pytest.mark.parametrize("name", CASES)
def test_the_reported_quantity_has_the_prior_that_names_it(name, defaults):
    study, priors, expected = case(name)
    if (name, defaults) == ("strata", "uniform"):
        with pytest.raises(studies.InputError, match="Leave out --default-priors"):
            specify(study, priors, defaults)
        return
    specification = specify(study, priors, defaults)
    density = Density(specification)
    free = density.model.free_RVs
    drawn = pm.draw(free, DRAWS, random_seed=np.random.default_rng(1), mode=PLAIN)
    values = density.completed({rv.name: own for rv, own in zip(free, drawn, strict=True)})
    quantities = study.estimands(specification.parameters(values))
    for key, distribution in expected.items():
        draws = quantities[:, list(study.quantities).index(key)]
        assert stats.kstest(draws, distribution.cdf).pvalue > FALSE_ALARM / len(expected), key


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["farms and age", "cohort", "strata"])
def test_pytensor_gives_the_same_density_and_gradient(name):
    assert_tape_equals_pytensor(specify(*case(name)[:2]).resolving(0.7))


@pytest.mark.parametrize("name", cases(CASES, set(CASES) - {"clusters", "raters", "strata"}))
def test_a_posterior_keeps_to_its_priors_and_is_saved_whole(name, tmp_path):
    study, priors, expected = case(name)
    fit = models.fit(study, seed=1, priors=priors, draws=50, tune=100, chains=2)
    for key, distribution in expected.items():
        lowest, highest = distribution.support()
        assert lowest <= fit.estimates["lower"][key] < fit.estimates["upper"][key] <= highest
        stated = fit.tables["prior_update"]["prior_median"][key]
        assert stated == pytest.approx(distribution.median(), rel=1e-6)
    fit.save(tmp_path / "fit.goldless")
    loaded = comparison.load(tmp_path / "fit.goldless")
    before, after = (own.draws["log_likelihood"].isel(draw=[0, 1]) for own in (fit, loaded))
    for variable in before.data_vars:
        np.testing.assert_allclose(after[variable], before[variable])
