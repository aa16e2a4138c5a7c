"""A built model prints the numbers of its priors."""

import pymc as pm
import pytest

from goldless import models, studies
from support import expected_rows, named_study

STUDY = studies.latent_class(expected_rows(400), tests="t1,t2,t3")


def printed(model):
    lines = (line.strip().partition(" ~ ") for line in model.str_repr().splitlines())
    return {name: distribution for name, _, distribution in lines}


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ((9, 2.5), "Beta([1, 9, 1], [1, 2.5, 1])"),
        ("uniform(0.5, 1)", "Priors(Beta(1, 1); uniform(0.5, 1.0); Beta(1, 1))"),
    ],
)
def test_each_tests_prior_is_printed_in_its_place(prior, expected):
    model = models.build(STUDY, priors={"sensitivity[t2]": prior})
    assert printed(model)["sensitivity"] == expected
    assert printed(model)["specificity"] == "Beta(1, 1)"
    assert expected.partition("(")[2][:-1] in model._repr_latex_()


def test_a_dirichlet_prior_keeps_every_weight():
    model = models.build(named_study("xie-separated"), priors={"prevalence": "dirichlet(2, 2, 2)"})
    assert printed(model)["prevalence"] == "Dirichlet([2, 2, 2])"
    assert printed(model)["sigma"] == "LogNormal(f(sigma_scale), 0.5)"


def test_the_text_follows_what_the_user_does_to_the_model():
    with models.build(STUDY) as model:
        pm.set_data({"sensitivity_prior": [[5, 6, 7], [2, 2, 2]]})
        pm.Normal("own_sensitivity", 3, 4)
    assert printed(model)["sensitivity"] == "Beta([5, 6, 7], 2)"
    assert printed(model)["own_sensitivity"] == "Normal(3, 4)"
    assert "(" not in model.str_repr(include_params=False)
