"""No engine settles on a lower mode that has the classes swapped. All the data are simulated."""

from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from goldless import mcem, models, studies
from goldless.models.designs.latent_class import LatentClassModel
from support import codes, expected_rows

TESTS = ["t1", "t2", "t3"]
SAMPLER = {"draws": 200, "tune": 200, "chains": 2, "cores": 1}
ENGINES = {
    "mcem": lambda study: mcem.fit(study, seed=1, interval="none"),
    "mode": lambda study: models.mode(study, seed=1),
    "pymc": lambda study: models.fit(study, seed=1, **SAMPLER),
}


def with_known(data, diseased, healthy, states=(1, 0)):
    """Some of the subjects whose tests are all positive, or all negative, get a known state."""
    positive = data[TESTS].sum(axis=1)
    state = pd.Series(None, data.index, dtype=object)
    state[data.index[positive == 3][:diseased]] = states[0]
    state[data.index[positive == 0][:healthy]] = states[1]
    return data.assign(state=state)


def is_nearer(fit, name, truth):
    """Whether a prevalence is nearer to the truth than to its mirror image, 1 minus the truth."""
    estimate = fit.estimates["estimate"][name]
    return abs(estimate - truth) < abs(estimate - (1 - truth))


@pytest.mark.parametrize("known", [0, 10])
def test_a_posterior_recovers_when_every_chain_starts_at_the_mirror_image(monkeypatch, known):
    data = with_known(expected_rows(20_000, prevalence=0.1), 0, known)
    study = studies.latent_class(data, tests=TESTS, **({"truth": "state"} if known else {}))
    mirror = {
        "prevalence": np.array([0.9]),
        "sensitivity": np.array([0.1, 0.07, 0.15]),
        "specificity": np.array([0.15, 0.32, 0.09]),
    }
    runs = iter([lambda rng: mirror])  # Only the first run starts there.
    monkeypatch.setattr(LatentClassModel, "chain_starts", lambda self, seed: next(runs, None))
    posterior = models.fit(study, seed=1, **SAMPLER)
    assert is_nearer(posterior, "prevalence", 0.1)
    assert "worse-than-chance" not in codes(posterior)


def test_a_prior_that_the_data_contradict_is_not_evaded_by_swapping_the_classes(monkeypatch):
    """The mirror image has the higher density here, since the prior on the labels is not a wall."""
    study = studies.latent_class(expected_rows(20_000, prevalence=0.1), tests=TESTS)
    usual = {"prevalence": [0.1], "sensitivity": [0.85, 0.68, 0.91], "specificity": [0.7, 0.9, 0.8]}
    mirror = {"prevalence": [0.9], "sensitivity": [0.1, 0.07, 0.15], "specificity": [0.2, 0.3, 0.1]}
    turns = cycle({name: np.array(x) for name, x in start.items()} for start in (usual, mirror))
    runs = iter([lambda rng: next(turns)])
    monkeypatch.setattr(LatentClassModel, "chain_starts", lambda self, seed: next(runs, None))
    priors = {"specificity[t1]": "uniform(0.05, 0.85)"}
    assert is_nearer(models.fit(study, seed=1, priors=priors, **SAMPLER), "prevalence", 0.1)


@pytest.mark.parametrize("engine", ENGINES)
def test_known_states_overrule_tests_that_are_coded_the_other_way(engine):
    data = with_known(expected_rows(3000), 6, 14)
    data[TESTS] = 1 - data[TESTS]
    fit = ENGINES[engine](studies.latent_class(data, tests=TESTS, truth="state"))
    assert is_nearer(fit, "prevalence", 0.3)
    assert engine == "mode" or "worse-than-chance" in codes(fit)


def test_one_known_subject_does_not_overrule_the_tests():
    data = with_known(expected_rows(3000), 1, 0, states=(0, 1))
    study = studies.latent_class(data, tests=TESTS, truth="state")
    assert is_nearer(ENGINES["mcem"](study), "prevalence", 0.3)


@pytest.mark.parametrize("states", [(0, 1), ("cancer", "healthy"), ("sick", "healthy")])
def test_recorded_states_name_the_classes_of_a_categorical_posterior(states):
    data = with_known(expected_rows(3000), 6, 14, states)
    posterior = ENGINES["pymc"](studies.categorical(data, tests=TESTS, truth="state"))
    assert is_nearer(posterior, f"prevalence[{states[0]}]", 0.3)


@pytest.mark.parametrize("subjects", [1000, 20_000])
def test_known_states_overrule_a_value_that_runs_the_other_way(subjects):
    diseased = np.arange(subjects) % 10 == 0
    spread = stats.norm.ppf((np.random.default_rng(1).permutation(subjects) + 0.5) / subjects)
    data = pd.DataFrame({"value": spread - 3 * diseased})
    data["state"] = pd.Series(1.0 * diseased[:30])
    fit = ENGINES["mcem"](studies.continuous(data, values=["value"], truth="state"))
    assert is_nearer(fit, "prevalence", 0.1)
    assert "worse-than-chance" in codes(fit)
