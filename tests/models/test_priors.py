"""Priors as people state them."""

import pytest
from scipy import stats

from goldless import models, studies
from goldless.models.priors import read_priors

NAMES = ["prevalence", "sensitivity[a]", "sensitivity[b]"]


def test_belief_has_the_stated_mode_and_tail():
    text = "most likely 0.90, 95% sure it is above 0.80"
    prior = read_priors({"sensitivity[a]": text}, NAMES)["sensitivity[a]"]
    assert (prior.alpha - 1) / (prior.alpha + prior.beta - 2) == pytest.approx(0.9)
    assert stats.beta.sf(0.8, prior.alpha, prior.beta) == pytest.approx(0.95)


def test_belief_below_mirrors_belief_above():
    low, high = models.Beta.from_belief(0.1, below=0.3), models.Beta.from_belief(0.9, above=0.7)
    assert (low.alpha, low.beta) == pytest.approx((high.beta, high.alpha))


def test_a_named_test_overrides_the_prior_for_all():
    chosen = read_priors({"sensitivity[b]": "beta(2, 3)", "sensitivity": (9, 1)}, NAMES)
    assert chosen == {"sensitivity[a]": models.Beta(9, 1), "sensitivity[b]": models.Beta(2, 3)}


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({"sensitivty[a]": (9, 1)}, "Did you mean"),
        ({"prevalence": (0, 1)}, "above 0"),
        ({"prevalence": "fairly high"}, "Cannot read"),
        ({"prevalence": "most likely 0.7, 95% sure it is above 0.8"}, "sure side"),
    ],
)
def test_faulty_prior_is_refused(priors, cause):
    with pytest.raises(studies.InputError, match=cause):
        read_priors(priors, NAMES)
