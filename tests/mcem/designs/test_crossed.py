"""The two rater designs."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from chance import errors_allowed
from scipy import stats

import brute_force
from goldless import comparison, mcem, models, studies
from goldless.mcem.designs.crossed import algorithm
from goldless.mcem.designs.crossed.model import Model
from goldless.studies.simulators.scenarios import find_scenario
from support import codes, named_study, normal_quantiles, reference, simulated, simulated_study

EFFECTS = ("normal", "mixture")


def estimated_log_likelihood(study, parameters):
    model = Model(study)
    found = algorithm.expect(model, model.pack(parameters), None, 4096, np.random.default_rng(1))
    return pytest.approx(found.log_likelihood, abs=4 * found.error + 1e-3)


def tiny_parameters(study, cutpoints):
    mixtures = {"subject_mixture": np.array([0.3, 0.8]), "rater_mixture": np.array([0.6, 0.7])}
    return {
        "prevalence": np.array([0.6, 0.4]),
        "cutpoints": np.array(cutpoints),
        "sigma": np.array([0.6, 1.1]),
        "tau": np.array([0.5, 0.3]),
        "coefficients": np.zeros((2, 0)),
    } | {name: mixtures[name] for name in study.mixtures}


@pytest.mark.parametrize(("subject_effect", "rater_effect"), list(product(EFFECTS, repeat=2)))
def test_likelihood_matches_brute_force(subject_effect, rater_effect):
    data = simulated("ordinal-raters", subjects=8, raters=3)[0].astype(float)
    data.iloc[0, 1] = np.nan
    study = studies.ordinal_raters(
        data,
        raters=data.columns,
        classes=2,
        subject_effect=subject_effect,
        rater_effect=rater_effect,
    )
    parameters = tiny_parameters(study, [[0.4, 1.6], [-1.2, 0.1]])
    exact = brute_force.log_likelihood(data.to_numpy(), parameters)
    assert exact == estimated_log_likelihood(study, parameters)


def test_panel_likelihood_sums_out_missing_expert_calls():
    data, keywords = simulated("expert-panel", subjects=10, raters=3, seen=0.8, skipped=0.5)
    study = studies.expert_panel(data, **keywords)
    calls = data[keywords["experts"]]
    seen, positive = (c.to_numpy(int)[:, None] for c in (calls.count(axis=1), calls.sum(axis=1)))
    chance = (
        np.nan_to_num(stats.hypergeom.pmf(positive, 4, np.arange(5), seen), nan=1)
        @ study.expert_table.T
    )
    parameters = tiny_parameters(study, [[-1.3], [1.4]])
    exact = brute_force.log_likelihood(
        1 - data[keywords["raters"]].to_numpy(float), parameters, chance
    )
    assert exact == estimated_log_likelihood(study, parameters)


def test_separated_classes_are_recovered():
    data, keywords, truth = studies.simulate("xie-separated", seed=1)
    fit = mcem.fit(studies.ordinal_raters(data, **keywords), seed=1)
    rows = fit.estimates.loc[fit.study.headline]
    errors = (rows["estimate"] - [truth[name] for name in rows.index]) / rows["se"]
    # Ten raters give nine degrees of freedom to their half of the variance, and so 36 to all of it.
    assert (errors.abs() < errors_allowed(len(rows), freedom=36)).all()
    classes = fit.tables["subjects"].to_numpy()
    assert classes.mean(axis=0) == pytest.approx(fit.parameters["prevalence"], abs=0.005)
    mean_ratings = data.mean()[list(fit.study.raters)]
    assert stats.pearsonr(fit.tables["raters"]["estimate"], mean_ratings).statistic < -0.8


def test_rater_covariate_is_recovered_with_repeated_ratings():
    rng = np.random.default_rng(1)
    subject, rater, _ = np.indices((80, 12, 2)).reshape(3, -1)
    senior = rater % 2
    # Seniors and juniors have the same six effects, so only the ratings' own noise is left.
    index = normal_quantiles(80)[subject] + 0.2 * normal_quantiles(6)[rater // 2] + 0.8 * senior
    data = {"id": subject, "who": rater, "senior": senior}
    data["y"] = np.digitize(rng.normal(-index), [-1, 0.5])
    study = studies.ordinal_raters(
        pd.DataFrame(data), subject="id", rater="who", rating="y", classes=1, covariates="senior"
    )
    rows = mcem.fit(study, seed=1).estimates
    row = rows.loc["coefficient[senior|0]"]
    assert abs(row["estimate"] - 0.8) < 3 * row["se"] < 0.6
    assert rows["estimate"]["p_rating[0|0;senior=1]"] > rows["estimate"]["p_rating[0|0;senior=0]"]


def test_bootstrap_draws_new_raters():
    """With tau this large, fixed raters would make the error several times too small."""
    study = simulated_study("expert-panel", subjects=300, raters=8, tau=1.0)
    louis, resampled = (
        mcem.fit(study, seed=1, interval=kind, resamples=50, workers=1).estimates["se"][
            "sensitivity"
        ]
        for kind in ("louis", "bootstrap-normal")
    )
    # Four Monte Carlo errors of 50 resamples take 40% off, and Louis's error is only first order.
    assert louis / 2 < resampled < 2 * louis


@pytest.mark.parametrize(("name", "tied"), [("xie-lambda0-normal", True), ("xie-separated", False)])
def test_the_papers_own_classes_are_called_indistinct(name, tied):
    """In its table, the mean ratings of two classes differ by 0.03."""
    study, truth = find_scenario(name).draw(np.random.default_rng(1))
    estimates = pd.DataFrame({"estimate": truth, "se": 0.01}, list(study.quantities))
    assert ("indistinct-classes" in {notice.code for notice in study.cautions(estimates)}) == tied


def test_few_raters_and_no_experts_are_warnings():
    fit = mcem.fit(simulated_study("expert-panel", raters=4, experts=0), seed=1)
    assert {"few-raters", "no-experts"} <= codes(fit)


def test_model_choice_finds_a_strong_mixture():
    """Both of its humps show where accuracy is low. It gains about 35, and BIC asks for 6."""
    truth = {"subjects": 300, "sensitivity": 0.7, "specificity": 0.7}
    study = simulated_study("expert-panel", sigma=2.0, mixture=(0.5, 0.95), **truth)
    choice = comparison.choose(study, seed=1, starts=2)
    assert choice.criteria["parameters"].tolist() == [7, 9, 9, 11]
    assert all(model.startswith("mixture subjects") for model in choice.best.values())
    assert set(choice.best) == {"aic", "bic", "ichq"}


def test_experts_assumed_accuracy_is_varied_around_the_fit():
    study = simulated_study("expert-panel")
    table = comparison.vary_assumption(study, seed=1).query("name == 'prevalence'")
    own = table[np.isclose(table["assumed"], study.variants().current)]
    fit = mcem.fit(study, seed=1)
    assert own["log_likelihood"].item() == pytest.approx(fit.log_likelihood, abs=0.01)
    assert table["assumed"].is_monotonic_increasing
    assert table["log_likelihood"].iloc[0] < fit.log_likelihood - 5


def test_a_profile_limit_lies_at_the_cut_off_for_few_raters():
    """With two classes that the experts give away, prevalence is a binomial share."""
    data, keywords = simulated("expert-panel", subjects=60, raters=4, expert_logit=(-30, 0, 0))
    rows = mcem.fit(studies.expert_panel(data, **keywords), seed=1).estimates
    assert rows["interval"].tolist() == ["profile"] * 3 + ["louis"] * 6
    heights = stats.binom.logpmf(
        data["expert1"].sum(), 60, rows.loc["prevalence", ["estimate", "lower", "upper"]].tolist()
    )
    assert np.sqrt(2 * (heights[0] - heights[1:])) == pytest.approx(stats.t.ppf(0.975, 9), abs=0.05)


def test_without_experts_the_profile_spans_what_the_data_allow():
    def widening(seed):
        study = named_study("zhang-normal-no-experts", seed)
        profile, louis = (
            mcem.fit(study, seed=1, interval=kind).estimates.iloc[0]
            for kind in ("profile", "louis")
        )
        return (profile["upper"] - profile["lower"]) / (louis["upper"] - louis["lower"])

    # About one study in ten has no long ridge, and so five running are rare enough.
    assert any(widening(seed) > 1.3 for seed in range(1, 6))


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [2, 3])
def test_each_engine_reaches_the_best_maximum_of_five_classes(seed):
    study = reference("five-classes")
    for fit in (mcem.fit(study, seed=seed, interval="none"), models.mode(study, seed=seed)):
        assert fit.log_likelihood == pytest.approx(-701.0, abs=0.06)
        assert fit.settings["starts_at_best"] >= 2


@pytest.mark.thorough
def test_more_than_a_hundred_raters():
    fit = mcem.fit(simulated_study("expert-panel", raters=130), seed=1, interval="louis")
    row = fit.estimates.loc["sensitivity"]
    assert fit.converged
    assert abs(row["estimate"] - 0.88) < errors_allowed() * row["se"]
