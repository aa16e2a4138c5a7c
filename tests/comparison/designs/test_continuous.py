import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit, logsumexp

from goldless import comparison, mcem, models, studies
from goldless.comparison.fit_checks import check_fit
from goldless.mcem.designs.continuous.model import ContinuousModel
from goldless.mcem.designs.continuous.starts import starts
from goldless.mcem.engine.steps import Point
from goldless.mcem.mixture import louis
from goldless.mcem.mixture.blocks.censoring import interval_rule
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specify
from goldless.studies import InputError
from goldless.studies.interval_rules import degrees_from_gain
from support import codes, compared_example, normal_quantiles, shared_file, simulated

EVERYTHING = {
    "subjects": 40,
    "transform": "log",
    "limits": (2.6, 12),
    "missing": 0.1,
    "sensitivity": (0.8,),
    "specificity": (0.9,),
    "prevalence": (0.3, 0.5),
    "verified": 0.1,
    "validation": 3,
}
ONE = EVERYTHING | {"mean": (1, 2), "sd": (0.5, 0.6)}
THREE = EVERYTHING | {
    "mean": ((1, 1, 1), (2, 2.2, 2)),
    "sd": ((0.5, 0.4, 0.5), (0.6, 0.6, 0.7)),
    "correlation": (0.5, 0.3),
}
PLAIN = pd.DataFrame({"v1": np.r_[10 + normal_quantiles(280), 14 + 1.4 * normal_quantiles(120)]})


def quick(data, **keywords):
    return mcem.fit(studies.continuous(data, **keywords), seed=1, interval="none", e_step="exact")


def some_point(truth, transform):
    data, keywords = simulated("continuous", **truth)
    data = data.astype(dict.fromkeys(keywords["values"], object))
    data.loc[0, keywords["values"]] = "<2.6"  # The hardest integral is always among them.
    model = ContinuousModel(studies.continuous(data, **keywords | {"transform": transform}))
    rng = np.random.default_rng(1)
    theta = starts(model, 1, rng)[0].theta + rng.uniform(0, 0.03, model.layout.size)
    theta[model.layout.positions["correlation"]] += 0.5
    theta[model.layout.positions.get("power", [])] += 0.3
    return model, theta


def by_scipy(study, parameters):
    """The log-likelihood, a row and a class at a time."""
    total = 0.0
    for n, status in enumerate(study.status):
        measured = study.measured[n]
        exact, cut = status == 0, abs(status) == 1
        value, jacobian = np.log(measured), 0
        if "power" in parameters:
            ratio, power = measured / study.scale.geometric_mean, parameters["power"]
            value = study.scale.geometric_mean * (ratio**power - 1) / power
            jacobian = ((power - 1) * np.log(ratio))[exact].sum()
        risk = expit(study.basis[n] @ parameters["coefficients"])
        terms = []
        for d, covariance in enumerate(study.covariance(parameters)):
            if study.truth[n] == 1 - d:
                continue
            term = 0 if study.outside[n] else np.log((1 - risk, risk)[d])
            rate = (1 - parameters["specificity"], parameters["sensitivity"])[d]
            term += stats.bernoulli.logpmf(study.results[n], rate).sum()
            residual = value - parameters["mean"][d]
            within = covariance[np.ix_(exact, exact)]
            slopes = covariance[np.ix_(cut, exact)] @ np.linalg.inv(within)
            if exact.any():
                term += stats.multivariate_normal.logpdf(residual[exact], cov=within)
            if cut.any():
                left = covariance[np.ix_(cut, cut)] - slopes @ covariance[np.ix_(exact, cut)]
                side = -status[cut]
                normal = stats.multivariate_normal(cov=left * np.outer(side, side), seed=1)
                chance = normal.cdf(side * (residual[cut] - slopes @ residual[exact]))
                term += np.log(chance) if chance else -np.inf
            terms.append(term)
        total += study.counts[n] * (logsumexp(terms) + jacobian)
    return total


@pytest.mark.parametrize(("truth", "transform"), [(ONE, "log"), (THREE, "box-cox")], ids=["1", "3"])
def test_both_likelihoods_match_scipy(truth, transform):
    model, theta = some_point(truth, transform)
    study, parameters = model.study, model.layout.unpack(theta)
    assert np.isin(study.status, (-1, 1)).sum(axis=1).max() == len(study.values)
    specification = specify(study, defaults="uniform")
    density = specification.density(Density)
    theirs = density(density.flatten(specification._values(parameters))[None], 0).log_likelihood[0]
    # SciPy's integrals are good to 1e-5, on chances of about 0.01.
    expected = pytest.approx(by_scipy(study, parameters), abs=5e-3)
    assert (model.log_likelihood(theta), theirs) == (expected, expected)
    assert density.backend == "tape"


@pytest.mark.parametrize(("truth", "transform"), [(ONE, "box-cox"), (THREE, "box-cox")])
def test_louis_gives_the_derivatives_and_the_kernel_gives_the_same(truth, transform):
    model, theta = some_point(truth, transform)

    def plain_expansion(at):
        return louis.evaluate(model.integrate(at), model.parts).expansion

    here = plain_expansion(theta)
    for found, plain in zip(model.expand(theta), here, strict=True):
        np.testing.assert_allclose(found, plain, atol=1e-6)
    step = 1e-5 * np.random.default_rng(1).normal(size=len(theta))
    above, below = (plain_expansion(theta + side * step) for side in (1, -1))
    assert (above[0] - below[0]) / 2 == pytest.approx(here.score @ step, rel=1e-4)
    np.testing.assert_allclose((below[1] - above[1]) / 2, here.information @ step, atol=1e-7)


def test_plain_em_climbs_to_the_same_maximum():
    data, keywords = simulated("continuous", **THREE | {"subjects": 150, "limits": (1.3, 99)})
    model = ContinuousModel(studies.continuous(data, **keywords))
    theta = starts(model, 1, np.random.default_rng(1))[0].theta
    heights = []
    for _ in range(40):
        expected = model.expect(Point(theta), 0, None)
        heights.append(expected.log_likelihood)
        theta = expected.m_step()
    assert (np.diff(heights) > -1e-7).all()
    best = model.refit(theta).theta
    fixed_point = model.expect(Point(best), 0, None).m_step()
    np.testing.assert_allclose(fixed_point, best, atol=2e-4)


@pytest.mark.parametrize(
    "ends", [(-12, np.inf), (-1, np.inf), (20, np.inf), (-np.inf, -6), (-1, 0.5), (-9, -8), (-7, 8)]
)
def test_the_nodes_have_a_truncated_normals_moments(ends):
    log_chance, nodes, weights = interval_rule(*np.array(ends, dtype=float), 3)
    truncated = stats.truncnorm(*ends)
    mean, variance, kurtosis = truncated.stats("mvk")
    assert log_chance == pytest.approx(stats.norm.logpdf(mean) - truncated.logpdf(mean), abs=1e-9)
    assert weights @ nodes == pytest.approx(mean, abs=1e-8)
    assert weights @ (nodes - mean) ** 2 == pytest.approx(variance, rel=1e-5)
    assert weights @ (nodes - mean) ** 4 / variance**2 - 3 == pytest.approx(kurtosis, abs=1e-3)


@pytest.mark.parametrize(
    ("stem", "options", "maxima", "auc"),
    [
        ("giardia_antibody", ("mfi", "log10"), (-480.4285, -526.8329), 0.99810),
        ("vzv_antibody", ("titre", "log1p"), (-4400.7375, -4415.5851), 0.99976),
        ("rocwogs_scores", ("score", "none"), (-18709.3623, -19098.2372), 0.8478),
    ],
)
def test_both_engines_reach_the_recorded_maxima(stem, options, maxima, auc):
    data = pd.read_csv(shared_file(stem))
    keywords = dict(zip(("values", "transform"), options, strict=True))
    if stem == "vzv_antibody":
        data = data.query("age_years < 40.5")
    if stem == "rocwogs_scores":
        keywords |= {"tests": "reference", "prevalence": "C(population)"}
    for variances, maximum in zip(("equal", "unequal"), maxima[::-1], strict=True):
        study = studies.continuous(data, variances=variances, **keywords)
        fits = mcem.fit(study, seed=1, interval="none"), models.mode(study, seed=1)
        assert [fit.log_likelihood for fit in fits] == pytest.approx([maximum] * 2, abs=1e-3)
    assert fits[0].estimates["estimate"][f"auc[{options[0]}]"] == pytest.approx(auc, abs=1e-4)


def test_cut_offs_and_the_auc_follow_from_the_classes():
    data = np.exp(PLAIN / 3)
    fit = quick(data, values="v1", transform="log", cutoffs="40,100", at_specificity=0.99)
    found = fit.estimates["estimate"]
    healthy, diseased = (stats.norm(found[f"mean[v1|{d}]"], found[f"sd[v1|{d}]"]) for d in (0, 1))
    best = optimize.minimize_scalar(lambda t: diseased.cdf(t) - healthy.cdf(t), bounds=(3, 5))
    expected = {
        "cutoff[v1]": np.exp(best.x),
        "youden[v1]": -best.fun,
        "auc[v1]": diseased.expect(healthy.cdf),
        "sensitivity[v1>40]": diseased.sf(np.log(40)),
        "specificity[v1>100]": healthy.cdf(np.log(100)),
        "cutoff[v1;specificity=0.99]": np.exp(healthy.ppf(0.99)),
        "sensitivity[v1;specificity=0.99]": diseased.sf(healthy.ppf(0.99)),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)


def test_a_cut_off_far_out_still_has_an_interval():
    study = studies.continuous(PLAIN, values="v1", cutoffs=20)
    row = mcem.fit(study, seed=1, interval="louis").estimates.loc["sensitivity[v1>20]"]
    assert row["se"] > 0
    assert row["lower"] < row["estimate"] < row["upper"]


def test_units_and_direction_change_nothing():
    studied = (
        studies.continuous(PLAIN, values="v1", cutoffs=12),
        studies.continuous(-1e-9 * PLAIN, values="v1", cutoffs=-12e-9, lower_is_positive=True),
    )
    one, other = (mcem.fit(s, seed=1, e_step="exact", workers=1).estimates for s in studied)
    limits = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(
        *(t.loc[s.headline, limits] for t, s in zip((one, other), studied, strict=True)), atol=1e-3
    )
    mirrored = -1e9 * other.loc["cutoff[v1]", ["estimate", "upper", "lower"]].astype(float)
    np.testing.assert_allclose(one.loc["cutoff[v1]", limits].astype(float), mirrored, atol=1e-2)


def test_a_profile_limit_lies_where_a_general_optimiser_puts_it():
    fit = mcem.fit(studies.continuous(PLAIN, values="v1"), seed=1, workers=1)
    values = PLAIN["v1"].to_numpy()
    one_class = stats.norm.logpdf(values, values.mean(), values.std()).sum()
    cut_off = stats.t.ppf(0.975, degrees_from_gain(fit.log_likelihood - one_class, 5))

    def deviance(free, auc):
        share, healthy, sds = expit(free[0]), free[1], np.exp(free[2:])
        means = healthy + np.array([0, stats.norm.ppf(auc) * np.hypot(*sds)])
        density = stats.norm.pdf(values[:, None], means, sds) @ [1 - share, share]
        return 2 * (fit.log_likelihood - np.log(density).sum())

    for auc in fit.estimates.loc["auc[v1]", ["lower", "upper"]]:
        least = optimize.minimize(deviance, [logit(0.3), 10, 0, 0.3], (auc,)).fun
        assert np.sqrt(least) == pytest.approx(cut_off, abs=0.01)


def test_written_and_stated_limits_are_one_study(tmp_path):
    values = PLAIN["v1"].round(3)
    written = values.map(str).mask(values <= 8.5, "<8.5").mask(values >= 15.5, "≥ 15.5")
    path = tmp_path / "values.csv"
    path.write_text("id;v1\n" + "".join(f"7;{v.replace('.', ',')}\n" for v in written), "utf-8")
    fits = [quick(path, values="v1"), quick(values.to_frame(), values="v1", limits=(8.5, 15.5))]
    pd.testing.assert_frame_equal(*(fit.estimates for fit in fits))
    assert f"{(values <= 8.5).sum()} are censored below" in str(fits[0])
    replaced = quick(values.clip(8.5, 15.5).to_frame(), values="v1", variances="equal")
    assert "heaped-values" in codes(replaced) - codes(fits[0])


def test_a_heap_is_no_class_and_the_fit_check_sees_it():
    data = PLAIN.copy()
    data.loc[data["v1"].sub(10).abs() < 0.15, "v1"] = 10.0
    study = studies.continuous(data, values="v1")
    fit = mcem.fit(study, seed=1, interval="none")
    mode = models.mode(study, seed=1)
    assert mode.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)
    assert fit.parameters["sd"].min() > 0.8
    assert check_fit(fit, None, 1).status == "poor"


def test_the_fit_check_sees_skew_and_a_test_that_follows_the_value():
    assert check_fit(quick(np.exp(PLAIN), values="v1"), None, 1).status == "poor"
    tied = quick(PLAIN.assign(t1=1 * (PLAIN["v1"] > 10.5)), values="v1", tests="t1")
    assert check_fit(tied, None, 1).pair_p_value < 0.05


@pytest.mark.thorough
def test_one_class_is_called_so_and_choose_adds_the_jacobian():
    values = (1 + 0.05 * (2 + 0.7 * normal_quantiles(300))) ** 20  # A Box-Cox power of 0.05.
    study = studies.continuous(pd.DataFrame({"v1": values}), values="v1", transform="log")
    equal = study.alternatives()["log, equal"]
    for fit in (mcem.fit(equal, seed=1, interval="none"), models.fit(equal, seed=1, draws=100)):
        assert "no-second-class" in codes(fit)
    choice = comparison.choose(study, seed=1)
    heights = choice.criteria["log_likelihood"]
    assert choice.best["bic"] == "log, one class"
    log_normal = stats.lognorm.logpdf(values, *stats.lognorm.fit(values, floc=0)).sum()
    assert heights["log, one class"] == pytest.approx(log_normal, abs=1e-3)
    power = choice.fits["box-cox, one class"].estimates["estimate"]["lambda[v1]"]
    assert power == pytest.approx(stats.boxcox(values)[1], abs=1e-3)
    assert heights["box-cox, one class"] > heights["log, one class"] > heights["none, one class"]


@pytest.mark.thorough
def test_loo_does_not_depend_on_the_base_of_the_logarithm():
    data = np.exp(PLAIN / 3)
    each = {t: studies.continuous(data, values="v1", transform=t) for t in ("log", "log10")}
    each["one"] = each["log"].alternatives()["log, one class"]
    criteria = comparison.choose(each, loo=True, seed=1).criteria
    for name, error in (("aic", 1e-3), ("elpd_loo", 0.5), ("dic", 2)):
        assert criteria[name]["log"] == pytest.approx(criteria[name]["log10"], abs=error)
    assert criteria["elpd_diff_se"][["log", "log10"]].max() < 0.5 < criteria["elpd_diff_se"]["one"]


def test_with_known_states_a_prior_on_a_mean_is_conjugate():
    data, keywords = simulated("continuous", subjects=40, mean=(100, 130), sd=(10, 10), verified=1)
    priors = {"mean[v1|1]": "normal(120, 3)", "sd": "uniform(9.99, 10.01)"}
    fit = models.fit(studies.continuous(data, **keywords), priors=priors, seed=1, chains=2)
    cases = data["v1"][data["state"] == 1]
    precision = 1 / 9 + len(cases) / 100
    row = fit.estimates.loc["mean[v1|1]"]
    assert abs(row["estimate"] - (120 / 9 + cases.sum() / 100) / precision) < 4 * row["mc_error"]
    assert row["se"] * np.sqrt(precision) == pytest.approx(1, abs=4 / np.sqrt(row["ess_tail"]))


def test_predictions_follow_bayes_rule():
    fit = quick(PLAIN, values="v1")
    classes = stats.norm(fit.parameters["mean"][:, 0], fit.parameters["sd"][:, 0])
    new = pd.DataFrame({"v1": ["12", "<11", ">13", ""]})
    found = comparison.predict(fit, new, at_prevalence=0.05)
    chances = np.array([classes.pdf(12), classes.cdf(11), classes.sf(13), [1, 1]]) * [0.95, 0.05]
    np.testing.assert_allclose(found["probability"], chances[:, 1] / chances.sum(axis=1))
    assert (found["upper"] > found["lower"])[:3].all()


def test_check_reproduces_mixtools_and_names_equal_variances():
    study = studies.continuous(shared_file("giardia_antibody"), values="mfi", transform="log10")
    fit = mcem.fit(study, seed=1, interval="louis")
    names = ["prevalence", *(f"{f}[mfi|{d}]" for d, f in itertools.product((0, 1), ("mean", "sd")))]
    published = dict(zip(names, ["0.2775", "0.7078", "0.3036", "3.4086", "0.8825"], strict=True))
    assert comparison.check(fit, published).verdict == "reproduced"
    equal = dict(zip(names, ["0.2353", "0.7710", "0.4636", "3.6873", "0.4636"], strict=True))
    assert "equal variances" in comparison.check(fit, equal).cause


def test_the_usual_analysis_cuts_first():
    data, keywords = simulated("continuous", sensitivity=(0.7,), specificity=(0.95,))
    naive = quick(data, **keywords, cutoffs=1.5, reference="t1").tables["naive"].set_index("name")
    expected = (data["v1"][data["t1"] == 1] > 1.5).mean()
    assert naive["estimate"]["sensitivity[v1>1.5]"] == pytest.approx(expected)


def test_a_large_study_finds_a_rare_class():
    data, keywords = simulated("continuous", subjects=20_000, prevalence=0.003, mean=(0, 6))
    row = mcem.fit(studies.continuous(data, **keywords), seed=1, interval="louis").estimates.iloc[0]
    assert abs(row["estimate"] - 0.003) < 4 * np.sqrt(0.003 / 20_000)


@pytest.mark.thorough
def test_the_report_has_its_figures_and_survives_saving(tmp_path):
    check = compared_example("continuous")
    page = check.to_html()
    for words in ("with each fitted class", "The ROC curve of titre", "chance of disease given"):
        assert words in page
    check.save(tmp_path / "saved")
    assert comparison.load(tmp_path / "saved").to_html() == page


@pytest.mark.parametrize(
    ("cell", "options", "cause"),
    [
        (0, {"transform": "log"}, r"Row 3, column 'v1'.*--limits.*log1p"),
        (-4, {"transform": "box-cox"}, r"Row 3, column 'v1'.*--transform none"),
        ("<LOD", {}, r"Row 3, column 'v1'.*as in <5"),
        ("<", {}, "is not a number"),
        (9, {"limits": "9,3"}, "lower limit must lie below"),
        (9, {"limits": "9"}, "--limits takes"),
        (9, {"limits": "v2=1:9"}, "no column of values called 'v2'"),
        (9, {"limits": "99,"}, "0 different values"),
        (9, {"transform": "log", "cutoffs": 0}, "cannot take the cut-off"),
        (9, {"at_specificity": 95}, "between 0 and 1"),
        (9, {"transform": "sqrt"}, "must be one of"),
    ],
)
def test_bad_input_is_refused_by_name(cell, options, cause):
    data = PLAIN.astype(object)
    data.loc[3, "v1"] = cell
    with pytest.raises(InputError, match=cause):
        studies.continuous(data, values="v1", **options)
