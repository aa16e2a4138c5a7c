"""Values in steps, with no signal, and in columns that each run their own way."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

from goldless import comparison, mcem, studies
from goldless.comparison.fit_checks import check_fit
from goldless.mcem.designs.continuous.model import ContinuousModel
from goldless.mcem.designs.continuous.starts import starts
from goldless.mcem.engine.steps import Point
from goldless.mcem.mixture import louis
from goldless.models.inference.density import Density
from goldless.models.inference.specification import specify
from goldless.studies import InputError
from goldless.studies.results.storage import data_hash
from goldless.studies.simulators.scenarios import simulate_like
from support import ROOT, codes, normal_quantiles, simulated

TRUE = np.exp(np.r_[2.1 + 0.75 * normal_quantiles(350), 5.3 + normal_quantiles(150)])
RECORDS = 10 * 2 ** np.floor(np.log2(TRUE / 10))
TITRES = pd.DataFrame({"titre": [f"{t:g}" if t >= 10 else "<10" for t in RECORDS]})
CYCLES = np.r_[40.5 + 2.3 * normal_quantiles(280), 27 + 4 * normal_quantiles(120)].round(2)


def quick(data, interval="none", **keywords):
    study = studies.continuous(data, **keywords)
    return mcem.fit(study, seed=1, interval=interval, e_step="exact", workers=1)


@pytest.fixture(scope="module")
def titres():
    options = {"cutoffs": "80,100", "at_specificity": 0.99, "interval": "profile"}
    return quick(TITRES, values="titre", transform="log", **options)


def test_binary_tests_make_up_for_a_short_dilution_series():
    """The counts are those that the model expects, so the estimates must be the truth."""
    ends = np.r_[-np.inf, np.log([20, 40, 80]), np.inf]
    by_step = np.diff(stats.norm.cdf(ends, [[3.0], [4.2]], [[0.7], [0.8]]))  # (class, step)
    by_result = np.array([[0.9, 0.1], [0.2, 0.8]])  # (class, result)
    cells = np.einsum("d,ds,da,db->sab", [0.7, 0.3], by_step, by_result, by_result)
    rows = pd.MultiIndex.from_product([["<20", "20", "40", ">=80"], [0, 1], [0, 1]])
    data = rows.to_frame(False, ["titre", "a", "b"]).assign(n=(1e6 * cells.ravel()).round())
    keywords = {"values": "titre", "transform": "log", "steps": "x2", "count": "n"}

    found = quick(data, tests=["a", "b"], **keywords).estimates["estimate"]
    truth = [0.3, 0.8, 0.9, stats.norm.cdf(1.2 / np.hypot(0.7, 0.8))]
    names = ["prevalence", "sensitivity[a]", "specificity[b]", "auc[titre]"]
    np.testing.assert_allclose(found[names], truth, atol=1e-3)
    with pytest.raises(InputError, match=r"has 2 different values .* need 3"):
        studies.continuous(data, tests=["a"], **keywords)


def test_values_beyond_the_limits_show_a_series_that_is_short_within_them():
    data = pd.DataFrame({"titre": RECORDS, "a": np.arange(500) >= 340})
    study = studies.continuous(data, values="titre", tests="a", transform="log", limits="10,160")
    assert str(study.steps[0]) == str(studies.continuous(data, values="titre").steps[0])
    assert study.steps[0].dilution


def classes_of(fit):
    return stats.norm(fit.parameters["mean"][:, :1], fit.parameters["sd"][:, :1])


def test_titres_give_the_maximum_of_their_intervals(titres):
    lower = np.where(RECORDS < 10, -np.inf, np.log(RECORDS))
    upper = np.log(2 * RECORDS.clip(5))

    def deviance(free):
        classes = stats.norm(free[1:3, None], np.exp(free[3:, None]))
        chances = classes.cdf(upper) - classes.cdf(lower)
        return -np.log(expit([-free[0], free[0]]) @ chances).sum()

    direct = optimize.minimize(deviance, [-1, 2, 5, 0, 0])
    assert titres.log_likelihood == pytest.approx(-direct.fun, abs=1e-4)
    assert titres.estimates["estimate"]["prevalence"] == pytest.approx(expit(direct.x[0]), abs=1e-3)
    assert "160 means from 160 to 320" in str(titres)


def test_cut_offs_are_about_recorded_values(titres):
    found = titres.estimates["estimate"]
    cutoffs = 5 * 2.0 ** np.arange(9)
    specificity, missed = classes_of(titres).cdf(np.log(2 * cutoffs))
    best = (specificity - missed).argmax()
    meeting = (specificity >= 0.99).argmax()
    expected = {
        "sensitivity[titre>80]": 1 - missed[4],
        "sensitivity[titre>100]": 1 - missed[4],
        "cutoff[titre]": cutoffs[best],
        "specificity[titre]": specificity[best],
        "youden[titre]": (specificity - missed).max(),
        "cutoff[titre;specificity=0.99]": cutoffs[meeting],
        "sensitivity[titre;specificity=0.99]": 1 - missed[meeting],
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert set(titres.estimates.loc["cutoff[titre]", ["lower", "upper"]]) <= set(cutoffs)
    table = titres.tables["cutoffs"].query("quantity == 'specificity'")[:9]
    np.testing.assert_allclose(table[["cutoff", "estimate"]].T, [cutoffs, specificity])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_best_step_is_best_for_any_two_classes(sign):
    scores = pd.DataFrame({"v": sign * np.arange(20).repeat(2)})
    study = studies.continuous(scores, values="v", lower_is_positive=sign < 0)
    rng = np.random.default_rng(1)
    mean = sign * (np.array([[5], [9]]) + rng.uniform(-1, 1, (200, 2, 1)))
    sd = rng.uniform(0.3, 3, (200, 2, 1))
    found = study.unlinked(study.linked({"mean": mean, "sd": sd, "correlation": sd[..., :0]}))
    names = [quantity.name for quantity in study.of_values]
    negative = stats.norm.cdf(np.arange(20) + 0.5, sign * mean, sd)
    youden = negative[:, 0] - negative[:, 1]
    np.testing.assert_array_equal(found[:, names.index("cutoff[v]")], sign * youden.argmax(axis=1))


def test_predictions_simulations_and_checks_follow_the_steps(titres):
    found = comparison.predict(titres, pd.DataFrame({"titre": ["1:20", "<10", ">40", "≥40"]}))
    below = classes_of(titres).cdf(np.log([[1e-9, 10], [20, 40], [80, 1e9], [40, 1e9]]).ravel())
    prevalence = titres.estimates["estimate"]["prevalence"]
    chances = (below[:, 1::2] - below[:, ::2]).T[[1, 0, 2, 3]] * [1 - prevalence, prevalence]
    np.testing.assert_allclose(found["probability"], chances[:, 1] / chances.sum(axis=1))
    with pytest.raises(InputError, match=r"'30' does not fit .* 2-fold"):
        comparison.predict(titres, pd.DataFrame({"titre": [30]}))

    like = simulate_like(titres.study, titres.parameters, np.random.default_rng(1))
    assert set(like.measured[:, 0]) <= set(5 * 2.0 ** np.arange(20))
    assert set(like.measured[like.status < 0]) == {5}
    check = check_fit(titres, None, 1)
    assert check.status == "adequate"
    assert check.counts.loc[:1, ["range", "observed"]].to_numpy().tolist() == [
        ["up to 10", (RECORDS < 10).sum()],
        ["10 to 20", (RECORDS == 10).sum()],
    ]
    assert "up to the next dilution" in comparison.report(titres)


@pytest.mark.parametrize(
    ("prefix", "negative", "options"),
    [
        ("1:", "<1:10", {}),
        ("1/", "< 1/10", {"steps": "x2"}),
        ("", "≤5", {"steps": {"titre": "x2"}}),
        ("", "0", {}),
        ("", "5", {"limits": "10,"}),
        ("", "Not detected", {"limits": "10,"}),
        ("", "N/A", {"limits": "10,", "undetected": "titre=N/A"}),
    ],
)
def test_every_way_to_write_titres_is_one_study(prefix, negative, options):
    written = (prefix + TITRES).mask(TITRES == "<10", negative)
    one, other = (
        studies.continuous(data, values="titre", transform="log", **given)
        for data, given in ((TITRES, {}), (written, options))
    )
    assert data_hash(one) == data_hash(other)


@pytest.mark.parametrize(
    ("written", "options", "ends"),
    [
        ([10, 20, 40, 80, 160, ">320"], {}, (320, np.inf)),
        ([10, 20, 40, 80, 160, ">160"], {}, (320, np.inf)),
        ([10, 30, 90, 270, 810, 2430], {}, (2430, 7290)),
        ([0.03, 0.06, 0.25, 0.5, 1, 0.12], {}, (0.125, 0.25)),
        ([1, 2, 3, 4, 5, 6], {}, (5.5, 6.5)),
        ([1, 2, 3, 4, 5, 6], {"steps": "none"}, (6, 6)),
        ([1, 2, 3, 4, 5, "<1"], {}, (-np.inf, 0.5)),
        ([0.1, 0.2, 0.3, 0.4, 0.7, 0.5], {}, (0.45, 0.55)),
        ([50, 100, 150, 200, 300, 0], {"transform": "log"}, (-np.inf, 25)),
        ([1.13, 2.71, 3.14, 4.01, 4.02, 6.5], {}, (6.5, 6.5)),
        (list(range(31)), {}, (30, 30)),
        (list(range(31)), {"steps": 1}, (29.5, 30.5)),
    ],
)
def test_the_last_value_stands_for_its_interval(written, options, ends):
    study = studies.continuous(pd.DataFrame({"v": written * 3}), values="v", **options)
    assert study.intervals[:, study.rows["pattern"].iloc[-1], 0] == pytest.approx(ends)


def chance_of_rectangle(study, parameters, pattern, state):
    """By SciPy, for values of which none is exact."""
    ends = study.intervals[:, pattern].copy()
    for n, value in enumerate(study.scale.powered):
        pivot, power = study.scale.geometric_mean[value], parameters["power"][n]
        finite = np.isfinite(ends[:, value])
        ends[finite, value] = pivot * ((ends[finite, value] / pivot) ** power - 1) / power
    covariance = study.covariance(parameters)[state]
    normal = stats.multivariate_normal(parameters["mean"][state], covariance, seed=1)
    return normal.cdf(ends[1], lower_limit=ends[0])


def stepped_model(count):
    """A titre with a Box-Cox power, a score that runs downwards, and another titre."""
    truth = {
        "mean": np.array([(2.6, 9, 2.8), (4.4, 6, 4.4)])[:, :count],
        "sd": np.array([(0.8, 1.2, 0.8), (1, 1.5, 0.9)])[:, :count],
        "limits": np.array([(5, -np.inf, 5), (320, 11, np.inf)])[:, :count],
        "transform": ("box-cox", "none", "box-cox")[:count],
        "steps": ("x2", 1, "x2")[:count],
    }
    data, keywords = simulated(
        "continuous", subjects=300, correlation=(0.4, 0.4), missing=0.03, **truth
    )
    study = studies.continuous(data, **keywords)
    few = np.unique(np.linspace(0, len(study.counts) - 1, 25).astype(int))
    model = ContinuousModel(study.regrouped(few, np.ones(len(few)))[0])
    theta = starts(model, 1, np.random.default_rng(1))[0].theta
    theta[model.layout.positions["correlation"]] += 0.4
    theta[model.layout.positions["power"]] += 0.15
    return model, theta


@pytest.mark.parametrize("count", [1, 2, 3])
def test_both_engines_give_the_chances_of_rectangles(count):
    model, theta = stepped_model(count)
    study, parameters = model.study, model.layout.unpack(theta)
    patterns = range(len(study.counts))
    chances = [[chance_of_rectangle(study, parameters, n, d) for d in (0, 1)] for n in patterns]
    chances = np.array(chances) @ expit(parameters["coefficients"] * [-1, 1])
    specification = specify(study, defaults="uniform")
    density = specification.density(Density)
    theirs = density(density.flatten(specification._values(parameters))[None], 0).log_likelihood[0]
    # SciPy's integrals are good to 1e-5.
    error = 1e-5 * np.linalg.norm(1 / chances)
    expected = pytest.approx(np.log(chances).sum(), abs=error)
    assert (model.log_likelihood(theta), theirs) == (expected, expected)
    assert density.backend == "tape"


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_derivatives_of_rectangles_match_differences_and_em_climbs(count):
    model, theta = stepped_model(count)

    def expansion(at):
        return louis.evaluate(model.integrate(at), model.parts).expansion

    here = expansion(theta)
    for found, plain in zip(model.expand(theta), here, strict=True):
        np.testing.assert_allclose(found, plain, atol=1e-6)
    step = 1e-5 * np.random.default_rng(1).normal(size=len(theta))
    above, below = (expansion(theta + side * step) for side in (1, -1))
    assert (above[0] - below[0]) / 2 == pytest.approx(here.score @ step, abs=1e-8)
    np.testing.assert_allclose((below[1] - above[1]) / 2, here.information @ step, atol=1e-7)
    assert model.log_likelihood(model.expect(Point(theta), 0, None).m_step()) > here[0]


@pytest.mark.parametrize(
    ("word", "options"),
    [("Undetermined", {}), ("No Ct", {}), ("ND", {}), ("0", {"undetected": "0"})],
)
def test_no_signal_is_beyond_the_limit_on_the_healthy_side(word, options):
    cycles = pd.DataFrame({"ct": np.r_[CYCLES, 40]})
    keywords = {"values": "ct", "lower": "ct"}
    written = studies.continuous(cycles.astype(str).mask(cycles > 40, ">40"), **keywords)
    worded = cycles.astype(str).mask(cycles > 40, word)
    study = studies.continuous(worded, limits=",40", **keywords, **options)
    np.testing.assert_allclose(study.intervals, written.intervals)
    np.testing.assert_array_equal(study.counts, written.counts)
    for direction in (keywords, {"values": "ct", "limits": ",40"}):
        with pytest.raises(InputError, match=r"no signal.*--limits") as refusal:
            studies.continuous(worded, **direction, **options)
        assert "--missing" not in str(refusal.value)
    if not options:
        assert "missing-code" in codes(studies.continuous(worded, missing=word, **keywords))


def test_each_column_has_its_own_scale_and_direction():
    truth = {"mean": ((34, -1), (25, 0.5)), "sd": ((2, 0.5), (3, 0.5)), "names": ("ct", "od")}
    data, keywords = simulated("continuous", transform=("none", "log"), **truth)
    assert (keywords["lower"], keywords["transform"]) == (["ct"], {"ct": "none", "od": "log"})
    fit = quick(data, values="ct,od", lower="ct", transform="od=log", cutoffs="ct=30,od=1")
    by_hand = pd.DataFrame({"ct": -data["ct"], "od": np.log(data["od"])})
    other = quick(by_hand, values="ct,od", cutoffs="ct=-30,od=0")
    assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-4)
    assert {"sensitivity[ct<30]", "sensitivity[od>1]"} < set(fit.study.headline)
    ours, theirs = (each.estimates["estimate"][each.study.headline] for each in (fit, other))
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert "of od are on the log scale" in str(fit)
    assert "of ct are on" not in str(fit)


def test_a_forgotten_direction_is_named_before_the_tests_are_blamed():
    data, keywords = simulated("continuous", mean=(4, 0), sensitivity=(0.9,), specificity=(0.9,))
    fit = quick(data, **keywords | {"lower_is_positive": False})
    first, _ = (notice for notice in fit.warnings if notice.code == "worse-than-chance")
    assert "lower='v1'" in str(first)


@pytest.mark.parametrize(
    ("cell", "options", "cause"),
    [
        ("999", {}, r"Row 3, column 'titre'.*2-fold.*--missing titre=999"),
        ("30", {"steps": "x2"}, r"Row 3, column 'titre'.*2-fold"),
        ("weak", {}, r"Row 3, column 'titre'.*--undetected"),
        ("10", {"steps": "x1"}, "factor above 1"),
        ("10", {"steps": "fine"}, "--steps takes"),
        ("10", {"steps": "x2,x4"}, "one setting for each column"),
        ("10", {"steps": "od=1"}, "no column of values called 'od'"),
        ("10", {"lower": "od"}, "no column of values called 'od'"),
        ("10", {"values": "titre,a,b,c"}, r"in steps, and so are 3 others.*--steps c=none"),
    ],
)
def test_bad_input_is_refused_by_name(cell, options, cause):
    data = TITRES.assign(a=TITRES["titre"], b=TITRES["titre"], c=TITRES["titre"])
    data.loc[3, "titre"] = cell
    with pytest.raises(InputError, match=cause):
        studies.continuous(data, **{"values": "titre"} | options)


def test_a_fit_saved_by_the_first_release_opens_and_refits_the_same():
    """Its cycle thresholds are whole numbers, which that release took as exact."""
    saved = comparison.load(ROOT / "tests" / "fixtures" / "format-1-continuous.goldless")
    # The rule for Student's t has changed since, so ask for the level with the saved multiplier.
    first = saved.estimates.iloc[0]
    multiplier = (first["upper"] - first["estimate"]) / first["se"]
    today = mcem.fit(saved.study, seed=1, interval="louis", e_step="exact")
    degrees = today.settings["profile_degrees"]
    assert f"Wald-type intervals used Student&#39;s t on {degrees:.1f}" in comparison.report(today)
    level = 2 * stats.t.cdf(multiplier, degrees) - 1
    assert level == pytest.approx(0.95, abs=0.005)
    again = mcem.fit(saved.study, seed=1, interval="louis", e_step="exact", level=level)
    assert saved.log_likelihood == pytest.approx(62.257, abs=1e-3)
    assert again.log_likelihood == pytest.approx(saved.log_likelihood, abs=1e-5)
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(again.estimates[columns], saved.estimates[columns], rtol=1e-2)
    assert "The ROC curve of ct" in comparison.report(saved)


def test_steps_and_directions_survive_saving(tmp_path):
    data = TITRES.assign(score=(-np.log(TRUE) + np.sin(np.arange(500))).round(2))
    fit = quick(data, values="titre,score", transform="titre=log", lower="score")
    fit.save(tmp_path / "saved")
    loaded = comparison.load(tmp_path / "saved")
    assert str(loaded) == str(fit)
    np.testing.assert_array_equal(loaded.study.intervals, fit.study.intervals)
    assert loaded.study.signs.tolist() == [1, -1]
