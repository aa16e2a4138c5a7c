"""Refits under other priors, and priors in `choose` and `coverage`."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from goldless import comparison, mcem, models, studies
from support import codes, simulated_study

QUICK = {"seed": 1, "draws": 500, "tune": 300, "chains": 2}


@pytest.mark.thorough
def test_refits_match_the_conjugate_posteriors(tmp_path):
    data = pd.DataFrame({"t": [1, 0, 1, 0], "state": [1, 1, 0, 0], "n": [8, 12, 2, 18]})
    study = studies.latent_class(data, tests="t", truth="state", count="n")
    posterior = models.fit(study, priors={"sensitivity": (37, 5)}, **QUICK)
    result = comparison.compare(mcem.fit(study, seed=1), posterior, vary_priors=True)
    rows = result.prior_refits.query("name == 'sensitivity[t]'").set_index("change")
    priors = {"as given": (37, 5), "widened": (10, 2), "dropped": (1, 1), "other default": (37, 5)}
    for change, (right, wrong) in priors.items():
        exact = stats.beta(right + 8, wrong + 12)
        # A median's Monte Carlo error, were only a third of the draws effective.
        error = exact.std() * np.sqrt(np.pi / 2 / 333)
        assert rows["estimate"][change] == pytest.approx(exact.median(), abs=4 * error)
    result.save(tmp_path / "result.goldless")
    loaded = comparison.load(tmp_path / "result.goldless")
    assert str(loaded) == str(result)
    page = loaded.to_html()
    assert "The estimates depend on the priors" in page
    assert "--vary-priors" in page
    assert "Report both" in page


@pytest.mark.thorough
def test_a_prior_is_dropped_only_where_the_others_identify_the_model():
    study = simulated_study("latent-class", model={"tests": "t1,t2"})
    two = {"sensitivity[t1]": (85, 15), "specificity[t1]": (90, 10)}
    # One test's sensitivity and the other's specificity do not identify it, so a third must stay.
    for priors, dropped in ((two, 0), (two | {"specificity[t2]": (90, 10)}, 2)):
        posterior = models.fit(study, priors=priors, **QUICK | {"draws": 100})
        result = comparison.compare(None, posterior, vary_priors=True)
        assert result.prior_refits.query("change == 'dropped'")["varied"].nunique() == dropped
        assert "refit-skipped" in codes(result)


@pytest.mark.thorough
def test_choose_gives_each_model_the_priors_that_apply_to_it():
    truth = {"subjects": 60, "sensitivity": [0.85] * 4, "specificity": [0.9] * 4}
    study = simulated_study("latent-class", **truth)
    with pytest.raises(studies.InputError, match="no prior for 'tau'"):
        comparison.choose(study, priors={"tau": "half-normal(1)"})
    choice = comparison.choose(
        study, seed=1, priors={"sigma": "uniform(0,0.2)", "sensitivity": (9, 2)}
    )
    assert choice.posteriors["random-effect"].estimates["upper"]["sigma[1]"] < 0.2
    assert choice.posteriors["independent"].settings["priors"]["sensitivity[t1]"] == [9, 2]
    assert "unused-prior" in codes(choice)


def test_a_coverage_folder_keeps_the_default_priors_that_it_began_with(tmp_path):
    options = {"methods": "credible", "verdicts": False, "out": tmp_path, "workers": 1}
    comparison.coverage("hawkins", replicates=1, default_priors="uniform", seed=1, **options)
    identity = json.loads((tmp_path / "study.json").read_text())
    del identity["default_priors"]  # As in a folder from before there was a choice.
    (tmp_path / "study.json").write_text(json.dumps(identity))
    resumed = comparison.coverage("hawkins", replicates=2, **options)
    assert resumed.settings["default_priors"] == "uniform"
    with pytest.raises(studies.InputError, match="differs in default_priors"):
        comparison.coverage("hawkins", replicates=2, default_priors="pooled", **options)
