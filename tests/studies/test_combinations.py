"""Tests taken together, against enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from goldless import mcem, studies
from goldless.studies.combinations import read_combinations
from support import numbered, simulated, simulated_study

TESTS = numbered("t", 4)
EVERY = np.array(list(product((0, 1), repeat=4)))
RULES = {
    "t1 or t2": lambda a, b, c, d: a or b,
    "t1 OR t2 and t4": lambda a, b, c, d: a or (b and d),
    "(t1 or t2) and t3": lambda a, b, c, d: (a or b) and c,
    "2 of t1,t2,t3": lambda a, b, c, d: a + b + c >= 2,
    "2 of (t1, t2, t3) and t4": lambda a, b, c, d: a + b + c >= 2 and d,
    "2 of (t1 and t2),t3,t4": lambda a, b, c, d: a * b + c + d >= 2,
}
FOUR = {"sensitivity": (0.85, 0.8, 0.9, 0.75), "specificity": (0.9, 0.88, 0.95, 0.92)}
PARAMETERS = {name: np.array(values) for name, values in FOUR.items()}
PARAMETERS["coefficients"] = np.array([-1.0])


def reported(study, parameters):
    return dict(zip(study.quantities, study.estimands(parameters), strict=True))


def independent(rates):
    return np.where(EVERY, rates, 1 - rates).prod(axis=-1)


def assert_enumerated(found, healthy, diseased):
    for text, rule in RULES.items():
        positive = np.array([bool(rule(*results)) for results in EVERY])
        assert found[f"sensitivity[{text}]"] == pytest.approx(diseased @ positive, abs=1e-8)
        assert found[f"specificity[{text}]"] == pytest.approx(healthy @ ~positive, abs=1e-8)


def test_covariances_count():
    model = {"combine": list(RULES), "dependence": "covariance", "dependent": "t1:t2"}
    study = simulated_study("latent-class", model=model, subjects=50, **FOUR)
    found = reported(study, PARAMETERS | {"covariance": np.array([[0.06], [0.03]])})
    by_class = []
    for rates, covariance in (
        (1 - PARAMETERS["specificity"], 0.03),
        (PARAMETERS["sensitivity"], 0.06),
    ):
        others = np.where(EVERY[:, 2:], rates[2:], 1 - rates[2:]).prod(axis=1)
        sign = np.where(EVERY[:, 0] == EVERY[:, 1], 1, -1)
        by_class.append(independent(rates) + sign * covariance * others)
    assert_enumerated(found, *by_class)
    assert found["youden[t1]"] == pytest.approx(0.75)


def test_a_random_effect_counts():
    model = {"combine": list(RULES), "dependence": "random-effect"}
    study = simulated_study("latent-class", model=model, subjects=50, **FOUR)

    def chances(rates, sigma):
        def given(b):
            index = stats.norm.ppf(rates) * np.hypot(1, sigma) + sigma * b
            return stats.norm.pdf(b) * independent(stats.norm.cdf(index))

        return integrate.quad_vec(given, -9, 9, epsabs=1e-11)[0]

    found = reported(study, PARAMETERS | {"sigma": np.array([0.5, 2.0])})
    healthy = chances(1 - PARAMETERS["specificity"], 0.5)
    assert_enumerated(found, healthy, chances(PARAMETERS["sensitivity"], 2.0))


def test_accuracy_that_shares_a_covariate_is_averaged_over_the_class():
    data, _ = simulated("latent-class", subjects=40, age_logit=(-2, 0.3), **FOUR)
    formulas = ["sensitivity[t1] ~ age", "sensitivity[t2] ~ age"]
    study = studies.latent_class(
        data, tests=TESTS, prevalence="age", accuracy=formulas, combine=RULES
    )
    parameters = PARAMETERS | {"coefficients": np.array([-1, 0.7]), "slopes": np.array([1, 1.5])}
    found = reported(study, parameters)

    def curve(of):
        return expit(
            found[f"coefficient[Intercept{of}]"] + found[f"coefficient[age{of}]"] * data["age"]
        )

    rates = np.tile(PARAMETERS["sensitivity"], (40, 1))
    rates[:, :2] = np.column_stack([curve("|sensitivity[t1]"), curve("|sensitivity[t2]")])
    diseased = np.average(independent(rates[:, None]), axis=0, weights=curve(""))
    assert_enumerated(found, independent(1 - PARAMETERS["specificity"]), diseased)


def test_a_rule_of_two_perfect_tests_has_the_product_of_their_limits():
    """With every state known and no misses, each factor takes half of the likelihood's fall."""
    data, _ = simulated("latent-class", subjects=200, sensitivity=(1, 1), specificity=(1, 1))
    study = studies.latent_class(
        data.assign(state=data["t1"]), tests="t1,t2", truth="state", combine="t1 or t2"
    )
    row = mcem.fit(study, seed=1).estimates.loc["sensitivity[t1 or t2]"]
    missed = 1 - np.exp(-stats.chi2.ppf(0.95, 1) / 4 / data["t1"].sum())
    assert (row["estimate"], row["upper"]) == (1, 1)
    assert 1 - row["lower"] == pytest.approx(missed**2, rel=0.02)


def test_a_resolver_study_combines_its_cells_and_moves_its_predictive_values():
    data, keywords, _ = studies.simulate("hawkins", seed=1)
    study = studies.resolver(data, **keywords, combine="index or reference", at_prevalence=0.05)
    found = mcem.fit(study, seed=1).estimates["estimate"]
    diseased = study.specimens * study.positive / study.resolved
    healthy = study.specimens - diseased
    sensitivity, specificity = diseased[:3].sum() / diseased.sum(), healthy[3] / healthy.sum()
    ppv = 0.05 * sensitivity / (0.05 * sensitivity + 0.95 * (1 - specificity))
    expected = [sensitivity, specificity, ppv, sensitivity + specificity - 1]
    names = [
        f"{family}[index or reference]"
        for family in ("sensitivity", "specificity", "ppv", "youden")
    ]
    assert found[names].tolist() == pytest.approx(expected, abs=1e-4)


def test_moved_predictive_values_follow_bayes_and_say_so():
    study = simulated_study("latent-class", model={"at_prevalence": 0.05}, subjects=50, **FOUR)
    found = reported(study, PARAMETERS)
    assert found["ppv[t1]"] == pytest.approx(0.05 * 0.85 / (0.05 * 0.85 + 0.95 * 0.1))
    assert found["prevalence"] == pytest.approx(expit(-1))
    assert "prevalence of 0.05" in " ".join(study.coding)


def test_a_name_may_hold_spaces_brackets_and_keywords():
    tests = ["stool (wet)", "stool", "rapid or not", "2"]
    (rule,) = read_combinations("(stool (wet) and rapid or not) or 2 of 2,stool", tests)
    a, b, c, d = EVERY.T
    assert rule.is_positive(EVERY).tolist() == ((a & c) | (b & d)).astype(bool).tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t1 or t9", "no test 't9'"),
        ("t1 or", "lacks a test"),
        ("", "lacks a test"),
        ("t1 t2", "lacks an 'and'"),
        ("(t1 or t2", "bracket open"),
        ("t1 or t2)", "not opened"),
        ("4 of t1,t2,t3", "4 of 3"),
        ("2 of t1,t1,t2", "twice"),
        ("t1", "at least two"),
        ("not t1 or t2", "no test 'not'"),
        ("__import__('os').getcwd() or t1", "no test '__import__'"),
        ("(" * 5000 + "t1", "too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_rule_is_refused_by_its_cause(text, cause):
    with pytest.raises(studies.InputError, match=cause):
        read_combinations(text, TESTS)
