"""How many subjects are needed."""

import numpy as np
import pytest
from chance import FALSE_ALARM
from scipy import stats

from goldless import comparison, mcem, studies
from goldless.studies import InputError
from goldless.studies.registry import DESIGNS
from goldless.studies.simulators.scenarios import FittedScenario, example
from support import named_study

QUICK = {"seed": 1, "workers": 1, "replicates": 30}
ALL_VERIFIED = {"specimens": 1000, "share": (0.3, 0.7), "p_disease": (0.8, 0.1), "resolved": 10**6}


def test_size_meets_the_binomial_formula_when_everyone_is_verified():
    scenario = studies.Scenario("resolver", ALL_VERIFIED)
    found = comparison.size(scenario, estimand="prevalence", half_width=0.02, **QUICK)
    exact = 1.96**2 * 0.31 * 0.69 / 0.02**2
    assert 0.0194 <= found.half_width <= 0.02
    assert found.subjects == pytest.approx(exact * (0.02 / found.half_width) ** 2, rel=0.02)
    assert found.coverage >= stats.binom.ppf(FALSE_ALARM, 30, 0.95) / 30
    assert set(found.curve["basis"]) == {"information", "simulation"}
    assert f"{found.subjects:,} subjects are needed" in found.to_html()


def test_few_clusters_set_a_floor():
    found = comparison.size("herds", estimand="prevalence", half_width=0.02, **QUICK)
    assert [found.to_dict()[name] for name in ("subjects", "half_width", "coverage")] == [None] * 3
    assert "No number of subjects is enough" in found.explanation
    assert "40 clusters" in found.explanation


@pytest.mark.thorough
def test_few_raters_set_a_floor():
    found = comparison.size("zhang-normal", estimand="sensitivity", half_width=0.01, **QUICK)
    assert found.subjects is None
    assert "10 raters" in found.explanation


def test_an_unidentified_model_needs_more_than_subjects():
    two = studies.Scenario("latent-class", {"sensitivity": (0.9, 0.8), "specificity": (0.9, 0.9)})
    found = comparison.size(two, estimand="prevalence", half_width=0.05, **QUICK)
    assert found.subjects is None
    assert "Not identified" in str(found)
    assert "Not identified" in found.to_html()


@pytest.mark.parametrize("design", DESIGNS)
def test_a_fit_can_be_resized(design):
    fit = mcem.fit(named_study(example(design)), seed=1, starts=1, interval="none")
    rng, name = np.random.default_rng(1), fit.study.headline[0]
    for subjects in (77, 2 * fit.study.subjects):
        study, truth = FittedScenario.of(fit).resized(subjects, rng).draw(rng)
        assert study.subjects == subjects
    assert truth[name] == pytest.approx(fit.estimates["estimate"][name])


@pytest.mark.parametrize(
    ("estimand", "width", "cause"),
    [("sensitivty[t1]", 0.05, "Did you mean"), ("prevalence", 5, "half the range")],
)
def test_bad_requests_are_refused(estimand, width, cause):
    with pytest.raises(InputError, match=cause):
        comparison.size("kang-1-n122", estimand=estimand, half_width=width)
